"""A user's local energy, written in UFL and differentiated by it."""

from collections.abc import Callable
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
from .._base.parallel import together, users_input
from .._mesh import Mesh
from .base import Energy
from .discrete import DiscreteEnergy

_Formula = Callable[[Any, Any], Any]

_BATCH = 4096
"""The cells that one call of the compiled code evaluates."""

_ALMOST_ZERO = 1e-100


class LocalEnergy(Energy):
    """The integral of `f(rho, x)`, for any `f` that is convex in the density.

    Args:
        f: Returns a scalar UFL expression, such as `rho * ufl.ln(rho) + x[0] * rho`. For one
            species `rho` is a scalar, and for several it is a vector with an entry for each.
            The position `x` is a vector.
    """

    def __init__(self, f: _Formula) -> None:
        if not callable(f) or isinstance(f, ufl.core.expr.Expr):
            raise InputError(
                f"LocalEnergy takes a function such as lambda rho, x: rho**2, not {f!r}."
            )
        self._formula = f
        self._compiled: dict[tuple[int, int], _Compiled] = {}

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        key = species, mesh.dim
        with together(mesh.comm, "Compiling LocalEnergy's function"):
            if key not in self._compiled:
                with users_input("Compiling LocalEnergy's function"):
                    self._compiled[key] = _Compiled(self._formula, *key)
        return DiscreteEnergy(terms=((1.0, _Term(self._compiled[key], mesh.centers)),))

    def __repr__(self) -> str:
        return f"LocalEnergy({getattr(self._formula, '__name__', 'f')})"


class _Compiled:
    """A formula's value, gradient and Hessian, as compiled code that acts on plain arrays.

    DOLFINx evaluates expressions on its own cells only, and has no Voronoi cells. So a small
    private mesh carries the densities and the positions as a piecewise constant function.
    """

    def __init__(self, formula: _Formula, species: int, dim: int) -> None:
        self._carrier = create_unit_interval(MPI.COMM_SELF, _BATCH)
        # Of degree 0, UFL would silently turn a user's grad(rho) into zero.
        self._inputs = fem.Function(fem.functionspace(self._carrier, ("DG", 1, (species + dim,))))
        inputs = [self._inputs[i] for i in range(species + dim)]
        densities = [ufl.variable(entry) for entry in inputs[:species]]
        rho = densities[0] if species == 1 else ufl.as_vector(densities)
        value = _scalar(formula, rho, ufl.as_vector(inputs[species:]), self._inputs)
        gradient = [ufl.diff(value, density) for density in densities]
        hessian = [ufl.diff(entry, density) for entry in gradient for density in densities]
        # The last entry keeps the vector from vanishing identically, which DOLFINx refuses.
        outputs = ufl.as_vector([value, *gradient, *hessian, inputs[0]])
        self._size = len(outputs) - 1
        # In a shared cache, ranks would race, and a killed job would leave its lock behind.
        with TemporaryDirectory(prefix="wgf_jit_", ignore_cleanup_errors=True) as folder:
            self._expression = fem.Expression(
                outputs, np.array([[0.5]]), jit_options={"cache_dir": folder}
            )

    def __call__(self, density: Array, x: Array) -> Array:
        """The value, the gradient and the flattened Hessian, one above the other."""
        inputs = np.vstack([density, x]).T
        outputs = np.empty((self._size, len(inputs)))
        for start in range(0, len(inputs), _BATCH):
            batch = inputs[start : start + _BATCH]
            self._inputs.x.array[: 2 * batch.size] = batch.repeat(2, axis=0).ravel()
            values = self._expression.eval(self._carrier, np.arange(len(batch), dtype=np.int32))
            outputs[:, start : start + _BATCH] = values.reshape(len(batch), -1)[:, :-1].T
        return outputs


class _Term:
    """A compiled formula at a rank's own centres."""

    def __init__(self, compiled: _Compiled, centers: Array) -> None:
        self._compiled, self._centers = compiled, centers

    def value(self, density: Array) -> Array:
        value = self._compiled(density, self._centers)[0]
        # At the ends of its range, s ln s or (1 - s) ln(1 - s) has only a limit from the inside.
        ends = np.isnan(value)
        inside = np.maximum(np.nextafter(density[:, ends], 0), _ALMOST_ZERO)
        value[ends] = self._compiled(inside, self._centers[:, ends])[0]
        return value

    def derivatives(self, density: Array) -> tuple[Array, Array]:
        species = len(density)
        outputs = self._compiled(density, self._centers)
        return outputs[1 : 1 + species], outputs[1 + species :].reshape(species, *density.shape)


def _scalar(formula: _Formula, rho: Any, x: Any, inputs: fem.Function) -> Any:
    """The formula's expression, if it is a scalar that depends on nothing but `rho` and `x`."""
    given = f"a vector of {len(rho)} species" if rho.ufl_shape else "a scalar"
    arguments = f"Here rho is {given} and x is a vector of length {len(x)}."
    try:
        value = ufl.as_ufl(formula(rho, x))
    except Exception as error:
        raise InputError(
            f"LocalEnergy's function f(rho, x) gave no UFL expression ({type(error).__name__}: "
            f"{error}). Write it with ufl.ln, ufl.exp, ufl.sqrt and ufl.conditional, not with "
            f"NumPy, math or `if`. {arguments}"
        ) from error
    if not isinstance(value, ufl.core.expr.Expr) or isinstance(value, ufl.classes.Condition):
        raise InputError(
            f"LocalEnergy's function must return the energy per unit volume, not a "
            f"{type(value).__name__}. Leave out `* dx`, and put comparisons in ufl.conditional."
        )
    if value.ufl_shape or value.ufl_free_indices:
        raise InputError(
            f"LocalEnergy's function must return a scalar: sum over the components. {arguments}"
        )
    kinds = ufl.classes
    foreign = kinds.FormArgument, kinds.Constant, kinds.GeometricQuantity, kinds.CompoundDerivative
    if any(
        isinstance(part, foreign) and part is not inputs for part in unique_pre_traversal(value)
    ):
        raise InputError(
            "LocalEnergy's function may use only rho, x and numbers: no gradients, and no "
            "DOLFINx functions or constants. A potential given as data goes in Potential(V)."
        )
    return value
