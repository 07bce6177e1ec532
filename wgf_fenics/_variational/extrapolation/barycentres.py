"""The metric extrapolation of weighted points, as a barycentric weak transport problem."""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import SuperLU, splu

from ..._base.arrays import Array, Indices
from ..._base.errors import ConvergenceError
from .plans import optimal_plan, spread

_MAX_ROUNDS = 200
_MAX_NEWTON_STEPS = 80
_SMALLEST_GAP = 1e-10  # relative; the network simplex certifies little more


def metric_origins(x: Array, a: Array, y: Array, b: Array, alpha: float, error: float) -> Array:
    """The barycentres `origin` of the plan that minimises `sum(b |alpha y - beta origin|²)`.

    Each round minimises over the plans that use only a few pairs of points. An optimal plan onto
    the result then bounds its error, and supplies the pairs that were missing.

    Args:
        x: The earlier points, as rows.
        a: Their weights.
        y: The later points, as rows.
        b: Their weights.
        alpha: The time to extrapolate to, above 1.
        error: The root mean square error allowed in the points `alpha y - beta origin`.
    """
    beta, plan = alpha - 1, optimal_plan(x, a, y, b)
    origins = plan.barycentres(x, y)
    a, b = (
        np.bincount(plan.source, plan.share, len(x)),
        np.bincount(plan.target, plan.share, len(y)),
    )
    if x.shape[1] == 1:
        order = np.flatnonzero(b)[np.argsort(y[b > 0, 0], kind="stable")]
        free = (alpha * y - beta * origins)[order, 0]
        origins[order, 0] += (free - isotonic_regression(free, weights=b[order]).x) / beta
        return origins

    # With x centred and of unit size, the origins are the barycentres nearest to `goals`.
    mean, size = a @ x, spread(x, a) or 1.0
    x, origins = (x - mean) / size, (origins - mean) / size
    goals = alpha / beta * (y - b @ y) / size
    scale = max(1.0, spread(goals, b))
    allowed = max((error / beta / size) ** 2, _SMALLEST_GAP * scale)
    pairs, gap = plan.close_pairs, np.inf
    for _ in range(_MAX_ROUNDS):
        misses = goals - origins
        if b @ (misses**2).sum(axis=1) <= allowed:
            return mean + size * goals  # all the points have met in one
        plan = optimal_plan(x, a, misses, b)
        # The duality gap bounds the mean square error.
        gap = float(b @ (misses * (plan.barycentres(x, origins) - origins)).sum(axis=1))
        if gap <= allowed:
            return mean + size * origins
        pairs = np.unique(np.hstack([pairs, plan.close_pairs]), axis=1)
        accuracy = min(gap / 1000, 1e-4) / scale
        origins[b > 0], used = _best_on_pairs(x, a, goals, b, pairs, scale, accuracy)
        pairs = pairs[:, used]
    reached = beta * size * np.sqrt(gap)
    raise ConvergenceError(
        f"After {_MAX_ROUNDS} rounds the metric extrapolation is only known to be within "
        f"{reached:.2g} of the minimiser. Use a smaller alpha, or the free-flow extrapolation.",
        residual=gap / scale,
    )


def factorized(matrix: csr_array) -> SuperLU:
    """The sparse factors of a symmetric positive definite matrix."""
    options = {"SymmetricMode": True}
    # With this ordering, SuperLU's relaxed supernodes can make the factors 17 times as large.
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options=options)


def _best_on_pairs(
    x: Array, a: Array, goals: Array, b: Array, pairs: Indices, scale: float, accuracy: float
) -> tuple[Array, Indices]:
    """Solve the quadratic programme on these pairs, by Mehrotra's interior point method.

    Its multipliers are a potential for each source and each target, and each target's
    `(goal - barycentre) / scale`.

    Returns:
        The barycentres of the targets that have mass, and which pairs carry some.
    """
    sources, i = np.unique(pairs[0], return_inverse=True)
    targets, j = np.unique(pairs[1], return_inverse=True)
    x, a, goals, b = x[sources], a[sources], goals[targets], b[targets]
    potentials, dim = a.size + b.size, x.shape[1]
    # Each pair adds its mass to two marginals, and its moment to its target's.
    columns = np.column_stack([i, a.size + j, potentials + dim * j[:, None] + np.arange(dim)])
    entries = np.column_stack([np.ones((i.size, 2)), -x[i]])
    sums = csr_array((entries.ravel(), columns.ravel(), np.arange(i.size + 1) * (dim + 2)))
    wanted = np.concatenate([a, b, -(b[:, None] * goals).ravel()])
    softness = np.append(np.zeros(potentials), scale * np.repeat(b, dim))
    # The barrier is weighted by each pair's fair share, as the masses may span many decades.
    fair = np.minimum((a / np.bincount(i))[i], (b / np.bincount(j))[j])
    fair /= fair.sum()

    mass, slack, multipliers, infeasible = fair.copy(), np.ones(i.size), np.zeros(wanted.size), 1.0
    for _ in range(_MAX_NEWTON_STEPS):
        gap = mass @ slack
        if max(gap, infeasible) <= accuracy:
            break
        primal, dual = mass @ sums - softness * multipliers - wanted, sums @ multipliers - slack
        normal = sums.T @ diags_array(mass / slack) @ sums
        # The potentials are free to move by a constant, which the small shift settles.
        factors = factorized(normal + diags_array(softness + 1e-14 * normal.diagonal()))
        aim = np.zeros(i.size)
        for _ in "predictor", "corrector":
            change = factors.solve(primal + ((aim - mass * dual) / slack - mass) @ sums)
            slack_change = sums @ change + dual
            mass_change = (aim - mass * slack_change) / slack - mass
            length = 0.99 / max(0.99, np.max(-mass_change / mass), np.max(-slack_change / slack))
            new_mass, new_slack = mass + length * mass_change, slack + length * slack_change
            centring = (new_mass @ new_slack / gap) ** 2
            aim = centring * gap * fair - length * mass_change * slack_change
        mass, slack, infeasible = new_mass, new_slack, infeasible * (1 - length)
        multipliers += length * change
    barycentres = goals - scale * multipliers[potentials:].reshape(-1, dim)
    return barycentres, np.flatnonzero(mass > fair * np.minimum(slack, 0.01))
