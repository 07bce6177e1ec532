"""The equations of one step, V (ρ - ρ̄) + τ Σ F = τ (what enters), and their Jacobian."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.parallel import largest, total
from .._linalg import StencilMatrix
from .._model.faces import TINY, Flux
from .coupled import FieldRows
from .exchanges import Exchange, Rates, Remote
from .fluxes import Fluxes
from .material import Cells
from .unknowns import Capped, Densities, Saturations, Slopes, Unknowns

REGULARISATION = 1e-14
"""The share added to the Jacobian's diagonal, from which a very long step rounds the storage."""

NO_MASS = 1e-100
"""Less counts as none, long before its square underflows."""

PRESSURE = "implicit_pressure"
"""The name in a step's memory."""

# Where no phase can cross a face, the Jacobian lets this share of a mobility tie the pressures.
_LEAK = 1e-10


@dataclass(frozen=True)
class Iterate:
    """A state, and how far it is from solving the step.

    Attributes:
        unknowns: What Newton's method sees of it.
        density: Shape (species, n).
        pressure: Shape (n,).
        fields: Those of the couplings, (couplings, n).
        mismatch: What is left of their equations, likewise.
        cells: Its potentials and mobilities.
        fluxes: Those of each species.
        rates: Those of each exchange.
        imbalance: The mass that each cell has too much of, (species, n).
    """

    unknowns: Array
    density: Array
    pressure: Array
    fields: Array
    mismatch: Array
    cells: Cells
    fluxes: list[Flux]
    rates: list[Rates]
    imbalance: Array


class Balance:
    """Collective. An implicit Euler step of length `tau` from `base`.

    For saturations the last row is the sum of all, which is an equation for the pressure.

    Args:
        fluxes: Those of the equation at the end of the step.
        exchanges: Its exchanges.
        base: ρ̄.
        tau: τ.
        density: A guess, which decides on the blend of the fluxes.
        pressure: Likewise.
        fields: Likewise, or None for those of that density.

    Attributes:
        guess: The iterate of that guess, until Newton's method takes it.
        linear: Whether the equations are linear, as far as the guess shows.
        closed: For saturations, the cells of pieces in which nothing fixes the pressure's level.
        weights: The factor of each species' row, (species, 1), which makes them comparable.
    """

    def __init__(
        self,
        fluxes: Fluxes,
        exchanges: Sequence[Exchange[Any]],
        base: Array,
        tau: float,
        density: Array,
        pressure: Array,
        fields: Array | None = None,
    ) -> None:
        self.fluxes, self.exchanges, self.base, self.tau = fluxes, exchanges, base, tau
        model = self.model = fluxes.model
        operators, faces = model.operators, fluxes.faces
        self.unknowns: Unknowns = Densities()
        if model.saturated or model.energy.cap is not None:
            coupling = faces.sums(self.conductance, self.conductance) / model.viscosities.min()
            coupling = np.where(coupling > 0, coupling, 1)
        if model.saturated:
            self.unknowns = Saturations()
            self._pin(coupling, pressure)
        elif model.energy.cap is not None:
            self.unknowns = Capped(model.energy.cap, operators.capacity / coupling)
        unknowns = self.unknowns.encode(density, pressure)
        density, pressure = self.unknowns.decode(unknowns)
        self.field_rows = FieldRows(fluxes)
        fields = self.field_rows.updated(
            density, model.fields(density) if fields is None else fields.copy()
        )
        unknowns, cells = np.vstack([unknowns, fields]), fluxes.cells(density, pressure, fields)
        self._blends = [fluxes.blend(cells, species, tau) for species in range(len(base))]
        for exchange in exchanges:
            exchange.begin(model, tau)
        self.guess = self.at(unknowns, cells)
        self.weights = 1 / self._sizes()[:, None]
        self.field_rows.weigh(
            density, fields, cells, self.guess.fluxes, tau, 1 / self.weights[:, 0]
        )
        bent = (
            bool(model.couplings)
            or cells.curvature.any()
            or cells.field is not None
            or model.law is not None
        )
        bent |= any(exchange.coupled for exchange in exchanges)
        self.linear = isinstance(self.unknowns, Densities) and not largest(operators.comm, bent)

    @cached_property
    def conductance(self) -> Array:
        """τ times each face's transmissibility. A linear step is spared its memory."""
        return self.tau * self.fluxes.faces.transmissibility

    def at(self, unknowns: Array, cells: Cells | None = None) -> Iterate:
        """Collective. Evaluate the equations."""
        density, pressure = self.unknowns.decode(unknowns[: len(self.base)])
        fields = unknowns[len(self.base) :]
        cells = cells or self.fluxes.cells(density, pressure, fields)
        fluxes = [self.fluxes.flux(cells, *each) for each in enumerate(self._blends)]
        imbalance = self.model.operators.capacity * (density - self.base)
        faces = self.fluxes.faces
        imbalance += [self.tau * faces.outflow(faces.transmissibility * f.value) for f in fluxes]
        rates = [exchange.rates(density, pressure, cells) for exchange in self.exchanges]
        for exchange, each in zip(self.exchanges, rates, strict=True):
            imbalance -= exchange.per_cell(self.tau * each.inflow)
        mismatch = self.field_rows.mismatch(density, fields)
        return Iterate(
            unknowns, density, pressure, fields, mismatch, cells, fluxes, rates, imbalance
        )

    def slopes(self, iterate: Iterate) -> Slopes:
        """Those of the densities and the pressure, by the species' unknowns."""
        return self.unknowns.slopes(iterate.unknowns[: len(self.base)])

    def slacken(self, pressure: Array) -> None:
        """Accept the constant in this pressure."""
        if self.model.saturated:
            self._level = pressure[self._pins]

    def residual(self, iterate: Iterate) -> Array:
        """The rows of the species, and then those of the couplings."""
        rows = self._rows(iterate.imbalance.copy())
        if self.model.saturated:
            stretch = iterate.pressure[self._pins] - self._level
            rows[-1, self._pins] += self.weights[-1] * self._spring * stretch
        return np.vstack([rows, self.field_rows.residual(iterate.mismatch, iterate.fields)])

    def fill(
        self, iterate: Iterate, jacobian: StencilMatrix, starved: Mask | None, fine: bool = False
    ) -> Array:
        """Collective. Write the Jacobian's stencil, and return the sizes of its diagonal blocks.

        In cells that are `starved`, leave out the derivatives that send an update the wrong way.
        An update that is `fine` enough for round-off to matter gets the `steeper` side of kinks.
        """
        model, faces, cells = self.model, self.fluxes.faces, iterate.cells
        slopes, count = self.slopes(iterate), len(self.base)
        chained = [
            slopes.of(cells.curvature) + slopes.pressure,
            cells.slope[:, None] * slopes.density,
        ]
        if cells.rest_slopes is not None:
            chained.append(slopes.of(cells.rest_slopes))
        around = faces.with_ghosts(np.array(chained))
        jacobian.own[:count, :count] = slopes.density * model.operators.capacity
        for species, flux in enumerate(iterate.fluxes):
            if fine and model.saturated:
                flux = self.fluxes.steeper(cells, species, flux)
            if model.couplings:
                self.field_rows.fill_columns(jacobian, species, self.conductance * flux.by_drop)
            if starved is not None:
                flux = self._monotone(cells, species, starved, flux)
            for unknown, (potential, *factors) in enumerate(around[:, species].swapaxes(0, 1)):
                # Of the flux by the right cell's unknown, and of the flux back by the left cell's.
                forward, backward = jacobian.forward[species], jacobian.backward[species]
                by_right = flux.by_drop, flux.by_right, flux.by_rest_right
                by_left = flux.by_drop, flux.by_left, flux.by_rest_left
                self._chain(forward[unknown], faces.right, [-potential, *factors], by_right)
                self._chain(backward[unknown], faces.left, -around[:, species, unknown], by_left)
                jacobian.own[species, unknown] -= faces.sums(backward[unknown], forward[unknown])
        for exchange, rates in zip(self.exchanges, iterate.rates, strict=True):
            there = slopes.within(exchange.forcing.cells)
            by_pressure = np.broadcast_to(rates.by_pressure, rates.inflow.shape)[:, None]
            blocks = self.tau * (there.of(rates.by_density) + by_pressure * there.pressure)
            jacobian.own[:count, :count] -= np.array([exchange.per_cell(row) for row in blocks])
            if rates.by_rise is None:
                continue
            for column, each in enumerate(model.couplings, count):
                pull = self.tau * rates.by_rise * each.weights * exchange.loss(each)
                jacobian.own[:count, column] += exchange.per_cell(pull)
        diagonal = np.abs(jacobian.own[:count])
        self._rows(jacobian.values[:count])
        self.field_rows.fill_rows(jacobian, slopes.density)
        if model.saturated:
            self._tie_pressures(jacobian)
        elif model.energy.cap is not None:
            # A full cell's pressure moves nothing if all its neighbours are upstream and empty.
            own = np.einsum("iin->in", jacobian.own)[:count]
            own += (own == 0) * model.operators.capacity
        np.einsum("iin->in", jacobian.own)[: len(diagonal) - model.saturated] *= 1 + REGULARISATION
        return diagonal

    def sensitivities(self, iterate: Iterate) -> tuple[Array, Array]:
        """The derivatives of each cell's outflows by its own potentials and its own mobilities."""
        sums, conductance = self.fluxes.faces.sums, self.conductance
        ties = [sums(*[conductance * flux.by_drop] * 2) for flux in iterate.fluxes]
        drains = [sums(conductance * f.by_left, -conductance * f.by_right) for f in iterate.fluxes]
        return np.array(ties) + TINY, np.array(drains)

    def nonlocal_part(self, iterate: Iterate, direction: Array) -> Array:
        """Collective. What the stencil lacks of the Jacobian, times a change of the unknowns."""
        faces, slopes = self.fluxes.faces, self.slopes(iterate)
        change = (slopes.density * direction[: len(self.base)]).sum(axis=1)
        field = self.model.energy.field(change, self.model.operators.capacity)
        field = np.broadcast_to(field, change.shape)
        pushes = self.conductance * faces.drop(faces.with_ghosts(np.array(field)))
        fluxes = zip(pushes, iterate.fluxes, strict=True)
        rows = np.array([faces.outflow(push * flux.by_drop) for push, flux in fluxes])
        for exchange, rates in zip(self.exchanges, iterate.rates, strict=True):
            if rates.by_rise is not None:
                rows -= exchange.per_cell(self.tau * rates.by_rise * exchange.rise(field))
        return np.vstack([self._rows(rows), 0 * iterate.fields])

    def remote_parts(self, iterate: Iterate) -> list[tuple[Indices, Remote]]:
        """What it lacks of the exchanges: their few cells, and the rows' answer to the unknowns."""
        slopes, parts = self.slopes(iterate), []
        for exchange, rates in zip(self.exchanges, iterate.rates, strict=True):
            if (remote := rates.remote) is not None:
                there = slopes.within(exchange.forcing.cells)
                causes = there.of(remote.causes[None, :-1])[0] + remote.causes[-1] * there.pressure
                effects = self._rows(-self.tau * remote.effects)
                parts.append((exchange.forcing.cells, Remote(causes, effects, remote.pooled)))
        return parts

    def _sizes(self) -> Array:
        """About the mass of each species, if need be of what enters an empty mesh."""
        operators, guess = self.model.operators, self.guess
        if self.model.saturated:
            return np.full(len(self.base), operators.volume)
        here = [guess.density @ operators.capacity, np.abs(guess.imbalance).sum(axis=1)]
        masses, entering = total(operators.comm, here)
        sizes = np.where(masses > NO_MASS, masses, entering)
        return np.where(sizes > NO_MASS, sizes, max(sizes.max(), NO_MASS))

    def _pin(self, coupling: Array, pressure: Array) -> None:
        """In a closed piece the rows sum to zero, so a slack spring fixes the pressure's level."""
        operators, held = self.model.operators, np.zeros(len(coupling))
        for exchange in self.exchanges:
            np.add.at(held, exchange.forcing.cells, exchange.holds_pressure)
        self.closed = operators.spread(operators.masses(held) == 0) if self.exchanges else True
        self._pins = np.flatnonzero(operators.peaks(coupling[None])[0] & self.closed)
        self._spring, self._level = coupling[self._pins], pressure[self._pins]

    def _chain(
        self, block: Array, side: Indices, inner: Iterable[Array], outer: Sequence[Array | None]
    ) -> None:
        """Write τ T Σ outer inner, with each inner derivative from this side of the faces."""
        block[:] = 0
        for on_cells, on_faces in zip(inner, outer, strict=False):
            if on_faces is not None and on_cells.any():
                block += on_cells.take(side) * on_faces
        block *= self.fluxes.faces.transmissibility
        block *= self.tau

    def _monotone(self, cells: Cells, species: int, starved: Mask, flux: Flux) -> Flux:
        """Lag the mobility of the cells whose inflow grows with it faster than they fill.

        A nearly empty cell before a front is one: Newton's method would empty it for ever.
        """
        faces = self.fluxes.faces
        left, right = flux.by_drop * faces.sides(faces.with_ghosts(cells.steepness[species]))
        left, right = left + flux.by_left, right - flux.by_right
        falls, rises = (np.maximum(sign * self.conductance * [left, right], 0) for sign in (-1, 1))
        storage = self.model.operators.capacity / (cells.slope[species] + TINY)
        feeds = 2 * faces.sums(*falls) > storage + faces.sums(*rises)
        lagged = faces.sides(faces.with_ghosts(1.0 * starved[species] * feeds))
        return flux._replace(
            by_left=flux.by_left - lagged[0] * np.minimum(left, 0),
            by_right=flux.by_right + lagged[1] * np.minimum(right, 0),
        )

    def _rows(self, by_species: Array) -> Array:
        """Turn the species' balances into the rows, in place."""
        if self.model.saturated:
            for phase in by_species[:-1]:
                by_species[-1] += phase
        by_species *= self.weights.reshape(-1, *(1,) * (by_species.ndim - 1))
        return by_species

    def _tie_pressures(self, jacobian: StencilMatrix) -> None:
        weight, last = self.weights[-1, 0], len(self.base) - 1
        least = weight * _LEAK / self.model.viscosities.max() * self.conductance
        lack = np.maximum(least + jacobian.forward[last, last], 0)
        jacobian.forward[last, last] -= lack
        jacobian.backward[last, last] -= lack
        jacobian.own[last, last] += self.fluxes.faces.sums(lack, lack)
        jacobian.own[last, last, self._pins] += weight * self._spring
