"""What the schemes and the step control remember."""

from dataclasses import dataclass

from .._base.arrays import Array
from .._ljko import Solution, predicted


@dataclass(frozen=True)
class Past:
    """The last states, the newest first.

    Attributes:
        densities: Up to three, each of shape (species, n).
        steps: The lengths of the steps between them.
        potential: The ψ of the last step, from which the next one starts.
    """

    densities: tuple[Array, ...]
    steps: tuple[float, ...] = ()
    potential: Array | None = None

    def after(self, dt: float, solution: Solution) -> "Past":
        """The past once a step is taken."""
        densities = (solution.density, *self.densities[:2])
        return Past(densities, (dt, *self.steps[:1]), solution.potential)

    def change(self, dt: float, degree: int) -> Array:
        """The change over the next step, by the polynomial of at most this degree."""
        degree = min(degree, len(self.steps))
        if degree == 0:
            return 0 * self.densities[0]
        slope = (self.densities[0] - self.densities[1]) / self.steps[0]
        if degree == 2:
            earlier = (self.densities[1] - self.densities[2]) / self.steps[1]
            slope += (dt + self.steps[0]) / sum(self.steps) * (slope - earlier)
        return dt * slope

    def guess(self, dt: float) -> Solution:
        """Where to start the solve of the next step."""
        return Solution(predicted(self.densities[0], self.change(dt, 1)), self.potential)
