"""The error of a step, and how much of it is allowed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.parallel import largest
from .._method import Method, Past, Trial, bdf2_coefficients
from .._model import Model

# Relative to a cell's own density: little enough to follow a signal of 1e-6 to a few per cent.
_FAINT = 3e-10
# The same where terms may drive a signal or make it grow, as far down as the solves reach.
_SEEDLING = 3e-12
# In an open system, at most so many times the mass that has moved counts as its mass.
_INERT = 10
# So many times less where a reaction quickens, as the errors grow with the disturbance.
_AMPLIFIED = 4
# A step that is out of range and moves less than this share of the mass moves only noise.
NOISE = 1e-8
# An error of this share of the step's change means about two steps for each factor of e.
_ROUGH = 0.1
# The share of a driven signal that is remembered a step later.
_FADING = 0.95
# Cells that change by this share of themselves in one step are a front, and no background.
_FRONT = 0.03
# A species that grows from nothing, or dies out, is followed down to this share of its peak.
_EXTINCT = 1e-10
# Before its peak is known, as in the far tail of a pulse: less than an atom, in any unit.
_NOTHING = 1e-40
# What multiplies is followed from this share of the mean density on. Less may be round-off.
_SEED = 1e-14


class Stirring(NamedTuple):
    """The initial densities, how far each species has been from them, and the tolerance."""

    initial: Array
    stirred: Sequence[float]
    tolerance: float


@dataclass(frozen=True)
class Estimate:
    """A step, measured in L¹ relative to the mass, for the worst species.

    Attributes:
        trial: The step.
        order: That of the estimate.
        error: The estimated error.
        change: The distance from the last state.
        faint: The size of an error of the change's shape that is too faint to matter in any cell.
        depth: The share of their own density by which the cells that change do so.
        quickens: Whether the density moves faster than in the last step.
        masses: The larger of each species' masses before and after it.
        growth: The error relative to the density, in the cell where that multiplies fastest. A
            seed, or the thin edge that pulls a front, has no share of the mass and decides it all.
        stirred: `Stirring.stirred` after the step.
        local: In an open system, the error relative to that. So neither a background nor a part
            that is at rest, however large, makes room for an error near a well or a wall.
    """

    trial: Trial
    order: int
    error: float
    change: float
    faint: float
    depth: float
    quickens: bool
    masses: Array
    growth: float
    stirred: Array
    local: float

    @property
    def seeps(self) -> bool:
        """Whether the change is in or through nearly empty cells, where solvers leave noise."""
        return self.depth > _FRONT or self.trial.strain.in_time > _ROUGH

    @property
    def at_rest(self) -> bool:
        """Whether nothing moves but noise."""
        return self.change <= self.faint or (self.change < NOISE and self.seeps)

    def signal(self, tolerance: float, earlier: float, driven: bool) -> float:
        """The size of what is going on, relative to the mass: its peak since it last grew.

        A step of order p that errs by tol changes a signal of size 1 by about tol^(1/(p+1)).
        If data that vary have `driven` it, it is remembered through the lull of a cycle.
        """
        size = self.change / tolerance ** (1 / (self.order + 1))
        if driven:
            return max(size, _FADING * earlier)
        return max(size, earlier / 10 if self.quickens else earlier)

    def allowed(self, tolerance: float, signal: float, slack: float, usual: float) -> float:
        """`tolerance`, or less for a small signal on a large background, times `slack`.

        In a lull, the `usual` change of such a step counts and not its own.
        """
        if self.at_rest:
            return tolerance
        fine = max(min(2 * tolerance * signal, _ROUGH * max(self.change, usual)), self.faint)
        return min(tolerance, slack * fine * (1 + (self.depth / _FRONT) ** 2))


def estimate(
    model: Model,
    method: Method,
    past: Past,
    dt: float,
    order: int,
    peaks: Sequence[float],
    ahead: float,
    stirring: Stirring,
) -> Estimate:
    """Collective. Take a step, and estimate its error by its distance from a prediction.

    A phase that is entering is measured by the volume that it would reach in the time `ahead`.
    Against its own, each doubling of the first drops would take as many steps as the last.
    """
    trial = method.step(past, dt, order)
    last, least = past.densities[0], np.zeros(1)
    if model.saturated and model.terms:
        coming = model.masses(trial.density + (trial.density - last) * ahead / dt)
        least = np.minimum(coming, model.operators.volume)
    order = min(order, max(len(past.steps), 1))
    if order == 2:
        predicted = past.change(dt, 2)
        factor = bdf2_coefficients(dt, past.steps[0])[1] / (dt + sum(past.steps))
    elif past.steps:
        predicted, factor = past.change(dt, 1), dt / (dt + past.steps[0])
    else:
        predicted, factor = 2 * (method.step(past, dt / 2, 1).density - last), 2.0
    moved = trial.density - last
    level = np.maximum(last, trial.density) + 1e-300
    changes = moved - predicted, moved, past.change(dt, 1), moved * (moved / level)
    masses, scales, norms = sizes(model, last, trial, changes, peaks, least)
    gap, change, before, deep = (norms / scales).max(axis=1).tolist()
    # Saturations have the round-off of a pressure that may be far higher than its differences.
    grain = _SEEDLING if model.terms and not model.saturated else _FAINT
    mean = masses[:, None] / model.operators.volume
    # The change in units of what is too faint: beside the mean, and beside the solver's noise.
    shares = np.abs(moved) / np.maximum(grain * level, [grain * mean, _SEEDLING * mean])
    contrasts = largest(model.operators.comm, shares.max(axis=-1, initial=0)) + 1e-300
    faint, depth = (change / float(contrasts[0].max()), deep / change) if change else (0.0, 0.0)
    growth = (2 / 9 if order == 2 else 1 / 2) * _folds(model, past, trial, dt, peaks) ** (order + 1)
    stirred, local = np.zeros(1), 0.0
    if model.terms:
        stirred = np.maximum(
            model.masses(np.abs(trial.density - stirring.initial)), stirring.stirred
        )
        soon = stirred + model.saturated * norms[1] * ahead / dt + (scales - masses)
        floor = norms[1] / contrasts[1] / stirring.tolerance
        soon /= _AMPLIFIED if model.reacts and change > before else 1
        local = float((factor * norms[0] / (np.maximum(_INERT * soon, floor) + _NOTHING)).max())
    measures = factor * gap, change, faint, depth, change > before
    return Estimate(trial, order, *measures, masses, growth, stirred, local)


def _folds(model: Model, past: Past, trial: Trial, dt: float, peaks: Sequence[float]) -> float:
    """Collective. The most factors of e by which a reaction multiplies a density in this step."""
    if not model.reacts:
        return 0.0
    last, new = past.densities[0], trial.density
    counts = new > _SEED * np.array(peaks)[:, None] / model.operators.volume
    with np.errstate(all="ignore"):
        folds = np.minimum(np.log(new / last), dt * model.growth(last))
        if past.steps:
            folds = np.fmin(folds, np.log(last / past.densities[1]) * dt / past.steps[0])
    here = folds.max(initial=0, where=counts & np.isfinite(folds))
    return float(largest(model.operators.comm, here))


def sizes(
    model: Model,
    last: Array,
    trial: Trial,
    changes: Sequence[Array],
    peaks: Sequence[float],
    least: Array | float = 0.0,
) -> tuple[Array, Array, Array]:
    """Collective. The larger masses before or after a step, those that count, and these norms."""
    norms = model.masses(np.abs([last, trial.density, *changes]))
    masses = norms[:2].max(axis=0)
    scales = np.maximum(np.maximum(masses, least), _EXTINCT * np.array(peaks)) + (
        _NOTHING if model.terms else 1e-300
    )
    return masses, scales, norms[2:]
