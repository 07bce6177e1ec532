"""What .vtu and .xdmf files share: XML, and cell arrays that hold regions and boundary groups."""

import xml.etree.ElementTree as ET
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Indices
from ..._base.checks import one_of
from ..._base.errors import InputError
from ..geometry.clean import MAX_REGIONS, Block, regions_by_tag

CELL_TAGS, FACET_TAGS = "region", "facet_tags"
NAMED = "region:"
"""A cell array whose name starts like this is the mask of one named region or boundary."""

_USUAL = (CELL_TAGS, "gmsh:physical", "name_to_read", "cell_tags", "CellEntityIds")


class Run(NamedTuple):
    """Cells of one type that follow each other in a file."""

    family: str
    dim: int
    nodes: Indices


@dataclass(frozen=True)
class Grid:
    """A piece or a grid of a file.

    Attributes:
        runs: Its cells.
        arrays: Arrays with a row for each of them.
        names: The tag and the dimension of each name, where meshio has kept Gmsh's.
    """

    runs: list[Run]
    arrays: dict[str, NDArray]
    names: dict[str, list[int]]

    def has(self, dim: int) -> bool:
        """Whether there are cells of this dimension."""
        return any(run.dim == dim for run in self.runs)


def parsed(content: bytes) -> ET.Element:
    """The root of an XML file. One in a code page that it does not declare is not damaged."""
    try:
        return ET.fromstring(content)
    except ET.ParseError as error:
        line = error.position[0]
        if "\ufffd" in b"".join(content.splitlines()[line - 1 : line]).decode(errors="replace"):
            raise InputError(f"Line {line} is not UTF-8. Save the file as UTF-8.") from None
        raise


def tagged_blocks(grids: list[Grid], wanted: str | None) -> list[Block]:
    """The cells and the facets, with their groups. `wanted` names the array of the cells' tags."""
    dim = max((run.dim for grid in grids for run in grid.runs), default=0)
    usable = {k: v for grid in grids if grid.has(dim) for k, v in _tag_arrays(grid).items()}
    if wanted is not None and not usable:
        raise InputError("The file has no cell array of tags. Leave out regions=.")
    for_cells = (
        _likeliest({k: v for k, v in usable.items() if k != FACET_TAGS}, _USUAL)
        if wanted is None
        else one_of("cell array of tags", wanted, list(usable))
    )
    blocks = []
    for grid in grids:
        arrays, start = _tag_arrays(grid), 0
        chosen = {dim: for_cells, dim - 1: _likeliest(arrays, (FACET_TAGS, for_cells, *_USUAL))}
        masks = {
            unquote(k.removeprefix(NAMED)): v for k, v in arrays.items() if k.startswith(NAMED)
        }
        for run in grid.runs:
            rows = slice(start, start := start + len(run.nodes))
            tags = arrays.get(chosen.get(run.dim) or "")
            found = {} if tags is None else regions_by_tag(tags[rows])
            found |= {name: mask[rows] != 0 for name, mask in masks.items() if mask[rows].any()}
            for name, row in grid.names.items():
                if row[1:] == [run.dim] and row[0] in found:
                    found[name] = found[row[0]]
            blocks.append(Block(*run, found))
    return blocks


def are_tags(values: NDArray) -> bool:
    """Whether values are whole, and few enough to be those of regions."""
    whole = np.isfinite(values).all() and (values == np.round(values)).all()
    return bool(whole and len(np.unique(values)) <= MAX_REGIONS)


def _tag_arrays(grid: Grid) -> dict[str, NDArray]:
    count = sum(len(run.nodes) for run in grid.runs)
    return {
        name: values.ravel()
        for name, values in grid.arrays.items()
        if values.size == count and values.dtype.kind in "biuf" and are_tags(values)
    }


def _likeliest(arrays: dict[str, NDArray], usual: tuple[str | None, ...]) -> str | None:
    """The first of the usual names, or else the only array of integers that is not VTK's own."""
    whole = [
        name
        for name, values in arrays.items()
        if values.dtype.kind in "iu" and not name.startswith((NAMED, "vtkGhost", "vtkOriginal"))
    ]
    return next((name for name in usual if name in arrays), whole[0] if len(whole) == 1 else None)
