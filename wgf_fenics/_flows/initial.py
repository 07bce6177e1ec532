"""Checks of a problem's data."""

import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np

from .._base.arrays import Array, Mask
from .._base.checks import NOT_TEXT
from .._base.errors import InputError
from .._base.parallel import together, total
from .._base.warning import warn
from .._energies.discrete import DiscreteEnergy
from .._mesh import Field, Mesh, Pick, least, sample
from .._model import Model


def check_mesh(mesh: object) -> None:
    """Refuse what is not one of our meshes."""
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"The mesh must come from wgf_fenics, but it is a {type(mesh).__name__}. "
            "Use read_mesh(path) for a file, or from_dolfinx(mesh) for a DOLFINx mesh."
        )


def checked_names(names: Iterable[object]) -> tuple[str, ...]:
    """The names of the species, if they can tell them apart."""
    result: list[str] = []
    for name in names:
        if not isinstance(name, str) or NOT_TEXT.search(name) or not _shows(name):
            raise InputError(f"A name must be one line of text, not {name!r}.")
        if name in result:
            raise InputError(f"The name {name!r} is used twice. Give each species its own.")
        result.append(name)
    return tuple(result)


def _shows(name: str) -> bool:
    return any(not letter.isspace() and unicodedata.category(letter) != "Cf" for letter in name)


def refuse_cells(mesh: Mesh, wrong: Mask, values: Array, problem: str, remedy: str) -> None:
    """Collective. Raise `InputError` with an example if any cell on any rank is wrong."""
    count = int(total(mesh.comm, wrong.sum()))
    with together(mesh.comm, "Checking the data"):
        if wrong.any():
            cell = wrong.argmax()
            place = ", ".join(f"{x:.6g}" for x in mesh.centers[:, cell])
            raise InputError(
                f"{problem} in {count:,} of {mesh.num_cells:,} cells, for example "
                f"{values[cell]:.14g} at x = ({place}). {remedy}"
            )


def initial_density(
    mesh: Mesh, field: Field, what: str, porosity: Field = 1.0, pick: Pick = "mean"
) -> Array:
    """Collective. One species' initial data, if it is finite and not negative."""
    values = sample(mesh, field, what, pick=pick, porosity=porosity)
    lowest = least(mesh, field, what, values)
    sentence = what[0].upper() + what[1:]
    refuse_cells(mesh, lowest < 0, lowest, f"{sentence} is negative", "Give values of 0 or more.")
    if isinstance(field, Mapping) and (zones := mesh.layout.zones) and zones.strays:
        warn(mesh.comm, zones.strays)
    return values


def checked_walls(mesh: Mesh, energy: DiscreteEnergy, initial: Array) -> Mask | bool:
    """Collective. The cells of infinite potential, if they are empty and stop every species."""
    if energy.walls is None:
        return False
    walls, crowd = np.broadcast_to(energy.walls, initial.shape), initial.sum(axis=0)
    refuse_cells(
        mesh,
        walls.any(axis=0) != walls.all(axis=0),
        np.full_like(crowd, np.inf),
        "The potential is infinite for some species only",
        "A wall stops all of them. To stop some, give those a large finite potential.",
    )
    remedy = "Make it zero there, or the potential finite."
    problem = "The initial density is positive inside a wall of infinite potential"
    refuse_cells(mesh, walls[0] & (crowd > 0), crowd, problem, remedy)
    return walls[0]


def check_fits(model: Model, initial: Array, names: tuple[str, ...]) -> None:
    """Collective. Refuse initial data without mass, or where the energy is not finite or convex."""
    operators, energy, mesh = model.operators, model.energy, model.operators.mesh
    for name, mass in zip(names, model.masses(initial), strict=True):
        if mass <= 0 and not model.terms:
            what = "saturation" if model.saturated else "density"
            raise InputError(
                f"The initial {what}{f' of {name!r}' * (len(names) > 1)} is zero in every cell, "
                "and nothing enters, so there is no mass to move. Functions are taken at the cell "
                "centres: check that the mesh covers the data and is fine enough to see it."
            )
    if energy.cap is not None:
        if model.saturated:
            raise InputError("The saturations always sum to 1, so a DensityCap cannot apply.")
        crowd = initial.sum(axis=0)
        masses, rooms = operators.masses(np.array([crowd, energy.cap]))
        fullest = (masses / rooms).argmax()
        if masses[fullest] > (1 - 1e-9) * rooms[fullest] and not model.terms:
            raise InputError(
                f"A mass of {masses[fullest]:.6g} cannot fit and move under the density cap, which "
                f"leaves room for {rooms[fullest]:.6g}. Lower the mass or raise the cap."
            )
        over = crowd > energy.cap * (1 + 1e-12)
        remedy = "Spread the mass out or raise the cap."
        refuse_cells(mesh, over, crowd, "The initial density exceeds the density cap", remedy)
    model.check_energy(initial, 1e-6)
    with np.errstate(all="ignore"):
        values = energy.value(initial, operators.capacity)
    remedy = "Start from a density at which it is."
    refuse_cells(mesh, ~np.isfinite(values), values, "The initial energy is not finite", remedy)
