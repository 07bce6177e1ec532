"""Bring the states of all ranks to rank 0, and keep them in memory or in a folder."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._base.parallel import on_root
from ..._mesh import Field, Mesh
from ..store.checkpoint import Checkpoint, Entry, Identity
from ..store.folder import Folder
from ..store.geometry import Geometry
from ..store.history import Row, columns
from ..store.medium import Medium
from ..store.record import Record
from .result import Result, load


class Stepper(Protocol):
    """What the output needs of whatever takes the steps."""

    @property
    def state(self) -> Any:
        """The current state: `density`, any further arrays to save, and a history row's fields."""

    @property
    def t_start(self) -> float:
        """The time of the initial state."""

    @property
    def t_end(self) -> float:
        """The time to reach."""

    @property
    def finished(self) -> bool:
        """Whether there is no step left."""

    @property
    def saves(self) -> bool:
        """Whether the current state is one to save."""

    def advance(self) -> None:
        """Take one step."""

    def snapshot(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """Arrays over this rank's cells, and JSON data, from which `restore` can go on."""

    def restore(self, arrays: dict[str, Array], scalars: dict[str, Any]) -> None:
        """Go back to a snapshot."""


class MemoryRecorder:
    """Keeps a run that has no output folder. All methods are collective."""

    def __init__(
        self, stepper: Stepper, mesh: Mesh, names: tuple[str, ...], fields: tuple[str, ...]
    ) -> None:
        self._stepper, self._mesh, self._names, self._fields = stepper, mesh, names, fields
        self._rows: list[Row] = []
        self._times: list[float] = []
        self._states: list[dict[str, Any]] = []

    def add(self) -> Row:
        """Keep the current step, and its state if that is one to save."""
        row = Row.of(self._stepper.state)
        self._rows.append(row)
        if self._stepper.saves:
            self._times.append(row.t)
            self._states.append(_gather(self._mesh, self._stepper.state, self._fields))
        return row

    def result(self, porosity: Field) -> Result:
        """All that was kept."""
        return Result(
            times=np.array(self._times),
            names=self._names,
            history=columns(self._rows, self._stepper.state.density.shape[:-1]),
            arrays={
                name: None if first is None else np.array([s[name] for s in self._states], float)
                for name, first in self._states[0].items()
            },
            cells=Geometry.gather(self._mesh),
            medium=Medium.gather(self._mesh, porosity),
        )


class FolderRecorder:
    """Keeps a run in its output folder. All methods are collective."""

    def __init__(
        self,
        stepper: Stepper,
        mesh: Mesh,
        names: tuple[str, ...],
        fields: tuple[str, ...],
        directory: Path,
        identity: Identity,
        attachments: Mapping[str, bytes],
    ) -> None:
        self._stepper, self._mesh, self._names, self._fields = stepper, mesh, names, fields
        self._directory = directory.absolute()
        saved = Entry(", ".join(sorted({"density", *fields})), default="density")
        identity = identity | {"names": ", ".join(map(repr, names)), "saved fields": saved}
        self._folder = Folder(self._directory, identity, attachments)
        self._failure: Exception | None = None

    @property
    def failed(self) -> bool:
        """Whether `add` could not write. Only rank 0 knows, until `checkpoint` raises it."""
        return self._failure is not None

    def begin(
        self, inputs: dict[str, Any], porosity: Field, *, resume: bool, overwrite: bool
    ) -> None:
        """Open the folder, and take the stepper to the checkpoint in it if the run resumes."""
        stepper, mesh, folder = self._stepper, self._mesh, self._folder
        last = self._on_root(lambda: folder.open(resume=resume, overwrite=overwrite))
        resumed = self._restore(last)
        cells, medium = Geometry.gather(mesh), Medium.gather(mesh, porosity)
        first = {} if resumed else _gather(mesh, stepper.state, self._fields)

        def prepare() -> None:
            assert cells is not None and medium is not None
            if last:
                folder.rewind(last, cells)
            else:
                shapes = {name: list(values.shape) for name, values in first.items()}
                folder.start(Record(list(self._names), shapes.pop("density"), shapes), cells)
                folder.add_row(Row.of(stepper.state))
            folder.add_medium(medium)
            folder.add_launch(float(stepper.state.t), mesh.comm.size, inputs)

        self._on_root(prepare)
        # A resumed run may end, or have been told to save, right where its checkpoint is.
        self._write(row=None)
        if not resumed:
            self.checkpoint()

    def add(self) -> Row:
        """Write the current step, and its state if that is one to save.

        A failure waits for the next `checkpoint`, which spares each step a collective call.
        """
        row = Row.of(self._stepper.state)
        self._write(row)
        return row

    def checkpoint(self) -> None:
        """Write all that the run needs to go on from the current state."""
        arrays, scalars = self._stepper.snapshot()
        gathered: dict[str, Any] = {
            name: self._mesh.gather(arrays[name]) for name in sorted(arrays)
        }

        def write() -> None:
            if self._failure:
                raise self._failure
            self._folder.add_checkpoint(float(self._stepper.state.t), gathered, scalars)

        self._on_root(write)

    def result(self) -> Result:
        """All that the folder holds, also from before the run resumed."""
        result = self._on_root(lambda: load(self._directory))
        times, history = self._mesh.comm.bcast(result and (result.times, result.history))
        absent = dict.fromkeys(("density", *self._fields))
        return result or Result(times=times, names=self._names, history=history, arrays=absent)

    def close(self) -> None:
        """Free the folder for other runs."""
        self._folder.close()

    def _write(self, row: Row | None) -> None:
        state = self._stepper.state
        arrays = _gather(self._mesh, state, self._fields) if self._stepper.saves else None
        if self._mesh.comm.rank == 0 and not self.failed:
            try:
                if row:
                    self._folder.add_row(row)
                if arrays:
                    self._folder.add_state(float(state.t), arrays)
            except Exception as error:
                self._failure = error

    def _restore(self, last: Checkpoint | None) -> bool:
        """Share rank 0's checkpoint, if it has one, and tell whether it had."""
        stepper, mesh = self._stepper, self._mesh
        outline = mesh.comm.bcast(last and (last.t, last.scalars, list(last.arrays)))
        if outline is None:
            return False
        t, scalars, names = outline
        if t - stepper.t_end > 1e-9 * abs(t - stepper.t_start):
            raise InputError(
                f"The run in {self._directory} has reached t = {t:g}, beyond t_end = "
                f"{stepper.t_end:g}. Give a later end, or choose another output folder."
            )
        arrays = {name: mesh.scatter(last.arrays[name] if last else None) for name in names}
        stepper.restore(arrays, scalars)
        return True

    def _on_root[T](self, work: Callable[[], T]) -> T | None:
        return on_root(self._mesh.comm, f"The output to {self._directory}", work)


def _gather(mesh: Mesh, state: Any, fields: tuple[str, ...]) -> dict[str, Any]:
    """The arrays to save, by name: whole on rank 0, and None elsewhere."""
    return {name: mesh.gather(getattr(state, name)) for name in ("density", *fields)}
