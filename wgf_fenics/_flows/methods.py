"""Which method steps a model, and what chooses its steps."""

import math
from bisect import insort
from collections.abc import Callable

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._implicit import ImplicitMethod
from .._linalg import Work
from .._method import Method
from .._model import Model
from .._model.growth import longest_step_ahead
from .._stepping import (
    AdaptiveSteps,
    Control,
    Foresight,
    GivenSteps,
    Handover,
    Sampling,
    Watched,
    coincide,
)
from .._system import System
from .._variational import VariationalMethod
from .condensed import condensed
from .options import Settings

# A run with functions of time takes at least so many steps, unless it has a `max_dt`.
_STEPS = 100
_ROUGH = 1e-3


def foresight(
    model: Model, system: Callable[[], System], initial: Array, settings: Settings
) -> Foresight:
    """Its steps are rough, and their work is not the run's."""

    def steps(end: float) -> AdaptiveSteps:
        method = ImplicitMethod(system(), settings.linear_solver, Work(), _ROUGH)
        sampling = Sampling(model, initial, settings.t_start, end)
        return AdaptiveSteps(
            model, method, _ROUGH, [end], initial, sampling, _longest(model, settings)
        )

    return Foresight(model, steps)


def _longest(model: Model, settings: Settings) -> float:
    span = settings.t_end - settings.t_start
    return span / _STEPS if model.continuous else math.inf


def control(
    model: Model, system: Callable[[], System], initial: Array, settings: Settings, work: Work
) -> Control:
    """Collective. The control, with its methods, that these settings ask for."""
    stops, sampling = settings.stops, Sampling(model, initial, settings.t_start, settings.t_end)
    for t in model.jumps:
        near = any(coincide(t, other) for other in (settings.t_start, *stops))
        if settings.t_start < t < settings.t_end and not near:
            insort(stops, t)

    def implicit() -> Method:
        return ImplicitMethod(system(), settings.linear_solver, work, settings.tol)

    def steps_of(method: Method) -> AdaptiveSteps | GivenSteps:
        if settings.dt is not None:
            ahead = foresight(model, system, initial, settings)
            return GivenSteps(model, method, settings.dt, settings.t_start, stops, ahead, sampling)
        assert settings.tol is not None
        max_dt = settings.max_dt or _longest(model, settings)
        return AdaptiveSteps(model, method, settings.tol, stops, initial, sampling, max_dt)

    auto = settings.scheme == "auto"
    if settings.scheme == "implicit" or (auto and not model.variational):
        return steps_of(implicit())
    if (
        auto
        and settings.dt is not None
        and np.max(settings.dt) > longest_step_ahead(model, initial)
    ):
        return steps_of(implicit())  # given steps cannot hand over later
    scheme = "evbdf2" if auto else settings.scheme
    if not model.variational:
        raise InputError(
            f"The {scheme} scheme steps only closed gradient flows with a linear mobility, and "
            "this problem is not one. "
            'Leave out scheme, extrapolation and solver, or use scheme="implicit".'
        )
    choices = settings.extrapolation_in_use, settings.solver, settings.linear_solver

    def variational(model: Model) -> Method:
        return VariationalMethod(model, scheme, *choices, work, settings.tol, auto)

    # Whoever names a solver gets it on all ranks.
    free = settings.linear_solver == "auto" and settings.solver == "snes"
    steps = steps_of(condensed(model, variational, work) if free else variational(model))
    if auto and isinstance(steps, AdaptiveSteps):
        return Handover(steps, implicit)
    return Watched(steps, model.operators.comm)
