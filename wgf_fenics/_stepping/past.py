"""What the schemes and the step control remember."""

from dataclasses import dataclass

from .._base.arrays import Array
from .._ljko import Solution, predicted

# A solve that takes more has met a front, and its ψ is rough in the vacuum.
_SMOOTH_ITERATIONS = 2


@dataclass(frozen=True)
class Past:
    """The last states, the newest first.

    Attributes:
        densities: Up to three, each of shape (species, n).
        steps: The lengths of the steps between them.
        potentials: The ψ of the last step, and of the one before if the flow is smooth enough to
            extrapolate them. The next solve starts from these.
    """

    densities: tuple[Array, ...]
    steps: tuple[float, ...] = ()
    potentials: tuple[Array, ...] = ()

    def after(self, dt: float, solution: Solution) -> "Past":
        """The past once a step is taken."""
        densities = (solution.density, *self.densities[:2])
        assert solution.potential is not None
        earlier = [old for old in self.potentials[:1] if old.shape == solution.potential.shape]
        smooth = solution.iterations <= _SMOOTH_ITERATIONS
        return Past(densities, (dt, *self.steps[:1]), (solution.potential, *earlier * smooth))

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
        smooth = len(self.potentials) == 2
        density = predicted(self.densities[0], self.change(dt, 2 if smooth else 1))
        if not smooth:
            return Solution(density, next(iter(self.potentials), None))
        last, earlier = self.potentials
        return Solution(density, last + dt / self.steps[0] * (last - earlier))
