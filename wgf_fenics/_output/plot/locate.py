"""Find the shape that holds a point."""

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array, Indices, Mask
from ..._base.errors import InputError
from ..._base.parallel import users_input
from ..._mesh.geometry.search import within
from ..store.geometry import Geometry

# Three corners of each face of VTK's tetrahedron (type 10) and hexahedron (type 12).
_FACES = {
    10: [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)],
    12: [(0, 1, 2), (4, 5, 6), (0, 1, 5), (1, 2, 6), (2, 3, 7), (3, 0, 4)],
}
_ROUND_OFF = 1e-9  # of a shape's size: a point on the boundary is inside


def cells_at(cells: Geometry, points: ArrayLike) -> Indices:
    """The cell that holds each of a user's points, or the one cell if there is one point."""
    dim = len(cells.centers)
    with users_input("Reading the points"):
        array = np.array(points, dtype=float)
    single = array.shape == ((dim,) if dim > 1 else ())
    if isinstance(points, np.ndarray) and array.shape == (dim, dim) and dim > 1:
        raise InputError(
            "In a square array, the points could be rows or columns. Give a list of points, such "
            "as array.tolist() or array.T.tolist()."
        )
    if single or (dim == 1 and array.ndim == 1):
        array = array.reshape(-1, dim)
    elif array.ndim == 2 and array.shape[1] != dim:
        array = array.T
    if array.shape[1:] != (dim,) or not array.size or not np.isfinite(array).all():
        raise InputError(f"Each point needs {dim} finite coordinates, unlike {points!r}.")
    shapes = holders(corners(cells), array, cells.types)
    if (outside := shapes < 0).any():
        raise InputError(
            f"{outside.sum()} of {len(array)} points lie outside the mesh, such as "
            f"{array[outside][0].tolist()}. It spans {cells.points.min(axis=0).tolist()} to "
            f"{cells.points.max(axis=0).tolist()}."
        )
    return cells.cell[shapes[0] if single else shapes]


def corners(cells: Geometry) -> Array:
    """The corners of each shape, with the last repeated so that all have equally many."""
    slots = cells.offsets[:-1, None] + np.arange(np.diff(cells.offsets).max())
    return cells.points[cells.connectivity[np.minimum(slots, cells.offsets[1:, None] - 1)]]


def holders(shapes: Array, points: Array, types: Indices | None = None) -> Indices:
    """The shape that holds each point, or -1. On a common face it is either of the two.

    Args:
        shapes: Their corners, (shapes, corners, dim).
        points: Shape (n, dim).
        types: In 3D, the VTK type of each shape.
    """
    # In units of a typical shape, so that the balls round flat shapes hold few points.
    origin, unit = shapes.min(axis=(0, 1)), np.ptp(shapes, axis=1).mean(axis=0)
    shapes, points = (shapes - origin) / unit, (points - origin) / unit
    middle = shapes.mean(axis=1)
    radii = np.linalg.norm(shapes - middle[:, None], axis=-1).max(axis=1)
    shape, point = within(points, middle, radii * (1 + _ROUND_OFF))
    around, slack = shapes[shape] - points[point, None], _ROUND_OFF * radii[shape, None]
    if points.shape[1] == 1:
        inside = np.ones(len(shape), dtype=bool)
    elif types is None or points.shape[1] == 2:
        inside = _in_polygon(around @ [1, 1j], slack)
    else:
        inside = np.zeros(len(shape), dtype=bool)
        for kind in np.unique(types[shape]):
            these = types[shape] == kind
            inside[these] = _in_solid(around[these], np.array(_FACES[kind]), slack[these])
    found = np.full(len(points), -1)
    found[point[inside]] = shape[inside]
    return found


def _in_polygon(start: Array, slack: Array) -> Mask:
    """Whether polygons of complex corners, which may have dents, wind round 0 or touch it."""
    turn = np.roll(start, -1, axis=1) * start.conj()
    length = np.abs(np.roll(start, -1, axis=1) - start)
    touch = (np.abs(start) <= slack) | ((np.abs(turn.imag) <= slack * length) & (turn.real < 0))
    return (np.abs(np.angle(turn).sum(axis=1)) > np.pi) | touch.any(axis=1)


def _in_solid(around: Array, faces: Indices, slack: Array) -> Mask:
    """Whether 0 is on the same side of each face as the middle of a convex shape."""
    a, b, c = (around[:, corner] for corner in faces.T)
    normal = np.cross(b - a, c - a)
    side = np.sign(((around.mean(axis=1, keepdims=True) - a) * normal).sum(axis=-1))
    depth = -side * (a * normal).sum(axis=-1)
    return ((depth >= -slack * np.linalg.norm(normal, axis=-1)) & (side != 0)).all(axis=1)
