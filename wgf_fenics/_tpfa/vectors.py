"""Vectors in the cells, by least squares from their components across the faces."""

import numpy as np

from .._base.arrays import Array, Indices
from .operators import Operators

# A share of a cell's width.
_NEAR = 1e-4


def cell_vectors(operators: Operators, inner: Array, outer: Array) -> Array:
    """The vectors (dim, n) whose fluxes through the inner and the boundary faces these are."""
    layout, count = operators.mesh.layout, len(operators.capacity)
    faces, boundary = layout.faces, layout.boundary

    def sums(inside: Array, outside: Array) -> Array:
        return operators.collect(inside, inside) + np.bincount(boundary.cells, outside, count)

    axes = list(zip(faces.normals, boundary.normals, strict=True))
    moments = [[sums(faces.area * a * c, boundary.area * b * d) for a, b in axes] for c, d in axes]
    right = np.array([sums(inner * a, outer * b) for a, b in axes])
    return np.einsum("nij,jn->in", np.linalg.pinv(np.transpose(moments), hermitian=True), right)


class Extrapolation:
    """How much a field rises from the centres of some cells along given offsets, (dim, k).

    It takes the gradient in each of them from its open faces, and so is exact for linear fields.
    """

    def __init__(self, operators: Operators, cells: Indices, offsets: Array) -> None:
        self._layout = layout = operators.mesh.layout
        faces, self._count = layout.faces, len(cells)
        ends = np.concatenate([faces.left, faces.right])
        entries = np.flatnonzero(np.isin(ends, cells))
        entries = entries[np.argsort(ends[entries], kind="stable")]
        starts, stops = (np.searchsorted(ends[entries], cells, side) for side in ("left", "right"))
        self._rows = rows = np.arange(len(cells)).repeat(stops - starts)
        within = np.arange(len(rows)) - np.searchsorted(rows, rows)
        chosen = entries[starts[rows] + within] % max(len(faces.left), 1)
        self._left, self._right = faces.left[chosen], faces.right[chosen]
        normals = faces.normals[:, chosen]
        weighted = normals * faces.area[chosen] * (operators.conductance[chosen] > 0)
        moments = np.zeros((len(cells), len(normals), len(normals)))
        np.add.at(moments, rows, np.einsum("if,jf->fij", weighted, normals))
        along = np.einsum("kij,jk->ik", np.linalg.pinv(moments, 1e-10, hermitian=True), offsets)
        self._weights = (along[:, rows] * weighted).sum(axis=0) / faces.distance[chosen]

    def __call__(self, values: Array) -> Array:
        """Collective. From (..., n) to (..., k)."""
        around = self._layout.with_ghosts(values)
        parts = self._weights * (around[..., self._right] - around[..., self._left])
        rises = np.zeros((self._count, *values.shape[:-1]))
        np.add.at(rises, self._rows, np.moveaxis(parts, -1, 0))
        return np.moveaxis(rises, 0, -1)

    def transposed(self, weights: Array) -> Array:
        """Collective. From (rows, k) to (rows, n)."""
        size, parts = len(self._layout.numbers), self._weights * weights[:, self._rows]
        ends = np.concatenate([self._right, self._left])
        around = np.array([np.bincount(ends, np.r_[row, -row], size) for row in parts], dtype=float)
        return self._layout.from_ghosts(around)


def wall_distances(operators: Operators) -> tuple[Array, Array]:
    """For each boundary face: the positive distance from its cell's centre, and a tiny length.

    A centre on the wall counts as being that length away. The error is far below second order.
    """
    mesh = operators.mesh
    boundary, area = mesh.layout.boundary, mesh.layout.faces.area
    surface = operators.collect(area, area) + np.bincount(
        boundary.cells, boundary.area, len(mesh.volumes)
    )
    near = _NEAR * 2 * mesh.dim * mesh.volumes[boundary.cells] / surface[boundary.cells]
    return np.maximum(boundary.distance, near), near
