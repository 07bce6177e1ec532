"""The cells that a line runs through."""

import numpy as np

from ..._base.arrays import Array, Indices, Mask
from .domain import Domain


class Planes:
    """The faces of those own cells that are near some points, (points, dim).

    A cell is taken for what lies behind the planes of all its faces.

    Attributes:
        cells: Those cells.
        rows: For each face, its cell's place among them.
        normals: Its outward normal, (dim, faces).
        offsets: Its distance from the cell's centre.
        conductances: Its area over the distance to the next centre, or 0 on the boundary.
        distances: That distance, or 0.
    """

    def __init__(self, mesh: Domain, points: Array) -> None:
        faces, boundary, reach = mesh.layout.faces, mesh.layout.boundary, 2 * mesh.report().h
        x, low, high = mesh.centers.T, points.min(axis=0) - reach, points.max(axis=0) + reach
        near = np.zeros(faces.cell_centers.shape[1], dtype=bool)
        near[: len(x)] = ((x >= low) & (x <= high)).all(axis=1)
        left, right, outer = (near[cells] for cells in (faces.left, faces.right, boundary.cells))
        owners = np.r_[faces.left[left], faces.right[right], boundary.cells[outer]]
        self.cells, self.rows = np.unique(owners, return_inverse=True)
        self.normals = np.c_[
            faces.normals[:, left], -faces.normals[:, right], boundary.normals[:, outer]
        ]
        inner = np.r_[faces.distance[left], faces.distance[right]]
        shares = np.r_[faces.crossing[left], 1 - faces.crossing[right]]
        self.offsets = np.r_[shares * inner, boundary.distance[outer]]
        none = np.zeros(np.count_nonzero(outer))
        self.distances = np.r_[inner, none]
        self.conductances = np.r_[np.r_[faces.area[left], faces.area[right]] / inner, none]
        self._centers = mesh.centers[:, owners]
        # A point on a face belongs to one side of it, and one on the boundary is inside.
        size = 1e-9 * mesh.volumes[owners] ** (1 / mesh.dim) + 1e-14 * np.abs(points).max()
        bias = np.array([1, 0.37, 0.0019])[: mesh.dim] @ self.normals
        self._slack = size * np.where(self.distances > 0, -np.sign(bias), 2)

    def crossed(self, start: Array, step: Array) -> tuple[Array, Array]:
        """For each cell, from which t to which start + t step is in it. It may be in none."""
        heights = ((start[:, None] - self._centers) * self.normals).sum(axis=0)
        room, speed = self.offsets + self._slack - heights, step @ self.normals
        moving = np.abs(speed) > 1e-12 * np.linalg.norm(step)
        time = room / np.where(moving, speed, 1)
        leaves = np.where(
            moving & (speed > 0), time, np.where(moving | (room >= 0), 1, -1) * np.inf
        )
        return self.most(np.where(moving & (speed < 0), time, -np.inf)), -self.most(-leaves)

    def most(self, values: Array) -> Array:
        """The largest of the faces' values in each cell."""
        result = np.full(len(self.cells), -np.inf)
        np.maximum.at(result, self.rows, values)
        return result

    def sums(self, values: Array) -> Array:
        """Their sums."""
        return np.bincount(self.rows, values, len(self.cells))


def cells_along(planes: Planes, points: Array) -> tuple[Indices, Array, Array, Mask]:
    """The cells of `planes` that a polyline meets. It runs right through its first and its last.

    Returns:
        Their places in `planes`; for each, the length of the line in it along each axis, (dim, k);
        how many segments lie before the middle of that; and whether each point is in any cell.
    """
    lengths, along = np.zeros((points.shape[1], len(planes.cells))), np.zeros(len(planes.cells))
    inside = np.array([np.less(*planes.crossed(x, 0 * x)) for x in points])
    met = inside[0] & (len(points) == 1)
    for number, (start, step) in enumerate(zip(points, np.diff(points, axis=0))):
        enters, leaves = planes.crossed(start, step)
        low, high = np.maximum(enters, 0), np.minimum(leaves, 1)
        cells = np.flatnonzero(high - low > 1e-6 * np.clip(leaves - enters, 1e-2, 1))
        along[cells] = number + (low[cells] + high[cells]) / 2
        low = enters if number == 0 else low
        high = leaves if number == len(points) - 2 else high
        lengths[:, cells] += np.abs(step)[:, None] * (high[cells] - low[cells])
        met[cells] = True
    return np.flatnonzero(met), lengths[:, met], along[met], inside.any(axis=1)
