"""The time schemes. Each makes the next density from the past and the length of the step."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._method import Past, bdf2_coefficients
from .ljko import Solution, predicted
from .subproblems import Subproblems

type Scheme = Callable[[Subproblems, Past, float], Solution]


def ljko(solve: Subproblems, past: Past, dt: float) -> Solution:
    """First order, and never raises the energy."""
    return solve.ljko([past.densities[0]], [dt], guess(past, dt))


def evbdf2(solve: Subproblems, past: Past, dt: float) -> Solution:
    """Second order: an LJKO step from the extrapolation of the last two densities, (6.6)."""
    if not past.steps:
        return ljko(solve, past, dt)
    beta, length = bdf2_coefficients(dt, past.steps[0])
    base = solve.extrapolate(past.densities[1], past.densities[0], 1 + beta)
    return solve.ljko([base], [length], guess(past, dt))


def vim(solve: Subproblems, past: Past, dt: float) -> Solution:
    """The variational midpoint rule: half a step, extrapolated to twice its length, (6.8)."""
    half = ljko(solve, past, dt / 2)
    assert half.potential is not None
    phi = -dt / 2 * half.potential[0]
    return replace(half, density=solve.extrapolate(past.densities[0], half.density, 2, phi))


def bdf2(solve: Subproblems, past: Past, dt: float) -> Solution:
    """A stationary point of the energy plus one distance and minus another, (6.9)."""
    if not past.steps:
        return ljko(solve, past, dt)
    if solve.has_vacuum(past.densities[1]):
        raise ConvergenceError(
            "the bdf2 step has no solution: it subtracts the distance to the density of two steps "
            "ago, and as that density vanishes in some cells, the objective is unbounded from below"
        )
    beta, length = bdf2_coefficients(dt, past.steps[0])
    bases, lengths = past.densities[:2], [length / (1 + beta), -length / beta]
    # There are several stationary points. The one that follows the flow lies near the ljko step.
    return solve.ljko(bases, lengths, solve.seen_from(bases, lengths, ljko(solve, past, dt)))


def guess(past: Past, dt: float) -> Solution:
    """Where to start the solve of the next step."""
    potentials = past.memory.get("potentials", ())
    smooth = len(potentials) == 2
    density = predicted(past.densities[0], past.change(dt, 2 if smooth else 1))
    if not smooth:
        return Solution(density, next(iter(potentials), None))
    last, earlier = past.memory["potentials"]
    return Solution(density, last + dt / past.steps[0] * (last - earlier))


def memory_after(past: Past, solution: Solution) -> dict[str, Array]:
    """The step's ψ, and the one before unless a front has made them too rough to extrapolate."""
    assert solution.potential is not None
    potentials = past.memory.get("potentials", ())
    earlier = [old for old in potentials[:1] if old.shape == solution.potential.shape]
    return {"potentials": np.array([solution.potential, *earlier * solution.smooth])}


SCHEMES: dict[str, Scheme] = {"evbdf2": evbdf2, "ljko": ljko, "vim": vim, "bdf2": bdf2}
