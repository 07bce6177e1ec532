"""Read a column of numbers, and the points it belongs to, from CSV as spreadsheets save it."""

import csv
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.checks import suggestion
from .._base.errors import InputError
from .text import decode, plain, quoted

AXES = ("x", "y", "z")

_DELIMITERS = "\t;,| "
_SUMMARIES = ("total", "totals", "grand_total", "sum", "mean", "average")
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*([ed][-+]?\d+)?", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(%+|#+(?!N/A|[A-Z/0]+[!?]))")  # not a spreadsheet's #N/A or #DIV/0!
_UNIT = re.compile(r"\s*[(\[].*[)\]]\s*$")
_LENGTH = re.compile(r"[(\[]?([kcmμun]?m|ft|in|(\w*met(er|re)s?)|feet|-|)[)\]]?")
_BRACKETS = r"(?:\([^()]*\)|\[[^\[\]]*\])(?![^ \t])"
_WORD = re.compile(rf'"[^"]*"|{_BRACKETS}|[^ \t]+(?:[ \t]+{_BRACKETS})?')
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    decimal: re.compile(
        rf"[-+]?(?=[{decimal}]?\d)([1-9]\d{{0,2}}([{group} ']\d{{3}})+|\d*)"
        rf"([{decimal}]\d*)?([eEdD][-+]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
# Fortran writes exponents with a D.
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans("dD,", "ee.", ". '")}
_SPELLINGS = str.maketrans("\u2212\u00a0\u202f\u2019", "-  '")


@dataclass(frozen=True)
class Table:
    """The numbers of a CSV file.

    Attributes:
        name: The file's name, for messages.
        points: The coordinates (dim, rows), or None if the file has none.
        values: The chosen column.
        lines: Each row's line in the file.
    """

    name: str
    points: Array | None
    values: Array
    lines: list[int]


class _Row(NamedTuple):
    line: int
    fields: list[str]  # without the empty ones at the end
    width: int  # with them
    comment: bool

    def get(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""

    @property
    def numbers(self) -> list[int]:
        return [i for i, field in enumerate(self.fields) if _NUMERIC.fullmatch(field)]

    @property
    def headings(self) -> list[str]:
        return [plain(_UNIT.sub("", field)) for field in self.fields]


class _Entry(NamedTuple):
    line: int
    text: str


def read_table(
    data: bytes, name: str, dim: int, *, column: str | None = None, decimal: str | None = None
) -> Table:
    """Read a CSV file.

    Args:
        data: The file's content.
        name: The file's name, for messages.
        dim: The number of coordinates that a row needs, if the file has any.
        column: The heading of the values. It may be left out if there is only one candidate.
        decimal: "." or ",". By default the numbers themselves must show it.
    """
    file = decode(data, name)
    text = file.content
    delimiter = max(_DELIMITERS, key=lambda candidate: _plausibility(text, candidate, name))
    above, rows = _split(list(_rows(text, delimiter, name)), name)
    if delimiter == "," and all(len(row.fields) == 1 for row in above[-2:]):
        # In a single column, a comma can only belong to a number.
        delimiter = "\t"
        above, rows = _split(list(_rows(text, delimiter, name)), name)
    header = _header(above, rows, name)
    _check_rows(header, rows, name)

    try:
        *axes, chosen = _columns(header, rows, dim, column)
    except InputError as error:
        raise InputError(f"{name}, line {header.line}: {error}{file.caveat}") from None
    entries = [
        _Entry(row.line, row.get(index).translate(_SPELLINGS))
        for row in rows
        for index in (*axes, chosen)
    ]
    decimal = decimal or _decimal_mark(entries, delimiter, name)
    numbers = np.array([_number(entry, decimal, name) for entry in entries])
    numbers = numbers.reshape(len(rows), -1).T
    if np.ptp(numbers[dim:-1], axis=1).any():
        raise InputError(f"The points of {name} vary in more directions than the {dim}D mesh has.")
    return Table(name, numbers[:dim] if axes else None, numbers[-1], [row.line for row in rows])


def _rows(text: str, delimiter: str, name: str) -> Iterator[_Row]:
    """The lines that are not empty. Between spaces, a unit in brackets belongs to its word."""
    for number, line in enumerate(text.split("\n"), start=1):
        comment = _COMMENT.match(line)
        rest = line[comment.end() :] if comment else line
        try:
            if delimiter == " ":
                raw = [word.strip('"') for word in _WORD.findall(rest)]
            else:
                raw = next(csv.reader([rest], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{name}, line {number}: not CSV ({error}).") from None
        fields = [field.strip() for field in raw]
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            yield _Row(number, fields, len(raw), bool(comment))


def _plausibility(text: str, delimiter: str, name: str) -> tuple[int, int]:
    """The right delimiter leaves the most numbers, and then the fewest other fields.

    `csv.Sniffer` does not serve: titles and decimal commas mislead it.
    """
    rows = itertools.islice((r for r in _rows(text, delimiter, name) if not r.comment), 200)
    numeric = [[bool(_NUMERIC.fullmatch(field)) for field in row.fields] for row in rows]
    # Spaces also stand between the words and numbers of a title.
    fields = [f for row in numeric if any(row) and (delimiter != " " or all(row)) for f in row]
    return fields.count(True), -fields.count(False)


def _split(rows: list[_Row], name: str) -> tuple[list[_Row], list[_Row]]:
    """The lines above the numbers, without a row of units, and the rows of numbers."""
    # A title may hold numbers too, so they count only below a line that names x, if there is one.
    top = itertools.takewhile(
        lambda row: row.comment or not 1 < len(row.numbers) == len(row.fields), rows[:200]
    )
    first = next((i + 1 for i, row in enumerate(top) if "x" in row.headings), 0)
    above = rows[:first]
    for index, row in enumerate(rows[first:], start=first):
        if above and _holds_units(row, above[-1]):
            continue
        if row.numbers and not row.comment:
            if not above:
                raise InputError(
                    f"{name} has no header. Name its columns first, as in 'x,y,density'."
                )
            return above, [row for row in rows[index:] if not row.comment]
        above.append(row)
    raise InputError(f"{name} has no rows of numbers.")


def _holds_units(row: _Row, header: _Row) -> bool:
    if "x" not in header.headings:
        return not any(row.headings)
    if row.width < len(header.fields):
        return False
    lengths = [plain(row.get(i)) for i, axis in enumerate(header.headings) if axis in AXES]
    is_unit = all(_LENGTH.fullmatch(unit.replace("_", "-")) for unit in lengths)
    # Of numbers, only a 1 is a unit. An empty x beside one is a missing number.
    return is_unit and all(row.fields[i] == "1" and lengths[0] for i in row.numbers)


def _header(above: list[_Row], rows: list[_Row], name: str) -> _Row:
    """The line above the numbers. Comments may come between, if none could be the header."""
    last = above[-1]
    written = next((row for row in reversed(above) if not row.comment), last)
    if written is last or (_misfit(written, rows) and not _names_x(written)):
        return last
    if _names_x(last) and not _names_x(written):
        return last
    if _names_x(last) or (len(last.fields) > 1 and not _misfit(last, rows)):
        raise InputError(
            f"{name}: both line {written.line} and line {last.line} could be the header. "
            "Delete the one that is not."
        )
    return written


def _names_x(row: _Row) -> bool:
    """Whether a line may be meant as a header, if only with another separator."""
    return any("x" in re.split("[,;|]_?", heading) for heading in row.headings)


def _misfit(header: _Row, rows: list[_Row]) -> str:
    """Why a line does not account for exactly the columns of numbers, if it does not."""
    count, widest = len(header.fields), max(rows, key=lambda row: row.width)
    numeric = {index for row in rows for index in row.numbers}
    for row in rows:
        if len(row.fields) > count or row.width <= max(numeric) or widest.width < count:
            return f"line {row.line}: {len(row.fields)} fields, but the header has {count}"
    # pandas leaves the first column, its index, without a name.
    for index in sorted(numeric - {0}):
        if not header.fields[index]:
            return f"line {rows[0].line}: column {index + 1} has no name in the header"
    return ""


def _check_rows(header: _Row, rows: list[_Row], name: str) -> None:
    if any(plain(field).rstrip(":") in _SUMMARIES for field in rows[-1].fields):
        raise InputError(f"{name}, line {rows[-1].line}: this row sums up the others. Delete it.")
    if reason := _misfit(header, rows):
        raise InputError(
            f"{name}, {reason}. The header is line {header.line}, read as {header.fields}. Give "
            "each column one name, in quotes if it has spaces, and one separator between "
            "columns. If the numbers have decimal commas, part the columns with semicolons."
        )


def _columns(header: _Row, rows: list[_Row], dim: int, column: str | None) -> list[int]:
    """The indices of the coordinates that the file has, and last that of the values."""
    headings = header.headings
    if column is None:
        named = [i for i, h in enumerate(headings) if header.fields[i] and h not in AXES[:dim]]
        named = [i for i in named if headings[i] not in AXES] or named
        matches = [i for i in named if any(_NUMERIC.match(row.get(i)) for row in rows)] or named
    else:
        matches = [i for i, field in enumerate(header.fields) if plain(field) == plain(column)]
        matches = matches or [i for i, h in enumerate(headings) if h == plain(column)]
        if not matches:
            raise InputError(f"no column {column!r}. {suggestion(column, header.fields)}")
    if not matches:
        raise InputError("there is no column of values beside the coordinates.")
    if len(matches) > 1:
        raise InputError(
            f"the values could be in any of {[header.fields[i] for i in matches]}. "
            'Call the coordinates x, y and z, and choose one column with column = "...".'
        )
    axes = [i for axis in AXES for i, h in enumerate(headings) if h == axis and i != matches[0]]
    found = [headings[i] for i in axes]
    if found and found != list(AXES[: max(dim, len(found))]):
        raise InputError(
            f"a {dim}D mesh needs one column for each of {', '.join(AXES[:dim])}, "
            f"but the table has {', '.join(found)}."
        )
    return [*axes, matches[0]]


def _decimal_mark(entries: list[_Entry], delimiter: str, name: str) -> str:
    """The decimal mark, if the numbers leave no doubt about it."""
    points = [entry for entry in entries if "." in entry.text]
    commas = [entry for entry in entries if "," in entry.text]
    remedy = 'Set decimal = "." or decimal = "," beside the table\'s name in the case file.'
    if points and commas:
        for entry in points:
            if "," in entry.text:
                return max(".,", key=entry.text.rfind)
        raise InputError(
            f"{name} has both {quoted(points[0].text)} on line {points[0].line} and "
            f"{quoted(commas[0].text)} on line {commas[0].line}. Use one decimal mark. "
            f"Does the other one group thousands? {remedy}"
        )
    mark, marked = (",", commas) if commas else (".", points)
    customary = "," if delimiter == ";" else "."
    if marked and mark != customary and all(_MAYBE_THOUSANDS.fullmatch(e.text) for e in marked):
        raise InputError(
            f"{name}, line {marked[0].line}: {mark!r} in {quoted(marked[0].text)} could mark "
            f"decimals or thousands. {remedy}"
        )
    return mark


def _number(entry: _Entry, decimal: str, name: str) -> float:
    if _NUMBER[decimal].fullmatch(entry.text):
        number = float(entry.text.translate(_TO_PYTHON[decimal]))
        if math.isfinite(number):
            return number
    if not entry.text:
        raise InputError(f"{name}, line {entry.line}: a number is missing.")
    raise InputError(
        f"{name}, line {entry.line}: {quoted(entry.text)} is not a finite number with "
        f"{decimal!r} as its decimal mark."
    )
