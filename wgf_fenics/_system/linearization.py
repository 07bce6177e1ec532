"""A system's values and derivatives at one state."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._model import Model
from .._model.term import Rates
from .properties import Cells


@dataclass(frozen=True)
class Linearization:
    """The rows are the species' balances, and then the equations of the fields.

    All methods are collective. The products are exact with the lagged state held fixed.

    Attributes:
        model: The equation at that moment.
        cells: The state.
        outflow: Shape (block, n).
        stencil: Its derivatives by a cell's own unknowns and its neighbours', as the `values` of a
            `StencilMatrix`. Only convolutions, wells and a neutralising background reach further.
        flux: Each species' through each inner face, from left to right.
        rates: Those of each term.
        noise: How much of each species' outflow may be round-off, (species, n).
        flowing: For each species, this rank's sum of all flows beyond their round-off.
        by_drop: With convolutions, the derivative of each flux by the drop of its potential.
        ties: With phases or fields, that of each outflow by its potential in the cell.
        drains: With phases, that by its mobility there.
    """

    model: Model
    cells: Cells
    outflow: Array
    stencil: Array
    flux: Array
    rates: list[Rates]
    noise: Array
    flowing: Array
    by_drop: Array
    ties: Array
    drains: Array

    @property
    def storage_blocks(self) -> Array:
        """The derivatives of each species' storage by the closure's unknowns in its cell."""
        return self.cells.slopes[:-1] * self.model.operators.capacity

    def storage_product(self, direction: Array, transposed: bool = False) -> Array:
        """The derivative of the storage, times (block, n) values."""
        blocks, result = self.storage_blocks, np.zeros_like(direction)
        blocks = blocks.swapaxes(0, 1) if transposed else blocks
        result[: len(blocks)] = (blocks * direction[: len(blocks)]).sum(axis=1)
        return result

    def outflow_product(self, direction: Array, transposed: bool = False) -> Array:
        """That of the outflow, likewise."""
        operators = self.model.operators
        faces, count = operators.mesh.layout.faces, direction.shape[1]
        own, forward, backward = np.split(self.stencil, [count, count + len(faces.left)], axis=-1)
        if transposed:
            own, forward, backward = (each.swapaxes(0, 1) for each in (own, backward, forward))
        around = operators.mesh.layout.with_ghosts(direction)
        to_left = (forward * around[:, faces.right]).sum(axis=1)
        to_right = (backward * around[:, faces.left]).sum(axis=1)
        result = (own * direction).sum(axis=1) + list(map(operators.collect, to_left, to_right))
        if transposed:
            return result + self._remote_transposed(direction) + self.background(direction, True)
        return result + self.remote_product(direction) + self.background(direction)

    def remote_product(self, direction: Array) -> Array:
        """What convolutions and wells add to the product with the `stencil`."""
        model, (block, count), species = self.model, direction.shape, len(self.flux)
        result = np.zeros_like(direction)
        if model.energy.convolutions:
            potential = self._convolved(self.storage_product(direction)[:species])
            result[:species] += self._pushed(potential)
        for term, rates in zip(model.terms, self.rates, strict=True):
            if model.energy.convolutions:
                inflow = (rates.slopes[:, block:] * term.rise(potential)).sum(axis=1)
                result[:species] -= term.per_cell(inflow, count)
            if rates.pooled is not None:
                np.subtract.at(
                    result[:species].T, term.cells, rates.pooled(direction[:, term.cells]).T
                )
        return result

    def _remote_transposed(self, weights: Array) -> Array:
        model, (block, count), species = self.model, weights.shape, len(self.flux)
        result, pushed = np.zeros_like(weights), np.zeros_like(weights)
        for term, rates in zip(model.terms, self.rates, strict=True):
            there = weights[:species, term.cells]
            if model.energy.convolutions:
                by_rise = (rates.slopes[:, block:] * there[:, None]).sum(axis=0)
                pushed[:species] -= term.rise_transposed(by_rise, count)
            if rates.pooled is not None:
                result -= term.per_cell(rates.pooled.transposed(there), count)
        if model.energy.convolutions:
            # Both the kernel and the weighted Laplacian are symmetric.
            pushed[:species] = self._convolved(pushed[:species] + self._pushed(weights[:species]))
            result += self.storage_product(pushed, transposed=True)
        return result

    def _convolved(self, masses: Array) -> Array:
        ones = np.ones(masses.shape[1])
        return np.broadcast_to(self.model.energy.field(masses, ones), masses.shape)

    def _pushed(self, potential: Array) -> Array:
        """The outflows that this change of each species' potential causes."""
        operators = self.model.operators
        return np.array(list(map(operators.outflow, self.by_drop * operators.drops(potential))))

    def background(self, values: Array, transposed: bool = False) -> Array:
        """The answer of the uniform charge that keeps an insulated piece neutral."""
        species, result = len(self.flux), np.zeros_like(values)
        masses = self.storage_product(values)[:species]
        for row, each in enumerate(self.model.couplings, species):
            if transposed:
                result[:species] += each.charges * each.net(values[row], transposed=True)
            else:
                result[row] = each.net(each.charge(masses))
        return self.storage_product(result, transposed=True) if transposed else result
