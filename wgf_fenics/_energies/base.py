"""The base class of energies, and their sums and multiples."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from .._base.checks import finite, suggestion
from .._base.errors import InputError
from .._base.public import Public
from .._mesh import Mesh
from .discrete import DiscreteEnergy
from .subsets import embedded


class Energy(metaclass=Public):
    """An energy of a density. Energies combine with `+` and `-`, and scale with `*` and `/`.

    Example:
        >>> energy = 0.1 * wgf.Entropy() + wgf.Potential(lambda x: x[0] ** 2)
        >>> isinstance(energy, wgf.Energy)
        True
    """

    _hooks: tuple[str, ...] = ("among", "discretize")

    # Makes `numpy_scalar * energy` reach __rmul__.
    __array_ufunc__ = None

    @abstractmethod
    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        """Collective. This energy on the rank's own cells."""

    def on(self, *species: str | int) -> "Energy":
        """This energy for some `species` only, given by name or number.

        `Interaction(W).on("a")` acts within a, and `.on("a", "b")` only between the two.

        Example:
            >>> wgf.Entropy().on("a") + wgf.PorousMedium(2).on("b")
            Entropy().on('a') + PorousMedium(m=2).on('b')
        """
        if not species or not all(isinstance(each, str | Integral) for each in species):
            raise InputError(f'on() takes names of species, as in on("a", "b"), not {species!r}.')
        return _On(self, tuple(dict.fromkeys(species)))

    def among(self, names: Sequence[str]) -> "Energy":
        """With numbers in place of these names of the species."""
        return self

    def __add__(self, other: "Energy") -> "Energy":
        return _Sum(self, other) if isinstance(other, Energy) else NotImplemented

    def __radd__(self, other: int) -> "Energy":
        # The built-in sum() starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, factor: float) -> "Energy":
        if not isinstance(factor, Real):
            return NotImplemented
        return _Multiple(finite("The factor of an energy", factor), self)

    __rmul__ = __mul__

    def __neg__(self) -> "Energy":
        return -1 * self

    def __pos__(self) -> "Energy":
        return self

    def __sub__(self, other: "Energy") -> "Energy":
        return self + -other if isinstance(other, Energy) else NotImplemented

    def __rsub__(self, other: int) -> "Energy":
        return -self if isinstance(other, int) and other == 0 else NotImplemented

    def __truediv__(self, divisor: float) -> "Energy":
        if not isinstance(divisor, Real):
            return NotImplemented
        if finite("The divisor of an energy", divisor) == 0:
            raise InputError("An energy cannot be divided by zero. Give another divisor.")
        return self * (1 / float(divisor))


@dataclass(frozen=True, repr=False)
class _Sum(Energy):
    first: Energy
    second: Energy

    def among(self, names: Sequence[str]) -> Energy:
        return _Sum(self.first.among(names), self.second.among(names))

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        return self.first.discretize(mesh, species) + self.second.discretize(mesh, species)

    def __repr__(self) -> str:
        return f"{self.first!r} + {self.second!r}"


@dataclass(frozen=True, repr=False)
class _Multiple(Energy):
    factor: float
    energy: Energy

    def among(self, names: Sequence[str]) -> Energy:
        return _Multiple(self.factor, self.energy.among(names))

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        return self.energy.discretize(mesh, species).scaled(self.factor)

    def __repr__(self) -> str:
        return f"{self.factor:g} * ({self.energy!r})"


@dataclass(frozen=True, repr=False)
class _On(Energy):
    energy: Energy
    species: tuple[str | int, ...]

    def among(self, names: Sequence[str]) -> Energy:
        for each in self.species:
            if each not in (names if isinstance(each, str) else range(len(names))):
                raise InputError(
                    f"An energy is on {each!r}, which is no species. {suggestion(each, names)}"
                )
        numbers = (names.index(each) if isinstance(each, str) else each for each in self.species)
        rows = tuple(dict.fromkeys(map(int, numbers)))
        return _On(self.energy.among([names[row] for row in rows]), rows)

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        return embedded(
            self.energy.discretize(mesh, len(self.species)), np.array(self.species), species
        )

    def __repr__(self) -> str:
        inner = (
            f"({self.energy!r})" if isinstance(self.energy, _Sum | _Multiple) else repr(self.energy)
        )
        return f"{inner}.on({', '.join(map(repr, self.species))})"
