"""When to renew a preconditioner that was made for an earlier matrix."""

import math
from abc import ABC, abstractmethod


class Lagged(ABC):
    """Is renewed once the iterations lost to its age add up to its `cost`, in iterations.

    Attributes:
        fresh: Whether the preconditioner was made from the current matrix.
    """

    def __init__(self, cost: float) -> None:
        self._cost = cost
        self._lost = math.inf
        self._pace = 0.0
        self.fresh = False

    @abstractmethod
    def _build(self) -> None: ...

    def outdate(self) -> None:
        """Collective. Note that the matrix has changed, and renew if that is due."""
        self.fresh = False
        if self._lost >= self._cost:
            self.renew()

    def renew(self) -> None:
        """Collective. Make the preconditioner from the current matrix."""
        self._build()
        self._lost, self.fresh = 0.0, True

    def record(self, iterations: int, tolerance: float) -> None:
        """Count what a solve took beyond the pace of the fresh preconditioner."""
        digits = -math.log10(tolerance)
        if self.fresh:
            self._pace = iterations / digits
        # Half an iteration is the rounding of the count.
        self._lost += max(iterations - self._pace * digits - 0.5, 0)
