"""The LJKO problem and its solvers."""

from .central_path import EXACT
from .coupled import Couplings
from .problem import Solution
from .solver import SOLVERS, Solver, predicted
from .transport import TransportPotential

__all__ = [
    "EXACT",
    "SOLVERS",
    "Couplings",
    "Solution",
    "Solver",
    "TransportPotential",
    "predicted",
]
