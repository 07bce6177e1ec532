"""A conservative deposit of moved triangles on a fixed triangulation, by exact overlaps."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from ..._base.arrays import Array, Indices

_BATCH = 2000  # triangles at a time, which bounds the memory


class Remap:
    """Deposits mass on cells that are made of triangles.

    Args:
        corners: The counter-clockwise triangles, (triangles, 3, 2).
        cell: The cell that each belongs to.
    """

    def __init__(self, corners: Array, cell: Indices) -> None:
        self._corners, self._cell, self._num_cells = corners, cell, int(cell.max()) + 1
        self._sides = np.roll(corners, -1, axis=1) - corners
        self._low, self._high = corners.min(axis=1), corners.max(axis=1)
        centroids = corners.mean(axis=1, keepdims=True)
        # Lines through quantiles make bins that follow the grading of the mesh.
        levels = np.linspace(0, 1, int(np.sqrt(len(cell))) + 2)[1:-1]
        self._lines = np.quantile(centroids[:, 0], levels, axis=0).T
        self._in_bin = self._bins(self._low, self._high).T.tocsr()
        just_inside = 0.99 * (corners + self._sides / 2) + 0.01 * centroids
        self._landings = KDTree(just_inside.reshape(-1, 2))

    def __call__(self, images: Array, loads: Array) -> Array:
        """The mass that each cell receives. What falls outside goes to the nearest cell.

        Args:
            images: Triangles, (m, 3, 2). They may overlap, be flipped or have no area.
            loads: (m, 3) values at their corners, not negative. A triangle's mass is their mean,
                and is spread over it in proportion to their linear interpolant.
        """
        loaded = np.flatnonzero(loads.any(axis=1))
        masses = np.zeros(self._num_cells)
        for batch in np.array_split(loaded, loaded.size // _BATCH + 1):
            masses += self._deposit(images[batch], loads[batch])
        return masses

    def _deposit(self, images: Array, loads: Array) -> Array:
        low, high = images.min(axis=1), images.max(axis=1)
        image, target = (self._bins(low, high) @ self._in_bin).tocoo().coords
        for axis in 0, 1:
            meet = (low[image, axis] < self._high[target, axis]) & (
                high[image, axis] > self._low[target, axis]
            )
            image, target = image[meet], target[meet]
        # How far inside each side of the target each corner of the image is: (pair, corner, side).
        offsets = images[image, :, None] - self._corners[target, None]
        depths = cross(self._sides[target, None], offsets)
        overlaps = _mean_where_positive(loads[image], depths)

        masses, covered = loads.mean(axis=1), np.bincount(image, overlaps, len(images))
        # Round-off can cover a flat image more than once.
        once = np.divide(masses, covered, out=np.ones_like(masses), where=covered > masses)
        nearest = self._landings.query(images.mean(axis=1))[1] // 3
        return np.bincount(
            self._cell[np.append(target, nearest)],
            np.append(overlaps * once[image], np.maximum(masses - covered, 0)),
            self._num_cells,
        )

    def _bins(self, low: Array, high: Array) -> csr_array:
        """A matrix with a row for each box, and an entry for each bin that it touches."""
        first, last = (
            np.array([np.searchsorted(self._lines[axis], ends[:, axis]) for axis in (0, 1)])
            for ends in (low, high)
        )
        spans, bins_a_side = last - first + 1, self._lines.shape[1] + 1
        starts = np.append(0, np.cumsum(spans.prod(axis=0)))
        box = np.repeat(np.arange(len(low)), np.diff(starts))
        i, j = first[:, box] + np.divmod(np.arange(box.size) - starts[box], spans[1, box])
        entries = np.ones(box.size, dtype=bool)
        return csr_array((entries, i * bins_a_side + j, starts), shape=(len(low), bins_a_side**2))


def cross(first: Array, second: Array) -> Array:
    """The cross product of plane vectors along the last axis."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def _mean_where_positive(values: Array, depths: Array) -> Array:
    """The mean over each triangle of a linear function, taken as zero where any depth is negative.

    Both are given at the corners, as (m, 3) and (m, 3, k). Each depth in turn cuts a triangle down
    to none, one or two. Only fractions of area are used, so a flat triangle is no special case.
    """
    owner = np.flatnonzero((depths > 0).any(axis=1).all(axis=1))
    fields = np.concatenate([values[owner, :, None], depths[owner]], axis=2)
    area = np.ones(owner.size)
    while fields.shape[2] > 1:
        inside = fields[:, :, -1] > 0
        count = inside.sum(axis=1)
        whole, cut = np.flatnonzero(count == 3), np.flatnonzero(count % 3)
        keeps_tip = count[cut] == 1
        # The tip is the corner that is alone on its side of the cut.
        alone = (inside[cut] == keeps_tip[:, None]).argmax(axis=1)
        tip, left, right = (fields[cut, (alone + turn) % 3] for turn in range(3))
        s, t = (tip[:, -1:] / (tip[:, -1:] - end[:, -1:]) for end in (left, right))
        on_left, on_right = (1 - s) * tip + s * left, (1 - t) * tip + t * right
        parts = [
            (keeps_tip, (tip, on_left, on_right), s * t),
            (~keeps_tip, (on_left, left, right), 1 - s),
            (~keeps_tip, (on_left, right, on_right), s * (1 - t)),
        ]
        parent = np.concatenate([whole, *(cut[kept] for kept, _, _ in parts)])
        shares = np.concatenate([np.ones(whole.size), *(part[kept, 0] for kept, _, part in parts)])
        pieces = (np.stack(corners, axis=1)[kept] for kept, corners, _ in parts)
        fields = np.concatenate([fields[whole], *pieces])[:, :, :-1]
        owner, area = owner[parent], area[parent] * shares
    return np.bincount(owner, area * fields[:, :, 0].mean(axis=1), len(values)).astype(float)
