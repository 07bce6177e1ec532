"""Checks of a mesh on one rank, by a two-point Laplacian that owes nothing to the package's."""

from contextlib import contextmanager

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg
from threadpoolctl import threadpool_limits

import wgf_fenics as wgf
from wgf_fenics._mesh.cells.choose import admissible_cells
from wgf_fenics._mesh.geometry.clean import Block, cleaned
from wgf_fenics._mesh.geometry.elements import Elements
from wgf_fenics._mesh.geometry.mesher import _process_preserved


def from_arrays(points, corners, cells="auto", family=None, regions=None):
    from mpi4py import MPI

    points, corners = np.array(points, dtype=float), np.array(corners)
    dim = points.shape[1]
    block = Block(family or ["line", "triangle", "tetra"][dim - 1], dim, corners, regions or {})
    return wgf.Mesh(
        MPI.COMM_SELF, "Test", lambda: admissible_cells(cleaned(points, [block]), cells)
    )


def structured(n, dim=2, shake=0.0, seed=0):
    """Right simplices on the unit cube, whose nodes move at random without leaving its sides."""
    from itertools import permutations

    nodes = np.indices((n + 1,) * dim).reshape(dim, -1).T
    first = np.flatnonzero((nodes < n).all(axis=1))
    strides = (n + 1) ** np.arange(dim)[::-1]
    paths = np.array([np.r_[0, np.cumsum(order)] for order in permutations(strides)])
    moves = np.random.default_rng(seed).uniform(-shake, shake, nodes.shape) * (nodes % n > 0)
    return (nodes + moves) / n, (first[:, None, None] + paths).reshape(-1, dim + 1)


@contextmanager
def gmsh_session():
    import gmsh

    with _process_preserved():
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh
    finally:
        gmsh.finalize()


def laplacian(mesh):
    faces, rows = mesh.layout.faces, np.arange(len(mesh.layout.faces.left))
    shape = (len(rows), mesh.num_cells)
    signs = np.repeat([-1.0, 1.0], len(rows))
    jump = sparse.csr_array((signs, (np.r_[rows, rows], np.r_[faces.left, faces.right])), shape)
    return jump.T @ sparse.diags_array(faces.area / faces.distance) @ jump


def neumann_error(mesh, exact=None, source=None):
    """The relative L2 error for 10 u - div grad u = f, by default on the unit cube."""
    u = np.cos(np.pi * mesh.centers).prod(axis=0) if exact is None else exact(mesh.centers)
    f = (10 + mesh.dim * np.pi**2) * u if source is None else source(mesh.centers)
    matrix = laplacian(mesh) + sparse.diags_array(10 * mesh.volumes)
    jacobi = sparse.diags_array(1 / matrix.diagonal())
    with threadpool_limits(1):
        solution, failed = cg(matrix, mesh.volumes * f, rtol=1e-10, M=jacobi)
    assert not failed
    return np.sqrt(mesh.volumes @ (solution - u) ** 2 / (mesh.volumes @ u**2))


def order(meshes, **problem):
    sizes = [mesh.report().num_elements ** (-1 / mesh.dim) for mesh in meshes]
    errors = [neumann_error(mesh, **problem) for mesh in meshes]
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def shape_volumes(mesh):
    """The signed volume of each cell, from the geometry that goes to the output."""
    shapes = mesh.layout.shapes()
    sizes = np.diff(shapes.offsets)
    if mesh.dim == 2:
        owner = np.repeat(np.arange(len(sizes)), sizes)
        x = shapes.points[shapes.connectivity] - mesh.centers.T[owner]
        following = np.arange(1, len(x) + 1)
        following[shapes.offsets[1:] - 1] = shapes.offsets[:-1]
        return np.bincount(owner, x[:, 0] * x[following, 1] - x[:, 1] * x[following, 0]) / 2
    corners = shapes.connectivity.reshape(len(sizes), -1)
    return np.bincount(
        shapes.cell, Elements(mesh.layout.elements.type, shapes.points, corners).volumes()
    )


def check_consistent(mesh, volume, tol=1e-9):
    """The volumes fill the domain, and linear functions have exact fluxes."""
    faces, x = mesh.layout.faces, mesh.centers.T
    assert min(mesh.volumes.min(), faces.area.min(), faces.distance.min()) > 0
    assert abs(mesh.volumes.sum() / volume - 1) < tol
    np.testing.assert_allclose(shape_volumes(mesh), mesh.volumes, rtol=100 * tol)
    steps = x[faces.right] - x[faces.left]
    np.testing.assert_allclose(np.linalg.norm(steps, axis=1), faces.distance, rtol=1e4 * tol)
    assert len(np.unique(np.sort([faces.left, faces.right], axis=0), axis=1).T) == len(steps)

    # What a linear function's fluxes leave over in a cell is its share of the boundary's normal.
    left_over = laplacian(mesh) @ (x - x[0])
    around = np.bincount(np.r_[faces.left, faces.right], np.r_[faces.area, faces.area])
    inner = ~touches_boundary(mesh)
    assert (np.abs(left_over[inner]).max(axis=1) < 100 * tol * around[inner]).all()


def touches_boundary(mesh):
    from scipy.spatial import KDTree

    elements = mesh.layout.elements
    boundary = np.flatnonzero(elements.twins < 0)
    if mesh.layout.kind == "primal":
        return np.isin(np.arange(mesh.num_cells), boundary // len(elements.type.facets))
    weights = np.random.default_rng(0).dirichlet([0.5] * mesh.dim, 300)
    samples = weights @ elements.points[elements.facet_corners()[boundary]]
    distances, nearest = KDTree(mesh.centers.T).query(samples.reshape(-1, mesh.dim), k=3)
    return np.isin(np.arange(mesh.num_cells), nearest[distances <= 1.3 * distances[:, :1]])
