"""From the keys of a user's `boundaries` to faces, and from names to the history's accounts."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.checks import suggestion
from .._base.errors import InputError
from .._base.parallel import largest, together, total
from .._mesh import Mesh, is_function, values_at
from .._tpfa import Operators


@dataclass(frozen=True)
class Patch:
    """A part of the boundary, on this rank.

    Attributes:
        name: What the history and messages call it.
        faces: Its numbers among the boundary faces.
        cells: The cell of each.
        condition: What the user gave for it.
    """

    name: str
    faces: Indices
    cells: Indices
    condition: Any


def patches(operators: Operators, boundaries: object) -> Iterator[Patch]:
    """Collective. Those of a user's dict, if no face is in two of them."""
    if not isinstance(boundaries, Mapping):
        raise InputError(
            "boundaries must be a dict from names or functions of position to conditions, such as "
            f'{{"left": Inflow(1)}}, not {boundaries!r}.'
        )
    mesh = operators.mesh
    boundary, claims = mesh.layout.boundary, dict[str, Mask]()
    for number, (key, condition) in enumerate(boundaries.items(), 1):
        name = getattr(key, "__name__", "") if callable(key) else str(key)
        if callable(key) and (name in ("", "<lambda>") or name in claims or name in boundaries):
            name = f"boundary_{number}"
        mask = _selected(mesh, key, name)
        for other, theirs in claims.items():
            if count := int(total(mesh.comm, np.count_nonzero(mask & theirs))):
                raise InputError(
                    f"The boundaries {other!r} and {name!r} share {count:,} faces, and a face can "
                    "have only one condition. Choose parts that do not overlap."
                )
        claims[name] = mask
        faces = np.flatnonzero(mask & ~operators.walls[boundary.cells])
        yield Patch(name, faces, boundary.cells[faces], condition)


def _selected(mesh: Mesh, key: object, name: str) -> Mask:
    boundary = mesh.layout.boundary
    if is_function(key):
        values = values_at(mesh, boundary.centers, key, f"the function that selects {name!r}")
        with together(mesh.comm, "Selecting a boundary"):
            if not np.isin(values, (0, 1)).all():
                raise InputError(
                    f"The function that selects {name!r} must give True or False at each point, "
                    "as lambda x: x[0] > 0.99 does."
                )
        mask = values > 0
    elif isinstance(key, str | int | np.integer) and key in boundary.names:
        mask = boundary.names[key if isinstance(key, str) else int(key)]
    else:
        raise InputError(
            f"The mesh has no boundary {key!r}. {suggestion(key, map(str, mesh.boundaries))} "
            "A function of position selects faces too."
        )
    if not largest(mesh.comm, mask.any()):
        raise InputError(
            f"The boundary {name!r} has no face. A function gets the centres of boundary faces, "
            "so allow for round-off, as np.isclose does. Periodic sides are no boundary."
        )
    return mask


def without_rivals(mesh: Mesh, walls: Iterable[Patch]) -> Iterator[Patch]:
    """Patches that give a value. A centre that lies on two of them takes that of the first."""
    taken = np.zeros(len(mesh.volumes), dtype=bool)
    for patch in walls:
        on_wall = mesh.layout.boundary.distance[patch.faces] <= 0
        kept = ~(on_wall & taken[patch.cells])
        taken[patch.cells[on_wall]] = True
        yield replace(patch, faces=patch.faces[kept], cells=patch.cells[kept])


def wall_points(mesh: Mesh, faces: Indices) -> Array:
    """Where the normal from each cell's centre meets its boundary face."""
    boundary = mesh.layout.boundary
    reach = np.maximum(boundary.distance[faces], 0)
    return mesh.centers[:, boundary.cells[faces]] + reach * boundary.normals[:, faces]


def account(name: str, names: Sequence[str], active: Sequence[bool]) -> tuple[str | None, ...]:
    """The history's name for what enters of each species, or None if nothing can."""
    return tuple(
        (name if len(names) == 1 else f"{name}_{species}") if enters else None
        for species, enters in zip(names, active, strict=True)
    )


def per_species(value: Any, names: Sequence[str], what: str) -> list[Any]:
    """One entry for each species, from a list of them, a dict by name, or one for all."""
    if isinstance(value, Mapping) and value and set(value) <= set(names):
        return [value.get(name) for name in names]
    if isinstance(value, np.ndarray) and value.ndim == 2 and len(value) == len(names):
        return list(value)
    if not isinstance(value, list | tuple):
        return [value] * len(names)
    if len(value) != len(names):
        raise InputError(
            f"{what} is a list of {len(value)}, but there are {len(names)} species. Give one entry "
            "for each, or a NumPy array for values on the cells."
        )
    return list(value)
