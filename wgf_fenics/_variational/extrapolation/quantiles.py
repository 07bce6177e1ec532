"""Optimal transport on a line, where the optimal map matches equal cumulative masses."""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from ..._base.arrays import Array, Indices

_LEVELS_PER_CELL = 4
_SECANT_STEPS = 3


def extrapolate_on_line(edges: Array, mu: Array, nu: Array, alpha: float, *, sticky: bool) -> Array:
    """The cell masses of the law of `alpha Q_nu - beta Q_mu`, with `Q` the quantile functions.

    Args:
        edges: The increasing ends of the cells. What leaves them stays in the outermost cell.
        mu: The earlier mass of each cell.
        nu: The later mass of each cell.
        alpha: The time to extrapolate to.
        sticky: Whether particles that meet stay together, as in the metric extrapolation.
    """
    earlier, later = _Quantiles(edges, mu), _Quantiles(edges, nu)
    levels = np.union1d(earlier.sample_levels(), later.sample_levels())
    # The mass between two levels is spread evenly, which alone would be first order. Secant
    # steps put a level where each edge is crossed, so that the spreading no longer matters.
    for _ in range(_SECANT_STEPS + 1):
        slices = levels
        ends = alpha * later.ends(slices) - (alpha - 1) * earlier.ends(slices)
        index, _, start, _ = _cut_at_edges(edges, ends)
        levels = np.union1d(slices, slices[index] + start * np.diff(slices)[index])
    masses = np.diff(slices)
    if sticky:
        ends = _stuck_together(ends, masses)
    index, cell, _, share = _cut_at_edges(edges, ends)
    return nu.sum() * np.bincount(cell, masses[index] * share, minlength=nu.size)


def squared_distance_on_line(cells: Array, mu: Array, nu: Array) -> float:
    """W2 squared between masses spread evenly over `cells`, (2, n) ends in increasing order."""
    cumulative = _cumulative(mu), _cumulative(nu)
    levels = np.union1d(*cumulative)
    quantiles = []
    for reached in cumulative:
        cell, fraction = _locate(reached, levels)
        quantiles.append(cells[0, cell] + fraction * (cells[1] - cells[0])[cell])
    low, high = quantiles[1] - quantiles[0]
    return float(nu.sum() * np.diff(levels) @ (low**2 + low * high + high**2) / 3)


class _Quantiles:
    """The inverse of a monotone cubic through the cumulative masses, scaled to a total of one."""

    def __init__(self, edges: Array, masses: Array) -> None:
        self._edges, self._widths = edges, np.diff(edges)
        self._reached = _cumulative(masses)
        slopes = PchipInterpolator(edges, self._reached)(edges, nu=1)
        rises = np.diff(self._reached)
        scale = np.divide(self._widths, rises, out=np.zeros_like(rises), where=rises > 0)
        # Each cell's cubic, scaled to rise from 0 to 1 over [0, 1], is set by its two end slopes.
        self._slopes = np.clip(scale * [slopes[:-1], slopes[1:]], 0, 3)

    def sample_levels(self) -> Array:
        """The cumulative mass at every edge and at a few points inside every cell."""
        inside = np.arange(_LEVELS_PER_CELL)[:, None] / _LEVELS_PER_CELL
        levels = self._reached[:-1] + np.diff(self._reached) * _hermite(inside, *self._slopes)
        return np.append(levels, 1.0)

    def ends(self, levels: Array) -> Array:
        """Where each slice of mass between two levels begins and ends, with shape (2, slices)."""
        cell, fraction = _locate(self._reached, levels)
        left, right = self._slopes[:, cell]
        place = np.zeros_like(fraction)
        for bit in 0.5 ** np.arange(1, 50):
            place += bit * (_hermite(place + bit, left, right) <= fraction)
        # Beside a vacuum the cubic is flat, and bisection would find only half of the digits.
        place = np.where((fraction == 0) | (fraction == 1), fraction, place)
        return self._edges[cell] + place * self._widths[cell]


def _hermite(t: Array, left: Array, right: Array) -> Array:
    """The cubic from (0, 0) to (1, 1) with the slopes `left` and `right` there."""
    return t * (left + t * (3 - 2 * left - right + t * (left + right - 2)))


def _cumulative(masses: Array) -> Array:
    reached = np.append(0.0, np.cumsum(masses))
    return reached / reached[-1]


def _locate(reached: Array, levels: Array) -> tuple[Indices, Array]:
    """The cell of each slice between two levels, and the fractions of its mass at both ends."""
    cell = np.searchsorted(reached, levels[:-1], side="right") - 1
    return cell, (np.array([levels[:-1], levels[1:]]) - reached[cell]) / np.diff(reached)[cell]


def _stuck_together(ends: Array, masses: Array) -> Array:
    """The isotonic regression of the slices: those that have crossed meet at their barycentre."""
    fit = isotonic_regression(ends.mean(axis=0), weights=masses)
    sizes = np.diff(fit.blocks)
    alone = np.repeat(sizes == 1, sizes) & (ends[0] <= ends[1])
    # A slice that stays free keeps as much of its width as fits between its neighbours' centres.
    gaps = np.diff(fit.x, prepend=-np.inf, append=np.inf)
    reach = alone * np.minimum((ends[1] - ends[0]) / 2, np.minimum(gaps[:-1], gaps[1:]))
    return fit.x + np.array([-reach, reach])


def _cut_at_edges(edges: Array, ends: Array) -> tuple[Indices, Indices, Array, Array]:
    """Cut segments into parts that each lie in one cell; the outermost cells have no outer end.

    Returns:
        For each part its segment, its cell, and as fractions of the segment its start and length.
    """
    walls = np.concatenate([[-np.inf], edges[1:-1], [np.inf]])
    first, last = np.sort(np.searchsorted(walls, ends, side="right") - 1, axis=0)
    counts = last - first + 1
    segment = np.repeat(np.arange(counts.size), counts)
    cell = np.arange(segment.size) + (last + 1 - np.cumsum(counts))[segment]
    begin, end = ends[:, segment]
    cut = counts[segment] > 1
    passes = (np.array([walls[cell], walls[cell + 1]]) - begin) / np.where(cut, end - begin, 1)
    start, stop = np.where(cut, np.sort(np.clip(passes, 0, 1), axis=0), [[0], [1]])
    return segment, cell, start, stop - start
