"""Turn what a user gives for a quantity that varies in space into one value for each cell."""

from collections.abc import Callable, Mapping
from typing import Any

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.parallel import largest, together, total, users_input
from .elements import near
from .evaluate import evaluate
from .mesh import Mesh
from .quadrature import averages
from .radial import POWERS

type _Formula = float | Callable[[Array], ArrayLike]
type Field = _Formula | ArrayLike | Mapping[Any, _Formula] | dolfinx.fem.Function


def sample(mesh: Mesh, value: Field, name: str, infinite: bool = False) -> Array:
    """Collective. A new array with the finite value of a field in each own cell.

    Args:
        mesh: The mesh.
        value: A number, a function of position, an array of this rank's own cells, a mapping
            from regions to numbers or functions, or a DOLFINx function.
        name: What the field is, for messages.
        infinite: Whether to accept +inf too.
    """
    if isinstance(value, dolfinx.fem.Function):
        value = evaluate(mesh, value, name)
    with together(mesh.comm, f"Evaluating {name}"):
        if isinstance(value, Mapping):
            values = _by_region(mesh, value, name)
        else:
            values = _at(mesh.centers, value, name)
        wrong = ~(np.isfinite(values) | infinite & np.isposinf(values))
        if wrong.any():
            raise InputError(
                f"{name} is not finite (NaN or infinite) "
                f"{near(mesh.centers.T[wrong])}. Give a finite value in every cell"
                + ", or +inf for a wall" * infinite
                + "."
            )
    return values


def integral(mesh: Mesh, value: Field, region: str | int | None) -> float | Array:
    """Collective. See `Mesh.integrate`."""
    volumes = mesh.volumes if region is None else mesh.volumes * mesh.region(region)
    if not isinstance(value, np.ndarray | list | tuple):
        value = sample(mesh, value, "the integrand")
    with together(mesh.comm, "Integrating"), users_input("Reading the integrand"):
        values = np.asarray(value).astype(np.float64, casting="same_kind")
        if values.shape[-1:] not in ((), volumes.shape):
            raise InputError(
                f"integrate() takes this rank's own cells: the last axis must have length "
                f"{len(volumes)}, but the shape is {values.shape}."
            )
    result = total(mesh.comm, (np.where(volumes > 0, values, 0) * volumes).sum(axis=-1))
    return result if result.ndim else float(result)


def cell_averages(mesh: Mesh, value: Field) -> Array:
    """Collective. See `Mesh.average`."""
    name = "the function to average"
    if isinstance(value, dolfinx.fem.Function) or not callable(value):
        return sample(mesh, value, name)

    def function(x: Array) -> Array:
        values = _at(x, value, name)
        if not np.isfinite(values).all():
            place = near(x.T[~np.isfinite(values)])
            raise InputError(f"The function to average is not finite (NaN or infinite) {place}.")
        return values

    cell, boxes = mesh.layout.boxes(mesh.gather(mesh.centers))
    with together(mesh.comm, f"Evaluating {name}"):
        rough = _at(boxes.mean(axis=1).T, value, name)
    ends = np.max([rough, -rough], axis=1, initial=-np.inf, where=np.isfinite(rough))
    spread = max(float(largest(mesh.comm, ends).sum()), 0)
    with together(mesh.comm, f"Evaluating {name}"):
        return averages(function, cell, boxes, POWERS[mesh.layout.symmetry], spread)


def _at(x: Array, value: object, name: str) -> Array:
    count = x.shape[1]
    with users_input(f"Evaluating {name}"):
        if callable(value):
            # A function need not cope with no points at all: x[0].max() does not.
            value = value(x.copy()) if count else 0.0
        array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        found = f"values of type {array.dtype}" if array.ndim else repr(value)
        raise InputError(
            f"{name} must give real numbers, not {found}. Pass a number, a function of position, "
            "an array, a dict by region or a DOLFINx function."
        )
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name} has shape {array.shape}, but needs one value for each of this rank's "
            f"{count} cells. A function gets x of shape (dim, n) and returns shape (n,); "
            "mesh.scatter() hands out an array of all cells."
        )
    return np.broadcast_to(array, count).astype(np.float64)


def _by_region(mesh: Mesh, formulas: Mapping[Any, _Formula], name: str) -> Array:
    """Where regions overlap, the later one counts."""
    values = np.zeros(len(mesh.volumes))
    missing = np.ones(len(values), dtype=bool)
    for region, formula in formulas.items():
        inside = mesh.region(region)
        values[inside] = _at(mesh.centers[:, inside], formula, f"{name} in region {region!r}")
        missing &= ~inside
    if missing.any():
        left_out = [key for key, mask in mesh.layout.regions.items() if mask[missing].any()]
        remedy = (
            f"Add values for the regions among {', '.join(map(repr, left_out))}."
            if left_out
            else "They are in no region: put every element in one, or use a function of position."
        )
        raise InputError(
            f"{name} has no value in the cells {near(mesh.centers.T[missing])}. {remedy}"
        )
    return values
