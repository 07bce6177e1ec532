"""An energy on one rank's cells: all that the solvers know of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Array, Mask
from .._base.errors import InputError
from .._base.schedules import Moment, Varying
from .._mesh import Mesh
from .local import NO_TERMS, LocalPart, LocalTerm

Convolution = Callable[[Array], Array]
"""Collective. From each cell's mass, the sum over all cells L of W(|x - x_L|) mass_L."""


@dataclass(frozen=True, kw_only=True)
class Coupling:
    """`factor` times a quadratic energy of q = Σ charge ρ. The charges are (species, 1)."""

    charges: Array
    factor: float = 1.0


@dataclass(frozen=True)
class DiscreteEnergy:
    """A sum of weighted local terms, a potential, weighted convolutions and a cap.

    The cap acts on the sum of the species, and so does a convolution, unless its weight is a matrix
    for the pairs of species. No method here evaluates the `couplings`: the model does.

    `walls` are the cells where the
    potential was given as +inf, (n,) or (species, n). The stored one is finite there.
    `sources` are the potentials as they were given. Those that vary join `potential` only in `at`.
    """

    local: LocalPart = NO_TERMS
    potential: Array | float = 0.0
    convolutions: tuple[tuple[Array | float, Convolution], ...] = ()
    cap: Array | None = None
    walls: Mask | None = None
    sources: tuple[tuple[Array | float, Varying[Array]], ...] = ()
    couplings: tuple[Coupling, ...] = ()

    @classmethod
    def of(cls, mesh: Mesh, term: LocalTerm) -> "DiscreteEnergy":
        """That of one local term."""
        return cls(LocalPart(((1.0, term),), mesh.centers))

    def __add__(self, other: "DiscreteEnergy") -> "DiscreteEnergy":
        caps = [cap for cap in (self.cap, other.cap) if cap is not None]
        walls = [cells for cells in (self.walls, other.walls) if cells is not None]
        return DiscreteEnergy(
            self.local + other.local,
            self.potential + other.potential,
            self.convolutions + other.convolutions,
            np.minimum.reduce(caps) if caps else None,
            walls[0] | walls[-1] if walls else None,
            self.sources + other.sources,
            self.couplings + other.couplings,
        )

    def scaled(self, factor: float) -> "DiscreteEnergy":
        """This energy times a number."""
        if factor < 0 and self.walls is not None:
            raise InputError(
                "A negative multiple of a potential that is +inf somewhere has no lower bound. "
                "Put the sign into the finite part of the potential."
            )
        return DiscreteEnergy(
            self.local.scaled(factor),
            factor * self.potential,
            tuple((factor * weight, convolve) for weight, convolve in self.convolutions),
            self.cap,
            self.walls,
            tuple((factor * weight, source) for weight, source in self.sources),
            tuple(replace(each, factor=factor * each.factor) for each in self.couplings),
        )

    def at(self, moment: Moment) -> "DiscreteEnergy":
        """Collective. With the potentials that vary in time."""
        now = [weight * source(moment) for weight, source in self.sources if not source.constant]
        return replace(self, potential=sum(now, self.potential)) if now else self

    @property
    def gatherable(self) -> bool:
        """Whether `gathered` knows all its parts."""
        return not (self.convolutions or self.couplings)

    def gathered(
        self, gather: Callable[[Array], Any], cells: int, species: int
    ) -> "DiscreteEnergy":
        """Collective. The energy as it is now, on what `gather` collects from so many own cells."""
        potential = gather(self.potential + np.zeros(cells))
        cap = None if self.cap is None else gather(self.cap)
        return DiscreteEnergy(self.local.gathered(gather, species), potential, cap=cap)

    def field(self, density: Array, capacity: Array) -> Array:
        """Collective. The potential that the density makes through the convolutions.

        Its shape is (n,), or (species, n) if the species feel different ones.
        """
        masses = capacity * density.sum(axis=0)
        field = 0 * masses
        for weight, convolve in self.convolutions:
            if not isinstance(weight, np.ndarray):
                field = field + weight * convolve(masses)
                continue
            acting = np.flatnonzero(weight.any(axis=0))
            sums = [convolve(capacity * density[species]) for species in acting]
            field = field + weight[:, acting] @ np.reshape(sums, (len(acting), len(masses)))
        return field

    def value(self, density: Array, capacity: Array) -> Array:
        """Collective. Each cell's energy, where `capacity` is its pore volume."""
        value = (self.potential * density).sum(axis=0)
        if self.local.terms:
            value += self.local.value(density)
        if self.convolutions:
            value += 0.5 * (self.field(density, capacity) * density).sum(axis=0)
        return capacity * value

    def derivatives(self, density: Array) -> tuple[Array, Array]:
        """The gradient and Hessian per unit volume, without the convolutions."""
        gradient, hessian = self.local.derivatives(density)
        gradient += self.potential
        return gradient, hessian
