"""Read VTK's XML files of unstructured grids.

meshio will not do: it keeps only the last piece, and fails on DOLFINx's files, on LZ4, on pixels,
and on arrays of text that a mesh does not need.
"""

import base64
import lzma
import re
import xml.etree.ElementTree as ET
import zlib
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Array
from ..._base.errors import InputError
from .tags import Grid, Run, parsed

# VTK's numbers for each family and dimension. All orders list their corners first.
_FAMILIES = {
    ("vertex", 0): (1,),
    ("polyvertex", 0): (2,),
    ("line", 1): (3, 21, 35, 68, 75),
    ("polyline", 1): (4,),
    ("triangle", 2): (5, 22, 34, 69, 76),
    ("triangle strip", 2): (6,),
    ("polygon", 2): (7, 36),
    ("quad", 2): (8, 9, 23, 28, 30, 70, 77),
    ("tetra", 3): (10, 24, 71, 78),
    ("hexahedron", 3): (11, 12, 25, 29, 33, 72, 79),
    ("wedge", 3): (13, 26, 31, 32, 73, 80),
    ("pyramid", 3): (14, 27, 37, 74, 81),
    ("polyhedron", 3): (15, 16, 41, 42),
}
_TYPES = {number: family for family, numbers in _FAMILIES.items() for number in numbers}
_BY_SIZE = {("polygon", 3): "triangle", ("polygon", 4): "quad", ("polyline", 2): "line"}
_TENSOR_ORDER = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
_NUMBERS = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")


def read_vtu(content: bytes) -> tuple[Array, list[Grid]]:
    """The nodes of all pieces, and each piece's cells. A damaged file raises `ValueError`."""
    file = _File(content)
    if (kind := file.root.get("type")) != "UnstructuredGrid":
        raise InputError(f"The file holds VTK's {kind}. Save it as an UnstructuredGrid.")
    names = {
        name: np.ravel(row).tolist()
        for name, row in file.arrays(file.root, "UnstructuredGrid/FieldData").items()
    }
    points, grids = [np.empty((0, 3))], []
    for piece in file.root.iterfind("UnstructuredGrid/Piece"):
        if not (count := int(piece.attrib["NumberOfCells"])):
            continue
        (x,) = file.arrays(piece, "Points").values()
        cells = {
            name.lower(): array.ravel().astype(np.int64)
            for name, array in file.arrays(piece, "Cells").items()
        }
        if len(x) != int(piece.attrib["NumberOfPoints"]) or len(cells["types"]) != count:
            raise ValueError("a piece has another number of points or cells than it announces")
        if cells["connectivity"].min() < 0 or cells["connectivity"].max() >= len(x):
            raise ValueError("a cell refers to a point that is not in its piece")
        cells["connectivity"] += sum(map(len, points))
        grids.append(Grid(list(_runs(cells)), file.arrays(piece, "CellData"), names))
        points.append(np.pad(x, ((0, 0), (0, 3 - x.shape[1]))))
    return np.concatenate(points), grids


def _runs(cells: dict[str, NDArray]) -> Iterator[Run]:
    types, ends = cells["types"], np.r_[0, cells["offsets"][-len(cells["types"]) :]]
    sizes = np.diff(ends)
    changes = np.flatnonzero((np.diff(types) != 0) | (np.diff(sizes) != 0)) + 1
    for start, stop in pairwise([0, *changes, len(types)]):
        if (number := int(types[start])) not in _TYPES:
            raise InputError(f"The file has cells of VTK's type {number}. Use simplices or boxes.")
        family, dim = _TYPES[number]
        nodes = cells["connectivity"][ends[start] : ends[stop]].reshape(stop - start, sizes[start])
        family = _BY_SIZE.get((family, nodes.shape[1]), family)
        yield Run(family, dim, nodes[:, _TENSOR_ORDER.get(number, slice(None))])


class _File:
    """The XML of a file, and the arrays that are encoded in it or appended to it."""

    def __init__(self, content: bytes) -> None:
        # Raw data are no XML.
        self._appended = b""
        if start := re.search(rb"(<AppendedData[^>]*>)\s*_", content):
            end = content.rfind(b"</AppendedData>")
            if end < start.end():
                raise ValueError("it ends in the middle of its data")
            self._appended = content[start.end() : end]
            content = content[: start.end(1)] + content[end:]
        self.root = root = parsed(content)
        self._raw = root.find("AppendedData[@encoding='raw']") is not None
        self._big_endian = root.get("byte_order") == "BigEndian"
        self._header = self._type(root.get("header_type", "UInt32"))
        self._offsets = [int(item.attrib["offset"]) for item in root.iterfind(".//*[@offset]")]

    def arrays(self, parent: ET.Element, path: str) -> dict[str, NDArray]:
        """The arrays of numbers in a section, each with a row for each entry."""
        return {
            item.get("Name", ""): self._values(item).reshape(
                -1, int(item.get("NumberOfComponents") or 1)
            )
            for item in parent.iterfind(f"{path}/DataArray")
            if _NUMBERS.fullmatch(item.get("type", ""))
        }

    def _type(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(">" if self._big_endian else "<")

    def _values(self, item: ET.Element) -> NDArray:
        dtype, text = self._type(item.attrib["type"]), "".join(_own_text(item))
        if item.get("format", "ascii") == "ascii":
            numbers = np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
            return numbers.astype(dtype.newbyteorder("="))
        data = text.encode()
        if item.get("format") == "appended":
            start = int(item.attrib["offset"])
            data = self._appended[
                start : min((k for k in self._offsets if k > start), default=None)
            ]
        if item.get("format") != "appended" or not self._raw:
            # The header may be encoded apart from the rest.
            data = b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(data.split()))))
        return np.frombuffer(self._unpacked(data), dtype).astype(dtype.newbyteorder("="))

    def _unpacked(self, data: bytes) -> bytes:
        width, first = self._header.itemsize, int(np.frombuffer(data, self._header, 1)[0])
        if not (compressor := self.root.get("compressor")):
            if len(data) < width + first:
                raise ValueError("an array is shorter than it announces")
            return data[width : width + first]
        if compressor not in _DECOMPRESSORS:
            raise InputError(f"The file is compressed by {compressor}. Save it with ZLib instead.")
        sizes = np.frombuffer(data, self._header, 3 + first)[3:].astype(np.int64)
        ends = (3 + first) * width + np.r_[0, sizes.cumsum()]
        return b"".join(_DECOMPRESSORS[compressor](data[a:b]) for a, b in pairwise(ends))


def _own_text(item: ET.Element) -> list[str]:
    """An array's text, without that of the `InformationKey`s that VTK puts among it."""
    return [item.text or "", *(child.tail or "" for child in item)]


def _lz4(block: bytes) -> bytes:
    """An LZ4 block, in which literal bytes alternate with copies of earlier output."""
    out, at = bytearray(), 0

    def length(short: int) -> int:
        nonlocal at
        more = short == 15
        while more:
            short, more, at = short + block[at], block[at] == 255, at + 1
        return short

    while True:
        token, at = block[at], at + 1
        count = length(token >> 4)
        out += block[at : at + count]
        if (at := at + count) >= len(block):
            return bytes(out)
        back, at = block[at] | block[at + 1] << 8, at + 2
        if not 0 < back <= len(out):
            raise ValueError("its compressed data refer to nothing")
        count, start = length(token & 15) + 4, len(out) - back
        out += (out[start : start + count] * (count // back + 1))[:count]


_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
    "vtkLZ4DataCompressor": _lz4,
}
