"""Prescribed volumes of phases."""

import numpy as np

from .._base.arrays import Array
from .._model.faces import TINY
from .._model.reservoir import Injection
from .exchanges import Exchange, Rates
from .material import MOBILITY, Cells

# Within this saturation of its residual, a phase gives way to the others in a sink.
_LAST_DROP = 1e-4


class Injected(Exchange[Injection]):
    """A sink always takes its volume: of the phase that it names while that lasts, else of all.

    Those share it by their mobilities, as they do in a well.
    """

    def rates(self, density: Array, pressure: Array, cells: Cells) -> Rates:
        given = self.forcing.rate(self._model.moment)
        inflow, count = np.maximum(given[:-1], 0), len(density)
        slopes = np.zeros((count, *inflow.shape))
        sinks = np.flatnonzero((given < 0).any(axis=0))
        if not len(sinks):
            return Rates(inflow, slopes)
        places, law, wanted = (
            self.forcing.cells[sinks],
            self._model.law,
            given[:, sinks].clip(max=0),
        )
        lowest = 0.0 if law is None else np.broadcast_to(law.lowest, density.shape)[:, places]
        left = (density[:, places] - lowest) / _LAST_DROP
        named = wanted[:-1] * np.clip(left, 0, 1)
        by_own = wanted[:-1] / _LAST_DROP * ((left > -1e-11) & (left < 1))
        rest = wanted[-1] + (wanted[:-1] - named).sum(axis=0)
        mobility = cells.shared[MOBILITY][:, places]
        whole = mobility.sum(axis=0) + TINY
        inflow[:, sinks] += named + rest * mobility / whole
        exchanged = np.eye(count)[..., None] - (mobility / whole)[:, None]
        slopes[..., sinks] = exchanged * (by_own + rest * cells.slope[:, places] / whole)
        return Rates(inflow, slopes, noise=np.finfo(float).eps * np.abs(by_own).sum())
