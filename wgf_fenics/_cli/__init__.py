"""The `wgf` command and its case files."""

import io
import sys
import time
from argparse import Namespace
from collections.abc import Sequence

from .._base.exits import exit_on_error


def main(argv: Sequence[str] | None = None) -> None:
    """Run `wgf` with these arguments, by default those of the process."""
    # A wall-time budget also pays for the meshing.
    arguments = Namespace(started=time.monotonic())
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for users' names in an ASCII locale
    with exit_on_error():
        from .arguments import parser

        parser().parse_args((sys.argv[1:] if argv is None else argv) or ["--help"], arguments)
        arguments.action(arguments)
