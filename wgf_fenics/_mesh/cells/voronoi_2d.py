"""The Voronoi diagram of a triangle mesh's vertices, bounded by the mesh's outline.

Edges are flipped until the triangles are constrained Delaunay. Each edge is then crossed by one
Voronoi face, from one circumcentre to the other, which is cut where it would leave the domain.
So no cell reaches across a hole or a thin wall.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.arrays import Array, Indices
from ..geometry.boundary import BoundaryFaces, parts_of_facets
from ..geometry.elements import Elements, dot, norm
from ..geometry.polygons import Polygons, successors
from ..geometry.search import balls, overlapping, within
from ..geometry.shapes import POLYGON, Shapes
from .cells import NEGLIGIBLE_FACE
from .improve import delaunay
from .zones import Entries, interfaces, lengths_in_zones


class PlaneDiagram:
    """The faces and cells of the diagram.

    Attributes:
        left: The vertex on one side of each face.
        right: The vertex on its other side.
        area: The length of each face.
        notes: The repairs that were needed.
    """

    def __init__(self, elements: Elements) -> None:
        triangles, depths, flips = delaunay(elements)
        self._elements = elements
        self._triangles = replace(triangles, boundaries=elements.boundaries)
        self._edges = edges = _Edges.of(triangles, depths.ravel())
        twins = triangles.twins
        chosen = np.flatnonzero((twins < 0) | (twins > np.arange(len(twins))))
        twin = twins[chosen]
        # A face runs along the inward normal of its edge, from `low` to `high`.
        low, high = np.where(twin < 0, 0, -edges.depth[twin]), edges.depth[chosen]
        # Names for its two ends, under which the polygons share them.
        low_name = np.where(twin < 0, len(twins) + chosen, twin // 3)
        high_name = chosen // 3
        walls = _walls(edges, twins)
        for wall in (walls[chosen // 3], np.where(twin < 0, -1, walls[twin // 3])):
            cut = np.flatnonzero(wall >= 0)
            first, last = edges.inside(chosen[cut], wall[cut], low[cut], high[cut])
            low_name[cut] = np.where(first > low[cut], len(twins) + chosen[cut], low_name[cut])
            high_name[cut] = np.where(
                last < high[cut], 2 * len(twins) + chosen[cut], high_name[cut]
            )
            low[cut], high[cut] = first, last

        kept = high - low > NEGLIGIBLE_FACE * norm(edges.vector(chosen))
        self._chosen, self._boundary = chosen[kept], np.flatnonzero(twins < 0)
        self._ends = np.stack([low[kept], high[kept]], axis=1)
        self._names = np.stack([low_name[kept], high_name[kept]], axis=1).astype(np.int32)
        self.left, self.right = edges.tail[self._chosen], edges.head[self._chosen]
        self.area = (high - low)[kept]
        self.notes = (f"Flipped {flips:,} edges that were not Delaunay.",) if flips else ()

    def volumes(self) -> Array:
        """The area of each cell."""
        cell, x, _ = self._outlines()
        y = x[successors(cell)]
        return np.bincount(cell, x[:, 0] * y[:, 1] - x[:, 1] * y[:, 0], len(self._edges.points)) / 2

    def boundary(self) -> BoundaryFaces:
        """The sides of the polygons that are no inner faces, each on the edge nearest to it."""
        edges, walls = self._edges, self._boundary
        cell, x, _ = self._outlines()
        step = x[successors(cell)] - x
        length = norm(step)
        # An outline alternates between faces and the gaps from one to the next.
        gap = np.flatnonzero(length > NEGLIGIBLE_FACE * np.bincount(cell, length)[cell])
        gap = gap[gap % 2 == 1]
        cell, offsets = cell[gap], x[gap] + step[gap] / 2
        along = edges.vector(walls)
        middle = edges.points[edges.tail[walls]] + along / 2
        wall, part = within(edges.points[cell] + offsets, middle, norm(along) / 2)
        start = edges.points[cell[part]] - edges.points[edges.tail[walls[wall]]]
        height = np.abs(dot(start + offsets[part], edges.normal(walls[wall])))
        fits = (height < 1e-6 * norm(along[wall])) & (dot(step[gap[part]], along[wall]) > 0)
        order = np.flatnonzero(fits)[np.argsort(height[fits], kind="stable")]
        part, best = np.unique(part[order], return_index=True)
        facets, area = walls[wall[order[best]]], length[gap[part]]
        return parts_of_facets(
            self._triangles, facets, cell[part], area, offsets[part], edges.points
        )

    def in_zones(self, zone: Indices) -> tuple[Entries, Entries]:
        """The areas and the faces of the cells near interfaces, by the zone of each element."""
        elements, points = self._elements, self._elements.points
        cell, x, _ = self._outlines()
        radii = np.zeros(len(points))
        np.maximum.at(radii, cell, norm(x))
        walls = balls(points[elements.corners_of(interfaces(elements, zone))])
        near = np.bincount(overlapping((points, radii), walls)[0], minlength=len(points)) > 0

        # Each side of a cell spans a triangle with its vertex, which the elements cut up.
        fans = np.stack([0 * x, x, x[successors(cell)]], axis=1)[near[cell]]
        cell, corners = cell[near[cell]], points[elements.corners]
        fan, element = overlapping(balls(fans + points[cell, None]), balls(corners))
        flat = np.pad(fans[fan].reshape(-1, 2), ((0, 0), (0, 1)))
        parts = Polygons(len(fan), np.arange(len(fan)).repeat(3), flat)
        vectors = elements.facet_vectors()[element]
        for k in range(3):
            anchors = (corners[element, k] - points[cell[fan]])[parts.owner]
            parts = parts.clipped(dot(anchors - parts.x[:, :2], vectors[parts.owner, k]))

        face = np.flatnonzero(near[self.left] | near[self.right])
        middle = (points[self.left[face]] + points[self.right[face]]) / 2
        along = self._ends[face, :, None] * self._edges.normal(self._chosen[face])[:, None]
        which, inside, lengths = lengths_in_zones(elements, zone, middle[:, None] + along)
        return (cell[fan], zone[element], parts.vectors()[:, 2]), (face[which], inside, lengths)

    def shapes(self) -> Shapes:
        """The cells as polygons."""
        generators = self._edges.points
        cell, x, names = self._outlines()
        step = norm(x[successors(cell)] - x)
        distinct = step > NEGLIGIBLE_FACE * np.bincount(cell, step)[cell]
        cell, x, names = cell[distinct], x[distinct], names[distinct]
        _, first, connectivity = np.unique(names, return_index=True, return_inverse=True)
        count = len(generators)
        return Shapes(
            generators[cell[first]] + x[first],
            np.searchsorted(cell, np.arange(count + 1)),
            connectivity,
            np.full(count, POLYGON, dtype=np.uint8),
            np.arange(count),
        )

    def _outlines(self) -> tuple[Indices, Array, Indices]:
        """All corners in order: their cell, their place relative to its vertex, and their name."""
        edges = self._edges
        half = edges.vector(self._chosen)[:, None] / 2
        ends = self._ends[..., None] * edges.normal(self._chosen)[:, None]
        # A vertex on the boundary is a corner of its own cell, and is sorted in as pointing out.
        outward = np.zeros_like(edges.points)
        for vertex in (edges.tail, edges.head):
            np.subtract.at(outward, vertex[self._boundary], edges.normal(self._boundary))
        rim = edges.tail[self._boundary]

        cell = np.concatenate([self.left, self.right, rim])
        sides = np.concatenate([ends + half, ends[:, ::-1] - half, np.zeros((len(rim), 2, 2))])
        names = np.concatenate([self._names, self._names[:, ::-1], np.c_[-1 - rim, -1 - rim]])
        direction = sides.sum(axis=1)
        direction[-len(rim) :] = outward[rim]
        order = np.lexsort((np.arctan2(direction[:, 1], direction[:, 0]), cell))
        return np.repeat(cell[order], 2), sides[order].reshape(-1, 2), names[order].ravel()


@dataclass(frozen=True)
class _Edges:
    """The three edges of every triangle, each with its triangle on the left."""

    points: Array
    tail: Indices
    head: Indices
    depth: Array

    @classmethod
    def of(cls, triangles: Elements, depth: Array) -> "_Edges":
        tail, head = triangles.facet_corners().T
        return cls(triangles.points, tail, head, depth)

    def vector(self, edge: Indices) -> Array:
        return self.points[self.head[edge]] - self.points[self.tail[edge]]

    def normal(self, edge: Indices) -> Array:
        """The unit normal that points into the triangle."""
        vector = self.vector(edge)
        return vector[:, ::-1] * [-1, 1] / norm(vector)[:, None]

    def height(self, edge: Indices, along: Array, wall: Indices) -> Array:
        """How far inside a wall the point lies that is `along` the edge's bisector."""
        start = self.points[self.tail[edge]] - self.points[self.tail[wall]]
        point = start + self.vector(edge) / 2 + along[:, None] * self.normal(edge)
        return dot(point, self.normal(wall))

    def inside(self, edge: Indices, wall: Indices, low: Array, high: Array) -> tuple[Array, Array]:
        """The part of each face that is inside a wall."""
        at_low, at_high = self.height(edge, low, wall), self.height(edge, high, wall)
        crosses = (at_low < 0) != (at_high < 0)
        crossing = low + (high - low) * crosses * at_low / np.where(crosses, at_low - at_high, 1)
        return np.where(at_low < 0, crossing, low), np.where(at_high < 0, crossing, high)


def _walls(edges: _Edges, twins: Indices) -> Indices:
    """For each triangle, the boundary edge that hides its circumcentre from it, or -1."""
    depths = edges.depth.reshape(-1, 3)
    # The way to a circumcentre leads through the edges that are opposite to obtuse angles.
    exits = 3 * np.arange(len(depths)) + depths.argmin(axis=1)
    walls = np.full(len(depths), -1)
    walker = np.flatnonzero(edges.depth[exits] < 0)
    door = exits[walker]
    while len(walker):
        beyond = edges.height(exits[walker], edges.depth[exits[walker]], door) < 0
        hidden, onward = beyond & (twins[door] < 0), beyond & (twins[door] >= 0)
        walls[walker[hidden]] = door[hidden]
        walker, entered = walker[onward], twins[door[onward]]
        door = exits[entered // 3]
        # Ever longer edges: that ends the walk even where round-off decides what is obtuse.
        longer = norm(edges.vector(door)) > norm(edges.vector(entered))
        walker, door = walker[longer], door[longer]
    return walls
