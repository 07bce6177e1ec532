"""Check the outline and the holes of a polygon."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._base.parallel import users_input
from ..geometry.elements import counted, dot, norm
from ..geometry.search import within

RESOLUTION = 1e-6
"""The smallest feature of a domain, and the smallest mesh size, relative to its extent."""


@users_input("Reading the outline")
def checked_loops(points: ArrayLike, holes: Iterable[ArrayLike]) -> list[Array]:
    """The outline and then the holes, as arrays of corners, if they bound one domain."""
    loops = [_loop(points, "points"), *(_loop(hole, "Each hole") for hole in holes)]
    _check_simple(loops)
    for k, hole in enumerate(loops[1:], start=1):
        if [j for j, loop in enumerate(loops) if j != k and _encloses(loop, hole[0])] != [0]:
            raise InputError(
                f"Hole number {k} must lie inside the outline and outside the other holes."
            )
    return loops


def area(loop: Array) -> float:
    """The area that a loop encloses."""
    x = loop - loop[0]
    return abs(float(_cross(x, np.roll(x, -1, axis=0)).sum())) / 2


def _loop(points: ArrayLike, name: str) -> Array:
    try:
        loop = np.array(points, dtype=np.float64)
    except (TypeError, ValueError):
        loop = np.empty(0)
    if loop.ndim == 2 and loop.shape[1] == 2 and len(loop) and np.isfinite(loop).all():
        # The first corner may be given again at the end.
        steps = norm(loop - np.roll(loop, -1, axis=0))
        loop = loop[steps > 1e-12 * steps.max()]
        if len(loop) >= 3:
            return loop
    raise InputError(f"{name} must be a list of at least three different corners (x, y).")


def _check_simple(loops: list[Array]) -> None:
    tails = np.concatenate(loops)
    numbers = np.split(np.arange(len(tails)), np.cumsum([len(loop) for loop in loops[:-1]]))
    following = np.concatenate([np.roll(own, -1) for own in numbers])
    sides = tails[following] - tails
    gap = RESOLUTION * np.ptp(tails, axis=0).max()
    a, b = within(tails + sides / 2, tails + sides / 2, norm(sides) + gap)
    a, b = np.r_[a, b], np.r_[b, a]

    # Side a is touched by the start of side b, or crossed by all of it.
    offset, end = tails[b] - tails[a], tails[following[b]] - tails[a]
    along = np.clip(dot(offset, sides[a]) / dot(sides[a], sides[a]), 0, 1)
    touches = (norm(offset - along[:, None] * sides[a]) < gap) & (b != a) & (b != following[a])
    before, after = (_cross(sides[a], x) / norm(sides[a]) for x in (offset, end))
    straddles = (before * after < 0) & (np.minimum(np.abs(before), np.abs(after)) > gap / 2)
    share = before / np.where(straddles, before - after, 1)
    meeting = dot(offset + share[:, None] * sides[b], sides[a]) / dot(sides[a], sides[a])
    crosses = straddles & (meeting > 0) & (meeting < 1)
    places = np.r_[tails[b][touches], (tails[b] + share[:, None] * sides[b])[crosses]]
    if len(places):
        places = places[np.unique(np.round(places / gap), axis=0, return_index=True)[1]]
        raise InputError(
            f"The polygon intersects or touches itself or its holes at {counted('point', places)}. "
            "List the corners in order around the outline, and keep the holes apart from it."
        )


def _encloses(loop: Array, point: Array) -> bool:
    x, y = loop - point, np.roll(loop, -1, axis=0) - point
    return abs(np.arctan2(_cross(x, y), dot(x, y)).sum()) > np.pi


def _cross(first: Array, second: Array) -> Array:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
