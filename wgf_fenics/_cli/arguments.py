"""The commands and their options."""

import math
import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import __version__
from . import running, tools
from .console import Parser
from .schema import SHAPES

_EXIT_CODES = (
    "Exit codes: 0 done, 2 bad input, 3 a solve failed, 75 stopped after writing a checkpoint."
)
_SHAPE_OPTIONS = {
    "h": "the size of the elements",
    "n": "the cells of an interval, or of each axis of a grid: 40,20",
    "bounds": "the ends of each axis: [0,2],[0,1]",
    "radius": "the radius of a disk",
    "center": "the centre of a disk: 0,0",
    "points": "the corners of a polygon: [0,0],[1,0],[0,1]",
    "holes": "a list of polygons to cut out of a polygon",
}


def parser() -> ArgumentParser:
    """The parser of `wgf`. It leaves the function that does the work in `action`."""
    wgf = Parser(
        prog="wgf",
        description="Wasserstein gradient flows from case files. Every command works under mpirun.",
        epilog=_EXIT_CODES,
        allow_abbrev=False,
    )
    wgf.add_argument("--version", action="version", version=f"wgf_fenics {__version__}")
    commands = wgf.add_subparsers(dest="command", metavar="COMMAND", required=True)
    _add_runs(commands)
    _add_plot(commands)
    _add_mesh(commands)

    example = _command(commands, "example", tools.example, "list the example cases, or write one")
    example.add_argument("name", metavar="NAME", nargs="?", help="the example to write")
    example.add_argument("--output", type=_path, metavar="FILE", help="by default NAME.toml")

    _command(commands, "info", tools.info, "show the versions, the MPI ranks and the solvers")
    return wgf


def _add_runs(commands: Any) -> None:
    run = _command(commands, "run", running.run, "run a case file")
    run.add_argument("case", type=_path, metavar="CASE", help="a TOML case file; see 'wgf example'")
    run.add_argument("--output", type=_path, metavar="DIR", help="replaces the case's directory")
    earlier = run.add_mutually_exclusive_group()
    earlier.add_argument("--resume", action="store_true", help="continue the folder's run, if any")
    earlier.add_argument("--overwrite", action="store_true", help="replace the folder's run")

    resume = _command(commands, "resume", running.resume, "continue or extend a run of a case file")
    resume.add_argument("directory", type=_path, metavar="DIR", help="the run's output folder")
    resume.add_argument("--end", type=_number, metavar="T", help="a new end time, which is kept")
    resume.set_defaults(resume=True, overwrite=False)

    for command in (run, resume):
        command.epilog = _EXIT_CODES
        command.add_argument(
            "--wall-time", type=_seconds, metavar="S", help="checkpoint and stop after S seconds"
        )
        command.add_argument("--quiet", action="store_true", help="show no progress")


def _add_plot(commands: Any) -> None:
    plot = _command(commands, "plot", tools.plot, "draw the saved states of a run")
    plot.add_argument("directory", type=_path, metavar="DIR", help="the run's output folder")
    kind = plot.add_mutually_exclusive_group()
    kind.add_argument("--animate", action="store_true", help="write a GIF")
    kind.add_argument("--times", type=_number, nargs="+", metavar="T", help="the times to draw")
    kind.add_argument("--history", action="store_true", help="draw the history against time")
    plot.add_argument("--field", default="density", metavar="NAME", help="a saved field to draw")
    for switch, meaning in tools.PLOT_SWITCHES.items():
        plot.add_argument(f"--{switch}", action="store_true", help=meaning)
    plot.add_argument("--species", metavar="NAME", help="draw only this species or phase")
    plot.add_argument(
        "--output",
        type=_path,
        metavar="FILE",
        help="the picture to write; by default a window, or without a screen a new file in DIR",
    )
    _add_overwrite(plot)


def _add_mesh(commands: Any) -> None:
    mesh = _command(commands, "mesh", None, "generate, check or convert a mesh")
    actions = mesh.add_subparsers(dest="command", metavar="COMMAND", required=True)

    generate = _command(actions, "generate", tools.generate_mesh, "mesh a shape")
    generate.add_argument("shape", metavar="SHAPE", help=", ".join(SHAPES))
    for key, meaning in _SHAPE_OPTIONS.items():
        generate.add_argument(f"--{key}", dest=f"mesh.{key}", metavar=key.upper(), help=meaning)

    check = _command(actions, "check", tools.check_mesh, "report on a mesh; fail if inadmissible")
    convert = _command(actions, "convert", tools.convert_mesh, "write a mesh in another format")
    for command in (check, convert):
        command.add_argument("file", type=_path, metavar="MESH", help="the mesh file to read")
        command.add_argument(
            "--cells",
            type=str.lower,
            choices=("auto", "primal", "voronoi"),
            default="auto",
            help="the elements themselves, their Voronoi dual, or by default whichever serves",
        )
        command.add_argument(
            "--regions", metavar="NAME", help="the cell array of tags in an .xdmf or .vtu file"
        )
    for command in (generate, convert):
        command.add_argument(
            "output", type=_path, metavar="FILE", help="the file to write: .msh, .xdmf or .vtu"
        )
        _add_overwrite(command)


def _command(
    commands: Any, name: str, action: Callable[[Namespace], None] | None, summary: str
) -> ArgumentParser:
    sentence = f"{summary[0].upper()}{summary[1:]}."
    command = commands.add_parser(name, help=summary, description=sentence, allow_abbrev=False)
    command.set_defaults(action=action)
    return command


def _add_overwrite(command: ArgumentParser) -> None:
    command.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")


def _path(text: str) -> Path:
    if not text.strip():
        raise ArgumentTypeError("the name is empty")
    return Path(os.path.expanduser(text))


def _number(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    raise ArgumentTypeError(f"expected a number such as 1.5, not {text!r}")


def _seconds(text: str) -> float:
    if (seconds := _number(text)) < 0:
        raise ArgumentTypeError(f"expected seconds, not {text!r}")
    return seconds
