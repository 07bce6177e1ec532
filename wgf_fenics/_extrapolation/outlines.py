"""What the outlines of plane cells say: how to cut them into triangles, and where the walls are."""

import numpy as np
from scipy.spatial import KDTree

from .._base.arrays import Array, Indices
from .._base.errors import InputError
from .._mesh.elements import components
from .remap import cross

_SHARP_CORNER = np.cos(np.radians(40))


def merged(points: Array, connectivity: Indices, distance: float) -> Indices:
    """The connectivity with one name for points that coincide, as circumcentres may."""
    pairs = KDTree(points).query_pairs(distance, output_type="ndarray")
    _, first, group = np.unique(
        components(len(points), *pairs.T), return_index=True, return_inverse=True
    )
    return first[group][connectivity]


def sliding_along_walls(points: Array, offsets: Indices, connectivity: Indices) -> Array:
    """For each point a projection, (2, 2): the identity, onto a wall, or in a corner zero."""
    following = np.arange(1, connectivity.size + 1)
    following[offsets[1:] - 1] = offsets[:-1]
    sides = np.array([connectivity, connectivity[following]])
    sides, uses = np.unique(
        np.sort(sides[:, sides[0] != sides[1]], axis=0), axis=1, return_counts=True
    )
    walls = sides[:, uses == 1]
    tangents = points[walls[1]] - points[walls[0]]
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    directions = np.zeros((len(points), 2, 2))
    np.add.at(directions, walls, tangents[:, :, None] * tangents[:, None])
    # Two walls that turn by an angle have the eigenvalues 1 - cos(angle) and 1 + cos(angle).
    rim = np.unique(walls)
    values, vectors = np.linalg.eigh(directions[rim])
    along = vectors[:, :, 1] * (values[:, :1] < 1 - _SHARP_CORNER)
    projections = np.tile(np.eye(2), (len(points), 1, 1))
    projections[rim] = along[:, :, None] * along[:, None]
    return projections


def fans(points: Array, offsets: Indices, connectivity: Indices) -> tuple[Indices, Indices]:
    """Cut polygons into counter-clockwise triangles, and say which polygon each came from."""
    sizes = np.diff(offsets)
    triangles, polygons = [], []
    for size in np.unique(sizes):
        polygon = np.flatnonzero(sizes == size)
        outlines = connectivity[offsets[polygon, None] + np.arange(size)]
        blades = np.arange(1, size - 1)[:, None] * [0, 1, 1] + [0, 0, 1]
        # Try the fan from every corner: a polygon at an inward corner of the domain is not convex.
        tried = outlines[:, (np.arange(size)[:, None, None] + blades) % size]
        areas = signed_areas(points[tried])
        whole = areas.sum(axis=2, keepdims=True)
        best = np.arange(polygon.size), np.round((areas / whole).min(axis=2), 9).argmax(axis=1)
        fan, shares = tried[best], (areas / whole)[best]
        if shares.min() < -1e-6:
            raise InputError(
                "A cell cannot be seen whole from any of its corners, which the free-flow and "
                'metric extrapolations need. Use cells="primal" or the viscosity extrapolation.'
            )
        kept = shares > 1e-12
        triangles.append(np.where(whole[:, :1] > 0, fan, fan[..., ::-1])[kept])
        polygons.append(polygon[np.nonzero(kept)[0]])
    return np.concatenate(triangles), np.concatenate(polygons)


def signed_areas(corners: Array) -> Array:
    """The areas of triangles, (..., 3, 2), negative where they turn clockwise."""
    first, second, third = np.moveaxis(corners, -2, 0)
    return cross(second - first, third - first) / 2
