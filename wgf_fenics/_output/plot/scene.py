"""What a picture shows: flat cells, their values, and a scale for each species."""

from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib as mpl
import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap, LogNorm, Normalize, PowerNorm
from matplotlib.ticker import MaxNLocator

from ..._base.arrays import Array, Indices
from ..._base.checks import finite, positive
from ..._base.errors import InputError
from ..store.files import printable
from ..store.geometry import Geometry
from .cut import Cut
from .locate import corners

_FAINTEST = 0.35  # the share of the colour scale that even the flattest state reaches
_DECADES = 12  # of a logarithmic scale without limits: below that is the solver's error
_FLATTEST, _TALLEST = 0.1, 5.0  # a panel's height over its width, unless the user sets the aspect


@dataclass
class Layer:
    """One species: its values by time and shape, their scale, and vectors by time, axis, shape."""

    name: str
    values: Array
    norm: Normalize
    vectors: Array | None
    levels: Array

    @property
    def limits(self) -> tuple[float, float]:
        """The ends of an axis that shows the scale with a little room."""
        low, high = np.array([self.norm.vmin, self.norm.vmax])
        if isinstance(self.norm, LogNorm):
            return low, high * (high / low) ** 0.03
        return low - 0.03 * (high - low), high + 0.03 * (high - low)


class Scene:
    """The states to draw. `Result.plot` describes the options.

    Attributes:
        x: In 1D the centres from left to right, with NaN in gaps. Otherwise None.
        polygons: Otherwise the corners, with shape (polygons, corners, 2). Corners may repeat.
        shown: The cell of each centre or polygon.
        zones: If regions are outlined, a number for each that tells the regions apart.
        aspect: How much longer a unit is drawn upwards than across.
        caption: Where a cut is, and any stretch.
        rounded: Whether the times were chosen for the user, and may be given roughly.
    """

    def __init__(
        self,
        cells: Geometry,
        times: Array,
        species: list[tuple[str, Array]],
        cmap: str | list[str] | Colormap = "viridis",
        limits: tuple[float, float] | None = None,
        *,
        log: bool = False,
        contours: bool | int | Sequence[float] = False,
        overlay: bool = False,
        labels: Sequence[str] | None = None,
        aspect: float | None = None,
        cut: str | tuple[str, float] = "y",
        zones: Indices | None = None,
        vectors: list[Array] | None = None,
        quantity: str = "density",
    ) -> None:
        self.times, self.log, self.overlay, self.quantity = times, log, overlay, quantity
        self.x: Array | None = None
        self.polygons, self.aspect, self.rounded = np.empty((0, 1, 2)), 1.0, False
        self.is_cut = len(cells.centers) == 3
        axes, remarks = list(range(len(cells.centers))), []
        if len(axes) == 1:
            self.x, self.shown = _line(cells)
        elif len(axes) == 2:
            self.polygons, self.shown = corners(cells), cells.cell
        else:
            plane = Cut(cells, cut, np.concatenate([values for _, values in species]))
            self.polygons, self.shown = plane.polygons, plane.owners
            remarks.append(f"cut at {'xyz'[axes.pop(plane.axis)]} = {plane.position:.4g}")
        if self.x is None:
            if overlay:
                raise InputError("overlay draws curves, so it needs a 1D mesh.")
            self.aspect = _stretch(self.polygons) if aspect is None else positive("aspect", aspect)
            if self.aspect != 1:
                way = "vertical" if self.aspect > 1 else "horizontal"
                remarks.append(f"{way} exaggeration {max(self.aspect, 1 / self.aspect):.4g}×")
        elif contours is not False or vectors:
            raise InputError('Contours and arrows need 2D or 3D. In 1D, try field="flux".')
        self.centers = cells.centers[axes][:, self.shown]
        self.caption = ", ".join(remarks)
        self.labels = _labels(labels, ["xyz"[axis] for axis in axes])
        self.zones = None if zones is None else zones[self.shown]
        self.cmap = _colour_map(cmap)
        self.layers = []
        for index, (name, whole) in enumerate(species):
            values = whole[:, self.shown]
            pooled = np.hstack([other for _, other in species]) if overlay else values
            norm = _scale(pooled, limits, log)
            arrows = vectors[index][:, axes][..., self.shown] if vectors else None
            self.layers.append(
                Layer(printable(name), values, norm, arrows, _levels(contours, norm))
            )

    def coloured(self, layer: Layer, index: int) -> Array:
        """One state's values. On a logarithmic scale, zero takes the lowest colour."""
        return np.maximum(layer.values[index], layer.limits[0] if self.log else -np.inf)

    def title(self, t: float) -> str:
        """A time, with enough digits to tell it from the others."""
        if self.rounded and self.times[0] < t < self.times[-1]:
            gap = np.abs(self.times[self.times != t] - t).min()
            roundings = (float(f"{t:.{digits}g}") for digits in range(1, 18))
            rough = next(s for s in roundings if abs(s - t) <= 0.1 * gap)
            if abs(float(f"{t:.3g}") - t) > 1e-9 * gap:
                return f"t {'≈' if abs(rough - t) > 1e-9 * gap else '='} {rough:.16g}"
        count = len(self.times)
        enough = (d for d in range(4, 17) if len({f"{s:.{d}g}" for s in self.times}) == count)
        return f"t = {t:.{next(enough, 17)}g}"


def _line(cells: Geometry) -> tuple[Array, Indices]:
    """The centres from left to right, and their cells. A NaN lifts the pen across a gap."""
    order = np.argsort(cells.centers[0])
    ends = np.sort(cells.points[cells.connectivity, 0].reshape(-1, 2))[order]
    gaps = np.flatnonzero(ends[1:, 0] > ends[:-1, 1]) + 1
    return np.insert(cells.centers[0, order], gaps, np.nan), np.insert(order, gaps, order[gaps])


def _labels(labels: Sequence[str] | None, usual: list[str]) -> list[str]:
    if labels is None:
        return usual
    given = [labels] if isinstance(labels, str) or not np.iterable(labels) else list(labels)
    if not 0 < len(given) <= 2 or not all(isinstance(label, str) for label in given):
        raise InputError(f"labels must name the axes, as ('x (m)', 'z (m)') does, not {labels!r}.")
    return [*map(printable, given), *usual[len(given) :]]


def _stretch(polygons: Array) -> float:
    """1, or the least round factor that keeps a thin domain visible."""
    width, height = np.ptp(polygons, axis=(0, 1))
    needed = max(_FLATTEST * width / height, height / width / _TALLEST, 1) * (1 - 1e-9)
    factors = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(needed))
    factor = float(round(factors[factors >= needed][0]))
    return factor if width > height else 1 / factor


def _colour_map(cmap: str | list[str] | Colormap) -> Colormap:
    try:
        if isinstance(cmap, list):
            return LinearSegmentedColormap.from_list("blend", cmap)
        return mpl.colormaps.get_cmap(cmap)
    except (ValueError, TypeError):
        raise InputError(f"Matplotlib has no colours called {cmap!r}. Try 'viridis'.") from None


def _scale(values: Array, limits: tuple[float, float] | None, log: bool) -> Normalize:
    """One scale for all times, bent if a tall peak would leave other states without colour."""
    if limits is not None:
        check = positive if log else finite
        ends = [check("Each of limits", limit) for limit in np.ravel(limits).tolist()]
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise InputError(f"limits must be a lower and a higher value, not {limits!r}.")
        return (LogNorm if log else Normalize)(ends[0], ends[1])
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    if log:
        if low < 0 or high == 0:
            raise InputError(f"A log scale needs positive values, not {low:g} to {high:g}.")
        return LogNorm(min(max(low, high * 10.0**-_DECADES), high / 10), high)
    if low < 0:
        return Normalize(low, high if high - low > -1e-9 * low else 0.0)
    if low < 0.05 * high or high - low <= 1e-9 * high:
        low, high = 0.0, high or 1.0
    faintest = (values.max(axis=1).min() - low) / (high - low)
    if 0 < faintest < _FAINTEST / 2:
        return PowerNorm(max(np.log(_FAINTEST) / np.log(faintest), 0.15), low, high)
    return Normalize(low, high)


def _levels(contours: bool | int | Sequence[float], norm: Normalize) -> Array:
    """The values to draw contours at: those given, or about so many round ones."""
    if np.ndim(contours) or isinstance(contours, float):
        return np.unique([finite("Each contour", level) for level in np.ravel(contours).tolist()])
    if not contours:
        return np.empty(0)
    count = 7 if contours is True else int(positive("contours", contours))
    ends, log = np.array([norm.vmin, norm.vmax], dtype=float), isinstance(norm, LogNorm)
    low, high = np.log10(ends) if log else ends
    ticks = np.asarray(MaxNLocator(min(count, 100) + 1, integer=log).tick_values(low, high))
    ticks = ticks[(low < ticks) & (ticks < high)]
    return 10**ticks if log else ticks
