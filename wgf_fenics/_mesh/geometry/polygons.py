"""Many convex polygons in flat arrays, and cutting them all at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class Polygons:
    """Convex polygons in space, some of which may be empty.

    Attributes:
        count: The number of polygons.
        owner: The polygon of each corner, ascending.
        x: The corners, in order around each polygon, shape (k, 3).
    """

    count: int
    owner: Indices
    x: Array

    @classmethod
    def joined(cls, sets: list["Polygons"]) -> "Polygons":
        """Several sets of polygons, one after the other."""
        starts = np.cumsum([0, *(polygons.count for polygons in sets)])
        owner = np.concatenate([p.owner + start for p, start in zip(sets, starts, strict=False)])
        return cls(int(starts[-1]), owner, np.concatenate([polygons.x for polygons in sets]))

    @cached_property
    def offsets(self) -> Indices:
        """Where each polygon's corners start, and where the last one's end."""
        return np.r_[0, np.bincount(self.owner, minlength=self.count).cumsum()]

    def take(self, which: Indices) -> "Polygons":
        """Some of the polygons. They may repeat."""
        owner, corner = ranges(self.offsets[which], self.offsets[which + 1])
        return Polygons(len(which), owner, self.x[corner])

    def any(self, flags: Mask) -> Mask:
        """Whether a flag is set at any corner of each polygon."""
        return np.bincount(self.owner[flags], minlength=self.count) > 0

    def means(self) -> Array:
        """The mean of each polygon's corners."""
        sums = np.stack([np.bincount(self.owner, axis, self.count) for axis in self.x.T], axis=1)
        return sums / np.maximum(np.diff(self.offsets), 1)[:, None]

    def vectors(self) -> Array:
        """Each polygon's normal times its area."""
        x = self.x - self.x[self.offsets[self.owner]]
        fan = np.cross(x, x[successors(self.owner)]) / 2
        return np.stack([np.bincount(self.owner, axis, self.count) for axis in fan.T], axis=1)

    def centroids(self) -> Array:
        """Each polygon's centre of area."""
        first = self.x[self.offsets[self.owner]]
        x = self.x - first
        y = x[successors(self.owner)]
        weights = np.linalg.norm(np.cross(x, y), axis=1)
        moments = [np.bincount(self.owner, weights * axis, self.count) for axis in (x + y).T / 3]
        areas = np.bincount(self.owner, weights, self.count)
        return self.x[self.offsets[:-1]] + np.stack(moments, axis=1) / areas[:, None]

    def clipped(self, height: Array) -> "Polygons":
        """The parts where an affine function, given at the corners, is not negative."""
        following = successors(self.owner)
        inside = height >= 0
        edge = np.flatnonzero(inside != inside[following])
        share = height[edge] / (height[edge] - height[following[edge]])
        # Each corner is followed by the point where its edge crosses the plane, if it does.
        copies = inside.astype(np.intp)
        copies[edge] += 1
        x = np.repeat(self.x, copies, axis=0)
        step = self.x[following[edge]] - self.x[edge]
        x[copies.cumsum()[edge] - 1] = self.x[edge] + share[:, None] * step
        return Polygons(self.count, np.repeat(self.owner, copies), x)

    def triangles(self) -> tuple[Indices, Indices]:
        """A fan of triangles over each polygon: their polygons, and their three corners."""
        owner, middle = ranges(self.offsets[:-1] + 1, self.offsets[1:] - 1)
        return owner, np.c_[self.offsets[owner], middle, middle + 1]


def ranges(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """All members of many ranges: the range that each is from, and the member."""
    lengths = np.maximum(stops - starts, 0)
    source = np.repeat(np.arange(len(starts)), lengths)
    return source, np.arange(len(source)) + (starts - lengths.cumsum() + lengths)[source]


def successors(group: Indices) -> Indices:
    """For sorted groups, the index of each entry's successor, with the last going to the first."""
    following = np.arange(1, len(group) + 1)
    last = np.flatnonzero(np.diff(group, append=-1))
    following[last] = np.flatnonzero(np.diff(group, prepend=-1))
    return following
