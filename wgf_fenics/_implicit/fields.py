"""The potentials, pressures and fluxes of a state, whichever method has led to it."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._base.schedules import Moment
from .._linalg import Work
from .._method import Past
from .._model import Model
from .._model.couplings import FIELDS
from .._model.faces import TINY
from .._model.wells import Wells
from .._system import Linearization, System
from .._tpfa import cell_vectors
from .euler import EulerStep
from .method import PRESSURE, ImplicitMethod
from .updates import PhaseUpdates, Updates

# A pressure that no step has left behind is that of a step that moves this share of the mass.
_NUDGE = 1e-6


class _OnDemand(dict[str, Array]):
    def __init__(self, rest: Callable[[], dict[str, Array]]) -> None:
        self._rest = rest

    def __missing__(self, name: str) -> Array:
        self.update(rest := self._rest())
        return rest[name]


class Fields:
    """Evaluates the states of one model. It builds its solver when it is first asked."""

    def __init__(self, model: Model, system: Callable[[], System], linear_solver: str) -> None:
        self._model, self._system, self._linear_solver = model, system, linear_solver

    def __call__(self, past: Past) -> dict[str, Array]:
        """Collective. The fields of the newest state by name, each with a leading axis."""
        t = Moment(past.t, past.t - past.steps[0] / 2 if past.steps else past.t)
        model = self._model.at(t)
        fields = past.memory[FIELDS] if FIELDS in past.memory else model.fields(past.densities[0])
        solved = fields[len(model.gradients) :]
        levelled = [each.levelled(field) for each, field in zip(model.solved, solved, strict=True)]
        # Every saved state has Poisson's field, and should not pay for the others.
        found = _OnDemand(partial(self._of_species, t, past))
        found["field"] = np.reshape(levelled, solved.shape)
        return found

    @np.errstate(all="ignore")
    def readings(self, past: Past) -> dict[str, float]:
        """Collective. Those of the wells, at a state that no step has led to."""
        if not any(isinstance(term, Wells) for term in self._model.terms):
            return {}
        try:
            state = self._evaluated(Moment(past.t, past.t), past)
        except ConvergenceError:
            return {}  # the history shows NaN, and the run may yet succeed
        finally:
            del self._method  # which is as large as the run's own
        return {name: value for rates in state.rates for name, value in rates.readings.items()}

    @np.errstate(all="ignore")
    def _of_species(self, t: Moment, past: Past) -> dict[str, Array]:
        system, state = self._system(), self._evaluated(t, past)
        model, cells, operators = state.model, state.cells, self._model.operators
        # In a closed piece the level of the pressure is free, and is that of a mean of zero.
        means = operators.masses(cells.pressure) / operators.piece_volumes
        level = operators.spread(means) * system.floating
        potential = cells.potential() - level
        pressure = cells.pressure + np.zeros_like(potential)
        if system.closure.full:
            pressure = potential if cells.convolved is None else potential - cells.convolved
        outflows = np.zeros((len(potential), len(operators.mesh.layout.boundary.cells)))
        for term, rates in zip(model.terms, state.rates, strict=True):
            if term.faces is not None:
                np.subtract.at(outflows.T, term.faces, rates.values.T)
        return {
            "potential": np.where(operators.walls, np.inf, potential + model.energy.potential),
            "pressure": pressure,
            "flux": np.array(list(map(partial(cell_vectors, operators), state.flux, outflows))),
        }

    @cached_property
    def _method(self) -> ImplicitMethod:
        return ImplicitMethod(self._system(), self._linear_solver, Work(), None)

    def _evaluated(self, t: Moment, past: Past) -> Linearization:
        system, method, model = self._system(), self._method, self._model
        density, pressure, fields = known = method.remembered(past, t)
        tau = past.steps[0] if past.steps else 1.0
        if PRESSURE in past.memory or system.closure.limit is None:
            return EulerStep(system, t, density, tau, known).first
        updates = (PhaseUpdates if system.closure.full else Updates)(system, density)
        guess = *updates.guess(density, 0 * density, pressure), fields
        moved = tau * np.abs(
            EulerStep(system, t, density, tau, guess).first.outflow[: len(density)]
        )
        moved /= model.operators.capacity
        # Without the pressure the rate is a poor estimate, so the first solve corrects it.
        for again in (False, True):
            share = model.masses(moved).sum() / (model.masses(density).sum() + TINY)
            tau *= min(_NUDGE / (share + TINY), 1 / _NUDGE)
            state = method.solve(system, t, known, 0 * density, density, tau, again, [])[1]
            moved, known = (
                np.abs(state.cells.density - density),
                (density, state.cells.pressure, fields),
            )
        return state
