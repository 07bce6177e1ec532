"""The cells that a line runs through."""

from itertools import product

import numpy as np

from ..._base.arrays import Array, Indices, Mask
from .domain import Domain


class Planes:
    """The faces of those own cells that are near some points, (points, dim).

    A cell is taken for what lies behind the planes of all its faces. On a periodic mesh it is
    listed once for each of its images that is near.

    Attributes:
        cells: Those cells.
        centers: Their centres, (dim, cells).
        moved: Which of them are images.
        bounds: The mesh's lowest and highest corner.
        rows: For each face, its cell's place among them.
        normals: Its outward normal, (dim, faces).
        offsets: Its distance from the cell's centre.
        conductances: Its area over the distance to the next centre, or 0 on the boundary.
        distances: That distance, or 0.
    """

    def __init__(self, mesh: Domain, points: Array) -> None:
        reach, periods = 2 * mesh.report().h, mesh.layout.periods
        low, high = points.min(axis=0) - reach, points.max(axis=0) + reach
        tables, centers, cells, moved = [], [], list[Indices](), []
        for shift in product(*((0, -period, period) if period else (0,) for period in periods)):
            x = mesh.centers.T + shift
            near = np.flatnonzero(((x >= low) & (x <= high)).all(axis=1))
            tables.append(_faces(mesh, near))
            tables[-1][0] += sum(map(len, cells))
            centers.append(x[near])
            cells.append(near)
            moved.append(np.full(len(near), any(shift)))
        self.cells, self.moved = np.concatenate(cells), np.concatenate(moved)
        self.centers, self.bounds = np.concatenate(centers).T, mesh.layout.bounds
        table = np.hstack(tables)
        self.rows, self.normals = table[0].astype(np.intp), table[4:]
        self.offsets, self.distances, self.conductances = table[1:4]
        self._centers, owners = self.centers[:, self.rows], self.cells[self.rows]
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


def _faces(mesh: Domain, cells: Indices) -> Array:
    """For each face of these cells: its cell's place, offset, distance, conductance and normal."""
    faces, boundary = mesh.layout.faces, mesh.layout.boundary
    place = np.full(faces.cell_centers.shape[1], -1)
    place[cells] = np.arange(len(cells))
    parts = []
    for own, sign in ((faces.left, 1), (faces.right, -1)):
        k = np.flatnonzero(place[own] >= 0)
        share, distance = (
            faces.crossing[k] if sign > 0 else 1 - faces.crossing[k],
            faces.distance[k],
        )
        sizes = share * distance, distance, faces.area[k] / distance
        parts.append(np.vstack([place[own[k]], *sizes, sign * faces.normals[:, k]]))
    k = np.flatnonzero(place[boundary.cells] >= 0)
    sizes = boundary.distance[k], 0 * k, 0 * k
    table = np.hstack(
        [*parts, np.vstack([place[boundary.cells[k]], *sizes, boundary.normals[:, k]])]
    )
    # A cell that spans a whole period meets itself, and the mesh keeps no such face.
    for axis in np.flatnonzero(mesh.layout.periods).tolist():
        rows = np.setdiff1d(place[cells], table[0, table[4 + axis] != 0])
        for sign in (1, -1):
            seam = np.zeros((len(table), len(rows)))
            period = mesh.layout.periods[axis]
            seam[0], seam[1], seam[2], seam[4 + axis] = rows, period / 2, period, sign
            table = np.hstack([table, seam])
    return table


def cells_along(planes: Planes, points: Array) -> tuple[Indices, Array, Array, Mask]:
    """The cells of `planes` that a polyline meets. It runs right through its first and its last.

    Returns:
        Their places in `planes`; for each, the length of the line in it along each axis, (dim, k);
        how many segments lie before the middle of that; and whether each point is in any cell.
    """
    lengths, along = np.zeros((points.shape[1], len(planes.cells))), np.zeros(len(planes.cells))
    beyond = np.zeros_like(lengths)
    inside = np.array([np.less(*planes.crossed(x, 0 * x)) for x in points])
    inside &= in_box(points, *planes.bounds)[:, None] | ~planes.moved
    met = inside[0] & (len(points) == 1)
    for number, (start, step) in enumerate(zip(points, np.diff(points, axis=0))):
        enters, leaves = planes.crossed(start, step)
        low, high = np.maximum(enters, 0), np.minimum(leaves, 1)
        cells = np.flatnonzero(high - low > 1e-6 * np.clip(leaves - enters, 1e-2, 1))
        along[cells] = number + (low[cells] + high[cells]) / 2
        within = high[cells] - low[cells]
        low = enters if number == 0 else low
        high = leaves if number == len(points) - 2 else high
        lengths[:, cells] += np.abs(step)[:, None] * (high[cells] - low[cells])
        beyond[:, cells] += np.abs(step)[:, None] * (high[cells] - low[cells] - within)
        met[cells] = True
    rows = np.flatnonzero(met)
    rows = rows[np.argsort(along[rows], kind="stable")]
    # A cell that is met on both sides of a seam is perforated once, and for no length twice.
    _, first, cell, count = np.unique(
        planes.cells[rows], return_index=True, return_inverse=True, return_counts=True
    )
    sums = np.zeros((len(lengths), len(first)))
    np.add.at(sums.T, cell, (lengths[:, rows] - beyond[:, rows] * (count[cell] > 1)).T)
    return rows[first], sums, along[rows[first]], inside.any(axis=1)


def in_box(points: Array, low: Array, high: Array) -> Mask:
    """Which points, (points, dim), lie between two corners, but for round-off."""
    slack = 1e-9 * (high - low) + 1e-14 * np.maximum(np.abs(low), np.abs(high))
    return ((points >= low - slack) & (points <= high + slack)).all(axis=1)
