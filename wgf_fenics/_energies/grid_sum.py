"""Sums of a smooth kernel over scattered points, by FFT on auxiliary grids."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from .._base.arrays import Array, Indices, Mask

_STENCIL = {1: 6, 2: 6, 3: 4}
"""By dimension, the nodes along an axis between which a point is interpolated."""

_RADIUS = {1: 12.0, 2: 6.0, 3: 5.0}
"""By dimension, the distance in grid spacings below which a grid does not resolve the kernel."""

_CROWD = {1: 64, 2: 48, 3: 96}
"""By dimension, the points in a box of that radius that call for a finer grid."""


@dataclass(frozen=True)
class Grid:
    """A uniform grid about some of the points, less its wide empty slabs.

    Attributes:
        members: Which of all points it serves.
        spacing: The distance between nodes.
        radius: The distance from which on it resolves the kernel.
        reach: The distance from which on the coarser grids do.
        positions: Shape (dim, members). The members' places, in steps.
        steps: The spacing along each axis, which on a periodic one divides the period.
        around: The nodes once around each periodic axis, and 0 for the others.
    """

    members: Mask
    spacing: float
    radius: float
    reach: float
    positions: Array
    steps: Array
    around: Indices

    @classmethod
    def about(
        cls, points: Array, members: Mask, spacing: float, reach: float, periods: Array
    ) -> "Grid":
        """The grid of this spacing for a kernel that vanishes beyond `reach`."""
        dim = len(points)
        around = np.ceil(periods / spacing * (1 - 1e-9)).astype(np.int64)
        steps = np.where(periods > 0, periods / np.maximum(around, 1), spacing)
        positions = points[:, members] / steps[:, None]
        for k, axis in enumerate(positions):
            order = np.argsort(axis)
            # Points that are out of each other's reach may move closer by whole steps.
            gaps = np.diff(axis[order], append=axis[order[0]] + around[k])
            slack = np.floor(np.maximum(gaps - reach / steps[k] - 2 * _STENCIL[dim], 0))
            axis[order[1:]] -= np.cumsum(slack[:-1])
            axis -= axis.min()
            around[k] -= slack.sum() if around[k] else 0
        return cls(members, spacing, _RADIUS[dim] * spacing, reach, positions, steps, around)

    @property
    def shape(self) -> tuple[int, ...]:
        """The nodes along each axis."""
        spans = self.positions.max(axis=1).astype(np.int64) + _STENCIL[len(self.positions)]
        return tuple(np.where(self.around > 0, self.around, spans).tolist())


def nested_grids(points: Array, volumes: Array, periods: Array) -> list[Grid]:
    """A grid for all the points, then ever finer ones for those that are still crowded."""
    dim, count = points.shape

    def grid(members: Mask, reach: float) -> Grid:
        spacing = volumes[members].mean() ** (1 / dim) / 2
        while True:
            candidate = Grid.about(points, members, spacing, reach, periods)
            if math.prod(candidate.shape) <= max(16 * count, 2**16):
                return candidate
            spacing *= 1.2

    grids = [grid(np.ones(count, dtype=bool), math.inf)]
    crowd = _CROWD[dim]
    while (crowded := _crowding(points, grids[-1]) > crowd).any():
        finer = grid(crowded, grids[-1].radius)
        if finer.spacing < 0.7 * grids[-1].spacing:
            grids.append(finer)
        else:
            crowd *= 2
    return grids


def _crowding(points: Array, grid: Grid) -> Indices:
    """For each of the grid's members, how many share its box of the grid's radius. Else 0."""
    # The odd offset keeps a regular mesh's points off the walls, where round-off would decide.
    boxes = np.floor(points[:, grid.members] / grid.radius + 1 / math.e).astype(np.int64)
    _, box, counts = np.unique(boxes, axis=1, return_inverse=True, return_counts=True)
    crowding = np.zeros(points.shape[1], dtype=np.int64)
    crowding[grid.members] = counts[box]
    return crowding


class GridSum:
    """Spreads a rank's masses on a grid, convolves there, and interpolates back.

    Spreading and interpolation are each other's transposes, so the whole is symmetric.
    """

    def __init__(
        self, comm: MPI.Comm, grid: Grid, own: Mask, kernel: Callable[[Array], Array]
    ) -> None:
        """Does not communicate. `own` says which of all the points are this rank's."""
        from scipy import fft, sparse

        self._comm, self._shape, self._members = comm, grid.shape, grid.members[own]
        nodes, weights = _interpolation(grid.positions[:, own[grid.members]], self._shape)
        rows = np.arange(len(nodes) + 1, dtype=np.int64) * nodes.shape[1]
        self._interpolate = sparse.csr_array(
            (weights.ravel(), nodes.ravel(), rows), shape=(len(nodes), math.prod(self._shape))
        )
        # Padding keeps the FFT's periodic images out of reach, unless the mesh has them too.
        self._padded = [
            int(around) or fft.next_fast_len(math.ceil(n + min(n, grid.reach / grid.spacing)), True)
            for n, around in zip(self._shape, grid.around, strict=True)
        ]
        counts = np.where(grid.around > 0, grid.around // 2 + 1, self._shape)
        offsets = np.ix_(*(step * np.arange(n) for step, n in zip(grid.steps, counts, strict=True)))
        octant = kernel(np.sqrt(sum(offset**2 for offset in offsets)))
        mirrored = (np.minimum(np.arange(n), n - np.arange(n)) for n in self._padded)
        periodic = np.ix_(
            *(np.minimum(i, n - 1) for i, n in zip(mirrored, self._shape, strict=True))
        )
        self._spectrum = fft.rfftn(octant[periodic]).real.copy()

    def __call__(self, masses: Array) -> Array:
        """Collective. At each own point, the sum of the kernel times the members' masses."""
        from scipy import fft

        spread = self._interpolate.T @ masses[self._members]
        self._comm.Allreduce(MPI.IN_PLACE, spread)
        spectrum = fft.rfftn(spread.reshape(self._shape), self._padded)
        spectrum *= self._spectrum
        field = fft.irfftn(spectrum, self._padded, overwrite_x=True)
        sums = np.zeros_like(masses)
        sums[self._members] = self._interpolate @ field[tuple(map(slice, self._shape))].ravel()
        return sums


def _interpolation(positions: Array, shape: tuple[int, ...]) -> tuple[Indices, Array]:
    """Each point's surrounding nodes, and their weights in Lagrange's interpolation."""
    dim, count = positions.shape
    stencil = np.arange(_STENCIL[dim])
    basis = np.linalg.inv(np.vander(stencil - (len(stencil) // 2 - 1.0)))
    nodes, weights = np.zeros((count, 1), dtype=np.int64), np.ones((count, 1))
    for axis, length in zip(positions, shape, strict=True):
        fraction, first = np.modf(axis)
        along = (first.astype(np.int64)[:, None] + stencil) % length
        size = count, nodes.shape[1] * len(stencil)
        nodes = (length * nodes[:, :, None] + along[:, None, :]).reshape(size)
        shares = np.vander(fraction, len(stencil)) @ basis
        weights = (weights[:, :, None] * shares[:, None, :]).reshape(size)
    return nodes, weights
