"""The output folder of a run, as rank 0 writes it.

The history and the saved states only grow, and a checkpoint notes how long they were. To
resume is to cut them back to that length. Every other file is replaced as a whole, or made anew
from these two.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..._base.arrays import Array
from ..._base.errors import InputError
from . import checkpoint, files, geometry, history, medium, paraview, record, states
from .checkpoint import Checkpoint, Identity
from .geometry import Geometry
from .medium import Medium
from .record import Record

_GROWING = (history.FILE, states.FILE)
_DATA = (checkpoint.FILE, paraview.FILE, geometry.FILE, medium.FILE, history.CSV, *_GROWING)


class Folder:
    """One run's folder: `open` it, `start` or `rewind` it, add to it, and `close` it."""

    _series: paraview.Series
    _log: history.Log

    def __init__(
        self, directory: Path, identity: Identity, attachments: Mapping[str, bytes]
    ) -> None:
        self._directory = directory
        self._record = Record(names=[], shape=[])
        self._identity = identity
        self._attachments = attachments
        self._rows: list[history.Row] = []
        self._held = ExitStack()

    def open(self, *, resume: bool, overwrite: bool) -> Checkpoint | None:
        """Lock the folder, and return the checkpoint to go on from, if any. Changes no result."""
        directory = self._directory
        with self._writing("Choose an output folder that you can write to."):
            directory.mkdir(parents=True, exist_ok=True)
            self._held.enter_context(files.lock(directory))
            earlier = Record.read(directory)
        self._record = earlier or self._record
        self._refuse_foreign_files(is_run=earlier is not None)
        if not self._record.started or overwrite:
            return None
        if not resume:
            raise InputError(
                f"{directory} holds an earlier run. Choose another output folder, or ask to "
                "resume or to overwrite it."
            )
        last = Checkpoint.read(directory / checkpoint.FILE)
        last.check_problem(self._identity, directory)
        with files.reading(directory / states.FILE, checkpoint.START_AGAIN):
            if (directory / states.FILE).stat().st_size < last.size:
                raise ValueError("it is shorter than at the checkpoint")
        self._rows = history.read(directory, self._record, checkpoint.START_AGAIN, last.rows)
        return last

    def start(self, new: Record, cells: Geometry) -> None:
        """Begin a run, in place of any earlier one."""
        with self._writing():
            # The earlier run loses nothing until this record has taken the place of its own.
            new.attachments, self._record = self._record.attachments, new
            new.write(self._directory)
            files.sync(self._directory)
            while new.attachments:
                (self._directory / Path(new.attachments.pop()).name).unlink(missing_ok=True)
            self._remove_partial_files()
            for name in _DATA:
                (self._directory / name).unlink(missing_ok=True)
            self._series = paraview.Series(self._directory, cells, new.names, [])
            cells.write(self._directory / geometry.FILE)
            self._log = history.Log(self._directory, new, [])
            self._log.show()

    def rewind(self, last: Checkpoint, cells: Geometry) -> None:
        """Drop all that was written after the checkpoint, which the run will write again."""
        with self._writing():
            self._remove_partial_files()
            self._log, self._rows = history.Log(self._directory, self._record, self._rows), []
            files.sync(self._directory)
            # A folder of format 1 needs its CSV file until this moment, and never after it.
            self._record.format = record.FORMAT
            self._record.write(self._directory)
            files.sync(self._directory)
            self._log.show()
            os.truncate(self._directory / states.FILE, last.size)
            times = states.times(self._directory / states.FILE, self._record.shapes)
            self._series = paraview.Series(self._directory, cells, self._record.names, times)

    def add_medium(self, rock: Medium) -> None:
        """Keep the porosity and the regions, which a folder of an earlier version lacks."""
        with self._writing():
            if not (self._directory / medium.FILE).exists():
                rock.write(self._directory / medium.FILE)

    def add_launch(self, t: float, ranks: int, inputs: dict[str, Any]) -> None:
        """Record the inputs, versions and attachments with which the run starts or goes on."""
        self._record.add_launch(t, ranks, inputs)
        self._record.attachments = sorted({*self._record.attachments, *self._attachments})
        with self._writing():
            self._record.write(self._directory)
            for name, content in self._attachments.items():
                with files.replacing(self._directory / name) as file:
                    file.write(content)

    def add_row(self, row: history.Row) -> None:
        """Add a step to the history."""
        with self._writing():
            self._log.add(row)

    def add_state(self, t: float, arrays: Mapping[str, Array]) -> None:
        """Save a state, unless it is the one saved last."""
        if self._series.times[-1:] != [t]:
            with self._writing():
                self._series.add(t, arrays)
                states.add(self._directory / states.FILE, self._record.shapes, t, arrays)

    def add_checkpoint(self, t: float, arrays: dict[str, Array], scalars: dict[str, Any]) -> None:
        """Make all output so far durable, and then the checkpoint that counts on it."""
        directory = self._directory
        with self._writing():
            for name in (*_GROWING, paraview.FOLDER):
                files.sync(directory / name)
            lengths = self._log.count, (directory / states.FILE).stat().st_size
            Checkpoint(t, self._identity, *lengths, scalars, arrays).write(
                directory / checkpoint.FILE
            )
            files.sync(directory)
            if not self._record.started:
                self._record.started = True
                self._record.write(directory)
                files.sync(directory)

    def close(self) -> None:
        """Let other runs in."""
        self._held.close()

    def _refuse_foreign_files(self, *, is_run: bool) -> None:
        directory = self._directory
        paths = [directory / name for name in self._attachments.keys() - self._record.attachments]
        if not is_run:
            paths += [directory / name for name in (record.FILE, *_DATA)]
            paths += paraview.frames(directory)
        for path in paths:
            if os.path.lexists(path):
                raise InputError(
                    f"{path} is not part of a run, and this run would replace it. Move it away, "
                    "or choose another output folder."
                )

    def _remove_partial_files(self) -> None:
        for folder in (self._directory, self._directory / paraview.FOLDER):
            for path in folder.glob(f".*{files.PARTIAL}"):
                path.unlink()

    @contextmanager
    def _writing(
        self, remedy: str = "What was saved is intact: make room or mend that, then resume."
    ) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(
                f"Cannot write to the output folder {self._directory}: {cause or error}. {remedy}"
            ) from error
