"""Find what is near, and what contains a point."""

from itertools import chain

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .elements import Elements, dot, norm


def within(points: Array, centers: Array, radii: Array) -> tuple[Indices, Indices]:
    """All pairs of a ball and a point inside it."""
    from scipy.spatial import KDTree

    found = KDTree(points).query_ball_point(centers, radii, return_sorted=False)
    balls = np.repeat(np.arange(len(found)), np.fromiter(map(len, found), dtype=np.intp))
    return balls, np.fromiter(chain.from_iterable(found), dtype=np.intp)


def covered(elements: Elements, points: Array) -> Mask:
    """Which points lie in one of the elements, which must be convex."""
    corners = elements.points[elements.corners]
    middle = corners.mean(axis=1)
    element, point = within(points, middle, norm(corners - middle[:, None]).max(axis=1))
    vectors, volumes = elements.facet_vectors(), elements.volumes()
    for k, facet in enumerate(elements.type.facets):
        beyond = dot(points[point] - corners[element, facet[0]], vectors[element, k])
        inside = beyond <= 1e-10 * volumes[element]
        element, point = element[inside], point[inside]
    return np.bincount(point, minlength=len(points)) > 0
