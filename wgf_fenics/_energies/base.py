"""The base class of energies, and their sums and multiples."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real

from .._base.checks import finite
from .._mesh import Mesh
from .discrete import DiscreteEnergy


class Energy(ABC):
    """An energy of a density. Energies add with `+` and scale with `*`."""

    # Makes `numpy_scalar * energy` reach __rmul__.
    __array_ufunc__ = None

    @abstractmethod
    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        """Collective. This energy on the rank's own cells."""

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


@dataclass(frozen=True, repr=False)
class _Sum(Energy):
    first: Energy
    second: Energy

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        return self.first.discretize(mesh, species) + self.second.discretize(mesh, species)

    def __repr__(self) -> str:
        return f"{self.first!r} + {self.second!r}"


@dataclass(frozen=True, repr=False)
class _Multiple(Energy):
    factor: float
    energy: Energy

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        return self.energy.discretize(mesh, species).scaled(self.factor)

    def __repr__(self) -> str:
        return f"{self.factor:g} * ({self.energy!r})"
