"""How Newton's method is doing, and when it has done enough."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Mask
from .._base.parallel import total
from .._model import Model
from .._model.faces import TINY
from .balance import NO_MASS, REGULARISATION, Balance, Iterate
from .material import noise
from .unknowns import Densities

# The share of an adaptive step's own error that its solve may add.
_SHARE = 0.1
# The round-off of a species' mass, summed over many cells.
_EXACT = 1e-13
# An update of less than this share of the mass is as much closer to being linear as it is smaller.
_FAINT = 3e-5
# A share of the mass that is less than the control of the steps follows.
_UNSEEN = 1e-10
# One iteration seldom gains more than this on a nonlinear system, so its linear solve need not.
# Near the solution, and without a pressure, it gains the square.
_NEWTON_GAIN = 3e-3
_LINEAR_GAIN = 1e-10
# So many iterations without a gain are taken for a cycle, which damping breaks.
_CYCLE = 4
# A state is at rest if no flux exceeds this many times its round-off. No solve gets closer.
_REST = 30


class Forecast(NamedTuple):
    """The densities that a step is expected to give. Its error is `weight` times their distance."""

    density: Array
    weight: float


def accuracy(tolerance: float | None, change: Array | float) -> Array:
    """The error that a solve may leave in a step that moves this share of the mass.

    Args:
        tolerance: That of adaptive steps, or None for given ones.
        change: The share.
    """
    if tolerance is None:
        return np.maximum(1e-8 * np.minimum(change, 1), _EXACT)
    # A tenth of the step's own error, which is tol once some 3 % of the mass moves.
    return np.maximum(0.1 * tolerance * np.minimum(30 * change, 1), _EXACT)


def loses_mass(defects: Array, masses: Array) -> bool:
    """Whether the species' masses are off by more than round-off. A trace bears that of all."""
    return bool((defects > _UNSEEN * masses + _EXACT / 10 * masses.sum()).any())


def least_masses(model: Model) -> float:
    """The mass to which errors are relative at least. A phase may be absent until it enters."""
    return 1e-6 * model.operators.volume if model.saturated and model.forcings else NO_MASS


class Stopping:
    """Judges the iterates of one solve. Everything is in L¹, relative to each species' mass.

    A long step multiplies the round-off of the fluxes, until it drowns the residual. Then the size
    of the last update decides, or else that nothing flows but round-off.

    Args:
        balance: The equations.
        tolerance: As for `accuracy`.
        last: The densities before the step.
        anchor: The solution of a nearby problem if the solve starts from one, or None.
        forecast: That by which the step's error will be estimated, if it will.

    Attributes:
        residual: That of the last iterate, for the worst species.
        forcing: The share of it that the next linear solve may leave.
        damping: The share of the next update to take.
        drowned: Whether the residual is within what is allowed, or within its own round-off.
    """

    def __init__(
        self,
        balance: Balance,
        tolerance: float | None,
        last: Array,
        anchor: Array | None,
        forecast: Forecast | None = None,
    ) -> None:
        self._forecast = forecast or Forecast(last, 0.0)
        self._balance, self._tolerance, self._last, self._anchor = balance, tolerance, last, anchor
        self._update, self._least, self._defect = np.full(len(last), np.inf), np.inf, np.inf
        self._stride = self._strode = self._update
        self._starved = np.zeros(last.shape, dtype=bool)
        self._any_starved, self.drowned, self._setbacks = False, False, 0
        self.residual, self.forcing, self.damping = np.inf, _NEWTON_GAIN, 1.0

    @property
    def starved(self) -> Mask | None:
        """The cells that an update has emptied although they lacked mass, if there are any."""
        return self._starved if self._any_starved else None

    @property
    def far(self) -> bool:
        """Whether a good part of the mass is still out of place."""
        return self.residual > 0.1

    def note_update(self, old: Iterate, diagonal: Array, update: Array, change: Array) -> None:
        """Take note of an update of the unknowns, and the change of density that it asks for."""
        self._starved |= (old.imbalance < 0) & (2 * change < -old.density)
        self._update = np.full(len(change), np.inf)
        self._stride = np.abs(change) @ self._balance.model.operators.capacity
        if self.drowned:
            unsure = REGULARISATION * np.einsum("ikn,kn->i", diagonal, np.abs(update))
            plain = isinstance(self._balance.unknowns, Densities)
            if plain and self._balance.exchanges and self._tolerance is not None:
                # A steady flow through the mesh leaves updates of round-off for ever. What they may
                # hide need only be within the tolerance.
                unsure *= _EXACT / accuracy(self._tolerance, 1.0)
            self._update = self._stride + unsure

    def converged(self, iterate: Iterate, iteration: int) -> bool:
        """Collective. Whether this iterate will do."""
        model, density, imbalance = self._balance.model, iterate.density, iterate.imbalance
        operators, untouched = model.operators, iteration == 0 and self._anchor is None
        here = [
            np.abs(imbalance).sum(axis=1),
            np.einsum("in,in->i", imbalance, imbalance),
            imbalance.sum(axis=1),
            np.maximum(density, self._last) @ operators.capacity,
            np.abs(moved := density - self._last) @ operators.capacity,
            moved @ operators.capacity,
            self._update,
            self._stride,
            self._starved.any(axis=1),
            self._forecast.weight * np.abs(density - self._forecast.density) @ operators.capacity,
        ]
        residual, squares, net, mass, change, gain, update, stride, starved, error = total(
            operators.comm, here
        )
        mass += least_masses(model)
        allowed = np.maximum(mass * accuracy(self._tolerance, change / mass), _SHARE * error)
        # Setbacks at such a level come from round-off that `noise` does not foresee.
        allowed = np.maximum(allowed, mass * min(_EXACT * 10.0**self._setbacks, _UNSEEN))
        # A prediction that went untouched would pass for one without error.
        solved = ((residual <= allowed) | (update <= allowed)) & (not untouched)
        self._any_starved, self.drowned = starved.any(), bool((residual <= allowed).all())
        # Round-off shows in a step that hardly moves, or in an iteration that falls short.
        if (change <= allowed).all() if untouched else not self.drowned:
            self.drowned, at_rest = self._round_off(iterate, residual, allowed, mass)
            solved |= at_rest
            # A flux may need a saturation finer than the doubles beside 1, which no update reaches.
            self.drowned |= self._setbacks >= _CYCLE and bool((stride <= _EXACT * mass).all())
        euclidean = np.sqrt(operators.mesh.num_cells * squares)
        self._steer(residual, euclidean, allowed, mass, float((change / mass).max()))
        if len(iterate.fields):
            error, blur = self._balance.field_rows.errors(density, iterate.fields, iterate.mismatch)
            if (error > (allowed / mass).max() + blur).any():
                self.forcing = min(self.forcing, _NEWTON_GAIN)
                return False
        settled = self._settled(stride, np.maximum(np.abs(net), _NEWTON_GAIN * residual), allowed)
        done = settled or (self.drowned and bool(solved.all()))
        return done and self._keeps(np.abs(gain), mass)

    def _settled(self, stride: Array, unseen: Array, allowed: Array) -> bool:
        """Whether the updates of saturations have died down to what an adaptive step allows.

        Where a step flushes a cell many times, the residual overstates their error as many times.
        What is `unseen` by an update must be as small: the net imbalance, and the linear solve's.
        """
        before, self._strode = self._strode, stride
        small = (np.maximum(stride, unseen) < allowed) & (2 * stride < before)
        return bool(self._balance.model.saturated and self._forecast.weight and small.all())

    def _keeps(self, defects: Array, mass: Array) -> bool:
        """Whether a closed system has its masses, as nearly as round-off lets iterations get.

        Rescaling mends them as a rule, but cannot where all cells are nearly empty or full.
        """
        before, self._defect = self._defect, float((defects / mass).max())
        gaining = _EXACT < self._defect < before / 2
        return bool(self._balance.exchanges) or not (gaining or loses_mass(defects, mass))

    def _round_off(
        self, iterate: Iterate, residual: Array, allowed: Array, mass: Array
    ) -> tuple[bool, Mask]:
        """Whether it drowns the residual, and for each species whether nothing else flows."""
        operators = self._balance.model.operators
        anchor = self._last if self._anchor is None else self._anchor
        flows = np.transpose([self._flows(iterate, species) for species in range(len(mass))])
        here = [np.abs(iterate.density - anchor) @ operators.capacity, *flows]
        shift, noisy, flow = total(operators.comm, here)
        # It may have displaced mass that no flux would bring back.
        trusted = shift * np.minimum(noisy / mass, 1) <= mass * accuracy(self._tolerance, 1.0)
        at_rest = (flow <= allowed) & trusted
        return bool((residual <= allowed + noisy * np.where(at_rest, _REST, 1)).all()), at_rest

    def _steer(
        self, residual: Array, euclidean: Array, allowed: Array, mass: Array, moved: float
    ) -> None:
        before, self.residual = self.residual, float((residual / mass).max())
        self._least = min(self._least, self.residual)
        stalled = self.residual > 0.9 * before and not self.drowned
        self._setbacks += stalled
        cycling = stalled and self._setbacks >= _CYCLE
        self.damping = max(0.6 * self.damping, 0.2) if cycling else min(1.3 * self.damping, 1)
        weights = self._balance.weights[:, 0]
        # Krylov methods lower the Euclidean norm, which overlooks what is spread over many cells.
        size = (
            residual
            if before == np.inf and not self._balance.model.saturated
            else np.maximum(residual, euclidean / 3)
        )
        needed = 0.3 * (weights * allowed).min() / (weights @ size + TINY)
        if self.drowned and (residual > allowed).any():
            self.forcing = _LINEAR_GAIN  # the slow modes are a small part of such a residual
        else:
            rough = self.far or self._balance.model.saturated
            best = _LINEAR_GAIN if self._balance.linear else _NEWTON_GAIN ** (1 if rough else 2)
            if self._balance.model.saturated:
                # One iteration can take back an overshoot past a change of the upstream side. The
                # error of a rough solve would cause the next.
                best *= max(self._least / (self.residual + TINY), _NEWTON_GAIN)
                if self._forecast.weight:
                    best *= min(moved / _FAINT, 1)
            self.forcing = float(np.clip(needed, max(best, _LINEAR_GAIN), 0.1))

    def _flows(self, iterate: Iterate, species: int) -> tuple[float, float]:
        """The round-off of the fluxes, and what they move beyond that."""
        balance, flux = self._balance, iterate.fluxes[species]
        blur = noise(balance.fluxes.sides(iterate.cells, species), flux)
        beyond = np.maximum(np.abs(flux.value) - _REST * blur, 0) @ balance.conductance
        blurred = 2 * blur @ balance.conductance
        for rates in iterate.rates:
            own = balance.tau * np.broadcast_to(rates.noise, len(rates.inflow))[species]
            blurred += own
            beyond += max(balance.tau * np.abs(rates.inflow[species]).sum() - own, 0)
        return float(blurred), float(beyond)
