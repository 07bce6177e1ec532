"""Join opposite sides of a mesh's bounding box."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ..._base.arrays import Array, Indices, Mask
from ..._base.errors import InputError
from ..geometry.boundary import BoundaryFaces
from ..geometry.elements import Elements, components, near, norm
from ..geometry.polygons import ranges
from ..geometry.search import within
from ..geometry.shapes import Shapes
from .cells import Cells, Seams
from .primal import circumcenters
from .zones import merged_zones

type Periodic = bool | Sequence[bool]
type _Sides = dict[int, tuple[Indices, Indices]]

_SAME = 1e-8
"""Places on opposite sides match if they are this close, relative to the mesh's extent."""


def checked_axes(periodic: object, dim: int) -> Mask:
    """A `periodic=` argument as a flag for each axis."""
    periodic = periodic.tolist() if isinstance(periodic, np.ndarray) else periodic
    flags = periodic if isinstance(periodic, list | tuple) else [periodic] * dim
    if len(flags) != dim or not all(isinstance(flag, bool | np.bool_) for flag in flags):
        raise InputError(
            f"periodic must be True, False, or one of them for each of the {dim} axes, not "
            f"{periodic!r}."
        )
    return np.array(flags)


def with_matching_sides(box: Elements, periodic: Mask) -> Elements:
    """Delaunay simplices whose opposite sides are alike and have no circumcentre beyond them."""
    from scipy.spatial import Delaunay

    used = box.points[np.unique(box.corners)]
    low, extent = used.min(axis=0), np.ptp(used, axis=0)
    x, sides = (used - low) / extent, extent / extent.max()
    x = np.where(np.minimum(x, 1 - x) < 1e-9, x.round(), x)
    while True:
        for axis in np.flatnonzero(periodic).tolist():
            x = _with_copied_side(x, axis)
        unit = Elements(box.type, x * sides, Delaunay(x * sides).simplices)
        crowding = _crowding(unit, x, periodic)
        if not len(crowding):
            return replace(unit, points=low + x * extent)
        # With a vertex go its images, or the next round would copy it back.
        image = _images(x, periodic)
        x = x[~np.isin(image, image[crowding])]


def _with_copied_side(x: Array, axis: int) -> Array:
    """The points of the unit cube, with those of the finer of two opposite sides on both."""
    coarse, fine = sorted((x[:, axis] == 1, x[:, axis] == 0), key=np.count_nonzero)
    copies = x[fine]
    copies[:, axis] = 1 - copies[:, axis]
    return np.r_[x[~coarse], copies]


def _crowding(unit: Elements, x: Array, periodic: Mask) -> Indices:
    """The vertices in the diametral ball of a periodic side's facet, whose cells would reach it."""
    outer = np.flatnonzero(unit.twins < 0)
    element, side = np.divmod(outer, len(unit.type.facets))
    near = replace(unit, corners=unit.corners[element])
    mirrored = near.volumes() < 0
    depth = circumcenters(near)[1][np.arange(len(side)), side] * np.where(mirrored, -1, 1)
    facet = unit.corners_of(outer)
    across = (np.ptp(x[facet], axis=1) == 0) & periodic
    size = norm(unit.points[facet[:, 0]] - unit.points[facet[:, 1]])
    # The margin keeps the two centres at a seam well apart.
    crowded = across.any(axis=1) & (depth < 0.01 * size)
    apex = (near.corners.sum(axis=1) - facet.sum(axis=1))[crowded]
    # Tetrahedra between two sides that are alike have all their corners on one sphere.
    spanning = len(periodic) == 3 and (np.ptp(x[unit.corners], axis=1)[:, periodic] == 1).any()
    if spanning or (x[apex][across[crowded]] % 1 == 0).any():
        raise InputError(
            "The mesh is too coarse to be periodic: an element reaches from one side to the "
            "opposite one. Make h at most a third of the period, or use grid()."
        )
    return apex


def _images(x: Array, periodic: Mask) -> Indices:
    """A label that the points of the unit cube share with their periodic images."""
    return np.unique(np.where(periodic, x % 1, x), axis=0, return_inverse=True)[1].ravel()


def with_level_sides(elements: Elements, periodic: Mask) -> Elements:
    """The nodes of the periodic sides exactly in their planes, which a file's digits may miss."""
    if not periodic.any():
        return elements
    points = elements.points
    for end in (points.min(axis=0), points.max(axis=0)):
        points = np.where(
            periodic & (abs(points - end) <= _SAME * np.ptp(points, axis=0)), end, points
        )
    return replace(elements, points=points)


def joined(cells: Cells, periodic: Mask) -> Cells:
    """The cells as neighbours across the periodic sides, which must match."""
    if not periodic.any():
        return cells
    points, boundary = cells.elements.points, cells.boundary
    seams = Seams(
        np.ptp(points, axis=0) * periodic,
        points.min(axis=0),
        np.zeros((len(cells.left), len(periodic)), dtype=np.int8),
    )
    reach = _SAME * np.ptp(points, axis=0).max() + 1e-14 * np.abs(points).max()
    sides = {axis: _sides(boundary, seams, axis) for axis in np.flatnonzero(periodic).tolist()}
    closed = np.setdiff1d(np.arange(len(boundary.cells)), np.hstack([*chain(*sides.values())]))
    cells = (_facing if cells.kind == "primal" else _merged)(cells, seams, sides, reach)
    # A face from a cell to itself carries nothing.
    cells = cells.with_faces(np.flatnonzero(cells.left != cells.right))
    return replace(cells, boundary=cells.boundary.take(closed).without_empty_names())


def _sides(boundary: BoundaryFaces, seams: Seams, axis: int) -> tuple[Indices, Indices]:
    """The faces on the low side of an axis, and those on the high side."""
    place = (boundary.centers[axis] - seams.origin[axis]) / seams.periods[axis]
    across = np.abs(boundary.normals[axis]) > 1 - 1e-9
    slack = _SAME + 1e-14 * abs(seams.origin[axis]) / seams.periods[axis]
    low, high = (np.flatnonzero(across & (np.abs(place - end) <= slack)) for end in (0, 1))
    if not len(low) or not len(high):
        raise _mismatch(axis)
    return low, high


def _mismatch(axis: int) -> InputError:
    return InputError(
        f"The mesh cannot be periodic in {'xyz'[axis]}: it needs two flat sides across that axis, "
        "with the same nodes and facets on both. In Gmsh, make one a translated copy of the other "
        "with Periodic Curve or Periodic Surface. Or give periodic a flag for each axis."
    )


def _facing(cells: Cells, seams: Seams, sides: _Sides, reach: float) -> Cells:
    """Make an inner face of each two that lie opposite each other."""
    boundary = cells.boundary
    pairs = [_opposite(boundary, axis, *faces, reach) for axis, faces in sides.items()]
    high, low = np.concatenate(pairs, axis=1)
    distance = boundary.distance[high] + boundary.distance[low]
    if (crowded := distance <= 0).any():
        raise InputError(
            "The centres on the two periodic sides meet or pass each other "
            f'{near(boundary.centers.T[high[crowded]])}. Refine there, or pass cells="voronoi".'
        )
    wraps = boundary.normals.T[high].round().astype(np.int8)
    return replace(
        cells,
        left=np.r_[cells.left, boundary.cells[high]].astype(np.int32),
        right=np.r_[cells.right, boundary.cells[low]].astype(np.int32),
        area=np.r_[cells.area, boundary.area[high]],
        distance=np.r_[cells.distance, distance],
        crossing=np.r_[cells.crossing, boundary.distance[high] / distance],
        seams=replace(seams, wraps=np.r_[seams.wraps, wraps]),
    )


def _opposite(
    boundary: BoundaryFaces, axis: int, low: Indices, high: Indices, reach: float
) -> tuple[Indices, Indices]:
    """The faces on the high side of an axis, and those that face them on the low side."""
    from scipy.spatial import KDTree

    places = boundary.centers.T.copy()
    places[:, axis] = 0
    gap, nearest = KDTree(places[low]).query(places[high])
    facing = low[nearest]
    alike = np.allclose(boundary.area[facing], boundary.area[high], rtol=1e-5, atol=0)
    if not (alike and gap.max() <= reach and np.array_equal(np.sort(facing), low)):
        raise _mismatch(axis)
    return high, facing


def _merged(cells: Cells, seams: Seams, sides: _Sides, reach: float) -> Cells:
    """Make one cell of those whose vertices are images of each other, centred on the low side."""
    points, periods, boundary = cells.centers, seams.periods, cells.boundary
    beyond = (periods > 0) & (points == points.max(axis=0))
    copies = np.flatnonzero(beyond.any(axis=1))
    homes = np.where(beyond, seams.origin, points)
    copy, original = within(points, homes[copies], np.full(len(copies), reach))
    cell = components(len(points), copies[copy], original)
    volumes = np.bincount(cell, cells.volumes)
    for axis, faces in sides.items():
        both = np.concatenate(faces)
        if (crowded := boundary.distance[both] * (boundary.area[both] > 0) > reach).any():
            raise InputError(
                "The Voronoi cell of an inner node reaches a periodic side "
                f"{near(boundary.centers.T[both[crowded]])}. Make the elements on those sides "
                "smaller than the ones behind them, or use rectangle(), box() or grid()."
            )
        low, high = (
            np.bincount(cell[boundary.cells[k]], boundary.area[k], len(volumes)) for k in faces
        )
        if not np.allclose(low, high, rtol=1e-5, atol=1e-9 * low.max()):
            raise _mismatch(axis)
    centers = np.empty((len(volumes), len(periods)))
    centers[cell] = homes
    wraps = beyond[cells.right].astype(np.int8) - beyond[cells.left]
    shapes, zones = cells.shapes, cells.zones and merged_zones(cells.zones, cell, cells.volumes)
    regions = {
        name: zones.regions[name][zones.label] if zones else np.bincount(cell, mask) > 0
        for name, mask in cells.regions.items()
    }
    return replace(
        cells,
        centers=centers,
        volumes=volumes,
        regions=regions,
        zones=zones,
        left=cell[cells.left],
        right=cell[cells.right],
        boundary=replace(cells.boundary, cells=cell[cells.boundary.cells]),
        shapes=lambda: _regrouped(shapes(), cell),
        seams=replace(seams, wraps=wraps, cell_of_vertex=cell),
    )


def _regrouped(shapes: Shapes, cell: Indices) -> Shapes:
    order = np.argsort(cell[shapes.cell], kind="stable")
    _, corners = ranges(shapes.offsets[order], shapes.offsets[order + 1])
    return Shapes(
        shapes.points,
        np.r_[0, np.diff(shapes.offsets)[order].cumsum()],
        shapes.connectivity[corners],
        shapes.types[order],
        cell[shapes.cell[order]].astype(np.int64),
    )
