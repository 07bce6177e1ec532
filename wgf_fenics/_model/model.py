"""The one statement of the equation that every method steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.parallel import largest, total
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
        offset: The potential where the mass is, (species, 1). See `potential_offset`.
    """

    operators: Operators
    energy: DiscreteEnergy
    viscosities: Array
    saturated: bool = False
    dissipates: bool = True
    offset: Array | float = 0.0

    @property
    def variational(self) -> bool:
        """Whether the equation is a Wasserstein gradient flow, to which the paper applies."""
        return True

    @cached_property
    def centred_energy(self) -> DiscreteEnergy:
        """The energy less the potential's offset, which would cost digits."""
        potential = np.where(self.operators.walls, 0, self.energy.potential - self.offset)
        return replace(self.energy, potential=potential)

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
        faces = operators.mesh.layout.faces
        potential, mobility = operators.mesh.layout.with_ghosts(
            np.array([potential, self.mobility(density)])
        )
        drop = potential[:, faces.left] - potential[:, faces.right]
        # Upwind, so that a huge potential counts only where there is mass to fall from it.
        upstream = np.where(drop > 0, mobility[:, faces.left], mobility[:, faces.right])
        fluxes = operators.transmissibility * upstream * drop
        outflows = np.array([operators.collect(flux, -flux) for flux in fluxes])
        return self.size(outflows / operators.capacity, density)

    def check_energy(self, density: Array) -> None:
        """Raise `InputError` unless the energy is convex near this density."""
        lifted = self._lifted(density, 1e-9)
        require_convex(self.energy, self.operators.mesh, lifted, self.saturated)

    def _lifted(self, density: Array, share: float) -> Array:
        """Out of any vacuum, where E' may be infinite."""
        return (1 - share) * density + share * self.mean(density)


def potential_offset(operators: Operators, energy: DiscreteEnergy, density: Array) -> Array:
    """Collective. For each species, the lowest potential of the cells that are well filled.

    A mean would not do: one huge value, where no mass is, would take all digits of the others.
    """
    mean = total(operators.comm, density @ operators.capacity)[:, None] / operators.volume
    depth = np.where(density >= mean / 2, -energy.potential, -np.inf)
    return -largest(operators.comm, depth.max(axis=1, initial=-np.inf, keepdims=True))
