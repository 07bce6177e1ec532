"""Fields at other points than the centres of the cells."""

from collections.abc import Mapping

import dolfinx
import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.errors import InputError
from ..._base.parallel import together
from ..geometry.elements import near
from .domain import Domain
from .fields import Field, _at, sample


def is_function(value: object) -> bool:
    """Whether a field is a function of position, which has values at any point."""
    return callable(value) and not isinstance(value, dolfinx.fem.Function | Mapping)


def values_at(mesh: Domain, points: Array, function: object, name: str) -> Array:
    """Collective. A function's values at these points, (dim, k), finite or not."""
    with together(mesh.comm, f"Evaluating {name}"), np.errstate(all="ignore"):
        return _at(points, function, name)


def sample_at(mesh: Domain, points: Array, cells: Indices, value: Field, name: str) -> Array:
    """Collective. A field's finite values at points of these cells.

    Only a function is evaluated at the points. Any other field has its cell's value there.
    """
    if not is_function(value):
        return sample(mesh, value, name)[cells]
    values = values_at(mesh, points, value, name)
    with together(mesh.comm, f"Evaluating {name}"):
        if (wrong := ~np.isfinite(values)).any():
            raise InputError(
                f"{name} is not finite (NaN or infinite) {near(points.T[wrong])}. Give a finite "
                "value everywhere."
            )
    return values
