"""An energy on one rank's cells: all that the solvers know of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.errors import InputError
from .._base.schedules import Moment, Varying

Convolution = Callable[[Array], Array]
"""Collective. From each cell's mass, the sum over all cells L of W(|x - x_L|) mass_L."""


class LocalTerm(Protocol):
    """A function of each cell's own densities, which have the shape (species, n).

    Its methods never communicate and never raise: they may return NaN, which the solver reports.
    One that has data for each cell also has `restricted(cells, points)`, as `DiscreteEnergy.local`.
    With `gathered(gather)` too, small problems run faster on several ranks.
    """

    def value(self, density: Array) -> Array:
        """The energy per unit volume, shape (n,). Densities may be exactly zero."""

    def derivatives(self, density: Array) -> tuple[Array, Array]:
        """The gradient (species, n) and Hessian (species, species, n) at positive densities."""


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

    terms: tuple[tuple[float, LocalTerm], ...] = ()
    potential: Array | float = 0.0
    convolutions: tuple[tuple[Array | float, Convolution], ...] = ()
    cap: Array | None = None
    walls: Mask | None = None
    sources: tuple[tuple[Array | float, Varying[Array]], ...] = ()
    couplings: tuple[Coupling, ...] = ()

    def __add__(self, other: "DiscreteEnergy") -> "DiscreteEnergy":
        caps = [cap for cap in (self.cap, other.cap) if cap is not None]
        walls = [cells for cells in (self.walls, other.walls) if cells is not None]
        return DiscreteEnergy(
            self.terms + other.terms,
            self.potential + other.potential,
            self.convolutions + other.convolutions,
            np.minimum.reduce(caps) if caps else None,
            walls[0] | walls[-1] if walls else None,
            self.sources + other.sources,
            self.couplings + other.couplings,
        )

    @property
    def known_convex(self) -> bool:
        """Whether the local terms need no check of their convexity."""
        return all(weight >= 0 and getattr(term, "convex", False) for weight, term in self.terms)

    def scaled(self, factor: float) -> "DiscreteEnergy":
        """This energy times a number."""
        if factor < 0 and self.walls is not None:
            raise InputError(
                "A negative multiple of a potential that is +inf somewhere has no lower bound. "
                "Put the sign into the finite part of the potential."
            )
        return DiscreteEnergy(
            tuple((factor * weight, term) for weight, term in self.terms),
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

    def local(self, cells: Indices | None = None, points: Array | None = None) -> "DiscreteEnergy":
        """The local terms alone: of all cells, or of these, perhaps at other points in them."""
        if cells is None:
            return DiscreteEnergy(self.terms)
        return DiscreteEnergy(
            tuple(
                (weight, term.restricted(cells, points) if hasattr(term, "restricted") else term)
                for weight, term in self.terms
            )
        )

    @property
    def gatherable(self) -> bool:
        """Whether `gathered` knows all its parts."""
        unknown = (hasattr(t, "restricted") and not hasattr(t, "gathered") for _, t in self.terms)
        return not (self.convolutions or self.couplings or any(unknown))

    def gathered(self, gather: Callable[[Array], Any], cells: int) -> "DiscreteEnergy":
        """Collective. The energy as it is now, on what `gather` collects from so many own cells."""
        terms = tuple(
            (weight, term.gathered(gather) if hasattr(term, "gathered") else term)
            for weight, term in self.terms
        )
        potential = gather(self.potential + np.zeros(cells))
        return DiscreteEnergy(terms, potential, cap=None if self.cap is None else gather(self.cap))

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
        for weight, term in self.terms:
            value += weight * term.value(density)
        if self.convolutions:
            value += 0.5 * (self.field(density, capacity) * density).sum(axis=0)
        return capacity * value

    def derivatives(self, density: Array) -> tuple[Array, Array]:
        """The gradient and Hessian per unit volume, without the convolutions."""
        gradient = np.zeros_like(density) + self.potential
        hessian = np.zeros((len(density), *density.shape))
        for weight, term in self.terms:
            first, second = term.derivatives(density)
            gradient += weight * first
            hessian += weight * second
        return gradient, hessian
