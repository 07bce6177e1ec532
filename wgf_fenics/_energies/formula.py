"""A user's function of the densities, written in UFL and differentiated by it."""

from collections.abc import Callable, Sequence
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_unit_interval
from mpi4py import MPI
from ufl.corealg.traversal import unique_pre_traversal

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.parallel import users_input
from .._base.schedules import required_parameters

type Function = Callable[..., Any]
"""f(rho, x), where rho is a scalar for one species and a vector for several."""

_BATCH = 4096
"""The cells that one call of the compiled code evaluates."""


class Formula:
    """Values and derivatives, as compiled code that acts on plain arrays.

    DOLFINx evaluates expressions on its own cells only, and has no Voronoi cells. So a small
    private mesh carries the densities and the positions as a piecewise constant function.

    Args:
        functions: One that gives all the values, or one for each, or numbers.
        name: What they are, for messages.
        species: The number of densities.
        dim: That of the coordinates.
        outputs: That of the values.
        order: The highest derivative, 1 or 2.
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
        order: int = 1,
        timed: bool = False,
        coefficients: Sequence[str] = (),
    ) -> None:
        self._shapes = [(outputs, *(species,) * each) for each in range(order + 1)]
        self._carrier = create_unit_interval(MPI.COMM_SELF, _BATCH)
        # Of degree 0, UFL would silently turn a user's grad(rho) into zero.
        width = species + dim + len(coefficients) + 1
        self._inputs = fem.Function(fem.functionspace(self._carrier, ("DG", 1, (width,))))
        *inputs, time = (self._inputs[i] for i in range(width))
        self._named = dict(zip(coefficients, inputs[species + dim :], strict=True))
        densities = [ufl.variable(entry) for entry in inputs[:species]]
        rho = densities[0] if species == 1 else ufl.as_vector(densities)
        arguments = rho, ufl.as_vector(inputs[species : species + dim]), *[time] * timed
        level = [
            value
            for function in functions
            for value in self._scalars(function, name, arguments, outputs // len(functions))
        ]
        entries = list(level)
        for _ in range(order):
            level = [ufl.diff(entry, density) for entry in level for density in densities]
            entries += level
        self._size = len(entries)
        # In a shared cache, ranks would race, and a killed job would leave its lock behind.
        with (
            TemporaryDirectory(prefix="wgf_jit_", ignore_cleanup_errors=True) as folder,
            users_input(f"Compiling {name}"),
        ):
            # The last entry keeps the vector from vanishing identically, which DOLFINx refuses.
            vector = ufl.as_vector([*entries, inputs[0]])
            self._expression = fem.Expression(
                vector, np.array([[0.5]]), jit_options={"cache_dir": folder}
            )

    def __call__(self, density: Array, x: Array, t: float = 0.0) -> list[Array]:
        """The values (outputs, n), and each derivative with one more axis of species."""
        count = density.shape[1]
        table = self._inputs.x.array.reshape(_BATCH, 2, -1)
        table[: min(count, _BATCH), :, -1] = t
        outputs = np.empty((self._size, count))
        for start in range(0, count, _BATCH):
            batch = slice(start, start + _BATCH)
            inputs = np.vstack([density[:, batch], x[:, batch]]).T
            table[: len(inputs), :, :-1] = inputs[:, None]
            values = self._expression.eval(self._carrier, np.arange(len(inputs), dtype=np.int32))
            outputs[:, batch] = values.reshape(len(inputs), -1)[:, :-1].T
        parts = np.split(outputs, np.cumsum([np.prod(shape) for shape in self._shapes])[:-1])
        return [
            part.reshape(*shape, count) for part, shape in zip(parts, self._shapes, strict=True)
        ]

    def _scalars(
        self, function: Function | float, name: str, arguments: tuple[Any, ...], count: int
    ) -> list[Any]:
        """The function's expressions, if they depend on nothing but its arguments."""
        rho, x = arguments[:2]
        given = f"a vector of {len(rho)} species" if rho.ufl_shape else "a scalar"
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
            raise InputError(
                f"{name} may use only rho, x and numbers: no gradients, and no DOLFINx functions "
                "or constants. Data go in Potential(V), or in a coefficient of LocalEnergy."
            )
        return [value] if count == 1 else [value[i] for i in range(count)]
