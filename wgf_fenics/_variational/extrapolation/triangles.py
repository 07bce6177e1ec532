"""The cells of a plane mesh cut into triangles, which carry the mass when it moves."""

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array

from ..._base.arrays import Array, Indices
from .barycentres import factorized
from .outlines import signed_areas
from .remap import Remap

# A vacuum conducts this fraction of the largest density, so that it has a potential at all.
_VACUUM = 1e-10


class PlaneCells:
    """One connected piece of a plane mesh, all on one rank.

    Args:
        points: The corners of the cells, as rows.
        sliding: For each point, the matrix that removes from a vector what would cross a wall.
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
        sliding: Array,
        triangles: Indices,
        cell: Indices,
        centers: Array,
        neighbours: Indices,
        face_areas: Array,
    ) -> None:
        self.triangles, self.cell, self.corners = triangles, cell, points[triangles]
        self._sliding, count = sliding[triangles], len(centers)
        areas = signed_areas(self.corners)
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
        # A face that ends at a point has both of its cells there. The other faces of those cells
        # only settle what these leave open, but steady the fit where just three cells meet.
        self._faces_at_point = patches = self.around_point @ self._face_sum
        outer = np.where(self.around_point.sum(axis=1) == 3, 0.5, 1e-3)
        patches.data = np.where(patches.data > 1, 1, np.repeat(outer, np.diff(patches.indptr)))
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
        gradient = self._fitted_gradient(potential, weights, self._faces_at_point)
        moves = np.einsum("tcde,tce->tcd", self._sliding, gradient[self.triangles])
        return moves, float(potential @ (end - start))

    def _fitted_gradient(self, values: Array, weights: Array, patches: csr_array) -> Array:
        """For each patch of faces, the vector that best fits the differences across them."""
        weighted = weights[:, None] * self._links
        matrix = patches @ (weighted[:, :, None] * self._links[:, None]).reshape(-1, 4)
        moment = patches @ (weighted * (self._difference @ values)[:, None])
        # A direction that no face measures gets no slope.
        shift = 1e-10 * (matrix[:, 0] + matrix[:, 3]) + np.finfo(float).tiny
        matrix = matrix.reshape(-1, 2, 2) + shift[:, None, None] * np.eye(2)
        return np.linalg.solve(matrix, moment[:, :, None])[:, :, 0]


def _largest(group: Indices, values: Array) -> Array:
    result = np.full(group.max() + 1, -np.inf)
    np.maximum.at(result, group, values)
    return result
