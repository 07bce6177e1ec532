"""Newton's updates, bent so that the iterates stay where the equation is defined."""

import numpy as np

from .._base.arrays import Array
from .._model.faces import TINY
from .balance import Balance, Iterate
from .conservation import with_masses
from .fluxes import Fluxes
from .material import MOBILITY, REST, Cells
from .stretching import stretch

# Fractional flows have inflections, across which Newton's method cycles (Jenny et al. 2009).
_SATURATION_CHOP = 0.2
# Towards a bound at which the potential is infinite, an update keeps this share of the distance.
_KEPT = 0.25
# A guess leaves such a bound by this share of the mean density.
_LIFT = 1e-4
# A cell whose pressure is gone starts this far below the cap, to be told from a jammed one.
_RELEASE = 1e-14
# So small a relative change is the noise of earlier solves. Carried on, it stirs a state at rest.
_JITTER = 1e-10
_BISECTIONS = 40


class Updates:
    """All methods are collective, and return densities and a pressure.

    Args:
        fluxes: Those of the equation.
        last: The densities before the step.
    """

    def __init__(self, fluxes: Fluxes, last: Array) -> None:
        model = self._model = fluxes.model
        self._fluxes, self._material = fluxes, fluxes.material
        self._masses, self._floor = model.operators.masses(last), model.floor(last)
        self._capillary = model.saturated and bool(model.energy.terms)

    def guess(self, last: Array, change: Array, pressure: Array) -> tuple[Array, Array]:
        """Where to start, if the densities are expected to change like this."""
        operators, fluxes = self._model.operators, self._fluxes
        singular = self._material.singular[:, None]
        change = change * (np.abs(change) > _JITTER * last)
        if self._model.saturated and self._model.law is not None:
            # A cell that has changed fast has been passed by a shock, and will not go on like that.
            change = change / (1 + (2 * np.abs(change).max(axis=0) / _SATURATION_CHOP) ** 2)
        means = operators.spread(self._masses / operators.piece_volumes)
        change = change * (means > 0)  # a species that has died out stays so, as a rule
        if self._material.bounded:
            last = np.where(self._material.defined(last), last, last + _LIFT * (means - last))
        if singular.any():
            absent = self._model.saturated and bool(self._model.forcings)
            means = np.where(means > 0, means, absent * ~operators.walls)
            last = np.where(singular & (last == 0), _LIFT * means, last)
            # Towards an infinite potential, a density falls by factors.
            falling = singular & (change < 0)
            change = np.where(falling, change * last / (last - change), change)
        density, pressure = self._bounded(last, last + change, pressure)
        density = self._defined(last, density)
        if self._capillary:
            cells, faces = fluxes.cells(last, pressure), fluxes.faces
            carried = faces.transmissibility * np.add(*faces.sides(cells.shared[MOBILITY]))
            ties = np.array([faces.sums(each, each) for each in carried]) + TINY
            pressure = pressure + self._relief(cells, 0 * change, density, ties)
        return density, pressure

    def apply(
        self, balance: Balance, old: Iterate, change: Array, pressure: Array, far: bool
    ) -> tuple[Array, Array]:
        """Where a linear update leads, which may start `far` from the solution."""
        taken = change
        if self._model.saturated:
            ties, drains = balance.sensitivities(old)
            if self._model.law is not None:
                taken = change * stretch(self._fluxes, old, change, ties, drains)
            taken = taken * _SATURATION_CHOP / np.abs(taken).max(axis=0, initial=_SATURATION_CHOP)
        elif far:
            taken = self._tempered(old, change)
        if (slopes := old.cells.rest_slopes) is not None:
            # No further than to where a mobility ends.
            rest, fall = old.cells.shared[REST, :, : len(pressure)], -(slopes * taken).sum(axis=1)
            taken = taken * np.where(fall > rest, rest / fall, 1).min(axis=0)
        density, pressure = self._bounded(old.density, old.density + taken, pressure)
        if not self._model.forcings:
            density = with_masses(self._model, old.cells, density, self._masses)
        density = self._defined(old.density, density)
        if self._capillary:
            pressure = pressure + self._relief(old.cells, change, density, ties)
        return density, pressure

    def _bounded(self, old: Array, new: Array, pressure: Array) -> tuple[Array, Array]:
        model = self._model
        kept = _KEPT * self._material.singular
        if model.forcings and not model.saturated and kept.any():
            kept = np.where(model.masses(new) > 0, kept, kept**4)  # it dies out within the step
        new = np.maximum(new, old * kept[:, None])
        if model.saturated:
            free = np.maximum(new - self._floor, 0)
            room = 1 - np.sum(self._floor, axis=0) if model.law else 1
            new = self._floor + free / (free.sum(axis=0) / room)
        elif (cap := model.energy.cap) is not None:
            filling = new.sum(axis=0) / cap
            aim = np.where(pressure > 0, 1, np.minimum(filling, 1 - _RELEASE * (pressure < 0)))
            new *= aim / np.where(filling > 0, filling, 1)
            pressure = np.maximum(pressure, 0)
        return new, pressure

    def _defined(self, old: Array, new: Array) -> Array:
        """Go back in those cells where a user's formula gives no number, as ln(1 - ρ) beyond 1."""
        if not self._material.bounded or (inside := self._material.defined(new)).all():
            return new
        cells = np.flatnonzero(~inside)
        material, start, way = (
            self._material.restricted(cells),
            old[:, cells],
            (new - old)[:, cells],
        )
        inner, outer = np.zeros(len(cells)), np.ones(len(cells))
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            inside = material.defined(start + middle * way)
            inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
            if (outer - inner < _KEPT * inner).all():
                break
        new[:, cells] = start + (1 - _KEPT) * inner * way
        return new

    def _tempered(self, old: Iterate, change: Array) -> Array:
        """Cut the rises in density that would lift a cell's potential far above those upstream.

        Where the potential is flat, as that of ρ⁸ near 0, the linearisation sees no such limit.
        """
        fluxes, cells, taken = self._fluxes, old.cells, change.copy()
        gradient, hessian = self._material.derivatives(old.density + change)
        foreseen = np.abs((cells.curvature * change).sum(axis=1))
        for i, rise in enumerate(gradient - cells.gradient):
            drop = fluxes.drop(cells, i)
            room = fluxes.faces.sums(np.maximum(-drop, 0), np.maximum(drop, 0)) + 2 * foreseen[i]
            power = change[i] * hessian[i, i] / rise  # as which the potential rises
            steep = (rise > room) & (power > 1.5) & (change[i] > 0)
            taken[i, steep] *= (room[steep] / rise[steep]) ** (1 / power[steep])
        return taken

    def _relief(self, cells: Cells, change: Array, density: Array, ties: Array) -> Array:
        """The pressure to add, as the saturations have moved to `density`.

        The phases with the strongest `ties` to the neighbours keep their potentials smooth. So the
        pressure takes up whatever their capillary potentials do beyond the linear `change`.
        """
        foreseen = cells.gradient + (cells.curvature * change).sum(axis=1)
        surprise = self._material.derivatives(density)[0] - foreseen
        return -(ties * surprise).sum(axis=0) / ties.sum(axis=0)
