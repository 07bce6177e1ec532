"""Which species a flow starts from: those of a list, a `State` or a `Result`."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.checks import one_of
from .._base.errors import InputError
from .._base.parallel import largest, on_root
from .._mesh import Mesh
from .._output import Result
from .._output.results.result import require_same_cells
from .._stepping import State

# A longer list of numbers is more likely meant for the cells, and miscounted.
_MOST_UNNAMED = 8


def species_of(
    mesh: Mesh, initial: object, names: Sequence[str] | None
) -> tuple[list[Any], Sequence[str] | None]:
    """Collective. The initial data of each species, and their names if they have any."""
    if isinstance(initial, Result) and names is None:
        names = initial.names
    if isinstance(initial, State | Result):
        return list(densities_of(mesh, initial)), names
    if isinstance(initial, np.ndarray) and initial.ndim == 2 and len(initial) != mesh.num_cells:
        return list(initial), names
    if not isinstance(initial, list | tuple):
        return [initial], names
    if _is_for_cells(mesh, initial, [names] if isinstance(names, str) else names):
        return [initial], names
    return list(initial), names


def phase_of(mesh: Mesh, initial: Any, name: str, index: int, count: int) -> Any:
    """Collective. A phase's initial data: by its name from a result, by its place from a state."""
    if isinstance(initial, Result):
        return densities_of(mesh, initial)[
            initial.names.index(one_of("phase", name, initial.names))
        ]
    if not isinstance(initial, State):
        return initial
    if len(densities := densities_of(mesh, initial)) != count:
        raise InputError(f"The state has {len(densities)} phases, and this flow has {count}.")
    return densities[index]


def _is_for_cells(mesh: Mesh, entries: Sequence[object], names: Sequence[str] | None) -> bool:
    """Whether a list has one number for each cell, and not one entry for each species."""
    count = len(entries)
    others, misfit, most, least = largest(
        mesh.comm,
        [not all(isinstance(e, Real) for e in entries), count != len(mesh.volumes), count, -count],
    )
    if others or most != -least or not count:
        return not others
    if names is not None:
        return len(names) != count
    if misfit and count > min(_MOST_UNNAMED, max(2, mesh.num_cells // 2)):
        raise InputError(
            f"initial has {count} numbers, but needs one value for each of this rank's cells, of "
            f"{mesh.num_cells} in all. If they are uniform species, give as many names."
        )
    return not misfit


def densities_of(mesh: Mesh, earlier: State | Result, index: int = -1) -> Array:
    """Collective. The own cells' densities in a state or a saved one: (species, n)."""
    if isinstance(earlier, State):
        source = earlier._mesh  # noqa: SLF001
        if source is mesh:
            return np.atleast_2d(earlier.density)
        if source is not None:
            theirs, whole = source.gather(source.centers), source.gather(earlier.density)
        else:
            theirs, whole = earlier._centers, earlier.density  # noqa: SLF001
            if largest(mesh.comm, theirs is None):
                raise InputError(
                    "The state was pickled on several ranks, and has only one rank's cells. Start "
                    "from a Result, or from its density on the same mesh and ranks."
                )
    else:
        theirs = earlier.centers
        whole = None if earlier.densities is None or theirs is None else earlier.densities[index]
    ours = mesh.gather(mesh.centers)

    def checked() -> Array:
        if theirs is None or whole is None or ours is None:
            raise InputError("The earlier run has no saved state on this mesh's rank 0.")
        require_same_cells(theirs, ours, f"The {type(earlier).__name__.lower()}")
        return np.atleast_2d(whole)

    return mesh.scatter(on_root(mesh.comm, "Taking the earlier state", checked))
