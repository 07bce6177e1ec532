"""What a run leaves: its saved states and its history, from memory or from its folder."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._base.arrays import Array, Indices
from .._base.checks import finite, one_of
from .._base.errors import InputError
from . import geometry, history, record, states
from .files import reading
from .geometry import Geometry
from .history import History
from .record import Record

if TYPE_CHECKING:
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

_MOST_FRAMES = 120


class Result:
    """The saved states and the history of a run. `solve` and `load` make one.

    From `solve`, the arrays over cells are on rank 0 and are None on the other ranks, where
    `plot` and `animate` do nothing.

    Attributes:
        times: The saved times, with shape (T,).
        densities: Shape (T, N), or (T, species, N), with the cells in gathered order.
        fields: Each further array that was saved, by name, with shape (T, ..., N).
        centers: Shape (dim, N).
        volumes: Shape (N,).
        names: One name for each species.
        history: An array for each of "step", "t", "dt", "energy", "mass", "iterations",
            "rejected", "note", "scheme", "linear_iterations" and "factorizations", and for each
            name in the states' `balance`, with a row for each step, the initial state first.
    """

    def __init__(
        self,
        *,
        times: Array,
        names: Sequence[str],
        history: History,
        arrays: Mapping[str, Array | None],
        cells: Geometry | None = None,
        directory: Path | None = None,
    ) -> None:
        self.times = times
        self.fields = dict(arrays)
        self.densities = self.fields.pop("density")
        self.centers = cells.centers if cells else None
        self.volumes = cells.volumes if cells else None
        self.names = tuple(names)
        self.history = history
        self._cells = cells
        self._directory = directory or Path()

    def __repr__(self) -> str:
        span = f", t = {self.times[0]:g} to {self.times[-1]:g}" if len(self.times) else ""
        return f"<Result of {', '.join(self.names)}: {len(self.times)} saved states{span}>"

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        times: float | Iterable[float] | None = None,
        species: str | int | None = None,
        cmap: "str | list[str] | Colormap" = "viridis",
        limits: tuple[float, float] | None = None,
    ) -> "Figure | None":
        """Draw saved states: lines in 1D, the cells in 2D, and a cut across y in 3D.

        Args:
            path: The picture to write, of any type that Matplotlib knows. Without it the figure
                is shown, or, where there is no screen, saved under a new name that is printed.
            times: Draw the saved states nearest to these. By default, a few from first to last.
            species: The name or number of the one species to draw. By default, all.
            cmap: A Matplotlib colour map, or a list of colours to blend.
            limits: The lowest and highest value of the scale.

        Returns:
            The figure, or None on the ranks without the cells.
        """
        chosen = self._species(species)
        if times is None:
            saved = self._spread(6 if len(chosen) == 1 else 4)
        else:
            wanted = list(times) if isinstance(times, Iterable) else [times]
            saved = self._nearest([finite("Each of times", t) for t in wanted])
        if self._cells is None:
            return None
        from .pictures import plot
        from .scene import Scene

        scene = Scene(self._cells, self.times[saved], self._values(saved, chosen), cmap, limits)
        return plot(scene, path, self._directory)

    def animate(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        species: str | int | None = None,
        cmap: "str | list[str] | Colormap" = "viridis",
        limits: tuple[float, float] | None = None,
    ) -> Path | None:
        """Write a GIF of up to 120 saved states, evenly spread in time.

        Args:
            path: The GIF to write. Without it, a new name is chosen and printed.
            species: The name or number of the one species to draw. By default, all.
            cmap: A Matplotlib colour map, or a list of colours to blend.
            limits: The lowest and highest value of the scale.

        Returns:
            The file, or None on the ranks without the cells.
        """
        chosen, saved = self._species(species), self._spread(_MOST_FRAMES)
        if path is not None and Path(path).suffix.lower() != ".gif":
            raise InputError(f"An animation is a GIF, so its name must end in .gif, unlike {path}.")
        if self._cells is None:
            return None
        from .pictures import animate
        from .scene import Scene

        scene = Scene(self._cells, self.times[saved], self._values(saved, chosen), cmap, limits)
        return animate(scene, path, self._directory)

    def _species(self, species: str | int | None) -> list[int]:
        numbers = list(range(len(self.names)))
        if species is None:
            return numbers
        if isinstance(species, int | np.integer) and species in numbers:
            return [int(species)]
        return [self.names.index(one_of("species", species, self.names))]

    def _spread(self, most: int) -> Indices:
        if len(self.times) <= most:
            return self._nearest(self.times)
        return self._nearest(np.linspace(self.times[0], self.times[-1], most))

    def _nearest(self, times: Iterable[float]) -> Indices:
        if not len(self.times):
            raise InputError("There is nothing to draw: the run has not saved a state yet.")
        saved = np.unique([np.abs(self.times - t).argmin() for t in times])
        if not len(saved):
            raise InputError("times is empty. Give at least one, or leave it out.")
        return saved

    def _values(self, saved: Indices, species: list[int]) -> list[tuple[str, Array]]:
        assert self.densities is not None
        densities = self.densities if self.densities.ndim == 3 else self.densities[:, None]
        return [(self.names[i], densities[saved, i]) for i in species]


def require_same_cells(theirs: Array, ours: Array, what: str) -> None:
    """Refuse values on other cells, given the centres of both in gathered order."""
    tolerance = 1e-9 * np.ptp(ours, axis=1).max() + 1e-14 * np.abs(ours).max()
    if theirs.shape != ours.shape or np.abs(theirs - ours).max() > tolerance:
        raise InputError(
            f"{what} is on another mesh: its {theirs.shape[1]:,} cells in {len(theirs)}D are not "
            f"the {ours.shape[1]:,} cells in {len(ours)}D of this flow. Use the same mesh, or "
            "take its values at the new centres with Result.probe."
        )


def load(directory: str | os.PathLike[str]) -> Result:
    """Read the output folder of a run that has finished, was killed, or is still going.

    Not collective: each rank that calls it reads all of it.
    """
    folder = Path(directory).expanduser()
    run = Record.read(folder)
    if run is None:
        cause = f"it has no {record.FILE} of wgf_fenics" if folder.is_dir() else "no such folder"
        raise InputError(f"Cannot load {folder}: {cause}. Give the output folder of a run.")
    if not run.started:
        nothing = {name: np.empty((0, *shape)) for name, shape in run.shapes.items()}
        columns = history.columns([], run.shape[:-1])
        return Result(times=np.empty(0), names=run.names, history=columns, arrays=nothing)
    remedy = "Restore it from a copy, or repeat the run."
    with reading(folder / geometry.FILE, remedy):
        cells = Geometry.read(folder / geometry.FILE)
    with reading(folder / states.FILE, remedy):
        times, arrays = states.read(folder / states.FILE, run.shapes)
    return Result(
        times=times,
        names=run.names,
        history=history.columns(history.read(folder, run, remedy), run.shape[:-1]),
        arrays=arrays,
        cells=cells,
        directory=folder,
    )
