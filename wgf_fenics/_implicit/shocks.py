"""Where a shock crosses more than a cell in a step, the faces take Euler's flux.

BDF2 repeats a part of the last step's fluxes. That overshoots behind such a shock, and where the
flux function has an inflection the overshoot travels on as a false shock, on any mesh.
"""

import numpy as np

from .._base.arrays import Array
from .._base.parallel import largest
from .._method import Past
from .._model import Model
from .._model.faces import TINY

# A change by this share of the densities' range in one step is no smooth one.
_JUMP = 0.05


def euler_shares(model: Model, past: Past, dt: float) -> Array | None:
    """Collective. How much of Euler's flux each inner face takes, or None if none does."""
    if model.law is None and not model.saturated:
        return None
    operators, (last, before, *_) = model.operators, past.densities
    changes, layout = np.abs(past.change(dt, 1)), operators.mesh.layout
    peaks = largest(operators.comm, np.max([changes, last], axis=-1, initial=0))
    ranges = 1 if model.saturated else peaks[1] + TINY
    if (peaks[0] < _JUMP / 2 * ranges).all():
        return None
    # The change in time over that in space is how many cells the shock crosses.
    faces, count, shares = layout.faces, last.shape[1], np.zeros(last.shape[1])
    drops = np.abs(operators.drops(np.array([last, before]))).max(axis=0)
    for change, drop, size in zip(changes, drops, ranges + 0 * peaks[1], strict=True):
        steepest = np.full(len(layout.numbers), TINY)
        np.maximum.at(steepest, np.r_[faces.left, faces.right], np.r_[drop, drop])
        least = np.minimum(change / (_JUMP * size), change / steepest[:count])
        shares = np.maximum(shares, np.clip(2 * least - 1, 0, 1))
    if not largest(operators.comm, shares.any()):
        return None
    around = layout.with_ghosts(shares)
    return np.maximum(around[faces.left], around[faces.right])
