"""Intervals and tensor grids."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from numbers import Integral

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from ..._base.arrays import Array, Indices
from ..._base.errors import InputError
from ..._base.parallel import users_input
from ..cells.cells import Cells
from ..cells.dead import checked_mask, only
from ..cells.periodic import Periodic, checked_axes, joined
from ..cells.radial import check_symmetry, revolved
from ..geometry.boundary import SIDES, BoundaryFaces
from ..geometry.elements import HEXAHEDRON, INTERVAL, QUADRILATERAL, Elements, Regions, check_count
from ..geometry.shapes import element_shapes
from ..mesh import Mesh

type Alive = Callable[[Array], ArrayLike] | ArrayLike

_UNIT_CUBE = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
)


def interval(
    n: int | ArrayLike,
    *,
    bounds: ArrayLike | None = None,
    periodic: Periodic = False,
    symmetry: str | None = None,
    mask: Alive | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """An interval, with its cells from left to right.

    Args:
        n: The number of equal cells, or the increasing positions of all their ends.
        bounds: The two ends of the interval, (0, 1) by default.
        periodic: Whether the two ends are one point, as on a circle.
        symmetry: "cylindrical" or "spherical" makes the position a radius.
        mask: False in the cells to leave out: a function of position, or an array of all cells.
        comm: The ranks that share the mesh.

    Example:
        >>> wgf.interval([0, 0.1, 0.4, 1]).volumes
        array([0.1, 0.3, 0.6])
    """
    box = None if bounds is None else [bounds]
    return grid([n], bounds=box, periodic=periodic, symmetry=symmetry, mask=mask, comm=comm)


def grid(
    shape: Sequence[int | ArrayLike],
    *,
    bounds: ArrayLike | Sequence[ArrayLike] | None = None,
    periodic: Periodic = False,
    symmetry: str | None = None,
    mask: Alive | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """A Cartesian grid. Gathered values reshape to (nx, ny[, nz]).

    Args:
        shape: For each axis, the number of equal cells or the increasing positions of the nodes.
        bounds: ((x0, x1), (y0, y1)[, (z0, z1)]), the unit square or cube by default.
        periodic: Whether opposite sides are joined: for all axes, or a flag for each.
        symmetry: "cylindrical" for the axes (r, z) or r, "spherical" for r. Volumes and areas are
            those of the whole rings or shells.
        mask: False in the cells to leave out: a function of position, or an array of all cells.
        comm: The ranks that share the mesh.

    Example:
        >>> wgf.grid((20, 10), bounds=((0, 2), (0, 1)), periodic=(True, False))
        <Mesh of 200 primal cells in 2D>
    """

    def build() -> Cells:
        axes = _axes(shape, bounds)
        flags = checked_axes(periodic, len(axes))
        check_symmetry(symmetry, axes, flags)
        cells = joined(revolved(_grid_cells(axes), axes[0], symmetry), flags)
        if mask is None:
            return cells
        alive = checked_mask(mask, cells.centers, tuple(len(x) - 1 for x in axes))
        return replace(only(cells, alive), masked_grid=tuple(axes))

    return Mesh(comm, "Making the grid", build)


def checked_bounds(bounds: object, dim: int) -> Array:
    """A `bounds=` argument as an array of shape (dim, 2). None is the unit cube."""
    try:
        box = np.array([(0, 1)] * dim if bounds is None else bounds, dtype=np.float64)
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.shape != (dim, 2) or not np.isfinite(box).all() or (box[:, 0] >= box[:, 1]).any():
        raise InputError(
            f"bounds must be one finite pair (low, high) with low < high for each of the {dim} "
            f"axes, not {bounds!r}."
        )
    return box


@users_input("Reading the shape of the grid")
def _axes(shape: Sequence[int | ArrayLike], bounds: object) -> list[Array]:
    """The positions of the nodes on each axis."""
    if not isinstance(shape, Sequence | np.ndarray) or not 1 <= len(shape) <= 3:
        raise InputError(f"shape must be (nx,), (nx, ny) or (nx, ny, nz), not {shape!r}.")
    counts = [_count(entry) for entry in shape]
    check_count(math.prod(counts), "Ask for fewer cells.")
    axes = []
    for entry, count, ends in zip(shape, counts, checked_bounds(bounds, len(shape)), strict=True):
        nodes = (
            np.array(entry, float) if np.ndim(entry) else np.linspace(ends[0], ends[1], count + 1)
        )
        if not np.isfinite(nodes).all() or (np.diff(nodes) <= 0).any():
            raise InputError("The positions of the nodes must be finite and strictly increasing.")
        if bounds is not None and np.abs(nodes[[0, -1]] - ends).max() > 1e-9 * np.ptp(ends):
            raise InputError(
                f"The nodes run from {nodes[0]:g} to {nodes[-1]:g}, but bounds says {ends[0]:g} "
                f"to {ends[1]:g}. Make them agree, or leave out bounds."
            )
        axes.append(nodes)
    return axes


def _count(entry: int | ArrayLike) -> int:
    if isinstance(entry, Integral) and not isinstance(entry, bool) and int(entry) > 0:
        return int(entry)
    if np.ndim(entry) == 1 and np.size(entry) > 1:
        return np.size(entry) - 1
    raise InputError(
        "Each axis needs a positive whole number of cells, or the positions of at least two "
        f"nodes, not {entry!r}."
    )


def _grid_cells(axes: list[Array]) -> Cells:
    """The cells by products along the axes: exact, and far cheaper than from the elements."""
    widths = [np.diff(nodes) for nodes in axes]
    shape = tuple(map(len, widths))
    volumes = reduce(np.multiply.outer, widths)
    number = np.arange(volumes.size, dtype=np.int32).reshape(shape)
    faces = []
    for axis, width in enumerate(np.meshgrid(*widths, indexing="ij", copy=False)):
        left, right = np.delete(number, -1, axis).ravel(), np.delete(number, 0, axis).ravel()
        near, far = width.flat[left], width.flat[right]
        faces.append(
            (left, right, volumes.flat[left] / near, (near + far) / 2, near / (near + far))
        )
    left, right, area, distance, share = map(np.concatenate, zip(*faces, strict=True))
    centers = _product([(nodes[:-1] + nodes[1:]) / 2 for nodes in axes])
    boundary = _grid_boundary(axes, number, centers, volumes.ravel())
    sides = {
        name: boundary.centers.T[mask] for name, mask in boundary.names.items() if name != "all"
    }
    elements = replace(_grid_elements(axes), boundaries=sides)
    inner = left, right, area, distance, share
    shapes = partial(element_shapes, elements)
    return Cells("primal", elements, centers, volumes.ravel(), *inner, boundary, {}, shapes)


def _grid_boundary(
    axes: list[Array], number: Indices, centers: Array, volumes: Array
) -> BoundaryFaces:
    faces, sides = [], list[str]()
    for axis, nodes in enumerate(axes):
        for end, name in zip((0, -1), SIDES[len(axes)][axis], strict=True):
            cells, width = number.take(end, axis).ravel(), np.diff(nodes)[end]
            normals, middle = np.zeros((len(cells), len(axes))), centers[cells]
            normals[:, axis], middle[:, axis] = 1 if end else -1, nodes[end]
            side, distance = np.full(len(cells), len(sides)), np.full(len(cells), width / 2)
            faces.append((cells, volumes[cells] / width, distance, normals, middle, side))
            sides.append(name)
    cells, area, distance, normals, middle, side = map(np.concatenate, zip(*faces, strict=True))
    names: Regions = {"all": side >= 0}
    names.update((name, side == k) for k, name in enumerate(sides))
    return BoundaryFaces(cells, area, distance, normals.T, middle.T, names)


def _grid_elements(axes: list[Array]) -> Elements:
    dim, nodes = len(axes), tuple(map(len, axes))
    first = np.arange(math.prod(nodes), dtype=np.int32).reshape(nodes)[(slice(-1),) * dim]
    steps = np.ravel_multi_index(tuple(_UNIT_CUBE[: 2**dim, :dim].T), nodes).astype(np.int32)
    element_type = (INTERVAL, QUADRILATERAL, HEXAHEDRON)[dim - 1]
    return Elements(element_type, _product(axes), first.reshape(-1, 1) + steps)


def _product(axes: list[Array]) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1).reshape(-1, len(axes))
