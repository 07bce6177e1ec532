"""Read a mesh file of any supported format."""

import codecs
import io
import os
import warnings
import xml.etree.ElementTree as ET
from contextlib import redirect_stderr
from pathlib import Path
from string import digits
from typing import Any
from urllib.parse import unquote

import numpy as np
from mpi4py import MPI

from .._base.arrays import Array
from .._base.checks import one_of
from .._base.errors import InputError
from .._base.parallel import users_input
from .choose import admissible_cells, check_kind
from .clean import MAX_REGIONS, Block, cleaned, regions_by_tag
from .elements import Elements, Regions
from .mesh import Mesh
from .msh import read_msh

NAMED_REGION = "region:"
"""A cell array whose name starts like this is the mask of one named region."""

_USUAL_TAGS = ("region", "gmsh:physical", "name_to_read", "cell_tags", "CellEntityIds")
_FORMATS = "Gmsh .msh (2.2 or 4.1), .xdmf, .vtu, or Triangle's and TetGen's .node and .ele"


def read_mesh(
    path: str | os.PathLike[str],
    *,
    cells: str = "auto",
    regions: str | None = None,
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
        comm: The ranks that share the mesh.
    """
    kind = check_kind(cells)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {path!r}.")
    return Mesh(
        comm, f"Reading {path}", lambda: admissible_cells(_elements(Path(path), regions), kind)
    )


def _elements(path: Path, regions: str | None) -> Elements:
    try:
        with users_input("Reading"):
            return cleaned(*_read(path.expanduser(), regions))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path, regions: str | None) -> tuple[Array, list[Block]]:
    content, suffix = _content(path), path.suffix.lower()
    is_msh = content.lstrip().startswith((b"$MeshFormat", b"$Comments"))
    if regions is not None and suffix not in (".vtu", ".xdmf", ".xmf"):
        raise InputError("regions= names a cell array of an .xdmf or .vtu file. Leave it out.")
    try:
        if is_msh:
            return read_msh(content)
        if suffix in (".node", ".ele"):
            return _read_triangle(path)
        if suffix in (".vtu", ".xdmf", ".xmf"):
            return _read_xml(path, regions)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"The file is truncated or damaged: {str(error) or type(error).__name__}. "
            "Export or copy it again."
        ) from error
    if suffix == ".geo":
        raise InputError(
            "This is a Gmsh script, not a mesh, and scripts are never run. If you trust it, mesh "
            f"it with `gmsh -2 {path.name}` (or -3), and read the .msh file."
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
    if not content.strip():
        raise InputError(f"The file {path.name} is empty. Export or copy it again.")
    return content if b"\n" in content else content.replace(b"\r", b"\n")


def _read_triangle(path: Path) -> tuple[Array, list[Block]]:
    """Triangle's and TetGen's files. meshio reads only TetGen's, and hangs on a short one."""
    suffixes = (".NODE", ".ELE") if path.suffix.isupper() else (".node", ".ele")
    (dim, nodes), (corners, elements) = (_table(path.with_suffix(suffix)) for suffix in suffixes)
    if dim not in (2, 3) or corners <= dim or (np.diff(nodes[:, 0]) != 1).any():
        raise ValueError("its headers or the numbers of its nodes are not in Triangle's format")
    # The last attribute of an element is its region's.
    tags = elements[:, -1]
    has_tags = elements.shape[1] > 1 + corners and _are_tags(tags)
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


def _read_xml(path: Path, regions: str | None) -> tuple[Array, list[Block]]:
    import meshio

    # meshio.read would print its errors and exit. Its readers raise them, but print warnings.
    with redirect_stderr(io.StringIO()) as complaints:
        grids = [meshio.vtu.read(str(path))] if path.suffix.lower() == ".vtu" else _xdmf_grids(path)
    if "cannot handle" in complaints.getvalue():
        raise InputError("The file has cells of an unsupported type. Use simplices or boxes.")
    dim = max((block.dim for grid in grids for block in grid.cells), default=0)
    grids = [grid for grid in grids if any(block.dim == dim for block in grid.cells)] or grids
    chosen = _tag_array({k: v for grid in grids for k, v in grid.cell_data.items()}, regions)
    blocks = []
    for grid in grids:
        for k, block in enumerate(grid.cells):
            arrays = {name: np.ravel(data[k]) for name, data in grid.cell_data.items()}
            found: Regions = regions_by_tag(arrays[chosen]) if chosen in arrays else {}
            for name, mask in arrays.items():
                if name.startswith(NAMED_REGION):
                    found[unquote(name.removeprefix(NAMED_REGION))] = mask != 0
            for name, (tag, *dims) in _physical_names(grid).items():
                if tag in found and dims == [block.dim]:
                    found[name] = found[tag]
            family = block.type.removeprefix("VTK_LAGRANGE_").lower().rstrip(digits)
            family = {"quadrilateral": "quad", "tetrahedron": "tetra", "curve": "line"}.get(
                family, family
            )
            blocks.append(Block(family, block.dim, block.data, found))
    return grids[0].points, blocks


def _physical_names(grid: Any) -> dict[str, list[int]]:
    """The tag and the dimension of each name, where meshio has carried them over from Gmsh."""
    return {name: np.ravel(row).tolist() for name, row in grid.field_data.items() if np.size(row)}


def _xdmf_grids(path: Path) -> list[Any]:
    """Each grid on its own: DOLFINx writes tags as further grids, and meshio reads only one."""
    from meshio.xdmf.main import XdmfReader

    reader, root = XdmfReader(path), ET.parse(path).getroot()
    grids = [grid for grid in root.iterfind("Domain/Grid") if grid.find("Topology") is not None]
    if not grids:
        raise ValueError("it has no grid with a topology")
    if root.get("Version", "").startswith("2"):
        return [reader.read()]
    if sum(grid.find("Geometry") is not None for grid in grids) != 1:
        raise InputError("The file has several meshes. Save the one you want in its own file.")
    geometry = root.findall("Domain/Grid/Geometry")[:1]
    meshes = []
    for topology in root.iterfind("Domain/Grid/Topology[@TopologyType='PolyLine']"):
        topology.set("TopologyType", "Polyline")
    for grid in grids:
        alone = ET.Element("Xdmf")
        copy = ET.SubElement(ET.SubElement(alone, "Domain"), "Grid")
        copy.extend([*grid.findall("Topology"), *geometry, *grid.findall("Information")])
        copy.extend(grid.findall("Attribute[@Center='Cell']"))
        meshes.append(reader.read_xdmf3(alone))
    return meshes


def _tag_array(arrays: dict[str, list[Array]], wanted: str | None) -> str | None:
    """The name of the cell array that holds the regions' tags, if there is one."""
    flat = {
        name: np.concatenate([np.ravel(part) for part in data]) for name, data in arrays.items()
    }
    usable = [
        name
        for name, values in flat.items()
        if len(values) == sum(map(len, arrays[name])) and _are_tags(values)
    ]
    if wanted is not None:
        if not usable:
            raise InputError("The file has no cell array of tags. Leave out regions=.")
        return one_of("cell array of tags", wanted, usable)
    whole = [n for n in usable if flat[n].dtype.kind in "iu" and not n.startswith(NAMED_REGION)]
    return next((n for n in _USUAL_TAGS if n in usable), whole[0] if len(whole) == 1 else None)


def _are_tags(values: Array) -> bool:
    whole = np.isfinite(values).all() and (values == np.round(values)).all()
    return bool(whole and len(np.unique(values)) <= MAX_REGIONS)
