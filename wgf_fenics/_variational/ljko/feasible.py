"""Put an iterate on the problem's linear constraints: its masses and each cell's sum.

Only iterates pass through here. The residual is measured afterwards, so nothing can hide in it.
"""

from itertools import combinations

import numpy as np

from ..._base.arrays import Array
from .problem import Problem

# Two opposite shifts of this size still leave every factor positive.
_LARGEST_SHIFT = 0.4
_ROUND_OFF = 8 * np.finfo(float).eps


def feasible(problem: Problem, primal: Array) -> tuple[Array, bool]:
    """Collective. Positive variables near the given ones, and whether they meet the constraints."""
    operators, cell_sum = problem.operators, problem.cell_sum
    if cell_sum is None:
        return primal * operators.spread(problem.masses / operators.masses(primal)), True

    shares = primal / primal.sum(axis=0)
    primal = cell_sum * shares
    # To first order, the factors 1 + c_i - Σ c_j share_j keep each cell's sum and change the
    # masses by a graph Laplacian of c, whose weights are the overlaps of the primal variables.
    count = len(primal)
    first, second = map(list, zip(*combinations(range(count), 2), strict=True))
    sums = operators.masses(np.vstack([primal, primal[first] * shares[second]])).T
    masses, overlaps = sums[:, :count], sums[:, count:]
    laplacian = np.zeros((len(sums), count, count))
    laplacian[:, first, second] = laplacian[:, second, first] = -overlaps
    diagonal = -laplacian.sum(axis=-1)
    defect = np.zeros_like(masses)
    defect[:, : problem.species] = problem.masses.T - masses[:, : problem.species]
    # Where each cell is full or empty, there is no overlap with which to mend mere round-off.
    defect[np.abs(defect) <= _ROUND_OFF * masses] = 0
    # The mass of one variable follows from the others'.
    follower = np.arange(count) == (
        masses.argmax(axis=1)[:, None] if problem.saturated else count - 1
    )
    laplacian += np.eye(count) * diagonal[:, None] * (1 + 1e-14)
    laplacian = np.where(follower[..., None], np.eye(count), laplacian)
    shifts = np.linalg.solve(laplacian, np.where(follower, 0, defect)[..., None])[..., 0].T
    exact = bool(np.abs(shifts).max() <= _LARGEST_SHIFT)
    shifts = operators.spread(np.clip(shifts, -_LARGEST_SHIFT, _LARGEST_SHIFT))
    return primal * (1 + shifts - (shifts * shares).sum(axis=0)), exact
