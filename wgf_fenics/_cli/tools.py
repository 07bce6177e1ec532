"""`wgf plot`, `wgf mesh`, `wgf example` and `wgf info`."""

import importlib.util
import os
import tomllib
from argparse import Namespace
from importlib import resources
from pathlib import Path
from typing import Any

from mpi4py import MPI
from mpi4py.MPI import COMM_WORLD
from pydantic import TypeAdapter, ValidationError

from .._base.checks import argument, one_of
from .._base.errors import InputError
from .._base.parallel import on_root
from .._mesh import Mesh, read_mesh, write_mesh
from .._output import load, versions
from .._output.store.files import replacing
from .._symbolic import describe_kernels
from . import meshes
from .console import refuse_existing, tell
from .schema import MeshSection
from .text import plain
from .values import explain

PLOT_SWITCHES = {
    "log": "use a logarithmic scale",
    "contours": "draw contours",
    "regions": "outline the regions",
    "arrows": "draw the saved flux",
    "overlay": "in 1D, draw all species in one panel",
}


def plot(arguments: Namespace) -> None:
    """Draw or animate the result in an output folder."""
    path = arguments.output
    options = {name: getattr(arguments, name) for name in ("species", "field", *PLOT_SWITCHES)}
    if path:
        refuse_existing(path, overwrite=arguments.overwrite)

    def draw() -> None:
        result = load(arguments.directory)
        if arguments.animate:
            result.animate(path, **options)
        elif arguments.history:
            result.plot_history(path, log=arguments.log)
        else:
            result.plot(path, times=arguments.times, **options)

    on_root(COMM_WORLD, "Drawing", draw)
    if path:
        tell(f"Wrote {path}")


def generate_mesh(arguments: Namespace) -> None:
    """Mesh a shape. The options are checked like the `[mesh]` of a case file."""
    table = {
        key.removeprefix("mesh."): _toml_value(text)
        for key, text in vars(arguments).items()
        if key.startswith("mesh.") and text is not None
    }
    try:
        section: Any = TypeAdapter(MeshSection).validate_python(table | {"shape": arguments.shape})
    except ValidationError as error:
        raise explain(error, lambda path: f"--{path[0]}".replace("--shape", "SHAPE")) from None
    _check_target(arguments)
    _write(meshes.generate(section), arguments.output)


def check_mesh(arguments: Namespace) -> None:
    """Report on a mesh file. Reading refuses one that is not admissible."""
    tell(str(_read(arguments).report()))


def convert_mesh(arguments: Namespace) -> None:
    """Write a mesh file again, cleaned and in another format."""
    _check_target(arguments)
    _write(_read(arguments), arguments.output)


def _read(arguments: Namespace) -> Mesh:
    return read_mesh(arguments.file, cells=arguments.cells, regions=arguments.regions)


def _check_target(arguments: Namespace) -> None:
    path = arguments.output
    heavy_data = [path.with_suffix(".h5")] if path.suffix.lower() == ".xdmf" else []
    refuse_existing(path, *heavy_data, overwrite=arguments.overwrite)


def _write(mesh: Mesh, path: Path) -> None:
    write_mesh(mesh, path)
    tell(f"{mesh.report()}\nWrote {path}")


def _toml_value(text: str) -> Any:
    """An option's value as TOML, in which the outer brackets of a list may be left out."""
    try:
        items = tomllib.loads(f"items = [{text}]")["items"]
    except (ValueError, RecursionError):
        return text
    return items[0] if len(items) == 1 else items


def example(arguments: Namespace) -> None:
    """List the example cases, or write one out."""
    folder = resources.files(__package__) / "examples"
    examples = {
        file.name.removesuffix(".toml"): file.read_text(encoding="utf-8")
        for file in sorted(folder.iterdir(), key=str)
    }
    if arguments.name is None:
        for name, text in examples.items():
            tell(f"{name:<15}{text.splitlines()[0].lstrip('# ')}")
        return
    name = one_of("example", plain(arguments.name).removesuffix(".toml"), examples)
    path = arguments.output or Path(f"{name}.toml")
    on_root(COMM_WORLD, "Writing the example", lambda: _create(path, examples[name]))
    tell(f"Wrote {path}. Run it with: wgf run {argument(path)}")


def _create(path: Path, text: str) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists. Choose another name with --output.")
    try:
        with replacing(path) as file:
            file.write(text.encode())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def info(_: Namespace) -> None:
    """Print what a bug report or a cluster's administrator needs to know."""
    from petsc4py import PETSc

    hosts = set(COMM_WORLD.allgather(MPI.Get_processor_name()))
    packages = ("mumps", "superlu_dist", "suitesparse", "hypre")
    rows = versions() | {
        "ranks": f"{COMM_WORLD.size} on {len(hosts)} host{'s' * (len(hosts) > 1)}",
        "solvers": ", ".join(
            ["snes", "tao", "gamg", *filter(PETSc.Sys.hasExternalPackage, packages)]
        ),
        "kernels": describe_kernels(),
        "pot": "installed" if importlib.util.find_spec("ot") else "not installed",
    }
    tell("\n".join(f"{label:<12}{text}" for label, text in rows.items()))
