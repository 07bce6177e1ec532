"""Arrays from the keyword files of Eclipse and OPM Flow."""

import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from pathlib import Path

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.parallel import largest, on_root, users_input
from .._mesh import Mesh
from .text import decode, quoted

MILLIDARCY = 9.869233e-16
"""In square metres."""

_KEYWORD = re.compile(r"^[^\S\n]*([A-Za-z][\w+-]*)(?=\s|$)", re.MULTILINE)
_VALUE = re.compile(r"(?:(\d{1,18})\*)?([+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?)", re.ASCII)
_EDITS = {"ADD", "ADDREG", "COPY", "COPYBOX", "COPYREG", "EQUALREG", "EQUALS", "MAXVALUE"}
_EDITS |= {"MINVALUE", "MULTIPLY", "MULTIREG", "OPERATE", "OPERATER"}


def read_eclipse(
    path: str | os.PathLike[str],
    keyword: str,
    mesh: Mesh | Sequence[int],
    *,
    top_first: bool = True,
) -> Array:
    """Collective. A keyword's array as a field. Permeabilities turn from millidarcies into m².

    In the file x runs fastest. Comments and `n*value` are understood, and no INCLUDE is followed.
    A file in which MULTIPLY, COPY or the like change the keyword is refused.

    Args:
        path: A text file with keywords such as PERMX or PORO, each with a value for every cell.
        keyword: The one to read.
        mesh: A grid, which may have dead cells. Its shape alone gives an array of that shape on
            every rank, as `grid(mask=)` takes for ACTNUM.
        top_first: Whether the file runs down the last axis, as layers do. False suits a map.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("rock.inc").write_text("PORO 2*0.1 2*0.3 /")
        >>> wgf.read_eclipse("rock.inc", "PORO", wgf.grid((2, 2)))
        array([0.3, 0.1, 0.3, 0.1])
    """
    return keyword_field(lambda: Path(path).read_bytes(), str(path), keyword, mesh, top_first)


def keyword_field(
    read: Callable[[], bytes], path: str, keyword: str, mesh: Mesh | Sequence[int], top_first: bool
) -> Array:
    """Collective. As `read_eclipse`, with the file's content from `read`."""
    if not isinstance(keyword, str):
        raise InputError(f'The keyword must be a name such as "PERMX", not {keyword!r}.')

    def whole(shape: Sequence[int]) -> Array:
        with users_input(f"Reading {path}", OSError):
            text = decode(read(), path).content
        values = _array(text, keyword.strip().upper(), shape, path)
        values = values.reshape(shape, order="F")
        return values[..., ::-1] if top_first and len(shape) > 1 else values

    if not isinstance(mesh, Mesh):
        if not np.iterable(mesh) or not all(isinstance(n, Integral) and n > 0 for n in mesh):
            raise InputError(f"mesh must be a grid, or its shape such as (60, 220), not {mesh!r}.")
        return whole(tuple(mesh))
    if largest(mesh.comm, (np.abs(mesh.layout.faces.normals).max(axis=0) < 1 - 1e-12).any()):
        raise InputError(
            "A keyword's values belong to the cells of a grid. Make the mesh by grid()."
        )
    centers = mesh.gather(mesh.centers)

    def in_cells() -> Array:
        assert centers is not None
        axes, places = zip(*(np.unique(x, return_inverse=True) for x in centers), strict=True)
        return whole(list(map(len, axes)))[places]

    return mesh.scatter(on_root(mesh.comm, f"Reading {path}", in_cells))


def _array(text: str, keyword: str, shape: Sequence[int], name: str) -> Array:
    """In the file's order."""
    # What follows a record's slash on its line is a comment too.
    text = re.sub(r"/.*", "/", re.sub(r"--.*", "", text))
    found: dict[str, tuple[int, str]] = {}
    for each, line, body in _sections(text):
        if each in _EDITS and _changes(each, body, keyword):
            raise InputError(
                f"{name}, line {line}: {each} changes {keyword}, and is not applied. Take it out "
                "of the file, and do the same to the array in Python."
            )
        found[each] = line, body
    if keyword not in found:
        names = [each for each in found if len(each) <= 8][:30]
        hint = f"It has {', '.join(names)}." if names else "It has none at all."
        hint += " INCLUDE is not followed: name the included file." * ("INCLUDE" in found)
        raise InputError(f"{name} has no keyword {quoted(keyword)}. {hint}")
    line, body = found[keyword]
    record, slash, _ = body.partition("/")
    counts, values = [], []
    for number, row in enumerate(record.split("\n"), line):
        for word in row.split():
            if not (match := _VALUE.fullmatch(word.replace("\N{MINUS SIGN}", "-"))):
                raise InputError(
                    f"{name}, line {number}: {quoted(word)} in {keyword} is no number and no "
                    "count*number. Separate values by spaces, use a decimal point, and leave none "
                    "to its default."
                )
            counts.append(int(match[1] or 1))
            values.append(float(match[2].lower().replace("d", "e")))
    if not slash:
        raise InputError(
            f"{name}, line {number}: {keyword} stops after {sum(counts):,} values without its "
            "closing slash. The file may be cut short, or hold a word among the numbers."
        )
    if sum(counts) != math.prod(shape):
        raise InputError(
            f"{name}, line {line}: {keyword} has {sum(counts):,} values, but the grid has "
            f"{' × '.join(map(str, shape))} = {math.prod(shape):,} cells. Give one for each, dead "
            "cells too. If whole rows of those are missing from the mesh, pass the grid's shape."
        )
    return np.repeat(values, counts) * (MILLIDARCY if keyword.startswith("PERM") else 1)


def _sections(text: str) -> Iterator[tuple[str, int, str]]:
    """Each keyword, its line, and the text up to the next. An edit's records begin with names."""
    position, line, counted = 0, 1, 0
    while match := _KEYWORD.search(text, position):
        keyword = match[1].upper()
        line, counted = line + text.count("\n", counted, match.start()), match.start()
        ending = re.compile(r"/\s*/") if keyword in _EDITS else _KEYWORD
        position = end.start() if (end := ending.search(text, match.end())) else len(text)
        yield keyword, line, text[match.end() : position]


def _changes(edit: str, body: str, keyword: str) -> bool:
    target = int(edit in ("COPY", "COPYREG"))
    records = (record.upper().replace("'", " ").split() for record in body.split("/"))
    return any(words[target : target + 1] == [keyword] for words in records)
