"""Run Gmsh, and leave its state and the process as they were."""

import ctypes
import locale
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._base.parallel import users_input
from .elements import TETRAHEDRON, TRIANGLE, Elements

Size = Callable[[Array], float]
"""The mesh size at one point."""

Lines = dict[int, tuple[Array, Array]]
"""The two ends of some straight lines, by their tags in Gmsh."""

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
    "Mesh.LcIntegrationPrecision": 1e-9,
}


def generate(draw: Callable[[Any], Lines | None], dim: int, size: float | Size) -> Elements:
    """Mesh a domain of about unit extent.

    Args:
        draw: Adds the domain to Gmsh's built-in kernel. It may return lines whose nodes are to be
            moved onto more exact ends than those that Gmsh was given.
        dim: The dimension.
        size: The length of the edges, or a function that gives it at a point.
    """
    # A size function alone decides, and is integrated along the curves no more finely than needed.
    graded = {"Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.LcIntegrationPrecision": 1e-5}
    failures: list[BaseException] = []

    def guarded(_dim: int, _tag: int, x: float, y: float, z: float, _size: float) -> float:
        # An exception cannot pass through Gmsh, so let it finish quickly and raise afterwards.
        try:
            return size(np.array([x, y, z][:dim])) if callable(size) and not failures else 1.0
        except BaseException as error:
            failures.append(error)
            return 1.0

    with _model(graded if callable(size) else {"Mesh.MeshSizeMax": size}) as gmsh:
        lines = draw(gmsh.model.geo)
        gmsh.model.geo.synchronize()
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), 1.0 if callable(size) else size)
        if callable(size):
            gmsh.model.mesh.setSizeCallback(guarded)
        with users_input("Meshing the domain"):
            gmsh.model.mesh.generate(dim)
        if failures:
            raise failures[0]
        return _elements(gmsh, dim, lines or {})


def element_type_in_gmsh(number: int) -> tuple[str, int, int]:
    """The family, the dimension and the number of nodes of one of Gmsh's rarer element types."""
    with _model({}) as gmsh:
        try:
            name, dim, _, nodes, *_ = gmsh.model.mesh.getElementProperties(number)
        except Exception:  # Gmsh has no class of its own
            raise ValueError(f"it has elements of the unknown type {number}") from None
    family = name.split()[0].lower()
    if not nodes:
        raise InputError(f"The mesh has elements of type {family}. Use simplices or boxes.")
    return {"quadrilateral": "quad", "tetrahedron": "tetra"}.get(family, family), dim, nodes


def _elements(gmsh: Any, dim: int, lines: Lines) -> Elements:
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    points = np.zeros((int(tags.max()) + 1, dim))
    points[tags] = coordinates.reshape(-1, 3)[:, :dim]
    for line, (start, end) in lines.items():
        tags, _, along = gmsh.model.mesh.getNodes(1, line, includeBoundary=True)
        points[tags] = start + along[:, None] * (end - start)
    element_type, number = (TRIANGLE, 2) if dim == 2 else (TETRAHEDRON, 4)
    corners = gmsh.model.mesh.getElementsByType(number)[1].astype(np.int32)
    return Elements(element_type, points, corners.reshape(-1, dim + 1))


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
            with _process_preserved():
                gmsh.initialize(readConfigFiles=False, interruptible=False)
            undo.callback(gmsh.finalize)
        for name, value in (_OPTIONS | options).items():
            undo.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            gmsh.option.setNumber(name, value)
        gmsh.model.add("wgf_fenics")
        undo.callback(gmsh.model.remove)
        yield gmsh


@contextmanager
def _process_preserved() -> Iterator[None]:
    """Undo what Gmsh's start does to the signal handlers, the search paths and the locale."""
    # Python's signal module cannot see handlers set from C, and only works in the main thread.
    sigaction = ctypes.CDLL(None).sigaction
    actions = {int(number): ctypes.create_string_buffer(1024) for number in signal.Signals}
    saved = [number for number, action in actions.items() if sigaction(number, None, action) == 0]
    conventions = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        for number in saved:
            sigaction(number, actions[number], None)
        locale.setlocale(locale.LC_ALL, conventions)
        for name in ("PATH", "PYTHONPATH"):
            if name in os.environ:
                os.putenv(name, os.environ[name])
            else:
                os.unsetenv(name)
