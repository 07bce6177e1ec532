"""The LJKO problem and its optimality conditions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.arrays import Array, Indices
from ..._energies.discrete import DiscreteEnergy
from ..._tpfa import Operators
from .coupled import Couplings
from .equations import continuity, hamilton_jacobi

type Drift = Callable[[Array, Array], Array]
"""From the mobility and the slope on faces, the `drift` of `Conditions`."""


@dataclass(frozen=True)
class Problem:
    """Minimise E(ρ) + Σ A((ρ + base)/2; base - ρ) / length over ρ ≥ 0, as in (6.6).

    The primal variables are the densities and, under a cap, its slack. A cap and the saturation
    constraint are then one and the same: the primal variables of each cell have a given sum.

    Attributes:
        operators: The mesh and the medium.
        energy: E, of which the solvers see all but the convolutions.
        bases: Shape (terms, species, n). Only the `bdf2` scheme has more than one term.
        lengths: Shape (terms, species, 1).
        saturated: Whether the species must sum to 1 in each cell.
        couplings: Those of the energy, if it has any.
    """

    operators: Operators
    energy: DiscreteEnergy
    bases: Array
    lengths: Array
    saturated: bool = False
    couplings: Couplings | None = None

    @property
    def species(self) -> int:
        """The number of species."""
        return self.bases.shape[1]

    @property
    def cell_sum(self) -> Array | float | None:
        """What the primal variables of a cell sum to, or None if their sum is free."""
        return 1.0 if self.saturated else self.energy.cap

    @cached_property
    def masses(self) -> Array:
        """Collective. What the solution must keep: shape (species, pieces)."""
        return self.operators.masses(self.bases[0])

    def centre(self) -> Array:
        """Collective. Primal variables that meet all constraints, as far from zero as may be."""
        operators = self.operators
        room = np.ones_like(operators.capacity) if self.energy.cap is None else self.energy.cap
        return self.primal(room * operators.spread(self.masses / operators.masses(room)))

    def with_fields(self, potential: Array, density: Array) -> Array:
        """Collective. ψ, followed by the fields of this density."""
        if self.couplings is None:
            return potential
        return np.concatenate([potential, self.couplings.fields(density)[None]], axis=1)

    def primal(self, density: Array) -> Array:
        """The primal variables that go with a density."""
        if self.energy.cap is None:
            return density
        return np.vstack([density, self.energy.cap - density.sum(axis=0)])


@dataclass(frozen=True)
class Solution:
    """A solution of a `Problem`, or a guess at one.

    Attributes:
        density: Shape (species, n).
        potential: ψ, with the shape of the bases, and any fields as further species. A guess may
            leave it out.
        smooth: Whether the solve was quick and met no front, so that ψ can be extrapolated.
    """

    density: Array
    potential: Array | None = None
    smooth: bool = False


class Conditions:
    """Collective. The optimality conditions at one point, per unit pore volume.

    Attributes:
        fields: The rows of `potential` that follow ψ.
        mobility: The length times the face average of (ρ + base)/2 + `trace`.
        slope: ∇ψ on faces.
        drift: The flux over the mobility. It is the slope, unless the fluxes are unknowns of their
            own. The conditions are then linearised about it.
        conductivity: The diagonal of -div(mobility ∇·).
        continuity: ρ - base - div(mobility ∇ψ), which must vanish.
        gradient: E'(ρ) - Σ `hamilton_jacobi` for each primal variable. The multipliers of the
            bounds must equal it, up to a common pressure if the variables' sum is given.
        neglected: What the linearisation has left out of that sum.
        hessian: E''(ρ).
        compliance: How far each variable moves for a unit of that, if the cells around stand still.
        pivot: If their sum is given, the largest variable in each cell: it takes the rest.
    """

    def __init__(
        self,
        problem: Problem,
        primal: Array,
        potential: Array,
        trace: Array | float = 0.0,
        drift: Drift | None = None,
    ) -> None:
        operators, lengths = problem.operators, problem.lengths
        self.primal, self.potential = primal, potential
        potential, self.fields = potential[:, : problem.species], potential[0, problem.species :]
        self.density = density = primal[: problem.species]
        middle = (density + problem.bases) / 2 + trace
        self.mobility, self.slope = operators.average_and_gradient(lengths * middle, potential)
        self.drift = self.slope if drift is None else drift(self.mobility, self.slope)
        # Never quite zero, even in a cell without neighbours.
        self.conductivity = operators.face_sum(self.mobility) + 1e-100
        self.continuity = continuity(operators, density - problem.bases, self.mobility, self.slope)
        derivative, self.hessian = problem.energy.derivatives(density)
        transport = hamilton_jacobi(operators, potential, self.slope, self.drift, lengths)
        self.gradient = derivative - transport.sum(axis=0)
        self.neglected = np.zeros_like(primal)
        if drift is not None:
            lag = (lengths / 4 * (self.slope - self.drift) ** 2).sum(axis=0)
            self.neglected[: len(density)] = operators.cell_average(lag)
        conductivity = self.conductivity[0]
        curvature = np.abs(np.einsum("iin->in", self.hessian))
        if problem.couplings:
            self.gradient += problem.couplings.pull(density, self.fields)
            curvature += problem.couplings.stiffening
        self.compliance = conductivity / (1 + conductivity * curvature)
        if len(primal) > len(density):
            self.gradient = np.vstack([self.gradient, np.zeros_like(density[0])])
            self.compliance = np.vstack([self.compliance, self.compliance.sum(axis=0)])
        self.pivot: Indices | None = None
        if problem.cell_sum is not None:
            self.pivot = primal.argmax(axis=0)
            self._pivots = self.pivot * len(self.pivot) + np.arange(len(self.pivot))

    def reduced(self, values: Array) -> Array:
        """Values for each variable, less the common pressure."""
        if self.pivot is None:
            return values
        return values - values.take(self._pivots)
