"""Solves with the weighted Laplacian."""

import numpy as np

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._tpfa import Operators
from .linear import Factorization


class LaplacianSolver:
    """Solves -div(weight ∇φ) = source with closed boundaries, up to a constant on each piece."""

    def __init__(self, operators: Operators, prefix: str, linear_solver: str) -> None:
        self._operators = operators
        self._direct = Factorization(operators.comm, prefix)

    def solve(self, weight: Array, source: Array) -> Array:
        """Collective. The weight must be positive, and the source of mean zero on each piece."""
        operators = self._operators
        matrix = operators.laplacian(weight)
        diagonal = matrix.own[0]
        diagonal[diagonal == 0] = 1  # a cell without neighbours
        diagonal *= 1 + operators.peaks(diagonal)
        right = (operators.capacity * source)[None]
        result = self._direct.solve(matrix.assemble(), 1 / np.sqrt(diagonal), right)
        if result is None:
            raise ConvergenceError("the transport potential could not be solved for")
        return result[0]
