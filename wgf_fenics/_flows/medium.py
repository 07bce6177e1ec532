"""A permeability that differs by axis."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.parallel import largest
from .._base.public import Public
from .._energies.classical import sample_positive
from .._mesh import Field, Mesh, NotScalarError


@dataclass(frozen=True)
class Diagonal(metaclass=Public):
    """A permeability with a field for each axis of a grid: `kx`, `ky`, and in 3D `kz`.

    Example:
        >>> permeability = wgf.Diagonal(1e-13, 1e-13, 1e-14)
    """

    kx: Field
    ky: Field
    kz: Field | None = None


def sampled_permeability(mesh: Mesh, permeability: Field | Diagonal) -> Array:
    """Collective. Its values in the own cells: (n,), or (dim, n) if they differ by axis."""
    if not isinstance(permeability, Diagonal):
        try:
            return sample_positive(mesh, permeability, "the permeability")
        except NotScalarError as error:
            axes = ", ".join(f"k{axis}" for axis in "xyz"[: mesh.dim])
            raise InputError(
                f"{error} On a grid, give a diagonal tensor as Diagonal({axes}). Two-point fluxes "
                "cannot take a full one: lay the grid along its principal axes."
            ) from None
    fields = {axis: field for axis, field in vars(permeability).items() if field is not None}
    if len(fields) != mesh.dim:
        raise InputError(
            f"Diagonal has {len(fields)} entries, but the mesh has {mesh.dim} axes. Give one for "
            "each."
        )
    layout = mesh.layout
    normals = np.hstack([layout.faces.normals, layout.boundary.normals])
    if largest(mesh.comm, (np.abs(normals).max(axis=0) < 1 - 1e-12).any()):
        raise InputError(
            "Diagonal needs a grid: two-point fluxes are wrong for it on faces that are not "
            "perpendicular to an axis. Use grid(), or one permeability for all axes."
        )
    return np.array([sample_positive(mesh, k, f"the permeability {a}") for a, k in fields.items()])
