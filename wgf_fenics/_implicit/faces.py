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
        with_ghosts: Collective. Appends the ghosts' values to those of the own cells.
    """

    def __init__(self, operators: Operators) -> None:
        layout = operators.mesh.layout
        # NumPy would convert narrower indices at each use.
        self.left, self.right = (
            side.astype(np.intp) for side in (layout.faces.left, layout.faces.right)
        )
        self.transmissibility, self.with_ghosts = operators.transmissibility, layout.with_ghosts
        self._cells = len(operators.capacity)

    def sides(self, values: Array) -> tuple[Array, Array]:
        """The values on the left and on the right, from those of the own cells and the ghosts."""
        return values.take(self.left, axis=-1), values.take(self.right, axis=-1)

    def drop(self, values: Array) -> Array:
        """The value on the left less that on the right."""
        return np.subtract(*self.sides(values))

    def sums(self, left: Array, right: Array) -> Array:
        """Each own cell's sum of what its faces have for their left and their right side."""
        cells = self._cells
        sums = np.bincount(self.left, left, cells) + np.bincount(self.right, right, cells)[:cells]
        return sums.astype(float, copy=False)  # without faces, NumPy counts in integers

    def outflow(self, flux: Array) -> Array:
        """What leaves each own cell."""
        return self.sums(flux, -flux)
