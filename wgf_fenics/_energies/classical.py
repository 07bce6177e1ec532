"""The energies that have closed-form derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._base.checks import positive
from .._base.errors import InputError
from .._base.parallel import largest
from .._base.schedules import ANY_TIME, Schedule, Varying, varies
from .._mesh import Field, Mesh, Pick, least, sample
from .._symbolic import Expr, data, log, product, total
from .base import Energy
from .discrete import DiscreteEnergy


class _EntropyTerm:
    convex = True

    def __call__(self, rho: Sequence[Expr], x: Sequence[Expr]) -> Expr:
        return total(product(each, log(each)) for each in rho)


@dataclass(frozen=True)
class _PowerTerm:
    m: float
    convex = True

    def __call__(self, rho: Sequence[Expr], x: Sequence[Expr]) -> Expr:
        factor, m = data(1 / (self.m - 1)), data(self.m)
        return factor * total(each**m for each in rho)


@dataclass(frozen=True)
class Entropy(Energy):
    """∫ ρ ln ρ, which makes linear diffusion.

    Example:
        >>> heat = wgf.GradientFlow(wgf.interval(20), 0.1 * wgf.Entropy(), lambda x: x[0])
    """

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        return DiscreteEnergy.of(mesh, _EntropyTerm())


@dataclass(frozen=True)
class PorousMedium(Energy):
    """∫ ρ^m / (m - 1), which makes ∂ρ/∂t = Δρ^m. An exponent `m` below 1 is fast diffusion.

    Example:
        >>> gas = wgf.GradientFlow(wgf.interval(20), wgf.PorousMedium(2), lambda x: x[0] < 0.3)
    """

    m: float

    def __post_init__(self) -> None:
        if positive("The exponent of PorousMedium", self.m) == 1:
            raise InputError("PorousMedium(1) is undefined. For linear diffusion use Entropy().")

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        return DiscreteEnergy.of(mesh, _PowerTerm(self.m))


@dataclass(frozen=True)
class Potential(Energy):
    """∫ V ρ, which makes mass drift towards low V. Cells where V is +inf are walls.

    `V` is a field. It may vary in time, as a function f(x, t) or a `Schedule`.

    Example:
        >>> fokker_planck = wgf.Entropy() + wgf.Potential(lambda x: (x[0] - 0.5) ** 2)
    """

    V: Field | Schedule

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        name = "the potential"
        steady = not varies(self.V)
        source = Varying(
            self.V, name, lambda field: sample(mesh, field, name, steady, pick="whole")
        )
        if not steady:
            return DiscreteEnergy(sources=((1.0, source),))
        values = source(ANY_TIME)
        walls = np.isposinf(values)
        if not largest(mesh.comm, walls.any()):
            return DiscreteEnergy(potential=values, sources=((1.0, source),))
        return DiscreteEnergy(potential=np.where(walls, 0, values), walls=walls)


@dataclass(frozen=True)
class DensityCap(Energy):
    """The hard constraint ρ ≤ `c`, a field. With several species it bounds their sum.

    Example:
        >>> crowd = wgf.Potential(lambda x: -x[0]) + wgf.DensityCap(1)
    """

    c: Field

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        return DiscreteEnergy(cap=sample_positive(mesh, self.c, "the density cap"))


def sample_positive(mesh: Mesh, field: Field, name: str, pick: Pick = "mean") -> Array:
    """Collective. A field's values on this rank's cells, if it is positive on all ranks."""
    values = sample(mesh, field, name, pick=pick)
    lowest = -largest(mesh.comm, np.max(-least(mesh, field, name, values), initial=-np.inf))
    if lowest <= 0:
        raise InputError(
            f"{name.capitalize()} must be positive in every cell, but its lowest value is "
            f"{lowest + 0:g}. Use a small positive value there, or leave that part out of the mesh."
        )
    return values
