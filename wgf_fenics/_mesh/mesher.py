"""Run Gmsh, and leave its state and the process as they were."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .elements import TETRAHEDRON, TRIANGLE, Elements

# Every option that shapes our meshes, so that those of a user's session do not.
_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "General.NumThreads": 1,
    "Mesh.Algorithm": 6,  # Frontal-Delaunay: the one whose triangles are admissible.
    "Mesh.Algorithm3D": 1,
    "Mesh.Optimize": 0,  # The optimisers destroy the Delaunay property of tetrahedra.
    "Mesh.OptimizeNetgen": 0,
    "Mesh.Smoothing": 1,
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.SubdivisionAlgorithm": 0,
    "Mesh.RandomSeed": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MeshSizeFromPoints": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeMax": 1e22,
}


def generate(draw: Callable[[Any], None], dim: int, h: float) -> Elements:
    """Mesh what `draw` adds to Gmsh's built-in kernel, with one size."""
    with _model({"Mesh.MeshSizeMax": h}) as gmsh:
        draw(gmsh.model.geo)
        gmsh.model.geo.synchronize()
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), h)
        gmsh.model.mesh.generate(dim)
        return _elements(gmsh, dim)


def _elements(gmsh: Any, dim: int) -> Elements:
    element_type, number = (TRIANGLE, 2) if dim == 2 else (TETRAHEDRON, 4)
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    points: Array = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    used, corners = np.unique(gmsh.model.mesh.getElementsByType(number)[1], return_inverse=True)
    return Elements(element_type, points[used, :dim], corners.reshape(-1, dim + 1).astype(np.int32))


@contextmanager
def _model(options: dict[str, float]) -> Iterator[Any]:
    """Gmsh with an empty model of our own."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"Gmsh could not be loaded: {error}. Install it with `pip install gmsh`; on Debian it "
            "also needs libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1."
        ) from error
    with ExitStack() as undo:
        if gmsh.isInitialized():
            undo.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
        else:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            undo.callback(gmsh.finalize)
        for name, value in (_OPTIONS | options).items():
            undo.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            gmsh.option.setNumber(name, value)
        gmsh.model.add("wgf_fenics")
        undo.callback(gmsh.model.remove)
        yield gmsh
