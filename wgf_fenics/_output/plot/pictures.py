"""Turn a scene into a window, a picture file or a GIF."""

import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends import BackendFilter, backend_registry
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from PIL import Image

from ..._base.arrays import Indices
from ..._base.checks import one_of
from ..._base.errors import InputError
from ..progress import say
from ..store.files import replacing
from .marks import Marks
from .notebook import Animation, is_inline, show_once
from .panels import Panel, draw, users_axes
from .scene import Scene

Destination = str | os.PathLike[str] | None


def plot(scene: Scene, path: Destination, folder: Path, ax: object) -> Figure:
    """Draw all times of a scene."""

    def paint(figure: Figure, given: list[Axes]) -> None:
        marks, size = Marks(scene), 4.2 if len(scene.times) == 1 else 2.8
        for panel in draw(figure, given, scene, len(scene.times), size):
            marks.draw(panel.axes, panel.layer, panel.index)

    return present(paint, path, folder, ax)


def present(
    paint: Callable[[Figure, list[Axes]], None], path: Destination, folder: Path, ax: object
) -> Figure:
    """Paint the user's axes or a new figure. With no path or screen, that goes into `folder`."""
    given = users_axes(ax)
    on_screen = path is None and not given and _has_screen()
    figure: Any = given[0].figure.figure if given else Figure()
    if path is None and not given and not on_screen:
        target: Path | None = _unused(folder, "plot", ".png")
    else:
        target = None if path is None else Path(path).expanduser()
    kinds = figure.canvas.get_supported_filetypes()
    kind = one_of("type of picture", (target and target.suffix[1:].lower()) or "png", kinds)
    if on_screen:
        from matplotlib import pyplot as plt

        figure = plt.figure()
    try:
        paint(figure, given)
    except InputError:
        if on_screen:
            plt.close(figure)
        raise
    if target:
        with _saving(target) as file:
            figure.savefig(file, format=kind, dpi=150, bbox_inches="tight", pad_inches=0.15)
        if path is None:
            say(f"There is no screen, so the plot is in {target}")
    if is_inline():
        show_once(figure)
    elif on_screen:
        plt.show()
    return figure


def animate(scene: Scene, path: Destination, folder: Path) -> Path:
    """Write a GIF with a frame for each time. Without a path, it goes into `folder`."""
    target = _unused(folder, "animation", ".gif") if path is None else Path(path).expanduser()
    frames = _frames(scene)
    first = next(frames)
    # One palette keeps the colours from flickering. The colour bar puts them all in any frame.
    colours = first.quantize(254, Image.Quantize.MAXCOVERAGE).getpalette() or []
    palette = Image.new("P", (1, 1))
    # Pillow matches colours coarsely, and would take any light grey for the white background.
    rgb = np.reshape(colours, (-1, 3))
    palette.putpalette([255, 255, 255, *rgb[rgb.min(axis=1) < 245].ravel().tolist()])
    indexed = (
        frame.quantize(palette=palette, dither=Image.Dither.NONE)
        for frame in itertools.chain([first], frames)
    )
    count = len(scene.times)
    pace = int(np.clip(6000 / count, 60, 500))  # milliseconds
    with _saving(target) as file:
        next(indexed).save(
            file,
            format="GIF",
            save_all=True,
            append_images=indexed,
            duration=[pace] * (count - 1) + [1200] if count > 1 else pace,
            loop=0,
        )
    if path is None:
        say(f"The animation is in {target}")
    return Animation(target)


def _frames(scene: Scene) -> Iterator[Image.Image]:
    """Draw the figure once, and for each time only recolour the pixels of the cells."""
    figure = Figure(dpi=100, facecolor="white")
    canvas = FigureCanvasAgg(figure)
    panels = draw(figure, [], scene, 1, size=4.2)
    marks = Marks(scene)
    canvas.draw()
    figure.set_layout_engine("none")
    titles = [panel.title for panel in panels if panel.title.get_text()]
    for text in titles:
        text.set_text("")
    for panel in panels:
        panel.artist.set_visible(False)
    canvas.draw()
    background = np.array(canvas.buffer_rgba())
    covered = [_covered_pixels(canvas, panel) for panel in panels]

    picture = np.asarray(canvas.buffer_rgba())
    for index, t in enumerate(scene.times):
        picture[:] = background
        for panel, (pixels, cells) in zip(panels, covered, strict=True):
            values = scene.coloured(panel.layer, index)
            if isinstance(panel.artist, Line2D):
                panel.artist.set_ydata(values)
                figure.draw_artist(panel.artist)
            else:
                colours = scene.cmap(panel.layer.norm(values), bytes=True)
                known = np.isfinite(values)[cells]  # a wall has no potential
                picture.reshape(-1, 4)[pixels[known]] = colours[cells[known]]
                for mark in marks.draw(panel.axes, panel.layer, index):
                    figure.draw_artist(mark)
                    if not isinstance(mark, Text):
                        mark.remove()
        for text in titles:
            text.set_text(scene.title(t))
            figure.draw_artist(text)
        yield Image.fromarray(picture).convert("RGB")


def _covered_pixels(canvas: FigureCanvasAgg, panel: Panel) -> tuple[Indices, Indices]:
    """The pixels of a panel and the cell at each, found by painting cells with their numbers."""
    artist = panel.artist
    artist.set_visible(True)
    if not isinstance(artist, PolyCollection):
        return np.empty(0, int), np.empty(0, int)
    numbers = np.arange(1, panel.layer.values.shape[1] + 1)
    digits = 256 ** np.arange(3)
    artist.set(array=None, facecolor=numbers[:, None] // digits % 256 / 255)
    artist.set(antialiased=False, linewidth=0)
    picture = np.asarray(canvas.buffer_rgba())
    picture[:] = 0
    canvas.figure.draw_artist(artist)
    painted = picture.reshape(-1, 4)[:, :3] @ digits
    pixels = np.flatnonzero(painted)
    return pixels, painted[pixels] - 1


def _has_screen() -> bool:
    to_files = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
    return mpl.get_backend().lower() not in to_files


def _unused(folder: Path, stem: str, suffix: str) -> Path:
    names = (f"{stem}{f'_{n}' if n > 1 else ''}{suffix}" for n in itertools.count(1))
    return next(folder / name for name in names if not (folder / name).exists())


@contextmanager
def _saving(path: Path) -> Iterator[BinaryIO]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            yield file
    except OSError as error:
        raise InputError(
            f"Cannot write the picture {path}: {error.strerror or error}. Give another path."
        ) from error
