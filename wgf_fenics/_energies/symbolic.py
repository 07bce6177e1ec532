"""A user's local energy."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import ufl

from .._base.arrays import Array, Indices
from .._base.errors import InputError
from .._base.parallel import together
from .._mesh import Field, Mesh, sample
from .base import Energy
from .discrete import DiscreteEnergy
from .formula import Formula, Function

_ALMOST_ZERO = 1e-100


class LocalEnergy(Energy):
    """The integral of `f(rho, x)`, for any `f` that is convex in the density.

    Args:
        f: Returns a scalar UFL expression, such as `rho * ufl.ln(rho) + x[0] * rho`. For one
            species `rho` is a scalar, and for several it is a vector with an entry for each.
            The position `x` is a vector.
        **coefficients: Fields, which `f` gets as scalars under these names. Each is a number, a
            function of position, an array, a mapping from regions, or a DOLFINx function.

    Example:
        >>> energy = wgf.LocalEnergy(lambda rho, x, a: a * rho**2, a={"lens": 2, "sand": 1})
    """

    def __init__(self, f: Function, **coefficients: Field) -> None:
        if not callable(f) or isinstance(f, ufl.core.expr.Expr):
            raise InputError(
                f"LocalEnergy takes a function such as lambda rho, x: rho**2, not {f!r}."
            )
        _check_parameters(f, list(coefficients))
        self._formula, self._coefficients = f, coefficients
        self._compiled: dict[tuple[int, int], Formula] = {}

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        key, given = (species, mesh.dim), self._coefficients
        values = [sample(mesh, given[name], f"LocalEnergy's coefficient {name}") for name in given]
        with together(mesh.comm, "Reading LocalEnergy's function"):
            if key not in self._compiled:
                name = "LocalEnergy's function"
                self._compiled[key] = Formula(
                    [self._formula], name, *key, order=2, coefficients=list(given)
                )
        term = _Term(self._compiled[key], np.vstack([mesh.centers, *values]))
        return DiscreteEnergy(terms=((1.0, term),))

    def __repr__(self) -> str:
        return f"LocalEnergy({getattr(self._formula, '__name__', 'f')})"


def _check_parameters(f: Function, names: list[str]) -> None:
    try:
        signature = inspect.signature(f)
    except ValueError:  # a built-in need not have one
        return
    try:
        signature.bind("rho", "x", **dict.fromkeys(names))
    except TypeError as error:
        raise InputError(
            f"LocalEnergy cannot call its function as f({', '.join(['rho', 'x', *names])}): "
            f"{error}. Give each further parameter a field, as in "
            "LocalEnergy(lambda rho, x, a: a * rho**2, a=field)."
        ) from None


@dataclass(frozen=True)
class _Term:
    """A formula at some points, below whose coordinates stand the coefficients."""

    formula: Formula
    points: Array

    def value(self, density: Array) -> Array:
        value = self.formula(density, self.points)[0][0]
        # At the ends of its range, s ln s or (1 - s) ln(1 - s) has only a limit from the inside.
        ends = np.isnan(value)
        inside = np.maximum(np.nextafter(density[:, ends], 0), _ALMOST_ZERO)
        value[ends] = self.formula(inside, self.points[:, ends])[0][0]
        return value

    def derivatives(self, density: Array) -> tuple[Array, Array]:
        _, gradient, hessian = self.formula(density, self.points)
        return gradient[0], hessian[0]

    def restricted(self, cells: Indices, points: Array | None) -> "_Term":
        there = self.points[:, cells]
        if points is not None:
            there[: len(points)] = points
        return replace(self, points=there)

    def gathered(self, gather: Callable[[Array], Array]) -> "_Term":
        return replace(self, points=gather(self.points))
