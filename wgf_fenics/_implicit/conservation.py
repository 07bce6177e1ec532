"""What a solve to a tolerance would miss: masses to round-off, and exact zeros."""

import numpy as np

from .._base.arrays import Array, Mask
from .._base.parallel import largest
from .._model import Model
from .faces import Faces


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
