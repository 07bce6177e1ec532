"""Read Gmsh's MSH 2.2 and 4.1 files, ASCII or binary.

Neither library at hand will do. Gmsh runs what it does not recognise as a script, and in MSH 2.2
gives a physical group to whole entities. meshio fails on files in which only some elements have
a group, and forgets all but the first group of an entity.
"""

import re
from collections.abc import Iterator
from functools import cache
from string import digits

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Array, Indices
from ..._base.errors import InputError
from ..geometry.clean import Block, regions_by_tag
from ..geometry.elements import Regions
from ..geometry.mesher import element_type_in_gmsh

# The dimension and the number of corners of each family of elements.
_FAMILIES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
_SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t]*\r?\n", re.MULTILINE)

_Groups = dict[tuple[int, int], list[int]]
"""The physical groups of each entity, by its dimension and tag."""


class _Numbers:
    """The numbers of a section, one after the other, whether written as text or in binary."""

    def __init__(self, body: bytes, byte_order: str | None) -> None:
        self._order = byte_order
        self._data = np.frombuffer(body, np.uint8) if byte_order else np.fromstring(body, sep=" ")
        self.position = 0

    def take(self, kind: str, count: int, *, at_most: bool = False) -> NDArray:
        """The next numbers, of the NumPy type `kind` in a binary file."""
        width = np.dtype(kind).itemsize if self._order else 1
        left = (len(self._data) - self.position) // width
        count = min(count, left) if at_most else count
        if not 0 <= count <= left:
            raise ValueError("a section has fewer numbers than it announces")
        data = self._data[self.position : self.position + count * width]
        self.position += count * width
        if self._order:
            data = data.view(self._order + kind)
        elif kind != "f8" and not ((np.abs(data) < 2**53) & (data == np.round(data))).all():
            raise ValueError("a number should be whole and is not")
        return data.astype(np.float64 if kind == "f8" else np.int64)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def finish(self) -> None:
        rest = self._data[self.position :]
        if rest.tobytes().strip() if self._order else len(rest):
            raise ValueError("a section has more numbers than it announces")


def read_msh(content: bytes) -> tuple[Array, list[Block]]:
    """The nodes and the elements of a file. A damaged one raises `ValueError`."""
    sections = dict(_sections(content))
    parametric = "ParametricNodes" in sections
    if parametric:
        sections["Nodes"] = sections["ParametricNodes"]
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in sections:
            raise ValueError(f"it has no ${name} section")
    header, _, probe = sections["MeshFormat"].strip(b" \t\r\n").partition(b"\n")
    version, binary, size = header.decode("ascii").split()
    order = None if binary == "0" else "<" if probe.startswith(b"\x01") else ">"
    if version.partition(".")[0] == "2":
        tags, points = (_parametric_nodes_2 if parametric else _nodes_2)(sections["Nodes"], order)
        blocks = list(_elements_2(sections["Elements"], order))
    elif version == "4.1":
        count = f"u{int(size)}"
        groups: _Groups = {}
        for name in ("Entities", "PartitionedEntities"):
            if name in sections:
                groups |= _groups_4(_Numbers(sections[name], order), count, name != "Entities")
        tags, points = _nodes_4(_Numbers(sections["Nodes"], order), count)
        blocks = list(_elements_4(_Numbers(sections["Elements"], order), count, groups))
    else:
        raise InputError(
            f"MSH version {version} is not supported. Save the mesh as MSH 4.1 or 2.2, with "
            "`gmsh old.msh -save -format msh41 -o new.msh`."
        )
    names = _names(sections.get("PhysicalNames", b""))
    by_tag = np.argsort(tags)
    if (np.diff(tags[by_tag]) == 0).any():
        raise ValueError("two nodes have the same number")
    return points, [_resolved(block, tags[by_tag], by_tag, names) for block in blocks]


def declares_periodic(content: bytes) -> bool:
    """Whether a file pairs some of its entities."""
    return any(
        name == "Periodic" and body.strip(b"0\0 \t\r\n") for name, body in _sections(content)
    )


def _sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while start := _SECTION.search(content, position):
        name = start[1].decode()
        position = content.find(b"$End" + start[1], start.end())
        if position < 0:
            raise ValueError(f"it ends in the middle of its ${name} section")
        yield name, content[start.end() : position]
        position += len("$End")


def _names(body: bytes) -> dict[tuple[int, int], str]:
    """The name of each physical group, by its dimension and tag."""
    try:
        text = body.decode()
    except UnicodeDecodeError:
        text = body.decode("cp1252", errors="replace")
    rows = re.findall(r'^\s*(\d)\s+(\d+)\s+"(.*)"', text, re.MULTILINE)
    return {(int(dim), int(tag)): name for dim, tag, name in rows}


def _resolved(block: Block, tags: Indices, rows: Indices, names: dict) -> Block:
    """The block with rows of the array of points for nodes, and with its regions' names."""
    found = np.searchsorted(tags, block.nodes)
    if (found == len(tags)).any() or (tags[found] != block.nodes).any():
        raise ValueError("an element refers to a node that is not in the file")
    regions: Regions = dict(block.regions)
    for tag, mask in block.regions.items():
        if name := names.get((block.dim, tag)):
            regions[name] = regions.get(name, mask) | mask
    return Block(block.family, block.dim, rows[found], regions)


@cache
def _element_type(number: int) -> tuple[str, int, int]:
    """The family, the dimension and the number of nodes of one of Gmsh's element types."""
    from meshio.gmsh import gmsh_to_meshio_type

    if number not in gmsh_to_meshio_type:
        return element_type_in_gmsh(number)
    name = gmsh_to_meshio_type[number]
    family = name.rstrip(digits)
    dim, corners = _FAMILIES[family]
    return family, dim, int(name.removeprefix(family) or corners)


def _nodes_2(body: bytes, order: str | None) -> tuple[Indices, Array]:
    count, _, body = body.lstrip().partition(b"\n")
    if order:
        records = np.frombuffer(body, f"{order}i4,(3,){order}f8", int(count))
        return records["f0"].astype(np.int64), records["f1"].astype(np.float64)
    numbers = _Numbers(body, None)
    rows = numbers.take("f8", 4 * int(count)).reshape(-1, 4)
    numbers.finish()
    return rows[:, 0], rows[:, 1:]


def _parametric_nodes_2(body: bytes, order: str | None) -> tuple[Indices, Array]:
    """Each row ends in its entity's dimension and tag, and on curves and surfaces in u or u, v."""
    count, _, body = body.lstrip().partition(b"\n")
    if not order:
        rows = re.findall(rb"^[ \t]*((?:\S+[ \t]+){4})\d", body, re.MULTILINE)
        return _nodes_2(count + b"\n" + b"".join(rows), None)
    parts, start, remaining = [], 0, int(count)
    while remaining > 0:
        dim = int(np.frombuffer(body, f"{order}i4", 1, start + 28)[0])
        row = np.dtype(f"{order}i4,(3,){order}f8,(2,){order}i4,({dim % 3},){order}f8")
        ahead = np.frombuffer(
            body, row, min(remaining, 4096, (len(body) - start) // row.itemsize), start
        )
        alike = max(int(np.append(ahead["f2"][:, 0] == dim, False).argmin()), 1)
        parts.append(ahead[:alike])
        start, remaining = start + alike * row.itemsize, remaining - alike
    tags, points = (np.concatenate([part[field] for part in parts]) for field in ("f0", "f1"))
    return tags.astype(np.int64), points.astype(np.float64)


def _elements_2(body: bytes, order: str | None) -> Iterator[Block]:
    count, _, body = body.lstrip().partition(b"\n")
    numbers, remaining = _Numbers(body, order), int(count)
    while remaining > 0:
        # A text row is (id, type, tags, ...). A binary header is (type, rows, tags), and Gmsh
        # writes one before every row. Either way, alike rows are read in one go.
        start = numbers.position
        head = numbers.take("i4", 3).tolist()
        family, dim, nodes = _element_type(head[0] if order else head[1])
        if (tags := head[2]) < 0:
            raise ValueError("an element has a negative number of tags")
        if order and head[1] != 1:
            rows = numbers.take("i4", head[1] * (1 + tags + nodes)).reshape(head[1], -1)
        else:
            width, same = (4, slice(0, 3)) if order else (3, slice(1, 3))
            width += tags + nodes
            numbers.position = start
            ahead = numbers.take("i4", width * min(remaining, 4096), at_most=True)
            rows = ahead[: len(ahead) // width * width].reshape(-1, width)
            alike = int(np.append((rows[:, same] == head[same]).all(axis=1), False).argmin())
            numbers.position = start
            rows = numbers.take("i4", width * max(alike, 1)).reshape(-1, width)
        remaining -= len(rows)
        regions = regions_by_tag(np.abs(rows[:, -nodes - tags])) if tags else {}
        regions.pop(0, None)
        yield Block(family, dim, rows[:, -nodes:], regions)
    numbers.finish()


def _groups_4(numbers: _Numbers, count: str, partitioned: bool) -> _Groups:
    if partitioned:
        numbers.one(count)
        numbers.take("i4", 2 * numbers.one(count))
    groups = {}
    for dim, entities in enumerate(numbers.take(count, 4)):
        for _ in range(entities):
            tag = numbers.one("i4")
            if partitioned:
                numbers.take("i4", 2)
                numbers.take("i4", numbers.one(count))
            numbers.take("f8", 6 if dim else 3)
            groups[dim, tag] = np.abs(numbers.take("i4", numbers.one(count))).tolist()
            if dim:
                numbers.take("i4", numbers.one(count))
    return groups


def _nodes_4(numbers: _Numbers, count: str) -> tuple[Indices, Array]:
    tags, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.take(count, 4)[0]):
        dim, _, parametric = numbers.take("i4", 3).tolist()
        tags.append(numbers.take(count, numbers.one(count)))
        width = 3 + dim * parametric
        points.append(numbers.take("f8", width * len(tags[-1])).reshape(-1, width)[:, :3])
    numbers.finish()
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(numbers: _Numbers, count: str, groups: _Groups) -> Iterator[Block]:
    for _ in range(numbers.take(count, 4)[0]):
        _, entity, number = numbers.take("i4", 3).tolist()
        family, dim, nodes = _element_type(number)
        rows = numbers.take(count, (1 + nodes) * numbers.one(count)).reshape(-1, 1 + nodes)
        everywhere = np.ones(len(rows), dtype=bool)
        yield Block(
            family, dim, rows[:, 1:], dict.fromkeys(groups.get((dim, entity), ()), everywhere)
        )
    numbers.finish()
