"""Domains that Gmsh meshes.

Gmsh always gets the domain at unit size near the origin, with its numbers rounded. So its
tolerances fit, and a change of units or of origin gives the same mesh.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from ..._base.arrays import Array, Mask
from ..._base.checks import finite, positive
from ..._base.errors import InputError
from ..._base.parallel import users_input
from ..cells.cells import Cells
from ..cells.choose import admissible_cells, check_kind
from ..cells.improve import banded, quartered, shaken
from ..cells.periodic import Periodic, checked_axes, joined, with_matching_sides
from ..cells.primal import primal_cells
from ..geometry.boundary import with_sides
from ..geometry.clean import oriented
from ..geometry.elements import Elements, check_count, norm
from ..geometry.mesher import Lines, generate
from ..mesh import Mesh
from .grading import cubes_needed
from .outline import RESOLUTION, area, checked_loops
from .structured import checked_bounds

type MeshSize = float | Callable[[Array], ArrayLike]

HOURGLASS = ((0.0, 0.0), (1.0, 0.0), (0.6, 0.5), (1.0, 1.0), (0.0, 1.0), (0.4, 0.5))

_CLOSED = np.zeros(0, dtype=bool)
_DIGITS = 8
_LARGE = 120_000
# The number of elements that Gmsh puts into a square or a cube whose side is the mesh size.
_ELEMENTS_PER_VOLUME = {2: 2.31, 3: 4.6}


def polygon(
    points: ArrayLike,
    h: MeshSize,
    *,
    holes: Iterable[ArrayLike] = (),
    cells: str = "auto",
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """A polygon, meshed with triangles.

    Args:
        points: The corners (x, y), in order around the outline, which must not intersect itself.
        h: The length of the edges, or a function of position that gives it.
        holes: The corners of each hole.
        cells: "primal" for the triangles with their circumcentres, "voronoi" for the Voronoi cells
            of the vertices, or "auto" for the triangles if they are admissible and else the dual.
        comm: The ranks that share the mesh.

    Example:
        >>> mesh = wgf.polygon([(0, 0), (2, 0), (0, 1)], h=0.3)
        >>> round(mesh.report().volume, 12)
        1.0
    """
    return _meshed(lambda: _polygon(checked_loops(points, holes), h), cells, comm)


def rectangle(
    h: MeshSize,
    *,
    bounds: ArrayLike | None = None,
    periodic: Periodic = False,
    cells: str = "auto",
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """A rectangle, meshed with triangles.

    Args:
        h: As for `polygon`.
        bounds: ((x0, x1), (y0, y1)), the unit square by default.
        periodic: Whether opposite sides are joined: for both axes, or a flag for each.
        cells: As for `polygon`.
        comm: The ranks that share the mesh.

    Example:
        >>> graded = wgf.rectangle(lambda x: 0.1 + 0.2 * x[0], bounds=((0, 2), (0, 1)))
    """
    (x0, x1), (y0, y1) = checked_bounds(bounds, 2)
    corners, flags = [(x0, y0), (x1, y0), (x1, y1), (x0, y1)], checked_axes(periodic, 2)
    return _meshed(lambda: _polygon(checked_loops(corners, ()), h), cells, comm, flags)


def hourglass(
    h: MeshSize = 0.0205, *, cells: str = "auto", comm: MPI.Comm = MPI.COMM_WORLD
) -> Mesh:
    """An hourglass in the unit square, with a neck of width 0.2.

    `h`, `cells` and `comm` are as for `polygon`. The default size gives about 3,500 triangles.

    Example:
        >>> round(wgf.hourglass(0.2).report().volume, 12)
        0.6
    """
    return polygon(HOURGLASS, h, cells=cells, comm=comm)


def disk(
    h: MeshSize,
    *,
    center: ArrayLike = (0.0, 0.0),
    radius: float = 1.0,
    cells: str = "auto",
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """A disk of this `center` and `radius`, on whose circle the boundary's vertices lie.

    `h`, `cells` and `comm` are as for `polygon`.

    Example:
        >>> mesh = wgf.disk(0.2, center=(0.5, 0.5), radius=0.5)
    """
    if np.shape(center) != (2,):
        raise InputError(f"center must be a pair (x, y), not {center!r}.")
    origin = np.array([finite("center", x) for x in np.asarray(center).tolist()])
    scale = positive("radius", radius)
    return _meshed(lambda: _scaled(_draw_disk, h, origin, scale, np.pi, 2 * np.pi), cells, comm)


def box(
    h: MeshSize,
    *,
    bounds: ArrayLike | None = None,
    periodic: Periodic = False,
    cells: str = "auto",
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """A box, meshed with tetrahedra. For a Cartesian grid of a box, use `grid`.

    Args:
        h: As for `polygon`.
        bounds: ((x0, x1), (y0, y1), (z0, z1)), the unit cube by default.
        periodic: Whether opposite sides are joined: for all axes, or a flag for each.
        cells: "auto" and "voronoi" take the Voronoi cells of the vertices. "primal" takes the
            tetrahedra, among which some circumcentres nearly coincide.
        comm: The ranks that share the mesh.

    Example:
        >>> wgf.box(0.5).report().cells
        'voronoi'
    """
    make = partial(_box, checked_bounds(bounds, 3), h)
    kind, flags = (
        "primal" if check_kind(cells) == "primal" else "voronoi",
        checked_axes(periodic, 3),
    )
    if kind == "primal" or flags.any():
        return _meshed(lambda: shaken(banded(make())), kind, comm, flags)
    return _meshed(make, kind, comm)


def _meshed(
    make: Callable[[], Elements], cells: str, comm: MPI.Comm, periodic: Mask = _CLOSED
) -> Mesh:
    kind = check_kind(cells)

    def build() -> Cells:
        elements = with_matching_sides(make(), periodic) if periodic.any() else make()
        return joined(admissible_cells(with_sides(oriented(banded(elements))), kind), periodic)

    return Mesh(comm, "Meshing", build)


def _polygon(loops: list[Array], h: MeshSize) -> Elements:
    origin, scale = loops[0].min(axis=0), float(np.ptp(loops[0], axis=0).max())
    loops = [(loop - origin) / scale for loop in loops]

    def draw(geo: Any) -> Lines:
        lines: Lines = {}
        outlines = []
        for loop in loops:
            own = _draw_loop(geo, loop.round(_DIGITS))
            lines |= dict(zip(own, zip(loop, np.roll(loop, -1, axis=0))))
            outlines.append(geo.addCurveLoop(own))
        geo.addPlaneSurface(outlines)
        return lines

    volume = area(loops[0]) - sum(map(area, loops[1:]))
    sides = np.concatenate([norm(loop - np.roll(loop, 1, axis=0)) for loop in loops])
    return _scaled(draw, h, origin, scale, volume, sides.sum(), coarsest=sides.min() / 8)


def _box(bounds: Array, h: MeshSize) -> Elements:
    low, high = bounds.T
    scale = float((high - low).max())
    x, y, z = sides = ((high - low) / scale).round(_DIGITS)
    if sides.min() < RESOLUTION:
        raise InputError("The box is too flat for tetrahedra. Use grid() for it.")

    def draw(geo: Any) -> None:
        outline = _draw_loop(geo, np.array([(0, 0), (x, 0), (x, y), (0, y)]))
        geo.extrude([(2, geo.addPlaneSurface([geo.addCurveLoop(outline)]))], 0, 0, z)

    stretch = (high - low) / sides
    return _scaled(draw, h, low, stretch, x * y * z, 2 * (x * y + y * z + z * x))


def _draw_loop(geo: Any, corners: Array) -> list[int]:
    points = [geo.addPoint(x, y, 0) for x, y in corners]
    return [geo.addLine(a, b) for a, b in zip(points, points[1:] + points[:1])]


def _draw_disk(geo: Any) -> None:
    center = geo.addPoint(0, 0, 0)
    rim = [geo.addPoint(x, y, 0) for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1))]
    arcs = [geo.addCircleArc(a, center, b) for a, b in zip(rim, rim[1:] + rim[:1])]
    geo.addPlaneSurface([geo.addCurveLoop(arcs)])


def _scaled(
    draw: Callable[[Any], Lines | None],
    h: MeshSize,
    origin: Array,
    scale: float | Array,
    volume: float,
    surface: float,
    coarsest: float = 0.0,
) -> Elements:
    """Mesh the unit domain of this volume and surface, and map it by origin + scale * x.

    Triangles of a size up to `coarsest` follow the boundary exactly, and may be subdivided.
    """
    dim, length = len(origin), float(np.max(scale))
    if callable(h):

        def size_at(x: Array) -> float:
            return float(_sizes(h, (origin + scale * x)[:, None], length)[0])

        survey = oriented(generate(draw, dim, 0.02 if dim == 2 else 0.1))
        cubes = cubes_needed(survey, lambda x: _sizes(h, (origin + scale * x.T).T, length))
        check_count(_ELEMENTS_PER_VOLUME[dim] * cubes, "Increase h where it is smallest.")
        elements = generate(draw, dim, size_at)
    else:
        size = float(f"{np.clip(positive('h', h) / length, 1e-99, 4):.{_DIGITS}g}")
        count = _ELEMENTS_PER_VOLUME[dim] * volume / size**dim + surface / size ** (dim - 1)
        check_count(count, "Increase h.")
        elements = _subdivided(draw, size, count, coarsest) or generate(draw, dim, size)
    return replace(elements, points=origin + scale * elements.points)


def _subdivided(
    draw: Callable[[Any], Lines | None], size: float, count: float, coarsest: float
) -> Elements | None:
    """Many triangles from a coarser mesh, far faster than by Gmsh; or None if that is no good."""
    levels = 0
    while count / 4**levels > _LARGE and size * 2 ** (levels + 1) <= coarsest:
        levels += 1
    if not levels:
        return None
    triangles = oriented(generate(draw, 2, size * 2**levels))
    for _ in range(levels):
        triangles = quartered(triangles)
    primal = primal_cells(triangles)
    return None if primal.defect or primal.blemish else triangles


def _sizes(h: Callable[[Array], ArrayLike], x: Array, length: float) -> Array:
    """A user's mesh size at some points, relative to the extent of the domain."""
    with users_input("Evaluating h"):
        sizes = np.broadcast_to(np.asarray(h(x), dtype=np.float64), x.shape[1]) / length
    wrong = ~(sizes >= RESOLUTION)
    if wrong.any():
        k = wrong.argmax()
        raise InputError(
            f"h must be at least {RESOLUTION * length:g} everywhere in this domain, but it is "
            f"{sizes[k] * length:g} at {tuple(x[:, k].tolist())}. Give it a positive floor."
        )
    return np.minimum(sizes, 4)
