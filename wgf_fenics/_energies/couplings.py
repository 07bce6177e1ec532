"""Energies that act through a field of their own, which obeys a linear equation on the stencil."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.parallel import largest
from .._base.schedules import Varying
from .._mesh import Field, Mesh, sample
from .base import Energy
from .discrete import Coupling, DiscreteEnergy


@dataclass(frozen=True, kw_only=True)
class GradientCoupling(Coupling):
    """½ ∫ κ |∇q|², whose field is -div(κ ∇q). `kappa` is that of each cell."""

    kappa: Array


class FieldData(NamedTuple):
    """What drives a `FieldCoupling` besides the species.

    Attributes:
        background: The charge in each cell.
        outside: The field beyond each boundary face.
        inflow: The charge on each boundary face.
    """

    background: Array
    outside: Array
    inflow: Array


@dataclass(frozen=True, kw_only=True)
class FieldCoupling(Coupling):
    """The energy of the field u with -div(ε ∇u) + screening u = q + background.

    Attributes:
        permittivity, screening: Those of each cell.
        through: ε times area over distance, for each inner face.
        half_cell: As `through`, from the centre of its cell to each boundary face.
        held: The share of the way from the cell's field to that outside that the face has.
        data: The rest.
    """

    permittivity: Array
    screening: Array
    through: Array
    half_cell: Array
    held: Array
    data: Varying[FieldData]


@dataclass(frozen=True)
class SquaredGradient(Energy):
    """½ ∫ κ |∇ρ|², summed over the species, for thin films and Cahn–Hilliard flows.

    `kappa` is a field.
    Beside it, a `LocalEnergy` need not be convex. The gradient's normal part vanishes on the
    boundary, except where `Dirichlet` gives the density.

    Example:
        >>> energy = wgf.LocalEnergy(lambda u, x: u**2 * (1 - u) ** 2) + wgf.SquaredGradient(1e-3)
    """

    kappa: Field = 1.0

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        kappa = sample(mesh, self.kappa, "kappa")
        if (lowest := -largest(mesh.comm, np.max(-kappa, initial=-np.inf))) < 0:
            raise InputError(f"SquaredGradient's kappa reaches {lowest:g}. Give 0 or more.")
        if not largest(mesh.comm, kappa.any()):
            return DiscreteEnergy()
        units = np.eye(species)[..., None]
        return DiscreteEnergy(
            couplings=tuple(GradientCoupling(charges=e, kappa=kappa) for e in units)
        )
