"""Exact optimal plans between weighted points, by POT's network simplex on a few pairs."""

import warnings
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from ..._base.arrays import Array, Indices
from ..._base.errors import InputError

_ALL_PAIRS = 20_000  # up to this many pairs, the solver is simply given all of them
_COARSENING = 3
_NEW_PAIRS = 4  # for each point and round
_GRAINS = 2.0**48  # weights are whole grains, so that the network's flows balance exactly
_ROUND_OFF = 1e-11


def import_pot() -> ModuleType:
    """The optional package POT, or an error that says how to get it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SyntaxWarning)
            import ot
    except ImportError as error:
        raise InputError(
            "Optimal transport between points or in more than one dimension needs the package "
            "POT. Install it with: pip install 'POT>=0.9.7' (the extra `ot` of wgf_fenics)."
        ) from error
    return ot


@dataclass(frozen=True)
class Plan:
    """Point `source[k]` sends the fraction `share[k]` of the total mass to point `target[k]`.

    Attributes:
        close_pairs: Sources and targets, (2, pairs), that are in the plan or nearly as cheap.
    """

    source: Indices
    target: Indices
    share: Array
    close_pairs: Indices

    def barycentres(self, x: Array, default: Array) -> Array:
        """The mean origin of each target's mass, or its row of `default` if it receives none."""
        count = len(default)
        received = np.bincount(self.target, self.share, count)[:, None]
        moments = [np.bincount(self.target, self.share * row, count) for row in x[self.source].T]
        return np.divide(np.transpose(moments), received, out=default.copy(), where=received > 0)


def optimal_plan(x: Array, a: Array, y: Array, b: Array) -> Plan:
    """An optimal plan for the squared distance, from the rows of `x` to the rows of `y`.

    Only candidate pairs are stored. They come from a coarser problem, and grow until the dual
    potentials prove that no other pair would lower the cost. The weights `a` and `b` are scaled
    to a sum of one, and a point with less than 4e-15 of it may be left out.
    """
    a, b = _in_grains(a), _in_grains(b)
    i, j = np.flatnonzero(a), np.flatnonzero(b)
    plan = _solve(_standardized(x[i], a[i]), a[i], _standardized(y[j], b[j]), b[j])
    close_pairs = np.array([i[plan.close_pairs[0]], j[plan.close_pairs[1]]])
    return Plan(i[plan.source], j[plan.target], plan.share, close_pairs)


def spread(points: Array, weights: Array) -> float:
    """The root mean square distance of the rows of `points` from their mean."""
    centred = points - np.average(points, axis=0, weights=weights)
    return float(np.sqrt(np.average((centred**2).sum(axis=1), weights=weights)))


def _in_grains(weights: Array) -> Array:
    reached = np.cumsum(weights)
    return np.diff(np.round(reached / reached[-1] * _GRAINS), prepend=0) / _GRAINS


def _standardized(points: Array, weights: Array) -> Array:
    """The points centred and of unit size. Neither changes which plans are optimal."""
    return (points - weights @ points) / (spread(points, weights) or 1.0)


def _solve(x: Array, a: Array, y: Array, b: Array) -> Plan:
    # A pair has the number `source * len(y) + target`.
    if a.size * b.size <= _ALL_PAIRS or min(a.size, b.size) <= _NEW_PAIRS:
        pairs: Indices = np.arange(a.size * b.size)
    else:
        pairs = _pairs_from_coarser(x, a, y, b)
    while True:
        source, target = np.divmod(pairs, b.size)
        cost = ((x[source] - y[target]) ** 2).sum(axis=1)
        # The constant keeps pairs of zero cost from being dropped as empty entries.
        matrix = coo_array((cost + 1, (source, target)), shape=(a.size, b.size))
        flow, log = import_pot().emd(a, b, matrix, numItermax=2**62, log=True)
        u, v = log["u"] - 1, log["v"]
        best_targets, cheapest = _cheapest(x, y, v)
        best_sources, _ = _cheapest(y, x, u)
        tight = np.union1d(
            np.arange(a.size)[:, None] * b.size + best_targets,
            best_sources * b.size + np.arange(b.size)[:, None],
        )
        duality_gap = a @ (u - cheapest)
        if duality_gap <= _ROUND_OFF or np.isin(tight, pairs).all():
            source, target = np.array(flow.coords, dtype=np.int64)
            close = np.union1d(tight, source * b.size + target)
            return Plan(source, target, flow.data, np.array(np.divmod(close, b.size)))
        pairs = np.union1d(pairs, tight)


def _cheapest(x: Array, y: Array, potential: Array) -> tuple[Indices, Array]:
    """For each x, the few y with the least `|x - y|² - potential(y)`, and that least value."""
    # With the potential as a height above the points, these are nearest neighbours.
    top = potential.max()
    tree = KDTree(np.column_stack([y, np.sqrt(top - potential)]))
    ranks = np.arange(min(_NEW_PAIRS, len(y))) + 1
    distance, nearest = tree.query(np.column_stack([x, np.zeros(len(x))]), ranks)
    return nearest, distance[:, 0] ** 2 - top


def _pairs_from_coarser(x: Array, a: Array, y: Array, b: Array) -> Indices:
    """All pairs between those clusters of points that an optimal plan of the clusters joins."""
    members, coarse = [], []
    for points, weights in (x, a), (y, b):
        seeds = np.random.default_rng(0).permutation(points)[::_COARSENING]
        _, cluster = np.unique(KDTree(seeds).query(points)[1], return_inverse=True)
        member = coo_array((np.ones(len(points)), (cluster, np.arange(len(points))))).tocsr()
        members.append(member)
        coarse.append((member @ points / member.sum(axis=1)[:, None], member @ weights))
    plan = _solve(*coarse[0], *coarse[1])
    joined = (members[0][plan.source].T @ members[1][plan.target]).tocoo()
    return np.sort(joined.row.astype(np.int64) * b.size + joined.col)
