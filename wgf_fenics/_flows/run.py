"""The loop behind `solve`: take steps, hand them to the output, and stop in good order."""

import math
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from .._base.checks import finite
from .._base.errors import ConvergenceError, InputError, Interrupted
from .._base.parallel import largest
from .._mesh import Field, Mesh
from .._output import Result
from .._output.progress import Progress, display, say
from .._output.results.recorders import FolderRecorder, MemoryRecorder, Stepper
from .._output.signals import STOP_SIGNALS, StopRequest, handling
from .._output.store.checkpoint import Identity
from .._output.store.history import Row


def run(
    stepper: Stepper,
    *,
    mesh: Mesh,
    names: tuple[str, ...],
    identity: Identity,
    inputs: dict[str, Any],
    output: str | os.PathLike[str] | None,
    resume: bool,
    overwrite: bool,
    wall_time: float | None,
    checkpoint_every: float | None,
    progress: bool,
    attachments: Mapping[str, bytes] | None = None,
    fields: tuple[str, ...] = (),
    porosity: Field = 1.0,
    observe: Callable[[Any], None] = lambda state: None,
) -> Result:
    """Take a stepper to its end. Collective; `solve` describes the options.

    `identity` is what a resumed run must share with the one that it continues, and `inputs` is
    only recorded. `attachments` are files, by name, to keep in the folder once it is ours.
    `fields` names the arrays of a state to save besides its density, and `observe` is handed
    each state once it is recorded.
    """
    deadline = time.monotonic() + _seconds("wall_time", wall_time)
    interval = _seconds("checkpoint_every", checkpoint_every)
    directory = _directory(output, resume, overwrite, wall_time)
    shown = progress and mesh.comm.rank == 0
    if directory is None:
        memory = MemoryRecorder(stepper, mesh, names, fields)
        _run_in_memory(stepper, mesh, memory, shown, observe)
        return memory.result(porosity)

    request = StopRequest()
    recorder = FolderRecorder(stepper, mesh, names, fields, directory, identity, attachments or {})
    with handling(STOP_SIGNALS, request), closing(recorder):
        recorder.begin(inputs, porosity, resume=resume, overwrite=overwrite)
        if stepper.state.step == 0:
            observe(stepper.state)
        with closing(_progress(stepper, shown)) as bar:
            _advance(stepper, mesh, recorder, bar, request, deadline, interval, observe)
        recorder.checkpoint()
        result = recorder.result() if stepper.finished else None
    # A signal is obeyed even if it came during the last checkpoint: the script may go on to more.
    stop_signal = int(largest(mesh.comm, request.number))
    if result is None or stop_signal:
        raise _interruption(stepper.state.t, stop_signal, directory, mesh)
    return result


def _run_in_memory(
    stepper: Stepper,
    mesh: Mesh,
    recorder: MemoryRecorder,
    shown: bool,
    observe: Callable[[Any], None],
) -> None:
    recorder.add()
    observe(stepper.state)
    # A KeyboardInterrupt would reach the ranks at different places, and leave some waiting.
    fatal = [signal.SIGINT] if mesh.comm.size > 1 else []
    with handling(fatal, signal.SIG_DFL), closing(_progress(stepper, shown)) as bar:
        while not stepper.finished:
            stepper.advance()
            bar.update(recorder.add())
            observe(stepper.state)


def _advance(
    stepper: Stepper,
    mesh: Mesh,
    recorder: FolderRecorder,
    bar: Progress,
    request: StopRequest,
    deadline: float,
    interval: float,
    observe: Callable[[Any], None],
) -> None:
    """Step until the end, the deadline or a signal."""
    next_checkpoint = time.monotonic() + interval
    while not stepper.finished:
        with _checkpoint_on_failure(recorder):
            stepper.advance()
        bar.update(recorder.add())
        with _checkpoint_on_failure(recorder):
            observe(stepper.state)
        # Signals, clocks and disks differ between the ranks; one reduction settles them all.
        now = time.monotonic()
        stop_signal, late, due, failed = largest(
            mesh.comm, [request.number, now >= deadline, now >= next_checkpoint, recorder.failed]
        )
        if stop_signal or late:
            return
        if due or failed:
            recorder.checkpoint()  # raises a failed write on every rank
            next_checkpoint = time.monotonic() + interval


@contextmanager
def _checkpoint_on_failure(recorder: FolderRecorder) -> Iterator[None]:
    try:
        yield
    except (ConvergenceError, InputError):
        with suppress(InputError):  # a full disk must not hide the first failure
            recorder.checkpoint()
        raise


def _progress(stepper: Stepper, shown: bool) -> Progress:
    return display(stepper.t_start, stepper.t_end, Row.of(stepper.state)) if shown else Progress()


def _interruption(t: float, stop_signal: int, directory: Path, mesh: Mesh) -> BaseException:
    cause = f"on {signal.Signals(stop_signal).name}" if stop_signal else "as the wall time is over"
    message = f"Stopped at t = {t:g} {cause}. The run can resume from {directory}."
    if mesh.comm.rank == 0:
        say(message)  # Python prints nothing for a SystemExit with a code
    if stop_signal == signal.SIGINT and hasattr(sys, "ps1"):
        return KeyboardInterrupt(message)  # Ctrl-C at a prompt must not close the interpreter
    return Interrupted(message, t=t)


def _seconds(name: str, value: float | None) -> float:
    if value is None or value == math.inf:
        return math.inf
    if finite(name, value) < 0:
        raise InputError(f"{name} is a number of seconds, and cannot be {value:g}.")
    return value


def _directory(
    output: object, resume: bool, overwrite: bool, wall_time: float | None
) -> Path | None:
    if resume and overwrite:
        raise InputError("A run can resume an earlier one or overwrite it, but not both.")
    if output is None:
        if resume or wall_time is not None:
            option = "resume" if resume else "wall_time"
            raise InputError(f"{option} needs a folder for the checkpoint. Give one as output.")
        return None
    if not isinstance(output, str | os.PathLike) or not os.fspath(output) or "\0" in str(output):
        raise InputError(f"output must be the name of a folder, not {output!r}.")
    return Path(output).expanduser()
