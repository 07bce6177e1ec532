"""Boundary faces: the divergence theorem cell by cell, and the names of the sides."""

import numpy as np
import pytest
from mesh_checks import from_arrays, structured

import wgf_fenics as wgf

L_SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
MESHES = {
    "interval": lambda: wgf.interval([0, 0.1, 0.5, 2]),
    "one cell": lambda: wgf.grid((1, 1)),
    "grid": lambda: wgf.grid((3, [0, 1, 4], 2)),
    "triangles": lambda: wgf.hourglass(0.1),
    "disk": lambda: wgf.disk(0.3, center=(1e3, 0), cells="voronoi"),
    "re-entrant": lambda: wgf.polygon(L_SHAPE, 0.3, cells="voronoi"),
    "tetrahedra": lambda: wgf.box(0.5, cells="primal"),
    "box": lambda: wgf.box(0.3),
    "line dual": lambda: from_arrays([[0], [1], [3]], [[0, 1], [1, 2]], "voronoi"),
    "right triangles": lambda: from_arrays(*structured(4), "voronoi"),
    "obtuse": lambda: from_arrays(
        [(0, 0), (4, 0), (2, 0.2), (2, 3)], [(0, 1, 2), (0, 2, 3), (2, 1, 3)], "voronoi"
    ),
    "flat": lambda: from_arrays(structured(8, 2, 0.3)[0] * (1, 0.05), structured(8)[1], "voronoi"),
    "cubes": lambda: from_arrays(*structured(2, 3), "voronoi"),
    "rough": lambda: from_arrays(*structured(3, 3, 0.2), "voronoi"),
}


@pytest.mark.parametrize("name", MESHES)
def test_divergence_theorem_in_each_cell(name):
    mesh = MESHES[name]()
    faces, boundary, n = mesh.layout.faces, mesh.layout.boundary, mesh.num_cells
    cell = np.r_[faces.left, faces.right, boundary.cells]
    area = np.r_[faces.area, faces.area, boundary.area]
    normals = np.c_[faces.normals, -faces.normals, boundary.normals]
    for component in normals:
        assert (abs(np.bincount(cell, area * component, n)) < 1e-9 * np.bincount(cell, area)).all()
    offsets = np.c_[faces.centers, faces.centers, boundary.centers] - mesh.centers[:, cell]
    heights = (offsets * normals).sum(axis=0)
    np.testing.assert_allclose(np.bincount(cell, area * heights) / mesh.dim, mesh.volumes, 1e-8)
    np.testing.assert_allclose(heights[2 * len(faces.area) :], boundary.distance, atol=1e-9)
    # Only true centroids integrate x_i n_j over the boundary exactly.
    moments = (boundary.centers - mesh.centers[:, :1]) * boundary.area @ boundary.normals.T
    np.testing.assert_allclose(moments / mesh.volumes.sum(), np.eye(mesh.dim), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "areas"),
    [
        ("interval", {"all": 2, "left": 1, "right": 1}),
        ("grid", dict(all=18, left=4, right=4, front=1, back=1, bottom=4, top=4)),
        ("box", dict(all=6, left=1, right=1, front=1, back=1, bottom=1, top=1)),
        ("re-entrant", {"all": 8, "left": 2, "right": 1, "bottom": 2, "top": 1}),
        ("triangles", {"all": 2 + 4 * np.hypot(0.4, 0.5), "bottom": 1, "top": 1}),
    ],
)
def test_sides_have_names_and_exact_areas(name, areas):
    mesh = MESHES[name]()
    boundary = mesh.layout.boundary
    assert mesh.boundaries == tuple(areas)
    found = {key: boundary.area[mask].sum() for key, mask in boundary.names.items()}
    assert found == pytest.approx(areas, rel=1e-9)
    last = "top" if mesh.dim > 1 else "right"
    np.testing.assert_allclose(boundary.normals[-1, boundary.names[last]], 1)
