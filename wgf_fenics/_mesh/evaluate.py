"""The values of a DOLFINx function at the centres of the cells."""

import dolfinx
import numpy as np
from mpi4py import MPI

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.parallel import largest, on_root, together
from .bridge import element_labels, vertex_labels
from .elements import counted
from .mesh import Mesh


def evaluate(mesh: Mesh, function: dolfinx.fem.Function, name: str) -> Array:
    """Collective. A scalar function, on any mesh that covers the centres, in each own cell."""
    space, domain = function.function_space, function.function_space.mesh
    if space.value_size != 1 or np.iscomplexobj(function.x.array):
        raise InputError(
            f"{name} must be a real scalar function. Of a vector, pass each function.sub(k)."
        )
    alike = MPI.Comm.Compare(domain.comm, mesh.comm) in (MPI.IDENT, MPI.CONGRUENT)
    if domain.topology.dim != mesh.dim or not alike:
        raise InputError(f"{name} must live on a {mesh.dim}D mesh on the same ranks as the flow's.")
    function.x.scatter_forward()
    bridge = vars(mesh).get("_bridge")
    if bridge is not None and bridge.domain._cpp_object is domain._cpp_object:
        if mesh._kind == "voronoi":
            return _by_label(mesh, function, degree=1)
        if space.ufl_element().embedded_superdegree == 0:
            return _by_label(mesh, function, degree=0)
    return _by_search(mesh, function, name)


def _by_label(mesh: Mesh, function: dolfinx.fem.Function, degree: int) -> Array:
    """The exact values in the elements, or at the vertices (their mean where there is a jump)."""
    domain = function.function_space.mesh
    own = domain.topology.index_map(mesh.dim).size_local
    broken = dolfinx.fem.Function(dolfinx.fem.functionspace(domain, ("DG", degree)))
    broken.interpolate(function)
    labels = vertex_labels(domain) if degree else element_labels(domain)[:, None]
    values = broken.x.array[broken.function_space.dofmap.list]
    parts = mesh.comm.gather((labels[:own].ravel(), values[:own].ravel())) or []

    def combine() -> Array:
        labels, values = map(np.concatenate, zip(*parts))
        _, first, cell = np.unique(labels, return_index=True, return_inverse=True)
        # Averaging the differences returns equal values to the last bit.
        return values[first] + np.bincount(cell, values - values[first][cell]) / np.bincount(cell)

    return mesh.scatter(on_root(mesh.comm, "Evaluating a function", combine))


def _by_search(mesh: Mesh, function: dolfinx.fem.Function, name: str) -> Array:
    comm, domain = mesh.comm, function.function_space.mesh
    nodes = domain.geometry.x
    low, high = (
        -largest(comm, (-nodes).max(0, initial=-np.inf)),
        largest(comm, nodes.max(0, initial=-np.inf)),
    )
    # The function's mesh may lie in a plane of space.
    x = np.tile(low, (len(mesh.volumes), 1))
    x[:, np.sort(np.argsort(low - high, kind="stable")[: mesh.dim])] = mesh.centers.T
    # The padding lets in centres that are just outside, as on a curved boundary.
    found = dolfinx.geometry.determine_point_ownership(
        domain, x.astype(nodes.dtype), padding=mesh.report().h / 4
    )
    with together(comm, f"Evaluating {name}"):
        if (outside := found.src_owner < 0).any():
            raise InputError(
                f"{name} lives on a mesh that does not cover "
                f"{counted('cell', mesh.centers.T[outside])}. Define it on the whole domain."
            )
        answers = np.zeros(0)
        if len(found.dest_cells):
            answers = function.eval(found.dest_points, found.dest_cells).ravel()
    replies = comm.alltoall([answers[found.dest_owner == rank] for rank in range(comm.size)])
    values = np.empty(len(x))
    values[np.argsort(found.src_owner, kind="stable")] = np.concatenate(replies)
    # Round-off in the basis functions must not make a zero of the user's function negative.
    dofs = function.x.array
    below, size = largest(comm, [-dofs.min(initial=0), dofs.max(initial=0)])
    if below == 0:
        values[(values < 0) & (values > -np.sqrt(np.finfo(dofs.dtype).eps) * size)] = 0
    return values
