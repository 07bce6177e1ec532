"""The one statement of the equation that every method steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.parallel import total
from .._energies.convexity import require_convex
from .._energies.discrete import DiscreteEnergy
from .._tpfa import Operators


@dataclass(frozen=True)
class Model:
    """Φ ∂ρ/∂t = div(k m(ρ) ∇ δE/δρ) for each species, on this rank's cells.

    Densities have the shape (species, n). All methods are collective.

    Attributes:
        operators: The mesh and the medium, Φ and k.
        energy: E.
        viscosities: Shape (species, 1). The mobility is m(ρ) = ρ / viscosity.
        saturated: Whether the species are saturations, which sum to 1 in each cell.
        dissipates: Whether the equation never raises the energy. So it is while nothing enters,
            and nothing varies in time.
    """

    operators: Operators
    energy: DiscreteEnergy
    viscosities: Array
    saturated: bool = False
    dissipates: bool = True

    @cached_property
    def centred_energy(self) -> DiscreteEnergy:
        """The energy with a potential of mean zero, so that no offset costs digits."""
        energy, operators = self.energy, self.operators
        moment = total(operators.comm, (energy.potential * operators.capacity).sum(axis=-1))
        return replace(energy, potential=energy.potential - moment[..., None] / operators.volume)

    def mobility(self, density: Array) -> Array:
        """m(ρ)."""
        return density / self.viscosities

    def total_energy(self, density: Array) -> float:
        """E(ρ) on the whole mesh."""
        operators = self.operators
        return float(total(operators.comm, self.energy.value(density, operators.capacity).sum()))

    def masses(self, density: Array) -> Array:
        """The mass of each species."""
        return total(self.operators.comm, density @ self.operators.capacity)

    def mean(self, density: Array) -> Array:
        """The mean density of each species, (species, 1)."""
        return self.masses(density)[:, None] / self.operators.volume

    def size(self, change: Array, density: Array) -> float:
        """The L¹ norm of a change relative to the mass, for the species where it is largest."""
        norms, masses = self.masses(np.array([np.abs(change), density]))
        return float((norms / masses).max())

    def rate(self, density: Array) -> float:
        """Roughly the share of the mass that moves in unit time."""
        operators, energy, lifted = self.operators, self.centred_energy, self._lifted(density, 1e-3)
        potential = energy.derivatives(lifted)[0] + energy.field(lifted, operators.capacity)
        flux = operators.average(self.mobility(lifted)) * operators.gradient(potential)
        return self.size(operators.divergence(flux), density)

    def check_energy(self, density: Array) -> None:
        """Raise `InputError` unless the energy is convex near this density."""
        lifted = self._lifted(density, 1e-9)
        require_convex(self.energy, self.operators.mesh, lifted, self.saturated)

    def _lifted(self, density: Array, share: float) -> Array:
        """Out of any vacuum, where E' may be infinite."""
        return (1 - share) * density + share * self.mean(density)
