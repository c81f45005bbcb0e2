"""The batch macro: `-rd name=value` becomes the command line's `--name=value`."""

import os
import signal
import subprocess
import sys
import traceback
from typing import List, Set, Tuple

import pya

from . import backend, install, process
from .problem import Problem
from .process import finish

LISTS = {"keep-layer", "layer", "output-layer", "wavelength"}  # commas separate several values

_COMMANDS = ("legalize", "check", "doctor", "setup")
_TRUTH = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}
_USAGE = "klayout -b -r legalize.lym -rd input=IN -rd output=OUT [-rd engine=diff ...]"
_BAD_INPUT = 2
_CRASHED = 3
_INTERRUPTED = 130


def main() -> int:
    """Run the backend as KLayout's own command line asks, and return the exit status."""
    try:
        variables = definitions(_klayout_arguments())
        command = _command(variables)
        for number in (signal.SIGINT, signal.SIGTERM):  # so that a set-up stops its jobs and cleans up
            signal.signal(number, signal.default_int_handler)
        if command == "setup":
            print(f"The backend is ready in {finish(install.set_up(), announce=print).python}")
            return 0
        return _run(variables)
    except Problem as problem:
        _say(str(problem))
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    except Exception:  # left to KLayout, this would exit with 1, which means that violations remain
        traceback.print_exc()
        return _CRASHED


def definitions(arguments: List[str]) -> List[Tuple[str, str]]:
    """The `-rd` definitions among KLayout's arguments. A name without a value means true."""
    pairs = []
    remaining = iter(arguments)
    for argument in remaining:
        if argument == "-rd":
            name, equals, value = next(remaining, "").partition("=")
            pairs.append((name.replace("_", "-"), value if equals else "true"))
    return pairs


def _command(variables: List[Tuple[str, str]]) -> str:
    """The command, provided that it has the files that it needs."""
    settings = dict(variables)
    command = settings.get("command", "legalize")
    if command not in _COMMANDS:
        raise Problem(f"The command '{command}' is unknown. Choose one of: {', '.join(_COMMANDS)}.")
    needed = {"legalize": ("input", "output"), "check": ("input",)}.get(command, ())
    for name in needed:
        if not settings.get(name) and "help" not in settings:
            raise Problem(f"No {name} file is given. Run:\n  {_USAGE}")
    return command


def backend_arguments(variables: List[Tuple[str, str]], switches: Set[str]) -> List[str]:
    """Translate variables to arguments. The backend refuses the names that it does not know."""
    arguments = [_command(variables)]
    for name, value in variables:
        if name in switches or name == "json":
            if value.lower() not in _TRUTH:
                raise Problem(f"The variable '{name}' is '{value}'. Give true or false.")
            arguments += [f"--{name}"] * _TRUTH[value.lower()]
        elif name not in ("command", "input"):
            arguments += [f"--{name}={part}" for part in (value.split(",") if name in LISTS else [value])]
    source = dict(variables).get("input")
    if source:
        arguments.append(os.path.join(os.curdir, source) if source.startswith("-") else source)
    return arguments


def _klayout_arguments() -> List[str]:
    """KLayout's arguments as typed.

    The globals that `-rd` sets would not do: they keep only the last of a repeated name, lose
    accents in the C locale, and cannot be told from those that other macros leave behind.
    """
    try:
        with open("/proc/self/cmdline", "rb") as file:
            return [os.fsdecode(argument) for argument in file.read().split(b"\0")]
    except OSError:
        return list(pya.QCoreApplication.arguments())


def _run(variables: List[Tuple[str, str]]) -> int:
    found = backend.find()
    if found is None:
        raise Problem(
            "The backend is not set up. Run this macro once with -rd command=setup (it downloads about "
            f"{install.size_mb(False)[0]} MB), or set {backend.VARIABLE} to a Python that has it."
        )
    if install.is_outdated(found):
        _say("The package is newer than its backend. Run this macro with -rd command=setup to update that.")
    arguments = backend_arguments(variables, finish(backend.switches(found)))
    child = subprocess.Popen(found.command(*arguments), env=process.environment())
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the backend too, whose status then counts
    signal.signal(signal.SIGTERM, lambda number, frame: child.terminate())
    status = child.wait()
    if 0 <= status <= 255:
        return status
    _say(f"The backend crashed: it {process.describe_exit(status)}. Check for a lack of memory.")
    return _CRASHED


def _say(message: str) -> None:
    print(f"opticlear: {message}", file=sys.stderr, flush=True)
