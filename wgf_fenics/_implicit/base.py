"""The state from which a BDF2 step starts, kept within the range of the densities.

The base ρ₀ + β (ρ₀ - ρ₋₁) repeats the last step's fluxes. A cell that they would overdraw sends
less, so what it lacks is taken from the cells downstream, and so on. Likewise a cell that they
would fill beyond the end of its mobility takes less.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.parallel import total
from .._method import Past
from .._model.couplings import FIELDS
from .._model.faces import TINY
from .balance import Balance
from .exchanges import Exchange
from .fluxes import Fluxes
from .stopping import accuracy

# A lack moves one cell in a sweep. One that must go further belongs to a step that is too long.
_SWEEPS = 100


class Base:
    """Collective. ρ₀ + β (ρ₀ - ρ₋₁), within bounds if `possible`.

    Attributes:
        density: The base.
        withheld: For each exchange, the part of its repeated amounts that was cut, (species, k).
    """

    def __init__(
        self,
        fluxes: Fluxes,
        exchanges: Sequence[Exchange[Any]],
        past: Past,
        pressure: Array,
        beta: float,
        tolerance: float | None,
    ) -> None:
        self._fluxes, self._exchanges, model = fluxes, exchanges, fluxes.model
        self._fields = past.memory.get(FIELDS)
        self._last, before = last, _ = past.densities[:2]
        operators, law, self._repeated = model.operators, model.law, beta * past.steps[0]
        self.density = last + beta * (last - before)
        self.withheld = [np.zeros((len(last), len(each.forcing.cells))) for each in exchanges]
        self._lowest = model.floor(last)
        self._factors = None if law is None else law.factors(last)
        sums = [np.add(*self._violations()), np.abs(last - before), before, self.density, last]
        wrong, changes, earlier, masses, left = model.masses(np.array(sums))
        share = 0.1 * accuracy(tolerance, changes / (earlier + TINY))
        self._negligible = np.maximum(share * masses, np.finfo(float).eps * earlier)
        self.possible = bool((wrong <= self._negligible).all()) or self._mend(before, pressure)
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
        lack, factors = np.maximum(self._lowest - self.density, 0), self._factors
        if factors is None or factors.rest is None or factors.rest_slopes is None:
            return lack, np.zeros_like(lack)
        change = self.density - self._last
        beyond = -np.maximum(factors.rest, 0) - (factors.rest_slopes * change).sum(axis=1)
        blamed = (np.minimum(factors.rest_slopes, 0) < 0) * np.maximum(change, 0)
        share = np.maximum(beyond, 0) / (-(factors.rest_slopes * blamed).sum(axis=1) + TINY)
        return lack, (np.minimum(share, 1)[:, None] * blamed).max(axis=0)

    def _mend(self, before: Array, pressure: Array) -> bool:
        fluxes, last, faces = self._fluxes, self._last, self._fluxes.faces
        operators = fluxes.model.operators
        # A trace of the earlier state lets a cell that has just emptied show its outflows.
        traced = last + 1e-6 * (before - last)
        state = Balance(
            fluxes, self._exchanges, last, self._repeated, traced, pressure, self._fields
        ).guess
        flux = faces.transmissibility * np.array([each.value for each in state.fluxes])
        inflows = [rates.inflow for rates in state.rates]
        forward, back = np.maximum(flux, 0), np.maximum(-flux, 0)
        # What leaves and what enters each cell in unit time.
        ways = np.array(
            [list(map(faces.sums, *pair)) for pair in ((forward, back), (back, forward))]
        )
        for exchange, inflow in zip(self._exchanges, inflows, strict=True):
            ways += [exchange.per_cell(np.maximum(sign * inflow, 0)) for sign in (-1, 1)]
        ways = np.where(ways > 1e-200, ways, np.inf)
        for _ in range(_SWEEPS):
            wrong = np.array(self._violations()) * operators.capacity
            sums = [wrong.sum(axis=(0, 2)), (wrong * np.isinf(ways)).sum(axis=(0, 2))]
            whole, stuck = total(operators.comm, sums)
            if (whole <= self._negligible).all() or (stuck > self._negligible).any():
                return bool((whole <= self._negligible).all())
            # For how long each cell's outflows and inflows are undone.
            times = wrong / ways
            left, right = faces.sides(faces.with_ghosts(times))
            undone = forward * np.maximum(left[0], right[1]) - back * np.maximum(right[0], left[1])
            masses = np.array(list(map(faces.outflow, undone)))
            for exchange, inflow, withheld in zip(
                self._exchanges, inflows, self.withheld, strict=True
            ):
                cut = self._cut(exchange, inflow, times[..., exchange.forcing.cells])
                masses -= exchange.per_cell(cut)
                withheld += cut
            self.density = self.density + masses / operators.capacity
        return False

    def _cut(self, exchange: Exchange[Any], inflow: Array, times: Array) -> Array:
        time = times[0] * (inflow < 0) + times[1] * (inflow > 0)
        if exchange.coupled and len(inflow) > 1:
            time = np.minimum(time.max(axis=0), 2 * self._repeated)
        cut = time * inflow
        if self._fluxes.model.saturated:
            # The other phases take the place, as the pores must stay full.
            others = (self._last[:, exchange.forcing.cells] + TINY) * (cut == 0)
            cut -= cut.sum(axis=0) * others / (others.sum(axis=0) + TINY)
        return cut
