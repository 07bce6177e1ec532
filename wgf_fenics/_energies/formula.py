"""A user's function of the densities, written in UFL."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from basix.ufl import element
from ufl.corealg.traversal import unique_pre_traversal

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.parallel import users_input
from .._base.schedules import required_parameters
from .._symbolic import Expr, Pointwise, densities, gradient, load, scalar, substituted
from .from_ufl import translated

type Function = Callable[..., Any]
"""f(rho, x), where rho is a scalar for one species and a vector for several."""


class Formula:
    """A law for any densities and any position.

    Args:
        functions: One that gives all the values, or one for each, or numbers.
        name: What they are, for messages.
        species: The number of densities.
        dim: That of the coordinates.
        outputs: That of the values.
        timed: Whether a function with three required parameters gets the time as the third.
        coefficients: Keyword arguments of the functions. Their values are further rows of `x`.
    """

    def __init__(
        self,
        functions: Sequence[Function | float],
        name: str,
        species: int,
        dim: int,
        outputs: int = 1,
        timed: bool = False,
        coefficients: Sequence[str] = (),
    ) -> None:
        width = species + dim + len(coefficients) + 1
        # Of degree 0, UFL would silently turn a user's grad(rho) into zero.
        domain, vectors = (element("P", "interval", 1, shape=(n,)) for n in (1, width))
        self._inputs = ufl.Coefficient(ufl.FunctionSpace(ufl.Mesh(domain), vectors))
        *inputs, time = (self._inputs[i] for i in range(width))
        self._named = dict(zip(coefficients, inputs[species + dim :], strict=True))
        variables = [ufl.variable(entry) for entry in inputs[:species]]
        rho = variables[0] if species == 1 else ufl.as_vector(variables)
        arguments = rho, ufl.as_vector(inputs[species : species + dim]), *[time] * timed
        level = [
            value
            for function in functions
            for value in self._scalars(function, name, arguments, outputs // len(functions))
        ]
        self._rho, self._x = densities(species), [load("x", i) for i in range(width - species - 1)]
        with users_input(f"Reading {name}"):
            self._values = translated(level, [*self._rho, *self._x, scalar("t")])
        self._sampled = Pointwise(
            lambda: [*self._values, *(s for f in self._values for s in gradient(f, self._rho))],
            once=True,
        )

    def __call__(self, rho: Sequence[Expr], x: Sequence[Expr]) -> list[Expr]:
        """The values. The time is the scalar "t"."""
        return substituted(self._values, dict(zip([*self._rho, *self._x], [*rho, *x], strict=True)))

    def sampled(self, density: Array, x: Array, t: float = 0.0) -> list[Array]:
        """The values (outputs, n) and their slopes (outputs, species, n). This is not compiled."""
        values, slopes = np.split(self._sampled(density, x=x, t=t), [len(self._values)])
        return [values, slopes.reshape(len(values), *density.shape)]

    def _scalars(
        self, function: Function | float, name: str, arguments: tuple[Any, ...], count: int
    ) -> list[Any]:
        """The function's expressions, if they depend on nothing but its arguments."""
        rho, x = arguments[:2]
        given = f"a vector of {len(rho)} species" if rho.ufl_shape else "a scalar"
        if required_parameters(function) - len(self._named) > len(arguments):
            raise InputError(
                f"{name} takes too many arguments. It gets f(rho, x{', t' * (len(arguments) > 2)})"
                + ("." if len(arguments) > 2 else ", and cannot vary in time.")
            )
        shapes = f"Here rho is {given} and x is a vector of length {len(x)}."
        try:
            taken = arguments[: max(required_parameters(function), 2)]
            value = function(*taken, **self._named) if callable(function) else function
            value = ufl.as_vector(value) if isinstance(value, list | tuple) else ufl.as_ufl(value)
        except Exception as error:
            raise InputError(
                f"{name} f(rho, x) gave no UFL expression ({type(error).__name__}: {error}). "
                "Write it with ufl.ln, ufl.exp, ufl.sqrt and ufl.conditional, not with NumPy, math "
                f"or `if`. {shapes}"
            ) from error
        if not isinstance(value, ufl.core.expr.Expr) or isinstance(value, ufl.classes.Condition):
            raise InputError(
                f"{name} must return a value per unit volume, not a {type(value).__name__}. "
                "Leave out `* dx`, and put comparisons in ufl.conditional."
            )
        if value.ufl_shape != (count,) * (count > 1) or value.ufl_free_indices:
            wanted = "a scalar: sum over the components" if count == 1 else "one value a species"
            raise InputError(f"{name} must return {wanted}. {shapes}")
        kinds = ufl.classes
        foreign = (
            kinds.FormArgument,
            kinds.Constant,
            kinds.GeometricQuantity,
            kinds.CompoundDerivative,
        )
        if any(
            isinstance(part, foreign) and part is not self._inputs
            for part in unique_pre_traversal(value)
        ):
            remedy = "Write data as a formula of x."
            if "energy" in name.lower():
                remedy = "Data go in Potential(V), or in a coefficient of LocalEnergy."
            raise InputError(
                f"{name} may use only rho, x and numbers: no gradients, and no DOLFINx functions "
                f"or constants. {remedy}"
            )
        return [value] if count == 1 else [value[i] for i in range(count)]
