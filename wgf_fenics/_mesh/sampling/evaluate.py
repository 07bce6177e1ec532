"""The values of a DOLFINx function at the centres of the cells."""

import dolfinx
import numpy as np
from mpi4py import MPI

from ..._base.arrays import Array
from ..._base.compat import point_ownership
from ..._base.errors import InputError
from ..._base.parallel import largest, on_root, together
from ..geometry.elements import near
from ..parts.bridge import element_labels, vertex_labels
from .domain import Domain


def evaluate(mesh: Domain, function: dolfinx.fem.Function, name: str) -> Array:
    """Collective. A scalar function, on any mesh that covers the centres, in each own cell."""
    space, domain = function.function_space, function.function_space.mesh
    if np.prod(space.value_shape) != 1 or np.iscomplexobj(function.x.array):
        raise InputError(
            f"{name} must be a real scalar function. Of a vector, pass each function.sub(k)."
        )
    alike = MPI.Comm.Compare(domain.comm, mesh.comm) in (MPI.IDENT, MPI.CONGRUENT)
    if domain.topology.dim != mesh.dim or not alike:
        raise InputError(f"{name} must live on a {mesh.dim}D mesh on the same ranks as the flow's.")
    function.x.scatter_forward()
    bridge = vars(mesh.layout).get("bridge")
    if bridge is not None and bridge.domain._cpp_object is domain._cpp_object:  # noqa: SLF001
        dofs = space.dofmap.list.shape[1]
        linear = dofs == mesh.dim + 1 and len(space.dofmap.dof_layout.entity_dofs(0, 0)) == 1
        if dofs == 1 or (linear and mesh.layout.kind == "voronoi"):
            return _by_label(mesh, function)
    return _by_search(mesh, function, name)


def _by_label(mesh: Domain, function: dolfinx.fem.Function) -> Array:
    """The degrees of freedom themselves; at a vertex between DG0 values, their mean."""
    domain = function.function_space.mesh
    own = domain.topology.index_map(mesh.dim).size_local
    labels = (
        vertex_labels(domain) if mesh.layout.kind == "voronoi" else element_labels(domain)[:, None]
    )
    values = np.broadcast_to(function.x.array[function.function_space.dofmap.list], labels.shape)
    parts = mesh.comm.gather((labels[:own].ravel(), values[:own].ravel())) or []

    def combine() -> Array:
        labels, values = map(np.concatenate, zip(*parts))
        if mesh.layout.cell_of_vertex is not None:
            labels = mesh.layout.cell_of_vertex[labels]
        _, first, cell = np.unique(labels, return_index=True, return_inverse=True)
        # Averaging the differences returns equal values to the last bit.
        return values[first] + np.bincount(cell, values - values[first][cell]) / np.bincount(cell)

    return mesh.scatter(on_root(mesh.comm, "Evaluating a function", combine))


def _by_search(mesh: Domain, function: dolfinx.fem.Function, name: str) -> Array:
    comm, domain = mesh.comm, function.function_space.mesh
    nodes = domain.geometry.x
    low = -largest(comm, -nodes.min(axis=0, initial=np.inf))
    high = largest(comm, nodes.max(axis=0, initial=-np.inf))
    # The function's mesh may lie in a plane of space.
    x = np.tile(low, (len(mesh.volumes), 1))
    x[:, np.sort(np.argsort(low - high, kind="stable")[: mesh.dim])] = mesh.centers.T
    # The padding lets in centres that are just outside, as on a curved boundary.
    found = point_ownership(domain, x.astype(nodes.dtype), padding=mesh.report().h / 4)
    with together(comm, f"Evaluating {name}"):
        if (outside := found.src_owner < 0).any():
            raise InputError(
                f"{name} lives on a mesh that does not cover the cells "
                f"{near(mesh.centers.T[outside])}. Define it on the whole domain."
            )
        answers = np.zeros(0)
        if len(found.dest_cells):
            answers = function.eval(found.dest_points, found.dest_cells).ravel()
    replies = comm.alltoall([answers[found.dest_owners == rank] for rank in range(comm.size)])
    values = np.empty(len(x))
    values[np.argsort(found.src_owner, kind="stable")] = np.concatenate(replies)
    return _without_overshoot(comm, values, function.x.array)


def _without_overshoot(comm: MPI.Comm, values: Array, dofs: Array) -> Array:
    """Round-off in the basis functions must not turn a user's 0 negative, or a 1 into more."""
    below, above = largest(comm, [-dofs.min(initial=0), dofs.max(initial=0)])
    clipped = np.clip(values, -below, above)
    round_off = np.sqrt(np.finfo(dofs.dtype).eps) * max(below, above)
    return np.where(np.abs(values - clipped) <= round_off, clipped, values)
