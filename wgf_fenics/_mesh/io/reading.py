"""Read a mesh file of any supported format."""

import codecs
import os
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..._base.arrays import Array
from ..._base.checks import argument
from ..._base.errors import InputError
from ..._base.parallel import users_input
from ..._base.warning import warn
from ..cells.cells import Cells
from ..cells.choose import admissible_cells, check_kind
from ..cells.periodic import Periodic, checked_axes, joined, with_level_sides
from ..geometry.clean import Block, cleaned, regions_by_tag
from ..geometry.elements import Elements
from ..mesh import Mesh
from .msh import declares_periodic, read_msh
from .tags import are_tags, tagged_blocks
from .vtu import read_vtu
from .xdmf import read_xdmf

_FORMATS = "Gmsh .msh (2.2 or 4.1), .xdmf, .vtu, or Triangle's and TetGen's .node and .ele"


def read_mesh(
    path: str | os.PathLike[str],
    *,
    cells: str = "auto",
    regions: str | None = None,
    periodic: Periodic | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """Read a mesh on rank 0 and distribute it. The gathered order is the file's.

    Args:
        path: A Gmsh .msh file (2.2 or 4.1), an .xdmf or .vtu file, or one of Triangle's or
            TetGen's .node and .ele files. It is only ever read as data.
        cells: "primal" for the elements with their circumcentres, "voronoi" for the Voronoi cells
            of the vertices, or "auto" for the elements if they are admissible and else the dual.
        regions: In an .xdmf or .vtu file, the name of the cell array with the regions' tags.
            By default an array with a usual name, or else the only one of integers.
        periodic: Whether opposite sides of the bounding box are joined: for all axes, or a flag for
            each. Their nodes must match. By default none are, with a warning if Gmsh paired any.
        comm: The ranks that share the mesh.

    Example:
        >>> mesh = wgf.read_mesh("rooms.msh")  # made from meshes/two_rooms.geo
        >>> "door" in mesh.report().regions
        True
    """
    kind = check_kind(cells)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {path!r}.")

    def build() -> Cells:
        elements = _elements(Path(path), regions, periodic is None)
        flags = checked_axes(False if periodic is None else periodic, elements.type.dim)
        for caution in elements.cautions:
            warn(comm, f"{path}: {caution}")
        elements = replace(elements, notes=elements.notes + elements.cautions)
        return joined(admissible_cells(with_level_sides(elements, flags), kind), flags)

    return Mesh(comm, f"Reading {path}", build)


def _elements(path: Path, regions: str | None, tell_of_pairs: bool) -> Elements:
    try:
        with users_input("Reading"):
            content = _content(path.expanduser())
            elements = cleaned(*_read(path.expanduser(), content, regions), may_rotate=True)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if tell_of_pairs and _is_msh(content) and declares_periodic(content):
        caution = (
            "The file has periodic sides, which are taken as walls. To join them, pass periodic= "
            "with a flag for each axis. To keep the walls, pass periodic=False."
        )
        return replace(elements, cautions=(*elements.cautions, caution))
    return elements


def _is_msh(content: bytes) -> bool:
    return content.lstrip().startswith((b"$MeshFormat", b"$Comments"))


def _read(path: Path, content: bytes, regions: str | None) -> tuple[Array, list[Block]]:
    suffix = path.suffix.lower()
    if regions is not None and suffix not in (".vtu", ".xdmf", ".xmf"):
        raise InputError("regions= names a cell array of an .xdmf or .vtu file. Leave it out.")
    try:
        if _is_msh(content):
            return read_msh(content)
        if suffix in (".node", ".ele"):
            return _read_triangle(path)
        if suffix in (".vtu", ".xdmf", ".xmf"):
            folder = path.resolve().parent
            points, grids = read_vtu(content) if suffix == ".vtu" else read_xdmf(content, folder)
            return points, tagged_blocks(grids, regions)
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise InputError(
            f"The file is truncated or damaged: {str(error) or type(error).__name__}. "
            "Export or copy it again."
        ) from error
    if suffix == ".geo":
        raise InputError(
            "This is a Gmsh script, not a mesh, and scripts are never run. If you trust it, mesh "
            f"it with `gmsh -2 {argument(path)}` (or -3), and read the .msh file."
        )
    if suffix in (".pvd", ".pvtu"):
        raise InputError(
            "This file only lists others. Read the .vtu file that it names, or, if there are "
            "several, join them in ParaView and save one .vtu file."
        )
    if suffix == ".msh":
        raise InputError(
            "The file does not start with $MeshFormat, so it is not a Gmsh mesh. "
            "Export it as MSH 4.1 or 2.2."
        )
    raise InputError(f"This is not a mesh format that can be read. Convert it to {_FORMATS}.")


def _content(path: Path) -> bytes:
    """The bytes of a file, without what a text editor may have done to them."""
    if not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"The mesh file {path.absolute()} {problem}. Check the path.")
    content = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
        content = re.sub(rb"^<\?xml[^>]*>", b"", content)  # which would still say UTF-16
    if not content.strip():
        raise InputError(f"The file {path.name} is empty. Export or copy it again.")
    return (
        content
        if b"\n" in content or b"<AppendedData" in content
        else content.replace(b"\r", b"\n")
    )


def _read_triangle(path: Path) -> tuple[Array, list[Block]]:
    """Triangle's and TetGen's files. meshio reads only TetGen's, and hangs on a short one."""
    suffixes = (".NODE", ".ELE") if path.suffix.isupper() else (".node", ".ele")
    (dim, nodes), (corners, elements) = (_table(path.with_suffix(suffix)) for suffix in suffixes)
    if dim not in (2, 3) or corners <= dim or (np.diff(nodes[:, 0]) != 1).any():
        raise ValueError("its headers or the numbers of its nodes are not in Triangle's format")
    # The last attribute of an element is its region's.
    tags = elements[:, -1]
    has_tags = elements.shape[1] > 1 + corners and are_tags(tags)
    rows = (elements[:, 1 : 1 + corners] - nodes[0, 0]).astype(np.int64)
    regions = regions_by_tag(tags.astype(np.int64)) if has_tags else {}
    return nodes[:, 1 : 1 + dim], [Block("triangle" if dim == 2 else "tetra", dim, rows, regions)]


def _table(path: Path) -> tuple[int, Array]:
    """The width that a Triangle file announces, and its rows."""
    lines = iter(_content(path).decode("latin-1").split("\n"))
    header = next((words for line in lines if (words := line.partition("#")[0].split())), [])
    count, width = map(int, header[:2])
    with warnings.catch_warnings(action="ignore"):
        rows = np.loadtxt(lines, ndmin=2)
    if len(rows) != count or rows.shape[1] <= width:
        raise ValueError(f"{path.name} announces {count} rows and has {len(rows)} whole ones")
    return width, rows
