"""The potential whose gradient carries one density to another."""

import numpy as np

from ..._base.arrays import Array
from ..._linalg import LaplacianSolver, Work
from ..._tpfa import Operators
from .central_path import FINAL_BARRIER

# Relative to the mean density. In a vacuum the potential is not unique, and this weight selects its
# harmonic extension. It is ten times what the interior-point method leaves there.
_VACUUM_WEIGHT = 10 * FINAL_BARRIER
# A thin cell that changes by its whole content is at a front, or holds round-off. With less weight
# than this, that shows in the result at the 1e-6 level. The floor falls with the square of the
# relative change, so thin mass that flows smoothly keeps its weight, and the scheme its order.
_FRONT_WEIGHT = 1e-4


class TransportPotential:
    """Solves the equation (6.7), and keeps its preconditioner between solves."""

    def __init__(self, operators: Operators, linear_solver: str, work: Work) -> None:
        self._operators = operators
        self._laplacian = LaplacianSolver(operators, "wgf_potential_", linear_solver, work)

    def __call__(self, mu: Array, nu: Array, floor: float = _FRONT_WEIGHT) -> Array:
        """Collective. The φ with -div((μ + ν)/2 ∇φ) = ν - μ."""
        mean = self._operators.masses(nu).sum() / self._operators.volume
        weight = np.maximum((mu + nu) / 2, _VACUUM_WEIGHT * mean)
        change = (nu - mu) / (2 * weight)
        return self._laplacian.solve(np.maximum(weight, floor * mean * change**2), nu - mu)
