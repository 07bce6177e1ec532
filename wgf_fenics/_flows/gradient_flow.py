"""The flow of one or several species down an energy."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._energies.base import Energy
from .._mesh import Field, Mesh
from .._output import Result
from .._stepping import State
from .flow import Flow
from .initial import check_mesh, checked_names, initial_density
from .species import species_of


class GradientFlow(Flow):
    """porosity ∂ρ/∂t = div(permeability ρ ∇ δE/δρ), with closed boundaries.

    Args:
        mesh: The mesh.
        energy: E.
        initial: A function of position, a number, an array over this rank's cells, a mapping from
            regions to those, or a DOLFINx function. A list of them gives several species.
            A `State` or a `Result` on the same cells gives its last densities, but not its time.
        names: One for each species, for the output.
        porosity: The share of each cell that is open, given in any of those ways.
        permeability: The mobility of the medium, likewise.
    """

    def __init__(
        self,
        mesh: Mesh,
        energy: Energy,
        initial: Field | Sequence[Field] | Array | State | Result,
        *,
        names: Sequence[str] | None = None,
        porosity: Field = 1.0,
        permeability: Field = 1.0,
    ) -> None:
        check_mesh(mesh)
        if not isinstance(energy, Energy):
            raise InputError(
                f"The energy must be one such as Entropy() + Potential(V), not {energy!r}."
            )
        fields, names = species_of(mesh, initial, names)
        if names is None:
            names = (
                ["density"] if len(fields) == 1 else [f"density_{i}" for i in range(len(fields))]
            )
        checked = checked_names([names] if isinstance(names, str) else names)
        if len(checked) != len(fields):
            raise InputError(f"There are {len(checked)} names for {len(fields)} species.")
        densities = [
            initial_density(
                mesh, field, "the initial density" + f" of {name!r}" * (len(fields) > 1)
            )
            for name, field in zip(checked, fields, strict=True)
        ]
        discrete = energy.discretize(mesh, len(fields))
        description: dict[str, object] = {"energy": energy, "initial": initial}
        super().__init__(
            mesh, discrete, np.array(densities), checked, porosity, permeability, description
        )
