"""The saved states as raw numbers: a file that only grows, and that NumPy can map."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..._base.arrays import Array
from .files import append

FILE = "states.bin"
_MAP_ABOVE = 256 * 2**20  # bytes

Shapes = Mapping[str, Sequence[int]]


def add(path: Path, shapes: Shapes, t: float, arrays: Mapping[str, Array]) -> None:
    """Add a state to the end of the file."""
    append(path, np.array((t, *(arrays[name] for name in shapes)), _entry(shapes)).tobytes())


def read(path: Path, shapes: Shapes) -> tuple[Array, dict[str, Array]]:
    """The times and arrays of the complete entries. Large files stay on the disk."""
    entry, size = _entry(shapes), path.stat().st_size
    count = size // entry.itemsize
    if size > _MAP_ABOVE:
        entries = np.asarray(np.memmap(path, entry, mode="r", shape=count))
    else:
        entries = np.fromfile(path, entry, count)
    return entries["t"].copy(), {name: entries[name] for name in shapes}


def times(path: Path, shapes: Shapes) -> list[float]:
    """The times of the entries, without reading their arrays."""
    return list(map(float, np.memmap(path, _entry(shapes), mode="r")["t"]))


def _entry(shapes: Shapes) -> np.dtype[np.void]:
    return np.dtype([("t", "<f8"), *((name, "<f8", tuple(s)) for name, s in shapes.items())])
