"""The paper's own extrapolation, which follows the Hamilton-Jacobi equation."""

import numpy as np

from ..._base.arrays import Array
from ..._energies.discrete import DiscreteEnergy
from ..._linalg import Work
from ..._tpfa import Operators
from ..ljko import Solution, Solver, TransportPotential, predicted


class ViscosityExtrapolation:
    """Advance the transport potential, (6.4), then take an LJKO step towards it, (6.5).

    Both differ from the printed formulas, which do not give the paper's own tables.
    """

    def __init__(
        self,
        operators: Operators,
        work: Work,
        from_mu: bool = False,
        solver: str = "snes",
        linear_solver: str = "auto",
    ) -> None:
        self._operators, self._from_mu = operators, from_mu
        self._transport = TransportPotential(operators, linear_solver, work)
        self._solver = Solver(operators, "wgf_extrapolation_", solver, linear_solver, work)

    def __call__(self, mu: Array, nu: Array, alpha: float, phi: Array | None = None) -> Array:
        """Collective. The density at time α on the way from μ at time 0 through ν at time 1.

        Pass their transport potential as `phi` if it is known.
        """
        if alpha == 1:
            return nu.copy()
        if phi is None:
            phi = self._transport(mu, nu)
        decay = self._operators.squared_gradient(phi) / 2
        energy = DiscreteEnergy(potential=(alpha - 0.5) * decay - phi)
        base, length = (mu, alpha) if self._from_mu else (nu, alpha - 1)
        # The step's own potential is that of the middle of its span, with the other sign.
        potential = (alpha - length / 2 - 0.5) * decay - phi
        guess = Solution(predicted(nu, (alpha - 1) * (nu - mu))[None], potential[None, None])
        lengths = np.full((1, 1, 1), length)
        return self._solver.minimize(energy, base[None, None], lengths, guess).density[0]
