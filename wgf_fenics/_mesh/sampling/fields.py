"""Turn what a user gives for a quantity that varies in space into one value for each cell."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._base.parallel import largest, together, total, users_input
from ..cells.radial import POWERS
from ..geometry.elements import near
from ..geometry.quadrature import averages
from .by_region import ByRegion, Pick
from .domain import Domain
from .evaluate import evaluate

type _Formula = float | Callable[[Array], ArrayLike]
type Field = _Formula | ArrayLike | Mapping[Any, _Formula] | dolfinx.fem.Function


class NotScalarError(InputError):
    """A field has an axis with an entry for each direction."""


def sample(
    mesh: Domain,
    value: Field,
    name: str,
    infinite: bool = False,
    *,
    pick: Pick = "mean",
    porosity: Field = 1.0,
) -> Array:
    """Collective. A new array with the finite value of a field in each own cell.

    Args:
        mesh: The mesh.
        value: A number, a function of position, an array of this rank's own cells, a mapping
            from regions to numbers or functions, or a DOLFINx function.
        name: What the field is, for messages.
        infinite: Whether to accept +inf too.
        pick: What a cell that lies in several regions takes from a mapping.
        porosity: Makes the mean one over the pore volume, as a density needs.
    """
    if isinstance(value, dolfinx.fem.Function):
        value = evaluate(mesh, value, name)
    with together(mesh.comm, f"Evaluating {name}"):
        if isinstance(value, Mapping):
            values = _by_region(mesh, value, name)
        else:
            values = _at(mesh.centers, value, name)
    if isinstance(value, Mapping) and mesh.layout.zones is not None:
        weights = _porosity_of_parts(mesh, porosity)
        values = ByRegion(mesh, value, name, _at).in_cells(values, pick, weights)
    with together(mesh.comm, f"Evaluating {name}"):
        wrong = ~(np.isfinite(values) | infinite & np.isposinf(values))
        if wrong.any():
            raise InputError(
                f"{name} is not finite (NaN or infinite) "
                f"{near(mesh.centers.T[wrong])}. Give a finite value in every cell"
                + ", or +inf for a wall" * infinite
                + "."
            )
    return values


def least(mesh: Domain, value: Field, name: str, sampled: Array) -> Array:
    """Collective. The lowest value in each cell, which a mean over its regions would hide."""
    mixed = isinstance(value, Mapping) and mesh.layout.zones is not None
    return sample(mesh, value, name, pick="least") if mixed else sampled


def between_centres(mesh: Domain, conductivity: Field, name: str) -> Array | None:
    """Collective. A conductivity on each face, unless that follows from the cells' values."""
    if not isinstance(conductivity, Mapping) or mesh.layout.zones is None:
        return None
    with together(mesh.comm, f"Evaluating {name}"):
        whole = _by_region(mesh, conductivity, name)
    return ByRegion(mesh, conductivity, name, _at).on_faces(whole)


def share(mesh: Domain, region: str | int, porosity: Field = 1.0) -> Array:
    """Collective. The part of each own cell's volume, or pore volume, that is in a region."""
    whole, zones = mesh.region(region), mesh.layout.zones
    if zones is None:
        return whole.astype(np.float64)
    parts = zones.volumes.copy()
    parts.data *= _porosity_of_parts(mesh, porosity)
    return parts @ zones.regions[region].astype(np.float64) / parts.sum(axis=1)


def with_whole_cells[M: Domain](mesh: M) -> M:
    """The same mesh, on which each cell lies wholly in the regions that `region` gives it."""
    twin = copy(mesh)
    twin.layout = copy(mesh.layout)
    twin.layout.zones = None
    return twin


def _porosity_of_parts(mesh: Domain, porosity: Field) -> Array | float:
    """Collective. Only a porosity by region differs within a cell."""
    if not isinstance(porosity, Mapping):
        return 1.0
    name = "the porosity"
    with together(mesh.comm, f"Evaluating {name}"):
        whole = _by_region(mesh, porosity, name)
        parts = ByRegion(mesh, porosity, name, _at).parts(whole)
        if not (parts > 0).all():
            raise InputError("The porosity must be positive in every region.")
    return parts


def integral(mesh: Domain, value: Field, region: str | int | None) -> float | Array:
    """Collective. See `Mesh.integrate`."""
    volumes = mesh.volumes if region is None else mesh.volumes * share(mesh, region)
    if region is not None and isinstance(value, Mapping):
        return integral(mesh, _restricted(mesh, value, region), None)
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


def _restricted(mesh: Domain, formulas: Mapping[Any, _Formula], region: str | int) -> Array:
    """Collective. The cells' means of a field by region that is made 0 outside one."""
    name, zones = "the integrand", mesh.layout.zones
    with together(mesh.comm, f"Evaluating {name}"):
        whole = _by_region(mesh, formulas, name)
        if zones is None:
            return whole * mesh.region(region)
        parts = zones.volumes.copy()
        parts.data *= ByRegion(mesh, formulas, name, _at).parts(whole)
    return parts @ zones.regions[region].astype(np.float64)


def cell_averages(mesh: Domain, value: Field) -> Array:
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
            if isinstance(value, ufl.core.expr.Expr):
                raise InputError(
                    f"The function for {name} returns an object of DOLFINx or UFL, but must return "
                    "an array with a number for each point."
                )
        array = np.asarray(value)
    if len(x) > 1 and array.shape != (count,) and len(x) in (*array.shape[:1], *array.shape[-1:]):
        raise NotScalarError(
            f"{name} has shape {array.shape}, but needs one value for each of this rank's {count} "
            "cells, and no vector or tensor. A function gets x of shape (dim, n) and returns "
            "shape (n,)."
        )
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


def _by_region(mesh: Domain, formulas: Mapping[Any, _Formula], name: str) -> Array:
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
