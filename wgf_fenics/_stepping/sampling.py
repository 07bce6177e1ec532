"""Look at functions of time between the steps, where no estimate of a step's error sees them.

What shows at a step's end is left to that estimate. A pulse or a cycle that lies within a step
shortens it, so that it ends there.
"""

import math
from collections import deque
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.parallel import total
from .._base.schedules import Moment
from .._method import Past
from .._model import Model

# The least number of samples in a run, that of a first survey of it, and the most in a step.
_SAMPLES, _SURVEY, _MOST = 400, 128, 64
# The features of the survey that are measured.
_MEASURED = 4
# Its multiples never lock on to a period.
_GOLDEN = (math.sqrt(5) - 1) / 2


class _Sample(NamedTuple):
    t: float
    values: list[Array]


class Sampling:
    """Collective. That of a model's data in a run from `start` to `end`, from these densities."""

    def __init__(self, model: Model, initial: Array, start: float, end: float) -> None:
        self._model, self._initial, self._start, self._end = model, initial, start, end

    def hidden(self, past: Past, dt: float, spacing: float) -> tuple[float, float] | None:
        """The first time within a step at which the data stray, and the spacing that shows that.

        Data that cannot be evaluated are left for the step to report.
        """
        within, density, count = past.t + dt / 2, past.densities[0], math.ceil(dt / spacing)
        if count < 2:
            return None
        with suppress(InputError):
            start, end = (self._sample(t, within, density) for t in (past.t, past.t + dt))
            before = self._sample(past.t - past.steps[0], within, density) if past.steps else None
            for t in _nodes(past.t, dt, min(count, _MOST)):
                if self._strays(before, start, middle := self._sample(t, within, density), end):
                    return t, self._spacing(start, middle, end, density)
        return None

    @cached_property
    def spacing(self) -> float:
        """That of samples which miss no feature like those that a survey of the run finds."""
        if not self._model.continuous:
            return math.inf
        span, window = self._end - self._start, deque[_Sample](maxlen=4)
        spacings = [span / _SAMPLES]
        with suppress(InputError):
            for t in _nodes(self._start, span, _SURVEY):
                window.append(self._sample(t, t, self._initial))
                if len(window) == 4 and self._strays(*window):
                    spacings.append(self._spacing(window[1], window[2], window[3], self._initial))
                if len(spacings) > _MEASURED:
                    break
        return min(spacings)

    @np.errstate(all="ignore")
    def _sample(self, t: float, within: float, density: Array) -> _Sample:
        return _Sample(t, self._model.samples(Moment(t, within), density))

    def _strays(
        self, before: _Sample | None, start: _Sample, middle: _Sample, end: _Sample
    ) -> bool:
        """Whether the middle is further from the chord than the end is from what came before."""
        rises = [b - a for a, b in zip(start.values, end.values, strict=True)]
        misses = rises if before is None else _off_the_line(before, start, end)
        parts = zip(_off_the_line(start, end, middle), misses, rises, middle.values, strict=True)
        excess = [
            np.maximum(abs(gap) - abs(miss) - abs(rise) / 10, 0) - abs(miss) / 20 - 1e-10 * abs(x)
            for gap, miss, rise, x in parts
        ]
        return bool((self._sums(excess) > 1e-100).any())

    def _spacing(self, start: _Sample, middle: _Sample, end: _Sample, density: Array) -> float:
        """A fraction of the time in which the data go half the way back from the middle."""
        heights = self._sums(list(map(np.abs, _off_the_line(start, end, middle))))
        for delay in (end.t - start.t) / 3.0 ** np.arange(8, -1, -1):
            times = np.clip([middle.t - delay, middle.t + delay], start.t, end.t).tolist()
            near = (self._sample(t, middle.t, density) for t in times)
            bends = self._sums(list(map(np.abs, _off_the_line(next(near), next(near), middle))))
            if (bends > 0.6 * heights + 1e-100).any():
                break
        return float(delay / 4)

    def _sums(self, arrays: list[Array]) -> Array:
        """Each row by itself, as it has its own unit."""
        sums = np.concatenate([np.ravel(each.sum(axis=-1)) for each in arrays])
        return total(self._model.operators.comm, sums)


def _nodes(start: float, length: float, count: int) -> list[float]:
    """One in each of so many equal parts, at uneven places."""
    numbers = np.arange(count)
    return (
        start + length * (numbers + 0.2 + 0.6 * ((numbers + 1) ** 2 * _GOLDEN % 1)) / count
    ).tolist()


def _off_the_line(first: _Sample, second: _Sample, other: _Sample) -> list[Array]:
    share = (other.t - first.t) / (second.t - first.t or 1)
    triples = zip(first.values, second.values, other.values, strict=True)
    return [c - a - share * (b - a) for a, b, c in triples]
