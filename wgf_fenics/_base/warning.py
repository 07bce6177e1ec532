"""Warn with one voice for all ranks."""

import warnings
from contextlib import nullcontext
from pathlib import Path

from mpi4py import MPI

from .errors import RangeWarning, brief

_PACKAGE = f"{Path(__file__).parents[1]}/"


def warn(comm: MPI.Comm, message: str) -> None:
    """Collective. Rank 0 shows the warning. A filter that makes it an error raises on all ranks."""
    with warnings.catch_warnings(record=True) if comm.rank else nullcontext():
        warnings.warn(brief(message), RangeWarning, skip_file_prefixes=(_PACKAGE,), stacklevel=2)
