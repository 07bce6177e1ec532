"""One row of figures for each accepted step, as arrays and as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .files import printable

FILE = "history.csv"
History = dict[str, NDArray[Any]]


class Row(NamedTuple):
    """What the history keeps of a state. `mass` has one entry for each species."""

    step: int
    t: float
    dt: float
    energy: float
    mass: list[float]
    iterations: int
    rejected: int
    note: str

    @classmethod
    def of(cls, state: Any) -> Self:
        """The row of any object with these attributes."""
        numbers = [state.step, state.t, state.dt, state.energy, *np.ravel(state.mass)]
        return cls.from_fields([*numbers, state.iterations, state.rejected, state.note])

    @classmethod
    def from_fields(cls, fields: Sequence[Any]) -> Self:
        """The row with these entries, in the order of the CSV file."""
        step, *reals, iterations, rejected, note = fields
        t, dt, energy, *mass = map(float, reals)
        return cls(int(step), t, dt, energy, mass, int(iterations), int(rejected), printable(note))

    def line(self) -> bytes:
        """The row in the CSV file, with every digit."""
        return _line([*self[:4], *self.mass, *self[5:]])


def header(names: Sequence[str]) -> bytes:
    """The first line of the CSV file."""
    # No field begins with a user's text, so none is a formula: not even in the spreadsheets
    # that split lines at semicolons.
    masses = [f"mass_{printable(name).replace(';', ';_')}" for name in names]
    return _line([*Row._fields[:4], *(masses if len(names) > 1 else ["mass"]), *Row._fields[5:]])


def read(path: Path) -> list[Row]:
    """The complete rows of a CSV file, which a run may be writing or have left unfinished."""
    lines = path.read_bytes().split(b"\n")[1:-1]
    return [Row.from_fields(fields) for fields in csv.reader(map(bytes.decode, lines))]


def columns(rows: Sequence[Row], species_shape: Sequence[int]) -> History:
    """An array for each column. `species_shape` is the shape of one row's mass."""
    history = {name: np.array([row[i] for row in rows]) for i, name in enumerate(Row._fields)}
    history["mass"] = history["mass"].reshape(len(rows), *species_shape)
    return history


def _line(fields: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(fields)
    return text.getvalue().encode()
