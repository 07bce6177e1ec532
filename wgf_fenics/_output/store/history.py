"""One row of figures for each accepted step: exact in a file of our own, and as CSV for others."""

import codecs
import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .files import append, printable, reading, replacing, unused
from .record import Record

FILE = "history.wgf"
CSV = "history.csv"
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
    scheme: str
    linear_iterations: int
    factorizations: int
    balance: dict[str, float]

    @classmethod
    def of(cls, state: Any) -> Self:
        """The row of any object with these attributes."""
        plain = {name: np.asarray(getattr(state, name)).tolist() for name in _COLUMNS}
        plain |= {name: float(plain[name]) for name in ("t", "dt", "energy")}
        plain |= {"mass": np.ravel(state.mass).tolist(), "note": printable(state.note)}
        return cls(**plain, balance={name: float(x) for name, x in state.balance.items()})


_COLUMNS = Row._fields[:-1]
_COUNTS = ("iterations", "rejected", "linear_iterations", "factorizations")


class Log:
    """Writes the history of one run. The CSV file is only a view, which users may save over.

    Attributes:
        count: The number of rows so far.
    """

    def __init__(self, directory: Path, record: Record, rows: Sequence[Row]) -> None:
        """Go on after these rows. The CSV file stays as it is until `show`."""
        self._directory, self._record, self.count = directory, record, len(rows)
        self._balances: list[str] = []
        self._stamp: tuple[int, ...] = ()
        with replacing(directory / FILE) as file:
            file.writelines(map(_json, rows))

    def add(self, row: Row) -> None:
        """Add a step to both files."""
        append(self._directory / FILE, _json(row))
        self.count += 1
        path = self._directory / CSV
        if row.balance.keys() - self._balances or _stamp(path) != self._stamp:
            self.show()
        else:
            append(path, self._csv(row))
            self._stamp = _stamp(path)

    def show(self) -> None:
        """Write the CSV file anew."""
        rows = read(self._directory, self._record, "Restore it from a copy.")
        names, self._balances = self._record.names, _balances(rows)
        masses = [_title("mass", name) for name in names] if len(names) > 1 else ["mass"]
        balances = [_title("balance", name) for name in self._balances]
        with replacing(self._directory / CSV) as file:
            file.write(_line([*_COLUMNS[:4], *masses, *_COUNTS, *balances, "note"]))
            file.writelines(map(self._csv, rows))
        self._stamp = _stamp(self._directory / CSV)

    def _csv(self, row: Row) -> bytes:
        # Programs that read format 1 count on numbers in all columns but the last, the note.
        counts = [getattr(row, name) for name in _COUNTS]
        balances = [row.balance.get(name, np.nan) for name in self._balances]
        return _line([*row[:4], *row.mass, *counts, *balances, row.note])


def read(directory: Path, record: Record, remedy: str, count: int | None = None) -> list[Row]:
    """The first `count` rows, or all complete ones: a run may be writing, or have been killed."""
    path = directory / (FILE if record.format > 1 else CSV)
    with reading(path, remedy):
        if record.format > 1:
            rows = [Row(**json.loads(line)) for line in path.read_bytes().split(b"\n")[:-1][:count]]
        else:
            rows = _from_format_1(path, record.launches[0]["inputs"].get("scheme", ""))[:count]
        if count is not None and [row.step for row in rows] != list(range(count)):
            raise ValueError("it lacks steps from before the checkpoint")
        return rows


def columns(rows: Sequence[Row], species_shape: Sequence[int]) -> History:
    """An array for each column. `species_shape` is the shape of one row's mass."""
    history = {name: np.array([row[i] for row in rows]) for i, name in enumerate(_COLUMNS)}
    history["mass"] = history["mass"].reshape(len(rows), *species_shape)
    for name in _balances(rows):
        history[unused(name, history)] = np.array([row.balance.get(name, np.nan) for row in rows])
    return history


def _from_format_1(path: Path, scheme: str) -> list[Row]:
    """Format 1 has only the CSV file, which may have been through a spreadsheet."""
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = re.split("\r*\n|\r", data.decode("utf-16" if wide else "utf-8-sig", errors="replace"))
    delimiter = next(letter for letter in lines[0] if letter in ",;\t")
    header, *table = filter(any, csv.reader(lines, delimiter=delimiter))
    if lines[-1] and table and len(table[-1]) < len(header):
        table.pop()
    place = {name: header.index(name) for name in _COLUMNS[:8] if name != "mass"}
    masses = [i for i, title in enumerate(header) if title.partition("_")[0] == "mass"]

    def row(fields: list[str]) -> Row:
        *numbers, note = (fields[i] for i in (*masses, *place.values()))
        *mass, step, t, dt, energy, iterations, rejected = (
            float(number.replace(",", ".")) for number in numbers
        )
        counts = int(iterations), int(rejected)
        return Row(int(step), t, dt, energy, mass, *counts, note, scheme, -1, -1, {})

    return sorted(map(row, table), key=lambda row: row.step)


def _stamp(path: Path) -> tuple[int, ...]:
    """What changes when someone else saves, protects or deletes a file."""
    with suppress(FileNotFoundError):
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mode
    return ()


def _balances(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row.balance))


def _title(kind: str, name: str) -> str:
    # No field begins with a user's text, so none is a formula: not even in the spreadsheets
    # that split lines at semicolons.
    return f"{kind}_{printable(name).replace(';', ';_')}"


def _json(row: Row) -> bytes:
    return json.dumps(row._asdict()).encode() + b"\n"


def _line(fields: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(fields)
    return text.getvalue().encode()
