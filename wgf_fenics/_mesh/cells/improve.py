"""Change simplices, or their order, without changing the domain that they fill."""

from dataclasses import replace

import numpy as np

from ..._base.arrays import Array
from ..geometry.elements import TRIANGLE, Elements
from .primal import circumcenters


def delaunay(triangles: Elements) -> tuple[Elements, Array, int]:
    """Constrained Delaunay triangles, their circumcentres' depths, and the number of flips."""
    flips = 0
    shuffle = np.random.default_rng(0)
    while True:
        _, depths = circumcenters(triangles)
        here, there = triangles.inner_facets()
        near, far = depths.ravel()[here], depths.ravel()[there]
        scale = np.abs(depths).max(axis=1)
        wrong = near + far < -1e-12 * (scale[here // 3] + scale[there // 3])
        if not wrong.any():
            return triangles, depths, flips
        # A triangle can take part in one flip at a time: the one that draws the highest lot.
        here, there, lot = here[wrong], there[wrong], shuffle.permutation(wrong.sum())
        best = np.full(len(depths), -1)
        np.maximum.at(best, np.r_[here, there] // 3, np.r_[lot, lot])
        won = (best[here // 3] == lot) & (best[there // 3] == lot)
        here, there = here[won], there[won]
        corners = triangles.corners.copy()
        tail, head = corners.flat[here], corners.flat[there]
        apex, other_apex = (corners[edge // 3, (edge + 2) % 3] for edge in (here, there))
        corners[here // 3] = np.c_[tail, other_apex, apex]
        corners[there // 3] = np.c_[head, apex, other_apex]
        triangles = Elements(TRIANGLE, triangles.points, corners)
        flips += len(here)


def quartered(triangles: Elements) -> Elements:
    """Four Delaunay triangles for each, with new vertices in the middle of the edges."""
    twins, (tail, head) = triangles.twins, triangles.facet_corners().T
    own = np.flatnonzero(twins < np.arange(len(twins)))
    middle = np.empty(len(twins), dtype=np.int32)
    middle[own] = len(triangles.points) + np.arange(len(own))
    middle = np.where(twins < np.arange(len(twins)), middle, middle[twins])
    points = np.r_[
        triangles.points, (triangles.points[tail[own]] + triangles.points[head[own]]) / 2
    ]
    six = np.c_[triangles.corners, middle.reshape(-1, 3)]
    corners = six[:, [0, 3, 5, 1, 4, 3, 2, 5, 4, 3, 4, 5]].reshape(-1, 3)
    return delaunay(Elements(TRIANGLE, points, corners))[0]


def shaken(box: Elements) -> Elements:
    """Delaunay tetrahedra with distinct circumcentres, which Gmsh's symmetric surfaces prevent."""
    from scipy.spatial import Delaunay

    low, extent = box.points.min(axis=0), np.ptp(box.points, axis=0)
    x = (box.points - low) / extent
    free = np.minimum(x, 1 - x) > 1e-9
    moves = np.random.default_rng(0).uniform(-0.02, 0.02, x.shape) * box.shortest_edges()[:, None]
    x = extent * np.where(free, x + moves / extent, x.round())
    corners = Delaunay(x / extent.max()).simplices
    return replace(box, points=low + x, corners=corners)


def banded(elements: Elements) -> Elements:
    """Number neighbours closely, by reverse Cuthill-McKee, and drop unused nodes."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    count, (first, second) = len(elements.points), elements.edges()
    graph = csr_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    order = reverse_cuthill_mckee(graph)
    order = order[np.bincount(elements.corners.ravel(), minlength=count)[order] > 0]
    number = np.zeros(count, dtype=np.int32)
    number[order] = np.arange(len(order))
    corners = number[elements.corners]
    corners = corners[np.argsort(corners.min(axis=1), kind="stable")]
    return Elements(elements.type, elements.points[order], corners)
