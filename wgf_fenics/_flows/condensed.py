"""On a small mesh, the first rank takes each step alone.

A variational step makes the ranks wait for each other about a hundred times. On a small mesh that
takes longer than the arithmetic, and far longer if there are more ranks than cores.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.errors import ConvergenceError, InputError
from .._base.parallel import on_root, wait_for_root
from .._linalg import Work
from .._method import Method, Past, Trial
from .._model import Model


def condensed(model: Model, make: Callable[[Model], Method], work: Work) -> Method:
    """Collective. The method for a closed model, on the first rank if the model can go there."""
    operators, energy, mesh = model.operators, model.energy, model.operators.mesh
    if not (model.autonomous and operators.gatherable and energy.gatherable):
        return make(model)
    whole, all_energy = (
        operators.gathered(),
        energy.gathered(mesh.gather, len(mesh.volumes), len(model.viscosities)),
    )

    def build() -> Method:
        assert whole is not None
        return make(replace(model, operators=whole, energy=all_energy))

    return _OnRoot(model, on_root(mesh.comm, "Setting up the method", build), work)


class _OnRoot:
    """A `Method` that gathers the past, and scatters the trial."""

    def __init__(self, model: Model, method: Method | None, work: Work) -> None:
        self._comm, self._method, self._work = model.operators.comm, method, work
        self._ids = self._comm.gather(model.operators.mesh.layout.ids) or []
        traits = self._comm.bcast(method and (method.name, method.order, method.advice))
        self.name: str = traits[0]
        self.order: int = traits[1]
        self.advice: str = traits[2]

    def step(self, past: Past, dt: float, order: int) -> Trial:
        pasts, answers = self._comm.gather(past), None
        if pasts is not None:
            answers = [(answer, vars(self._work)) for answer in self._answers(pasts, dt, order)]
        wait_for_root(self._comm)
        answer, counts = self._comm.scatter(answers)
        vars(self._work).update(counts)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _answers(self, pasts: list[Past], dt: float, order: int) -> list[Trial | Exception]:
        assert self._method is not None
        order_of_cells = np.argsort(np.concatenate(self._ids))

        def joined(*parts: Array) -> Array:
            return np.concatenate(parts, axis=-1).take(order_of_cells, axis=-1)

        past = replace(
            pasts[0],
            densities=tuple(map(joined, *(each.densities for each in pasts))),
            memory={key: joined(*(each.memory[key] for each in pasts)) for key in pasts[0].memory},
        )
        try:
            trial = self._method.step(past, dt, order)
        except (ConvergenceError, InputError) as error:
            return [error] * len(pasts)
        return [
            replace(
                trial,
                density=trial.density.take(ids, axis=-1),
                memory={key: values.take(ids, axis=-1) for key, values in trial.memory.items()},
            )
            for ids in self._ids
        ]
