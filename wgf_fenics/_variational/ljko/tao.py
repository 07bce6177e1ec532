"""The LJKO problem on PETSc TAO's own interior-point method, as an independent check."""

import numpy as np
from petsc4py import PETSc

from ..._base.errors import ConvergenceError, InputError
from ..._base.parallel import largest
from ..._linalg import Work, default_options
from ..._tpfa import Operators
from .flux_form import FluxForm
from .problem import Problem, Solution
from .transport import TransportPotential

_TOLERANCE = 1e-9
_DEFAULTS = {
    "tao_type": "pdipm",
    "tao_pdipm_symmetric_kkt": True,
    "tao_pdipm_mu_update_factor": 0.2,
    "tao_gatol": _TOLERANCE,
    "tao_catol": _TOLERANCE,
    "tao_grtol": 0.0,
    "tao_max_it": 300,
    "snes_divergence_tolerance": 1e30,
    "snes_max_it": 300,
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 500,
    "mat_mumps_icntl_12": 1,  # ordering by the values of a vacuum makes false null pivots
}


class Tao:
    """Solves each problem from a cold start, which is all that PDIPM offers."""

    def __init__(self, operators: Operators, prefix: str, work: Work) -> None:
        self._prefix, self._work = prefix, work
        self._transport = TransportPotential(operators, "auto", work)

    def solve(self, problem: Problem, guess: Solution) -> Solution:
        """Collective. Solve the problem, or raise `ConvergenceError`."""
        if len(problem.bases) > 1:
            raise InputError(
                'The bdf2 step is no minimum, so TAO cannot find it. Use solver="snes".'
            )
        form = FluxForm(problem)
        x, upper = form.start, form.start.duplicate()
        upper.set(PETSc.INFINITY)
        tao = PETSc.TAO().create(problem.operators.comm)
        tao.setOptionsPrefix(self._prefix)
        tao.setSolution(x)
        tao.setVariableBounds(form.lower, upper)
        tao.setObjectiveGradient(form.objective, x.duplicate())
        tao.setHessian(form.fill_hessian, form.hessian)
        tao.setEqualityConstraints(form.violation, form.constraints.createVecLeft())
        tao.setJacobianEquality(lambda *_: None, form.constraints, form.constraints)
        with default_options(self._prefix, **_DEFAULTS), np.errstate(all="ignore"):
            tao.setFromOptions()
            tao.solve()
        iterations, _, residual, violation, _, reason = tao.getSolutionStatus()
        primal = form.primal(x)
        self._work.iterations += iterations
        self._work.factorizations += iterations
        tao.destroy()
        PETSc.garbage_cleanup(problem.operators.comm)
        if reason <= 0 or largest(problem.operators.comm, (primal < 0).any()):
            raise ConvergenceError(
                f"TAO stopped with reason {reason} after {iterations} iterations",
                residual=max(residual, violation),
            )
        density = primal[: problem.species]
        pairs = zip(density, problem.bases[0], strict=True)
        potential = [self._transport(rho, base) for rho, base in pairs] / problem.lengths
        return Solution(density, potential, iterations)
