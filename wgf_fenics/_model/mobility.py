"""Mobilities that are not linear."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._energies.formula import Formula
from .faces import TINY


class Factors(NamedTuple):
    """A mobility as `own` times `rest`, each (species, n), so that each has its own upstream side.

    Attributes:
        own: Rises from 0 with the species' own density.
        slope: Its derivative.
        rest: What else there is, such as the room that is left, or None for 1. It is negative
            beyond the mobility's range.
        rest_slopes: Its derivatives by each density, (species, species, n).
    """

    own: Array
    slope: Array
    rest: Array | None = None
    rest_slopes: Array | None = None


class Mobility(Protocol):
    """m(ρ) times the viscosity, on some cells. Its methods never communicate."""

    @property
    def linear(self) -> Mask:
        """For each species, whether its `own` factor is a multiple of its density."""

    @property
    def lowest(self) -> Array | float:
        """The densities below which a species cannot flow."""

    def factors(self, density: Array) -> Factors:
        """The mobility at densities that are not negative."""

    def restricted(self, cells: Indices, points: Array | None) -> "Mobility":
        """The same for these cells, perhaps at other points in them."""


@dataclass(frozen=True)
class FormulaMobility:
    """A user's m(ρ, x), split into ρ to the power with which it vanishes, and the rest.

    Attributes:
        formula: m.
        points: x.
        powers: Those powers, (species, 1).
        least: Where a power is 0, the mobility falls to 0 below this density, so that an empty
            cell gives nothing.
    """

    formula: Formula
    points: Array
    powers: Array
    least: Array
    lowest = 0.0

    @property
    def linear(self) -> Mask:
        """As in `Mobility`."""
        return self.powers[:, 0] == 1

    def factors(self, density: Array) -> Factors:
        """As in `Mobility`."""
        powers, floored = self.powers, np.maximum(density, vacuum(self.powers))
        value, slopes = self.formula(floored, self.points)
        own = floored**powers
        expected = powers * value / floored
        excess = np.einsum("iin->in", slopes) - expected
        # Near a vacuum that difference is round-off.
        np.einsum("iin->in", slopes)[:] = np.where(
            np.abs(excess) > 1e-9 * np.abs(expected), excess, 0
        )
        factors = Factors(
            density**powers, powers * own / floored, value / own, slopes / own[:, None]
        )
        if powers.all():
            return factors
        ramp = (powers == 0) & (density < self.least)
        slope = np.where(ramp, 1 / (self.least + TINY), factors.slope)
        return factors._replace(own=np.where(ramp, density * slope, factors.own), slope=slope)

    def restricted(self, cells: Indices, points: Array | None) -> "FormulaMobility":
        """As in `Mobility`."""
        return replace(self, points=self.points[:, cells] if points is None else points)


def vacuum(powers: Array | float) -> Array:
    """A density that is as good as none, but whose powers do not underflow."""
    return 1e-50 ** (1 / np.maximum(np.divide(powers, 3), 1))
