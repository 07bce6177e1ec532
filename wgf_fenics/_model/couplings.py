"""The equation that each coupling's field w obeys, in a medium.

With q = Σ charge ρ, in each cell

    own w + Σ through Δw  =  local q + Σ spread Δq + constant

where the sums are over its faces, and Δ is the cell's value less its neighbour's.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.errors import InputError
from .._base.parallel import total
from .._base.schedules import Moment
from .._energies.couplings import FieldCoupling, GradientCoupling
from .._energies.discrete import Coupling
from .._linalg import ConstantSolver, Stencil
from .._tpfa import Operators
from .faces import TINY

FIELDS = "implicit_fields"
"""The name in a step's memory. A stiff field is known better from there than from the densities."""

# A net charge of this share of all charges is the error of taking data at the cell centres.
_QUADRATURE = 1e-4
# What a sum over a cell's faces can miss, relative to its terms.
_ROUND_OFF = 100 * np.finfo(float).eps


class Anchors(NamedTuple):
    """Boundary faces on which densities are given.

    Attributes:
        faces: Their numbers, (k,).
        reach: Their areas over their distances from the centres, (species, k), or 0 where a
            species' density is not given.
        densities: Those at a moment, (species, k).
    """

    faces: Indices
    reach: Array
    densities: Callable[[Moment], Array]


class Coupled(ABC):
    """All methods that take densities are collective.

    Attributes:
        charges: Shape (species, 1).
        factor: The multiple of the coupling's energy.
        weights: Each species' potential has this multiple of the field, (species, 1).
        own, local: For each cell.
        through, spread: For each inner face.
        held: The share of the cell's field that is lost on the way to each boundary face.
        pins: One cell in each piece in which nothing fixes the field's level.
        diagonal: That of the left-hand side. Doubling it at the `pins` makes that regular.
    """

    own: Array
    local: Array
    through: Array
    spread: Array
    held: Array
    pins: Indices
    diagonal: Array

    def __init__(self, operators: Operators, coupling: Coupling) -> None:
        self.operators, self.charges = operators, coupling.charges
        self.weights, self.factor = coupling.factor * coupling.charges, coupling.factor

    @abstractmethod
    def field(self, density: Array, moment: Moment) -> Array:
        """The w of these densities."""

    @abstractmethod
    def energy(self, density: Array, moment: Moment) -> float:
        """This rank's part of the energy."""

    @abstractmethod
    def symbol(self, wave: float) -> Array:
        """In each cell, w over q for a wave on which -Δ is this number."""

    @abstractmethod
    def size(self, density: Array, moment: Moment) -> float:
        """This rank's part of what the energy's round-off is relative to."""

    def constant(self, moment: Moment) -> Array | float:
        """As in the equation."""
        return 0.0

    def wall(self, moment: Moment) -> Array:
        """The field on each boundary face, if that of its cell were 0."""
        return 0 * self.held

    def excess(self, density: Array, moment: Moment) -> Array | float:
        """What must be taken from the right-hand side for a solution to exist."""
        return 0.0

    def net(self, charges: Array, transposed: bool = False) -> Array | float:
        """The linear map from the right-hand side to its `excess`."""
        return 0.0

    @abstractmethod
    def improved(self, density: Array, field: Array, moment: Moment) -> Array:
        """A guess at the field, made as exact as it can be without a solve."""

    def mismatch(self, density: Array, field: Array, moment: Moment) -> Array:
        """The left-hand side less the right, with the `excess` still in that."""
        charge = self.charge(density)
        drops = self.operators.drops(np.array([field, charge]))
        outflow = self.operators.outflow(self.through * drops[0] - self.spread * drops[1])
        return outflow + self.own * field - self.local * charge - self.constant(moment)

    def charge(self, density: Array) -> Array:
        """Σ charge ρ."""
        return (self.charges * density).sum(axis=0)


class GradientEquation(Coupled):
    """w = -div(κ ∇q), which needs no solve.

    On a wall with a given density, q has that value and w is 0. On all others ∇q is tangential.

    Attributes:
        stiffness: The derivative of w by the cell's own q.
    """

    def __init__(
        self, operators: Operators, coupling: GradientCoupling, anchors: Anchors | None
    ) -> None:
        if coupling.factor < 0:
            raise InputError("A negative multiple of SquaredGradient has no lower bound.")
        super().__init__(operators, coupling)
        mesh, faces = operators.mesh, operators.mesh.layout.faces
        self._kappa, share = coupling.kappa, faces.left_share
        porosity = operators.capacity / mesh.volumes
        softness = mesh.layout.with_ghosts(1 / (porosity * coupling.kappa + TINY))
        series = share * softness[faces.left] + (1 - share) * softness[faces.right]
        self.spread = (operators.conductance > 0) * faces.area / faces.distance / series
        self.own = self.diagonal = operators.capacity
        self.local, self.through, self.pins = 0 * self.own, 0 * self.spread, np.zeros(0, int)
        self.held, self._anchors = np.zeros(len(mesh.layout.boundary.cells)), anchors
        if anchors is not None:
            self._cells, reach = (
                mesh.layout.boundary.cells[anchors.faces],
                self.charge(anchors.reach),
            )
            self._pull = reach * (porosity * coupling.kappa)[self._cells]
            self.local = np.bincount(self._cells, self._pull, len(self.own)).astype(float)
            self.held[anchors.faces[reach > 0]] = 1
        self.stiffness = (operators.collect(self.spread, self.spread) + self.local) / self.own

    def constant(self, moment: Moment) -> Array | float:
        if self._anchors is None:
            return 0.0
        pulled = self._pull * self.charge(self._anchors.densities(moment))
        return -np.bincount(self._cells, pulled, len(self.own)).astype(float)

    def field(self, density: Array, moment: Moment) -> Array:
        operators, charge = self.operators, self.charge(density)
        inner = operators.outflow(self.spread * operators.drops(charge))
        return (inner + self.local * charge + self.constant(moment)) / self.own

    def improved(self, density: Array, field: Array, moment: Moment) -> Array:
        return self.field(density, moment)

    def energy(self, density: Array, moment: Moment) -> float:
        squares = self.spread * self.operators.drops(self.charge(density)) ** 2
        stored = squares @ self.operators.mesh.layout.faces.owned
        if self._anchors is not None:
            gaps = self.charge(density[:, self._cells] - self._anchors.densities(moment))
            stored += self._pull @ gaps**2
        return self.factor / 2 * float(stored)

    def symbol(self, wave: float) -> Array:
        return self._kappa * wave

    def size(self, density: Array, moment: Moment) -> float:
        charge, softest = self.charge(density), self.symbol(longest_wave(self.operators))
        response = np.abs(self.field(density, moment)) + softest * np.abs(charge)
        return self.factor * float(np.abs(charge * response) @ self.own)


class FieldEquation(Coupled):
    """Poisson's equation.

    Where the field's level is free, it has a solution only if the charges are neutral. A uniform
    background takes up what errors of quadrature leave of them.
    """

    def __init__(self, operators: Operators, coupling: FieldCoupling) -> None:
        super().__init__(operators, coupling)
        mesh, self._coupling = operators.mesh, coupling
        self.data, self.held, self.through = coupling.data, coupling.held, coupling.through
        self._cells, self._anchors = mesh.layout.boundary.cells, coupling.half_cell * coupling.held
        self.own = coupling.screening * mesh.volumes + self._per_cell(self._anchors)
        self.local, self.spread = operators.capacity, 0 * self.through
        self.diagonal = self.own + operators.collect(self.through, self.through)
        self.diagonal[self.diagonal == 0] = 1  # a cell without neighbours
        self._space = space = Operators(mesh)  # no wall stops the field
        self._floating: Mask = space.masses(self.own) == 0
        peaks = space.peaks(self.diagonal[None])[0]
        self.pins = np.flatnonzero(peaks & space.spread(self._floating))
        softest = coupling.screening + coupling.permittivity * longest_wave(operators)
        self._holding = float(total(mesh.comm, softest @ mesh.volumes))

    def constant(self, moment: Moment) -> Array:
        background, outside, inflow = self.data(moment)
        return background + self._per_cell(inflow + self._anchors * outside)

    def wall(self, moment: Moment) -> Array:
        _, outside, inflow = self.data(moment)
        return self.held * outside + inflow / (self._coupling.half_cell + TINY)

    def field(self, density: Array, moment: Moment) -> Array:
        self.require_neutral(density, moment)
        right = self._right(density, moment) - self.excess(density, moment)
        return self.levelled(self._solver(right))

    def excess(self, density: Array, moment: Moment) -> Array | float:
        return self.net(self._right(density, moment)) if self._floating.any() else 0.0

    def net(self, charges: Array, transposed: bool = False) -> Array:
        volumes = self._space.capacity
        return self._means(charges) if transposed else self._means(charges / volumes) * volumes

    def improved(self, density: Array, field: Array, moment: Moment) -> Array:
        return self.levelled(field)

    def levelled(self, field: Array) -> Array:
        """Collective. With a mean of zero where its level is free."""
        return field - self._means(field) if self._floating.any() else field

    def energy(self, density: Array, moment: Moment) -> float:
        """In the form that the field makes stationary, so that its error counts only squared."""
        mesh = self.operators.mesh
        field, (background, outside, inflow) = self.field(density, moment), self.data(moment)
        charges = self.local * self.charge(density) + background + self._per_cell(inflow)
        stored = (self.through * self.operators.drops(field) ** 2) @ mesh.layout.faces.owned
        stored += (self._coupling.screening * field**2) @ mesh.volumes
        stored += self._anchors @ (field[self._cells] - outside) ** 2
        return self.factor * float(charges @ field - stored / 2)

    def symbol(self, wave: float) -> Array:
        coupling, porosity = self._coupling, self.local / self.operators.mesh.volumes
        return porosity / (coupling.permittivity * wave + coupling.screening)

    def size(self, density: Array, moment: Moment) -> float:
        field = self.field(density, moment)
        return abs(self.factor) * float(self._gross(density, moment) @ np.abs(field))

    def weight(self, density: Array, moment: Moment, energy: float) -> float:
        """Collective. What turns the equation's residual into an error like a share of the mass.

        A charge that is out of place has an energy. If the field is stiff, that is far more than
        the same share of the problem's own `energy`.
        """
        gross = float(total(self.operators.comm, self._gross(density, moment).sum()))
        stiffness = abs(self.factor) * gross**2 / (self._holding * energy + TINY)
        return float(np.sqrt(np.clip(stiffness, 1, 1e16))) / (gross + 1e-100)

    def noise(self, density: Array, field: Array, moment: Moment) -> float:
        """How much of the residual on this rank may be round-off, in L¹."""
        terms = 2 * self.diagonal @ np.abs(field) + self._gross(density, moment).sum()
        return _ROUND_OFF * float(terms)

    def require_neutral(self, density: Array, moment: Moment) -> None:
        """Collective. Raise `InputError` if these charges have no field."""
        if not self._floating.any():
            return
        space, charges = self._space, self._right(density, moment)
        net, gross = space.masses([charges, self._gross(density, moment)] / space.capacity)
        if (wrong := self._floating & (np.abs(net) > _QUADRATURE * gross)).any():
            when = "" if self.data.constant else f" at t = {moment.t:g}"
            raise InputError(
                f"Poisson's charges are not neutral{when}: their mean, with the background, is "
                f"{(net / space.piece_volumes)[wrong][0]:.10g}. Between insulating walls no field "
                "exists then. Lower the background by that much, give a screening, or fix the "
                "field on a boundary. Sources, reactions and inflows must be neutral too."
            )

    def _gross(self, density: Array, moment: Moment) -> Array:
        moving = (np.abs(self.charges) * density).sum(axis=0)
        return self.local * moving + np.abs(self.constant(moment))

    def _right(self, density: Array, moment: Moment) -> Array:
        return self.local * self.charge(density) + self.constant(moment)

    def _means(self, values: Array) -> Array:
        space = self._space
        return space.spread(self._floating * space.masses(values) / space.piece_volumes)

    def _per_cell(self, values: Array) -> Array:
        return np.bincount(self._cells, values, len(self.operators.capacity)).astype(float)

    @cached_property
    def _solver(self) -> ConstantSolver:
        diagonal = self.diagonal.copy()
        diagonal[self.pins] *= 2
        return ConstantSolver(Stencil.of(self.operators.mesh), "wgf_field_", diagonal, self.through)


def coupled(
    operators: Operators, couplings: Sequence[Coupling], pair: bool, anchors: Anchors | None
) -> tuple[Coupled, ...]:
    """Collective. The equations of these couplings, gradients first, for two phases if `pair`."""
    gradients = [each for each in couplings if isinstance(each, GradientCoupling) and each.factor]
    if pair and len(gradients) > 1 and all(each.factor > 0 for each in gradients):
        # The saturations of two phases have one gradient, and so need only one field.
        kappa = np.sum([each.factor * each.kappa for each in gradients], axis=0)
        gradients = [replace(gradients[0], kappa=kappa, factor=1.0)]
    return (
        *(GradientEquation(operators, each, anchors) for each in gradients),
        *(FieldEquation(operators, each) for each in couplings if isinstance(each, FieldCoupling)),
    )


def stiffening(couplings: Sequence[Coupled], saturated: bool) -> Array | None:
    """What squared gradients add to E'' within a cell, (species, n), if there are any."""
    gradients = [each for each in couplings if isinstance(each, GradientEquation)]
    parts = [each.weights * each.charges * each.stiffness for each in gradients]
    if not parts:
        return None
    added = np.sum(parts, axis=0)
    # A phase can only displace another.
    return np.broadcast_to(added.sum(axis=0), added.shape) if saturated else added


def longest_wave(operators: Operators) -> float:
    """About the least positive eigenvalue of -Δ on the mesh."""
    return float(np.pi / np.ptp(operators.mesh.layout.bounds, axis=0).max()) ** 2
