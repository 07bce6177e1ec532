"""The part of an energy that is a function of each cell's own densities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from .._base.arrays import Array, Indices
from .._symbolic import Expr, Pointwise, data, densities, gradient, mapped, substituted, total

_ALMOST_ZERO = 1e-100


class LocalTerm(Protocol):
    """An energy per unit volume, as a formula. Where it gives no number, the solver says so."""

    @property
    def convex(self) -> bool:
        """Whether it is known to be, which spares the check after each step."""

    def __call__(self, rho: Sequence[Expr], x: Sequence[Expr]) -> Expr:
        """At these densities and this position."""


@dataclass(frozen=True)
class LocalPart:
    """A sum of weighted terms on the cells with these centres. No method communicates.

    Densities have the shape (species, n). With `cells`, they are those of some cells only.
    """

    terms: tuple[tuple[float, LocalTerm], ...] = ()
    centers: Array = field(default_factory=lambda: np.zeros((0, 0)))
    _functions: dict[tuple[int, bool], Pointwise] = field(default_factory=dict, init=False)

    def __add__(self, other: "LocalPart") -> "LocalPart":
        return LocalPart(self.terms + other.terms, self.centers if self.terms else other.centers)

    def scaled(self, factor: float) -> "LocalPart":
        """Times a number."""
        return LocalPart(tuple((factor * w, term) for w, term in self.terms), self.centers)

    def changed(self, change: Callable[[LocalTerm], LocalTerm]) -> "LocalPart":
        """With what this function makes of each term."""
        return LocalPart(tuple((w, change(term)) for w, term in self.terms), self.centers)

    def gathered(self, gather: Callable[[Array], Array], species: int) -> "LocalPart":
        """Collective. The same on the cells that `gather` collects."""
        if not self.terms:
            return self
        (formula,) = mapped([self.formula(densities(species), self.position)], gather)
        return LocalPart(((1.0, _Stated(formula, self.known_convex)),))

    @cached_property
    def known_convex(self) -> bool:
        """Whether it needs no check of its convexity."""
        return all(weight >= 0 and term.convex for weight, term in self.terms)

    @cached_property
    def position(self) -> list[Expr]:
        """The cells' centres."""
        return list(map(data, self.centers))

    def formula(self, rho: Sequence[Expr], x: Sequence[Expr]) -> Expr:
        """The energy per unit volume."""
        return total(data(weight) * term(rho, x) for weight, term in self.terms if weight)

    def value(self, density: Array) -> Array:
        """The same in numbers. Densities may be exactly zero."""
        function = self._function(len(density), derivatives=False)
        value = function(density)[0]
        if np.isnan(value.sum()):
            # At the ends of its range, s ln s or (1 - s) ln(1 - s) has only a limit from inside.
            ends = np.flatnonzero(np.isnan(value))
            inside = np.maximum(np.nextafter(density[:, ends], 0), _ALMOST_ZERO)
            value[ends] = function(inside, ends)[0]
        return value

    def derivatives(self, density: Array, cells: Indices | None = None) -> tuple[Array, Array]:
        """The gradient (species, n) and the Hessian (species, species, n) at positive densities."""
        species = len(density)
        if not self.terms:
            return np.zeros_like(density), np.zeros((species, *density.shape))
        rows = self._function(species, derivatives=True)(density, cells)
        return rows[:species], rows[species:].reshape(species, *density.shape)

    def _function(self, species: int, derivatives: bool) -> Pointwise:
        if (species, derivatives) not in self._functions:
            rho = densities(species)
            formulas = [self.formula(rho, self.position)]
            if derivatives:
                first = gradient(formulas[0], rho)
                formulas = [*first, *(entry for each in first for entry in gradient(each, rho))]
            self._functions[species, derivatives] = Pointwise(lambda: formulas)
        return self._functions[species, derivatives]


NO_TERMS = LocalPart()


@dataclass(frozen=True)
class _Stated:
    """A formula in the `densities`."""

    formula: Expr
    convex: bool

    def __call__(self, rho: Sequence[Expr], x: Sequence[Expr]) -> Expr:
        return substituted([self.formula], dict(zip(densities(len(rho)), rho, strict=True)))[0]
