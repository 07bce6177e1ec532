import numpy as np

SCRIPT = """
import dolfinx
from dolfinx import fem
from wgf_fenics._mesh import sample

def summary(mesh):
    n, faces = len(mesh.volumes), mesh.layout.faces
    x, ids = mesh.layout.with_ghosts(mesh.centers), mesh.layout.with_ghosts(1.0 * mesh.layout.ids)
    assert (faces.left < n).all() and (np.diff(mesh.layout.ids) > 0).all()
    ghosts = set(faces.right[faces.right >= n])
    assert len(ids) - n == mesh.layout.index_map.num_ghosts == len(ghosts)
    assert np.allclose(np.linalg.norm(x[:, faces.left] - x[:, faces.right], axis=0), faces.distance)
    assert mesh.layout.with_ghosts(np.ones((2, 3, n))).shape == (2, 3, len(ids))
    assert (mesh.scatter(mesh.gather(mesh.centers)) == mesh.centers).all()
    assert mesh.comm.allreduce(faces.owned.sum()) == mesh.report().num_faces

    # To a DOLFINx function and back.
    function = mesh.layout.function(np.stack([mesh.volumes, mesh.centers[0]]))
    assert (sample(mesh, function.sub(1), "f") == mesh.centers[0]).all()
    scalar = mesh.layout.function(mesh.centers[0])
    assert (sample(mesh, scalar, "f") == mesh.centers[0]).all()
    places = scalar.function_space.tabulate_dof_coordinates()[:, 0]
    slack = 1e-12 if mesh.layout.kind == "voronoi" else mesh.report().h / 2
    assert np.abs(scalar.x.array - places).max(initial=0) < slack

    # A sum over each cell's faces, which needs every face, ghost and share to be right.
    flux = faces.area / faces.distance * (ids[faces.right] - ids[faces.left])
    sums = np.bincount(faces.left, flux * faces.left_share, len(ids))
    sums = sums - np.bincount(faces.right, flux * (1 - faces.left_share), len(ids))
    rows = np.vstack([mesh.centers, mesh.volumes, sums[:n], mesh.layout.pieces])
    shapes = mesh.layout.shapes()
    return {"own": n, "cells": mesh.gather(rows), "shapes": shapes and shapes.connectivity}

def refusal(work):
    try:
        work()
    except wgf.InputError as error:
        return str(error)

square = dolfinx.mesh.create_unit_square(comm, 6, 5)
boxes = dolfinx.mesh.create_unit_cube(comm, 3, 2, 4, dolfinx.mesh.CellType.hexahedron)
left = dolfinx.mesh.locate_entities(square, 2, lambda x: x[0] < 0.34)
tags = dolfinx.mesh.meshtags(square, 2, left, 7)
meshes = {
    "one cell": wgf.interval(1),
    "two cells": wgf.grid((1, 2)),
    "grid": wgf.grid((12, np.linspace(0, 1, 13) ** 2)),
    "triangles": wgf.hourglass(0.06),
    "dual": wgf.hourglass(0.06, cells="voronoi"),
    "3D dual": wgf.box(0.3),
    "square": wgf.from_dolfinx(square, cell_tags=tags),
    "boxes": wgf.from_dolfinx(boxes),
}
answer = {name: summary(mesh) for name, mesh in meshes.items()}

# Functions of any space, on the mesh itself and on another.
def interpolated(domain, element, formula):
    function = fem.Function(fem.functionspace(domain, element))
    function.interpolate(formula)
    return function

def parabola(x):
    return 1 + x[0] * x[1]

for domain, name in [(square, "square"), (boxes, "boxes"), (square, "triangles"), (square, "dual")]:
    mesh = meshes[name]
    for element in [("Lagrange", 2), ("DG", 2)]:
        values = sample(mesh, interpolated(domain, element, parabola), "f")
        assert np.allclose(values, parabola(mesh.centers), rtol=1e-12), (name, element)
    ramp = interpolated(domain, ("Lagrange", 1), lambda x: np.maximum(x[0] - 0.5, 0))
    assert sample(mesh, ramp, "f").min(initial=0) == 0
mesh = meshes["square"]
assert (mesh.region(7) == (mesh.centers[0] < 0.34)).all()
step = sample(mesh, interpolated(square, ("DG", 0), lambda x: x[0] < 0.5), "f")
assert abs(comm.allreduce(step @ mesh.volumes) - 0.5) < 1e-14
assert mesh.layout.function(step).function_space.mesh is square

last = comm.rank == comm.size - 1
answer["refusals"] = [
    refusal(lambda: wgf.read_mesh("none.msh")),
    refusal(lambda: wgf.from_dolfinx(square, cells="primal")),
    refusal(lambda: sample(mesh, lambda x: 1 / (not last), "f")),
    refusal(lambda: mesh.gather(np.ones(len(mesh.volumes) + last))),
    refusal(lambda: mesh.scatter([1])),
    refusal(lambda: sample(wgf.grid((4, 4), bounds=[(0, 4), (0, 1)]), ramp, "f")),
]
"""


def test_the_rank_count_does_not_matter(on_ranks):
    ranks = 3
    (alone,), shared = on_ranks(1, SCRIPT), on_ranks(ranks, SCRIPT)
    refusals = [answer.pop("refusals") for answer in shared]
    assert all(refusals[0]) and all(alone.pop("refusals"))
    assert refusals == [refusals[0]] * ranks
    for name, expected in alone.items():
        np.testing.assert_allclose(shared[0][name]["cells"], expected["cells"], atol=1e-11)
        assert shared[0][name]["shapes"] == expected["shapes"]
        assert shared[1][name]["cells"] is shared[1][name]["shapes"] is None
        assert max(answer[name]["own"] for answer in shared) <= 1.1 * expected["own"] / ranks + 1
