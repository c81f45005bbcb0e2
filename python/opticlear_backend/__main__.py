"""`python -m opticlear_backend` is the `opticlear` command."""

from .cli import run

if __name__ == "__main__":
    run()
