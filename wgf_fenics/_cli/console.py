"""What the commands share: one voice for all ranks, and care for existing files."""

import os
from argparse import Action, ArgumentParser
from pathlib import Path
from typing import Any, NoReturn, TextIO

from mpi4py.MPI import COMM_WORLD

from .._base.checks import one_of
from .._base.errors import InputError
from .._base.parallel import together


class Parser(ArgumentParser):
    """Speaks on rank 0 only, and reports mistakes as the rest of the package does."""

    def _print_message(self, message: str, file: Any = None) -> None:
        if COMM_WORLD.rank == 0:
            super()._print_message(message, file)

    def _check_value(self, action: Action, value: Any) -> None:
        if action.choices is not None:
            one_of(action.dest, value, action.choices)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def tell(text: str, file: TextIO | None = None) -> None:
    """Print once, however many ranks there are."""
    if COMM_WORLD.rank == 0:
        print(text, file=file, flush=True)


def refuse_existing(*paths: Path, overwrite: bool) -> None:
    """Collective. Stop if a command would replace a file unasked."""
    with together(COMM_WORLD, "Checking the output"):
        for path in paths:
            if COMM_WORLD.rank == 0 and not overwrite and os.path.lexists(path):
                raise InputError(f"{path} exists. Choose another name, or pass --overwrite.")
