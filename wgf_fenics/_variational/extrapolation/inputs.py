"""Checks of what users pass to the extrapolations and distances."""

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from ..._base.checks import finite
from ..._base.errors import InputError
from ..._base.parallel import largest, total
from ..._mesh import Field, Mesh, sample

_MASS_TOLERANCE = 1e-8


def checked_alpha(alpha: object) -> float:
    """`alpha` as a float, if it is at least 1."""
    number = finite("alpha", alpha)
    if number < 1:
        raise InputError(
            f"alpha must be at least 1, not {number:g}: the two measures are at the times 0 and 1, "
            "and an extrapolation goes beyond them."
        )
    return number


def checked_densities(mesh: Mesh, mu: Field, nu: Field, *, by_piece: bool = True) -> Array:
    """Collective. Both densities, (2, n), if they are not negative and have the same mass."""
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh must be a mesh such as interval(100), not {type(mesh).__name__}.")
    densities = np.array([sample(mesh, mu, "mu"), sample(mesh, nu, "nu")])
    for name, lowest in zip(("mu", "nu"), -largest(mesh.comm, -densities.min(axis=1, initial=0))):
        if lowest < 0:
            raise InputError(
                f"{name} is negative, down to {lowest:g}. Give a density of at least 0."
            )
    own = [
        np.bincount(mesh.layout.pieces, row * mesh.volumes, mesh.layout.num_pieces)
        for row in densities
    ]
    masses = total(mesh.comm, own)
    _require_equal_masses(masses.sum(axis=1), "mu and nu")
    if by_piece:
        for piece in masses.T[masses.any(axis=0)]:
            _require_equal_masses(piece, "On a disconnected piece of the mesh, mu and nu")
    return densities


def require_straight_lines(mesh: Mesh, what: str, remedy: str) -> None:
    """Refuse the meshes on which mass does not go straight from one centre to another."""
    if kind := "periodic" if mesh.layout.periods.any() else mesh.layout.symmetry:
        raise InputError(f"{what} does not work on a {kind} mesh. Use {remedy}.")


def checked_clouds(
    x: ArrayLike, x_weights: ArrayLike | None, y: ArrayLike, y_weights: ArrayLike | None
) -> tuple[Array, Array, Array, Array]:
    """The points as rows, each followed by their weights."""
    (x, a), (y, b) = _cloud("x", x, x_weights), _cloud("y", y, y_weights)
    if x.shape[1] != y.shape[1]:
        raise InputError(
            f"x has {x.shape[1]} coordinates and y has {y.shape[1]}. Give both as arrays of shape "
            "(dim, number of points)."
        )
    _require_equal_masses(np.array([a.sum(), b.sum()]), "x_weights and y_weights")
    return x, a, y, b


def _cloud(name: str, points: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array]:
    rows = _numbers(name, points).T
    if rows.ndim != 2 or rows.size == 0:
        raise InputError(
            f"{name} must have the shape (dim, number of points) and hold a point, but has the "
            f"shape {rows.T.shape}."
        )
    if weights is None:
        return rows, np.full(len(rows), 1 / len(rows))
    masses = _numbers(f"{name}_weights", weights)
    if masses.shape != (len(rows),):
        raise InputError(
            f"{name}_weights has the shape {masses.shape}, but needs one entry for each of the "
            f"{len(rows)} columns of {name}."
        )
    if masses.min() < 0:
        raise InputError(f"{name}_weights must not be negative, but include {masses.min():g}.")
    return rows, masses


def _numbers(name: str, value: ArrayLike) -> Array:
    try:
        array = np.asarray(value).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers.") from error
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity.")
    return array


def _require_equal_masses(masses: Array, both: str) -> None:
    first, second = masses
    if first == second == 0:
        raise InputError(f"{both} are zero everywhere. Give them some mass.")
    if abs(first - second) > _MASS_TOLERANCE * max(first, second):
        raise InputError(
            f"{both} have the masses {first:.10g} and {second:.10g}, but transport needs them "
            "equal. Divide each by its mass."
        )
