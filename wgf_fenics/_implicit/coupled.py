"""The rows of a step's equations that belong to the fields of the couplings."""

import numpy as np

from .._base.arrays import Array
from .._base.parallel import total
from .._linalg import StencilMatrix
from .._model.couplings import FieldEquation, GradientEquation
from .._model.faces import TINY, Flux
from .fluxes import Fluxes
from .material import SIZE, Cells


class FieldRows:
    """Collective. One row and one unknown in each cell for each coupling, after the species'.

    Solved together with the densities, even a stiff field does not limit the step.
    """

    def __init__(self, fluxes: Fluxes) -> None:
        self._model, self._faces = fluxes.model, fluxes.faces
        self._couplings = fluxes.model.couplings
        self._constants = [each.constant(fluxes.model.moment) for each in self._couplings]

    def weigh(
        self,
        density: Array,
        fields: Array,
        cells: Cells,
        fluxes: list[Flux],
        tau: float,
        sizes: Array,
    ) -> None:
        """Scale each row so that it is about the share of the mass that its error displaces."""
        operators, mesh = self._model.operators, self._model.operators.mesh
        self._weights, self._levels = [], fields
        masses = density * operators.capacity
        for each, constant in zip(self._couplings, self._constants, strict=True):
            if isinstance(each, GradientEquation):
                eased = np.abs(each.weights[:, 0]) / sizes @ [flux.by_drop for flux in fluxes]
                moved = total(operators.comm, 2 * tau * eased @ operators.transmissibility)
                self._weights.append((moved / operators.volume + TINY) * np.ones(1))
                continue
            assert isinstance(each, FieldEquation)
            potential = (cells.shared[SIZE, :, : len(each.own)] * masses).sum()
            gross = (np.abs(each.charges) * masses).sum() + np.abs(constant).sum()
            holding = (
                each.own.sum()
                + each.through
                @ mesh.layout.faces.distance**2
                / np.ptp(mesh.layout.bounds, axis=0).max() ** 2
            )
            potential, gross, holding = total(operators.comm, [potential, gross, holding])
            # A charge that is out of place has an energy, which is large if the field is stiff.
            stiffness = abs(each.factor) * gross**2 / (holding * potential + TINY)
            self._weights.append(np.sqrt(np.clip([stiffness], 1, 1e16)) / (gross + 1e-100))

    def mismatch(self, density: Array, fields: Array) -> Array:
        """What is left of each coupling's equation, (couplings, n)."""
        rows = np.zeros_like(fields)
        for row, field, each, constant in zip(
            rows, fields, self._couplings, self._constants, strict=True
        ):
            charge = each.charge(density)
            drops = self._faces.drop(self._faces.with_ghosts(np.array([field, charge])))
            row[:] = self._faces.outflow(each.through * drops[0] - each.spread * drops[1])
            row += each.own * field - each.local * charge - constant
        return rows

    def residual(self, mismatch: Array, fields: Array) -> Array:
        """The weighted rows, with a slack spring where a field's level is free."""
        rows = mismatch.copy()
        for row, each, field, level in zip(
            rows, self._couplings, fields, self._levels, strict=True
        ):
            if isinstance(each, FieldEquation):
                row[each.pins] += (each.diagonal * (field - level))[each.pins]
        return rows * np.reshape(self._weights, (-1, 1))

    def errors(self, density: Array, fields: Array, mismatch: Array) -> Array:
        """Collective. For each solved field, its weighted error and the round-off in that."""
        sums = np.zeros((2, len(fields)))
        for a, each in enumerate(self._couplings):
            if isinstance(each, FieldEquation):
                size = 2 * each.diagonal @ np.abs(fields[a])
                size += (np.abs(each.charges) * density).sum(axis=0) @ each.local
                both = np.abs(mismatch[a]).sum(), 100 * np.finfo(float).eps * size
                sums[:, a] = self._weights[a] * both
        return total(self._model.operators.comm, sums)

    def updated(self, density: Array, fields: Array) -> Array:
        """These fields, with those that need no solve made exact. Their levels are accepted."""
        for a, each in enumerate(self._couplings):
            if isinstance(each, GradientEquation):
                fields[a] = each.field(density, self._model.moment)
        self._levels = fields
        return fields

    def fill_columns(self, jacobian: StencilMatrix, species: int, by_drop: Array) -> None:
        """A species' row, by the fields."""
        for column, each in enumerate(self._couplings, len(self._model.viscosities)):
            pull = each.weights[species] * by_drop
            jacobian.forward[species, column] = jacobian.backward[species, column] = -pull
            jacobian.own[species, column] = self._faces.sums(pull, pull)

    def fill_rows(self, jacobian: StencilMatrix, slopes: Array) -> None:
        """Collective. The couplings' rows, given the densities' derivatives by the unknowns."""
        faces, count = self._faces, len(slopes)
        for row, (each, weight) in enumerate(
            zip(self._couplings, self._weights, strict=True), count
        ):
            charge = np.broadcast_to(
                (each.charges[..., None] * slopes).sum(axis=0), (count, len(each.own))
            )
            left, right = faces.sides(faces.with_ghosts(np.array(charge)))
            jacobian.values[row] = 0
            jacobian.own[row, :count] = (
                -(each.local + faces.sums(each.spread, each.spread)) * charge
            )
            jacobian.forward[row, :count], jacobian.backward[row, :count] = (
                each.spread * right,
                each.spread * left,
            )
            jacobian.forward[row, row] = jacobian.backward[row, row] = -each.through
            jacobian.own[row, row] = each.own + faces.sums(each.through, each.through)
            if isinstance(each, FieldEquation):
                jacobian.own[row, row, each.pins] += each.diagonal[each.pins]
            jacobian.values[row] *= weight
