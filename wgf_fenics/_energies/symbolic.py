"""A user's local energy."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass

import ufl

from .._base.errors import InputError
from .._base.parallel import together
from .._mesh import Field, Mesh, sample
from .._symbolic import Expr, data
from .base import Energy
from .discrete import DiscreteEnergy
from .formula import Formula, Function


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
        self._read: dict[tuple[int, int], Formula] = {}

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        key, given = (species, mesh.dim), self._coefficients
        values = [sample(mesh, given[name], f"LocalEnergy's coefficient {name}") for name in given]
        with together(mesh.comm, "Reading LocalEnergy's function"):
            if key not in self._read:
                name = "LocalEnergy's function"
                self._read[key] = Formula([self._formula], name, *key, coefficients=list(given))
        return DiscreteEnergy.of(mesh, _Term(self._read[key], tuple(map(data, values))))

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
    formula: Formula
    coefficients: tuple[Expr, ...]
    convex = False

    def __call__(self, rho: Sequence[Expr], x: Sequence[Expr]) -> Expr:
        return self.formula(rho, [*x, *self.coefficients])[0]
