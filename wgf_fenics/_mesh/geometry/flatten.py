"""Give a flat mesh just as many coordinates as its elements have dimensions."""

import numpy as np

from ..._base.arrays import Array, Indices, Mask
from ..._base.errors import InputError


def flattened(points: Array, used: Mask, dim: int) -> tuple[Array, str]:
    """The points in the mesh's own line or plane, and what that did to their axes, if anything.

    An oblique plane gets a horizontal axis and one up its slope, as a section has.
    """
    own = points[used]
    if not np.isfinite(own).all():
        raise InputError("Some coordinates are NaN or infinite: the mesh is damaged.")
    extent = np.ptp(own, axis=0)
    axes = np.argsort(-extent, kind="stable")
    if len(axes) < dim:
        raise InputError(f"The elements are {dim}D, but the nodes have {len(axes)} coordinates.")
    if (extent[axes[dim:]] <= 1e-9 * extent.max() + 1e-14 * np.abs(own).max()).all():
        return points[:, np.sort(axes[:dim])], ""
    around = own - own.mean(axis=0)
    directions = np.linalg.eigh(around.T @ around)[1].T[::-1]
    # Map coordinates are often stored in single precision, or with a few decimals.
    round_off = min(1e-5 * extent.max() + 2e-7 * np.abs(own).max(), 1e-3 * extent.max())
    if np.abs(around @ directions[dim:].T).max() > round_off:
        found, flat, group = (
            ("lines", "on one straight line", "Surface"),
            ("surface elements", "in one plane", "Volume"),
        )[dim - 1]
        raise InputError(
            f"The mesh has only {found}, and they do not lie {flat}. If they are the boundary of "
            f"your domain, mesh its inside too and put it in a Physical {group}: once there are "
            "physical groups, Gmsh saves nothing else. Curved domains are not supported."
        )
    if (extent[axes[dim:]] <= 2 * round_off).all() and _is_along(directions[:dim], axes[dim:]):
        return points[:, np.sort(axes[:dim])], ""
    along = directions[0] if dim == 1 else np.cross(directions[2], [0, 0, 1])
    along = along / np.linalg.norm(along) * np.sign(along[np.argmax(np.abs(along) > 1e-6)])
    origin = own[(own @ along).argmin()].copy()
    frame = np.array([along])
    if dim == 2:
        up = np.cross(directions[2], along)
        frame = np.array([along, up * np.sign(up[2])])
        origin -= frame[1] * origin[2] / frame[1, 2]  # so a vertical section keeps its z
    ways = " and ".join(f"{name} along {_written(way.round(6))}" for name, way in zip("xy", frame))
    return (points - origin) @ frame.T, (
        f"The mesh is flat but oblique, and is rotated into {dim}D. Positions are now measured "
        f"from {_written(origin)}: {ways}."
    )


def _is_along(directions: Array, others: Indices) -> bool:
    """Whether leaving out some axes shortens no length by more than round-off does."""
    return bool(np.abs(directions[:, others]).max() < 1e-3)


def _written(vector: Array) -> str:
    return f"({', '.join(f'{x + 0:.9g}' for x in vector)})"
