"""How far to follow Newton's update in each cell, where phases have laws that bend.

At a residual saturation a mobility has no slope, and near another a capillary pressure has almost
a pole. There the update of the saturation is far too long or too short, while the change that it
foresees in the cell's own balance is about right. So each cell goes as far as makes that change.
This amounts to an unknown that is the saturation, the mobility or the capillary pressure, whichever
weighs most in the cell.
"""

import numpy as np

from .._base.arrays import Array, Indices
from .._model.faces import TINY
from .._system import Linearization

# No law bends within less saturation than this.
_STRAIGHT = 1e-6
# An update that makes the foreseen change to within this share is left as it is.
_CLOSE = 0.05
# Otherwise all these multiples are tried at once, or 1 more than each if it falls short. Towards a
# double root, as that of a quadratic mobility, Newton's method goes half the way.
_LADDER = np.linspace(0, 1, 9)


def stretch(old: Linearization, tau: float, change: Array, energy: tuple[Array, Array]) -> Array:
    """The multiple of this change of the saturations that each cell should take.

    Args:
        old: Where the update starts.
        tau: The length of the step.
        change: The update, (phases, n).
        energy: Its gradient and its Hessian there.
    """
    model, factors = old.model, np.ones(change.shape[1])
    law, cells = model.law, np.flatnonzero(np.abs(change).max(axis=0) > _STRAIGHT)
    assert law is not None
    way, start, ties, drains, gradient, hessian = (
        each.take(cells, axis=-1)
        for each in (change, old.cells.density, old.ties, old.drains, *energy)
    )
    ties, drains = tau * ties + TINY, tau * np.maximum(drains, 0) / model.viscosities
    # The sum of the balances with these weights does not depend on the cell's pressure.
    weights = way - (way * ties).sum(axis=0) / ties.sum(axis=0)
    stored = model.operators.capacity[cells] * (weights * way).sum(axis=0)
    by_laws, (own, slope, *_) = weights * np.array([drains, ties]), law.factors(start, cells)
    rises, laws = (slope * way, (hessian * way).sum(axis=1)), np.array([own, gradient])
    foreseen = stored + (by_laws * rises).sum(axis=(0, 1)) + TINY

    def made(some: Indices, lengths: Array) -> Array:
        """The share of the foreseen change that these of the `cells` make at these lengths."""
        density = np.clip(start.take(some, axis=1) + lengths * way.take(some, axis=1), 0, 1)
        there = (
            law.factors(density, cells[some]).own,
            model.material.derivatives(density, cells[some])[0],
        )
        risen = there - laws.take(some, axis=2)
        whole = lengths * stored[some] + (by_laws.take(some, axis=2) * risen).sum(axis=(0, 1))
        return np.where(np.isfinite(whole), whole / foreseen[some], np.inf)

    if not len(cells):
        return factors
    excess = made(np.arange(len(cells)), factors[cells]) - 1
    bent = np.flatnonzero(np.abs(excess) > _CLOSE)
    if not len(bent):
        return factors
    lengths = _LADDER[:, None] + (excess[bent] < 0)
    shares = made(np.tile(bent, len(_LADDER)), lengths.ravel()).reshape(lengths.shape)
    rung = np.logical_and.accumulate(shares[1:-1] < 1).sum(axis=0)
    low, high = np.take_along_axis(shares, np.array([rung, rung + 1]), axis=0)
    between = np.clip((1 - low) / np.maximum(high - low, TINY), 0, 1)
    factors[cells[bent]] = lengths[0] + (rung + between) * _LADDER[1]
    return factors
