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
_LEVELS = 12


def euler_shares(model: Model, past: Past, dt: float) -> Array | None:
    """Collective. How much of Euler's flux each inner face takes, or None if none does."""
    if model.law is None:
        return None  # nor have linear phases an inflection
    operators, (last, before, *_) = model.operators, past.densities
    changes, layout = np.abs(past.change(dt, 1)), operators.mesh.layout
    peaks = largest(operators.comm, np.max([changes, last], axis=-1, initial=0))
    ranges = 1 if model.saturated else peaks[1] + TINY
    if (peaks[0] < _JUMP / 2 * ranges).all() or not _inflected(model, peaks[1]):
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


def _inflected(model: Model, peaks: Array) -> bool:
    """Collective. Whether the flux may bend both ways, up to these densities."""
    if model.law is None or len(peaks) > 1:
        return True
    uniform = np.ones((1, len(model.operators.capacity)))
    factors = (model.law.factors(level * uniform) for level in np.linspace(0, peaks[0], _LEVELS))
    values = np.array([own * (1 if rest is None else rest) for own, _, rest, _ in factors])
    bends, noise = np.diff(values, 2, axis=0), 1e-9 * np.abs(values).max(axis=0)
    both = (bends > noise).any(axis=0) & (bends < -noise).any(axis=0)
    return bool(largest(model.operators.comm, both.any()))
