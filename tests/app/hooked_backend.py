"""The real backend, but for a piece of shell that takes over the process when it is to legalize."""

import os
import sys
from pathlib import Path

from opticlear_backend import cli

hook, main = Path(sys.argv.pop(1)), cli.main


def hooked(words):
    shell = hook.read_text(encoding="utf-8")
    if words[0] == "legalize" and "--help" not in words and shell:
        command = f'{shell}\nexec "$0" -m opticlear_backend "$@"'
        os.execv("/bin/sh", ["sh", "-c", command, sys.executable, *words])
    return main(words)


cli.main = hooked
cli.run()
