"""Lay out a figure: curves in 1D, and otherwise a panel of cells for each time."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from ..._base.errors import InputError
from .scene import Layer, Scene

_INK = "#333333"
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name may hold a dollar sign
_VECTOR_CELLS = 20_000  # more than these would bloat a PDF
_DASHES = ("-", "--", ":", "-.")


@dataclass
class Panel:
    """The axes, artist and title that show one species at the time with this index."""

    layer: Layer
    index: int
    axes: Axes
    artist: Line2D | PolyCollection
    title: Text


def users_axes(ax: object) -> list[Axes]:
    """The user's `ax` as a list, which is empty for None."""
    given = [] if ax is None else np.ravel(np.array(ax, dtype=object)).tolist()
    if not all(isinstance(axes, Axes) for axes in given) or (ax is not None and not given):
        raise InputError(f"ax must be Matplotlib axes, or a list of them, not {ax!r}.")
    return given


def stacked(figure: Figure, given: list[Axes], count: int, height: float) -> list[Axes]:
    """The user's axes or else a new column of them, styled for curves."""
    if given:
        return _counted(given, count)
    figure.set_layout_engine("compressed", w_pad=0.1, h_pad=0.08)
    figure.set_size_inches(7, 1.4 + height * count)
    column = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    for axes in column:
        axes.margins(x=0)
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    return column


def legend(axes: Axes, entries: list[tuple[Line2D, str]], *, beside: bool) -> None:
    """A legend whose labels stay as typed, also with a dollar sign or a leading underscore."""
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if beside else {}
    box = axes.legend([line for line, _ in entries], ["-"] * len(entries), frameon=False, **place)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, **AS_TYPED)


def draw(figure: Figure, given: list[Axes], scene: Scene, count: int, size: float) -> list[Panel]:
    """Draw the scene's first `count` times, in the given axes or in new ones `size` inches wide."""
    if scene.x is not None:
        return _curves(figure, given, scene, count)
    return _cells(figure, given, scene, count, size)


def _counted(given: list[Axes], count: int) -> list[Axes]:
    if len(given) != count:
        raise InputError(
            f"The picture has {count} panels, and ax has {len(given)}. Give as many axes, or "
            "choose what to draw."
        )
    return given


def _curves(figure: Figure, given: list[Axes], scene: Scene, count: int) -> list[Panel]:
    assert scene.x is not None
    shared = len(scene.layers) > 1 and scene.overlay
    column = stacked(figure, given, 1 if shared else len(scene.layers), 2.6)
    colours = scene.cmap(np.linspace(0.1, 0.85, count))
    panels, species = [], []
    for number, (layer, axes) in enumerate(zip(scene.layers, itertools.cycle(column))):
        # Colours tell the times apart and dashes the species, or colours too if there is one time.
        dashes = _DASHES[number % len(_DASHES)] if shared else "-"
        for index, colour in enumerate([f"C{number}"] if shared and count == 1 else colours):
            label = scene.title(scene.times[index])
            (line,) = axes.plot(scene.x, layer.values[index], ls=dashes, c=colour, label=label)
            panels.append(Panel(layer, index, axes, line, axes.title))
        key = Line2D([], [], ls=dashes, color=_INK if count > 1 else colour)
        species += [(key, layer.name)] * shared
        axes.set_yscale("log" if scene.log else "linear")
        axes.set_ylim(*layer.limits)
        if len(scene.labels) > 1:
            axes.set_ylabel(scene.labels[1])
        else:
            axes.set_ylabel(scene.quantity if shared else layer.name, **AS_TYPED)
    for axes in column:
        if scene.zones is not None:
            between = (scene.x[1:] + scene.x[:-1])[np.diff(scene.zones) != 0] / 2
            axes.vlines(between, 0, 1, "0.6", lw=0.8, transform=axes.get_xaxis_transform())
        if given or axes is column[-1]:
            axes.set_xlabel(scene.labels[0])
    lines = [panel.artist for panel in panels[:count]]
    times = [(line, str(line.get_label())) for line in lines if isinstance(line, Line2D)]
    if entries := times * (count > 1) + species:
        legend(column[0], entries, beside=not given)
    if count == 1:
        column[0].set_title(scene.title(scene.times[0]), color=_INK)
    return panels


def _grid(figure: Figure, species: int, count: int, shape: float, size: float) -> list[Axes]:
    """Axes for panels whose height over their width is `shape`."""
    width, height = size / shape**0.5, size * shape**0.5
    if count == 1:
        rows, columns = (species, 1) if shape < 0.5 else (1, species)
    elif species > 1 and shape >= 0.25:
        rows, columns = species, count
    else:
        rows = math.ceil(count / max(1, round(1.3 * math.sqrt(count * shape))))
        rows, columns = (species * count, 1) if species > 1 else (rows, math.ceil(count / rows))
    bars = columns if count == 1 else 1
    figure.set_layout_engine("compressed", w_pad=0.1, h_pad=0.08)
    figure.set_size_inches(columns * (width + 0.3) + bars + 0.7, rows * (height + 0.5) + 0.7)
    grid = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for unused in grid[species * count :]:
        unused.remove()
    return grid[: species * count]


def _cells(figure: Figure, given: list[Axes], scene: Scene, count: int, size: float) -> list[Panel]:
    low, high = scene.polygons.min(axis=(0, 1)), scene.polygons.max(axis=(0, 1))
    shape = float(np.clip(scene.aspect * (high - low)[1] / (high - low)[0], 0.05, 10))
    species = len(scene.layers)
    grid = _counted(given, species * count) if given else _grid(figure, species, count, shape, size)
    columns = 1 if given else grid[0].get_gridspec().ncols  # type: ignore[union-attr]
    panels: list[Panel] = []
    for layer in scene.layers:
        row = grid[len(panels) :][:count]
        for index, axes in enumerate(row):
            cells = PolyCollection(
                scene.polygons,  # type: ignore[arg-type]
                array=scene.coloured(layer, index),
                cmap=scene.cmap,
                norm=layer.norm,
                edgecolors="face",  # closes the hairlines between smoothed polygons
                linewidths=0.4,
                rasterized=len(scene.polygons) > _VECTOR_CELLS,
            )
            axes.add_collection(cells, autolim=False)
            axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=scene.aspect)
            place: Any = "center" if layer.vectors is None else "left"
            title = axes.set_title(scene.title(scene.times[index]), loc=place, color=_INK)
            lowest = bool(given) or len(panels) + columns >= len(grid)
            leftmost = len(panels) % columns == 0
            # The caption stays with its panel in a figure of the user's.
            remark = f"\n{scene.caption}" * bool(given and scene.caption)
            axes.set_xlabel((scene.labels[0] + remark) * lowest)
            axes.set_ylabel(scene.labels[1] * leftmost)
            axes.tick_params(labelbottom=lowest, labelleft=leftmost, labelsize="small")
            axes.spines[:].set_visible(False)
            panels.append(Panel(layer, index, axes, cells, title))
        _colour_bar(cells, row, layer)
    if scene.caption and not given:
        figure.supxlabel(scene.caption, color=_INK, size="medium")
    return panels


def _colour_bar(cells: PolyCollection, beside: list[Axes], layer: Layer) -> None:
    bar = beside[0].figure.colorbar(cells, ax=beside, aspect=28, pad=0.04)
    bar.set_label(layer.name, color=_INK, size="large", **AS_TYPED)
    bar.ax.spines[:].set_visible(False)
    bar.ax.tick_params(which="both", length=0, labelcolor=_INK)
    if isinstance(layer.norm, PowerNorm):
        ticks = [float(f"{tick:.2g}") for tick in layer.norm.inverse(np.linspace(0, 0.97, 6))]
        bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
    bar.ax.hlines(layer.levels, 0, 1, "white", lw=0.7, transform=bar.ax.get_yaxis_transform())
