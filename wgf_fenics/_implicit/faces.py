"""Going between a rank's cells and their faces."""

import numpy as np

from .._base.arrays import Array
from .._tpfa import Operators


class Faces:
    """The faces that touch this rank's cells.

    Attributes:
        left: The own cell of each.
        right: Its other cell, which may be a ghost.
        transmissibility: Its area times its permeability, over the distance of the two.
        sums: Each own cell's sum of what its faces have for their left and their right side.
        outflow: What leaves each own cell with a flux from left to right.
        with_ghosts: Collective. Appends the ghosts' values to those of the own cells.
    """

    def __init__(self, operators: Operators) -> None:
        layout, self.transmissibility = operators.mesh.layout, operators.transmissibility
        self.left, self.right = layout.faces.left, layout.faces.right
        self.sums, self.outflow = operators.collect, operators.outflow
        self.with_ghosts = layout.with_ghosts

    def sides(self, values: Array, some: slice = slice(None)) -> tuple[Array, Array]:
        """The values on the left and on the right, from those of the own cells and the ghosts."""
        return values.take(self.left[some], axis=-1), values.take(self.right[some], axis=-1)

    def drop(self, values: Array) -> Array:
        """The value on the left less that on the right."""
        return np.subtract(*self.sides(values))
