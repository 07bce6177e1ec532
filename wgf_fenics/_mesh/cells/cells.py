"""A whole finite-volume mesh, as rank 0 builds it before handing out the parts."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._base.arrays import Array, Indices
from ..geometry.boundary import BoundaryFaces
from ..geometry.elements import Elements, Regions
from ..geometry.shapes import Shapes
from .zones import Zones

NEGLIGIBLE_FACE = 1e-10
"""A Voronoi face that is smaller than this, relative to its distance, is round-off."""


@dataclass(frozen=True)
class Seams:
    """How a periodic mesh closes on itself.

    Attributes:
        periods: The length of each axis, or 0 if it is not periodic.
        origin: The lowest corner of the box.
        wraps: For each face and axis, the periods to add to the right centre so that it lies
            beside the left one, shape (faces, dim).
        cell_of_vertex: For Voronoi cells, which a vertex shares with its images.
    """

    periods: Array
    origin: Array
    wraps: Indices
    cell_of_vertex: Indices | None = None


@dataclass(frozen=True)
class Cells:
    """All cells and inner faces, in gathered order.

    Attributes:
        kind: "primal" if the cells are the elements, "voronoi" if they belong to the vertices.
        elements: The elements that the cells come from.
        centers: The centres, shape (N, dim).
        volumes: The volumes, shape (N,).
        left: The cell on one side of each face.
        right: The cell on its other side.
        area: Each face's area.
        distance: The distance between the two centres of each face.
        crossing: Where the face's plane is, from 0 at the left centre to 1 at the right one.
        boundary: The faces on the boundary.
        regions: The cells of each region.
        shapes: Makes the geometry for output.
        notes: What a user should know about how the cells were made.
        seams: None unless the mesh is periodic.
        symmetry: None, "cylindrical" or "spherical".
        zones: None unless some cells lie in several regions.
        masked_grid: If a mask was applied to a grid, the nodes on each axis of the whole grid.
    """

    kind: str
    elements: Elements
    centers: Array
    volumes: Array
    left: Indices
    right: Indices
    area: Array
    distance: Array
    crossing: Array
    boundary: BoundaryFaces
    regions: Regions
    shapes: Callable[[], Shapes]
    notes: tuple[str, ...] = ()
    seams: Seams | None = None
    symmetry: str | None = None
    zones: Zones | None = None
    masked_grid: tuple[Array, ...] = ()

    def with_faces(self, which: Indices) -> "Cells":
        """The same cells with only some of the inner faces."""
        return replace(
            self,
            left=self.left[which],
            right=self.right[which],
            area=self.area[which],
            distance=self.distance[which],
            crossing=self.crossing[which],
            seams=self.seams and replace(self.seams, wraps=self.seams.wraps[which]),
            zones=self.zones and self.zones.take(np.arange(len(self.volumes)), which),
        )
