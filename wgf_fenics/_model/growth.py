"""How long a step can be and still be a convex problem.

Beside a squared gradient the local energy may be concave, and a field may attract. The distance
outweighs that while the step is shorter than the time in which the fastest wave grows by e.
Waves are judged with the coefficients of each cell frozen, which is exact for a uniform state.
"""

import numpy as np

from .._base.arrays import Array
from .._base.parallel import largest
from .couplings import longest_wave
from .faces import TINY
from .model import Model

# From the longest wave to the shortest. The rate is smooth in the logarithm of their length.
_WAVES = 24
# The uniform densities that stand for those to come: how many, and up to what multiple of the peak.
_LEVELS, _HEADROOM = 24, 4


def longest_step(model: Model, density: Array) -> float:
    """Collective. That from these densities. It is infinite if the energy is convex there."""
    if model.convex:
        return np.inf
    operators = model.operators
    per_pore = operators.permeability * operators.mesh.volumes / operators.capacity
    shortest = largest(operators.comm, 2 * (operators.coupling / per_pore).max(initial=0))
    lifted = density + 1e-12 * model.mean(density)
    own, _, rest, _ = model.law.factors(lifted) if model.law else (lifted, None, None, None)
    roots = np.sqrt(np.abs(own * (1 if rest is None else rest)) / model.viscosities * per_pore)
    moves = np.eye(len(roots))[..., None] * roots[:, None]
    if model.saturated:
        lifted = lifted / lifted.sum(axis=0)
        # Phases can only displace one another.
        moves = moves - (roots**2)[:, None] * roots / ((roots**2).sum(axis=0) + TINY)

    def rates(hessian: Array) -> Array:
        return -np.einsum("ikn,ijn,jln->nkl", moves, hessian, moves, optimize=True)

    with np.errstate(all="ignore"):
        local = rates(np.nan_to_num(model.energy.derivatives(lifted)[1], posinf=0, neginf=0))
    pairs = [
        rates((each.weights * each.charges.T)[..., None] + 0 * roots) for each in model.couplings
    ]
    fastest, longest = 0.0, longest_wave(operators)
    for wave in np.geomspace(longest, max(float(shortest), longest), _WAVES):
        parts = (
            each.symbol(wave)[:, None, None] * pair for each, pair in zip(model.couplings, pairs)
        )
        fastest = max(fastest, wave * _highest(sum(parts, local), model.saturated))
    return 1 / (float(largest(operators.comm, fastest)) + TINY)


def longest_step_ahead(model: Model, initial: Array) -> float:
    """Collective. The same for the whole run, as far as its start can tell."""
    if model.convex:
        return np.inf
    if any(each.factor < 0 for each in model.couplings):
        return 0.0  # attraction can pile the mass up without bound
    mean, shares = model.mean(initial), np.linspace(0, 1, _LEVELS)[1:]
    peaks = largest(model.operators.comm, initial.max(axis=1, initial=0, keepdims=True))
    # Towards each species alone, and towards the vacuum.
    ends = np.eye(len(initial))[..., None] * (1 if model.saturated else _HEADROOM * peaks)
    ends = ends if model.saturated else np.array([*ends, 0 * peaks])
    levels = [mean + share * (end - mean) for end in ends for share in shares]
    return min(longest_step(model, level + 0 * initial) for level in (initial, mean, *levels))


def _highest(matrices: Array, saturated: bool) -> float:
    """The largest eigenvalue of these symmetric matrices, if it is positive beyond round-off."""
    if matrices.shape[1] - saturated == 1:
        return float(np.einsum("nii->n", matrices).max(initial=0))
    values = np.linalg.eigvalsh(matrices)
    return float((values[:, -1] + 1e-12 * values[:, 0]).max(initial=0))
