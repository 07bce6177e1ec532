"""When to renew a preconditioner that was made for an earlier matrix."""

import math


class Renewal:
    """Renew once the iterations lost to age add up to the cost of a renewal, in iterations.

    Attributes:
        fresh: Whether the preconditioner was made from the current matrix.
    """

    def __init__(self, cost: float) -> None:
        self._cost = cost
        self._lost = math.inf
        self._pace = 0.0
        self.fresh = False

    def due(self) -> bool:
        """Note that the matrix has changed, and say whether to renew."""
        self.fresh = False
        return self._lost >= self._cost

    def done(self) -> None:
        """Note a renewal."""
        self._lost, self.fresh = 0.0, True

    def record(self, iterations: int, tolerance: float) -> None:
        """Count what a solve took beyond the pace of the fresh preconditioner."""
        digits = -math.log10(tolerance)
        if self.fresh:
            self._pace = iterations / digits
        self._lost += max(iterations - self._pace * digits - 0.5, 0)
