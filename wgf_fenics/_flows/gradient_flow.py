"""The flow of one or several species down an energy."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._energies.base import Energy
from .._energies.terms import terms
from .._mesh import Field, Mesh, Pick
from .._model import Model
from .._output import Result
from .._stepping import State
from .flow import Flow
from .forcings import boundaries_of, reaction_of, source_of, with_distinct_accounts
from .initial import check_mesh, checked_names, initial_density
from .medium import Diagonal
from .species import species_of
from .transport import at_the_scale_of_the_boundaries, mobility_of, velocity_of


class GradientFlow(Flow):
    """One or several densities that move down an energy. `solve` and `steps` run it.

    The equation is Φ ∂ρ/∂t + div(m(ρ) (v - k ∇ δE/δρ)) = Φ (source + reaction(ρ)).

    With several species, each of the last five arguments may be a list with an entry for each.
    Potentials, velocities, sources and boundary values may be f(x, t) or a `Schedule`.

    Args:
        mesh: The mesh.
        energy: E, such as `Entropy() + Potential(V)`.
        initial: A function of position, a number, an array over this rank's cells, a mapping from
            regions to those, or a DOLFINx function. A list of them gives several species.
            A `State` or a `Result` on the same cells gives its last densities, but not its time.
        names: One for each species, by default "density", or "density_0", "density_1", ...
            Without names, a list of numbers is one for each cell if it fits them, and otherwise
            up to 8 uniform species.
        porosity: Φ, the share of each cell that is open, given in any of those ways.
        permeability: k, likewise, or a `Diagonal`.
        mobility: m, as f(rho, x) in UFL, or a number that multiplies ρ.
        velocity: v, as a vector, or a function of position that gives the shape (dim, n).
        source: A field. A negative one takes only what is there.
        reaction: f(rho, x) or f(rho, x, t) in UFL.
        boundaries: From names in `mesh.boundaries`, or functions of position, to `Dirichlet`,
            `Inflow`, `Robin` or `Outflow`. The rest of the boundary is closed.

    Example:
        >>> ends = {"left": wgf.Dirichlet(1), "right": wgf.Dirichlet(0)}
        >>> flow = wgf.GradientFlow(wgf.interval(20), wgf.Entropy(), 0, boundaries=ends)
        >>> *_, last = flow.steps(t_end=10)
        >>> round(last.mass, 6)
        0.5
    """

    def __init__(
        self,
        mesh: Mesh,
        energy: Energy,
        initial: Field | Sequence[Field] | Array | State | Result,
        *,
        names: Sequence[str] | None = None,
        porosity: Field = 1.0,
        permeability: Field | Diagonal = 1.0,
        mobility: Any = None,
        velocity: Any = None,
        source: Any = None,
        reaction: Any = None,
        boundaries: Any = None,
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
        discrete = energy.among(checked).discretize(mesh, len(fields))
        # Walls are whole cells, which can take no share of their neighbours' mass.
        pick: Pick = "mean" if discrete.walls is None else "whole"
        densities = [
            initial_density(
                mesh,
                field,
                "the initial density" + f" of {name!r}" * (len(fields) > 1),
                porosity,
                pick,
            )
            for name, field in zip(checked, fields, strict=True)
        ]
        self._summands = terms(energy)
        description: dict[str, object] = {"energy": energy, "initial": initial}
        further = {
            "mobility": mobility,
            "velocity": velocity,
            "source": source,
            "reaction": reaction,
            "boundaries": boundaries,
        }
        description |= {name: value for name, value in further.items() if value is not None}
        start = np.array(densities)

        def completed(model: Model) -> Model:
            viscosities, law = mobility_of(mesh, checked, mobility, start)
            model = replace(model, viscosities=viscosities, law=law)
            exchanges = (
                *boundaries_of(model, checked, boundaries),
                *source_of(model.operators, checked, source, porosity),
                *reaction_of(model.operators, checked, reaction),
            )
            model = replace(model, terms=with_distinct_accounts(exchanges))
            model = at_the_scale_of_the_boundaries(model, start)
            return replace(model, velocity=velocity_of(mesh, checked, velocity))

        super().__init__(
            mesh, discrete, start, checked, porosity, permeability, description, completed
        )
