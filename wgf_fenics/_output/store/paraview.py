"""A ParaView time series: one VTU file for each state, and a PVD file that lists them.

The writers of DOLFINx hold no polygons, and meshio sorts polygons by their number of corners,
which would lose the order of the cells.
"""

import base64
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array, Indices
from ..._mesh.geometry.shapes import POLYGON
from .files import printable, replacing, unused
from .geometry import Geometry

FILE = "series.pvd"
FOLDER = "series"
_FRAME = re.compile(r"state_(\d{6,})\.vtu")
_TYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}


class Series:
    """Writes the series of one run.

    Attributes:
        times: The times of the frames so far.
    """

    def __init__(
        self, directory: Path, geometry: Geometry, names: Sequence[str], times: list[float]
    ) -> None:
        """Go on after the frames at `times`, and remove any later ones."""
        self.times = times
        self._directory = directory
        self._names = [printable(name) for name in names]
        self._cell, self._dim = geometry.cell, len(geometry.centers)
        self._sizes = f'NumberOfPoints="{len(geometry.points)}" NumberOfCells="{len(self._cell)}"'
        self._grid = _grid(geometry)  # the same in every frame, and most of its size
        (directory / FOLDER).mkdir(exist_ok=True)
        self._write_list()
        for path in frames(directory, first=len(times)):
            path.unlink()

    def add(self, t: float, arrays: Mapping[str, Array]) -> None:
        """Write a frame, and then list it."""
        data: dict[str, str] = {}
        for title, values in self._cell_data(arrays):
            name = unused(title, data)
            components = f'NumberOfComponents="{len(values)}"' if len(values) > 1 else ""
            data[name] = _array(name, "Float64", values.T[self._cell], components)
        text = f"""<?xml version="1.0" encoding="UTF-8"?>
<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64"
 compressor="vtkZLibDataCompressor">
<UnstructuredGrid>
<FieldData>{_array("TimeValue", "Float64", [t], 'NumberOfTuples="1"')}</FieldData>
<Piece {self._sizes}>
<CellData Scalars={quoteattr(self._names[0])}>
{"".join(data.values())}</CellData>
{self._grid}
</Piece>
</UnstructuredGrid>
</VTKFile>
"""
        with replacing(self._directory / _frame(len(self.times))) as file:
            file.write(text.encode())
        self.times.append(t)
        self._write_list()

    def _cell_data(self, arrays: Mapping[str, Array]) -> Iterator[tuple[str, Array]]:
        """Named arrays of shape (components, N), for each species if the first axis fits them."""
        for field, values in arrays.items():
            parts = [(field, values)]
            if field == "density":
                parts = list(zip(self._names, np.atleast_2d(values), strict=True))
            elif field == "field":  # one for each Poisson term
                parts = [(field, part) for part in np.atleast_2d(values)]
            elif values.ndim > 1 and len(values) == len(self._names) > 1:
                parts = [(f"{field} {name}", part) for name, part in zip(self._names, values)]
            for name, part in parts:
                padding = 3 - self._dim if part.shape[:-1] == (self._dim,) else 0  # a vector
                yield name, np.pad(part.reshape(-1, part.shape[-1]), [(0, padding), (0, 0)])

    def _write_list(self) -> None:
        entries = "".join(
            f'<DataSet timestep="{t!r}" file="{_frame(i)}"/>\n' for i, t in enumerate(self.times)
        )
        with replacing(self._directory / FILE) as file:
            file.write(
                '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n'
                f"<Collection>\n{entries}</Collection>\n</VTKFile>\n".encode()
            )


def frames(directory: Path, first: int = 0) -> list[Path]:
    """The frame files in a run's folder, from number `first` on."""
    matches = ((path, _FRAME.fullmatch(path.name)) for path in directory.glob(f"{FOLDER}/*"))
    return [path for path, match in matches if match and int(match[1]) >= first]


def _frame(number: int) -> str:
    return f"{FOLDER}/state_{number:06d}.vtu"


def _grid(geometry: Geometry) -> str:
    points = np.pad(geometry.points, [(0, 0), (0, 3 - geometry.points.shape[1])])
    return (
        f"<Points>{_array('points', 'Float64', points, 'NumberOfComponents="3"')}</Points>\n<Cells>"
        + _array("connectivity", "Int64", _connectivity(geometry))
        + _array("offsets", "Int64", geometry.offsets[1:])
        + _array("types", "UInt8", geometry.types)
        + "</Cells>"
    )


def _connectivity(geometry: Geometry) -> Indices:
    """The corners, with each polygon that has a dent starting there.

    VTK draws and measures a polygon as a fan of triangles from its first corner.
    """
    if POLYGON not in geometry.types:
        return geometry.connectivity
    sizes = np.diff(geometry.offsets)
    shape = np.repeat(np.arange(len(sizes)), sizes)
    start = geometry.offsets[shape]

    def shifted(by: int | Indices) -> Indices:
        return geometry.connectivity[start + (np.arange(len(shape)) - start + by) % sizes[shape]]

    before, here, after = (geometry.points[shifted(by)] @ [1, 1j] for by in (-1, 0, 1))
    dents = np.flatnonzero(np.angle((after - here) * np.conj(here - before)) < -1e-6)
    first = np.zeros_like(sizes)
    first[shape[dents]] = dents - start[dents]
    return shifted(first[shape])


def _array(name: str, kind: str, values: ArrayLike, attributes: str = "") -> str:
    raw = np.asarray(values, dtype=_TYPES[kind]).tobytes()
    packed = zlib.compress(raw, level=1)
    # One block: the number of blocks, the size of each and of the last, and the packed size.
    sizes = np.array([1, len(raw), len(raw), len(packed)], dtype="<u8").tobytes()
    content = (base64.b64encode(sizes) + base64.b64encode(packed)).decode()
    return (
        f'<DataArray Name={quoteattr(name)} type="{kind}" format="binary" {attributes}>'
        f"{content}</DataArray>\n"
    )
