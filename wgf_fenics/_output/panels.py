"""Lay out a figure: curves in 1D, and otherwise a panel of cells for each time."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .scene import Layer, Scene

_INK = "#333333"
_AS_TYPED = {"parse_math": False, "usetex": False}  # a name may hold a dollar sign
_VECTOR_CELLS = 20_000  # more than these would bloat a PDF


@dataclass
class Panel:
    """The axes and the artist that show one species at one time."""

    layer: Layer
    axes: Axes
    artist: Line2D | PolyCollection


def title(t: float, scene: Scene) -> str:
    """A time, with enough digits to tell it from the others in the scene."""
    digits = next(
        (d for d in range(4, 17) if len({f"{s:.{d}g}" for s in scene.times}) == len(scene.times)),
        17,
    )
    return f"t = {t:.{digits}g}"


def draw(figure: Figure, scene: Scene, count: int, size: float) -> list[Panel]:
    """Draw the scene's first `count` times, in panels about `size` inches wide."""
    figure.set_layout_engine("compressed", w_pad=0.1, h_pad=0.08)
    if scene.x is not None:
        return _curves(figure, scene, count)
    return _cells(figure, scene, count, size)


def _curves(figure: Figure, scene: Scene, count: int) -> list[Panel]:
    figure.set_size_inches(7, 1.4 + 2.6 * len(scene.layers))
    column = figure.subplots(len(scene.layers), sharex=True, squeeze=False)[:, 0]
    colours = scene.cmap(np.linspace(0.1, 0.85, count))
    panels = []
    for layer, axes in zip(scene.layers, column, strict=True):
        for t, values, colour in zip(scene.times, layer.values, colours, strict=False):
            (line,) = axes.plot(scene.x, values, color=colour, lw=1.8, label=title(t, scene))
            panels.append(Panel(layer, axes, line))
        low, high = np.array([layer.norm.vmin, layer.norm.vmax])
        axes.set_ylim(low - 0.03 * (high - low), high + 0.03 * (high - low))
        axes.set_ylabel(layer.name, **_AS_TYPED)
        axes.margins(x=0)
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    column[-1].set_xlabel("x")
    if count > 1:
        column[0].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    else:
        column[0].set_title(title(scene.times[0], scene), color=_INK)
    return panels


def _cells(figure: Figure, scene: Scene, count: int, size: float) -> list[Panel]:
    low, high = scene.polygons.min(axis=(0, 1)), scene.polygons.max(axis=(0, 1))
    aspect = (high - low)[1] / (high - low)[0]
    shape = float(np.clip(aspect, 0.1, 5))  # a thinner domain is stretched to stay visible
    width, height = size / shape**0.5, size * shape**0.5
    species = len(scene.layers)
    if count == 1:
        rows, columns = (species, 1) if shape < 0.5 else (1, species)
    elif species > 1:
        rows, columns = species, count
    else:
        rows = math.ceil(count / max(1, round(1.3 * math.sqrt(count * shape))))
        columns = math.ceil(count / rows)
    bars = columns if count == 1 else 1
    figure.set_size_inches(columns * (width + 0.3) + bars + 0.3, rows * (height + 0.5) + 0.4)
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    for unused in grid[species * count :]:
        unused.remove()

    panels = []
    for layer, row in zip(scene.layers, grid[: species * count].reshape(-1, count), strict=True):
        for t, values, axes in zip(scene.times, layer.values, row, strict=False):
            cells = PolyCollection(
                scene.polygons,  # type: ignore[arg-type]
                array=values,
                cmap=scene.cmap,
                norm=layer.norm,
                edgecolors="face",  # closes the hairlines between smoothed polygons
                linewidths=0.4,
                rasterized=len(values) > _VECTOR_CELLS,
            )
            axes.add_collection(cells, autolim=False)
            axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=shape / aspect)
            axes.set_title(title(t, scene), color=_INK)
            axes.spines[:].set_visible(False)
            _mark_extent(axes, low, high, shown=axes is grid[(rows - 1) * columns])
            panels.append(Panel(layer, axes, cells))
        _colour_bar(figure, cells, list(row), layer)
    if scene.caption:
        figure.supxlabel(f"x across and z up, {scene.caption}", color=_INK, size="medium")
    return panels


def _mark_extent(axes: Axes, low: np.ndarray, high: np.ndarray, *, shown: bool) -> None:
    """Give the size of the domain at the corners of one panel."""
    for axis, ends in zip((axes.xaxis, axes.yaxis), np.transpose([low, high]), strict=True):
        tidy = np.where(np.abs(ends) < 1e-12 * np.ptp(ends), 0, ends)  # a cut leaves round-off
        axis.set_ticks(ends if shown else [], [f"{end:.7g}" for end in tidy] if shown else [])
    axes.tick_params(length=0, labelsize="small", labelcolor="0.45")


def _colour_bar(figure: Figure, cells: PolyCollection, beside: list[Axes], layer: Layer) -> None:
    bar = figure.colorbar(cells, ax=beside, aspect=28, pad=0.04)
    bar.set_label(layer.name, color=_INK, size="large", **_AS_TYPED)  # type: ignore[arg-type]
    bar.ax.spines[:].set_visible(False)
    bar.ax.tick_params(length=0, labelcolor=_INK)
    if isinstance(layer.norm, PowerNorm):
        ticks = layer.norm.inverse(np.linspace(0, 1, 6)).tolist()
        bar.set_ticks(ticks, labels=[f"{tick:.3g}" for tick in ticks])
