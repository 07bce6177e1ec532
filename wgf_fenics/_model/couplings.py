"""The equation that each coupling's field w obeys, in a medium.

With q = Σ charge ρ, in each cell

    own w + Σ through Δw  =  local q + Σ spread Δq + constant

where the sums are over its faces, and Δ is the cell's value less its neighbour's.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._base.arrays import Array, Mask
from .._base.errors import InputError
from .._base.parallel import total
from .._base.schedules import Moment
from .._energies.couplings import FieldCoupling, GradientCoupling
from .._energies.discrete import Coupling
from .._linalg import ConstantSolver, Stencil
from .._tpfa import Operators

# A net charge of this share of all charges is the error of taking data at the cell centres.
_QUADRATURE = 1e-4
_ROUND_OFF = 1e-9


class Coupled(ABC):
    """All methods are collective.

    Attributes:
        charges: Shape (species, 1).
        weights: Each species' potential has this multiple of the field, (species, 1).
        own, local: For each cell.
        through, spread: For each inner face.
        held: The share of the cell's field that is lost on the way to each boundary face.
    """

    own: Array
    local: Array
    through: Array
    spread: Array
    held: Array

    def __init__(self, operators: Operators, coupling: Coupling) -> None:
        self.operators, self.charges = operators, coupling.charges
        self.weights, self.factor = coupling.factor * coupling.charges, coupling.factor

    @abstractmethod
    def field(self, density: Array, moment: Moment) -> Array:
        """The w of these densities."""

    @abstractmethod
    def energy(self, density: Array, moment: Moment) -> float:
        """This rank's part of the energy."""

    def constant(self, moment: Moment) -> Array | float:
        """As in the equation."""
        return 0.0

    def wall(self, moment: Moment) -> Array:
        """The field on each boundary face, if that of its cell were 0."""
        return 0 * self.held

    def charge(self, density: Array) -> Array:
        """Q."""
        return (self.charges * density).sum(axis=0)

    def drop(self, values: Array) -> Array:
        """Across each inner face."""
        layout = self.operators.mesh.layout
        around = layout.with_ghosts(values)
        return around[..., layout.faces.left] - around[..., layout.faces.right]

    def outflow(self, flux: Array) -> Array:
        """The sum over each cell's faces."""
        return self.operators.collect(flux, -flux)


class GradientEquation(Coupled):
    """w = -div(κ ∇q), which needs no solve.

    Attributes:
        stiffness: The derivative of w by the cell's own q.
    """

    def __init__(self, operators: Operators, coupling: GradientCoupling) -> None:
        if coupling.factor < 0:
            raise InputError("A negative multiple of SquaredGradient has no lower bound.")
        super().__init__(operators, coupling)
        mesh, faces = operators.mesh, operators.mesh.layout.faces
        with np.errstate(divide="ignore"):
            softness = mesh.layout.with_ghosts(mesh.volumes / (operators.capacity * coupling.kappa))
        series = (softness[faces.left] + softness[faces.right]) / 2
        self.spread = (operators.conductance > 0) * faces.area / faces.distance / series
        self.own, self.local, self.through = operators.capacity, 0 * mesh.volumes, 0 * self.spread
        self.stiffness = operators.collect(self.spread, self.spread) / self.own
        # Beyond an open boundary is a reservoir of uniform density.
        self.held = np.ones(len(mesh.layout.boundary.cells))

    def field(self, density: Array, moment: Moment) -> Array:
        return self.outflow(self.spread * self.drop(self.charge(density))) / self.own

    def energy(self, density: Array, moment: Moment) -> float:
        squares = self.spread * self.drop(self.charge(density)) ** 2
        return self.factor / 2 * float(squares @ self.operators.mesh.layout.faces.owned)


class FieldEquation(Coupled):
    """Poisson's equation.

    Attributes:
        pieces: Operators whose pieces are those of the field, which no wall stops.
        floating: For each piece, whether nothing fixes the field's level there.
        pins: One cell in each such piece.
    """

    def __init__(self, operators: Operators, coupling: FieldCoupling) -> None:
        super().__init__(operators, coupling)
        mesh, self._coupling = operators.mesh, coupling
        self.data, self.held, self.through = coupling.data, coupling.held, coupling.through
        self._cells, self._anchors = mesh.layout.boundary.cells, coupling.half_cell * coupling.held
        self.own = coupling.screening + self._per_cell(self._anchors)
        self.local, self.spread = operators.capacity, 0 * self.through
        self.diagonal = self.own + operators.collect(self.through, self.through)
        self.diagonal[self.diagonal == 0] = 1  # a cell without neighbours
        self.pieces = Operators(mesh)
        self.floating: Mask = self.pieces.masses(self.own) == 0
        peaks = self.pieces.peaks(self.diagonal[None])[0]
        self.pins = np.flatnonzero(peaks & self.pieces.spread(self.floating))
        self._neutraliser: Array | float = 0.0

    def neutralise(self, density: Array, moment: Moment) -> None:
        """Spread out the opposite of a net charge that is merely an error of quadrature."""
        self._neutraliser = 0.0
        net = self._net(
            self.local * self.charge(density) + self.constant(moment), density, _QUADRATURE
        )
        self._neutraliser = (
            -self.pieces.spread(net / self.pieces.piece_volumes) * self.pieces.capacity
        )

    def constant(self, moment: Moment) -> Array:
        background, outside, inflow = self.data(moment)
        return background + self._neutraliser + self._per_cell(inflow + self._anchors * outside)

    def wall(self, moment: Moment) -> Array:
        _, outside, inflow = self.data(moment)
        return self.held * outside + inflow / self._coupling.half_cell

    def field(self, density: Array, moment: Moment) -> Array:
        right = self.local * self.charge(density) + self.constant(moment)
        if self.floating.any():
            net = self._net(right, density, _ROUND_OFF)
            right -= self.pieces.spread(net / self.pieces.piece_volumes) * self.pieces.capacity
        return self.levelled(self._solver(right))

    def levelled(self, field: Array) -> Array:
        """With a mean of zero where its level is free."""
        means = self.pieces.masses(field) / self.pieces.piece_volumes
        return field - self.pieces.spread(means * self.floating)

    def energy(self, density: Array, moment: Moment) -> float:
        """In the form that the field makes stationary, so that its error counts only squared."""
        field, (background, outside, inflow) = self.field(density, moment), self.data(moment)
        charges = self.local * self.charge(density) + background + self._per_cell(inflow)
        stored = (self.through * self.drop(field) ** 2) @ self.operators.mesh.layout.faces.owned
        stored += self._coupling.screening @ field**2
        stored += self._anchors @ (field[self._cells] - outside) ** 2
        return self.factor * float((charges + self._neutraliser) @ field - stored / 2)

    def _net(self, charges: Array, density: Array, tolerance: float) -> Array:
        """The net charge of each floating piece, which must be next to none."""
        gross = np.abs(charges) + self.local * (np.abs(self.charges) * density).sum(axis=0)
        net, size = self.pieces.masses(np.array([charges, gross]) / self.pieces.capacity)
        if (wrong := self.floating & (np.abs(net) > tolerance * size)).any():
            excess = (net / self.pieces.piece_volumes)[wrong][0]
            raise InputError(
                f"Poisson's charges are not neutral: their mean, with the background, is "
                f"{excess:.10g}. Between insulating walls no field exists then. Lower the "
                "background by that much, give a screening, or fix the field on a boundary."
            )
        return net * self.floating

    def _per_cell(self, values: Array) -> Array:
        return np.bincount(self._cells, values, len(self.operators.capacity)).astype(float)

    @cached_property
    def _solver(self) -> ConstantSolver:
        diagonal = self.diagonal.copy()
        diagonal[self.pins] *= 2
        return ConstantSolver(Stencil.of(self.operators.mesh), "wgf_field_", diagonal, self.through)


def coupled(operators: Operators, couplings: Sequence[Coupling], pair: bool) -> Iterator[Coupled]:
    """Collective. The equations of these couplings, for two phases if `pair`."""
    gradients = [each for each in couplings if isinstance(each, GradientCoupling) and each.factor]
    if pair and len(gradients) > 1 and all(each.factor > 0 for each in gradients):
        # The saturations of two phases have one gradient, and so need only one field.
        kappa = np.sum([each.factor * each.kappa for each in gradients], axis=0)
        gradients = [replace(gradients[0], kappa=kappa, factor=1.0)]
    yield from (GradientEquation(operators, each) for each in gradients)
    yield from (
        FieldEquation(operators, each) for each in couplings if isinstance(each, FieldCoupling)
    )


def total_energy(couplings: Sequence[Coupled], density: Array, moment: Moment) -> float:
    """Collective. That of all these couplings on the whole mesh."""
    return sum(float(total(c.operators.comm, c.energy(density, moment))) for c in couplings)
