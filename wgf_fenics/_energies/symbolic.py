"""A user's local energy."""

from dataclasses import dataclass, replace

import numpy as np
import ufl

from .._base.arrays import Array, Indices
from .._base.errors import InputError
from .._base.parallel import together
from .._mesh import Mesh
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
    """

    def __init__(self, f: Function) -> None:
        if not callable(f) or isinstance(f, ufl.core.expr.Expr):
            raise InputError(
                f"LocalEnergy takes a function such as lambda rho, x: rho**2, not {f!r}."
            )
        self._formula = f
        self._compiled: dict[tuple[int, int], Formula] = {}

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        key = species, mesh.dim
        with together(mesh.comm, "Compiling LocalEnergy's function"):
            if key not in self._compiled:
                name = "LocalEnergy's function"
                self._compiled[key] = Formula([self._formula], name, *key, order=2)
        return DiscreteEnergy(terms=((1.0, _Term(self._compiled[key], mesh.centers)),))

    def __repr__(self) -> str:
        return f"LocalEnergy({getattr(self._formula, '__name__', 'f')})"


@dataclass(frozen=True)
class _Term:
    """A compiled formula at some points."""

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
        return replace(self, points=self.points[:, cells] if points is None else points)
