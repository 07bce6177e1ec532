"""Write a mesh's elements and regions to a file that `read_mesh` reads back."""

import io
import os
from contextlib import redirect_stderr
from pathlib import Path
from urllib.parse import quote

import numpy as np

from .._base.checks import one_of
from .._base.errors import InputError
from .._base.parallel import on_root
from .elements import Elements
from .mesh import Mesh
from .reading import NAMED_REGION


def write_mesh(mesh: Mesh, path: str | os.PathLike[str]) -> None:
    """Collective. Write the underlying elements, with regions, as .msh (2.2), .vtu or .xdmf."""
    suffix = one_of("mesh format", Path(path).suffix.lower(), (".msh", ".vtu", ".xdmf"))

    if mesh.layout.periods.any() or mesh.layout.symmetry:
        raise InputError("A mesh file cannot say that a mesh is periodic or radial.")

    def write() -> None:
        # meshio prints advice that is no use to our users.
        with redirect_stderr(io.StringIO()):
            (_write_msh if suffix == ".msh" else _write_xml)(mesh.layout.elements, Path(path))

    on_root(mesh.comm, f"Writing {path}", write)


def _write_msh(elements: Elements, path: Path) -> None:
    import meshio

    groups = {
        tag: mask for tag, mask in elements.regions.items() if isinstance(tag, int) and tag > 0
    }
    names: dict[str, list[int]] = {}
    for name, mask in elements.regions.items():
        if isinstance(name, str):
            taken = {tag for tag, _ in names.values()}
            same = (t for t, m in groups.items() if t not in taken and np.array_equal(m, mask))
            tag = next(same, max(groups, default=0) + 1)
            groups[tag], names[name] = mask, [tag, elements.type.dim]
    # An element is listed once for each of its groups, or with the tag 0 if it has none.
    groups[0] = ~np.logical_or.reduce([np.zeros(len(elements.corners), bool), *groups.values()])
    element, group = np.nonzero(np.stack(list(groups.values()), axis=1))
    tags = np.array(list(groups))[group]
    data = meshio.Mesh(
        _in_space(elements),
        [(elements.type.meshio, elements.corners[element])],
        cell_data={"gmsh:physical": [tags], "gmsh:geometrical": [group + 1]},
        field_data=names,
    )
    meshio.gmsh.write(path, data, fmt_version="2.2", binary=False)


def _write_xml(elements: Elements, path: Path) -> None:
    import meshio

    arrays: dict[str, list[np.ndarray]] = {}
    for name, mask in elements.regions.items():
        if isinstance(name, int):
            arrays.setdefault("region", [np.zeros(len(mask), dtype=np.int32)])[0][mask] = name
        else:
            # Quoted, because meshio does not escape what it writes into XML.
            arrays[NAMED_REGION + quote(name, safe=" ")] = [mask.astype(np.int32)]
    cells = [(elements.type.meshio, elements.corners.astype(np.int64))]
    if path.suffix.lower() == ".vtu":
        meshio.vtu.write(path, meshio.Mesh(_in_space(elements), cells, cell_data=arrays))
    else:
        points = elements.points if elements.type.dim > 1 else _in_space(elements)
        meshio.xdmf.write(path, meshio.Mesh(points, cells, cell_data=arrays))


def _in_space(elements: Elements) -> np.ndarray:
    return np.pad(elements.points, ((0, 0), (0, 3 - elements.type.dim)))
