"""The faces on the boundary of the domain, and their names."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.arrays import Array, Indices
from .elements import Elements, Regions, dot, norm

SIDES = {
    1: (("left", "right"),),
    2: (("left", "right"), ("bottom", "top")),
    3: (("left", "right"), ("front", "back"), ("bottom", "top")),
}
"""For each dimension, the names of the low and the high side of each axis."""


@dataclass(frozen=True)
class BoundaryFaces:
    """The k faces that some cells have on the boundary. Each is part of one facet of an element.

    Attributes:
        cells: The cell of each face, shape (k,).
        area: The area of the face.
        distance: From the cell's centre to the face's plane, along the normal. It is 0 for a
            centre on the wall, and negative for one beyond it.
        normals: The outward unit normals, shape (dim, k).
        centers: The centroids, shape (dim, k).
        names: The faces of each name and tag. Every rank has the same keys.
    """

    cells: Indices
    area: Array
    distance: Array
    normals: Array
    centers: Array
    names: Regions

    def take(self, which: Indices) -> "BoundaryFaces":
        """Some of the faces."""
        return BoundaryFaces(
            self.cells[which],
            self.area[which],
            self.distance[which],
            self.normals.take(which, axis=1),
            self.centers.take(which, axis=1),
            {name: mask[which] for name, mask in self.names.items()},
        )

    def without_empty_names(self) -> "BoundaryFaces":
        """Of a whole mesh: forget the names that have no face, except "all"."""
        names = {name: mask for name, mask in self.names.items() if name == "all" or mask.any()}
        return replace(self, names=names)


def parts_of_facets(
    elements: Elements, facets: Indices, cells: Indices, area: Array, offsets: Array, centers: Array
) -> BoundaryFaces:
    """Boundary faces that are parts of some facets.

    Args:
        elements: The elements, with their named boundaries.
        facets: The facet that each face is part of.
        cells: The cell of each face.
        area: The area of each face.
        offsets: From the cell's centre to the face's centroid, shape (k, dim).
        centers: The centres of all cells, shape (N, dim).
    """
    vectors = elements.vectors_of(facets)
    normals = vectors / norm(vectors)[:, None]
    distance = dot(offsets, normals)
    size = norm(elements.facet_midpoints(facets) - elements.midpoints(elements.element_of(facets)))
    distance[np.abs(distance) < 1e-9 * size] = 0
    outer, groups = named_facets(elements)
    which = np.searchsorted(outer, facets)
    names: Regions = {"all": np.ones(len(facets), dtype=bool)}
    names.update((name, mask[which]) for name, mask in groups.items() if name != "all")
    return BoundaryFaces(cells, area, distance, normals.T, (centers[cells] + offsets).T, names)


def named_facets(elements: Elements) -> tuple[Indices, Regions]:
    """The facets on the boundary, and which of them are in each group that has any."""
    outer = np.flatnonzero(elements.twins < 0)
    if not elements.boundaries:
        return outer, {}
    from scipy.spatial import KDTree

    middle = elements.facet_midpoints(outer)
    reach = 1e-3 * norm(middle - elements.midpoints(elements.element_of(outer)))
    tree, names = KDTree(middle), {}
    for name, places in elements.boundaries.items():
        gap, nearest = tree.query(places)
        if len(found := nearest[gap <= reach[nearest]]):
            names[name] = np.bincount(found, minlength=len(outer)) > 0
    return outer, names


def with_sides(elements: Elements) -> Elements:
    """Name the facets that lie in the sides of the bounding box."""
    outer = np.flatnonzero(elements.twins < 0)
    x = elements.points[elements.corners_of(outer)]
    low, high = x.min(axis=(0, 1)), x.max(axis=(0, 1))
    round_off = 1e-9 * (high - low) + 1e-15 * np.maximum(np.abs(low), np.abs(high))
    sides: dict[str | int, Array] = {}
    for axis, names in enumerate(SIDES[elements.type.dim]):
        for name, end in zip(names, (low[axis], high[axis]), strict=True):
            inside = (np.abs(x[..., axis] - end) <= round_off[axis]).all(axis=1)
            if inside.any():
                sides[name] = x[inside].mean(axis=1)
    return replace(elements, boundaries=sides)
