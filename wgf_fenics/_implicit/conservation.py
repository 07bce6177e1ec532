"""What a solve to a tolerance would miss: masses to round-off, and exact zeros.

The equations conserve mass, and so does an exact Newton step. An inexact one leaves a defect, which
one more Newton step removes: that within the multiples of each species.
"""

import numpy as np

from .._base.arrays import Array, Mask
from .._base.parallel import largest
from .._model import Model
from .._model.faces import TINY
from .._system import Linearization, System
from .euler import NO_MASS, EulerStep


def with_masses(system: System, density: Array, masses: Array) -> Array:
    """Collective. Rescale to these masses, (species, pieces), and keep sums, bounds and zeros."""
    operators = system.model.operators
    if system.closure.limit is None and system.model.law is None:
        return density * operators.spread(masses / (operators.masses(density) + TINY))
    changes = modes(system, density)
    sums = operators.masses(np.concatenate([density[:, None], changes], axis=1))
    growth = _growth(sums[:, 1:], masses - sums[:, 0], masses, 0.5)
    return density + (changes * operators.spread(growth)).sum(axis=1)


def balanced(step: EulerStep, solution: Linearization, density: Array) -> tuple[Array, list[Array]]:
    """Collective. As `with_masses`, where the terms answer to the rescaling too.

    Returns:
        The densities, and the amounts of each term that explain their masses exactly.
    """
    system, operators, tau = step.system, step.model.operators, step.tau
    closure, (species, count), cells = system.closure, density.shape, solution.cells
    # Of a species that has died out in the step, the sinks answer to what there was.
    least = np.where((operators.masses(density) > 0) | closure.full, -1, 0)
    gone = operators.spread(least == 0)
    changes = modes(system, np.where(gone, step.base, density), step.base)
    # One more mode shifts the pressure, where there is one. It is free, as it changes no density.
    pressed = np.where(((cells.pressure > 0) | closure.full) & ~system.floating, 1.0, 0.0)
    by_pressure = closure.encode(density, pressed) - closure.encode(density, 0 * pressed)
    by_density = [
        closure.encode(mode, cells.pressure * (not closure.full)) for mode in changes.swapaxes(0, 1)
    ]
    directions = np.stack([by_pressure, *by_density], axis=1)
    # For each species: its defect, its size, and its answer to each mode.
    table = np.concatenate(
        [np.stack([step.base - density, step.base + density, 0 * density], 1), changes], 1
    )
    answers, pairs = [], list(zip(step.model.terms, solution.rates, strict=True))
    for term, rates in pairs:
        there = directions[..., term.cells]
        answer = tau * np.einsum("ijk,jmk->imk", rates.slopes[:, :species], there)
        if rates.pooled is not None:
            pooled = rates.pooled._replace(causes=rates.pooled.causes[:species])
            answer += tau * np.stack([pooled(each) for each in there.swapaxes(0, 1)], axis=1)
        entering = tau * rates.values
        columns = np.concatenate([np.stack([entering, np.abs(entering)], 1), -answer], 1)
        table += np.array([term.per_cell(row, count) for row in columns]) / operators.capacity
        answers.append(answer)
    sums = operators.masses(table)
    defects, sizes, matrix = sums[:, 0], sums[:, 1] + NO_MASS, sums[:, 2:]
    response = np.abs(matrix[:, 0]).sum(axis=0)
    unit = sizes.sum(axis=0) / np.where(response > NO_MASS, response, np.inf)
    matrix[:, 0] *= unit
    growth = _growth(matrix, defects, sizes, np.inf if closure.limit is None else 0.5)
    growth[1:] = np.maximum(growth[1:], least)
    left = defects - (matrix * growth).sum(axis=1)
    emptied = (growth[1:] == least) & (left < 0)
    growth[0] *= unit
    growth = np.broadcast_to(operators.spread(growth), (len(growth), count))
    amounts = [
        tau * rates.values + (answer * growth[:, term.cells]).sum(axis=1)
        for (term, rates), answer in zip(pairs, answers, strict=True)
    ]
    if emptied.any():
        _without_overdraft(step.model, amounts, left, emptied)
    return density + (changes * growth[1:]).sum(axis=1), amounts


def _without_overdraft(model: Model, amounts: list[Array], left: Array, empty: Mask) -> None:
    """Collective. Cut the outflows by what is `left` of the defects of `empty` species.

    Where a species dies out in a finite time, the tangent of its outflow does not vanish with it.
    """
    operators, pairs = model.operators, list(zip(model.terms, amounts, strict=True))
    count = len(operators.capacity)
    taken = sum(term.per_cell(np.minimum(amount, 0), count) for term, amount in pairs)
    taken = operators.masses(taken / operators.capacity)
    share = np.minimum(empty * left / (taken - TINY), 1)
    shares = np.broadcast_to(operators.spread(share), (len(left), count))
    for term, amount in pairs:
        amount -= np.minimum(amount, 0) * shares[:, term.cells]


def modes(system: System, density: Array, base: Array | float = np.inf) -> Array:
    """The change of each species i as j grows by a factor, at the others' expense if it is full.

    What cannot flow takes no part, unless it has come in since the `base`.
    """
    model, limit = system.model, system.closure.limit
    free = np.maximum(density - model.floor(base), 0)
    if (ends := model.material.range(density)) is not None:
        free = free * ends._replace(slopes=np.minimum(ends.slopes, 0)).share(density)
    space = np.inf if limit is None else np.maximum(limit - density.sum(0), 0) + free.sum(axis=0)
    return free[:, None] * (np.eye(len(free))[..., None] - free / (space + TINY))


def _growth(matrix: Array, defects: Array, sizes: Array, limit: float) -> Array:
    """The least factors, (modes, pieces), that a matrix (species, modes, pieces) needs for it."""
    scales = np.maximum(sizes, np.abs(matrix).max(axis=1)) + TINY
    scaled = np.nan_to_num((matrix / scales[:, None]).transpose(2, 0, 1))
    left, values, right = np.linalg.svd(scaled, False)
    # Where nothing is mixed or has room, no mass can be exchanged.
    values = np.where(values > 1e-14, values, np.inf)
    along = np.einsum("pik,ip->pk", left, defects / scales) / values
    return np.einsum("pkm,pk->mp", right, np.where(np.abs(along) < limit, along, 0))


def pruned(step: EulerStep, solution: Linearization, share: float) -> Array:
    """Collective. Empty the cells that nothing has reached. What they hold is the solver's error.

    More than this share of the mass has come in a step so long that its last fluxes are round-off.
    """
    model, density, sources = step.model, solution.cells.density.copy(), step.base > 0
    for term, rates in zip(model.terms, solution.rates, strict=True):
        sources |= term.per_cell(np.maximum(rates.values, 0), density.shape[1]) > 0
    # An infinite potential draws something into any vacuum.
    for species in np.flatnonzero(model.masses(~sources * density) * ~model.material.singular):
        kept = density[species] * _reached(model, sources[species], solution.flux[species])
        lost, whole = model.masses(np.array([density[species] - kept, density[species]]))
        if lost <= share * (whole + 1e-6 / step.weights[species, 0]):
            density[species] = kept
    return step.system.closure.fitted(density)


def _reached(model: Model, sources: Mask, flux: Array) -> Mask:
    """Collective. The cells to which this flux leads from `sources`, and those themselves."""
    comm, layout, count = model.operators.comm, model.operators.mesh.layout, len(sources)
    faces, found = layout.faces, layout.with_ghosts(sources.astype(float)) > 0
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
        found = layout.with_ghosts(found[:count].astype(float)) > 0
