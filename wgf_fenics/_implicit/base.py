"""The state from which a BDF2 step starts, kept within the range of the densities.

The base ρ₀ + β (ρ₀ - ρ₋₁) repeats the last step's fluxes. A cell that they would overdraw sends
less, so what it lacks is taken from the cells downstream, and so on. Likewise a cell that they
would fill beyond the end of its mobility takes less.
"""

from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.parallel import total
from .._base.schedules import Moment
from .._method import Past
from .._model.faces import TINY
from .._model.term import Term
from .._system import Linearization, System
from .euler import EulerStep
from .stopping import GRAIN

# A lack moves one cell in a sweep. One that must go further belongs to a step that is too long.
_SWEEPS = 100


class Base:
    """Collective. ρ₀ + β (ρ₀ - ρ₋₁), within bounds if `possible`.

    Attributes:
        density: The base.
        withheld: For each term, the part of its repeated amounts that was cut, (species, k).
    """

    def __init__(
        self,
        system: System,
        t: Moment,
        past: Past,
        state: tuple[Array, Array, Array],
        beta: float,
        accuracy: float,
        euler: Array | None,
    ) -> None:
        """`state` is the newest, and `accuracy` the share of the mass that its solve may miss.

        Each face leaves out its share `euler` of what it would repeat.
        """
        self._system, self._t, model = system, t, system.model
        self._last, before = last, _ = past.densities[:2]
        operators, self._repeated = model.operators, beta * past.steps[0]
        self.density = last + beta * (last - before)
        # A trace of the earlier state lets a cell that has just emptied show its outflows.
        self._traced = last + 1e-6 * (before - last), *state[1:]
        if euler is not None:
            undone = self._repeated * euler * self._state.flux
            self.density += np.array(list(map(operators.outflow, undone))) / operators.capacity
        self.withheld = [np.zeros((len(last), len(term.cells))) for term in model.terms]
        self._lowest, self._ends = model.floor(last), model.material.range(last)
        sums = [np.add(*self._violations()), np.abs(last - before), before, self.density, last]
        wrong, changes, earlier, masses, left = model.masses(np.array(sums))
        share = 0.1 * np.maximum(accuracy * np.minimum(changes / (earlier + TINY), 1), GRAIN)
        self._negligible = np.maximum(share * masses, np.finfo(float).eps * earlier)
        self.possible = bool((wrong <= self._negligible).all()) or self._mend()
        # Of a species that has just died out, the base would be round-off.
        self.possible &= not ((left == 0) & (earlier > 0)).any()
        if self.possible and wrong.any():
            # What is left is within the error of the last solve, and all cells share it.
            lack, excess = self._violations()
            free = self.density - self._lowest
            within = np.maximum(free + lack - excess, 0)
            wanted, present = operators.masses(np.array([free, within]))
            growth = operators.spread(np.maximum(wanted, 0) / (present + TINY))
            self.density = self._lowest + within * growth

    def _violations(self) -> tuple[Array, Array]:
        """The density that each cell lacks, and that which it has too much."""
        lack, ends = np.maximum(self._lowest - self.density, 0), self._ends
        if ends is None:
            return lack, np.zeros_like(lack)
        change = self.density - self._last
        beyond = -np.maximum(ends.rest, 0) - (ends.slopes * change).sum(axis=1)
        blamed = (np.minimum(ends.slopes, 0) < 0) * np.maximum(change, 0)
        share = np.maximum(beyond, 0) / (-(ends.slopes * blamed).sum(axis=1) + TINY)
        return lack, (np.minimum(share, 1)[:, None] * blamed).max(axis=0)

    @cached_property
    def _state(self) -> Linearization:
        """Collective. It has about the fluxes of the last step."""
        return EulerStep(self._system, self._t, self._last, self._repeated, self._traced).first

    def _mend(self) -> bool:
        state, terms, operators = (
            self._state,
            self._system.model.terms,
            self._system.model.operators,
        )
        layout, count = operators.mesh.layout, len(operators.capacity)
        inflows = [rates.values for rates in state.rates]
        forward, back = np.maximum(state.flux, 0), np.maximum(-state.flux, 0)
        # What leaves and what enters each cell in unit time.
        pairs = (forward, back), (back, forward)
        ways = np.array([list(map(operators.collect, *pair)) for pair in pairs])
        for term, inflow in zip(terms, inflows, strict=True):
            ways += [term.per_cell(np.maximum(sign * inflow, 0), count) for sign in (-1, 1)]
        ways = np.where(ways > 1e-200, ways, np.inf)
        for _ in range(_SWEEPS):
            wrong = np.array(self._violations()) * operators.capacity
            sums = [wrong.sum(axis=(0, 2)), (wrong * np.isinf(ways)).sum(axis=(0, 2))]
            whole, stuck = total(operators.comm, sums)
            if (whole <= self._negligible).all() or (stuck > self._negligible).any():
                return bool((whole <= self._negligible).all())
            # For how long each cell's outflows and inflows are undone.
            around = layout.with_ghosts(times := wrong / ways)
            left, right = around.take(layout.faces.left, -1), around.take(layout.faces.right, -1)
            undone = forward * np.maximum(left[0], right[1]) - back * np.maximum(right[0], left[1])
            masses = np.array(list(map(operators.outflow, undone)))
            for term, inflow, withheld in zip(terms, inflows, self.withheld, strict=True):
                cut = self._cut(term, inflow, times[..., term.cells])
                masses -= term.per_cell(cut, count)
                withheld += cut
            self.density = self.density + masses / operators.capacity
        return False

    def _cut(self, term: Term, inflow: Array, times: Array) -> Array:
        time = times[0] * (inflow < 0) + times[1] * (inflow > 0)
        if term.joint and len(inflow) > 1:
            time = np.minimum(time.max(axis=0), 2 * self._repeated)
        cut = time * inflow
        if self._system.closure.full:
            # The other phases take the place, as the pores must stay full.
            others = (self._last[:, term.cells] + TINY) * (cut == 0)
            cut -= cut.sum(axis=0) * others / (others.sum(axis=0) + TINY)
        return cut
