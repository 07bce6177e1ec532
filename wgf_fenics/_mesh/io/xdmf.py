"""Read XDMF files.

meshio will not do: it reads one grid, where DOLFINx writes tags as further ones, and it finds
neither data whose name has a colon nor binary data from another folder.
"""

import math
import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Array
from ..._base.errors import InputError
from .tags import Grid, Run, parsed

# By the first letters of a topology: its family, dimension and number of corners.
_TOPOLOGIES = {
    "polyvertex": ("vertex", 0, 1),
    "polyline": ("line", 1, 2),
    "edge": ("line", 1, 2),
    "polygon": ("polygon", 2, 0),
    "tri": ("triangle", 2, 3),
    "quad": ("quad", 2, 4),
    "tet": ("tetra", 3, 4),
    "hex": ("hexahedron", 3, 8),
    "wedge": ("wedge", 3, 6),
    "pyramid": ("pyramid", 3, 5),
}
# By its number in a mixed topology: a cell's kind, and its nodes unless the cell counts them.
_MIXED = {
    code: (kind, size)
    for kind, sizes in {
        "polyvertex": {1: 0},
        "polyline": {2: 0, 34: 3},
        "polygon": {3: 0},
        "tri": {4: 3, 36: 6},
        "quad": {5: 4, 35: 9, 37: 8},
        "tet": {6: 4, 38: 10},
        "pyramid": {7: 5, 39: 13},
        "wedge": {8: 6, 40: 15, 41: 18},
        "hex": {9: 8, 48: 20, 49: 24, 50: 27},
    }.items()
    for code, size in sizes.items()
}
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def read_xdmf(content: bytes, folder: Path) -> tuple[Array, list[Grid]]:
    """The nodes, and the cells of each grid. A damaged file raises `ValueError`."""
    root = parsed(content)
    grids = (
        root.findall("Domain/Grid[Topology]")
        or root.findall("Domain/Grid[@CollectionType='Temporal']/Grid[Topology]")[:1]
        or root.findall(".//Grid[Topology]")
    )
    if not grids:
        raise ValueError("it has no grid with a topology")
    geometries = [g for grid in grids for g in grid.iterfind("Geometry") if not g.get("Reference")]
    if not geometries:
        raise InputError("The file has tags or values, but no nodes. Save the mesh in it too.")
    if len(geometries) > 1:
        raise InputError("The file has several meshes. Save the one you want in its own file.")
    file = _File(root, folder)
    cells = [file.grid(grid) for grid in grids]
    return file.points(geometries[0]), cells


def heavy_data(item: ET.Element, folder: Path) -> tuple[Path, str]:
    """The file that a `DataItem` in HDF or binary format refers to, and ":dataset" or ""."""
    text = (item.text or "").strip()
    cuts = [m.start() for m in re.finditer(":", text)] if item.get("Format") == "HDF" else []
    for cut in cuts[::-1] or [len(text)]:
        # Some programs write the path from their own working folder.
        for path in (folder / text[:cut], folder / PureWindowsPath(text[:cut]).name, text[:cut]):
            if Path(path).is_file():
                return Path(path), text[cut:]
    name = text.rpartition(":/")[0] or text
    raise InputError(f"Its data file {name} is missing. Copy it into {folder} too.")


class _File:
    def __init__(self, root: ET.Element, folder: Path) -> None:
        self._root, self._folder = root, folder

    def points(self, geometry: ET.Element) -> Array:
        kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
        parts = [self._values(item) for item in geometry.iterfind("DataItem")]
        if kind in ("X_Y", "X_Y_Z"):
            return np.stack([part.ravel() for part in parts], axis=1)
        if kind not in ("X", "XY", "XYZ"):
            raise InputError(f"Its geometry is of the type {kind}. Save an unstructured mesh.")
        (x,) = parts
        x = x if x.ndim == 2 else x.reshape(-1, len(kind))
        if geometry.find("DataItem[@Format='XML'][@Precision='8']") is not None:
            return x
        # Text has single precision by default, but not at the cost of a mesh far from the origin.
        single = x.astype(np.float32).astype(np.float64)
        text = geometry.find("DataItem[@Format='XML']") is not None
        return single if text and np.abs(single - x).max() < 1e-6 * np.ptp(x, axis=0).max() else x

    def grid(self, grid: ET.Element) -> Grid:
        arrays = {
            attribute.get("Name", ""): self._values(item)
            for attribute in grid.iterfind("Attribute[@Center='Cell']")
            for item in attribute.findall("DataItem")[:1]
            if item.get("ItemType", "Uniform") == "Uniform"
        }
        # meshio keeps Gmsh's names as XML inside the XML.
        notes = [note.text or "" for note in grid.iterfind("Information")]
        names = {
            entry.attrib["key"]: [int(entry.text or 0), int(entry.attrib["dim"])]
            for note in notes
            if note.lstrip().startswith("<main")
            for entry in ET.fromstring(note)
        }
        return Grid(self._runs(grid.findall("Topology")[0]), arrays, names)

    def _runs(self, topology: ET.Element) -> list[Run]:
        kind = topology.get("TopologyType") or topology.get("Type") or ""
        known = [row for start, row in _TOPOLOGIES.items() if kind.lower().startswith(start)]
        if not known and kind.lower() != "mixed":
            raise InputError(
                f"Its topology is of the type {kind}. Save the mesh as simplices or boxes, or "
                "make a structured one with grid()."
            )
        (item,) = topology.findall("DataItem")
        nodes = self._values(item).astype(np.int64)
        if not known:
            return list(_mixed(nodes.ravel()))
        family, dim, corners = known[0]
        if nodes.ndim != 2:
            size = topology.get("NodesPerElement") or kind.partition("_")[2] or corners
            nodes = nodes.reshape(-1, int(size))
        return [Run(family, dim, nodes - int(topology.get("BaseOffset", 0)))]

    def _values(self, item: ET.Element) -> NDArray:
        if reference := item.get("Reference"):
            path = (item.text or "" if reference == "XML" else reference).strip()
            (target,) = self._root.findall("./" + "/".join(path.split("/")[2:]))[:1]
            return self._values(target)
        if (kind := item.get("ItemType", "Uniform")) != "Uniform":
            raise InputError(f"Its mesh is given by a {kind}. Save it with plain arrays.")
        if item.get("Format") == "HDF":
            import h5py

            file, dataset = heavy_data(item, self._folder)
            with h5py.File(file, "r") as data:
                return np.asarray(data[dataset[1:]])
        shape = [int(length) for length in item.attrib["Dimensions"].split()]
        kind = (item.get("NumberType") or item.get("DataType") or "").lower()
        if item.get("Format") == "Binary":
            size = 1 if kind.endswith("char") else item.get("Precision", 4)
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            dtype, skip = f"{order}{_KINDS[kind or 'float']}{size}", int(item.get("Seek", 0))
            file = heavy_data(item, self._folder)[0]
            return np.fromfile(file, dtype, math.prod(shape), offset=skip).reshape(shape)
        text = (item.text or "").strip()
        values = (np.fromstring(text, sep=" ") if text else np.empty(0)).reshape(shape)
        # DOLFINx does not say that its tags are integers.
        whole = kind != "float" and not re.search("[.a-zA-Z]", text)
        return values.astype(np.int64) if whole else values


def _mixed(numbers: NDArray) -> Iterator[Run]:
    """Each cell is its type, for the first three types its number of nodes, and its nodes."""
    while len(numbers):
        if (code := int(numbers[0])) not in _MIXED:
            name = "polyhedra" if code == 16 else f"cells of XDMF's type {code}"
            raise InputError(f"Its mixed topology has {name}. Use simplices or boxes.")
        kind, size = _MIXED[code]
        head, size = (1, size) if size else (2, int(numbers[1]))
        if not 0 < size <= len(numbers) - head:
            raise ValueError("its topology ends in the middle of a cell")
        count = min(len(numbers) // (head + size), 4096)
        rows = numbers[: count * (head + size)].reshape(count, -1)
        alike = int(np.append((rows[:, :head] == numbers[:head]).all(axis=1), False).argmin())
        family, dim, _ = _TOPOLOGIES[kind]
        yield Run(family, dim, rows[:alike, head:])
        numbers = numbers[alike * (head + size) :]
