"""The schemes of Gallouët, Natale and Todeschi (arXiv 2209.14622), whose equations are cited."""

from .ljko import SOLVERS
from .method import VariationalMethod
from .schemes import SCHEMES
from .subproblems import EXTRAPOLATIONS

__all__ = ["EXTRAPOLATIONS", "SCHEMES", "SOLVERS", "VariationalMethod"]
