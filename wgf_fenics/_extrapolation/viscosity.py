"""The paper's own extrapolation, which follows the Hamilton-Jacobi equation."""

import numpy as np

from .._base.arrays import Array
from .._energies.discrete import DiscreteEnergy
from .._ljko import LaplacianSolver, Solution, Solver, predicted
from .._tpfa import Operators


class ViscosityExtrapolation:
    """Advance the transport potential, then take an LJKO step towards it.

    Attributes:
        laplacian: What finds the potential.
        solver: What takes that step.
    """

    def __init__(
        self,
        operators: Operators,
        from_mu: bool = False,
        solver: str = "snes",
        linear_solver: str = "auto",
    ) -> None:
        self._operators, self._from_mu = operators, from_mu
        self.laplacian = LaplacianSolver(operators, linear_solver)
        self.solver = Solver(operators, "wgf_extrapolation_", solver, linear_solver)

    def __call__(self, mu: Array, nu: Array, alpha: float, phi: Array | None = None) -> Array:
        """Collective. The density at time α on the way from μ at time 0 through ν at time 1.

        Pass their transport potential as `phi` if it is known.
        """
        if alpha == 1:
            return nu.copy()
        if phi is None:
            phi = self.laplacian.between(mu, nu)
        decay = self._operators.squared_gradient(phi) / 2
        energy = DiscreteEnergy(potential=(alpha - 0.5) * decay - phi)
        base, length = (mu, alpha) if self._from_mu else (nu, alpha - 1)
        # The step's own potential is that of the middle of its span, with the other sign.
        potential = (alpha - length / 2 - 0.5) * decay - phi
        guess = Solution(predicted(nu, (alpha - 1) * (nu - mu))[None], potential[None, None])
        lengths = np.full((1, 1, 1), length)
        return self.solver.minimize(energy, base[None, None], lengths, guess).density[0]
