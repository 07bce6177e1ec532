"""What the commands share: one voice for all ranks, and care for existing files."""

import os
from pathlib import Path
from typing import TextIO

from mpi4py.MPI import COMM_WORLD

from .._base.errors import InputError
from .._base.parallel import together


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
