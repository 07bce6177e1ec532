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
from .balance import Iterate
from .fluxes import Fluxes
from .material import MOBILITY

# No law bends within less saturation than this.
_STRAIGHT = 1e-6
# An update that makes the foreseen change to within this share is left as it is.
_CLOSE = 0.05
# Otherwise all these multiples are tried at once, or 1 more than each if it falls short. Towards a
# double root, as that of a quadratic mobility, Newton's method goes half the way.
_LADDER = np.linspace(0, 1, 9)


def stretch(fluxes: Fluxes, old: Iterate, change: Array, ties: Array, drains: Array) -> Array:
    """The multiple of this change of the saturations that each cell should take.

    Args:
        fluxes: Those of the equation.
        old: Where the update starts.
        change: The update, (phases, n).
        ties: The derivative of each phase's outflow by its potential in the cell, likewise.
        drains: That by its mobility.
    """
    factors, state = np.ones(change.shape[1]), old.cells
    cells = np.flatnonzero(np.abs(change).max(axis=0) > _STRAIGHT)
    way, ties, drains = (each.take(cells, axis=1) for each in (change, ties, drains))
    # The sum of the balances with these weights does not depend on the cell's pressure.
    weights = way - (way * ties).sum(axis=0) / ties.sum(axis=0)
    stored = fluxes.model.operators.capacity[cells] * (weights * way).sum(axis=0)
    by_laws = weights * np.array([np.maximum(drains, 0), ties])
    rises = state.slope[:, cells] * way, (state.curvature[..., cells] * way).sum(axis=1)
    foreseen = stored + (by_laws * rises).sum(axis=(0, 1)) + TINY
    start = old.density.take(cells, axis=1)
    laws = np.array(
        [state.shared[MOBILITY].take(cells, axis=1), state.gradient.take(cells, axis=1)]
    )

    def made(some: Indices, lengths: Array) -> Array:
        """The share of the foreseen change that these of the `cells` make at these lengths."""
        density = np.clip(start.take(some, axis=1) + lengths * way.take(some, axis=1), 0, 1)
        risen = fluxes.material.restricted(cells[some]).laws(density) - laws.take(some, axis=2)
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
