"""What is drawn over the cells: outlines of regions, contours and arrows."""

from functools import cached_property

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.tri import Triangulation

from ..._base.arrays import Array, Indices
from ..._base.errors import InputError
from .locate import holders
from .scene import Layer, Scene

_ARROWS = 200  # in a panel, about


class Marks:
    """Draws over the panels of one scene, and keeps the geometry that they share."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene

    def draw(self, axes: Axes, layer: Layer, index: int) -> list[Artist]:
        """Add all that the scene asks for to the panel of one state."""
        artists: list[Artist] = []
        if self._scene.zones is not None and self._scene.x is None:
            lines = LineCollection(list(self._outlines), colors="white", linewidths=0.9)
            lines.set_path_effects([withStroke(linewidth=1.8, foreground="0.2")])
            artists.append(axes.add_collection(lines, autolim=False))
        if len(layer.levels):
            artists += self._contours(axes, layer.values[index], layer.levels)
        if layer.vectors is not None:
            artists += self._arrows(axes, layer.vectors[index])
        return artists

    @cached_property
    def _outlines(self) -> Array:
        """The edges that have different regions on their two sides."""
        polygons, zones = self._scene.polygons, self._scene.zones
        assert zones is not None
        edges = np.stack([polygons, np.roll(polygons, -1, axis=1)], axis=2).reshape(-1, 2, 2)
        edges = edges[(edges[:, 0] != edges[:, 1]).any(axis=1)]
        # By position, because the polygons of a cut share no corners.
        across = 1e-5 * (edges[:, 1] - edges[:, 0])[:, ::-1] * [1, -1]
        one, other = (holders(polygons, edges.mean(axis=1) + way * across) for way in (1, -1))
        return edges[(one >= 0) & (other >= 0) & (zones[one] < zones[other])]

    @cached_property
    def _triangles(self) -> tuple[Triangulation, Indices]:
        """Triangles between the centres that stay inside the domain, and a polygon for each."""
        scene = self._scene
        _, first, cell = np.unique(scene.shown, return_index=True, return_inverse=True)
        # A cut misses most centres, so there the middle of a cell's polygons stands for one.
        sums = [np.bincount(cell, middles) for middles in scene.polygons.mean(axis=1).T]
        points = np.array(sums) / np.bincount(cell) if scene.is_cut else scene.centers[:, first]
        try:
            mesh = Triangulation(*points)
        except (ValueError, RuntimeError):
            raise InputError("Contours need more than one row of cells.") from None
        corners = points.T[mesh.triangles]
        probes = (corners + np.roll(corners, 1, axis=1)) * 0.45 + np.roll(corners, 2, axis=1) * 0.1
        outside = holders(scene.polygons, probes.reshape(-1, 2)).reshape(-1, 3) < 0
        mesh.set_mask(outside.any(axis=1))
        return mesh, first

    def _contours(self, axes: Axes, values: Array, levels: Array) -> list[Artist]:
        mesh, first = self._triangles
        values = values[first]
        hidden = mesh.mask | ~np.isfinite(values)[mesh.triangles].all(axis=1)
        if hidden.all():
            return []
        mesh = Triangulation(mesh.x, mesh.y, mesh.triangles, hidden)
        style = {"colors": "white", "linewidths": 0.7, "linestyles": "solid"}
        return [axes.tricontour(mesh, np.nan_to_num(values), levels=levels, **style)]

    @cached_property
    def _lattice(self) -> tuple[Array, Indices, int]:
        """Points that look evenly spread, the polygon at each, and their number across."""
        polygons = self._scene.polygons
        low, extent = polygons.min(axis=(0, 1)), np.ptp(polygons, axis=(0, 1))
        drawn = extent * [1, self._scene.aspect]
        counts = np.ceil(drawn * np.sqrt(_ARROWS / drawn.prod())).clip(max=_ARROWS).astype(int)
        shares = np.meshgrid(*((np.arange(count) + 0.5) / count for count in counts))
        points = low + extent * np.reshape(shares, (2, -1)).T
        found = holders(polygons, points)
        return points[found >= 0], found[found >= 0], counts[0]

    def _arrows(self, axes: Axes, vectors: Array) -> list[Artist]:
        """Each panel has its own scale, and says so: a flux falls by orders of magnitude."""
        points, polygon, across = self._lattice
        longest = np.hypot(*vectors[:, polygon]).max(initial=0)
        key = axes.set_title(f"longest arrow {longest:.2g}", loc="right", size="x-small", c="0.4")
        if not longest > 0:
            return [key]
        arrows = axes.quiver(
            *points.T,
            *vectors[:, polygon],
            angles="xy",
            pivot="middle",
            scale=1.05 * longest * across,
            scale_units="width",
            width=0.1 / across,
            minlength=0,
            color="white",
            edgecolor="0.2",
            linewidth=0.3,
        )
        return [arrows, key]
