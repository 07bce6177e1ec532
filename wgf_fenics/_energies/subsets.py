"""An energy of some species, as one of them all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array, Indices
from .._base.errors import InputError
from .._symbolic import Expr
from .discrete import DiscreteEnergy
from .local import LocalTerm


@dataclass(frozen=True)
class _Term:
    term: LocalTerm
    rows: Indices

    @property
    def convex(self) -> bool:
        return self.term.convex

    def __call__(self, rho: Sequence[Expr], x: Sequence[Expr]) -> Expr:
        return self.term([rho[row] for row in self.rows], x)


def embedded(energy: DiscreteEnergy, rows: Indices, species: int) -> DiscreteEnergy:
    """From an energy of the species `rows`. Of exactly two, an interaction is that between them."""
    if energy.cap is not None and len(rows) < species:
        raise InputError("A DensityCap bounds the sum of all species, and cannot be on some only.")
    lift = np.eye(species)[:, rows]

    def lifted(values: Array | float) -> Array:
        return lift @ (np.ones((len(rows), 1)) * values)

    def pairs(weight: Array | float) -> Array:
        if isinstance(weight, np.ndarray):
            return lift @ weight @ lift.T
        if len(rows) > 2:
            raise InputError(
                'An Interaction acts within one species, as on("a"), or between two, as '
                'on("a", "b"). Add a term for each pair.'
            )
        return weight * lift @ np.eye(len(rows))[::-1] @ lift.T

    return DiscreteEnergy(
        local=energy.local.changed(lambda term: _Term(term, rows)),
        potential=lifted(energy.potential),
        convolutions=tuple((pairs(weight), convolve) for weight, convolve in energy.convolutions),
        cap=energy.cap,
        walls=None if energy.walls is None else lifted(energy.walls.astype(float)) > 0,
        sources=tuple((lifted(weight), source) for weight, source in energy.sources),
        couplings=tuple(replace(each, charges=lift @ each.charges) for each in energy.couplings),
    )
