"""The cells of a plane mesh cut into triangles, which carry the mass when it moves."""

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array

from .._base.arrays import Array, Indices
from .._base.errors import InputError
from .barycentres import factorized
from .remap import Remap, cross

# A vacuum conducts this fraction of the largest density, so that it has a potential at all.
_VACUUM = 1e-10


class PlaneCells:
    """One connected piece of a plane mesh, all on one rank.

    Args:
        points: The corners of the cells, as rows.
        triangles: The three corners of each triangle, counter-clockwise.
        cell: The cell that each triangle is part of.
        centers: The cells' centres, as rows.
        neighbours: The two cells of each inner face, (2, faces).
        face_areas: The length of each face.

    Attributes:
        corners: The corners' places, (triangles, 3, 2).
        shares: Each triangle's fraction of its cell.
        means: The matrix from values on triangles to their means on cells.
        around_point: The matrix with a one for each point and each cell that has it as a corner.
        deposit: From moved triangles and their `loads` to the cells' masses.
        areas: The area of each cell.
        centroids: The centre of mass of each cell.
        diameters: Twice the distance from there to the farthest corner.
    """

    def __init__(
        self,
        points: Array,
        triangles: Indices,
        cell: Indices,
        centers: Array,
        neighbours: Indices,
        face_areas: Array,
    ) -> None:
        self.triangles, self.cell, self.corners = triangles, cell, points[triangles]
        count = len(centers)
        areas = _signed_areas(self.corners)
        self.areas = np.bincount(cell, areas)
        self.shares = areas / self.areas[cell]
        self.means = coo_array((self.shares, (cell, np.arange(cell.size)))).tocsr()
        self.centroids = self.means @ self.corners.mean(axis=1)
        self._arms = self.corners - self.centroids[cell, None]
        self.diameters = _largest(cell, 2 * np.linalg.norm(self._arms, axis=2).max(axis=1))
        self.deposit = Remap(self.corners, cell)

        touches = np.ones(triangles.size, dtype=bool), (triangles.ravel(), np.repeat(cell, 3))
        self.around_point = coo_array(touches).tocsr().astype(float)
        faces = np.arange(face_areas.size)
        ends = np.repeat([-1.0, 1.0], faces.size), (np.tile(faces, 2), neighbours.ravel())
        self._difference = coo_array(ends, shape=(faces.size, count)).tocsr()
        self._face_sum = abs(self._difference).T.tocsr()
        self._links = self._difference @ centers
        self._transmissibility = face_areas / np.linalg.norm(self._links, axis=1)

    def loads(self, masses: Array) -> Array:
        """The cells' masses as `Remap` takes them, from a limited linear density in each cell."""
        density = masses / self.areas
        slopes = self._fitted_gradient(density, self._transmissibility, self._face_sum)
        rise = np.einsum("tcd,td->tc", self._arms, slopes[self.cell])
        # No corner leaves the range of the cells that meet there, so none is negative.
        own = np.repeat(density[self.cell], 3)
        highest, lowest = (
            sign * _largest(self.triangles.ravel(), sign * own)[self.triangles] for sign in (1, -1)
        )
        room = np.where(rise > 0, highest, lowest) - own.reshape(-1, 3)
        allowed = np.divide(room, rise, out=np.ones_like(rise), where=abs(rise) > abs(room))
        limiter = -_largest(self.cell, -allowed.min(axis=1))
        values = np.maximum(density[self.cell, None] + limiter[self.cell, None] * rise, 0)
        return values * (self.shares * self.areas[self.cell])[:, None]

    def linearized_displacement(self, start: Array, end: Array) -> tuple[Array, float]:
        """The transport between two sets of cell masses, from the potential of their H⁻¹ distance.

        Returns:
            The displacement of each triangle's corners, and the squared distance.
        """
        density = (start + end) / (2 * self.areas)
        weights = (
            self._transmissibility * ((density + _VACUUM * density.max()) @ self._face_sum) / 2
        )
        laplacian = self._difference.T @ diags_array(weights) @ self._difference
        # Tying the fullest cell to zero removes the free constant.
        tie = np.where(np.arange(density.size) == density.argmax(), density.max(), 0)
        potential = factorized(laplacian + diags_array(tie)).solve(end - start)
        gradient = self._fitted_gradient(potential, weights, self.around_point @ self._face_sum)
        return gradient[self.triangles], float(potential @ (end - start))

    def _fitted_gradient(self, values: Array, weights: Array, patches: csr_array) -> Array:
        """For each patch of faces, the vector that best fits the differences across them."""
        weighted = weights[:, None] * self._links
        matrix = patches @ (weighted[:, :, None] * self._links[:, None]).reshape(-1, 4)
        moment = patches @ (weighted * (self._difference @ values)[:, None])
        # A direction that no face measures gets no slope.
        shift = 1e-10 * (matrix[:, 0] + matrix[:, 3]) + np.finfo(float).tiny
        matrix = matrix.reshape(-1, 2, 2) + shift[:, None, None] * np.eye(2)
        return np.linalg.solve(matrix, moment[:, :, None])[:, :, 0]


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
        areas = _signed_areas(points[tried])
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


def _signed_areas(corners: Array) -> Array:
    first, second, third = np.moveaxis(corners, -2, 0)
    return cross(second - first, third - first) / 2


def _largest(group: Indices, values: Array) -> Array:
    result = np.full(group.max() + 1, -np.inf)
    np.maximum.at(result, group, values)
    return result
