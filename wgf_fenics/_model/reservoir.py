"""What enters and leaves a medium that is full of phases, as data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.errors import InputError
from .._base.schedules import Varying
from .forcing import Forcing, Supply
from .model import Model

# Rates balance if no more than this share of them is left, which is round-off.
_BALANCED = 1e-12


@dataclass(frozen=True, kw_only=True)
class Injection(Supply):
    """Prescribed volumes in unit time. A last row has the sinks that name no phase."""


@dataclass(frozen=True, kw_only=True)
class Aquifer(Forcing):
    """Boundary faces with a pressure and saturations beyond them.

    Attributes:
        values: The saturations and then the pressure, (phases + 1, k).
        phases: Whose pressure that is, (k,).
        weights: Each phase's density times gravity, (phases, dim).
    """

    values: Varying[Array]
    phases: Indices
    weights: Array

    @property
    def data(self) -> tuple[Varying[Any], ...]:
        return (self.values,)


@dataclass(frozen=True)
class Bore:
    """A well, of which every rank knows all perforations. They are in order, from its upper end.

    Attributes:
        name: What the history calls it.
        by_rate: Whether its control is a rate, and no pressure.
        phase: What it injects, if it can.
        slots: The numbers of its perforations among those of all wells.
        index: Peaceman's index of each.
        depth: g·x in each one's cell, less that at the point where the pressure holds.
        pieces: The piece of the mesh that each is in.
        datum: The perforation at that point: 0 or -1.
    """

    name: str
    by_rate: bool
    phase: int | None
    slots: slice
    index: Array
    depth: Array
    pieces: Indices
    datum: int


@dataclass(frozen=True, kw_only=True)
class Wells(Forcing):
    """The places are this rank's perforations, and each well is an account.

    Attributes:
        bores: The wells.
        slots: Each place's number among all perforations.
        controls: The rate or the pressure of each well.
        densities: Those of the phases.
    """

    bores: tuple[Bore, ...]
    slots: Indices
    controls: Varying[Array]
    densities: Array

    @property
    def data(self) -> tuple[Varying[Any], ...]:
        return (self.controls,)


def prescribed(model: Model) -> Array:
    """Collective. The volumes that rates put into each piece in unit time, and take out of it."""
    operators, ways = model.operators, np.array([1.0, -1.0])
    count, sums = len(operators.capacity), np.zeros((2, operators.num_pieces))
    for each in model.forcings:
        if isinstance(each, Injection):
            parts = np.maximum(np.multiply.outer(ways, each.rate(model.moment)), 0).sum(axis=1)
            by_cell = np.array([np.bincount(each.cells, part, count) for part in parts])
            sums += operators.masses(by_cell / operators.capacity)
        if isinstance(each, Wells):
            for bore, rate in zip(each.bores, each.controls(model.moment), strict=True):
                sums[:, bore.pieces[0]] += np.maximum(ways * rate * bore.by_rate, 0)
    return sums


def with_aquifer(model: Model) -> Mask:
    """Collective. Whether each piece has a boundary at a given pressure."""
    touched = np.zeros(len(model.operators.capacity))
    for each in model.forcings:
        touched[each.cells] += isinstance(each, Aquifer)
    return model.operators.masses(touched) > 0


def require_balance(model: Model) -> None:
    """Collective. Raise `InputError` unless the pores can stay full at the model's moment."""
    entering, leaving = prescribed(model)
    feeds = with_aquifer(model)
    drains = feeds.copy()
    for bore in (b for each in model.forcings if isinstance(each, Wells) for b in each.bores):
        drains[bore.pieces] |= not bore.by_rate
        feeds[bore.pieces] |= not bore.by_rate and bore.phase is not None
    excess, round_off = entering - leaving, _BALANCED * (entering + leaving)
    wrong = (excess > round_off) & ~drains | (excess < -round_off) & ~feeds
    if not wrong.any():
        return
    piece = wrong.argmax()
    place = "the domain" if len(wrong) == 1 else "one of the mesh's separate pieces"
    remedy = (
        "A well on pressure injects only if it is given a phase: give it one."
        if drains[piece]
        else "Make them equal, hold a well at a pressure, or add a Pressure boundary."
    )
    raise InputError(
        f"The rates cannot balance{f' at t = {model.moment.t:g}' * (not model.autonomous)}: "
        f"{entering[piece]:.14g} enters {place} and {leaving[piece]:.14g} leaves in unit time, but "
        f"it is closed and the phases are incompressible. {remedy}"
    )
