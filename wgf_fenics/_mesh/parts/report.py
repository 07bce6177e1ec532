"""A summary of a mesh for its user."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ..._base.public import Public
from ..cells.cells import Cells
from ..geometry.elements import Regions


@dataclass(frozen=True)
class MeshReport(metaclass=Public):
    """The sizes and the admissibility of a whole mesh. Print it to read it.

    Attributes:
        dim: The dimension.
        cells: "primal" or "voronoi".
        element: The type of the underlying elements.
        num_elements: The number of those elements.
        num_cells: The number of finite-volume cells.
        num_faces: The number of faces between two cells.
        num_pieces: The number of connected pieces.
        bounds: The smallest and the largest coordinate on each axis.
        volume: The volume of the domain.
        min_volume: The volume of the smallest cell.
        max_volume: The volume of the largest cell.
        h: The length of the longest edge of an element.
        min_distance_ratio: The smallest distance between neighbouring centres, relative to the
            width (the dim-th root of the volume) of the smaller cell. It is positive.
        admissible: Whether two-point fluxes are consistent. Other meshes are refused.
        regions: The names and tags of the regions.
        boundaries: The names of the parts of the boundary, and the tags of those without a name.
        periods: The length of each periodic axis, and 0 for the others.
        symmetry: None, "cylindrical" or "spherical".
        notes: What was cleaned or repaired, and what `cells="auto"` chose.

    Example:
        >>> wgf.grid((3, 2)).report().bounds
        ((0.0, 1.0), (0.0, 1.0))
    """

    dim: int
    cells: str
    element: str
    num_elements: int
    num_cells: int
    num_faces: int
    num_pieces: int
    bounds: tuple[tuple[float, float], ...]
    volume: float
    min_volume: float
    max_volume: float
    h: float
    min_distance_ratio: float
    admissible: bool
    regions: tuple[str | int, ...]
    boundaries: tuple[str | int, ...]
    periods: tuple[float, ...]
    symmetry: str | None
    notes: tuple[str, ...]

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))  # in a notebook

    def __str__(self) -> str:
        box = " x ".join(f"[{low:.9g}, {high:.9g}]" for low, high in self.bounds)
        if any(self.periods):
            box += f", periodic in {' and '.join(compress('xyz', self.periods))}"
        if self.symmetry:
            box += f", {self.symmetry} with the radius first"
        rows = [
            ("cells", f"{self.num_cells:,} {self.cells} cells in {self.dim}D"),
            ("elements", f"{self.num_elements:,} of type {self.element}, h = {self.h:.4g}"),
            ("inner faces", f"{self.num_faces:,}"),
            ("pieces", f"{self.num_pieces:,}"),
            ("bounds", box),
            ("volume", f"{self.volume:.6g}, cells {self.min_volume:.3g} to {self.max_volume:.3g}"),
            ("admissible", f"yes, centres at least {self.min_distance_ratio:.2g} widths apart"),
            ("regions", ", ".join(map(repr, self.regions)) or "none"),
            ("boundaries", ", ".join(map(repr, self.boundaries))),
            *(("note", note) for note in self.notes),
        ]
        return "\n".join(f"{label:<13}{text}" for label, text in rows)


def describe(cells: Cells, num_pieces: int) -> MeshReport:
    """The report on a whole mesh."""
    elements = cells.elements
    points, dim = elements.points, elements.type.dim
    sizes = elements.volumes() if cells.symmetry else cells.volumes
    widths = np.minimum(sizes[cells.left], sizes[cells.right]) ** (1 / dim)
    return MeshReport(
        dim=dim,
        cells=cells.kind,
        element=elements.type.name,
        num_elements=len(elements.corners),
        num_cells=len(cells.volumes),
        num_faces=len(cells.area),
        num_pieces=num_pieces,
        bounds=tuple((float(axis.min()), float(axis.max())) for axis in points.T),
        volume=float(cells.volumes.sum()),
        min_volume=float(cells.volumes.min()),
        max_volume=float(cells.volumes.max()),
        h=float(elements.edge_lengths().max()),
        min_distance_ratio=float((cells.distance / widths).min(initial=np.inf)),
        admissible=True,
        regions=tuple(cells.regions),
        boundaries=_boundary_names(cells.boundary.names),
        periods=tuple(cells.seams.periods.tolist()) if cells.seams else (0.0,) * dim,
        symmetry=cells.symmetry,
        notes=elements.notes + cells.notes,
    )


def _boundary_names(groups: Regions) -> tuple[str | int, ...]:
    named = {
        mask.tobytes() for key, mask in groups.items() if isinstance(key, str) and key != "all"
    }
    return tuple(
        key for key, mask in groups.items() if isinstance(key, str) or mask.tobytes() not in named
    )
