"""Wells, and where they meet the cells."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, Indices, Mask
from .._base.checks import finite, one_of, positive
from .._base.errors import InputError
from .._base.parallel import largest, together, users_input
from .._base.public import Public
from .._base.schedules import Schedule, Varying, required_parameters
from .._mesh import Mesh, Planes, cells_along, in_box, is_function, values_at
from .._model.term import Term
from .._model.wells import Bore, Wells
from .._tpfa import Operators
from .initial import checked_names
from .selection import account

_DEFAULT_RADIUS = 0.1


@dataclass(frozen=True)
class Well(metaclass=Public):
    """A well after Peaceman, on a rate or on a pressure.

    Either may be a number, a `Schedule`, or a function f(x, t) that gets the first point.

    A perforation of length L has the index 2π √(k₁ k₂) L / ln(r₀ / radius), for the two axes across
    the bore. A slanted bore has the norm of the indices of its three projections. On a grid with
    the spacings d₁ and d₂, and with a = √(k₂ / k₁), the equivalent radius is
    r₀ = 0.28 √(a d₁² + d₂² / a) / (√a + 1 / √a). For a point in an inner cell of another 2D mesh,
    r₀ is the radius at which radial flow gives the cell's own fluxes. Any other cell counts as a
    square or a cube of its volume. The well is taken to be at the cell's centre, and to pass right
    through its first and last cells. The radius must be below r₀.

    Attributes:
        name: Its name in the history.
        at: A point, or a list of points along the bore. Each cell that it meets is perforated.
        radius: That of the bore. By default it is a tenth of each cell's equivalent radius.
        rate: The volume in unit time. A positive one injects, a negative one produces the phases
            that flow to the well, and 0 shuts it.
        pressure: That in the bore, at the first point.
        phase: What it injects. On a rate that is the first phase by default. On a pressure, a well
            without a phase only produces.

    Example:
        >>> injector = wgf.Well("I1", (0, 0), radius=0.1, rate=1e-4, phase="water")
        >>> producer = wgf.Well("P1", [(90, 90, 20), (90, 90, 0)], radius=0.1, pressure=2e7)
    """

    name: str
    at: ArrayLike
    _: KW_ONLY
    radius: float | None = None
    rate: Any = None
    pressure: Any = None
    phase: str | None = None

    def __post_init__(self) -> None:
        checked_names([self.name])
        if (self.rate is None) == (self.pressure is None):
            raise InputError(f"The well {self.name!r} needs a rate or a pressure, and not both.")
        if self.radius is not None:
            positive(f"The radius of the well {self.name!r}", self.radius)


def wells_of(
    operators: Operators, names: Sequence[str], densities: Array, gravity: Array, wells: Any
) -> Iterator[Term]:
    """Collective. One term for all of them."""
    wells = [] if wells is None else list(wells) if np.iterable(wells) else [wells]
    if not wells:
        return
    mesh, titles = operators.mesh, [getattr(well, "name", None) for well in wells]
    if not all(isinstance(well, Well) for well in wells):
        raise InputError("wells must be a list of Well objects.")
    if len(set(titles)) < len(titles):
        twice = max(titles, key=titles.count)
        raise InputError(f"Two wells are called {twice!r}. Give each its own name.")
    if mesh.layout.symmetry:
        raise InputError(
            "A radial mesh resolves the flow around its well, and needs no Well. Start it at the "
            'bore\'s radius, and give "left" an Inflow or a Pressure.'
        )
    paths = [_points(well, mesh.dim) for well in wells]
    bores: list[Bore] = []
    places = []
    for well, points in zip(wells, paths, strict=True):
        first = bores[-1].slots.stop if bores else 0
        bore, cells, slots = _bore(operators, well, points, names, gravity, first)
        places.append(np.array([cells, slots, np.full(len(cells), len(bores))], dtype=np.intp))
        bores.append(bore)
    cells, slots, labels = np.hstack(places)

    def controls(now: list[Any]) -> Array:
        return np.array([_control(mesh, *each) for each in zip(wells, paths, now, strict=True)])

    given = [_timed(well.pressure if well.rate is None else well.rate, well) for well in wells]
    yield Wells(
        cells=cells,
        labels=labels,
        accounts=tuple(account(well.name, names, [True] * len(names)) for well in wells),
        operators=operators,
        bores=tuple(bores),
        slots=slots,
        controls=Varying(given, "a well", controls),
        densities=densities,
    )


def _timed(control: Any, well: Well) -> Any:
    """Refuse f(t), which would be taken for a function of position."""
    if isinstance(control, Schedule):
        for value in control.values.values():
            _timed(value, well)
    elif callable(control) and required_parameters(control) != 2:
        raise InputError(
            f"A function for the well {well.name!r} must take two arguments, as lambda x, t: does."
        )
    return control


def _control(mesh: Mesh, well: Well, points: Array, value: Any) -> float:
    name = f"{'pressure' if well.rate is None else 'rate'} of the well {well.name!r}"
    if is_function(value):
        value = values_at(mesh, points[:1].T, value, f"the {name}")[0]
    return finite(f"The {name}", value)


def _points(well: Well, dim: int) -> Array:
    """Shape (points, dim), with none that repeats the one before."""
    with users_input(f"Reading where the well {well.name!r} is"):
        points = np.array(well.at, dtype=float)
    points = points.reshape(-1, 1) if dim == 1 and points.ndim < 2 else np.atleast_2d(points)
    if points.shape[1:] != (dim,) or not points.size or not np.isfinite(points).all():
        raise InputError(
            f"The well {well.name!r} must be at a point with {dim} finite coordinates, or a list "
            f"of such points, not at {well.at!r}."
        )
    return points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]


def _bore(
    operators: Operators,
    well: Well,
    points: Array,
    names: Sequence[str],
    gravity: Array,
    first: int,
) -> tuple[Bore, Indices, Indices]:
    """Collective. The well, and the cells and the numbers of its perforations on this rank."""
    mesh, by_rate = operators.mesh, well.rate is not None
    phase = 0 if by_rate else None
    if well.phase is not None:
        phase = names.index(one_of(f"phase of the well {well.name!r}:", well.phase, names))
    planes = Planes(mesh, points)
    rows, lengths, along, inside = cells_along(planes, points)
    _check_placed(mesh, well, points, inside, bool(len(rows)))
    cells = planes.cells[rows]
    with together(mesh.comm, "Placing a well"):
        index = _index(operators, planes, rows, None if len(points) == 1 else lengths, well)
    depth = gravity @ (planes.centers[:, rows] - points[0][:, None])
    here = [along, mesh.layout.ids[cells], index, depth, operators.pieces[cells]]
    parts = mesh.comm.allgather(np.array([*here, np.full(len(cells), mesh.comm.rank), cells]))
    table = np.hstack(parts)
    table = table[:, np.lexsort(table[1::-1])][:, : 1 if len(points) == 1 else None]
    rising = gravity @ (points[-1] - points[0]) < 0
    _, _, index, depth, *numbers = table[:, ::-1] if rising else table
    pieces, ranks, cells = np.array(numbers, dtype=np.intp)
    if not len(cells):
        raise InputError(f"The well {well.name!r} is too short to cross a cell. Give one point.")
    if by_rate and np.ptp(pieces):
        raise InputError(
            f"The well {well.name!r} is on a rate, and runs through pieces of the mesh that do not "
            "touch. Give each piece a well, or join them by cells of a low permeability."
        )
    slots, own = slice(first, first + len(cells)), np.flatnonzero(ranks == mesh.comm.rank)
    bore = Bore(well.name, by_rate, phase, slots, index, depth, pieces, -1 if rising else 0)
    return bore, cells[own], first + own


def _check_placed(mesh: Mesh, well: Well, points: Array, inside: Mask, perforates: bool) -> None:
    """Collective. Each point must be in a cell, which may be dead if the bore meets a live one."""
    found = largest(mesh.comm, [*inside, perforates]) > 0
    live, bounds = found[:-1], mesh.layout.bounds
    placed = live
    if nodes := mesh.layout.masked_grid:
        bounds = np.array([axis[[0, -1]] for axis in nodes]).T
        placed = live | in_box(points, *bounds)
    if not placed.all():
        place = ", ".join(f"{x:g}" for x in points[placed.argmin()])
        box = " × ".join(f"[{low:g}, {high:g}]" for low, high in bounds.T)
        raise InputError(
            f"The well {well.name!r} is outside the mesh at ({place}). Put its points into cells: "
            f"they lie within {box}."
        )
    if not (live.all() or found[-1]):
        raise InputError(
            f"The well {well.name!r} lies outside the mesh, in dead cells only. Move it, or change "
            "the grid's mask."
        )


def _index(
    operators: Operators, planes: Planes, rows: Indices, lengths: Array | None, well: Well
) -> Array:
    """2π k L / ln(r₀ / r) along each axis (Peaceman 1983), and the norm of the three.

    A mesh of fewer dimensions is a slab of unit thickness. A point stands for a bore along z.
    """
    mesh, cells = operators.mesh, planes.cells[rows]
    dim, widths = mesh.dim, np.ones((3, len(cells)))
    boxy = planes.most(1 - np.abs(planes.normals).max(axis=0))[rows] < 1e-12
    for axis, normal in enumerate(planes.normals):
        sides = [planes.most(np.where(s * normal > 0.5, planes.offsets, 0)) for s in (1, -1)]
        widths[axis] = np.where(boxy, np.add(*sides)[rows], mesh.volumes[cells] ** (1 / dim))
    k = np.ones((3, 1)) * operators.permeability[cells]
    k[:dim] = operators.permeability_along(np.eye(dim)[:, :, None], cells)
    # For a bore along each axis, the two axes across it.
    (k1, k2), (d1, d2) = ([np.roll(part, turn, axis=0) for turn in (1, 2)] for part in (k, widths))
    ratio = np.sqrt(k2 / k1)
    radii = 0.28 * np.sqrt(ratio * d1**2 + d2**2 / ratio) / (ratio**0.5 + ratio**-0.5)
    if lengths is None:
        lengths = widths * [[0], [0], [1]]
        if dim == 2:
            # The radius at which the neighbours' radial pressures give this cell's flux.
            logarithms = planes.conductances * np.log(planes.distances + (planes.distances == 0))
            inner = ~boxy & (planes.most(-planes.distances)[rows] < 0)
            sums = planes.sums(logarithms)[rows], planes.sums(planes.conductances)[rows]
            radii[2, inner] = np.exp((sums[0][inner] - 2 * np.pi) / sums[1][inner])
    lengths = np.vstack([lengths, np.zeros((3 - len(lengths), len(cells)))])
    used = lengths > 1e-9 * lengths.max(axis=0)
    radius = _DEFAULT_RADIUS * radii if well.radius is None else well.radius
    if (used & (radius >= radii)).any():
        raise InputError(
            f"The well {well.name!r} is too wide for its cell: its radius of {well.radius:g} must "
            f"be below Peaceman's equivalent radius of {radii[used].min():.3g}, about a fifth of "
            "the cell's width. Use a smaller radius, or larger cells there."
        )
    resistance = np.where(used, np.log(radii / radius), np.inf)
    return np.linalg.norm(2 * np.pi * np.sqrt(k1 * k2) * lengths / resistance, axis=0)
