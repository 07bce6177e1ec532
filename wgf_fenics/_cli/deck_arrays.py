"""The values that a deck's keywords give to an array.

Each keyword becomes changes to a box of one array. Only those that reach the wanted array are
checked and applied, so a deck may hold anything that has no bearing on it.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .deck import EDITS, NUMBER, OTHER_EDITS, SECTIONS, VALUE, Keyword, Record
from .text import quoted

type Dimensions = tuple[int, ...]

_OPERATIONS: dict[str, Callable[[Array, float], Array]] = {
    "ADD": np.add,
    "EQUALS": np.full_like,
    "MAXVALUE": np.minimum,
    "MINVALUE": np.maximum,
    "MULTIPLY": np.multiply,
}
_ALIASES = {"PERMR": "PERMX", "PERMTHT": "PERMY"}
_ONE_BY_DEFAULT = re.compile(r"ACTNUM|NTG|MULT([XYZ]-?|PV)|(SAT|PVT|EQL|FIP|IMB)NUM")
_LOCAL_GRIDS = {"CARFIN", "RADFIN", "RADFIN4", "REFINE"}
_NO_VALUE = re.compile(rf"(?<![^\s,])(?!{VALUE}(?![^\s,]))[^\s,]+")
_DECIMAL_COMMA = re.compile(r"(?<!\S)(?:\d+\*)?[+-]?\d+,\d+(?:[eEdD][+-]?\d+)?(?=,?(?!\S))")
_IN_PYTHON = "Take it out of the file, and do the same to the array in Python."


@dataclass(frozen=True)
class _Change:
    """What a keyword, or one record of it, does to an array. A target of None may be any."""

    keyword: Keyword
    target: str | None
    record: Record | None = None
    box: Sequence[str | None] = ()
    source: str | None = None
    refusal: str = ""
    section: str = ""

    @property
    def place(self) -> str:
        return self.record.place() if self.record else self.keyword.place

    def cells(self, dimensions: Dimensions) -> tuple[slice, ...]:
        """The box. A limit that is left out is the grid's."""
        limits = [*self.box, *[None] * 6]
        ends = [
            limit or str(dimensions[k // 2] if k % 2 else 1) for k, limit in enumerate(limits[:6])
        ]
        if not any(limits[6:]) and all(re.fullmatch(r"\+?[0-9]{1,9}", end) for end in ends):
            box = tuple(slice(int(a) - 1, int(b)) for a, b in zip(ends[::2], ends[1::2]))
            if all(0 <= part.start < part.stop <= n for part, n in zip(box, dimensions)):
                return box
        raise InputError(
            f"{self.place}: the box {quoted(' '.join(x or '1*' for x in self.box))} for "
            f"{self.target} is not I1 I2 J1 J2 K1 K2 within {_sizes(dimensions)} cells. Correct "
            "it, or state the file's own axes in it with DIMENS."
        )


def stated_dimensions(deck: Sequence[Keyword], shape: Sequence[int]) -> Dimensions | None:
    """Those of DIMENS or SPECGRID. They must be the shape, but for axes of one cell."""
    found = None
    for keyword in deck:
        if keyword.name in ("DIMENS", "SPECGRID") and keyword.records:
            words = [word or "1" for word in (*keyword.records[0].items(), None, None, None)[:3]]
            found = tuple(int(word) if re.fullmatch("[0-9]{1,9}", word) else 0 for word in words)
            if [n for n in found if n != 1] != [n for n in shape if n != 1]:
                raise InputError(
                    f"{keyword.place}: {keyword.name} says {quoted(' × '.join(words))} cells, but "
                    f"the grid has {_sizes(shape)}. Make the grid with the file's numbers of "
                    "cells, in that order."
                )
    return found


def final_values(
    deck: Sequence[Keyword], name: str, dimensions: Dimensions, warn: Callable[[str], None]
) -> Array | None:
    """The array in the file's units, with NaN where it has no value, or None if it is absent."""
    changes, name = list(_changes(deck)), _ALIASES.get(name, name)
    own = [change for change in changes if change.target == name]
    if not own:
        return None
    if re.fullmatch("ACTNUM|NTG|PERM.|PORO", name):
        # An aquifer's cells have its rock, wherever the keyword stands.
        changes += [
            _Change(each, name, refusal=_IN_PYTHON) for each in deck if each.name == "AQUNUM"
        ]
    arrays: dict[str | None, Array] = {}

    def array(key: str | None) -> Array:
        if key not in arrays:
            arrays[key] = np.full(
                dimensions, 1.0 if _ONE_BY_DEFAULT.fullmatch(str(key)) else np.nan
            )
        return arrays[key]

    for change in _reaching(changes, name, dimensions):
        if change.refusal:
            does = "changes" if change.target else "may change"
            subject = "this line" if change.keyword.name == change.target else change.keyword.name
            message = (
                f"{change.place}: {subject} {does} {change.target or name}, and is not applied. "
                f"{change.refusal}"
            )
            # Eclipse lets no later section change an array, though OPM does.
            if change.target or change.section in ("", "GRID", "EDIT", own[0].section):
                raise InputError(message)
            warn(message)
            continue
        box = change.cells(dimensions)
        part = array(change.target)[box]
        if change.source:
            part[...] = array(change.source)[box]
        elif change.keyword.name in EDITS:
            with np.errstate(over="ignore", invalid="ignore"):
                part[...] = _OPERATIONS[change.keyword.name](part, _operand(change))
        else:
            values = _values(change, part.shape)
            np.copyto(part, values, where=~np.isnan(values))
    return array(name)


def _changes(deck: Sequence[Keyword]) -> Iterator[_Change]:
    box: Sequence[str | None] = ()
    section, local = "", None
    for keyword in deck:
        name = keyword.name
        if name in SECTIONS and not keyword.fault:
            box, section = (), name
        elif name in ("BOX", "ENDBOX"):
            box = keyword.records[0].items() if name == "BOX" and keyword.records else ()
        elif name in (*_LOCAL_GRIDS, "ENDFIN"):
            local = keyword if name in _LOCAL_GRIDS else None
        else:
            for change in _of_keyword(keyword, box):
                if local:
                    change = replace(change, keyword=local, refusal="Take the local grid out.")
                elif section == "EDIT" and str(change.target).startswith("MULT"):
                    change = replace(change, refusal=f"It is in the EDIT section. {_IN_PYTHON}")
                yield replace(change, section=section)


def _of_keyword(keyword: Keyword, box: Sequence[str | None]) -> Iterator[_Change]:
    name = keyword.name
    if name in ("IMPORT", "INCLUDE", "PYINPUT"):
        yield _Change(keyword, None, refusal=keyword.fault or "Export the array as text instead.")
    elif name == "GDFILE":
        yield _Change(keyword, "ACTNUM", refusal="Export the array as text instead.")
    elif name in EDITS | OTHER_EDITS:
        for record in keyword.records:
            items = [*record.items(), None]
            first, second = (_ALIASES.get(word := str(x).upper(), word) for x in items[:2])
            source, target = (first, second) if name in ("COPY", "COPYREG") else (None, first)
            # A record without a box has that of the record before it.
            box = items[2:-1] if any(items[2:]) else box
            mixes_units = source and source.startswith("PERM") != target.startswith("PERM")
            refusal = _IN_PYTHON if name in OTHER_EDITS or mixes_units else keyword.fault
            yield _Change(keyword, target, record, box, source, refusal)
    else:
        data = keyword.records[0] if keyword.records else None
        yield _Change(keyword, _ALIASES.get(name, name), data, box, refusal=keyword.fault)


def _reaching(changes: list[_Change], name: str, dimensions: Dimensions) -> list[_Change]:
    """Those that nothing overwrites before they reach the array, directly or through a COPY."""
    needed, found = {name}, []
    everything = tuple(slice(0, n) for n in dimensions)
    for change in reversed(changes):
        if needed and (change.target is None or change.target in needed):
            found.append(change)
            if change.refusal:
                continue
            if change.keyword.name in EDITS:
                replaces = change.keyword.name in ("COPY", "EQUALS")
            else:
                replaces = not (change.record and re.search(r"\*(?![^\s,])", change.record.text))
            if replaces and change.cells(dimensions) == everything:
                needed.discard(str(change.target))
            needed.update(filter(None, [change.source]))
    return found[::-1]


def _operand(change: _Change) -> float:
    assert change.record
    word = (*change.record.items(), None)[1] or ""
    if written := _DECIMAL_COMMA.match(" ".join(change.record.text.split()[1:2])):
        word = written[0]
    if not re.fullmatch(NUMBER, word):
        raise InputError(
            f"{change.place}: {change.keyword.name} needs a number after {change.target}, not "
            f"{quoted(word)}. Give one, with a decimal point."
        )
    return float(word.lower().replace("d", "e"))


def _values(change: _Change, shape: Dimensions) -> Array:
    """Those of an array's own keyword, with NaN for the ones left to their default."""
    record, name = change.record, change.keyword.name
    if record is None:
        raise InputError(f"{change.place}: {name} has no values. Put them on the lines below it.")
    commas = "," in record.text
    if wrong := (commas and _DECIMAL_COMMA.search(record.text)) or _NO_VALUE.search(record.text):
        raise InputError(
            f"{record.place(wrong.start())}: {quoted(wrong[0])} in {name} is no number and no "
            "count*number. Separate values by spaces, and use a decimal point."
        )
    words = record.text.lower().replace("d", "e").replace(",", " ").split()
    repeats, _, numbers = np.char.rpartition(np.array(words or ["0*"]), "*").T
    counts = np.where(repeats == "", "1", repeats).astype(np.int64)
    if not record.closed:
        raise InputError(
            f"{record.place(len(record.text.rstrip()))}: {name} stops after {counts.sum():,} "
            "values without its closing slash. The file may be cut short, or hold a word among "
            "the numbers."
        )
    if counts.sum() != math.prod(shape):
        raise InputError(
            f"{change.keyword.place}: {name} has {counts.sum():,} values, but the "
            f"{'BOX' if change.box else 'grid'} has {_sizes([n for n in shape if n > 1] or [1])} "
            f"= {math.prod(shape):,} cells. Give one for each, dead cells too."
        )
    values = np.where(numbers == "", "nan", numbers).astype(np.float64)
    return np.repeat(values, counts).reshape(shape, order="F")


def _sizes(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))
