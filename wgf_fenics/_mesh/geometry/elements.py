"""A whole mesh of elements, as a file or a generator gives it, and its facets."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._base.arrays import Array, Indices, Mask
from ..._base.errors import InputError

MAX_ELEMENTS = 20_000_000
"""One rank builds the whole mesh, with up to a kilobyte an element."""

Regions = dict[str | int, Mask]
"""For each name and each tag of a region, which elements or cells belong to it."""


@dataclass(frozen=True)
class ElementType:
    """A first-order element, with its corners in the order of VTK and Gmsh.

    Attributes:
        name: Its name in DOLFINx.
        meshio: Its name in meshio.
        vtk: Its number in VTK.
        dim: Its dimension.
        facets: The corners of each facet, turning so that the normal points outwards.
        mirrored: The order of corners that reverses the orientation.
    """

    name: str
    meshio: str
    vtk: int
    dim: int
    facets: tuple[tuple[int, ...], ...]
    mirrored: tuple[int, ...]

    @property
    def corners(self) -> int:
        """The number of corners."""
        return len(self.mirrored)


INTERVAL = ElementType("interval", "line", 3, 1, ((0,), (1,)), (1, 0))
TRIANGLE = ElementType("triangle", "triangle", 5, 2, ((0, 1), (1, 2), (2, 0)), (0, 2, 1))
QUADRILATERAL = ElementType(
    "quadrilateral", "quad", 9, 2, ((0, 1), (1, 2), (2, 3), (3, 0)), (0, 3, 2, 1)
)
TETRAHEDRON = ElementType(
    "tetrahedron", "tetra", 10, 3, ((1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)), (0, 2, 1, 3)
)
HEXAHEDRON = ElementType(
    "hexahedron",
    "hexahedron",
    12,
    3,
    ((0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)),
    (4, 5, 6, 7, 0, 1, 2, 3),
)
ELEMENT_TYPES = (INTERVAL, TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON)


@dataclass(frozen=True)
class Elements:
    """Elements of one type.

    Facet `k` of element `e` has the number `e * len(type.facets) + k`.

    Attributes:
        type: The type of all elements.
        points: The vertices, shape (p, dim).
        corners: The vertices of each element, shape (m, type.corners).
        regions: The elements of each region.
        notes: What was done to the input to arrive at these elements.
        boundaries: For each name and tag of a group of facets, their midpoints. Unlike numbers,
            those outlast every repair.
        cautions: Where they differ from what a file says, so that its reader must warn.
    """

    type: ElementType
    points: Array
    corners: Indices
    regions: Regions = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    boundaries: dict[str | int, Array] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()

    def local_corners(self) -> Array:
        """Each element's corners relative to its first, which keeps digits far from the origin."""
        corners = self.points[self.corners]
        corners -= corners[:, :1].copy()
        return corners

    def facet_corners(self) -> Indices:
        """The vertices of all facets, one row each."""
        return self.corners[:, self.type.facets].reshape(-1, len(self.type.facets[0]))

    def facet_vectors(self) -> Array:
        """Each facet's outward normal times its area, shape (m, facets, dim)."""
        if self.type.dim == 1:
            return np.tile([[-1.0], [1.0]], (len(self.corners), 1, 1))
        x = self.local_corners()
        vectors = np.empty((len(x), len(self.type.facets), self.type.dim))
        for k, f in enumerate(self.type.facets):
            if self.type.dim == 2:
                vectors[:, k] = (x[:, f[1]] - x[:, f[0]])[:, ::-1] * [1, -1]
            else:
                vectors[:, k] = np.cross(x[:, f[2]] - x[:, f[0]], x[:, f[-1]] - x[:, f[1]]) / 2
        return vectors

    def element_of(self, facets: Indices) -> Indices:
        """The element that each of some facets belongs to."""
        return facets // len(self.type.facets)

    def corners_of(self, facets: Indices) -> Indices:
        """The vertices of some facets, one row each."""
        element, side = np.divmod(facets, len(self.type.facets))
        return self.corners[element[:, None], np.array(self.type.facets)[side]]

    def vectors_of(self, facets: Indices) -> Array:
        """The outward normal times the area of some facets."""
        element, side = np.divmod(facets, len(self.type.facets))
        vectors = Elements(self.type, self.points, self.corners[element]).facet_vectors()
        return vectors[np.arange(len(facets)), side]

    def facet_midpoints(self, facets: Indices) -> Array:
        """The mean of the corners of some facets."""
        return self.points[self.corners_of(facets)].mean(axis=1)

    def volumes(self) -> Array:
        """Each element's volume, which is negative if the element is mirrored."""
        x, vectors = self.local_corners(), self.facet_vectors()
        cones = (dot(x[:, f].mean(axis=1), vectors[:, k]) for k, f in enumerate(self.type.facets))
        return sum(cones, np.zeros(len(x))) / self.type.dim

    def midpoints(self, which: Indices | Mask) -> Array:
        """The mean of the corners of some elements."""
        return self.points[self.corners[which]].mean(axis=1)

    def edges(self) -> tuple[Indices, Indices]:
        """The two vertices of each edge of each element."""
        rings = self.type.facets if self.type.dim > 1 else ((0, 1),)
        pairs = {(min(a, b), max(a, b)) for ring in rings for a, b in pairwise(ring + ring[:1])}
        first, second = zip(*sorted(pairs))
        return self.corners[:, first].ravel(), self.corners[:, second].ravel()

    def edge_lengths(self) -> Array:
        """The lengths of the `edges`."""
        first, second = self.edges()
        return np.sqrt(sum((axis[first] - axis[second]) ** 2 for axis in self.points.T))

    def shortest_edges(self) -> Array:
        """The length of the shortest edge at each vertex."""
        lengths, shortest = self.edge_lengths(), np.full(len(self.points), np.inf)
        for end in self.edges():
            np.minimum.at(shortest, end, lengths)
        return shortest

    @cached_property
    def twins(self) -> Indices:
        """For each facet, the same facet as the neighbour sees it, or -1 on the boundary."""
        order, repeated = sorted_rows(self.facet_corners())
        branching = order[:-2][repeated[1:] & repeated[:-1]] // len(self.type.facets)
        if len(branching):
            raise InputError(
                f"More than two elements share {counted('facet', self.midpoints(branching))}. "
                "Elements overlap or branch there: remove the overlap and mesh again."
            )
        twins = np.full(len(order), -1, dtype=np.int32)
        first, second = order[:-1][repeated], order[1:][repeated]
        twins[first], twins[second] = second, first
        return twins

    def inner_facets(self) -> tuple[Indices, Indices]:
        """The two numbers of each facet between two elements, the smaller one first."""
        first = np.flatnonzero(self.twins > np.arange(len(self.twins))).astype(np.int32)
        return first, self.twins[first]


def halved_quadrilaterals(points: Array, corners: Indices) -> Indices:
    """Two triangles for each quadrilateral, along a diagonal that lies inside it."""
    halves = corners[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    first, second = Elements(TRIANGLE, points, halves).volumes().reshape(-1, 2).T
    outside = first * second <= 1e-6 * (first + second) ** 2
    halves[outside.repeat(2)] = corners[outside][:, [1, 2, 3, 1, 3, 0]].reshape(-1, 3)
    return halves


def dot(first: Array, second: Array) -> Array:
    """Scalar products along the last axis."""
    return np.einsum("...i,...i->...", first, second)


def norm(vectors: Array) -> Array:
    """Lengths along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def sorted_rows(rows: Indices) -> tuple[Indices, Mask]:
    """A stable order that brings equal sets of vertices together, and which ones repeat next."""
    rows = np.sort(rows, axis=1)
    # Two 32-bit columns make one key, which halves the work of the sort.
    keys = [
        rows[:, k].astype(np.int64) << 32 | rows[:, min(k + 1, rows.shape[1] - 1)]
        for k in range(0, rows.shape[1], 2)
    ]
    order = np.lexsort(keys[::-1])
    return order, np.logical_and.reduce([np.diff(key[order]) == 0 for key in keys])


def components(count: int, first: Indices, second: Indices) -> Indices:
    """Label the connected components of a graph, in the order of their first nodes."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def counted(noun: str, places: Array) -> str:
    """How many there are of something, and where: '3 edges, the first near (0.5, 1)'."""
    if len(places) == 1:
        return f"1 {noun}, {near(places)}"
    return f"{len(places):,} {noun}s, the first {near(places)}"


def near(places: Array) -> str:
    """Where the first of some points is."""
    return f"near ({', '.join(f'{x:.9g}' for x in places[0])})"


def check_count(count: float, remedy: str) -> None:
    """Refuse a mesh with more elements than the limit."""
    if not count <= MAX_ELEMENTS:
        raise InputError(
            f"This mesh would need about {count:.2g} cells, and the limit is {MAX_ELEMENTS:,}. "
            f"{remedy}"
        )
