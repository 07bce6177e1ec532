"""Take dead cells out of a grid."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.arrays import Array, Mask
from ..._base.errors import InputError
from ..._base.parallel import users_input
from ..geometry.boundary import BoundaryFaces
from ..geometry.clean import without_unused_nodes
from ..geometry.shapes import element_shapes
from .cells import Cells


def checked_mask(mask: object, centers: Array, shape: tuple[int, ...]) -> Mask:
    """A `mask=` argument as a flag for each cell of the whole grid."""
    with users_input("Evaluating mask"):
        values = np.asarray(mask(centers.T.copy()) if callable(mask) else mask)
    if values.shape not in ((), shape, (len(centers),)):
        raise InputError(
            f"mask has shape {values.shape}, but needs one value for each cell of the whole grid: "
            f"give a function of position, or an array of shape {shape}."
        )
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise InputError(
            "mask must be true in live cells and false or 0 in dead ones, and never NaN. Give a "
            "function of position such as lambda x: x[0] < 0.5, or an array."
        )
    if not values.any():
        raise InputError("mask is false in every cell. It must be true in those that are kept.")
    return np.broadcast_to(values.ravel() != 0, len(centers))


def only(cells: Cells, alive: Mask) -> Cells:
    """The live cells, in their order. Their faces with dead ones join the boundary, unnamed."""
    number = (alive.cumsum() - 1).astype(np.int32)
    kept = cells.boundary.take(np.flatnonzero(alive[cells.boundary.cells]))
    cut = cells.with_faces(np.flatnonzero(alive[cells.left] != alive[cells.right]))
    from_left = alive[cut.left]
    steps = cells.centers[cut.right] - cells.centers[cut.left]
    if cut.seams is not None:
        steps += cut.seams.wraps * cut.seams.periods
    normals = np.sign(steps).T * np.where(from_left, 1, -1)
    cell = np.where(from_left, cut.left, cut.right)
    distance = cut.distance * np.where(from_left, cut.crossing, 1 - cut.crossing)
    boundary = BoundaryFaces(
        number[np.r_[kept.cells, cell]],
        np.r_[kept.area, cut.area],
        np.r_[kept.distance, distance],
        np.c_[kept.normals, normals],
        np.c_[kept.centers, cells.centers[cell].T + distance * normals],
        {name: np.r_[mask, np.full(len(cell), name == "all")] for name, mask in kept.names.items()},
    )
    inner = cells.with_faces(np.flatnonzero(alive[cells.left] & alive[cells.right]))
    elements = without_unused_nodes(replace(cells.elements, corners=cells.elements.corners[alive]))
    return replace(
        inner,
        elements=elements,
        centers=cells.centers[alive],
        volumes=cells.volumes[alive],
        left=number[inner.left],
        right=number[inner.right],
        boundary=boundary.without_empty_names(),
        shapes=partial(element_shapes, elements),
        notes=(f"Left out dead cells: {np.count_nonzero(~alive):,}.",),
    )
