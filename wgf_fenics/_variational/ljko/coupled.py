"""Squared gradients and fields in an LJKO problem.

A squared gradient only widens the Hessian to the stencil. A field is one more dual unknown, which
follows ψ in the rows of a `potential`, so that Newton's method sees its whole stiffness.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.arrays import Array
from ..._base.parallel import total
from ..._linalg import GeneralSolver, Stencil, StencilMatrix, Telescope, Work
from ..._model import Model
from ..._model.couplings import stiffening


@dataclass(frozen=True)
class Couplings:
    """Those of a model at one moment. `fields` are the solved ones. All methods are collective."""

    model: Model

    @cached_property
    def stiffening(self) -> Array | float:
        """What they add to E'' within a cell."""
        added = stiffening(self.model.couplings, self.model.saturated)
        return 0.0 if added is None else added

    def fields(self, density: Array) -> Array:
        """The exact ones, (fields, n)."""
        found = [each.field(density, self.model.moment) for each in self.model.solved]
        return np.reshape(found, (len(found), density.shape[1]))

    def all_fields(self, density: Array, fields: Array) -> Array:
        """One for each coupling. It is linear in both arguments."""
        model = self.model
        return np.vstack([*(each.field(density, model.moment) for each in model.gradients), fields])

    def pull(self, density: Array, fields: Array) -> Array:
        """Their part of E', which is linear too."""
        weights = np.hstack([each.weights for each in self.model.couplings])
        return weights @ self.all_fields(density, fields)

    def levelled(self, potential: Array) -> Array:
        """Without the fields' free constants, which would cost digits once the fields decay."""
        potential, species = potential.copy(), len(self.model.viscosities)
        for each, field in zip(self.model.solved, potential[0, species:], strict=True):
            shift = each.levelled(field) - field
            field += shift
            potential[0, :species] += each.weights * shift
        return potential

    def mismatch(self, density: Array, fields: Array) -> Array:
        """What is left of each field's equation."""
        moment = self.model.moment
        rows = [
            each.mismatch(density, field, moment) + each.excess(density, moment)
            for each, field in zip(self.model.solved, fields, strict=True)
        ]
        return np.reshape(rows, fields.shape)

    def errors(self, density: Array, fields: Array, energy: float) -> tuple[float, float]:
        """The share of the charge that is out of place, and that weighed by what it costs."""
        model, plain, weighed = self.model, 0.0, 0.0
        for each, field, row in zip(
            model.solved, fields, self.mismatch(density, fields), strict=True
        ):
            beyond = np.abs(row).sum() - each.noise(density, field, model.moment)
            error = max(float(total(model.operators.comm, beyond)), 0)
            plain += error * each.weight(density, model.moment, np.inf)
            weighed += error * each.weight(density, model.moment, energy)
        return plain, weighed


class CoupledSolver:
    """Solves Newton's system once the couplings are added to it, with the fields last."""

    def __init__(
        self,
        telescope: Telescope,
        block: int,
        couplings: Couplings,
        prefix: str,
        linear_solver: str,
        work: Work,
    ) -> None:
        self._telescope = telescope
        self._matrix = StencilMatrix(Stencil.of(couplings.model.operators.mesh), block)
        self._linear = GeneralSolver(
            telescope.stencil, prefix, linear_solver, block, None, work, coupled=True
        )

    def solve(
        self,
        couplings: Couplings,
        plain: StencilMatrix,
        right: Array,
        basis: Array,
        mismatch: Array,
        tolerance: float,
        length: float,
    ) -> Array | None:
        """Collective. The unknowns of the `plain` system and then the fields' steps, or None.

        Args:
            couplings: Those of the problem.
            plain: The matrix without them.
            right: Its right-hand side.
            basis: The step of the densities that each primal unknown stands for.
            mismatch: That of the fields.
            tolerance: The residual to reach.
            length: That of the time step.
        """
        model, size = couplings.model, len(right)
        primal = slice(size - basis.shape[1], size)
        self._matrix.values[:] = 0
        self._matrix.values[:size, :size] = plain.values
        self._add(model, basis, primal)
        factors = np.reshape([each.factor or 1.0 for each in model.solved], (-1, 1))

        def solve(matrix: StencilMatrix, rows: Array) -> Array | None:
            # The unknowns span twenty orders of magnitude between the vacuum and the rest.
            diagonal, dual = np.abs(np.einsum("iin->in", matrix.own)), slice(primal.start)
            diagonal[primal] += (matrix.own[dual, primal] ** 2 / diagonal[dual, None]).sum(axis=0)
            matrix.assemble()
            return self._linear.solve(matrix, rows, tolerance, length, weights=diagonal**-0.5)

        return self._telescope.solve(self._matrix, np.vstack([right, factors * mismatch]), solve)

    def _add(self, model: Model, basis: Array, primal: slice) -> None:
        operators, matrix = model.operators, self._matrix
        layout, cells = operators.mesh.layout, np.zeros_like(operators.capacity)
        for each in model.gradients:
            charge = (each.charges[..., None] * basis).sum(axis=0) + cells
            around = layout.with_ghosts(charge)
            left, right = around[:, layout.faces.left], around[:, layout.faces.right]
            across = -each.factor * each.spread * left[:, None] * right
            matrix.own[primal, primal] += (
                each.factor * each.stiffness * each.own * charge[:, None] * charge
            )
            matrix.forward[primal, primal] += across
            matrix.backward[primal, primal] += across.swapaxes(0, 1)
        for row, field in enumerate(model.solved, primal.stop):
            charge, factor = (field.charges[..., None] * basis).sum(axis=0), field.factor or 1.0
            matrix.own[primal, row] = field.factor * field.local * charge
            matrix.own[row, primal] = factor * field.local * charge
            matrix.own[row, row] = -factor * field.diagonal
            matrix.own[row, row, field.pins] *= 2
            matrix.forward[row, row] = matrix.backward[row, row] = factor * field.through
