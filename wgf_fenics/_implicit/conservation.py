"""What a solve to a tolerance would miss: each mass to round-off.

The equations conserve mass, and so does an exact Newton step. An inexact one leaves a defect, which
one more Newton step removes: that within the multiples of each species. It may move only a small
part of what the step has moved. Otherwise it would hide an error, and the step fails.
"""

import numpy as np

from .._base.arrays import Array, Mask
from .._base.errors import ConvergenceError
from .._base.parallel import total
from .._model import Model
from .._model.faces import REST, TINY
from .._system import Linearization, System
from .euler import NO_MASS, EulerStep
from .stopping import GRAIN, UNSEEN

# The share of a step's change that the correction may be.
_CORRECTION = 0.05
# The share of its masses and amounts that an open system may then miss.
_BALANCED = 1e-12


def with_masses(system: System, density: Array, masses: Array) -> Array:
    """Collective. Rescale to these masses, (species, pieces), and keep sums, bounds and zeros."""
    operators = system.model.operators
    if system.closure.limit is None and system.model.law is None:
        return density * operators.spread(masses / (operators.masses(density) + TINY))
    changes = modes(system, density) / 2
    sums = operators.masses(np.concatenate([density[:, None], changes], axis=1))
    growth = _growth(sums[:, 1:], masses - sums[:, 0], masses)
    return density + (changes * operators.spread(growth)).sum(axis=1)


class Correction:
    """Collective. How far that of one solve may go.

    Args:
        step: The equations.
        solution: What Newton's method has found.
        last: The densities before the step.
        grain: The share of a density that is round-off in that solve.
    """

    def __init__(self, step: EulerStep, solution: Linearization, last: Array, grain: float) -> None:
        self._step, self._solution, found = step, solution, solution.cells.density
        self._start = step.base if step.model.terms else last
        sums = np.zeros((4, len(found)))
        sums[:2] = np.array([np.abs(found - last), found + self._start]) @ step.capacity
        for term, rates in zip(step.model.terms, solution.rates, strict=True):
            parts = np.abs(rates.values), REST * solution.noise[:, term.cells]
            sums[2:] += step.tau * np.sum(parts, axis=2)
        change, mass, self._gross, noise = total(step.model.operators.comm, sums)
        self._rebookable = _CORRECTION * self._gross.sum() + noise
        self._trace = GRAIN / 10 * mass.sum() + 10 * NO_MASS  # which bears the round-off of all
        self._allowed = _CORRECTION * change + grain * mass
        if not step.model.terms:
            blur = step.tau * total(step.model.operators.comm, solution.noise.sum(axis=1))
            self._allowed += np.minimum(blur, UNSEEN * mass.sum())
        self._missable = (_BALANCED if step.model.terms else grain) * (mass + self._gross)

    def check(self, density: Array, amounts: list[Array], more: Array | float) -> None:
        """Raise `ConvergenceError` unless these balance, and are within reach or so much `more`."""
        step, found = self._step, self._solution.cells.density
        sums = np.array([np.abs(density - found), self._start - density, 0 * found]) @ step.capacity
        for rates, amount in zip(self._solution.rates, amounts, strict=True):
            sums[1:] += np.sum([amount, np.abs(amount - step.tau * rates.values)], axis=2)
        moved, missing, rebooked = total(step.model.operators.comm, sums)
        allowed = self._allowed + more + self._trace
        if not (np.maximum(moved, rebooked - self._rebookable) <= allowed).all():
            raise ConvergenceError("its mass is off by more than a small part of what it moves")
        if not (np.abs(missing) <= self._missable + self._trace).all():
            raise ConvergenceError("its mass does not balance")

    def balanced(self, density: Array) -> tuple[Array, list[Array]]:
        """As `with_masses`, where the terms answer to the rescaling too.

        Returns:
            The densities, and the amounts of each term that explain their masses.
        """
        step, operators = self._step, self._step.model.operators
        closure, count = step.system.closure, density.shape[1]
        # Of a species that has died out in the step, the sinks answer to what there was.
        least = np.where((operators.masses(density) > 0) | closure.full, -1, 0)
        present = np.where(operators.spread(least == 0), step.base, density)
        changes = modes(step.system, present, step.base)
        answers, pairs = self._answers(changes), zip(step.model.terms, self._solution.rates)
        # For each species: its defect, and its answer to the pressure and to each mode.
        table = np.concatenate([np.stack([step.base - density, 0 * density], axis=1), changes], 1)
        table = np.concatenate([table, np.abs(changes).max(axis=0)[:, None]], axis=1)
        for (term, rates), answer in zip(pairs, answers, strict=True):
            columns = np.concatenate([step.tau * rates.values[:, None], -answer], axis=1)
            sums = term.per_cell(np.concatenate(list(columns)), count)
            table[:, :-1] += sums.reshape(*columns.shape[:2], count) / step.capacity
        sums = operators.masses(table)
        defects, matrix, sizes = sums[:, 0], sums[:, 1:-1], sums[:, -1]
        # Each mode is measured in how far it may go.
        reach = np.append(self._allowed.sum() + self._rebookable.max(), self._allowed)
        sizes = np.vstack([np.abs(matrix[:, 0]).sum(axis=0), sizes])
        units = np.where(sizes > NO_MASS, reach[:, None] / sizes, 0)
        units[1:] = np.minimum(units[1:], 0.5 if closure.full else np.inf)
        matrix = matrix * units
        # What a trace cannot mend itself is no reason to move the others.
        counts = np.abs(defects) > np.where(
            np.abs(defects) > np.abs(np.einsum("iip->ip", matrix[:, 1:])), self._trace, -1
        )
        floors = self._missable[:, None] / 10
        growth = units * _growth(matrix * counts[:, None], defects * counts, floors)
        growth[1:] = np.clip(growth[1:], least, np.inf if closure.limit is None else 1)
        left = defects - (sums[:, 1:-1] * growth).sum(axis=1)
        emptied = (growth[1:] == least) & (left < 0)
        growth = np.broadcast_to(operators.spread(growth), (len(growth), count))
        amounts = [
            step.tau * rates.values + (answer * growth[:, term.cells]).sum(axis=1)
            for term, rates, answer in zip(step.model.terms, self._solution.rates, answers)
        ]
        if emptied.any():
            _without_overdraft(step.model, amounts, left, emptied)
        return density + (changes * growth[1:]).sum(axis=1), amounts

    def _answers(self, changes: Array) -> list[Array]:
        """Those of each term's amounts, (species, modes, k). The first mode shifts the pressure."""
        step, cells = self._step, self._solution.cells
        closure, density, species = step.system.closure, cells.density, len(cells.density)
        pressed = np.where(((cells.pressure > 0) | closure.full) & ~step.system.floating, 1.0, 0.0)
        by_pressure = closure.encode(density, pressed) - closure.encode(density, 0 * pressed)
        kept = cells.pressure * (not closure.full)
        by_density = (closure.encode(mode, kept) for mode in changes.swapaxes(0, 1))
        directions, answers = step.tau * np.stack([by_pressure, *by_density], axis=1), []
        for term, rates in zip(step.model.terms, self._solution.rates, strict=True):
            there = directions[..., term.cells]
            answers.append(np.einsum("ijk,jmk->imk", rates.slopes[:, :species], there))
            if rates.pooled is not None:
                pooled = rates.pooled._replace(causes=rates.pooled.causes[:species])
                answers[-1] += np.stack([pooled(each) for each in there.swapaxes(0, 1)], axis=1)
        return answers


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


def _growth(matrix: Array, defects: Array, sizes: Array) -> Array:
    """The least factors below 1, (modes, pieces), that a matrix (species, modes, pieces) needs."""
    scales = np.maximum(sizes, np.abs(matrix).max(axis=1)) + TINY
    scaled = np.nan_to_num((matrix / scales[:, None]).transpose(2, 0, 1))
    left, values, right = np.linalg.svd(scaled, False)
    # Where nothing is mixed or has room, no mass can be exchanged.
    values = np.where(values > 1e-14, values, np.inf)
    along = np.einsum("pik,ip->pk", left, defects / scales) / values
    return np.einsum("pkm,pk->mp", right, np.where(np.abs(along) < 1, along, 0))
