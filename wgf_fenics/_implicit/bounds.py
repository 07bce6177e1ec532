"""What keeps Newton's iterates where the equation is defined, and its answer exact in mass."""

import numpy as np

from .._base.arrays import Array, Mask
from .._base.parallel import largest
from .._model import Model
from .faces import Faces
from .fluxes import Fluxes

# Fractional flows have inflections, across which Newton's method cycles (Jenny et al. 2009).
_SATURATION_CHOP = 0.2
# Towards a bound at which the potential is infinite, an update keeps this share of the distance.
_KEPT = 0.1
# A cell whose pressure is gone starts this far below the cap, to be told from a jammed one.
_RELEASE = 1e-12


def admissible(
    model: Model, fluxes: Fluxes, old: Array, new: Array, pressure: Array, chop: bool = True
) -> tuple[Array, Array]:
    """The densities and the pressure, on the way from `old` to `new` but within their bounds."""
    if model.saturated and chop:
        change = new - old
        new = old + change * (
            _SATURATION_CHOP / np.abs(change).max(axis=0, initial=_SATURATION_CHOP)
        )
    new = np.maximum(new, _KEPT * old * fluxes.singular[:, None])
    if model.saturated:
        new /= new.sum(axis=0)
    elif (cap := model.energy.cap) is not None:
        filling = new.sum(axis=0) / cap
        aim = np.where(pressure > 0, 1, np.minimum(filling, 1 - _RELEASE * (pressure < 0)))
        new *= aim / np.where(filling > 0, filling, 1)
        pressure = np.maximum(pressure, 0)
    if not model.energy.known_convex:
        new = _defined(fluxes, old, new)
    return new, pressure


def _defined(fluxes: Fluxes, old: Array, new: Array) -> Array:
    """Go back in those cells where a user's formula gives no number, as ln(1 - ρ) beyond 1."""
    outside = ~fluxes.defined(new)
    if not outside.any():
        return new
    inner, outer = np.zeros(len(outside)), np.ones(len(outside))
    for _ in range(50):
        middle = (inner + outer) / 2
        inside = fluxes.defined(old + middle * (new - old))
        inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
        if (outer - inner < _KEPT * inner)[outside].all():
            break
    return np.where(outside, old + (1 - _KEPT) * inner * (new - old), new)


def with_masses(model: Model, density: Array, masses: Array) -> Array:
    """Collective. Rescale to these masses, (species, pieces), and keep sums, caps and zeros.

    This is Newton's step within the multiples of each species, which inexact linear solves miss.
    """
    operators, cap = model.operators, 1.0 if model.saturated else model.energy.cap
    if cap is None:
        present = operators.masses(density)
        return density * operators.spread(masses / np.where(present > 0, present, 1))
    # Species i grows by ρᵢ (εᵢ - Σ εⱼ ρⱼ / cap), which is at the expense of the others if full.
    sums = operators.masses(np.concatenate([density[None], density[:, None] * density / cap]))
    present, overlaps = sums[0].T, sums[1:].T
    root = np.sqrt(np.where(present > 0, present, 1))
    matrix = np.eye(len(density)) - overlaps / (root[:, None] * root[..., None])
    values, vectors = np.linalg.eigh(matrix)
    # Where nothing is mixed or has room, no mass can be exchanged.
    along = np.einsum("pik,pi->pk", vectors, (masses.T - present) / root)
    along /= np.where(values > 1e-12, values, np.inf)
    growth = np.einsum("pik,pk->pi", vectors, along) / root
    growth = operators.spread((growth * (0.5 / np.abs(growth).max(initial=0.5))).T)
    return density * (1 + growth - (growth * density).sum(axis=0) / cap)


def reached(faces: Faces, model: Model, sources: Mask, flux: Array) -> Mask:
    """Collective. The cells to which this flux leads from `sources`, and those themselves."""
    comm, count = model.operators.comm, len(sources)
    found = faces.with_ghosts(sources.astype(float)) > 0
    flowing = np.flatnonzero((flux != 0) & ~(found[faces.left] & found[faces.right]))
    ends = np.array([faces.left[flowing], faces.right[flowing]])
    up, down = np.where(flux[flowing] > 0, ends, ends[::-1])
    while True:
        before = np.count_nonzero(found[:count])
        while (fed := found[up]).any():
            found[down[fed]] = True
            up, down = up[~fed], down[~fed]
        if comm.size == 1 or not largest(comm, np.count_nonzero(found[:count]) > before):
            return found[:count]
        found = faces.with_ghosts(found[:count].astype(float)) > 0
