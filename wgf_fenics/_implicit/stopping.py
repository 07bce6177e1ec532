"""When Newton's method has done enough."""

import numpy as np

from .._base.arrays import Array
from .._base.parallel import total
from .balance import REGULARISATION, Balance, Iterate

# The round-off of a species' mass.
_EXACT = 1e-14


class Accuracy:
    """The error that a solve may leave, as a share of each species' mass.

    Args:
        tolerance: That of adaptive steps, or None for given ones.
    """

    def __init__(self, tolerance: float | None) -> None:
        self._tolerance = tolerance

    def __call__(self, change: Array | float) -> Array:
        """For a step that moves this share of the mass."""
        if self._tolerance is None:
            return np.maximum(1e-8 * np.minimum(change, 1), _EXACT)
        # A tenth of the step's own error, which is tol once some 3 % of the mass moves.
        return np.maximum(0.1 * self._tolerance * np.minimum(30 * change, 1), _EXACT)


class Stopping:
    """Judges the iterates of one solve. Everything is in L¹, relative to each species' mass.

    A long step multiplies the round-off of the fluxes, until it hides the residual. Then the size
    of the last update decides, or else that nothing flows but round-off.

    Args:
        balance: The equations.
        accuracy: The error that may be left.
        start: The last densities that are known to be right.

    Attributes:
        residual: That of the last iterate, for the worst species.
        reduction: The share of it that a linear solve may leave.
    """

    def __init__(self, balance: Balance, accuracy: Accuracy, start: Array) -> None:
        self._balance, self._accuracy, self._start = balance, accuracy, start
        self._update = np.full(len(start), np.inf)
        self._drowned = False
        self.residual, self.reduction = np.inf, 1.0

    def note_update(self, diagonal: Array, update: Array, change: Array) -> None:
        """Take note of an update of the unknowns, and the change of density that it asks for."""
        if self._drowned:
            unsure = REGULARISATION * np.einsum("ikn,kn->i", diagonal, np.abs(update))
            self._update = np.abs(change) @ self._balance.model.operators.capacity + unsure
        else:
            self._update = np.full(len(change), np.inf)

    def converged(self, iterate: Iterate, first: bool) -> bool:
        """Collective. Whether this iterate will do."""
        balance, operators = self._balance, self._balance.model.operators
        here = [
            np.abs(iterate.imbalance).sum(axis=1),
            np.abs(iterate.density - self._start) @ operators.capacity,
            iterate.density @ operators.capacity,
            self._update,
            *np.transpose([self._flows(iterate, species) for species in range(len(self._start))]),
        ]
        residual, change, mass, update, noise, flow = total(operators.comm, here)
        allowed = mass * self._accuracy(change / mass)
        weights = balance.weights[:, 0]
        self.residual = float((residual / mass).max())
        self.reduction = float((weights * allowed).min() / max(weights @ residual, 1e-300))
        self._drowned = bool((residual <= allowed + noise).all())
        if self._drowned:
            self.reduction = 0.0  # the slow modes are a small part of such a residual
        # Round-off may have displaced mass that no flux would bring back.
        trusted = change * np.minimum(noise / mass, 1) <= mass * self._accuracy(1.0)
        at_rest = (flow <= allowed) & trusted & (change <= allowed + noise)
        if first:
            return bool((at_rest & (change <= allowed)).all() and self._drowned)
        return self._drowned and bool(((residual <= allowed) | (update <= allowed) | at_rest).all())

    def _flows(self, iterate: Iterate, species: int) -> tuple[float, float]:
        """The round-off of the fluxes, and what they move beyond that."""
        balance, flux = self._balance, iterate.fluxes[species]
        noise = balance.fluxes.noise(iterate.cells, species, flux)
        beyond = np.maximum(np.abs(flux.value) - noise, 0)
        return 2 * noise @ balance.conductance, beyond @ balance.conductance
