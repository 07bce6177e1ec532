"""Turn a scene into a window, a picture file or a GIF."""

import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import matplotlib as mpl
import numpy as np
from matplotlib.backends import BackendFilter, backend_registry
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from .._base.arrays import Indices
from .._base.checks import one_of
from .._base.errors import InputError
from .files import replacing
from .panels import Panel, draw, title
from .progress import say
from .scene import Scene

Destination = str | os.PathLike[str] | None


def plot(scene: Scene, path: Destination, folder: Path) -> Figure:
    """Draw all times of a scene. Without a path or a screen, the picture goes into `folder`."""
    size = 4.2 if len(scene.times) == 1 else 2.8
    if path is None and _has_screen():
        from matplotlib import pyplot as plt

        figure = plt.figure()
        draw(figure, scene, len(scene.times), size)
        plt.show()
        return figure
    figure = Figure()
    target = _unused(folder, "plot", ".png") if path is None else Path(path).expanduser()
    kinds = figure.canvas.get_supported_filetypes()
    kind = one_of("type of picture", target.suffix[1:].lower() or "png", kinds)
    draw(figure, scene, len(scene.times), size)
    with _saving(target) as file:
        figure.savefig(file, format=kind, dpi=150, bbox_inches="tight", pad_inches=0.15)
    if path is None:
        say(f"There is no screen, so the plot is in {target}")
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
    return target


def _frames(scene: Scene) -> Iterator[Image.Image]:
    """Draw the figure once, and for each time only recolour the pixels of the cells."""
    figure = Figure(dpi=100, facecolor="white")
    canvas = FigureCanvasAgg(figure)
    panels = draw(figure, scene, 1, size=4.2)
    canvas.draw()
    figure.set_layout_engine("none")
    titles = [panel.axes.title for panel in panels if panel.axes.get_title()]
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
            values = panel.layer.values[index]
            if isinstance(panel.artist, Line2D):
                panel.artist.set_ydata(values)
                figure.draw_artist(panel.artist)
            else:
                colours = scene.cmap(panel.layer.norm(values), bytes=True)
                picture.reshape(-1, 4)[pixels] = colours[cells]
        for text in titles:
            text.set_text(title(t, scene))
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
