"""`wgf run` and `wgf resume`."""

import sys
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py.MPI import COMM_WORLD

from .._base.errors import InputError
from .._base.parallel import on_root
from .._output.store.record import Record
from .casefile import CaseFile
from .console import tell
from .inputs import ARCHIVE, Inputs, locate, resuming
from .problem import Problem
from .schema import Case


def run(arguments: Namespace) -> None:
    """Run a case file."""
    inputs, file = _open(lambda: Inputs.of_case_file(arguments.case))
    written = file.case.output.directory or f"{arguments.case.stem}_output"
    directory = arguments.output or locate(arguments.case.parent, written)
    if arguments.resume:
        inputs.end = COMM_WORLD.bcast(
            on_root(COMM_WORLD, "Reading the output", lambda: _extension(inputs, directory))
        )
    _solve(file, inputs, directory, arguments)


def resume(arguments: Namespace) -> None:
    """Continue the run in an output folder, from the copy of its case."""
    inputs, file = _open(lambda: _copy_in(arguments.directory))
    if arguments.end is not None:
        inputs.end = arguments.end
    _solve(file, inputs, arguments.directory, arguments)


def _open(read: Callable[[], Inputs]) -> tuple[Inputs, CaseFile]:
    """Rank 0 reads the case. All ranks parse the same bytes, and so meet the same mistakes."""
    inputs = on_root(COMM_WORLD, "Reading the case", read)
    shared = COMM_WORLD.bcast(inputs and inputs.outline())
    file = CaseFile(shared.case, shared.name)
    if file.warning:
        tell(f"warning: {file.warning}", file=sys.stderr)
    return inputs or shared, file


def _copy_in(directory: Path) -> Inputs:
    record = Record.read(directory)
    # Before its first launch, a run may still hold the copy from the one that it overwrites.
    if (directory / ARCHIVE).exists() and (record is None or record.launches):
        return Inputs.of_output(directory)
    if not directory.is_dir():
        raise InputError(f"There is no folder {directory}. Give the output folder of a run.")
    if record is None or not record.started:
        raise InputError(f"{directory} holds no run to resume. Start one with 'wgf run CASE'.")
    raise InputError(
        f"{directory} has no copy of a case file ({ARCHIVE}). If a Python script made it, run "
        f"that script again with solve(..., output={str(directory)!r}, resume=True). If a case "
        f"file did, use {resuming(directory)}"
    )


def _extension(inputs: Inputs, directory: Path) -> float | None:
    """The end that `wgf resume --end` gave the run, unless the case file has changed since."""
    with suppress(InputError):  # the run makes a new copy if this one is missing or damaged
        earlier = Inputs.of_output(directory)
        if earlier.case == inputs.case:
            return earlier.end
    return None


def _solve(file: CaseFile, inputs: Inputs, directory: Path, arguments: Namespace) -> None:
    problem = Problem(file, inputs, COMM_WORLD)
    archive = on_root(COMM_WORLD, "Copying the case", inputs.archive)
    inputs.kept.clear()
    report = problem.mesh.report()
    if not arguments.quiet:
        tell(f"{inputs.name}: {report.num_cells:,} {report.cells} cells in {report.dim}D")
        for note in report.notes:
            tell(note)
    wall_time = arguments.wall_time
    if wall_time is not None:
        wall_time = max(0.0, wall_time - (time.monotonic() - arguments.started))
    problem.flow.attachments = {ARCHIVE: archive or b""}
    result = problem.flow.solve(
        **_time_options(file.case, inputs.end),
        output=directory,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        wall_time=wall_time,
        progress=not arguments.quiet,
    )
    if not arguments.quiet:
        tell(f"Reached t = {result.times[-1]:g}. The results are in {directory}")


def _time_options(case: Case, end: float | None) -> dict[str, Any]:
    """The arguments of `solve` that the case gives. `end` replaces the case's own."""
    options = case.time.given(without=["start", "end"]) | case.output.given(without=["directory"])
    if end is not None and case.output.save_at is not None:
        options["save_at"] = [t for t in case.output.save_at if t <= end]
    return options | {"t_start": case.time.start, "t_end": case.time.end if end is None else end}
