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
from .._model.couplings import FIELDS, FieldEquation
from .._model.faces import TINY
from .._model.reservoir import Wells
from .._tpfa import cell_vectors
from .balance import PRESSURE, Balance, Iterate
from .method import ImplicitMethod
from .updates import Updates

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

    def __init__(self, model: Model, linear_solver: str) -> None:
        self._model, self._linear_solver = model, linear_solver

    def __call__(self, past: Past) -> dict[str, Array]:
        """Collective. The fields of the newest state by name, each with a leading axis."""
        within = past.t - past.steps[0] / 2 if past.steps else past.t
        model = self._model.at(Moment(past.t, within))
        fields = past.memory[FIELDS] if FIELDS in past.memory else model.fields(past.densities[0])
        solved = fields[len(model.gradients) :]
        levelled = [each.levelled(field) for each, field in zip(model.solved, solved, strict=True)]
        # Every saved state has Poisson's field, and should not pay for the others.
        found = _OnDemand(partial(self._of_species, model, past))
        found["field"] = np.reshape(levelled, solved.shape)
        return found

    @np.errstate(all="ignore")
    def readings(self, past: Past) -> dict[str, float]:
        """Collective. Those of the wells, at a state that no step has led to."""
        if not any(isinstance(forcing, Wells) for forcing in self._model.forcings):
            return {}
        try:
            balance, _ = self._evaluated(self._model.at(Moment(past.t, past.t)), past)
        except ConvergenceError:
            return {}  # the history shows NaN, and the run may yet succeed
        finally:
            del self._method  # which is as large as the run's own
        return {name: x for each in balance.exchanges for name, x in each.readings().items()}

    @np.errstate(all="ignore")
    def _of_species(self, model: Model, past: Past) -> dict[str, Array]:
        operators, layout = model.operators, model.operators.mesh.layout
        balance, state = self._evaluated(model, past)
        pressure, gradient = state.pressure, state.cells.gradient
        if model.saturated:
            # In a closed piece the level is free, and is that of a mean of zero.
            level = operators.masses(pressure) / operators.piece_volumes
            pressure = pressure - operators.spread(level) * balance.closed
        for each, field in zip(model.couplings, state.fields, strict=True):
            if isinstance(each, FieldEquation):
                field = each.levelled(field)
            gradient = gradient + each.weights * field
        potential = gradient + pressure + model.energy.potential
        if state.cells.field is not None:
            potential += state.cells.field
        outflows = np.zeros((len(gradient), len(layout.boundary.cells)))
        for exchange, rates in zip(balance.exchanges, state.rates, strict=True):
            if (faces := exchange.forcing.faces) is not None:
                np.subtract.at(outflows.T, faces, rates.inflow.T)
        fluxes = [
            cell_vectors(operators, operators.transmissibility * flux.value, outflow)
            for flux, outflow in zip(state.fluxes, outflows, strict=True)
        ]
        return {
            "potential": np.where(operators.walls, np.inf, potential),
            "pressure": pressure + (gradient if model.saturated else np.zeros_like(gradient)),
            "flux": np.array(fluxes),
        }

    @cached_property
    def _method(self) -> ImplicitMethod:
        return ImplicitMethod(self._model, self._linear_solver, Work(), None)

    def _evaluated(self, model: Model, past: Past) -> tuple[Balance, Iterate]:
        method, density = self._method, past.densities[0]
        fluxes, tau = method.fluxes(model), past.steps[0] if past.steps else 1.0
        pressure = method.pressure(model, past)
        if PRESSURE in past.memory or not (model.saturated or model.energy.cap is not None):
            balance = Balance(
                fluxes, method.exchanges, density, tau, density, pressure, past.memory.get(FIELDS)
            )
            return balance, balance.guess
        guess = Updates(fluxes, density).guess(density, 0 * density, pressure)
        state = Balance(
            fluxes, method.exchanges, guess[0], tau, *guess, model.fields(density)
        ).guess
        moved, known = np.abs(state.imbalance) / model.operators.capacity, Past(past.t, (density,))
        # Without the pressure the rate is a poor estimate, so the first solve corrects it.
        for _ in range(2):
            share = model.masses(moved).sum() / (model.masses(density).sum() + TINY)
            tau *= min(_NUDGE / (share + TINY), 1 / _NUDGE)
            balance, state = method.solve(fluxes, known, 0 * density, density, tau, [])
            moved = np.abs(state.density - density)
            known = Past(past.t, (density,), memory={PRESSURE: state.pressure})
        return balance, state
