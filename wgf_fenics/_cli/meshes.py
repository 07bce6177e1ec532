"""From a case file's `[mesh]` to the mesh."""

import tempfile
import xml.etree.ElementTree as ET
from contextlib import ExitStack, suppress
from pathlib import Path

from mpi4py import MPI

from .. import _mesh
from .._base.errors import InputError
from .._base.parallel import on_root
from .._mesh import Mesh
from .inputs import Inputs, locate, read_file
from .schema import MeshFile, Shape

_PREFIX = "mesh/"


def generate(section: Shape) -> Mesh:
    """Collective. Call the generator that has the shape's name."""
    options = section.given(without=["shape"])
    counts = [options.pop("n")] if "n" in options else []
    if mask := options.get("mask"):
        options["mask"] = lambda x: mask(*x)
    return getattr(_mesh, section.shape)(*counts, **options)


def read(section: MeshFile, inputs: Inputs, comm: MPI.Comm) -> Mesh:
    """Collective. Read the user's mesh file and keep it, or read the one that was kept."""
    options = section.given(without=["file"])
    if inputs.folder is not None:
        path = locate(inputs.folder, section.file)
        mesh = _mesh.read_mesh(path, comm=comm, **options)
        on_root(comm, "Copying the mesh", lambda: _keep(path, inputs))
        return mesh
    with ExitStack() as cleanup:
        scratch = comm.bcast(on_root(comm, "Unpacking the mesh", lambda: _unpack(inputs, cleanup)))
        return _mesh.read_mesh(scratch / Path(section.file).name, comm=comm, **options)


def _keep(path: Path, inputs: Inputs) -> None:
    """Keep a mesh file, with the other files that belong to it."""
    match path.suffix.lower():
        case ".xdmf" | ".xmf":
            files = _with_heavy_data(path)
        case ".node" | ".ele":
            pair = (".NODE", ".ELE") if path.suffix.isupper() else (".node", ".ele")
            files = {part.name: read_file(part) for part in map(path.with_suffix, pair)}
        case _:
            files = {path.name: read_file(path)}
    inputs.kept.update({_PREFIX + name: content for name, content in files.items()})


def _with_heavy_data(path: Path) -> dict[str, bytes]:
    """An XDMF file and its data files, which may lie anywhere, as files of one folder."""
    root = ET.fromstring(read_file(path))
    names: dict[Path, str] = {}
    for item in root.iter("DataItem"):
        if suffix := {"HDF": "h5", "Binary": "bin"}.get(item.get("Format", "")):
            with suppress(InputError):  # the mesh has been read, so it needs no missing file
                source, dataset = _mesh.heavy_data(item, path.resolve().parent)
                item.text = names.setdefault(source, f"data_{len(names)}.{suffix}") + dataset
    return {path.name: ET.tostring(root)} | {name: read_file(p) for p, name in names.items()}


def _unpack(inputs: Inputs, cleanup: ExitStack) -> Path:
    scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    for name, content in inputs.kept.items():
        if name.startswith(_PREFIX):
            (scratch / Path(name).name).write_bytes(content)
    return scratch
