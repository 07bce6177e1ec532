"""The equations of one step, Φ m (ρ - ρ̄) + τ Σ F = 0, and their Jacobian."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Mask
from .._base.parallel import largest
from .._linalg import StencilMatrix
from .._model import Model
from .._model.faces import Flux
from .fluxes import Cells, Fluxes
from .unknowns import Capped, Densities, Saturations, Unknowns

REGULARISATION = 1e-14
"""The share added to the Jacobian's diagonal, from which a very long step rounds the storage."""

# Where no phase can cross a face, the Jacobian lets this share of a mobility tie the pressures.
_LEAK = 1e-10


@dataclass(frozen=True)
class Iterate:
    """A state, and how far it is from solving the step.

    Attributes:
        unknowns: What Newton's method sees of it.
        density: Shape (species, n).
        pressure: Shape (n,).
        cells: Its potentials and mobilities.
        fluxes: Those of each species.
        imbalance: The mass that each cell has too much of, (species, n).
    """

    unknowns: Array
    density: Array
    pressure: Array
    cells: Cells
    fluxes: list[Flux]
    imbalance: Array


class Balance:
    """Collective. An implicit Euler step of length `tau` from `base`.

    For saturations the last row is the sum of all, which is an equation for the pressure.

    Args:
        model: The equation.
        fluxes: Its fluxes.
        base: ρ̄.
        tau: τ.
        density: A guess, which decides on the blend of the fluxes.
        pressure: Likewise.

    Attributes:
        guess: The iterate of that guess.
        linear: Whether the equations are linear, as far as the guess shows.
        conductance: τ times each face's transmissibility.
        weights: The factor of each species' row, (species, 1), which makes them comparable.
    """

    def __init__(
        self, model: Model, fluxes: Fluxes, base: Array, tau: float, density: Array, pressure: Array
    ) -> None:
        self.model, self.fluxes, self.base, self.tau = model, fluxes, base, tau
        operators, faces = model.operators, fluxes.faces
        self.conductance = tau * faces.transmissibility
        self.weights = 1 / model.masses(density)[:, None]
        self.unknowns: Unknowns = Densities()
        if model.saturated or model.energy.cap is not None:
            coupling = faces.sums(self.conductance, self.conductance) / model.viscosities.min()
            coupling = np.where(coupling > 0, coupling, 1)
        if model.saturated:
            self.unknowns, self.weights = Saturations(), 0 * self.weights + 1 / operators.volume
            # The rows sum to zero, so this spring fixes the pressure's constant and stays slack.
            self._pins = np.flatnonzero(operators.peaks(coupling[None])[0])
            self._spring, self._level = coupling[self._pins], pressure[self._pins]
        elif model.energy.cap is not None:
            self.unknowns = Capped(model.energy.cap, operators.capacity / coupling)
        unknowns = self.unknowns.encode(density, pressure)
        cells = fluxes.cells(*self.unknowns.decode(unknowns))
        self._blends = [fluxes.blend(cells, species) for species in range(len(base))]
        self.guess = self.at(unknowns, cells)
        bent = cells.curvature.any() or model.energy.convolutions
        self.linear = isinstance(self.unknowns, Densities) and not largest(
            operators.comm, bool(bent)
        )

    def at(self, unknowns: Array, cells: Cells | None = None) -> Iterate:
        """Collective. Evaluate the equations."""
        density, pressure = self.unknowns.decode(unknowns)
        cells = cells or self.fluxes.cells(density, pressure)
        fluxes = [self.fluxes.flux(cells, *each) for each in enumerate(self._blends)]
        imbalance = self.model.operators.capacity * (density - self.base)
        imbalance += [self.fluxes.faces.outflow(self.conductance * flux.value) for flux in fluxes]
        return Iterate(unknowns, density, pressure, cells, fluxes, imbalance)

    def slacken(self, pressure: Array) -> None:
        """Accept the constant in this pressure."""
        if self.model.saturated:
            self._level = pressure[self._pins]

    def residual(self, iterate: Iterate) -> Array:
        """The rows, (species, n)."""
        rows = self._rows(iterate.imbalance.copy())
        if self.model.saturated:
            stretch = iterate.pressure[self._pins] - self._level
            rows[-1, self._pins] += self.weights[-1] * self._spring * stretch
        return rows

    def fill(self, iterate: Iterate, jacobian: StencilMatrix, starved: Mask | None) -> Array:
        """Collective. Write the Jacobian's stencil, and return the sizes of its diagonal blocks.

        In cells that are `starved`, leave out the derivatives that send an update the wrong way.
        """
        model, faces = self.model, self.fluxes.faces
        slopes = self.unknowns.slopes(iterate.unknowns)
        potential = np.einsum("ijn,jkn->ikn", iterate.cells.curvature, slopes.density)
        potential += slopes.pressure
        mobility = np.broadcast_to(slopes.density / model.viscosities[..., None], potential.shape)
        around = faces.with_ghosts(np.array([potential, mobility]))
        jacobian.own[:] = slopes.density * model.operators.capacity
        for species, flux in enumerate(iterate.fluxes):
            by_drop, by_left, by_right = (self.conductance * part for part in flux[1:])
            if starved is not None:
                by_left, by_right = self._monotone(
                    iterate, species, starved, by_drop, by_left, by_right
                )
            for unknown in range(len(potential)):
                left, right = faces.sides(around[:, species, unknown])
                from_left = by_drop * left[0] + by_left * left[1]
                from_right = by_right * right[1] - by_drop * right[0]
                jacobian.forward[species, unknown] = from_right
                jacobian.backward[species, unknown] = -from_left
                jacobian.own[species, unknown] += faces.sums(from_left, -from_right)
        diagonal = np.abs(jacobian.own)
        self._rows(jacobian.values)
        if model.saturated:
            self._tie_pressures(jacobian)
        np.einsum("iin->in", jacobian.own)[: len(diagonal) - model.saturated] *= 1 + REGULARISATION
        return diagonal

    def nonlocal_part(self, iterate: Iterate, direction: Array) -> Array:
        """Collective. What the stencil lacks of the Jacobian, times a change of the unknowns."""
        faces, slopes = self.fluxes.faces, self.unknowns.slopes(iterate.unknowns)
        change = (slopes.density * direction).sum(axis=1)
        field = self.model.energy.field(change, self.model.operators.capacity)
        push = self.conductance * faces.drop(faces.with_ghosts(field))
        return self._rows(np.array([faces.outflow(push * each.by_drop) for each in iterate.fluxes]))

    def _monotone(
        self,
        iterate: Iterate,
        species: int,
        starved: Mask,
        by_drop: Array,
        by_left: Array,
        by_right: Array,
    ) -> tuple[Array, Array]:
        """Lag the mobility of the cells whose inflow grows with it faster than they fill.

        A nearly empty cell before a front is one: Newton's method would empty it for ever.
        """
        faces, model = self.fluxes.faces, self.model
        left, right = by_drop * faces.sides(faces.with_ghosts(iterate.cells.steepness[species]))
        left, right = left + by_left, right - by_right
        feeding = faces.sums(np.maximum(-left, 0), np.maximum(-right, 0))
        storage = model.operators.capacity * model.viscosities[species]
        holding = storage + faces.sums(np.maximum(left, 0), np.maximum(right, 0))
        lagged = faces.sides(faces.with_ghosts(1.0 * starved[species] * (2 * feeding > holding)))
        return by_left - lagged[0] * np.minimum(left, 0), by_right + lagged[1] * np.minimum(
            right, 0
        )

    def _rows(self, by_species: Array) -> Array:
        """Turn the species' balances into the rows, in place."""
        if self.model.saturated:
            by_species[-1] += by_species[:-1].sum(axis=0)
        by_species *= self.weights.reshape(-1, *(1,) * (by_species.ndim - 1))
        return by_species

    def _tie_pressures(self, jacobian: StencilMatrix) -> None:
        weight = self.weights[-1, 0]
        least = weight * _LEAK / self.model.viscosities.max() * self.conductance
        lack = np.maximum(least + jacobian.forward[-1, -1], 0)
        jacobian.forward[-1, -1] -= lack
        jacobian.backward[-1, -1] -= lack
        jacobian.own[-1, -1] += self.fluxes.faces.sums(lack, lack)
        jacobian.own[-1, -1, self._pins] += weight * self._spring
