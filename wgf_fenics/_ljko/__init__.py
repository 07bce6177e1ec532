"""The LJKO problem and its solvers."""

from .laplacian import LaplacianSolver
from .linear import LINEAR_SOLVERS
from .problem import Solution
from .solver import SOLVERS, Solver, centred, predicted

__all__ = [
    "LINEAR_SOLVERS",
    "SOLVERS",
    "LaplacianSolver",
    "Solution",
    "Solver",
    "centred",
    "predicted",
]
