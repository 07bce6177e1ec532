"""What all flows have in common: a problem on a mesh, and the two ways to run it."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cache, cached_property, partial
from typing import Any, Self, Unpack

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.parallel import largest
from .._base.public import Public
from .._base.schedules import ANY_TIME, Moment
from .._base.warning import warn
from .._energies.base import Energy
from .._energies.classical import sample_positive
from .._energies.discrete import DiscreteEnergy
from .._implicit import Fields
from .._linalg import Work
from .._mesh import Field, Mesh, between_centres, with_whole_cells
from .._method import Past
from .._model import Model, potential_offset
from .._output import Result
from .._output.store.checkpoint import DETAILS, Identity
from .._stepping import State, Stepper
from .._system import System
from .._tpfa import Operators
from .callback import calling
from .energies import by_term
from .fingerprints import Fingerprints
from .identity import identity, stored_identity
from .initial import check_fits, checked_walls
from .medium import Diagonal, sampled_permeability
from .methods import control, foresight
from .options import Settings, StepOptions, saved_fields
from .run import run


class Flow(metaclass=Public):
    """What `GradientFlow` and `MultiphaseFlow` share: a problem that can be run many times.

    Every run starts from the initial data. Every rank must make the same calls.

    Attributes:
        mesh: The mesh.
        names: The name of each species or phase.

    Example:
        >>> flow = wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), lambda x: 2 * x[0])
        >>> isinstance(flow, wgf.Flow), flow.names
        (True, ('density',))
    """

    _summands: Mapping[str, Energy | DiscreteEnergy]

    _arguments: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, mesh: object = None, *args: Any, **kwargs: Any) -> Self:
        # The problem of an older run can be built again from these arguments.
        flow = super().__new__(cls)
        flow._arguments = args, kwargs
        return flow

    def __init__(
        self,
        mesh: Mesh,
        energy: DiscreteEnergy,
        initial: Array,
        names: tuple[str, ...],
        porosity: Field,
        permeability: Field | Diagonal,
        description: dict[str, object],
        completed: Callable[[Model], Model],
    ) -> None:
        self.mesh, self.names = mesh, names
        self.attachments: Mapping[str, bytes] = {}  # files that `wgf run` keeps in the folder
        self._initial = initial
        description |= {"porosity": porosity, "permeability": permeability}
        with np.printoptions(threshold=6):
            self._description = {
                key: re.sub(r" at 0x\w+", "", repr(value)) for key, value in description.items()
            }
        self._porosity = sample_positive(mesh, porosity, "the porosity")
        self._permeability = sampled_permeability(mesh, permeability)
        if (highest := largest(mesh.comm, self._porosity.max(initial=0))) > 1:
            raise InputError(f"The porosity reaches {highest:g}. Give it as a fraction, at most 1.")
        scalar = self._permeability if isinstance(permeability, Diagonal) else permeability
        self._on_faces = between_centres(mesh, scalar, "the permeability")
        self._pores = porosity if isinstance(porosity, Mapping) else self._porosity
        walls = checked_walls(mesh, energy, initial)
        operators = Operators(
            mesh, self._porosity, self._permeability, walls=walls, on_faces=self._on_faces
        )
        offset = potential_offset(operators, energy, initial)
        model = completed(Model(operators, energy, np.ones((len(names), 1)), offset=offset))
        self._model = model.with_energy(model.energy)
        for each in self._model.solved:
            if each.data.constant:
                each.require_neutral(initial, ANY_TIME)
        check_fits(self._model, initial, names)

    def steps(
        self,
        t_end: float,
        dt: float | Sequence[float] | Array | None = None,
        **options: Unpack[StepOptions],
    ) -> Iterator[State]:
        """Yield the initial state, and then the state after each step.

        Args:
            t_end: The time to reach.
            dt: The length of every step, or a list of lengths. `t_end` and `save_at` must then
                fall on steps. Without it the steps are adaptive, and the energy of a closed,
                autonomous system never rises.

        Keyword Args:
            t_start: The time of the initial data, 0 by default.
            tol: The error allowed in one adaptive step, in L¹ relative to the mass. It is 1e-4 by
                default, and at least 1e-9.
            max_dt: The longest adaptive step.
            save_at: Times on which a step must end.
            steady: Stop once less than this share of the mass moves in unit time, unless a
                disturbance is growing or the data are yet to change.
            scheme: "auto" (the default), "implicit", "evbdf2", "ljko", "vim" or "bdf2". The last
                two need `dt`. "auto" is "evbdf2" for a Wasserstein gradient flow within that
                scheme's range, and "implicit" otherwise. A scheme that you name is kept, with a
                `RangeWarning` if need be.
            extrapolation: That of the variational schemes: "viscosity" (the default with `dt`),
                "viscosity_implicit" (the default without), "viscosity_from_mu", "free_flow" or
                "metric".
            solver: Their optimiser: "snes" (the default), or "tao" as a slow second opinion.
            linear_solver: "auto" (the default), "direct" or "multigrid".
            face_weights: How a face averages its two cells: "distance" (the default) or "half".

        Raises:
            InputError: For a bad argument, at once, or when the energy turns out not to be convex.
            ConvergenceError: When a step fails.

        Example:
            >>> flow = wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), lambda x: 2 * x[0])
            >>> [state.t for state in flow.steps(t_end=1, dt=0.5)]
            [0.0, 0.5, 1.0]
        """
        settings = Settings.of(t_end, dt, options)
        settings.limit_steps(may_be_left=True)
        return _states(self._stepper(settings))

    def solve(
        self,
        t_end: float,
        dt: float | Sequence[float] | Array | None = None,
        *,
        output: str | os.PathLike[str] | None = None,
        resume: bool = False,
        overwrite: bool = False,
        wall_time: float | None = None,
        checkpoint_every: float | None = 60.0,
        progress: bool = True,
        save: str | Iterable[str] = (),
        callback: Callable[[State], object] | None = None,
        **options: Unpack[StepOptions],
    ) -> Result:
        """Run the flow, and return its first state, its last, and those at `save_at`.

        Without `save_at`, about 50 states are kept, evenly spread in time, and more where the
        steps are far shorter than that.

        Args:
            t_end: As for `steps`.
            dt: As for `steps`.
            output: A folder for the states, the history and checkpoints.
            resume: Go on with the run in `output`, if there is one.
            overwrite: Replace the run in `output`, if there is one.
            wall_time: Seconds after which to write a checkpoint and stop.
            checkpoint_every: Seconds between checkpoints, or None for no periodic ones.
            progress: Whether to show progress on standard error: a bar, or lines in a log.
            save: Fields of `State` to keep with the density: "potential", "pressure" or "flux".
                The "field" of a `Poisson` term is always kept.
            callback: Called on every rank with the initial state, and with that after each step.
            **options: As for `steps`.

        Raises:
            InputError: For a bad argument or a folder that cannot be used.
            ConvergenceError: When a step fails. What was written is kept.
            Interrupted: After a signal or `wall_time`, once the checkpoint is written.

        Example:
            >>> flow, times = wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), 1), []
            >>> result = flow.solve(1, dt=0.5, callback=lambda s: times.append(s.t))
            >>> times
            [0.0, 0.5, 1.0]
        """
        settings = Settings.of(t_end, dt, options)
        settings.limit_steps(may_be_left=False)
        stored = stored_identity(self.mesh, output) if resume else None
        flow = self if stored is None else self._as_stored(stored, output, settings)
        stepper, initial = flow._stepper(settings), flow._initial  # noqa: SLF001
        problem, observers = Identity(), list[Callable[[State], None]]()
        if output is not None:
            details = (stored or {}).get(DETAILS)
            moments = details["moments"] if isinstance(details, dict) else []
            prints = Fingerprints(stepper.model, initial, settings.t_start, moments)
            problem = identity(stepper.model, initial, settings) | {DETAILS: prints.stored}
            observers.append(prints.observe)
        with calling(self.mesh.comm, callback) as call:

            def observe(state: State) -> None:
                for observer in (*observers, call):
                    observer(state)

            return run(
                stepper,
                mesh=flow.mesh,
                names=self.names,
                identity=problem,
                inputs={
                    "flow": type(self).__name__,
                    **self._description,
                    "cells": self.mesh.num_cells,
                    **asdict(settings),
                    "extrapolation": settings.extrapolation_in_use,
                },
                output=output,
                resume=resume,
                overwrite=overwrite,
                wall_time=wall_time,
                checkpoint_every=checkpoint_every,
                progress=progress,
                attachments=self.attachments,
                fields=saved_fields(save, bool(self._model.solved)),
                porosity=flow._pores,  # noqa: SLF001
                observe=observe,
            )

    def energies(self, of: State | Result) -> dict[str, float | Array]:
        """Collective. The energy by term: of a state, or at each saved time of a result.

        Args:
            of: A `State` or a `Result` of this flow.

        Example:
            >>> energy = wgf.PorousMedium(2) + wgf.Potential(3)
            >>> flow = wgf.GradientFlow(wgf.interval(4), energy, 2)
            >>> flow.energies(next(flow.steps(1)))
            {'PorousMedium': 4.0, 'Potential': 6.0}
        """
        return by_term(self._model, self._terms, of)

    @cached_property
    def _terms(self) -> dict[str, Model]:
        models = {}
        for name, term in self._summands.items():
            if isinstance(term, Energy):
                term = term.among(self.names).discretize(self.mesh, len(self.names))
            models[name] = self._model.with_energy(term)
        return models

    def __repr__(self) -> str:
        energy = " + ".join(self._summands)
        return f"<{type(self).__name__} of {', '.join(self.names)} on {self.mesh!r}: {energy}>"

    def _as_stored(self, stored: Identity, output: object, settings: Settings) -> "Flow":
        """Collective. Runs that began with whole cells in each region go on so, and keep mass."""
        if self.mesh.layout.zones is None or stored.get("regions"):
            return self
        args, kwargs = self._arguments
        older = type(self)(with_whole_cells(self.mesh), *args, **kwargs)
        new, old = (identity(flow._model, flow._initial, settings) for flow in (self, older))  # noqa: SLF001
        if new | {"regions": None} != old:
            warn(
                self.mesh.comm,
                f"The run in {output} gave each cell wholly to one region, and goes on like that. "
                "Start it again to give the regions their true volumes: see mesh.report().",
            )
        return older

    def _stepper(self, settings: Settings) -> Stepper:
        # On several ranks PETSc frees the objects of earlier runs only when asked.
        PETSc.garbage_cleanup(self.mesh.comm)
        model, work = self._model, Work()
        if (weights := settings.face_weights) != "distance":
            medium = self._porosity, self._permeability, weights, model.operators.walls
            model = replace(model, operators=Operators(self.mesh, *medium, self._on_faces))
        for values in model.data:
            values(Moment(settings.t_start, settings.t_start))  # bad data show before any step
        system = cache(partial(System, model))  # the variational schemes need none
        fields = Fields(model, system, settings.linear_solver)
        return Stepper(
            model,
            control(model, system, self._initial, settings, work),
            work,
            self._initial,
            settings.t_start,
            None if settings.save_at is None else settings.stops,
            settings.steady,
            foresight(model, system, self._initial, settings),
            fields,
            fields.readings(Past(settings.t_start, (self._initial,))),
        )


def _states(stepper: Stepper) -> Iterator[State]:
    yield stepper.state
    while not stepper.finished:
        stepper.advance()
        yield stepper.state
