"""The fast way: Newton's method from a good guess, with an ε that follows the error.

It has no guarantee. Its constants trade iterations on easy steps against those on hard ones, and
were measured on problems like those of benchmarks/robustness. None changes the solution.
"""

from collections.abc import Iterator

import numpy as np

from ..._base.arrays import Array
from ..._base.parallel import largest, total
from .central_path import EXACT, CentralPath, Point
from .newton import NewtonSystem

# A guess with a larger error, which is relative to the mass, may be worse than the base itself.
_TRUST = 1.5
# The iteration has diverged once its error is this many times that of its start, or of the mass.
_DIVERGED = 1e4
# ε = _SMOOTHING × error ** _POWER opens enough of a vacuum for a front to cross it in one step.
# Newton's method squares the error, so with a power above 2, ε does not hold it back.
_SMOOTHING, _POWER = 1e-3, 2.3
# Below this error no front is far from its place, and ε may drop to its final value.
_HARMLESS = 3e-5
# The least ratio of ε to the one before. After a steeper fall, Newton's step misses the path.
_FALL = 2e-3
# The least ε, in tolerances, until the last iterate is lowered to the final one. A vacuum is the
# calmer the more it holds. But some of that may stay behind a barrier, so it is 3e-8 at most.
_FLOOR = 3e-6
# The least multiplier of a vacuum at the start, relative to the potential that crosses one cell.
_FILL = 0.1
# A step is shortened if it would take more than this share of the mass below zero.
_OVERSHOOT = 0.03
# It is halved, a few times at most, if the error grows by this factor and is not small anyway.
_GROWTH, _TOLERATED, _HALVINGS = 2.5, 1e-2, 4
_FRACTIONS = 0.5 ** np.arange(24)

# The range of the linear solves' tolerance, unless the problem's own is looser. Newton's method
# needs no tighter while far off, and doubles allow no tighter at the end.
_LOOSEST, _TIGHTEST = 1e-3, 1e-9
# What a linear solve may leave of the residual, in tolerances, if it is to be the last.
_REMAINDER = 0.2
# A first step that cuts the residual by this factor was smooth. What it leaves is rough, and
# diffusion damps it far below its residual, which may thus be this factor above `EXACT`.
_QUADRATIC = 1000
# What its linear solve may leave, in units of `EXACT`. Only this depends on the number of ranks.
_FIRST_REMAINDER = 7


def follow(path: CentralPath, system: NewtonSystem, reuse: bool) -> Iterator[tuple[Point, bool]]:
    """Collective. The iterates, and whether each is the solution. They end where it breaks down.

    With `reuse`, the last problem was smooth and its preconditioners may serve.
    """
    tolerance, final = path.tolerance, path.final_barrier
    floor = max(_FLOOR * tolerance, final)
    point, loosest, first = _start(path, floor), max(_LOOSEST, _REMAINDER * tolerance), True
    # Without one iteration, a very short step would pass the test without moving.
    yield point, False
    worst = _DIVERGED * max(point.error, 1)
    while point.error < worst:
        barrier = max(min(_smoothing(point.error), point.barrier), _FALL * point.barrier)
        # So near the end, a further stage is not worth an iteration.
        barrier = barrier if barrier > 3 * floor else floor
        # A step that may be the last must leave no trace of how it was solved for.
        closing = barrier == floor and point.residual * point.error < 1 / _QUADRATIC
        remainder = max(_REMAINDER * tolerance, first * _FIRST_REMAINDER * EXACT)
        needed = remainder / max(point.residual, 1e-300) if closing else 1
        step = system.step(
            point.conditions,
            point.barrier * path.scale,
            barrier * path.scale,
            tolerance=min(max(needed, _TIGHTEST), loosest),
            reuse=closing and reuse,
        )
        if step is None:
            return
        previous, point = point, _take(path, point, step, barrier)
        if point.surge > point.error / 2:
            point = path.relaxed(point)
        if final < point.barrier <= floor and point.residual <= tolerance:
            lowered = path.lowered(point)
            point = lowered if path.arrived(lowered) else point
            floor = final
        smooth = first and closing and _QUADRATIC * point.residual < previous.residual
        yield point, path.arrived(point, _QUADRATIC * EXACT if smooth else 0)
        first = False
        if point.error > previous.error / 2 and point.residual > tolerance:
            # Slow progress may be the linear solver's fault.
            loosest = max(loosest / 10, 10 * _TIGHTEST)


def _smoothing(error: float) -> float:
    """The ε that suits an error. No two densities of one mass are further apart than 2."""
    error = min(error, 2.0)
    return float(_SMOOTHING * error**_POWER * min(1.0, error / _HARMLESS) ** 4)


def _start(path: CentralPath, floor: float) -> Point:
    """The first iterate, with an ε that suits the quality of the guess, and at least `floor`."""
    guess, final = path.guess, path.final_barrier
    potential = path.flat_potential() if guess.potential is None else guess.potential
    point = path.point(path.inside(guess.density), potential, final)
    if not point.error < _TRUST:
        flat = path.point(path.inside(path.problem.bases[0]), path.flat_potential(), final)
        point = point if point.error < flat.error else flat
    barrier = max(_smoothing(point.error), floor)
    if not barrier > final:
        return point
    here = point.conditions
    multiplier = np.maximum(here.reduced(here.gradient), 0) + _FILL / path.rate
    filled = np.minimum(barrier * path.scale / multiplier, path.mean)
    # An order of magnitude above what ε would fill in, no variable feels its bound.
    if not largest(path.problem.operators.comm, (here.primal < 10 * filled).any()):
        return point
    return path.point(np.maximum(here.primal, filled), here.potential, barrier)


def _take(path: CentralPath, point: Point, step: tuple[Array, Array], barrier: float) -> Point:
    longest = _longest_fraction(path, point.conditions.primal, step[0])
    for halvings in range(_HALVINGS + 1):
        moved = path.moved(point, step, barrier, longest / 2**halvings)
        if moved.error < max(_GROWTH * point.error, _TOLERATED):
            break
    return moved


def _longest_fraction(path: CentralPath, primal: Array, step: Array) -> float:
    operators, masses = path.problem.operators, path.problem.masses.sum(axis=1)
    allowed = _OVERSHOOT * np.append(masses, masses.sum())[: len(primal)]
    for fraction in _FRACTIONS:
        below = np.maximum(-(primal + fraction * step), 0) @ operators.capacity
        if (total(operators.comm, below) <= allowed).all():
            break
    return float(fraction)
