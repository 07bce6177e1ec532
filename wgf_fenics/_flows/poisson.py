"""The energy of a field that the species make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.checks import finite, one_of
from .._base.errors import InputError
from .._base.parallel import largest
from .._base.schedules import Varying, varies
from .._energies.base import Energy
from .._energies.classical import sample_positive
from .._energies.couplings import FieldCoupling, FieldData
from .._energies.discrete import DiscreteEnergy
from .._mesh import Field, Mesh, sample, sample_at
from .._model.faces import TINY
from .._tpfa import Operators, wall_distances
from .boundaries import Dirichlet, Inflow, Robin
from .selection import Patch, patches, wall_points, without_rivals


@dataclass(frozen=True)
class Poisson(Energy):
    """The energy of the field u with -div(ε ∇u) + screening u = Σ charge ρ + background.

    Each species feels the potential charge u, so that like charges repel. A negative multiple of
    this energy attracts, as in chemotaxis. The field is `State.field`.

    Attributes:
        charges: A number for each species, as a list or a dict by name, or one for all.
        permittivity: ε, a field.
        screening: A field.
        background: The charge that does not move: a field, which may vary in time.
        boundaries: For u, by name or function: `Dirichlet(value)`, `Inflow(surface charge)` or
            `Robin(capacitance, outside)`. The values may vary in time. Other walls insulate.

    Example:
        >>> electrodes = {"left": wgf.Dirichlet(-1), "right": wgf.Dirichlet(1)}
        >>> energy = wgf.Entropy() + wgf.Poisson([1, -1], permittivity=1e-3, boundaries=electrodes)
    """

    charges: Any = 1.0
    permittivity: Field = 1.0
    screening: Field = 0.0
    background: Any = 0.0
    boundaries: Any = None

    def among(self, names: Sequence[str]) -> "Poisson":
        if not isinstance(self.charges, Mapping):
            return self
        for name in self.charges:
            one_of("species among Poisson's charges", name, names)
        return replace(self, charges=[self.charges.get(name, 0) for name in names])

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        charges = [self.charges] * species if isinstance(self.charges, Real) else self.charges
        if not isinstance(charges, list | tuple | np.ndarray) or np.size(charges) != species:
            raise InputError(
                f"Poisson needs a charge for each of {species} species, not {charges!r}."
            )
        permittivity = sample_positive(mesh, self.permittivity, "the permittivity")
        screening = sample(mesh, self.screening, "the screening")
        if largest(mesh.comm, (screening < 0).any()):
            raise InputError("Poisson's screening is negative. Give 0 or more.")
        operators, boundary = Operators(mesh, 1.0, permittivity), mesh.layout.boundary
        half_cell = boundary.area * permittivity[boundary.cells] / wall_distances(operators)[0]
        parts = [] if self.boundaries is None else list(patches(operators, self.boundaries))
        values = [self.background, *map(_values, parts)]
        coupling = FieldCoupling(
            charges=np.array([[finite("Each charge", charge)] for charge in charges]),
            permittivity=permittivity,
            screening=screening,
            through=operators.transmissibility,
            half_cell=half_cell,
            held=_held(mesh, parts, half_cell),
            data=Varying(values, "Poisson", partial(_sampled, mesh, parts)),
        )
        return DiscreteEnergy(couplings=(coupling,))


def _values(patch: Patch) -> list[Any]:
    """The field outside, and the surface charge."""
    condition = patch.condition
    if isinstance(condition, Dirichlet):
        return [condition.value, 0.0]
    if isinstance(condition, Robin) and not varies(condition.coefficient):
        return [condition.outside, 0.0]
    if isinstance(condition, Inflow):
        return [0.0, condition.rate]
    raise InputError(
        f"Poisson's condition on {patch.name!r} must be Dirichlet, Inflow, or Robin with a "
        f"coefficient that is constant in time, not {condition!r}."
    )


def _held(mesh: Mesh, parts: list[Patch], half_cell: Array) -> Array:
    boundary = mesh.layout.boundary
    held, given = np.zeros(len(half_cell)), [p for p in parts if isinstance(p.condition, Dirichlet)]
    for patch in without_rivals(mesh, given):
        held[patch.faces] = 1
    for patch in parts:
        condition, faces = patch.condition, patch.faces
        if isinstance(condition, Robin):
            name, points = f"Poisson's coefficient on {patch.name!r}", wall_points(mesh, faces)
            film = sample_at(mesh, points, patch.cells, condition.coefficient, name)
            if largest(mesh.comm, (film < 0).any()):
                raise InputError(f"{name} is negative. Give 0 or more.")
            film *= boundary.area[faces]
            held[faces] = film / (film + half_cell[faces] + TINY)
    return held


def _sampled(mesh: Mesh, parts: list[Patch], values: list[Any]) -> FieldData:
    boundary, (background, *on_patches) = mesh.layout.boundary, values
    outside, inflow = np.zeros((2, len(boundary.cells)))
    for patch, (value, rate) in zip(parts, on_patches, strict=True):
        faces, name = patch.faces, f"the field's value on {patch.name!r}"
        outside[faces] = sample_at(mesh, wall_points(mesh, faces), patch.cells, value, name)
        inflow[faces] = sample_at(mesh, boundary.centers[:, faces], patch.cells, rate, name)
    charge = sample(mesh, background, "the background") * mesh.volumes
    return FieldData(charge, outside, inflow * boundary.area)
