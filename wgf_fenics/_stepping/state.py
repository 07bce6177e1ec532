"""What a flow yields after each step."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from dataclasses import field as attribute

import dolfinx

from .._base.arrays import Array
from .._mesh import Mesh


@dataclass(frozen=True, kw_only=True, eq=False)
class State:
    """A flow at one time.

    Attributes:
        t: The time.
        density: This rank's cells: shape (n,), or (species, n) for several species or phases.
        energy: The energy on the whole mesh.
        mass: The mass on the whole mesh, one for each species if there are several.
        step: The number of steps so far.
        dt: The length of the last step, or 0.
        iterations: The Newton iterations of all solves of the last step.
        linear_iterations: Their Krylov iterations.
        factorizations: How often they factorised a whole Jacobian.
        rejected: How many attempts at the last step were thrown away.
        note: Why they were, and any fallback that the step needed, or an empty string.
        scheme: What took the last step, or is to take the first.
        balance: By name, the amounts that have entered since the start, and present readings such
            as a well's pressure. Empty for a closed system.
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
    _mesh: Mesh = attribute(repr=False)
    _fields: Callable[[], Mapping[str, Array]] = attribute(repr=False)

    @property
    def potential(self) -> Array:
        """Collective. δE/δρ with any pressure, shaped like `density`, and finite in a vacuum."""
        return self._field("potential")

    @property
    def pressure(self) -> Array:
        """Collective. That of each phase, or that which keeps a density under its cap.

        Where no boundary or well fixes its level, the non-wetting phases' has a mean of zero.
        """
        return self._field("pressure")

    @property
    def flux(self) -> Array:
        """Collective. The flux per unit area in each cell: (dim, n), or (species, dim, n)."""
        return self._field("flux")

    @property
    def field(self) -> Array:
        """Collective. That of `Poisson`: (n,), or (terms, n) unless the energy has exactly one."""
        values = self._fields()["field"]
        return values[0] if len(values) == 1 else values

    def _field(self, name: str) -> Array:
        values = self._fields()[name]
        return values if self.density.ndim > 1 else values[0]

    def function(self) -> dolfinx.fem.Function:
        """Collective. The density in DG0, or with one dof a generator on Voronoi cells."""
        return self._mesh.layout.function(self.density)
