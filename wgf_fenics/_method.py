"""What the step control and a method of stepping know of each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from ._base.arrays import Array
from ._base.errors import ConvergenceError

# The strain from which the flux is off by several per cent.
STRAIN_LIMIT = 0.1


class NotConvex(ConvergenceError):
    """A step is too long to be the convex problem that its method needs.

    Attributes:
        share: How much of it would be.
    """

    def __init__(self, message: str, *, share: float = 0.0) -> None:
        super().__init__(message)
        self.share = share


@dataclass(frozen=True)
class Strain:
    """The shares of a step's flux that come from the method and not from the equation.

    They can be steady, so that no estimate from differences in time sees them. Each is near 0
    within the method's range, and about 1 or more where the flux is false.

    Attributes:
        in_time: The share that a shorter step would remove.
        jump: The part of that which carries mass over barriers.
        in_space: The share that only a finer mesh would remove.
    """

    in_time: float = 0.0
    jump: float = 0.0
    in_space: float = 0.0

    @property
    def out_of_range(self) -> bool:
        """Whether a method without a range would do better."""
        return max(self.in_time, self.in_space) > STRAIN_LIMIT


@dataclass(frozen=True)
class Trial:
    """A step that a method has taken, and that may yet be thrown away.

    Attributes:
        density: Shape (species, n).
        memory: What the method wants back for the next step, as arrays over this rank's cells.
        note: A fallback that the step needed, for the history.
        entered: The amounts that entered during the step, by name, such as through a boundary.
            The same on all ranks.
        readings: Values at the step's end, by name, such as a well's pressure. Likewise.
        strain: How far the step is out of the method's range, if it has one.
    """

    density: Array
    memory: Mapping[str, Array] = field(default_factory=dict)
    note: str = ""
    entered: Mapping[str, float] = field(default_factory=dict)
    readings: Mapping[str, float] = field(default_factory=dict)
    strain: Strain = Strain()


@dataclass(frozen=True)
class Past:
    """The last states, the newest first.

    Attributes:
        t: The time of the newest.
        densities: Up to three, each of shape (species, n).
        steps: The lengths of the steps between them.
        memory: That of the last step.
        entered: What entered during the last step.
    """

    t: float
    densities: tuple[Array, ...]
    steps: tuple[float, ...] = ()
    memory: Mapping[str, Array] = field(default_factory=dict)
    entered: Mapping[str, float] = field(default_factory=dict)

    def after(self, t: float, dt: float, trial: Trial) -> "Past":
        """The past once a step is accepted."""
        densities, steps = (trial.density, *self.densities[:2]), (dt, *self.steps[:1])
        return Past(t, densities, steps, trial.memory, trial.entered)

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


class Method(Protocol):
    """A way to step a model. It keeps nothing between steps that a result depends on.

    Attributes:
        name: What the history calls it.
        order: Its order in time.
        advice: What a user can do when a step of given length fails.
    """

    name: str
    order: int
    advice: str

    def step(self, past: Past, dt: float, order: int) -> Trial:
        """Collective. Go from `past.t` to `past.t + dt`, or raise `ConvergenceError`.

        `order` is the method's own or 1. A step of first order must not raise the energy of a
        model that dissipates.
        """


def bdf2_coefficients(dt: float, previous_dt: float) -> tuple[float, float]:
    """How far to extrapolate, β, and the length of the implicit step: 1/3 and 2 dt/3 if uniform."""
    ratio = dt / previous_dt
    return ratio**2 / (1 + 2 * ratio), dt * (1 + ratio) / (1 + 2 * ratio)
