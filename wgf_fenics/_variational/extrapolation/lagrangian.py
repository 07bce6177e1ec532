"""The two extrapolations that follow particles, on meshes. They are computed on rank 0."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.errors import InputError
from ..._base.parallel import on_root
from ..._mesh import Mesh
from ..._mesh.geometry.shapes import Shapes
from .inputs import require_straight_lines

MAX_CELLS = 50_000

type _Piece = tuple[Indices, Callable[..., Array]]
"""A connected piece's cells, and what extrapolates their masses."""


def lagrangian_extrapolation(mesh: Mesh, kind: str) -> Callable[[Array, Array, float], Array]:
    """Collective. Set up the "free_flow" or the "metric" extrapolation on a mesh.

    Returns:
        A collective function of `(mu, nu, alpha)`. The densities are not negative, and have the
        same mass on each connected piece. The result has the masses of `nu`.
    """
    if mesh.dim > 2 or (mesh.dim == 2 and mesh.num_cells > MAX_CELLS):
        raise InputError(
            f"The {kind} extrapolation works in 1D, and in 2D up to {MAX_CELLS:,} cells, "
            f'but this mesh has {mesh.num_cells:,} cells in {mesh.dim}D. Use "viscosity".'
        )
    doing = f"The {kind} extrapolation"
    require_straight_lines(mesh, doing, '"viscosity"')
    pieces = _line_pieces(mesh, doing) if mesh.dim == 1 else _plane_pieces(mesh, doing)

    def on_all_cells(masses: Array, alpha: float) -> Array:
        mu, nu = masses
        result = nu.copy()
        for cells, extrapolate in pieces:
            if alpha > 1 and (mass := nu[cells].sum()) > 0:
                # In units of the whole mass, which the two densities share only to round-off.
                shares = mu[cells] / mu[cells].sum(), nu[cells] / mass
                result[cells] = mass * extrapolate(*shares, alpha, sticky=kind == "metric")
        return result

    def extrapolation(mu: Array, nu: Array, alpha: float) -> Array:
        masses = mesh.gather(np.array([mu, nu]) * mesh.volumes)
        result = on_root(mesh.comm, doing, lambda: on_all_cells(np.asarray(masses), alpha))
        return mesh.scatter(result) / mesh.volumes

    return extrapolation


def cell_ends(shapes: Shapes) -> Array:
    """The lower and upper end of each cell of a 1D mesh, (2, cells), in gathered order."""
    ends = shapes.points[shapes.connectivity, 0].reshape(-1, 2)
    starts = np.flatnonzero(np.diff(shapes.cell, prepend=-1))
    lower, upper = ends.min(axis=1), ends.max(axis=1)
    return np.array([np.minimum.reduceat(lower, starts), np.maximum.reduceat(upper, starts)])


def _line_pieces(mesh: Mesh, doing: str) -> list[_Piece]:
    shapes, labels = mesh.layout.shapes(), mesh.gather(mesh.layout.pieces)

    def build() -> list[_Piece]:
        from .quantiles import extrapolate_on_line

        assert shapes is not None
        lower, upper = cell_ends(shapes)
        order = np.argsort(lower)
        pieces: list[_Piece] = []
        for label in range(mesh.layout.num_pieces):
            cells = order[np.asarray(labels)[order] == label]
            edges = np.append(lower[cells], upper[cells[-1]]) - lower[cells[0]]
            pieces.append((cells, partial(extrapolate_on_line, edges)))
        return pieces

    return on_root(mesh.comm, doing, build) or []


def _plane_pieces(mesh: Mesh, doing: str) -> list[_Piece]:
    shapes, labels, centers = (
        mesh.layout.shapes(),
        mesh.gather(mesh.layout.pieces),
        mesh.gather(mesh.centers),
    )
    smallest = math.sqrt(mesh.comm.allreduce(mesh.volumes.min(initial=np.inf), min))
    faces, ids = mesh.layout.faces, mesh.layout.with_ghosts(mesh.layout.ids.astype(float))
    ends = np.sort([ids[faces.left], ids[faces.right]], axis=0)
    gathered = mesh.comm.gather(np.vstack([ends, faces.area])[:, faces.owned])

    def build() -> list[_Piece]:
        from .outlines import fans, merged, sliding_along_walls
        from .plane import extrapolate_in_plane
        from .plans import import_pot
        from .triangles import PlaneCells

        import_pot()  # any step may need it, and a run should not find that out half way
        assert shapes is not None and labels is not None and centers is not None and gathered
        table = np.hstack(gathered)
        table = table[:, np.lexsort(table[:2])]  # the same order on any number of ranks
        neighbours, face_areas = table[:2].astype(np.int64), table[2]
        points, places = shapes.points - mesh.layout.bounds[0], centers.T - mesh.layout.bounds[0]
        connectivity = merged(points, shapes.connectivity, 1e-6 * smallest)
        triangles, polygon = fans(points, shapes.offsets, connectivity)
        sliding = sliding_along_walls(points, triangles)
        cell = shapes.cell[polygon]
        pieces: list[_Piece] = []
        for label in range(mesh.layout.num_pieces):
            inside = labels == label
            number, inner = np.cumsum(inside) - 1, inside[neighbours[0]]
            geometry = PlaneCells(
                points,
                sliding,
                triangles[inside[cell]],
                number[cell[inside[cell]]],
                places[inside],
                number[neighbours[:, inner]],
                face_areas[inner],
            )
            pieces.append((np.flatnonzero(inside), partial(extrapolate_in_plane, geometry)))
        return pieces

    return on_root(mesh.comm, doing, build) or []
