"""The command line that every batch script needs."""

import itertools
from argparse import Namespace, RawDescriptionHelpFormatter
from collections.abc import Iterable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py.MPI import COMM_WORLD

from .._base.checks import finite, positive
from .._base.errors import InputError
from .._base.exits import exit_on_error
from .._flows.gradient_flow import GradientFlow
from .._flows.multiphase import MultiphaseFlow
from .._flows.options import Settings, schemes
from .._output import Result
from .._stepping.adaptive import DEFAULT_TOLERANCE
from .console import Parser, tell


class Batch:
    """The flags, the output folder and the exit codes of a script that runs one flow.

    The flags are --t-end, --dt, --tol, --max-dt, --scheme, --output, --resume, --overwrite and
    --wall-time. `with batch as args:` reads them, and acts like `exit_on_error`.

    Args:
        description: The text of --help.
        t_end: The default of --t-end.
        output: The first of the folders `output`, `output_2`, ... that runs without --output take.
            With --resume or --overwrite they take the last one in use.
        tol: The default of --tol.
        scheme: The default of --scheme.
        argv: The flags to read, in place of the process's.

    Attributes:
        folder: Where the run goes, once the flags are read.

    Example:
        >>> batch = wgf.Batch("Diffusion.", t_end=1, output="diffusion", argv=["--dt", "0.5"])
        >>> batch.add_argument("--cells", type=int, default=10)
        >>> with batch as args:
        ...     flow = wgf.GradientFlow(wgf.interval(args.cells), wgf.Entropy(), 1)
        ...     result = batch.solve(flow, progress=False)
        10 cells on 1 rank(s), to t = 1, into diffusion
    """

    folder: Path

    def __init__(
        self,
        description: str | None = None,
        *,
        t_end: float,
        output: str | PathLike[str],
        tol: float = DEFAULT_TOLERANCE,
        scheme: str = "auto",
        argv: Iterable[str] | None = None,
    ) -> None:
        self._first_folder, self._tol = Path(output), tol
        self._argv = None if argv is None else list(argv)
        self._args: Namespace | None = None
        self._parser = Parser(description=description, formatter_class=RawDescriptionHelpFormatter)
        add = self._parser.add_argument_group("the run").add_argument
        add("--t-end", type=float, default=t_end, help="final time (%(default)s)")
        add("--dt", type=float, help="fixed step; the end moves to the nearest step (adaptive)")
        add("--tol", type=float, help=f"tolerance of the adaptive steps ({tol})")
        add("--max-dt", type=float, help="the longest adaptive step (no bound)")
        add("--scheme", default=scheme, help=f"{', '.join(schemes())} (%(default)s)")
        add("--output", help="folder for the results (a new one)")
        add("--resume", action="store_true", help="go on with that run, or the latest; same flags")
        add("--overwrite", action="store_true", help="replace that run, or the latest")
        add("--wall-time", type=float, help="seconds after which to checkpoint and exit with 75")

    def add_argument(self, *names: str, **options: Any) -> None:
        """Add a flag of the script's own, with the `names` and `options` of `argparse`."""
        self._parser.add_argument(*names, **options)

    def __enter__(self) -> Namespace:
        with ExitStack() as stack:
            stack.enter_context(exit_on_error())
            args = self._args = self._parser.parse_args(self._argv)
            # Rank 0 decides: by the time that another looks, the folder may have been made.
            default = _numbered(self._first_folder, latest=args.resume or args.overwrite)
            self.folder = Path(args.output or COMM_WORLD.bcast(default))
            self._handlers = stack.pop_all()
        return args

    def __exit__(self, *raised: Any) -> None:
        self._handlers.__exit__(*raised)

    def solve(
        self,
        flow: GradientFlow | MultiphaseFlow,
        *,
        save_at: float | Iterable[float] | None = None,
        **options: Any,
    ) -> Result:
        """Collective. Run the flow as the flags say, into `folder`.

        Args:
            flow: What to run.
            save_at: Times to save. Those after --t-end are dropped, and with --dt each moves to
                the end of the nearest step.
            **options: Those of `flow.solve` that have no flag.
        """
        if (args := self._args) is None:
            raise InputError("The flags are not read yet. Call solve inside `with batch as args:`.")
        start = options.get("t_start", 0.0)
        end = Settings(args.t_end, None, t_start=start).t_end
        wanted = [] if save_at is None else save_at if np.iterable(save_at) else [save_at]
        times = np.array([*(t for t in wanted if finite("Each time in save_at", t) < end), end])
        if args.dt is not None:
            dt = positive("dt", args.dt)
            times = start + dt * np.maximum(np.round((times - start) / dt), 1)
        ranks, end = flow.mesh.comm.size, float(times[-1])
        tell(f"{flow.mesh.num_cells} cells on {ranks} rank(s), to t = {end:g}, into {self.folder}")
        return flow.solve(
            end,
            dt=args.dt,
            tol=self._tol if args.dt is None and args.tol is None else args.tol,
            max_dt=args.max_dt,
            scheme=args.scheme,
            save_at=None if save_at is None else times,
            output=self.folder,
            resume=args.resume,
            overwrite=args.overwrite,
            wall_time=args.wall_time,
            **options,
        )

    def print(self, text: str) -> None:
        """Print `text` once, however many ranks there are."""
        tell(text)


def _numbered(first: Path, latest: bool) -> Path:
    """The first unused one of `first`, `first_2`, ..., or the one before it."""
    last = first
    for folder in itertools.chain([first], (Path(f"{first}_{n}") for n in itertools.count(2))):
        if not folder.exists():
            break
        last = folder
    return last if latest else folder
