"""What a flow yields after each step."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from dataclasses import field as attribute
from typing import Any

import dolfinx

from .._base.arrays import Array
from .._base.errors import ConvergenceError, InputError
from .._base.public import Public
from .._mesh import Mesh


class _Kept(dict[str, Array]):
    """The fields in a pickle, in place of the function that evaluates them."""

    def __call__(self) -> "_Kept":
        return self

    def __missing__(self, name: str) -> Array:
        raise InputError(
            f"This state was pickled without its {name}, which needed other ranks or could not be "
            f"solved for. Take state.{name} before pickling, and pickle it too."
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class State(metaclass=Public):
    """A flow at one time, as `steps` yields it and a callback gets it.

    It can be pickled, without its mesh. On one rank that evaluates its fields, and keeps them. On
    several, a pickle has only the attributes below.

    Attributes:
        t: The time.
        density: This rank's cells: shape (n,), or (species, n) for several species or phases.
            It is a copy, so changing it does not steer the run.
        energy: The energy on the whole mesh.
        mass: The mass on the whole mesh, one for each species if there are several.
        step: The number of steps so far.
        dt: The length of the last step, or 0.
        iterations: The Newton iterations of all solves of the last step.
        linear_iterations: Their Krylov iterations.
        factorizations: How often they factorised a whole Jacobian.
        rejected: How many attempts at the last step were thrown away.
        note: Why they were, and any fallback that the step needed, or an empty string.
        scheme: The scheme that took the last step, or is to take the first.
        balance: By name, the amounts that have entered since the start, and present readings such
            as a well's pressure. Empty for a closed system.

    Example:
        >>> flow = wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), lambda x: 2 * x[0])
        >>> *_, state = flow.steps(t_end=0.1, dt=0.05)
        >>> state.step, state.density.shape, round(state.mass, 12)
        (2, (10,), 1.0)
    """

    t: float
    density: Array = attribute(repr=False)
    energy: float
    mass: float | Array
    step: int
    dt: float
    iterations: int
    linear_iterations: int
    factorizations: int
    rejected: int
    note: str
    scheme: str
    balance: Mapping[str, float]
    _mesh: Mesh | None = attribute(repr=False)
    _fields: Callable[[], Mapping[str, Array]] = attribute(repr=False)
    _centers: Array | None = attribute(default=None, repr=False)  # of a pickle that has all cells

    def __getstate__(self) -> dict[str, Any]:
        mesh = self._mesh
        if mesh is None:
            return vars(self)
        fields: dict[str, Array] = {}
        # Only some ranks may be pickling, and the fields need all of them.
        if alone := mesh.comm.size == 1:
            with suppress(ConvergenceError):
                for name in ("field", "potential", "pressure", "flux"):
                    fields[name] = self._fields()[name]
        centers = mesh.centers if alone else None
        return vars(self) | {"_mesh": None, "_fields": _Kept(fields), "_centers": centers}

    def __copy__(self) -> "State":
        return replace(self)

    @property
    def potential(self) -> Array:
        """Collective. δE/δρ with any pressure, shaped like `density`, and finite in a vacuum.

        Example:
            >>> flow = wgf.GradientFlow(wgf.interval(2), wgf.PorousMedium(2), 3)
            >>> next(flow.steps(1)).potential
            array([6., 6.])
        """
        return self._field("potential")

    @property
    def pressure(self) -> Array:
        """Collective. The pressure of each phase, or the one that keeps a density under its cap.

        Where no boundary or well fixes its level, the non-wetting phases' has a mean of zero.

        Example:
            >>> crowd = wgf.Potential(lambda x: -x[0]) + wgf.DensityCap(1)
            >>> flow = wgf.GradientFlow(wgf.interval(10), crowd, 0.5)
            >>> *_, state = flow.steps(0.2, dt=0.05, scheme="implicit")
            >>> print(state.pressure[[0, -1]] > 0)  # jammed against the right wall
            [False  True]
        """
        return self._field("pressure")

    @property
    def flux(self) -> Array:
        """Collective. The flux per unit area in each cell: (dim, n), or (species, dim, n).

        Example:
            >>> flow = wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), lambda x: 2 * x[0])
            >>> next(flow.steps(1)).flux[0, 4:6].round(6)  # minus the density's gradient
            array([-2., -2.])
        """
        return self._field("flux")

    @property
    def field(self) -> Array:
        """Collective. The field of a `Poisson` term: (n,), or (terms, n) unless there is just one.

        Example:
            >>> energy = wgf.Entropy() + wgf.Poisson(1, screening=2)
            >>> next(wgf.GradientFlow(wgf.interval(2), energy, 1).steps(1)).field
            array([0.5, 0.5])
        """
        values = self._fields()["field"]
        return values[0] if len(values) == 1 else values

    def _field(self, name: str) -> Array:
        values = self._fields()[name]
        return values if self.density.ndim > 1 else values[0]

    def function(self) -> dolfinx.fem.Function:
        """Collective. The density as a DOLFINx function: DG0, or P1 on Voronoi cells.

        Example:
            >>> flow = wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), lambda x: 2 * x[0])
            >>> next(flow.steps(1)).function().x.array.shape
            (10,)
        """
        if self._mesh is None:
            raise InputError(
                "A state from a pickle has no mesh. Start a flow from it, and take that flow's "
                "first state: next(flow.steps(...)).function()."
            )
        return self._mesh.layout.function(self.density)
