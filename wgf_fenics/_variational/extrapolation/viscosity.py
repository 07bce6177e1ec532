"""The paper's own extrapolation, which follows the Hamilton-Jacobi equation."""

import numpy as np

from ..._base.arrays import Array
from ..._energies.discrete import DiscreteEnergy
from ..._linalg import UpwindSolver, Work
from ..._tpfa import Operators
from ..ljko import EXACT, Solution, Solver, TransportPotential, predicted

KINDS = ("viscosity", "viscosity_implicit", "viscosity_from_mu")


class ViscosityExtrapolation:
    """Advance the transport potential, (6.4), then take an LJKO step towards it, (6.5).

    Both differ from the printed formulas, which do not give the paper's own tables.
    """

    def __init__(
        self,
        operators: Operators,
        work: Work,
        kind: str = "viscosity",
        solver: str = "snes",
        linear_solver: str = "auto",
        tolerance: float = EXACT,
    ) -> None:
        self._operators, self._from_mu = operators, kind == "viscosity_from_mu"
        self._tolerance = tolerance
        self._upwind: UpwindSolver | None = None
        if kind == "viscosity_implicit":
            self._upwind = UpwindSolver(operators, "wgf_potential_upwind_", linear_solver, work)
        self._transport = TransportPotential(operators, linear_solver, work, tolerance)
        self._solver = Solver(
            operators, "wgf_extrapolation_", solver, linear_solver, work, tolerance
        )

    def __call__(self, mu: Array, nu: Array, alpha: float, phi: Array | None = None) -> Array:
        """Collective. The density at time α on the way from μ at time 0 through ν at time 1.

        Pass their transport potential as `phi` if it is known.
        """
        if alpha == 1:
            return nu.copy()
        if phi is None:
            phi = self._transport(mu, nu)
        slope = self._operators.gradient(phi)
        decay = self._operators.cell_average(slope**2) / 2
        if self._upwind:
            # One Newton step for the implicit upwind scheme. The explicit one overshoots where the
            # velocity changes much along the way.
            decay = self._upwind.solve((alpha - 0.5) * slope, decay, self._tolerance)
        energy = DiscreteEnergy(potential=(alpha - 0.5) * decay - phi)
        base, length = (mu, alpha) if self._from_mu else (nu, alpha - 1)
        # The step's own potential is that of the middle of its span, with the other sign.
        potential = (alpha - length / 2 - 0.5) * decay - phi
        guess = Solution(predicted(nu, (alpha - 1) * (nu - mu))[None], potential[None, None])
        lengths = np.full((1, 1, 1), length)
        return self._solver.minimize(energy, base[None, None], lengths, guess).density[0]
