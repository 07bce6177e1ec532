"""The Voronoi diagram of a tetrahedral mesh's vertices, cut off at the mesh's boundary.

The tetrahedra only say where the domain is, so they need not be Delaunay. Qhull gives the faces
in open space. The boundary is then shared out among the cells, and each face that meets it is
cut down to its parts inside the tetrahedra.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.errors import InputError
from ..geometry.boundary import BoundaryFaces, parts_of_facets
from ..geometry.elements import TETRAHEDRON, Elements, components, counted, dot, norm
from ..geometry.polygons import Polygons, ranges
from ..geometry.search import covered
from ..geometry.shapes import Shapes, element_shapes
from .cells import NEGLIGIBLE_FACE
from .zones import Entries

_TOUCHING = 1e-9
"""A polygon touches a plane that is this near, relative to the local size."""


class SpaceDiagram:
    """The faces and cells of the diagram.

    Attributes:
        left: The vertex on one side of each face.
        right: The vertex on its other side.
        area: The area of each face.
        notes: The repairs that were needed: none.
    """

    notes: tuple[str, ...] = ()

    def __init__(self, elements: Elements) -> None:
        self._elements, self._generators = elements, elements.points
        self._mesh = mesh = replace(elements, points=_spread_out(elements))
        left, right, faces = _open_faces(mesh.points)
        facet, self._wall_cell, self._walls, crossings = _share_boundary(mesh, left, right)
        _check_no_leak(elements, facet, self._wall_cell)
        face, self._parts = _faces_inside(mesh, left, right, faces, self._wall_cell, crossings)
        self._wall_facet, self._sides = facet, (left[face], right[face])
        axes = mesh.points[right] - mesh.points[left]

        area = np.bincount(face, norm(self._parts.vectors()), len(left))
        kept = area > NEGLIGIBLE_FACE * dot(axes, axes)
        self._kept = kept
        self.left, self.right, self.area = left[kept], right[kept], area[kept]

    def volumes(self) -> Array:
        """The volume of each cell."""
        return self._cones(self.area, self._wall_cell, self._walls)

    def in_zones(self, zone: Indices) -> tuple[Entries, Entries]:
        """The cells' volumes and the faces' areas by zone: each is a domain to cut them off at."""
        left, right, faces = _open_faces(self._mesh.points)
        wholes, largest = (self.volumes(), self.area), int(np.bincount(zone).argmax())
        rest = [whole.copy() for whole in wholes]
        found: tuple[list[Entries], list[Entries]] = ([], [])

        def note(k: int, amounts: Sequence[Array]) -> None:
            for entries, amount in zip(found, amounts, strict=True):
                rows = np.flatnonzero(amount)
                entries.append((rows, np.full(len(rows), k), amount[rows]))

        for k in set(range(zone.max() + 1)) - {largest}:
            part = Elements(TETRAHEDRON, self._mesh.points, self._mesh.corners[zone == k])
            _, cell, walls, crossings = _share_boundary(part, left, right)
            face, inside = _faces_inside(part, left, right, faces, cell, crossings)
            area = np.bincount(face, norm(inside.vectors()), len(left))[self._kept]
            note(k, amounts := (self._cones(area, cell, walls), area))
            rest = [a - b for a, b in zip(rest, amounts, strict=True)]
        note(largest, rest)
        volumes, areas = (tuple(map(np.concatenate, zip(*each, strict=True))) for each in found)
        return (volumes[0], volumes[1], volumes[2]), (areas[0], areas[1], areas[2])

    def _cones(self, area: Array, wall_cell: Indices, walls: Polygons) -> Array:
        """The volume of the cones from each vertex over these faces and parts of a boundary."""
        points = self._mesh.points
        cone = area * norm(points[self.right] - points[self.left]) / 6
        to_wall = dot(walls.means() - points[wall_cell], walls.vectors()) / 3
        cell = np.r_[self.left, self.right, wall_cell]
        return np.bincount(cell, np.r_[cone, cone, to_wall], len(points)).astype(np.float64)

    def boundary(self) -> BoundaryFaces:
        """The parts into which the cells cut the boundary's facets."""
        facets, area = self._wall_facet, norm(self._walls.vectors())
        kept = np.flatnonzero(area > NEGLIGIBLE_FACE * norm(self._elements.vectors_of(facets)))
        cell = self._wall_cell[kept]
        offsets = self._walls.take(kept).centroids() - self._mesh.points[cell]
        return parts_of_facets(
            self._elements, facets[kept], cell, area[kept], offsets, self._generators
        )

    def shapes(self) -> Shapes:
        """Those cones, as tetrahedra."""
        generators, count = self._generators, len(self._generators)
        (part, inner), (wall, outer) = self._parts.triangles(), self._walls.triangles()
        left, right = self._sides
        home = np.r_[left[self._parts.owner], self._wall_cell[self._walls.owner]]
        x = np.r_[self._parts.x, self._walls.x] + (generators - self._mesh.points)[home]
        x, shared = np.unique(x, axis=0, return_inverse=True)
        cell = np.r_[left[part], right[part], self._wall_cell[wall]]
        bases = shared.ravel()[np.r_[inner, inner[:, ::-1], outer + len(self._parts.x)]]
        cones = Elements(TETRAHEDRON, np.r_[generators, x], np.c_[cell, bases + count])
        kept = np.flatnonzero(np.abs(cones.volumes()) > 1e-12 * self.volumes()[cell])
        kept = kept[np.argsort(cell[kept], kind="stable")]
        return element_shapes(replace(cones, corners=cones.corners[kept]), cell[kept])


def _spread_out(elements: Elements) -> Array:
    """The vertices near the origin, with separate pieces so far apart that they share no cell."""
    piece = components(len(elements.points), *elements.edges())
    count = piece.max() + 1
    points = elements.points - elements.points[np.unique(piece, return_index=True)[1]][piece]
    lattice = np.unravel_index(piece, (int(np.ceil(np.cbrt(count))),) * 3)
    return points + 4 * norm(points).max() * np.stack(lattice, axis=1)


def _open_faces(points: Array) -> tuple[Indices, Indices, Polygons]:
    """The Voronoi faces without a boundary: their two vertices, and their polygons."""
    from scipy.spatial import Delaunay

    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    size = norm(np.ptp(points, axis=0))
    # Eight distant points close the outer cells, far outside the domain.
    frame = 1.5 * np.array(list(product((-1, 1), repeat=3)))
    delaunay = Delaunay(np.r_[(points - middle) / size, frame])
    # The lifted planes give the circumcentres also of flat tetrahedra among cospherical points.
    planes = delaunay.equations
    centers = middle - size * planes[:, :3] / (2 * delaunay.paraboloid_scale * planes[:, 3:4])

    ends = np.sort(delaunay.simplices)[:, list(combinations(range(4), 2))].reshape(-1, 2)
    real = np.flatnonzero(ends[:, 1] < len(points))
    keys = ends[real, 0].astype(np.int64) * len(points) + ends[real, 1]
    keys, face = np.unique(keys, return_inverse=True)
    left, right = (side.astype(np.int32) for side in np.divmod(keys, len(points)))
    x = centers[real // 6]

    axis = points[right] - points[left]
    across = np.cross(axis, np.eye(3)[np.abs(axis).argmin(axis=1)])
    upward = np.cross(axis / norm(axis)[:, None], across)
    radial = x - Polygons(len(keys), face, x).means()[face]
    order = np.lexsort((np.arctan2(dot(radial, upward[face]), dot(radial, across[face])), face))
    return left, right, Polygons(len(keys), face[order], x[order])


def _share_boundary(
    mesh: Elements, left: Indices, right: Indices
) -> tuple[Indices, Indices, Polygons, Indices]:
    """Cut the boundary facets along the cells.

    Returns:
        For each part its facet, its cell and its polygon; and the pairs (face, tetrahedron) where
        a face meets the boundary.
    """
    points, vertices = mesh.points, mesh.facet_corners()
    order = np.argsort(np.r_[left, right], kind="stable")
    neighbour, face = np.r_[right, left][order], order % len(left)
    starts = np.searchsorted(np.r_[left, right][order], np.arange(len(points) + 1))
    crossings = []

    def nearer(x: Array, cell: Indices, other: Indices) -> Array:
        axis = points[other] - points[cell]
        return 0.5 - dot(x - points[cell], axis) / dot(axis, axis)

    def cut(facet: Indices, cell: Indices) -> tuple[Polygons, Indices]:
        owner = np.repeat(np.arange(len(cell)), 3)
        parts = Polygons(len(cell), owner, points[vertices[facet].ravel()])
        part, link = ranges(starts[cell], starts[cell + 1])
        while True:
            copies = parts.take(part)
            height = nearer(copies.x, cell[part][copies.owner], neighbour[link][copies.owner])
            near, beyond = copies.any(height < _TOUCHING), copies.any(height < -1e-12)
            if not beyond.any():
                break
            # Each round cuts a part along one face. Faces that miss it now will always miss it.
            knife = np.full(len(cell), -1)
            knife[part[beyond]] = neighbour[link[beyond]]
            part, link, knife = part[near], link[near], knife[parts.owner]
            height, cuts = np.ones(len(knife)), knife >= 0
            height[cuts] = nearer(parts.x[cuts], cell[parts.owner[cuts]], knife[cuts])
            parts = parts.clipped(height)
        part, link = part[near], link[near]
        crossings.append(np.c_[face[link], facet[part] // 4])
        return parts, np.c_[facet[part], neighbour[link]]

    boundary = np.flatnonzero(mesh.twins < 0)
    pairs, parts = _flood(np.c_[np.repeat(boundary, 3), vertices[boundary].ravel()], cut)
    return pairs[:, 0], pairs[:, 1], parts, np.concatenate(crossings)


def _faces_inside(
    mesh: Elements,
    left: Indices,
    right: Indices,
    faces: Polygons,
    wall_cell: Indices,
    crossings: Indices,
) -> tuple[Indices, Polygons]:
    """The parts of the open faces that lie in the tetrahedra: each part's face, and the parts."""
    count = len(mesh.points)
    at_wall, used = (np.bincount(k, minlength=count) > 0 for k in (wall_cell, mesh.corners.ravel()))
    # A face that does not meet the boundary is wholly inside or wholly outside, as is such a cell.
    whole = np.bincount(crossings[:, 0], minlength=len(left)) == 0
    unsure = np.flatnonzero(whole & at_wall[left] & at_wall[right])
    whole &= used[np.where(at_wall[left], right, left)]
    whole[unsure] = covered(mesh, faces.take(unsure).means())
    cut, parts = _parts_inside(mesh, faces, mesh.points[right] - mesh.points[left], crossings)
    kept = np.flatnonzero(whole)
    return np.r_[kept, cut], Polygons.joined([faces.take(kept), parts])


def _parts_inside(
    mesh: Elements, faces: Polygons, axes: Array, crossings: Indices
) -> tuple[Indices, Polygons]:
    """Follow faces from the boundary through the tetrahedra: each part's face, and the parts."""
    vectors = mesh.facet_vectors()
    normals = vectors / norm(vectors)[..., None]
    anchors = mesh.facet_corners()[:, 0].reshape(-1, 4)

    def cut(face: Indices, element: Indices) -> tuple[Polygons, Indices]:
        parts, size = faces.take(face), norm(axes[face])
        # A face in the plane of a facet must count on one side of it only.
        slope = dot(normals[element], axes[face][:, None]) / size[:, None]
        bias = np.where(np.abs(slope) > 1 - 1e-12, np.sign(slope) * _TOUCHING / 2, 0)

        def depth(parts: Polygons, k: int) -> Array:
            own, x = element[parts.owner], parts.x
            below = dot(mesh.points[anchors[own, k]] - x, normals[own, k])
            return below / size[parts.owner] + bias[parts.owner, k]

        # The search goes on from parts that only graze their tetrahedron, too.
        grazing = parts
        for k in range(4):
            parts = parts.clipped(depth(parts, k))
            grazing = grazing.clipped(depth(grazing, k) + _TOUCHING)
        reached = np.stack([grazing.any(depth(grazing, k) < 0) for k in range(4)], axis=1)
        twins = mesh.twins.reshape(-1, 4)[element]
        part, side = np.nonzero(reached & (twins >= 0))
        return parts, np.c_[face[part], twins[part, side] // 4]

    pairs, parts = _flood(crossings, cut)
    return pairs[:, 0], parts


def _flood(
    pairs: Indices, cut: Callable[[Indices, Indices], tuple[Polygons, Indices]]
) -> tuple[Indices, Polygons]:
    """Cut pairs of things against each other, and then the pairs that each cut leads to.

    Returns:
        The pairs whose cut is not empty, and those cuts.
    """
    seen = np.empty(0, dtype=np.int64)
    found = []
    while len(keys := np.setdiff1d(pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1], seen)):
        seen = np.r_[seen, keys]
        parts, pairs = cut(*np.divmod(keys, 1 << 32))
        found.append(parts)
    parts = Polygons.joined(found)
    filled = np.flatnonzero(norm(parts.vectors()) > 0)
    return np.stack(np.divmod(seen[filled], 1 << 32), axis=1), parts.take(filled)


def _check_no_leak(elements: Elements, facet: Indices, cell: Indices) -> None:
    """Refuse cells that reach across a gap in the domain: they would let mass through a wall."""
    from scipy.sparse import csr_array

    points, corners = elements.points, elements.facet_corners()[facet]
    outward = elements.facet_vectors().reshape(-1, 3)[facet]
    offset = points[cell] - points[corners[:, 0]]
    behind = np.flatnonzero(dot(offset, outward) > 1e-6 * norm(offset) * norm(outward))
    # Around a re-entrant edge a vertex is behind the boundary as well, but then it is close by.
    first, second = elements.edges()
    links = np.ones(2 * len(first)), (np.r_[first, second], np.r_[second, first])
    graph = csr_array(links, shape=(len(points),) * 2)
    rings = sum(graph[corners[behind, k]] for k in range(3))
    leaking = behind[graph[cell[behind]].multiply(rings).sum(axis=1) == 0]
    if len(leaking):
        raise InputError(
            f"A gap or wall is so thin that it lies inside "
            f"{counted('Voronoi cell', points[np.unique(cell[leaking])])}. "
            "Refine the mesh there, to a size below the width of the gap."
        )
