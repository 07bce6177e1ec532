"""Write a mesh's elements, regions and boundary groups to a file that `read_mesh` reads back."""

import io
import os
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from contextlib import redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Array, Indices
from ..._base.atomic import replacing
from ..._base.checks import one_of
from ..._base.errors import InputError
from ..._base.parallel import on_root
from ..geometry.boundary import named_facets
from ..geometry.elements import Elements, Regions
from ..mesh import Mesh
from .tags import CELL_TAGS, FACET_TAGS, NAMED

# By dimension and number of corners, the type in meshio, XDMF and Gmsh.
_TYPES = {
    (0, 1): ("vertex", "Polyvertex", 15),
    (1, 2): ("line", "Polyline", 1),
    (2, 3): ("triangle", "Triangle", 2),
    (2, 4): ("quad", "Quadrilateral", 3),
    (3, 4): ("tetra", "Tetrahedron", 4),
    (3, 8): ("hexahedron", "Hexahedron", 5),
}


@dataclass(frozen=True)
class _Entities:
    """The elements, or the facets that are in a group."""

    dim: int
    corners: Indices
    groups: Regions

    @property
    def types(self) -> tuple[str, str, int]:
        return _TYPES[self.dim, self.corners.shape[1]]

    def numbered(self) -> tuple[dict[int, NDArray], dict[str, int]]:
        """The groups by tags, and the tag of each name, which gets a new one if it has none."""
        groups = {tag: mask for tag, mask in self.groups.items() if isinstance(tag, int)}
        names: dict[str, int] = {}
        for name, mask in self.groups.items():
            if isinstance(name, str):
                free = (t for t in groups if t > 0 and t not in names.values())
                same = (t for t in free if np.array_equal(groups[t], mask))
                names[name] = next(same, max([0, *groups]) + 1)
                groups[names[name]] = mask
        return groups, names

    def once_for_each_tag(self) -> "_Entities":
        """The same groups, none of whose tags overlap."""
        groups, names = self.numbered()
        row, group = np.nonzero(np.stack(list(groups.values()), axis=1))
        apart: Regions = {tag: group == k for k, tag in enumerate(groups)}
        apart.update((name, apart[tag]) for name, tag in names.items())
        return _Entities(self.dim, self.corners[row], apart)

    def arrays(self, tags: str) -> dict[str, NDArray]:
        arrays: dict[str, NDArray] = {}
        for name, mask in self.groups.items():
            if isinstance(name, int):
                arrays.setdefault(tags, np.zeros(len(mask), dtype=np.int32))[mask] = name
            else:
                # Quoted, because meshio does not escape what it writes into XML.
                arrays[NAMED + quote(name, safe=" ")] = mask.astype(np.int32)
        return arrays


def write_mesh(mesh: Mesh, path: str | os.PathLike[str]) -> None:
    """Collective. Write the underlying elements, with their groups, as .msh (2.2), .vtu or .xdmf.

    A file that is there already is replaced only once the new one is whole.
    """
    suffix = one_of("mesh format", Path(path).suffix.lower(), (".msh", ".vtu", ".xdmf"))
    if mesh.layout.periods.any() or mesh.layout.symmetry:
        raise InputError("A mesh file cannot say that a mesh is periodic or radial.")

    def write() -> None:
        elements, target = mesh.layout.elements, Path(path).resolve()
        points = np.pad(elements.points, ((0, 0), (0, 3 - elements.type.dim)))
        parts = list(_entities(elements))
        with replacing(target) as file:
            if suffix == ".xdmf":
                _write_xdmf(file, points[:, : 2 if mesh.dim == 2 else 3], parts, target)
            else:
                (_write_msh if suffix == ".msh" else _write_vtu)(file, points, parts)

    on_root(mesh.comm, f"Writing {path}", write)


def _entities(elements: Elements) -> Iterator[_Entities]:
    yield _Entities(elements.type.dim, elements.corners, elements.regions)
    outer, groups = named_facets(elements)
    if groups:
        facets = _Entities(elements.type.dim - 1, elements.corners_of(outer), groups)
        yield facets.once_for_each_tag()


def _write_msh(file: BinaryIO, points: Array, parts: list[_Entities]) -> None:
    names, tables = [], []
    for part in parts:
        groups, tags = part.numbered()
        # Gmsh's tags are positive. Of other boundaries, the number is kept as a name.
        for tag in [tag for tag in groups if tag <= 0]:
            mask = groups.pop(tag)
            if part is not parts[0]:
                tags[str(tag)] = max([0, *groups]) + 1
                groups[tags[str(tag)]] = mask
        names += [
            f'{part.dim} {tag} "{" ".join(name.splitlines())}"\n' for name, tag in tags.items()
        ]
        # An element is listed once for each of its groups, or with the tag 0 if it has none.
        groups[0] = ~np.logical_or.reduce([np.zeros(len(part.corners), bool), *groups.values()])
        row, group = np.nonzero(np.stack(list(groups.values()), axis=1))
        head = np.tile([part.types[2], 2], (len(row), 1))
        tables.append(np.c_[head, np.array(list(groups))[group], group + 1, part.corners[row] + 1])
    file.write(b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n")
    if names:
        file.write(f"$PhysicalNames\n{len(names)}\n{''.join(names)}$EndPhysicalNames\n".encode())
    file.write(b"$Nodes\n%d\n" % len(points))
    np.savetxt(file, np.c_[np.arange(len(points)) + 1, points], "%.17g")
    file.write(b"$EndNodes\n$Elements\n%d\n" % sum(map(len, tables)))
    for first, table in zip((1, 1 + len(tables[0])), tables, strict=False):
        np.savetxt(file, np.c_[first + np.arange(len(table)), table], "%d")
    file.write(b"$EndElements\n")


def _write_vtu(file: BinaryIO, points: Array, parts: list[_Entities]) -> None:
    import meshio

    own = [part.arrays(tags) for part, tags in zip(parts, (CELL_TAGS, FACET_TAGS), strict=False)]
    blanks = [np.zeros(len(part.corners), dtype=np.int32) for part in parts]
    arrays = {
        name: [arrays.get(name, blank) for arrays, blank in zip(own, blanks, strict=True)]
        for name in own[0] | own[-1]
    }
    cells = [(part.types[0], part.corners.astype(np.int64)) for part in parts]
    # meshio prints advice that is no use to our users.
    with redirect_stderr(io.StringIO()):
        meshio.vtu.write(file.name, meshio.Mesh(points, cells, cell_data=arrays))


def _write_xdmf(file: BinaryIO, points: Array, parts: list[_Entities], path: Path) -> None:
    """The facets are a second grid, as DOLFINx writes and reads them."""
    import h5py

    # HDF5 crashes on a full disk, so it only ever writes to memory.
    heavy, buffer = path.with_suffix(".h5"), io.BytesIO()
    root = ET.Element("Xdmf", {"Version": "3.0", "xmlns:xi": "http://www.w3.org/2001/XInclude"})
    domain = ET.SubElement(root, "Domain")
    with h5py.File(buffer, "w") as data:

        def add(grid: ET.Element, tag: str, values: NDArray, **attributes: str) -> None:
            ET.SubElement(
                ET.SubElement(grid, tag, attributes),
                "DataItem",
                DataType="Float" if values.dtype.kind == "f" else "Int",
                Dimensions=" ".join(map(str, values.shape)),
                Format="HDF",
                Precision=str(values.itemsize),
            ).text = f"{heavy.name}:/data{len(data)}"
            data.create_dataset(f"data{len(data)}", data=values)  # DOLFINx may lack gzip

        for part, name in zip(parts, ("Grid", FACET_TAGS), strict=False):
            grid, corners = ET.SubElement(domain, "Grid", Name=name), part.corners.astype(np.int64)
            if part is parts[0]:
                add(grid, "Geometry", points, GeometryType="XYZ"[: points.shape[1]])
            else:
                ET.SubElement(grid, "xi:include", xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)")
            count, size = map(str, corners.shape)
            sizes = {"NumberOfElements": count, "NodesPerElement": size}
            add(grid, "Topology", corners, TopologyType=part.types[1], **sizes)
            for label, values in part.arrays(CELL_TAGS if part is parts[0] else name).items():
                add(grid, "Attribute", values, Name=label, AttributeType="Scalar", Center="Cell")
    ET.indent(root)
    # Neither file takes the place of an old one before both have found room.
    file.write(ET.tostring(root, encoding="utf-8", xml_declaration=True))
    file.flush()
    os.fsync(file.fileno())
    with replacing(heavy) as other:
        other.write(buffer.getbuffer())
