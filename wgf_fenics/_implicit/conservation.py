"""What a solve to a tolerance would miss: masses to round-off, and exact zeros."""

import numpy as np

from .._base.arrays import Array, Mask
from .._base.errors import ConvergenceError
from .._base.parallel import largest
from .._model import Model
from .._model.faces import TINY
from .balance import NO_MASS, Balance, Iterate
from .faces import Faces
from .material import REST, Cells


def with_masses(model: Model, cells: Cells, density: Array, masses: Array) -> Array:
    """Collective. Rescale to these masses, (species, pieces), and keep sums, bounds and zeros.

    This is Newton's step within the multiples of each species, which inexact linear solves miss.
    """
    operators = model.operators
    if not model.saturated and model.energy.cap is None and model.law is None:
        return density * operators.spread(masses / (operators.masses(density) + TINY))
    changes = modes(model, cells, density)
    sums = operators.masses(np.concatenate([density[:, None], changes], axis=1))
    growth = _growth(sums[:, 1:], masses - sums[:, 0], masses, 0.5)
    return density + (changes * operators.spread(growth)).sum(axis=1)


def balanced(balance: Balance, solution: Iterate, density: Array) -> tuple[Array, list[Array]]:
    """Collective. As `with_masses`, where the exchanges answer to the rescaling too.

    Returns:
        The densities, and the amounts of each exchange that explain their masses exactly.
    """
    model, operators, tau = balance.model, balance.model.operators, balance.tau
    changes = modes(model, solution.cells, density, balance.base)
    # One more mode shifts the pressure. It is free, as it changes no density.
    pressed = np.ones(density.shape[1]) if model.saturated else 1.0 * (solution.pressure > 0)
    # For each species: its defect, its size, and its answer to each mode.
    table = np.concatenate(
        [np.stack([balance.base - density, balance.base + density, 0 * density], 1), changes], 1
    )
    answers = []
    for exchange, rates in zip(balance.exchanges, solution.rates, strict=True):
        places = exchange.forcing.cells
        answer = tau * np.concatenate(
            [
                np.broadcast_to(rates.by_pressure * pressed[places], rates.inflow.shape)[:, None],
                np.einsum("ijk,jmk->imk", rates.by_density, changes[..., places]),
            ],
            axis=1,
        )
        if rates.remote is not None:
            shifts = np.zeros((len(density) + 1, *answer.shape[1:]))
            shifts[-1, 0], shifts[:-1, 1:] = pressed[places], changes[..., places]
            answer += tau * np.stack(list(map(rates.remote, shifts.swapaxes(0, 1))), axis=1)
        entering = tau * rates.inflow
        columns = np.concatenate([np.stack([entering, np.abs(entering)], 1), -answer], 1)
        table += np.array([exchange.per_cell(row) for row in columns]) / operators.capacity
        answers.append(answer)
    sums = operators.masses(table)
    defects, sizes, matrix = sums[:, 0], sums[:, 1] + NO_MASS, sums[:, 2:]
    response = np.abs(matrix[:, 0]).sum(axis=0)
    unit = sizes.sum(axis=0) / np.where(response > NO_MASS, response, np.inf)
    matrix[:, 0] *= unit
    bounded = model.saturated or model.energy.cap is not None
    growth = _growth(matrix, defects, sizes, 0.5 if bounded else np.inf)
    growth[1:] = np.maximum(growth[1:], -1)
    left = defects - (matrix * growth).sum(axis=1)
    emptied = (growth[1:] == -1) & (left < 0) & (not model.saturated)
    growth[0] *= unit
    growth = np.broadcast_to(operators.spread(growth), (len(growth), density.shape[1]))
    amounts = [
        tau * rates.inflow + (answer * growth[:, exchange.forcing.cells]).sum(axis=1)
        for exchange, rates, answer in zip(balance.exchanges, solution.rates, answers, strict=True)
    ]
    if emptied.any():
        left = _without_overdraft(balance, amounts, left, emptied)
    if (
        np.abs(left).sum(axis=1) > 1e-12 * (sizes.sum() if model.saturated else sizes.sum(1))
    ).any():
        raise ConvergenceError("there is no room for what has entered")
    return density + (changes * growth[1:]).sum(axis=1), amounts


def _without_overdraft(balance: Balance, amounts: list[Array], left: Array, empty: Mask) -> Array:
    """Collective. Cut the outflows to what there was, and return what is `left` of the defects.

    Where a species dies out in a finite time, the tangent of its outflow does not vanish with it.
    """
    operators, pairs = balance.model.operators, list(zip(balance.exchanges, amounts, strict=True))
    taken = sum(exchange.per_cell(np.minimum(amount, 0)) for exchange, amount in pairs)
    taken = operators.masses(taken / operators.capacity)
    share = np.minimum(empty * left / (taken - TINY), 1)
    shares = np.broadcast_to(operators.spread(share), balance.base.shape)
    for exchange, amount in pairs:
        amount -= np.minimum(amount, 0) * shares[:, exchange.forcing.cells]
    return left - share * taken


def modes(model: Model, cells: Cells, density: Array, base: Array | float = np.inf) -> Array:
    """The change of each species i as j grows by a factor, at the others' expense if it is full.

    What cannot flow takes no part, unless it has come in since the `base`.
    """
    free = np.maximum(density - model.floor(base), 0)
    if cells.rest_slopes is not None:
        falling = (np.maximum(-cells.rest_slopes, 0) * density).sum(axis=1)
        rest = cells.shared[REST, :, : density.shape[1]]
        free = free * np.where(falling > rest, rest / falling, 1).min(axis=0)
    cap = 1.0 if model.saturated else model.energy.cap
    space = np.inf if cap is None else np.maximum(cap - density.sum(axis=0), 0) + free.sum(axis=0)
    return free[:, None] * (np.eye(len(free))[..., None] - free / (space + TINY))


def _growth(matrix: Array, defects: Array, sizes: Array, limit: float) -> Array:
    """The least factors, (modes, pieces), that a matrix (species, modes, pieces) needs for it."""
    scales = np.maximum(sizes, np.abs(matrix).max(axis=1)) + TINY
    left, values, right = np.linalg.svd((matrix / scales[:, None]).transpose(2, 0, 1), False)
    # Where nothing is mixed or has room, no mass can be exchanged.
    along = np.einsum("pik,ip->pk", left, defects / scales) / np.where(
        values > 1e-14, values, np.inf
    )
    along = np.where(np.abs(along) < limit, along, 0)
    return np.einsum("pkm,pk->mp", right, along)


def pruned(balance: Balance, solution: Iterate, allowed: Array) -> Array:
    """Collective. Empty the cells that nothing has reached. What they hold is the solver's error.

    More than the `allowed` mass has come in a step so long that its last fluxes are round-off.
    """
    model, faces, density = balance.model, balance.fluxes.faces, solution.density.copy()
    sources = balance.base > 0
    for exchange, rates in zip(balance.exchanges, solution.rates, strict=True):
        sources |= exchange.per_cell(np.maximum(rates.inflow, 0)) > 0
    for species in np.flatnonzero(model.masses(~sources * density)):
        flux = solution.fluxes[species].value * faces.transmissibility
        kept = density[species] * _reached(faces, model, sources[species], flux)
        if model.masses(density[species] - kept) <= allowed[species]:
            density[species] = kept
    return density / density.sum(axis=0) if model.saturated else density


def _reached(faces: Faces, model: Model, sources: Mask, flux: Array) -> Mask:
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
