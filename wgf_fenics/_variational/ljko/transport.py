"""The potential whose gradient carries one density to another."""

import numpy as np

from ..._base.arrays import Array
from ..._linalg import LaplacianSolver, Work
from ..._tpfa import Operators
from .central_path import EXACT, FINAL_BARRIER

# Relative to the mean density: the weight of a thin cell whose change is in doubt, as at a front or
# in a vacuum. There φ continues harmonically. With less, round-off shows at the 1e-6 level.
_FRONT_WEIGHT = 1e-4
# The velocity carries all the change, so its error must stay below that of the step's solve.
_SHARE, _LOOSEST = 1 / 3, 1e-3


class TransportPotential:
    """Solves the equation (6.7), and keeps its preconditioner between solves."""

    def __init__(
        self, operators: Operators, linear_solver: str, work: Work, tolerance: float = EXACT
    ) -> None:
        self._operators = operators
        # An error in φ that is harmless in tight rock moves as much more mass as rock is more open.
        tolerance = min(_SHARE * max(tolerance / operators.contrast, EXACT), _LOOSEST)
        self._laplacian = LaplacianSolver(
            operators, "wgf_potential_", linear_solver, work, tolerance
        )

    def __call__(self, mu: Array, nu: Array, floor: float = _FRONT_WEIGHT) -> Array:
        """Collective. The φ with -div((μ + ν)/2 ∇φ) = ν - μ."""
        operators, middle, change = self._operators, (mu + nu) / 2, np.abs(nu - mu) / 2
        mean = operators.masses(nu).sum() / operators.volume
        # Thin cells that change by their whole content show how much noise there is. The floor
        # falls with the square of the doubt, so thin mass that flows smoothly keeps its weight.
        noise = FINAL_BARRIER * mean
        rough = (middle < floor * mean) * change * (change / (middle + noise)) ** 2
        noise += operators.masses(rough).sum() / operators.volume
        doubt = (change + noise) / (middle + noise)
        return self._laplacian.solve(np.maximum(middle, floor * mean * doubt**2), nu - mu)
