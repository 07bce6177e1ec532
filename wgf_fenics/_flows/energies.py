"""The energy of states, term by term."""

from collections.abc import Mapping

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.schedules import Moment
from .._model import Model
from .._output import Result
from .._stepping import State
from .species import densities_of


def by_term(
    model: Model, terms: Mapping[str, Model], of: State | Result
) -> dict[str, float | Array]:
    """Collective. Each term's value at a state, or at each saved time of a result."""
    if not isinstance(of, State | Result):
        raise InputError(f"energies takes a State or a Result, not {of!r}.")
    mesh = model.operators.mesh
    if isinstance(of, State):
        times, steps = np.array([of.t]), np.array([of.dt])
    else:
        times = of.times
        steps = np.interp(times, of.history["t"], of.history["dt"]) if len(times) else times
    table = np.zeros((len(terms), len(times)))
    for index, (t, dt) in enumerate(zip(times.tolist(), steps.tolist(), strict=True)):
        density = densities_of(mesh, of, index)
        if len(density) != len(model.viscosities):
            raise InputError(
                f"The states have {len(density)} species, and this flow has "
                f"{len(model.viscosities)}."
            )
        now = [term.at(Moment(t, t - dt / 2)) for term in terms.values()]
        table[:, index] = [term.total_energy(density) for term in now]
    return dict(zip(terms, table[:, 0].tolist() if isinstance(of, State) else table, strict=True))
