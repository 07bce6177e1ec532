"""Find what is near, and what contains a point."""

from itertools import chain, product

import numpy as np

from ..._base.arrays import Array, Indices, Mask
from .elements import Elements, dot, norm


def within(points: Array, centers: Array, radii: Array) -> tuple[Indices, Indices]:
    """All pairs of a ball and a point inside it."""
    from scipy.spatial import KDTree

    found = KDTree(points).query_ball_point(centers, radii, return_sorted=False)
    balls = np.repeat(np.arange(len(found)), np.fromiter(map(len, found), dtype=np.intp))
    return balls, np.fromiter(chain.from_iterable(found), dtype=np.intp)


def balls(corners: Array) -> tuple[Array, Array]:
    """The centre and the radius of a ball around each set of corners, (k, corners, dim)."""
    middle = corners.mean(axis=1)
    return middle, norm(corners - middle[:, None]).max(axis=1)


def overlapping(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Indices, Indices]:
    """All pairs of a ball from the first set and one from the second that meet."""
    from scipy.spatial import KDTree

    def by_size(centers: Array, radii: Array) -> list[tuple[Indices, KDTree, float]]:
        # A tree's search has one radius, which must not be far too large for most balls.
        level = np.floor(2 * np.log2(np.maximum(radii / (radii.max(initial=0) or 1), 1e-9)))
        groups = [np.flatnonzero(level == k) for k in np.unique(level)]
        return [(own, KDTree(centers[own]), 1.001 * radii[own].max()) for own in groups]

    found = [np.empty((2, 0), dtype=np.intp)]
    for (a, tree, r), (b, other, s) in product(by_size(*first), by_size(*second)):
        pairs = tree.sparse_distance_matrix(other, r + s, output_type="ndarray")
        i, j = a[pairs["i"]], b[pairs["j"]]
        found.append(np.array([i, j])[:, pairs["v"] <= 1.001 * (first[1][i] + second[1][j])])
    i, j = np.concatenate(found, axis=1)
    return i, j


def covered(elements: Elements, points: Array) -> Mask:
    """Which points lie in one of the elements, which must be convex."""
    corners = elements.points[elements.corners]
    element, point = within(points, *balls(corners))
    vectors, volumes = elements.facet_vectors(), elements.volumes()
    for k, facet in enumerate(elements.type.facets):
        beyond = dot(points[point] - corners[element, facet[0]], vectors[element, k])
        inside = beyond <= 1e-10 * volumes[element]
        element, point = element[inside], point[inside]
    return np.bincount(point, minlength=len(points)) > 0
