"""What a step control is asked, and what it answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from .._base.errors import ConvergenceError
from .._method import Past, Trial
from .state import State


@dataclass(frozen=True)
class Pace:
    """All that a control remembers between steps. Motion is in L¹ relative to the mass.

    Attributes:
        proposal: The length to try next, if the control chooses it.
        refused: The length of the last attempt that was thrown away.
        signal: The size of what is going on.
        slack: How much more error than a small signal asks for is allowed, as it is noise.
        moved: The sum of all steps' changes.
        jumped: The part of it that was out of range in time.
        misplaced: The part that was out of range in space.
        failures: The number of failed solves.
        held: The number of steps that the method's range, or its noise, kept short.
        milestone: When the run last made progress, how long that took, and `moved` by then.
        hindered: The number of steps since then that were repeated or kept short.
        peaks: The largest mass that each species has had, or been on its way to.
        stirred: The largest distance of each species from its initial state, as a mass.
        spacing: That of samples which show the shortest feature met in the data, if there was one.
        rate: With such data, the rate of change that has been usual of late.
        horizon: And the longest step that has lately been accurate enough.
        lowest: The least energy so far.
        climbing: For how many steps the energy has stayed above that, and how far it is.
    """

    proposal: float | None = None
    refused: float = 0.0
    signal: float = 0.0
    slack: float = 1.0
    moved: float = 0.0
    jumped: float = 0.0
    misplaced: float = 0.0
    failures: int = 0
    held: int = 0
    milestone: tuple[float, float, float] | None = None
    hindered: int = 0
    peaks: Sequence[float] = (0.0,)
    stirred: Sequence[float] = (0.0,)
    spacing: float | None = None
    rate: float = 0.0
    horizon: float | None = None
    lowest: float | None = None
    climbing: Sequence[float] = (0, 0.0)

    def after(self, change: float, hindered: bool = False) -> "Pace":
        """The pace once a step with this change is accepted."""
        return replace(self, moved=self.moved + change, hindered=self.hindered + hindered)


@dataclass(frozen=True)
class Step:
    """An accepted step.

    Attributes:
        trial: Its result.
        t: The time that it reaches.
        dt: Its length.
        energy: The energy there.
        scheme: The name of the method that took it.
        pace: What the control wants back for the next step.
        setbacks: Why each earlier attempt was thrown away.
        afresh: Whether the states before its start are to be forgotten.
    """

    trial: Trial
    t: float
    dt: float
    energy: float
    scheme: str
    pace: Pace
    setbacks: tuple[str, ...] = ()
    afresh: bool = False


class Control(Protocol):
    """Chooses the steps."""

    @property
    def scheme(self) -> str:
        """The name of the method that is to take the first step."""

    @property
    def stops(self) -> list[float]:
        """The times to land on, exactly as the steps will reach them, and last the end."""

    def step(self, state: State, past: Past, pace: Pace) -> Step:
        """Collective. Take the next step, or raise `ConvergenceError`."""


def coincide(first: float, second: float) -> bool:
    """Whether two times differ only by round-off."""
    return math.isclose(first, second, rel_tol=1e-12)


def failure(cause: ConvergenceError, t: float, dt: float, remedy: str) -> ConvergenceError:
    """The error that the user sees when a step cannot be taken."""
    residual = f" (relative residual {cause.residual:.2e})" if cause.residual >= 0 else ""
    return ConvergenceError(
        f"The step from t = {t:g} with dt = {dt:g} failed: {cause}{residual}. {remedy}",
        t=t,
        residual=cause.residual,
    )
