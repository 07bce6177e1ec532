"""Mobilities that are not linear."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.parallel import largest
from .._energies.formula import Formula
from .._mesh import Mesh
from .._symbolic import (
    ONE,
    ZERO,
    Expr,
    Pointwise,
    data,
    densities,
    distances_to_jumps,
    evaluate,
    factored,
    floored,
    gradient,
    maximum,
    minimum,
    slope,
    sloped,
    substituted,
    uniform,
)
from .faces import NEVER

VACUUM = 1e-50
"""A density that is as good as none, but at which laws and their slopes are finite."""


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


class Range(NamedTuple):
    """Where a mobility ends: its `rest` and `rest_slopes`, as in `Factors`."""

    rest: Array
    slopes: Array

    def share(self, change: Array) -> Array:
        """How much of this change of the densities each cell can take, by the tangent."""
        rest, fall = np.maximum(self.rest, 0), -(self.slopes * change).sum(axis=1)
        return np.where(fall > rest, rest / fall, 1).min(axis=0)


class Mobility(ABC):
    """m(ρ) times the viscosity. Its methods never communicate.

    Attributes:
        linear: For each species, whether its `own` factor is its density.
        surplus: By how much the power of the density that this factor is exceeds 1, if it does.
        lowest: The densities below which a species cannot flow.
        position: The cells' centres, if it depends on those.
    """

    linear: Mask
    surplus: Array | float = 0.0
    lowest: Array | float = 0.0
    position: Sequence[Expr] = ()

    @abstractmethod
    def law(self, rho: Sequence[Expr], x: Sequence[Expr]) -> tuple[list[Expr], list[Expr] | None]:
        """Each species' `own` factor, and its `rest` if there is one."""

    def clearance(self, species: int, rho: Sequence[Expr], x: Sequence[Expr]) -> Expr:
        """As in `Side`."""
        return NEVER

    def factors(self, density: Array, cells: Indices | None = None) -> Factors:
        """The same in numbers, at densities that are not negative: in all cells, or in these."""
        rows, count = self._factors(density, cells), len(density)
        own, rise, rest, rises = np.split(rows, [count, 2 * count, 3 * count])
        if not len(rest):
            return Factors(own, rise)
        return Factors(own, rise, rest, rises.reshape(count, *own.shape))

    @cached_property
    def _factors(self) -> Pointwise:
        rho = densities(len(self.linear))
        own, rest = self.law(rho, self.position)
        rises = [each for factor in rest or [] for each in gradient(factor, rho)]
        return Pointwise(lambda: [*own, *map(slope, own, rho), *(rest or []), *rises])


@dataclass(kw_only=True)
class FormulaMobility(Mobility):
    """A user's m(ρ, x), split into ρ to the power with which it vanishes, and the rest.

    Attributes:
        formula: m.
        position: x.
        powers: Those powers, as far as its algebra shows them.
        vanishes: For each species, whether it is 0 in a vacuum.
        least: Below these densities, (species, 1), it falls in proportion to them where its algebra
            shows no power. So an empty cell gives nothing.
    """

    formula: Formula
    position: Sequence[Expr]
    powers: Array
    vanishes: Mask
    least: Array

    @classmethod
    def of(cls, mesh: Mesh, formula: Formula, least: Array) -> "FormulaMobility":
        """Collective. Read the formula."""
        rho, position = densities(len(least)), list(map(data, mesh.centers))
        values = formula(rho, position)
        powers = np.array([max(factored(m, own)[0], 0) for m, own in zip(values, rho, strict=True)])
        thin = dict(zip(rho, map(data, least[:, 0]), strict=True))
        empty = [
            substituted([m], thin | {own: ZERO})[0] for m, own in zip(values, rho, strict=True)
        ]
        flowing = largest(mesh.comm, [np.any(np.nan_to_num(evaluate(m))) for m in empty])
        return cls(
            formula=formula, position=position, powers=powers, vanishes=flowing == 0, least=least
        )

    def __post_init__(self) -> None:
        self.linear = (self.powers == 1) | ((self.powers == 0) & self.vanishes)
        self.surplus = np.maximum(self.powers - 1, 0)

    def coefficients(self) -> Array | None:
        """If it is just a positive multiple of each density, those multiples."""
        rests = self.law(densities(len(self.powers)), self.position)[1]
        if (self.powers != 1).any() or not all(map(uniform, rests)):
            return None
        multiples = np.array([[float(evaluate(rest))] for rest in rests])
        return multiples if (multiples > 0).all() else None

    def clearance(self, species: int, rho: Sequence[Expr], x: Sequence[Expr]) -> Expr:
        distances = distances_to_jumps(self.formula(rho, x)[species], rho[species], NEVER)
        return reduce(minimum, distances) if distances else NEVER

    def law(self, rho: Sequence[Expr], x: Sequence[Expr]) -> tuple[list[Expr], list[Expr]]:
        lifted = [floored(each, VACUUM) for each in rho]
        owns, rests = [], []
        for i, (m, power) in enumerate(zip(self.formula(lifted, x), self.powers, strict=True)):
            least = data(self.least[i, 0])
            if power:
                exponent = ONE if power == 1 else data(power)
                owns += [sloped(rho[i] ** exponent, rho[i], slope(lifted[i] ** exponent, rho[i]))]
                rests += [factored(m, lifted[i])[1]]
            elif self.vanishes[i]:
                owns += [rho[i]]
                rests += substituted([m / lifted[i]], {lifted[i]: maximum(rho[i], least)})
            else:
                owns += [minimum(rho[i] / least, 1)]
                rests += [m]
        return owns, rests
