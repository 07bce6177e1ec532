"""What a run leaves: its saved states and its history, from memory or from its folder."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array, Indices
from ..._base.checks import finite, one_of, suggestion
from ..._base.errors import InputError
from ..._base.parallel import users_input
from ..plot.locate import cells_at
from ..plot.style import Style
from ..plot.times import counted, nearest, round_ones, spread
from ..store import geometry, history, medium, record, states
from ..store.files import reading
from ..store.geometry import Geometry
from ..store.history import History
from ..store.medium import Medium
from ..store.record import Record
from .dataset import dataset

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..plot.scene import Scene

_MOST_FRAMES = 120


class Result:
    """The saved states and the history of a run. `solve` and `load` make one.

    From `solve`, the arrays over cells are on rank 0 and are None on the other ranks. There the
    methods do nothing, and return None.

    Attributes:
        times: The saved times, with shape (T,).
        densities: Shape (T, N), or (T, species, N), with the cells in gathered order.
        fields: Each further array that was saved, by name, with shape (T, ..., N).
            The "field" of a `Poisson` term is always among them.
        centers: Shape (dim, N).
        volumes: Shape (N,).
        names: One name for each species.
        history: A dict of arrays with a row for each accepted step, the initial state first. Its
            keys are the attributes "step", "t", "dt", "energy", "mass", "iterations", "rejected",
            "note", "scheme", "linear_iterations" and "factorizations" of `State`, and each name in
            its `balance`, with "_" added if that name is taken.

    Example:
        >>> result = wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), 2).solve(1, dt=0.5)
        >>> result.times, result.densities.shape
        (array([0. , 0.5, 1. ]), (3, 10))
    """

    def __init__(
        self,
        *,
        times: Array,
        names: Sequence[str],
        history: History,
        arrays: Mapping[str, Array | None],
        cells: Geometry | None = None,
        medium: Medium | None = None,
        directory: Path | None = None,
    ) -> None:
        self.times = times
        self.fields = dict(arrays)
        self.densities = self.fields.pop("density")
        self.centers = cells.centers if cells else None
        self.volumes = cells.volumes if cells else None
        self.names = tuple(names)
        self.history = history
        self._cells, self._medium = cells, medium
        self._directory = directory or Path()

    def __repr__(self) -> str:
        span = f", t = {self.times[0]:g} to {self.times[-1]:g}" if len(self.times) else ""
        fields = f", with {', '.join(self.fields)}" * bool(self.fields)
        return f"<Result of {', '.join(self.names)}: {len(self.times)} saved states{span}{fields}>"

    def probe(self, points: ArrayLike, field: str = "density") -> Array | None:
        """The saved values in the cells that hold some points.

        Args:
            points: One point or a list of them, or an array of shape (dim, n) such as `centers`.
                Points outside the mesh are refused, and so is a square array, which is ambiguous.
            field: "density", or one of `fields`.

        Returns:
            The field's array with the points in place of the cells. One point gives no such axis.

        Example:
            >>> flow = wgf.GradientFlow(wgf.grid((2, 2)), wgf.Entropy(), lambda x: x[0])
            >>> flow.solve(1).probe([(0.1, 0.1), (0.9, 0.1)])[0]
            array([0.25, 0.75])
        """
        values = self._field(field)
        if self._cells is None or values is None:
            return None
        return values[..., cells_at(self._cells, points)]

    def mass(self, region: str | int | Callable[[Array], ArrayLike] | None = None) -> Array | None:
        """The sum of porosity × density × volume at each saved time: (T,), or (T, species).

        Args:
            region: The name or tag of a region, or a function of the centres that is true in the
                cells to count. By default, all.

        Example:
            >>> flow = wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), 2, porosity=0.5)
            >>> flow.solve(1, dt=1).mass(lambda x: x[0] < 0.3)
            array([0.3, 0.3])
        """
        if self._cells is None or self.densities is None:
            return None
        medium, share = self._known_medium(), np.ones(len(self._cells.volumes))
        if callable(region):
            with users_input("Evaluating the region"):
                share *= np.asarray(region(self._cells.centers.copy())).astype(bool, casting="safe")
        elif region is not None:
            share = medium.share(region)
        return self.densities @ (share * medium.porosity * self._cells.volumes)

    def to_xarray(self) -> "xarray.Dataset | None":
        """The saved arrays over `time` and `cell`, and the history over `step`.

        It needs the package's extra `xarray`. A name that netCDF cannot hold is changed, as "CO₂"
        to "CO2" and "7/2" to "7_2", and kept in the variable's attribute `long_name`.

        Example:
            >>> result = wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), [1, 2]).solve(1)
            >>> result.to_xarray().density.dims
            ('time', 'species', 'cell')
        """
        if self.centers is None or self.volumes is None:
            return None
        arrays = {"density": self.densities, **self.fields}
        return dataset(self.names, self.times, self.centers, self.volumes, arrays, self.history)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        times: float | Iterable[float] | None = None,
        species: str | int | Sequence[str | int] | None = None,
        field: str = "density",
        arrows: bool = False,
        ax: "Axes | Iterable[Axes] | None" = None,
        **style: Unpack[Style],
    ) -> "Figure | None":
        """Draw saved states: lines in 1D, the cells in 2D, and a cut in 3D.

        Args:
            path: The picture to write, of any type that Matplotlib knows. Without it the figure
                is shown, or, where there is no screen, saved under a new name that is printed.
            times: Draw the saved states nearest to these. By default, up to 6: the first, the
                last, and those nearest to round times, or early ones if most states are early.
                For exact times, give `solve` a `save_at`.
            species: The names or numbers of the species to draw. By default, all.
            field: "density", or one of `fields`. Of a vector in 2D or 3D, its length is drawn.
            arrows: Whether to draw the saved flux over the cells. Each panel states its scale.
            ax: Matplotlib axes to draw in, one for each panel. Showing them is left to you.

        Keyword Args:
            cmap: A Matplotlib colour map, "viridis" by default, or a list of colours to blend.
            limits: The lowest and highest value of the scale. Without them the scale is bent
                where a tall peak would leave the other times without colour.
            log: Whether the scale is logarithmic, over at most 12 decades without `limits`.
            contours: True, about how many, or a list of levels.
            regions: Whether to outline the mesh's regions.
            overlay: Whether the species share one panel in 1D, as they do with one `ax`.
            labels: The names of the horizontal and the vertical axis, which may hold TeX.
            aspect: The vertical exaggeration. By default only a domain flatter than 10 : 1 or
                taller than 1 : 5 is stretched. Any stretch is stated in the picture.
            cut: The axis to cut across in 3D, "y" by default, or that and a position, as in
                ("z", 0.5). Without a position the cut goes through the middle, unless one through
                the peak of a state shows clearly more.

        Returns:
            The figure.

        Example:
            >>> flow = wgf.GradientFlow(wgf.grid((8, 8)), wgf.Entropy(), lambda x: x[0] * x[1])
            >>> result = flow.solve(0.1, dt=0.05, save="flux")
            >>> figure = result.plot("heat.pdf", times=0.1, contours=True, arrows=True)
        """
        chosen = self._species(species)
        panels = 0 if ax is None else np.size(np.array(ax, dtype=object))
        curves = self.centers is not None and len(self.centers) == 1
        if curves and panels == 1:
            style.setdefault("overlay", True)
        if times is not None:
            wanted = list(times) if isinstance(times, Iterable) else [times]
            saved = nearest(self.times, [finite("Each of times", t) for t in wanted])
        elif panels and not curves:
            saved = counted(self.times, max(1, panels // len(chosen)))
        else:
            saved = round_ones(self.times, 6 if len(chosen) == 1 else 4)
        if (scene := self._scene(saved, chosen, field, arrows, style)) is None:
            return None
        from ..plot.pictures import plot

        scene.rounded = times is None and len(saved) < len(self.times)
        return plot(scene, path, self._directory, ax)

    def animate(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        species: str | int | Sequence[str | int] | None = None,
        field: str = "density",
        arrows: bool = False,
        **style: Unpack[Style],
    ) -> Path | None:
        """Write a GIF of up to 120 saved states, evenly spread in time.

        Args:
            path: The GIF to write. Without it, a new name is chosen and printed.
            species: As for `plot`.
            field: As for `plot`.
            arrows: As for `plot`.
            **style: As for `plot`.

        Returns:
            The file's path, which a notebook plays.

        Example:
            >>> flow = wgf.GradientFlow(wgf.interval(20), wgf.Entropy(), lambda x: x[0])
            >>> flow.solve(0.1, dt=0.05).animate("heat.gif").name
            'heat.gif'
        """
        chosen, saved = self._species(species), spread(self.times, _MOST_FRAMES)
        if path is not None and Path(path).suffix.lower() != ".gif":
            raise InputError(f"An animation is a GIF, so its name must end in .gif, unlike {path}.")
        if (scene := self._scene(saved, chosen, field, arrows, style)) is None:
            return None
        from ..plot.pictures import animate

        return animate(scene, path, self._directory)

    def plot_history(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        columns: str | Iterable[str] | None = None,
        log: bool = False,
        log_time: bool = False,
        ax: "Axes | Iterable[Axes] | None" = None,
    ) -> "Figure | None":
        """Draw columns of the history against time, each in a panel.

        Args:
            path: As for `plot`.
            columns: Keys of `history`. By default the energy, the mass, dt and every balance.
            log: Whether columns without negative values have a logarithmic scale, as dt has.
            log_time: Whether the time axis is logarithmic. If the run starts before t = 0, it shows
                the time since the start. A row at 0 is left out.
            ax: As for `plot`.

        Example:
            >>> flow = wgf.GradientFlow(wgf.interval(20), wgf.Entropy(), lambda x: x[0])
            >>> figure = flow.solve(0.1).plot_history("history.png", columns=["energy", "dt"])
        """
        spread(self.times, 1)  # refuses a run that has saved nothing
        if self._cells is None:
            return None
        from ..plot.charts import chosen_columns, draw_history
        from ..plot.pictures import present

        keys = chosen_columns(self.history, columns)
        paint = partial(
            draw_history,
            history=self.history,
            columns=keys,
            names=self.names,
            log=log,
            log_time=log_time,
        )
        return present(paint, path, self._directory, ax)

    def _species(self, species: object) -> list[int]:
        numbers = list(range(len(self.names)))
        if species is None:
            return numbers
        if isinstance(species, list | tuple) and species:
            return [number for each in species for number in self._species(each)]
        if isinstance(species, int | np.integer) and species in numbers:
            return [int(species)]
        return [self.names.index(one_of("species", species, self.names))]

    def _field(self, name: object) -> Array | None:
        arrays = {"density": self.densities, **self.fields}
        if not isinstance(name, str) or name not in arrays:
            raise InputError(
                f"No field {name!r} was saved. {suggestion(name, arrays)} To have others, name "
                "them in solve(save=...)."
            )
        return arrays[name]

    def _known_medium(self) -> Medium:
        if self._medium is None:
            raise InputError(
                f"The run in {self._directory} was stored without its porosity and regions. "
                "Resume it once, which adds them."
            )
        return self._medium

    def _by_species(self, field: str, saved: Indices, species: list[int]) -> list[Array]:
        values = self._field(field)
        assert values is not None
        return [values[saved, i] if len(self.names) > 1 else values[saved] for i in species]

    def _layers(
        self, field: str, saved: Indices, species: list[int]
    ) -> tuple[list[tuple[str, Array]], str]:
        """What to draw, by name, and what quantity that is."""
        if field == "field":  # Poisson's, which belongs to no species
            values = self._field(field)
            assert values is not None
            terms = values[saved].reshape(len(saved), -1, values.shape[-1]).swapaxes(0, 1)
            return [(field + f" {i + 1}" * (i > 0), term) for i, term in enumerate(terms)], field
        layers, quantity = [], field
        for index, values in zip(species, self._by_species(field, saved, species), strict=True):
            if values.ndim == 3 and values.shape[1] > 1:
                values, quantity = np.linalg.norm(values, axis=1), f"|{field}|"
            name = self.names[index]
            if field != "density":
                name = f"{quantity} of {name}" if len(self.names) > 1 else quantity
            layers.append((name, values.reshape(len(saved), -1)))
        return layers, quantity

    def _scene(
        self, saved: Indices, species: list[int], field: str, arrows: bool, style: Style
    ) -> "Scene | None":
        for name in style.keys() - Style.__annotations__:
            raise TypeError(f"Unknown option {name!r}. {suggestion(name, Style.__annotations__)}")
        for name in [field, *["flux"] * bool(arrows)]:
            self._field(name)  # a mistake shows on every rank
        if self._cells is None:
            return None
        from ..plot.scene import Scene

        layers, quantity = self._layers(field, saved, species)
        options: dict[str, Any] = {**style, "quantity": quantity}
        if options.pop("regions", False):
            options["zones"] = self._known_medium().zones()
        if arrows:
            options["vectors"] = self._by_species("flux", saved, species)
        return Scene(self._cells, self.times[saved], layers, **options)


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
    """Read the output `directory` of a run that has finished, was killed, or is still going.

    Not collective: each rank that calls it reads all of it.

    Example:
        >>> flow = wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), lambda x: 2 * x[0])
        >>> _ = flow.solve(1, dt=0.5, output="heat")
        >>> wgf.load("heat").times
        array([0. , 0.5, 1. ])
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
    with reading(folder / medium.FILE, remedy):
        rock = Medium.read(folder / medium.FILE)
    with reading(folder / states.FILE, remedy):
        times, arrays = states.read(folder / states.FILE, run.shapes)
    return Result(
        times=times,
        names=run.names,
        history=history.columns(history.read(folder, run, remedy), run.shape[:-1]),
        arrays=arrays,
        cells=cells,
        medium=rock,
        directory=folder,
    )
