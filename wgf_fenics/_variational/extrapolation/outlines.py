"""What the outlines of plane cells say: how to cut them into triangles, and where the walls are."""

import numpy as np
from scipy.spatial import KDTree

from ..._base.arrays import Array, Indices
from ..._base.errors import InputError
from ..._mesh.geometry.elements import components
from .remap import cross

_SHARP_CORNER = np.cos(np.radians(40))


def merged(points: Array, connectivity: Indices, distance: float) -> Indices:
    """The connectivity with one name for points that coincide, as circumcentres may."""
    pairs = KDTree(points).query_pairs(distance, output_type="ndarray")
    _, first, group = np.unique(
        components(len(points), *pairs.T), return_index=True, return_inverse=True
    )
    return first[group][connectivity]


def sliding_along_walls(points: Array, triangles: Indices) -> Array:
    """For each point a projection, (2, 2): the identity, onto a wall, or in a corner zero."""
    tail, head = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    wall = ~np.isin(tail * len(points) + head, head * len(points) + tail)
    tail, head = tail[wall], head[wall]
    tangents = points[head] - points[tail]
    arriving, leaving = np.zeros((2, *points.shape))
    arriving[head] = leaving[tail] = tangents / np.linalg.norm(tangents, axis=1, keepdims=True)
    arriving, leaving = arriving[tail], leaving[tail]
    # Mass is stuck in a corner that points out of the domain, but flows round one that points in.
    stuck = (cross(arriving, leaving) > 0) & ((arriving * leaving).sum(axis=1) < _SHARP_CORNER)
    along = (arriving + leaving) * ~stuck[:, None]
    along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-3)
    projections = np.tile(np.eye(2), (len(points), 1, 1))
    projections[tail] = along[:, :, None] * along[:, None]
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
