"""A flow under way."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .control import Control
from .moves import Moves
from .past import Past
from .state import State

# Without `save_at`, a run saves about this many states, evenly spread in time.
_FRAMES = 50
_REMEMBERED = ("t", "energy", "step", "dt", "iterations", "rejected", "note")


class Stepper:
    """Takes one step at a time, and can hand out and take back all that it remembers.

    Args:
        moves: The flow's physics and solvers.
        control: What chooses the steps.
        initial: The density at `t_start`, (species, n).
        t_start: The initial time.
        only_at_stops: Whether to save just at the control's stops.
        steady: The rate of change below which to stop early, if any.

    Attributes:
        state: The current state.
    """

    def __init__(
        self,
        moves: Moves,
        control: Control,
        initial: Array,
        t_start: float,
        only_at_stops: bool,
        steady: float | None,
    ) -> None:
        self.moves, self._control = moves, control
        self.t_start, self.t_end = t_start, control.stops[-1]
        self._only_at_stops, self._steady = only_at_stops, steady
        self._proposal: float | None = None
        energy = moves.energy(initial)
        self._arrive(
            Past((initial,)),
            t=t_start,
            energy=energy,
            step=0,
            dt=0.0,
            iterations=0,
            rejected=0,
            note="",
        )

    @property
    def finished(self) -> bool:
        """Whether there is no step left."""
        return self._at_rest or self.state.t >= self.t_end - 1e-6 * self.state.dt

    @property
    def saves(self) -> bool:
        """Whether the current state is one to save."""
        state = self.state
        if state.step == 0 or self.finished or state.t in self._control.stops:
            return True
        return not self._only_at_stops and self._frame(state.t) > self._frame(state.t - state.dt)

    def advance(self) -> None:
        """Collective. Take one step. If that fails, nothing changes."""
        before = self._iterations()
        step = self._control.step(self.state, self._past, self._proposal)
        self._proposal = step.proposal
        self._arrive(
            self._past.after(step.dt, step.solution),
            t=step.t,
            energy=step.energy,
            step=self.state.step + 1,
            dt=step.dt,
            iterations=self._iterations() - before,
            rejected=len(step.setbacks),
            note="; ".join(dict.fromkeys(step.setbacks)),
        )

    def snapshot(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """Arrays over this rank's cells, and JSON data, from which `restore` can go on."""
        arrays = {"densities": np.array(self._past.densities)}
        if self._past.potentials:
            arrays["potentials"] = np.array(self._past.potentials)
        scalars = {name: getattr(self.state, name) for name in _REMEMBERED}
        return arrays, scalars | {"steps": list(self._past.steps), "proposal": self._proposal}

    def restore(self, arrays: dict[str, Array], scalars: dict[str, Any]) -> None:
        """Collective. Go back to a snapshot."""
        self._proposal = scalars["proposal"]
        past = Past(
            tuple(arrays["densities"]), tuple(scalars["steps"]), tuple(arrays.get("potentials", ()))
        )
        self._arrive(past, **{name: scalars[name] for name in _REMEMBERED})

    def _arrive(self, past: Past, **scalars: Any) -> None:
        self._past, density = past, past.densities[0]
        masses = self.moves.masses(density)
        self.state = State(
            # A copy, so that nothing done to it can reach the next step.
            density=density.copy() if len(density) > 1 else density[0].copy(),
            mass=masses if len(density) > 1 else float(masses[0]),
            _mesh=self.moves.operators.mesh,
            **scalars,
        )
        self._at_rest = (
            self._steady is not None
            and bool(past.steps)
            and self.moves.size(past.change(1.0, 1), density) < self._steady
        )

    def _frame(self, t: float) -> int:
        return int(_FRAMES * (t - self.t_start) / (self.t_end - self.t_start) + 1e-6)

    def _iterations(self) -> int:
        return sum(solver.iterations for solver in self.moves.solvers)
