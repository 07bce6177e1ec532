"""Arrays from the keyword files of Eclipse and OPM Flow."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from numbers import Integral
from pathlib import Path

import numpy as np
from mpi4py import MPI

from .._base.arrays import Array, Indices
from .._base.errors import InputError
from .._base.parallel import largest, on_root, users_input
from .._base.warning import warn
from .._mesh import Mesh
from .deck import EDITS, Include, Keyword, keywords
from .deck_arrays import final_values, stated_dimensions
from .inputs import read_file
from .text import quoted

MILLIDARCY = 9.869233e-16
"""In square metres."""


def read_eclipse(
    path: str | os.PathLike[str],
    keyword: str,
    mesh: Mesh | Sequence[int],
    *,
    top_first: bool = True,
) -> Array:
    """Collective. A keyword's array as a field. Permeabilities turn from millidarcies into m².

    The file is read as OPM Flow reads it, with x running fastest. INCLUDE is followed, and BOX,
    EQUALS, COPY, ADD, MULTIPLY, MINVALUE and MAXVALUE are applied. Anything else that could change
    the array is refused, and so is a DIMENS or SPECGRID that is not the grid's.

    Args:
        path: A whole deck, or a text file with keywords such as PERMX or PORO.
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
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {path!r}.")
    file = Path(path)
    return keyword_field(
        file.read_bytes,
        lambda name: read_file(file.parent / name),
        str(path),
        keyword,
        mesh,
        top_first,
    )


def keyword_field(
    read: Callable[[], bytes],
    include: Include,
    path: str,
    keyword: str,
    mesh: Mesh | Sequence[int],
    top_first: bool,
) -> Array:
    """Collective. As `read_eclipse`, with the file's content from `read`."""
    if not isinstance(keyword, str):
        raise InputError(f'The keyword must be a name such as "PERMX", not {keyword!r}.')
    name = keyword.strip().upper()
    caution = partial(warn, mesh.comm if isinstance(mesh, Mesh) else MPI.COMM_WORLD)

    def on_grid(shape: Sequence[int], places: Sequence[Indices] = ()) -> Array:
        with users_input(f"Reading {path}", OSError):
            deck = list(keywords(read(), path, include))
        # Unless the file says otherwise, two axes are a vertical section or a map.
        section = (shape[0], 1, shape[1]) if top_first and len(shape) == 2 else None
        dimensions = (
            stated_dimensions(deck, shape) or section or (*shape, 1, 1)[: max(len(shape), 3)]
        )
        values = final_values(deck, name, dimensions, caution)
        if values is None:
            raise InputError(f"{path} has no keyword {quoted(name)}. {_contents(deck)}")
        values = values.reshape(shape, order="F")
        values = (values[..., ::-1] if top_first and len(shape) > 1 else values)[tuple(places)]
        if missing := np.count_nonzero(~np.isfinite(values)):
            raise InputError(
                f"{path}: {name} has no number, or no finite one, in {missing:,} of "
                f"{values.size:,} cells. Give each a value before any COPY or edit."
            )
        return values * (MILLIDARCY if name.startswith("PERM") else 1)

    if not isinstance(mesh, Mesh):
        shape = tuple(mesh) if np.iterable(mesh) else ()
        if not shape or not all(isinstance(n, Integral) and n > 0 for n in shape):
            raise InputError(f"mesh must be a grid, or its shape such as (60, 220), not {mesh!r}.")
        return on_grid(shape)
    if largest(mesh.comm, (np.abs(mesh.layout.faces.normals).max(axis=0) < 1 - 1e-12).any()):
        raise InputError(
            "A keyword's values belong to the cells of a grid. Make the mesh by grid()."
        )
    centers, nodes = mesh.gather(mesh.centers), mesh.layout.masked_grid

    def in_cells() -> Array:
        assert centers is not None
        axes, places = zip(*(np.unique(x, return_inverse=True) for x in centers), strict=True)
        live, whole = [len(x) for x in axes], [len(x) - 1 for x in nodes]
        if not nodes or whole == live:
            return on_grid(live, places)
        try:
            return on_grid(whole, [np.searchsorted(*pair) - 1 for pair in zip(nodes, centers)])
        except InputError:
            # A plain list of values may leave out the layers and rows that are wholly dead.
            with suppress(InputError):
                if _is_plain(list(keywords(read(), path, include))):
                    return on_grid(live, places)
            raise

    return mesh.scatter(on_root(mesh.comm, f"Reading {path}", in_cells))


def _is_plain(deck: list[Keyword]) -> bool:
    return not any(keyword.name in (*EDITS, "BOX") for keyword in deck)


def _contents(deck: list[Keyword]) -> str:
    names = [name for name in dict.fromkeys(each.name for each in deck) if len(name) <= 8]
    hint = f"It has {', '.join(names[:30])}." if names else "It has none at all."
    for each in deck:
        if each.name in ("INCLUDE", "IMPORT", "PYINPUT"):
            return f"{hint} {each.place}: {each.name} is not followed. {each.fault}".strip()
    return hint + " Nothing after END is read." * ("END" in names)
