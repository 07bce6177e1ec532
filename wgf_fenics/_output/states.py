"""The saved states as raw numbers: a file that only grows, and that NumPy can map."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._base.arrays import Array
from .files import append

FILE = "states.bin"
_MAP_ABOVE = 256 * 2**20  # bytes


def add(path: Path, t: float, density: Array) -> None:
    """Add a state to the end of the file."""
    append(path, np.array((t, density), dtype=_entry(density.shape)).tobytes())


def read(path: Path, shape: Sequence[int]) -> tuple[Array, Array]:
    """The times and densities of the complete entries. Large files stay on the disk."""
    entry, size = _entry(shape), path.stat().st_size
    count = size // entry.itemsize
    if size > _MAP_ABOVE:
        entries = np.asarray(np.memmap(path, entry, mode="r", shape=count))
    else:
        entries = np.fromfile(path, entry, count)
    return entries["t"].copy(), entries["density"]


def times(path: Path, shape: Sequence[int]) -> list[float]:
    """The times of the entries, without reading their densities."""
    return list(map(float, np.memmap(path, _entry(shape), mode="r")["t"]))


def _entry(shape: Sequence[int]) -> np.dtype[np.void]:
    return np.dtype([("t", "<f8"), ("density", "<f8", tuple(shape))])
