"""How Newton's method is doing, and when it has done enough.

Each cell's imbalance counts as far as it exceeds that cell's own round-off, and is set against
what the step changes. So neither a background nor a part of the domain that is at rest, however
large, makes room for an error elsewhere.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Mask
from .._base.parallel import largest, total
from .._model.couplings import FieldEquation
from .._model.faces import REST, TINY
from .._symbolic import Kernel, Store, load, maximum, scalar
from .._system import Linearization
from .euler import NO_MASS, REGULARISATION, EulerStep
from .safeguards import Safeguard

GRAIN = 1e-13
"""The share of a cell's density that a solve cannot resolve."""

UNSEEN = 1e-10
"""A share of a density that is less than the control of the steps follows."""

# The share of an adaptive step's own error that its solve may add.
_SHARE = 0.1
# The share of a step's change that it may add at most.
_ROUGHEST = 0.02
# One iteration seldom gains more than this on a nonlinear system, so its linear solve need not.
# Near the solution, and without a pressure, it gains the square.
_NEWTON_GAIN = 3e-3
_LINEAR_GAIN = 1e-10
# So many iterations without a gain are taken for a cycle.
_CYCLE = 4


class Forecast(NamedTuple):
    """The densities that a step is expected to give. Its error is `weight` times their distance."""

    density: Array
    weight: float


class _Sums(NamedTuple):
    """Over all cells, for each species. All are masses, unless they are squares."""

    residual: Array  # the imbalance beyond the grain of the densities
    clear: Array  # that beyond the round-off of the fluxes too
    stirring: Array  # that beyond what round-off leaves at rest
    squares: Array
    gain: Array
    noise: Array
    mass: Array
    change: Array
    intensity: Array  # the change of density, weighted by itself
    error: Array  # the distance from the forecast
    update: Array  # the last update beyond the grain
    stride: Array  # all of it
    unsure: Array  # what the regularisation has kept from it
    flowing: Array


@cache
def _judge(species: int) -> Kernel:
    stores, volume, tau = [], load("capacity"), scalar("tau")
    for i in range(species):
        rho, last, update = load("density", i), load("last", i), abs(load("update", i))
        imbalance = volume * (rho - load("base", i)) + tau * load("outflow", i)
        level, change = maximum(rho, last), abs(rho - last)
        grain, noise = scalar("grain") * (level + scalar(f"least_{i}")), tau * load("noise", i)
        excess = abs(imbalance) - volume * grain
        stiffness = tau * abs(load("own", i))
        sums = [
            *(maximum(excess - factor * noise, 0) for factor in (0, 1, REST)),
            imbalance * imbalance,
            volume * (rho - last),
            noise,
            volume * level,
            volume * change,
            volume * change * change,
            volume * abs(rho - load("forecast", i)),
            volume * maximum(update - grain, 0),
            volume * update,
            REGULARISATION * stiffness * update,
        ]
        stores += [Store("sums", k * species + i, each, "sum") for k, each in enumerate(sums)]
        # By how much the cell would move if its neighbours stayed, beyond its share of the change.
        alone = (excess - REST * noise) / (volume + stiffness) - scalar("share") * change
        stores += [Store("imbalance", i, imbalance), Store("worst", i, alone, "max")]
    return Kernel(stores)


def accuracy(tolerance: float | None) -> float:
    """The share of the mass that a solve may leave out of place, however much moves."""
    return 1e-8 if tolerance is None else _SHARE * tolerance


class Stopping:
    """Judges the iterates of one solve.

    A long step multiplies the round-off of the fluxes, until it drowns the imbalance. Then the size
    of the last update decides, or else that nothing flows but round-off.

    Args:
        step: The equations.
        tolerance: That of adaptive steps, or None for given ones.
        last: The densities before the step.
        anchor: The solution of a nearby problem if the solve starts from one, or None.
        forecast: That by which the step's error will be estimated, if it will.

    Attributes:
        imbalance: That of the last iterate.
        residual: Its share of the mass, for the worst species.
        linear_tolerance: The share of it that the next linear solve may leave.
        damping: The share of the next update to take.
        drowned: Whether the imbalance is within what is allowed, or within its own round-off.
        grain: The share of a density that counts as round-off.
    """

    def __init__(
        self,
        step: EulerStep,
        tolerance: float | None,
        last: Array,
        anchor: Array | None,
        forecast: Forecast | None = None,
    ) -> None:
        self._step, self._tolerance, self._last, self._anchor = step, tolerance, last, anchor
        self._forecast, self._full = forecast or Forecast(last, 0.0), step.system.closure.full
        self._update: Array | None = None
        self._trusted, self._setbacks = False, 0
        self._stride = np.full(len(last), np.inf)
        self.residual, self.linear_tolerance, self.damping = np.inf, _NEWTON_GAIN, 1.0
        self.drowned, self.grain = False, GRAIN
        # Beside the mean density, or a full cell, less than the grain of that is nothing.
        self._masses = 1 / step.weights[: len(last), 0]
        # An adaptive step errs by some tol^⅔ of its change in the mean, and a cell may by the root.
        self._share = 1e-4 if tolerance is None else tolerance ** (1 / 3)

    @property
    def far(self) -> bool:
        """Whether a good part of the mass is still out of place."""
        return self.residual > 0.1

    def note_update(self, change: Array) -> None:
        """Take note of the change of density that an update asks for."""
        self._update, self._trusted = change, self.drowned

    def converged(self, state: Linearization) -> bool:
        """Collective. Whether this iterate will do."""
        step, (sums, worst) = self._step, self._measured(state)
        if not np.isfinite(sums.noise).all():
            self.residual = np.nan
            return False
        mass = sums.mass + NO_MASS
        if not self._full:
            self._masses = np.minimum(self._masses, mass)  # the guess may have had far too much
        moved = 30 * sums.change if self._tolerance else sums.change
        allowed = accuracy(self._tolerance) * np.minimum(moved, mass)
        allowed = np.maximum(allowed, _SHARE * self._forecast.weight * sums.error)
        allowed = np.minimum(allowed, _ROUGHEST * sums.change) + NO_MASS
        if not step.model.terms:
            # Where no term brings a far smaller amount, round-off counts against the whole mass.
            allowed += (self.grain - GRAIN) * mass
        solved = sums.residual <= allowed
        self.drowned = bool(solved.all())
        # A prediction that went untouched would pass for one without error.
        solved &= self._update is not None or self._anchor is not None
        if not self.drowned or not solved.all():
            at_rest = self._at_rest(state, sums, allowed)
            self.drowned = bool((np.where(at_rest, sums.stirring, sums.clear) <= allowed).all())
            solved |= at_rest
        if self._trusted:
            # A steady flow through the mesh leaves updates of round-off for ever. What they may
            # hide need only be within the tolerance.
            loose = self._tolerance and step.model.terms and step.system.closure.limit is None
            hidden = (accuracy(self._tolerance) if loose else self.grain) * mass
            solved |= (sums.update <= allowed) & (sums.unsure <= allowed + hidden)
        if self._setbacks >= _CYCLE and self._update is not None:
            # A flux may lie on a kink that is narrower than any update that round-off allows.
            self.drowned |= bool((sums.stride <= GRAIN * mass).all())
        self._steer(sums, allowed, mass)
        done = self.drowned and bool(solved.all())
        if step.model.couplings and not self._fields_solved(state, (allowed / mass).max()):
            self.linear_tolerance = min(self.linear_tolerance, _NEWTON_GAIN)
            return False
        if not (done and self._keeps(sums)):
            return False
        typical = self._share * sums.intensity / (sums.change + TINY)
        fine = self._trusted or self._setbacks >= _CYCLE  # then single cells get no better
        fine = fine or bool((largest(step.model.operators.comm, worst) <= typical).all())
        if not fine:
            self.linear_tolerance = min(self.linear_tolerance, _NEWTON_GAIN)
        return fine

    def _measured(self, state: Linearization) -> tuple[_Sums, Array]:
        step, (species, count) = self._step, self._last.shape
        table, worst = np.empty((len(_Sums._fields) * species, 1)), np.empty((species, 1))
        self.imbalance = np.empty((species, count))
        least = self._masses / (10 * step.model.operators.volume)
        columns = np.minimum(np.arange(species), species - 1 - self._full)
        _judge(species)(
            count,
            capacity=step.capacity,
            density=state.cells.density,
            base=step.base,
            last=self._last,
            forecast=self._forecast.density,
            update=np.zeros_like(self._last) if self._update is None else self._update,
            outflow=state.outflow,
            noise=state.noise,
            own=state.stencil[np.arange(species), columns, :count],
            imbalance=self.imbalance,
            sums=table,
            worst=worst,
            tau=step.tau,
            grain=self.grain,
            share=self._share,
            **{f"least_{i}": each for i, each in enumerate(least.tolist())},
        )
        table[-species:, 0] = step.tau * state.flowing
        sums = total(step.model.operators.comm, table).reshape(-1, species)
        sums[:3] += step.tau * sum(rates.misfit for rates in state.rates)
        return _Sums(*sums), worst[:, 0]

    def _at_rest(self, state: Linearization, sums: _Sums, allowed: Array) -> Mask:
        """For each species, whether nothing flows but round-off."""
        mass = sums.mass + NO_MASS
        quiet = (sums.flowing <= allowed + self.grain * mass) & bool(Safeguard.AT_REST)
        if not quiet.any():
            return quiet
        # That may have displaced mass that no flux would bring back.
        shift = sums.change
        if self._anchor is not None:
            shift = self._step.model.masses(np.abs(state.cells.density - self._anchor))
        return quiet & (
            shift * np.minimum(sums.noise / mass, 1) <= mass * accuracy(self._tolerance)
        )

    def _keeps(self, sums: _Sums) -> bool:
        """Whether a closed system has its masses."""
        lost = np.abs(sums.gain) > self.grain * (sums.mass + sums.mass.sum() / 10)
        return bool(self._step.model.terms) or not (lost.any() and Safeguard.KEEPS)

    def _fields_solved(self, state: Linearization, allowed: float) -> bool:
        step, cells = self._step, state.cells
        sums = np.zeros((2, len(cells.fields)))
        for k, each in enumerate(step.model.couplings):
            if isinstance(each, FieldEquation):
                mismatch = np.abs(state.outflow[len(self._last) + k]).sum()
                sums[:, k] = mismatch, each.noise(cells.density, cells.fields[k], step.t)
        error, blur = total(step.model.operators.comm, sums * step.weights[len(self._last) :, 0])
        return bool((error <= max(allowed, self.grain) + blur).all())

    def _steer(self, sums: _Sums, allowed: Array, mass: Array) -> None:
        step = self._step
        weights = step.weights[: len(mass), 0]
        shares = sums.residual / (mass + 1e-6 / weights)
        before, self.residual = self.residual, float(shares.max())
        (strode, self._stride), stalled = (self._stride, sums.stride), self.residual > 0.9 * before
        stalled &= not self.drowned
        self._setbacks += stalled
        wanders = self._trusted and (sums.stride > 0.9 * strode).all()
        if (stalled or wanders) and Safeguard.SETBACKS:
            self.grain = min(10 * self.grain, UNSEEN)
        cycling = stalled and self._setbacks >= _CYCLE and Safeguard.DAMPING
        self.damping = max(0.6 * self.damping, 0.2) if cycling else min(1.3 * self.damping, 1)
        if self.drowned and (sums.residual > allowed).any():
            self.linear_tolerance = (
                _LINEAR_GAIN  # the slow modes are a small part of such a residual
            )
            return
        size = sums.residual
        if before < np.inf or self._full:
            # Krylov methods lower the Euclidean norm, which overlooks what is spread widely.
            size = np.maximum(size, np.sqrt(step.model.operators.mesh.num_cells * sums.squares) / 3)
        aim = weights * (allowed + self.grain / 10 / weights)
        needed = 0.3 * aim.min() / (weights @ size + TINY)
        rough = self.far or self._full
        best = _LINEAR_GAIN if step.system.linear else _NEWTON_GAIN ** (1 if rough else 2)
        self.linear_tolerance = min(max(float(needed), best), 0.1)
        if stalled and not self.far:  # which the error of a rough linear solve may have caused
            self.linear_tolerance = min(self.linear_tolerance, _NEWTON_GAIN**2)
