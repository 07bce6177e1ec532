"""A tally that the solvers of one run share."""

from dataclasses import dataclass


@dataclass
class Work:
    """What all solves so far have taken, the failed ones included. The same on every rank.

    Attributes:
        iterations: Of Newton's method.
        linear_iterations: Of Krylov methods.
        factorizations: Exact ones of a whole Jacobian.
    """

    iterations: int = 0
    linear_iterations: int = 0
    factorizations: int = 0
