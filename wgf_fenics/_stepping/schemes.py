"""The time schemes. Each makes the next density from the past and the length of the step."""

from collections.abc import Callable
from dataclasses import replace

from .._base.errors import ConvergenceError
from .._ljko import Solution
from .moves import Moves
from .past import Past

type Scheme = Callable[[Moves, Past, float], Solution]


def ljko(moves: Moves, past: Past, dt: float) -> Solution:
    """First order, and never raises the energy."""
    return moves.ljko([past.densities[0]], [dt], past.guess(dt))


def evbdf2(moves: Moves, past: Past, dt: float) -> Solution:
    """Second order: an LJKO step from the extrapolation of the last two densities."""
    if not past.steps:
        return ljko(moves, past, dt)
    beta, length = bdf2_coefficients(dt, past.steps[0])
    base = moves.extrapolate(past.densities[1], past.densities[0], 1 + beta)
    return moves.ljko([base], [length], past.guess(dt))


def vim(moves: Moves, past: Past, dt: float) -> Solution:
    """The variational midpoint rule: half a step, extrapolated to twice its length."""
    half = ljko(moves, past, dt / 2)
    assert half.potential is not None
    phi = -dt / 2 * half.potential[0]
    return replace(half, density=moves.extrapolate(past.densities[0], half.density, 2, phi))


def bdf2(moves: Moves, past: Past, dt: float) -> Solution:
    """A stationary point of the energy plus one distance and minus another."""
    if not past.steps:
        return ljko(moves, past, dt)
    if moves.has_vacuum(past.densities[1]):
        raise ConvergenceError(
            "the bdf2 step has no solution: it subtracts the distance to the density of two steps "
            "ago, and as that density vanishes in some cells, the objective is unbounded from below"
        )
    beta, length = bdf2_coefficients(dt, past.steps[0])
    bases, lengths = past.densities[:2], [length / (1 + beta), -length / beta]
    # There are several stationary points. The one that follows the flow lies near the ljko step.
    return moves.ljko(bases, lengths, moves.seen_from(bases, lengths, ljko(moves, past, dt)))


def bdf2_coefficients(dt: float, previous_dt: float) -> tuple[float, float]:
    """How far to extrapolate, β, and the length of the implicit step: 1/3 and 2 dt/3 if uniform."""
    ratio = dt / previous_dt
    return ratio**2 / (1 + 2 * ratio), dt * (1 + ratio) / (1 + 2 * ratio)


SCHEMES: dict[str, Scheme] = {"evbdf2": evbdf2, "ljko": ljko, "vim": vim, "bdf2": bdf2}
