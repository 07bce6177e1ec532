"""The LJKO problem and its solvers."""

from .elliptic import LINEAR_SOLVERS
from .laplacian import LaplacianSolver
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
