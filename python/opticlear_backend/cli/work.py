"""`opticlear legalize` and `opticlear check`: the job, then its files, all of them or none."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from ..aside import spare_core
from ..errors import InputError
from ..io.atomic import check_writable, same_file, staged
from ..pipeline.files import checked, legalized
from ..pipeline.results import Run
from ..progress import Progress
from ..reports.summary import summary
from ..reports.wording import describe_warnings
from . import signals
from .request import job_of

_OUTPUTS = ("output", "report", "markers", "html")
_INPUTS = {
    "input": "the input",
    "rules": "the rule file",
    "deck": "the deck",
    "choices": "the file of choices",
    "sensitivity": "the sensitivity map",
}


def run_job(arguments: Namespace, progress: Progress) -> tuple[bool, str, list[str]]:
    """Whether the layout is clean, the summary, and the warnings in it."""
    job = job_of(arguments)
    if job.choices is not None and job.goal is not None:
        raise InputError("--choices cannot go with the optics, which steer all edges at once. Leave one out.")
    outputs = {flag: path for flag in _OUTPUTS if (path := getattr(arguments, flag, None)) is not None}
    _check_outputs(outputs, arguments)
    with spare_core(job.options.workers > 1), ExitStack() as files:
        run = checked(job, progress) if job.output is None else files.enter_context(legalized(job, progress))
        for flag, path in outputs.items():
            if flag != "output":
                progress("report", 0, 0)
                _write_report(flag, run, files.enter_context(staged(path)))
        text = summary(run, list(outputs.values()), arguments.verbose)
        signals.ignore()
    if job.options.checkpoint is not None and arguments.checkpoint is None:
        _discard_checkpoint(job.options.checkpoint)
    return run.clean, text, describe_warnings(run)


def _check_outputs(outputs: dict[str, str], arguments: Namespace) -> None:
    taken = {
        role: path
        for flag, role in _INPUTS.items()
        if (path := getattr(arguments, flag, None)) is not None and Path(path).is_file()
    }
    for flag, path in outputs.items():
        for role, other in taken.items():
            if not same_file(path, other):
                continue
            if (flag, role) != ("output", "the input"):
                raise InputError(f"--{flag} {path} would overwrite {role}. Give another name.")
            if not arguments.overwrite_input:
                raise InputError(
                    f"-o {path} would overwrite the input. Give another name, or --overwrite-input."
                )
        check_writable(path)
        taken[f"the file of --{flag}"] = path


def _write_report(flag: str, run: Run, path: Path) -> None:
    if flag == "markers":
        from ..reports.markers import write_markers

        write_markers(run, path)
        return
    if flag == "report":
        from ..reports.record import json_report as render
    else:
        from ..reports.page import html_report as render
    path.write_bytes(render(run).encode("utf-8", "backslashreplace"))


def _discard_checkpoint(folder: str) -> None:
    if Path(folder).is_dir():
        from ..repair.execution.checkpoint import discard

        discard(folder)
