"""An implicit Euler step of a system, as the rows and the matrix that Newton's method sees."""

from functools import cached_property

import numpy as np

from .._base.arrays import Array, Indices
from .._base.parallel import total
from .._base.schedules import Moment
from .._linalg import StencilMatrix
from .._model.couplings import FieldEquation
from .._system import Cells, Linearization, System
from .safeguards import Safeguard

REGULARISATION = 1e-14
"""The share that is added to the Jacobian's diagonal."""

NO_MASS = 1e-80
"""Less counts as none, long before its square underflows."""


class EulerStep:
    """Collective. storage(u) - V base + τ outflow(u, t) = 0. A step of BDF is one of these.

    Where the cells are full, the last species' row is the sum of all: an equation for the pressure.

    Args:
        system: The equations.
        t: The moment at which the step ends.
        base: The densities that it starts from.
        tau: τ.
        guess: The densities, the pressure and the fields that are expected. They are the lagged
            state.

    Attributes:
        first: The linearisation at that guess, until Newton's method takes it.
        weights: The factor of each row, (block, 1), which makes it a share of the mass.
    """

    def __init__(
        self, system: System, t: Moment, base: Array, tau: float, guess: tuple[Array, Array, Array]
    ) -> None:
        # In this unit, an excess over a cap moves about as much as it would store.
        self.system, self.t, self.base, self.tau = system.in_units(1 / tau), t, base, tau
        self.model, self.capacity = system.at(t), system.model.operators.capacity
        self._lagged = self.system.cells(self.unknowns(*guess))
        self.first = self.system.linearize(self._lagged, t, self._lagged)
        self.weights = self._weights(self.first)

    def unknowns(self, density: Array, pressure: Array, fields: Array) -> Array:
        """Those of a state, with each field exact if that needs no solve."""
        couplings = zip(self.model.couplings, fields, strict=True)
        fields = np.array([each.improved(density, field, self.t) for each, field in couplings])
        return self.system.unknowns(density, pressure, fields)

    def at(self, unknowns: Array, near: list[object] | None) -> Linearization:
        """The system at these unknowns."""
        near = near if Safeguard.VALVES else None
        return self.system.linearize(unknowns, self.t, self._lagged, near)

    def imbalance(self, state: Linearization) -> Array:
        """The mass that each cell has too much of, (species, n)."""
        stored = self.capacity * (state.cells.density - self.base)
        return stored + self.tau * state.outflow[: len(stored)]

    def residual(self, state: Linearization, imbalance: Array) -> Array:
        """The rows, (block, n)."""
        fields = state.outflow[len(imbalance) :]
        return self.rows(np.vstack([imbalance, fields]) if len(fields) else imbalance.copy())

    def rows(self, values: Array) -> Array:
        """Turn the species' balances and the fields' equations into the rows, in place."""
        if self.system.closure.full:
            values[len(self.base) - 1] += values[: len(self.base) - 1].sum(axis=0)
        values *= self.weights.reshape(-1, *(1,) * (values.ndim - 1))
        return values

    def fill(self, state: Linearization, jacobian: StencilMatrix) -> None:
        """Write the rows' derivatives on the stencil, and make them regular."""
        count, closure, own = len(self.base), self.system.closure, jacobian.own
        np.multiply(state.stencil[:count], self.tau, out=jacobian.values[:count])
        jacobian.values[count:] = state.stencil[count:]
        own[:count, :count] += state.storage_blocks
        self.rows(jacobian.values)
        for row, cells, stiffness in self.springs:
            own[row, row, cells] += stiffness
        for row in range(count - closure.full):
            if Safeguard.REGULARISATION:
                own[row, row] *= 1 + REGULARISATION

    @cached_property
    def springs(self) -> list[tuple[int, Indices, Array]]:
        """Where rows sum to zero and a level is free, one cell's unknown is held where it is."""
        system, count, springs = self.system, len(self.base), []
        if system.closure.full:
            pins = system.pins
            springs.append((count - 1, pins, self.tau * system.conductance[pins]))
        for row, each in enumerate(self.model.couplings, count):
            springs.append((row, each.pins, each.diagonal[each.pins]))
        return [(row, cells, self.weights[row] * stiffness) for row, cells, stiffness in springs]

    def _weights(self, guess: Linearization) -> Array:
        operators, cells = self.model.operators, guess.cells
        if self.system.closure.full:
            sizes = np.full(len(self.base), operators.volume)
        elif ((sizes := total(operators.comm, cells.density @ self.capacity)) <= NO_MASS).any():
            entering = total(operators.comm, np.abs(self.imbalance(guess)).sum(axis=1))
            sizes = np.where(sizes > NO_MASS, sizes, entering)
            sizes = np.where(sizes > NO_MASS, sizes, max(sizes.max(), NO_MASS))
        weights = list(1 / sizes)
        # A field's row is to be about the share of the mass that its error displaces.
        for each in self.model.couplings:
            if isinstance(each, FieldEquation):
                weights.append(each.weight(cells.density, self.t, self._energy(cells)))
            else:
                eased = np.abs(each.weights[:, 0]) / sizes @ guess.ties.sum(axis=1)
                weights.append(self.tau * total(operators.comm, eased) / operators.volume + NO_MASS)
        return np.array(weights)[:, None]

    def _energy(self, cells: Cells) -> float:
        """The size of its terms."""
        return float(self.model.masses(cells.quantity("size") * cells.density).sum())
