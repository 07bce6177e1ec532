"""Turn a user's mobility and velocity into those of a model."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from .._base.arrays import Array
from .._base.checks import finite
from .._base.errors import InputError
from .._base.parallel import largest, together, users_input
from .._base.schedules import Moment, Varying
from .._energies.formula import Formula
from .._mesh import Mesh, is_function, sample, sample_at
from .._model import Model, Velocity
from .._model.boundaries import Opening
from .._model.mobility import FormulaMobility
from .initial import refuse_cells
from .selection import per_species

# A mobility that does not vanish in a vacuum is made to, below this share of the largest density.
_LEAST = 1e-6
# The same for a species that starts empty: small in any unit.
_NO_SCALE = 1e-30


def mobility_of(
    mesh: Mesh, names: Sequence[str], mobility: Any, initial: Array
) -> tuple[Array, FormulaMobility | None]:
    """Collective. Each species' viscosity, (species, 1), and the law if it is not linear."""
    parts = [mobility] if callable(mobility) else per_species(mobility, names, "mobility")
    parts = [1.0 if part is None else part for part in parts]
    for part in parts:
        if not callable(part) and not isinstance(part, Real):
            raise InputError(
                "mobility must be a number or a function such as lambda rho, x: rho * (1 - rho), "
                f"not {part!r}. A factor that depends on the position alone is a permeability."
            )
        if not callable(part) and finite("The mobility", part) < 0:
            raise InputError(f"The mobility {part:g} is negative. Give 0 or more.")
    if all(not callable(part) and part > 0 for part in parts):
        return 1 / np.array(parts, dtype=float)[:, None], None
    functions = [p if callable(p) else _linear(p, i, len(names)) for i, p in enumerate(parts)]
    with together(mesh.comm, "Reading the mobility"):
        formula = Formula(functions, "The mobility", len(names), mesh.dim, len(names))
    peaks = largest(mesh.comm, initial.max(axis=1, initial=0))[:, None]
    with np.errstate(all="ignore"):
        law = FormulaMobility.of(mesh, formula, np.where(peaks > 0, _LEAST * peaks, _NO_SCALE))
        if (coefficients := law.coefficients()) is not None:
            return 1 / coefficients, None
        _check(mesh, law, initial)
    return np.ones_like(peaks), law


def at_the_scale_of_the_boundaries(model: Model, initial: Array) -> Model:
    """Collective. For a species that starts empty, only they tell what a small density is."""
    if not isinstance(law := model.law, FormulaMobility) or law.powers.all():
        return model
    densities, moments = [initial], [Moment(t, t) for t in model.jumps or [0.0]]
    for each, moment in itertools.product(model.terms, moments):
        if isinstance(each, Opening):
            with suppress(InputError):  # the run need not include that moment
                densities.append(each.values(moment)[0])
    peaks = largest(model.operators.comm, np.hstack(densities).max(axis=1, initial=0))[:, None]
    return replace(model, law=replace(law, least=np.where(peaks > 0, _LEAST * peaks, law.least)))


def _linear(coefficient: float, species: int, count: int) -> Any:
    return lambda rho, x: coefficient * (rho if count == 1 else rho[species])


def _check(mesh: Mesh, law: FormulaMobility, initial: Array) -> None:
    own, _, rest, slopes = law.factors(initial)
    assert rest is not None and slopes is not None
    wrong = ~(rest >= -1e-15 * (np.abs(slopes) * initial).sum(axis=1))
    remedy = "Check its sign, and start from densities within its range."
    problem = "The mobility is negative or not a number"
    refuse_cells(mesh, wrong.any(axis=0), (own * rest).min(axis=0), problem, remedy)


def velocity_of(mesh: Mesh, names: Sequence[str], velocity: Any) -> Varying[Velocity] | None:
    """Collective. Its components across the faces."""
    if velocity is None:
        return None
    faces, boundary = mesh.layout.faces, mesh.layout.boundary
    points = np.hstack([_same_on_all_ranks(mesh, faces.centers), boundary.centers])
    normals = np.hstack([faces.normals, boundary.normals])

    def across(vector: Any) -> Array:
        return (_components(mesh, points, vector) * normals).sum(axis=0)

    def sampled(value: Any) -> Velocity:
        value = list(value) if isinstance(value, np.ndarray) and value.ndim == 3 else value
        listed = isinstance(value, list | tuple) and len(names) > 1
        vector = listed and len(value) == mesh.dim and all(isinstance(v, Real) for v in value)
        if (listed and not vector) or isinstance(value, dict):
            speeds = np.array([across(part) for part in per_species(value, names, "velocity")])
        else:
            speeds = np.tile(across(value), (len(names), 1))
        return Velocity(*np.split(speeds, [len(faces.left)], axis=1))

    return Varying(velocity, "the velocity", sampled)


def _same_on_all_ranks(mesh: Mesh, points: Array) -> Array:
    """Rounded, so that two ranks agree on a face where the velocity jumps."""
    unit = 2.0 ** np.ceil(np.log2(np.abs(mesh.layout.bounds).max(axis=0) * 1e-12 + 1e-300))[:, None]
    return np.round(points / unit) * unit


def _from_dolfinx(vector: Any) -> Any:
    """The components of a constant or a function, also of one in a Raviart-Thomas space."""
    if isinstance(vector, fem.Constant):
        return vector.value
    if not isinstance(vector, fem.Function):
        raise InputError("The velocity is a UFL expression. Interpolate it into a fem.Function.")
    space = vector.function_space
    if vector.ufl_shape and not space.num_sub_spaces:
        element = "DG", space.ufl_element().embedded_superdegree, vector.ufl_shape
        original, vector = vector, fem.Function(fem.functionspace(space.mesh, element))
        vector.interpolate(original)
    return vector.split() if vector.ufl_shape else [vector]


def _components(mesh: Mesh, points: Array, vector: Any) -> Array:
    """At the inner faces and then the boundary faces, (dim, points)."""
    if vector is None:
        return np.zeros_like(points)
    faces, cells, name = mesh.layout.faces, mesh.layout.boundary.cells, "the velocity"
    called = is_function(vector) and not isinstance(vector, ufl.core.expr.Expr)
    with together(mesh.comm, f"Evaluating {name}"), users_input(f"Evaluating {name}"):
        if called:
            vector = vector(points.copy()) if points.size else np.zeros(mesh.dim)
        elif isinstance(vector, ufl.core.expr.Expr):
            vector = _from_dolfinx(vector)
        flat = not isinstance(vector, list | tuple) and np.ndim(vector) < 2
        parts: Any = [vector] if mesh.dim == 1 and flat and np.shape(vector) != (1,) else vector
        if not hasattr(parts, "__len__") or isinstance(parts, str | dict) or len(parts) != mesh.dim:
            raise InputError(
                f"The velocity needs {mesh.dim} components. A function gets x of shape (dim, n) "
                "and returns that shape too."
            )
    rows = []
    for part in parts:
        if called or is_function(part):
            function = (lambda _, part=part: part) if called else part
            rows.append(sample_at(mesh, points, cells, function, name))
            continue
        values = sample(mesh, part.collapse() if hasattr(part, "collapse") else part, name)
        left, right = mesh.layout.with_ghosts(values)[[faces.left, faces.right],]
        rows.append(np.concatenate([left + faces.left_share * (right - left), values[cells]]))
    return np.array(rows)
