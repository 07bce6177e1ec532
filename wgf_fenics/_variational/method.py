"""The paper's schemes as a method for the step control."""

from functools import cache, partial

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._linalg import Work
from .._method import STRAIN_LIMIT, NotConvex, Past, Trial, bdf2_coefficients
from .._model import Model
from .._model.couplings import FIELDS
from .._model.growth import longest_step
from .ljko import Couplings
from .range import Range
from .schemes import SCHEMES, ljko, memory_after
from .subproblems import Subproblems


class VariationalMethod:
    """One of `SCHEMES`, with one of `EXTRAPOLATIONS` and one of `SOLVERS`.

    With `tol`, a step is solved only as far as that needs. This leaves noise in thin cells, which
    can pass for strain, and matters at a barrier, where they carry the flux. So a step is solved
    again, exactly, if it is halfway to a jump, if its strain would end a `replaceable` method, or
    if it is an LJKO step and raises the energy.
    """

    advice = "Try a smaller dt, or leave dt out to have the steps chosen for you."

    def __init__(
        self,
        model: Model,
        scheme: str,
        extrapolation: str,
        solver: str,
        linear_solver: str,
        work: Work,
        tol: float | None = None,
        replaceable: bool = False,
    ) -> None:
        if scheme == "vim" and (model.saturated or model.energy.cap is not None):
            raise InputError(
                "The vim scheme ends each step with an extrapolation, which keeps neither a cap "
                'nor the sum of the saturations. Use scheme="evbdf2".'
            )
        if model.couplings and (scheme == "bdf2" or solver == "tao"):
            raise InputError(
                "Neither the bdf2 scheme nor TAO takes a SquaredGradient or a Poisson term. Leave "
                'out scheme and solver, or use scheme="evbdf2".'
            )
        if scheme == "bdf2":
            self.advice = 'The bdf2 scheme is not convex. Use scheme="evbdf2", which is.'
        self.name, self._scheme = scheme, SCHEMES[scheme]
        self._model, self._range = model, Range(model)
        self.order = 1 if self._scheme is ljko else 2
        self._subproblems = cache(
            partial(Subproblems, model, extrapolation, solver, linear_solver, work)
        )
        self._subproblems(tol)  # now, as it checks the options
        self._tol, self._replaceable = tol, replaceable

    def step(self, past: Past, dt: float, order: int) -> Trial:
        """Collective. A step of the scheme, or of `ljko` for the first order."""
        trial = self._solved(self._subproblems(self._tol), past, dt, order)
        if self._tol is not None and self._suspect(past, trial, order):
            return self._solved(self._subproblems(None), past, dt, order)
        return trial

    def _suspect(self, past: Past, trial: Trial, order: int) -> bool:
        strain, energy = trial.strain, self._model.total_energy
        if strain.jump > STRAIN_LIMIT / 2 or (self._replaceable and strain.out_of_range):
            return True
        minimises = order == 1 and self._model.dissipates
        return minimises and energy(trial.density) > energy(past.densities[0])

    def _solved(self, subproblems: Subproblems, past: Past, dt: float, order: int) -> Trial:
        model = self._model.after(past.t, dt / 2 if self.name == "vim" else dt)
        if not model.autonomous:
            subproblems.move_to(model)
            self._range = Range(model)
        length = dt / 2 if self.name == "vim" else dt
        if self.name in ("evbdf2", "bdf2") and order > 1 and past.steps:
            length = bdf2_coefficients(dt, past.steps[0])[1]
        _require_convex(model, past.densities[0], length, dt)
        solution = (self._scheme if order > 1 else ljko)(subproblems, past, dt)
        assert solution.potential is not None
        density, memory = solution.density, memory_after(past, solution)
        _require_convex(model, density, length, dt)
        potential, fields = np.split(solution.potential.sum(axis=0), [len(density)])
        if model.solved and self.name != "vim":  # whose fields are those of the half step
            memory[FIELDS] = Couplings(model).all_fields(density, fields)
        strain = self._range.strain(past.densities[0], density, potential, length, fields)
        return Trial(density, memory, strain=strain)


def _require_convex(model: Model, density: Array, length: float, dt: float) -> None:
    if (longest := longest_step(model, density)) < length:
        raise NotConvex(
            f"with this energy it is a convex problem only up to dt = {dt * longest / length:.3g}, "
            'a limit that scheme="implicit" does not have',
            share=longest / length,
        )
