"""Newton's updates, bent so that the iterates stay where the equation is defined."""

import numpy as np

from .._base.arrays import Array
from .._model.faces import TINY
from .._system import Linearization, System
from .conservation import with_masses
from .euler import EulerStep
from .safeguards import Safeguard
from .stopping import UNSEEN
from .stretching import stretch

_SATURATION_CHOP = 0.2
# Towards a bound at which the potential is infinite, an update keeps this share of the distance.
_KEPT = 0.25
# A guess leaves such a bound by this share of the mean density.
_LIFT = 1e-4
_BISECTIONS = 40


class Updates:
    """All methods are collective, and return densities and a pressure.

    Args:
        system: The equations.
        last: The densities before the step.
    """

    def __init__(self, system: System, last: Array) -> None:
        model = self._model = system.model
        self._system, self._material = system, model.material
        self._masses, self._floor = model.operators.masses(last), model.floor(last)

    def guess(self, last: Array, change: Array, pressure: Array) -> tuple[Array, Array]:
        """Where to start, if the densities are expected to change like this."""
        operators, material = self._model.operators, self._material
        if Safeguard.JITTER:
            change = change * (np.abs(change) > UNSEEN * last)
        means = operators.spread(self._masses / operators.piece_volumes)
        change = change * (means > 0)  # a species that has died out stays so, as a rule
        if material.bounded:
            last = np.where(material.defined(last), last, last + _LIFT * (means - last))
        if material.singular.any():
            singular = material.singular[:, None]
            last = np.where(singular & (last == 0), _LIFT * self._levels(means), last)
        density, pressure = self._bounded(last, last + change, pressure)
        return self._defined(last, density), pressure

    def apply(
        self, step: EulerStep, old: Linearization, changes: Array, far: bool
    ) -> tuple[Array, Array]:
        """Where linear changes of the densities and the pressure lead, `far` from the solution."""
        start, taken = old.cells.density, self._taken(step, old, changes[:-1], far)
        if (ends := self._material.range(start)) is not None and Safeguard.RANGE:
            taken = taken * ends.share(taken)
        density, pressure = self._bounded(start, start + taken, old.cells.pressure + changes[-1])
        if not self._model.terms and Safeguard.ITERATE_MASS:
            density = with_masses(self._system, density, self._masses)
        return self._defined(start, density), pressure

    def _levels(self, means: Array) -> Array:
        """The densities that are typical of each species."""
        return means

    def _taken(self, step: EulerStep, old: Linearization, change: Array, far: bool) -> Array:
        """Cut the rises in density that would lift a cell's potential far above those upstream."""
        if not (far and Safeguard.TEMPERED) or self._material.linear:
            return change
        operators, density, taken = self._model.operators, old.cells.density, change.copy()
        start, curvature = self._material.derivatives(density)
        gradient, hessian = self._material.derivatives(density + change)
        foreseen = np.abs((curvature * change).sum(axis=1))
        drops = operators.drops(old.cells.quantity("potential") + step.model.energy.potential)
        for i, (rise, drop) in enumerate(zip(gradient - start, drops, strict=True)):
            room = operators.collect(np.maximum(-drop, 0), np.maximum(drop, 0)) + 2 * foreseen[i]
            power = change[i] * hessian[i, i] / rise  # as which the potential rises
            steep = (rise > room) & (power > 1.5) & (change[i] > 0) & (room > 1e-9 * rise)
            taken[i, steep] *= (room[steep] / rise[steep]) ** (1 / power[steep])
        return taken

    def _bounded(self, old: Array, new: Array, pressure: Array) -> tuple[Array, Array]:
        least: Array | float = 0.0
        if self._material.singular.any() and Safeguard.KEPT:
            kept = _KEPT * self._material.singular
            if self._model.terms:
                kept = np.where(self._model.masses(new) > 0, kept, kept**4)  # it dies out
            least = old * kept[:, None]
        return self._system.closure.bounded(np.maximum(new, least), pressure, self._floor)

    def _defined(self, old: Array, new: Array) -> Array:
        """Go back in those cells where a user's formula gives no number, as ln(1 - ρ) beyond 1."""
        if not self._material.bounded or (inside := self._material.defined(new)).all():
            return new
        cells = np.flatnonzero(~inside)
        start, way = old[:, cells], (new - old)[:, cells]
        inner, outer = np.zeros(len(cells)), np.ones(len(cells))
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            inside = self._material.defined(start + middle * way, cells)
            inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
            if (outer - inner < _KEPT * inner).all():
                break
        new[:, cells] = start + (1 - _KEPT) * inner * way
        return new


class PhaseUpdates(Updates):
    """Those of saturations, whose laws bend sharply within their range."""

    def guess(self, last: Array, change: Array, pressure: Array) -> tuple[Array, Array]:
        model = self._model
        if model.law is not None and Safeguard.SHOCK_GUESS:
            change = change / (1 + (2 * np.abs(change).max(axis=0) / _SATURATION_CHOP) ** 2)
        density, pressure = super().guess(last, change, pressure)
        if not (model.energy.local.terms and Safeguard.RELIEF):
            return density, pressure
        operators, layout = model.operators, model.operators.mesh.layout
        last = np.where(self._material.singular[:, None] & (last == 0), density, last)
        own = last if model.law is None else model.law.factors(last).own
        around = layout.with_ghosts(own / model.viscosities)
        carried = around.take(layout.faces.left, axis=1) + around.take(layout.faces.right, axis=1)
        ties = np.array([operators.collect(x, x) for x in operators.transmissibility * carried])
        return density, pressure + self._relief(self._material.derivatives(last)[0], density, ties)

    def apply(
        self, step: EulerStep, old: Linearization, changes: Array, far: bool
    ) -> tuple[Array, Array]:
        self._laws = gradient, hessian = self._material.derivatives(old.cells.density)
        density, pressure = super().apply(step, old, changes, far)
        if not (self._model.energy.local.terms and Safeguard.RELIEF):
            return density, pressure
        foreseen = gradient + (hessian * changes[:-1]).sum(axis=1)
        return density, pressure + self._relief(foreseen, density, old.ties)

    def _levels(self, means: Array) -> Array:
        """A phase that is absent may be about to enter."""
        return np.where(means > 0, means, bool(self._model.terms) * ~self._model.operators.walls)

    def _taken(self, step: EulerStep, old: Linearization, change: Array, far: bool) -> Array:
        if self._model.law is not None and Safeguard.STRETCH:
            change = change * stretch(old, step.tau, change, self._laws)
        if not Safeguard.CHOP:
            return change
        return change * _SATURATION_CHOP / np.abs(change).max(axis=0, initial=_SATURATION_CHOP)

    def _relief(self, foreseen: Array, density: Array, ties: Array) -> Array:
        """The pressure to add, as the saturations have moved to `density`.

        The phases with the strongest `ties` to the neighbours keep their potentials smooth. So the
        pressure takes up whatever their capillary potentials do beyond what was `foreseen`.
        """
        surprise, ties = self._material.derivatives(density)[0] - foreseen, ties + TINY
        return -(ties * surprise).sum(axis=0) / ties.sum(axis=0)
