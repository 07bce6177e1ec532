"""How fast the interior-point method lowers ε, and how much it lets a step go wrong."""

from dataclasses import dataclass

FINAL_BARRIER = 1e-11
"""Every solve ends at this ε, relative to the problem's scale, because ε shows at fronts."""


@dataclass(frozen=True)
class Strategy:
    """ε follows the error: `factor` × error ** `power` smooths the bounds enough to mend it.

    Attributes:
        limit: The iterations after which to give up.
        trust: The largest error of a guess that is still used.
        factor: See above.
        power: See above.
        harmless: The error below which the bounds need no smoothing at all.
        head_start: How much larger ε is at the start than after a step with the same error.
        lowest_start: The smallest ε to start from.
        fall: The smallest ratio of ε to the one before.
        fill: The smallest multiplier in a vacuum that ε fills, relative to one cell's potential.
        weight: What a multiplier counts for, against a density, on the way back to the path.
        overshoot: The share of the mass that a step may take below zero before it is shortened.
        growth: The factor by which a step may raise the error before it is halved.
        tolerated: The error below which no step is halved.
        halvings: How often a step is halved at most.
    """

    limit: int
    trust: float
    factor: float
    power: float
    harmless: float
    head_start: float
    lowest_start: float
    fall: float
    fill: float
    weight: float
    overshoot: float
    growth: float
    tolerated: float
    halvings: int

    def first_barrier(self, error: float) -> float:
        """The ε at which to start from a guess with this error."""
        return max(self.head_start * self._barrier(error), self.lowest_start, FINAL_BARRIER)

    def next_barrier(self, error: float, barrier: float) -> float:
        """The ε at which to aim from a point with this error and this ε."""
        barrier = max(min(self._barrier(error), barrier), self.fall * barrier)
        return barrier if barrier > 3 * FINAL_BARRIER else FINAL_BARRIER

    def _barrier(self, error: float) -> float:
        error = min(error, 2.0)
        return float(self.factor * error**self.power * min(1.0, error / self.harmless) ** 4)


# The numbers come from a search for the fewest iterations on problems like those of
# benchmarks/hard_cases.py. The first strategy solves nearly every step, and the second the rest.
BOLD = Strategy(
    limit=50, trust=1.5, factor=2e-3, power=2.3, harmless=3e-5, head_start=20, lowest_start=0,
    fall=2e-3, fill=0.1, weight=0.3, overshoot=0.03, growth=2.5, tolerated=1e-2, halvings=4,
)  # fmt: skip
CAREFUL = Strategy(
    limit=250, trust=0, factor=0.1, power=1, harmless=1e-7, head_start=3, lowest_start=0.1,
    fall=0.2, fill=0.1, weight=0.2, overshoot=0.01, growth=2, tolerated=1e-3, halvings=7,
)  # fmt: skip
