"""Tell a problem that has no solution from a solve that fails."""

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.parallel import largest
from .boundaries import Opening
from .model import Model
from .wells import Wells, prescribed, with_open_boundary

# Rates balance if no more than this share of them is left, which is round-off.
_BALANCED = 1e-12
# A cell is full within this share of its density.
_FULL = 1e-5


def require_balance(model: Model) -> None:
    """Collective. Raise `InputError` unless the pores can stay full at the model's moment."""
    entering, leaving = prescribed(model)
    feeds = with_open_boundary(model)
    drains = feeds.copy()
    for bore in (b for each in model.terms if isinstance(each, Wells) for b in each.bores):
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


def require_room(model: Model, density: Array, gain: Array, t: float) -> None:
    """Collective. Raise `InputError` if the terms' `gain` meets densities that cannot rise."""
    operators, cap = model.operators, model.energy.cap
    if cap is not None and not any(isinstance(each, Opening) for each in model.terms):
        masses, rooms = operators.masses(np.array([density.sum(axis=0), cap]))
        if (masses > (1 - _FULL) * rooms).any():
            raise InputError(
                f"At t = {t:g} the density cap leaves no room for what enters. End the run before "
                "that, or open a boundary with Dirichlet(0)."
            )
    if (ends := model.material.range(density)) is None:
        return
    full = ends.rest < -_FULL * (ends.slopes * density).sum(axis=1)
    pushed = (full & ((ends.slopes * gain).sum(axis=1) < 0)).any(axis=0)
    if largest(operators.comm, pushed.any()):
        raise InputError(
            f"At t = {t:g} the density reaches the end of the mobility's range at x = "
            f"{operators.place(pushed)}, and more enters there than can flow on. End the run "
            "before that, lower the inflow, or let it fall with the density, as Robin's does."
        )
