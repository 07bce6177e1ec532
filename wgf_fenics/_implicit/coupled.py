"""The rows of a step's equations that belong to the fields of the couplings."""

import numpy as np

from .._base.arrays import Array
from .._base.parallel import total
from .._linalg import StencilMatrix
from .._model.couplings import FieldEquation, GradientEquation
from .._model.faces import Flux
from .fluxes import Fluxes
from .material import SIZE, Cells


class FieldRows:
    """Collective. One row and one unknown in each cell for each coupling, after the species'.

    Solved together with the densities, even a stiff field does not limit the step.
    """

    def __init__(self, fluxes: Fluxes) -> None:
        self._operators, self._faces = fluxes.model.operators, fluxes.faces
        self._couplings, self._moment = fluxes.model.couplings, fluxes.model.moment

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
        operators = self._operators
        self._weights, self._levels = np.zeros(len(fields)), fields
        for row, each in enumerate(self._couplings):
            if isinstance(each, FieldEquation):
                potentials = cells.shared[SIZE, :, : density.shape[1]]
                energy = total(operators.comm, (potentials * density).sum(0) @ operators.capacity)
                self._weights[row] = each.weight(density, self._moment, float(energy))
            else:
                eased = np.abs(each.weights[:, 0]) / sizes @ [flux.by_drop for flux in fluxes]
                eased *= operators.transmissibility * operators.mesh.layout.faces.owned
                moved = 2 * tau * total(operators.comm, eased.sum())
                self._weights[row] = moved / operators.volume + 1e-100

    def mismatch(self, density: Array, fields: Array) -> Array:
        """What is left of each coupling's equation, (couplings, n)."""
        parts = zip(self._couplings, fields, self._excesses, strict=True)
        rows = [each.mismatch(density, w, self._moment) + excess for each, w, excess in parts]
        return np.reshape(rows, fields.shape)

    def residual(self, mismatch: Array, fields: Array) -> Array:
        """The weighted rows, with a slack spring where a field's level is free."""
        rows = mismatch.copy()
        for row, each, stretch in zip(rows, self._couplings, fields - self._levels, strict=True):
            row[each.pins] += each.diagonal[each.pins] * stretch[each.pins]
        return rows * self._weights[:, None]

    def errors(self, density: Array, fields: Array, mismatch: Array) -> Array:
        """For each solved field, its weighted error and the round-off in that."""
        sums = np.zeros((2, len(fields)))
        for row, each in enumerate(self._couplings):
            if isinstance(each, FieldEquation):
                noise = each.noise(density, fields[row], self._moment)
                sums[:, row] = np.abs(mismatch[row]).sum(), noise
        return total(self._operators.comm, sums * self._weights)

    def updated(self, density: Array, fields: Array) -> Array:
        """These fields, made exact if that needs no solve, and else without a free constant.

        Their levels and the excess of charge are accepted, and so have no derivative.
        """
        for row, each in enumerate(self._couplings):
            if isinstance(each, GradientEquation):
                fields[row] = each.field(density, self._moment)
            elif isinstance(each, FieldEquation):
                fields[row] = each.levelled(fields[row])
        self._levels = fields
        self._excesses = [each.excess(density, self._moment) for each in self._couplings]
        return fields

    def fill_columns(self, jacobian: StencilMatrix, species: int, by_drop: Array) -> None:
        """A species' row, by the fields."""
        first = len(jacobian.own) - len(self._couplings)
        for column, each in enumerate(self._couplings, first):
            pull = each.weights[species] * by_drop
            jacobian.forward[species, column] = jacobian.backward[species, column] = -pull
            jacobian.own[species, column] = self._faces.sums(pull, pull)

    def fill_rows(self, jacobian: StencilMatrix, slopes: Array) -> None:
        """The couplings' rows, given the densities' derivatives by the unknowns."""
        faces, count = self._faces, len(slopes)
        for row, each in enumerate(self._couplings, count):
            charge = (each.charges[..., None] * slopes).sum(axis=0) + np.zeros_like(each.own)
            left, right = faces.sides(faces.with_ghosts(charge))
            own, forward, backward = (
                jacobian.own[row],
                jacobian.forward[row],
                jacobian.backward[row],
            )
            jacobian.values[row] = 0
            own[:count] = -(each.local + faces.sums(each.spread, each.spread)) * charge
            forward[:count], backward[:count] = each.spread * right, each.spread * left
            own[row], forward[row], backward[row] = each.diagonal, -each.through, -each.through
            own[row, each.pins] *= 2
            jacobian.values[row] *= self._weights[row - count]
