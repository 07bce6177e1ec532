"""The potential whose gradient carries one density to another."""

import numpy as np

from ..._base.arrays import Array
from ..._linalg import LaplacianSolver, Work
from ..._tpfa import Operators

# In a vacuum the transport potential is not unique. A trace of weight there selects its harmonic
# extension. With less, round-off in nearly empty cells shows in the result at the 1e-6 level.
_VACUUM_WEIGHT = 1e-4


class TransportPotential:
    """Solves the equation (6.7), and keeps its preconditioner between solves."""

    def __init__(self, operators: Operators, linear_solver: str, work: Work) -> None:
        self._operators = operators
        self._laplacian = LaplacianSolver(operators, "wgf_potential_", linear_solver, work)

    def __call__(self, mu: Array, nu: Array, floor: float = _VACUUM_WEIGHT) -> Array:
        """Collective. The φ with -div((μ + ν)/2 ∇φ) = ν - μ."""
        mean = self._operators.masses(nu).sum() / self._operators.volume
        return self._laplacian.solve(np.maximum((mu + nu) / 2, floor * mean), nu - mu)
