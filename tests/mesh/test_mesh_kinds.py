"""Periodic, radial and masked meshes, integrals and averages."""

import numpy as np
import pytest
from mesh_checks import from_arrays, order, structured
from scipy.special import j0, jn_zeros

import wgf_fenics as wgf

TAU = 2 * np.pi
PERIODIC = {
    "circle": lambda: wgf.interval([0, 0.1, 0.5, 1], periodic=True),
    "two cells": lambda: wgf.grid((2, 3), periodic=True),
    "channel": lambda: wgf.grid((3, 2, [0, 0.2, 1]), periodic=(True, False, True)),
    "triangles": lambda: wgf.rectangle(0.2, periodic=True),
    "graded": lambda: wgf.rectangle(lambda x: 0.05 + 0.2 * x[0], periodic=True, cells="voronoi"),
    "strip": lambda: wgf.rectangle(0.5, periodic=(True, False), cells="voronoi"),
    "tetrahedra": lambda: wgf.box(0.3, periodic=True, cells="primal"),
    "box": lambda: wgf.box(0.3, periodic=True),
    "slab": lambda: wgf.box(0.4, periodic=(True, True, False)),
}


@pytest.mark.parametrize("name", PERIODIC)
def test_periodic_cells_close(name):
    mesh = PERIODIC[name]()
    layout, n = mesh.layout, mesh.num_cells
    faces, boundary = layout.faces, layout.boundary
    cell = np.r_[faces.left, faces.right, boundary.cells]
    area = np.r_[faces.area, faces.area, boundary.area]
    for component in np.c_[faces.normals, -faces.normals, boundary.normals]:
        assert abs(np.bincount(cell, area * component, n)).max() < 1e-9
    shares = np.r_[faces.crossing, 1 - faces.crossing] * np.tile(faces.distance, 2)
    cones = np.bincount(cell, area * np.r_[shares, boundary.distance]) / mesh.dim
    np.testing.assert_allclose(cones, mesh.volumes, rtol=1e-8)
    assert mesh.integrate(1) == pytest.approx(1)
    assert boundary.area.sum() == pytest.approx(2 * (layout.periods == 0).sum())
    assert len(mesh.boundaries) == 1 + 2 * (layout.periods == 0).sum()
    assert (faces.centers[layout.periods > 0] % 1 == faces.centers[layout.periods > 0]).all()
    assert mesh.integrate(mesh.average(lambda x: x[0] ** 2)) == pytest.approx(1 / 3)
    state = next(wgf.GradientFlow(mesh, wgf.Entropy(), np.arange(n) + 1.0).steps(1, 1))
    assert (mesh.average(state.function()) == state.density).all()


@pytest.mark.parametrize("cells", ["primal", "voronoi"])
@pytest.mark.parametrize(("make", "sizes"), [(wgf.rectangle, (0.1, 0.025)), (wgf.box, (0.2, 0.1))])
def test_periodic_laplacian_is_second_order(make, sizes, cells):
    def exact(x):
        return np.sin(TAU * x[0] + 1) * np.cos(TAU * x[-1] + 2)

    meshes = [make(h, periodic=True, cells=cells) for h in sizes]
    assert order(meshes, exact=exact, source=lambda x: (10 + 2 * TAU**2) * exact(x)) > 1.8


ROOT = jn_zeros(1, 1)[0]
SPHERE = 4.493409457909064  # the first root of tan x = x
# A mesh for each n, an eigenfunction of its Laplacian, and the eigenvalue.
MODES = {
    "circle": (lambda n: wgf.interval(n, periodic=True), lambda x: np.sin(TAU * x[0]), TAU**2),
    "one cell wide": (
        lambda n: wgf.grid((1, n), periodic=True),
        lambda x: np.sin(TAU * x[1]),
        TAU**2,
    ),
    "two cells wide": (
        lambda n: wgf.grid((2, n), periodic=True),
        lambda x: np.sin(TAU * x[1]),
        TAU**2,
    ),
    "torus": (
        lambda n: wgf.rectangle(1 / n, periodic=True),
        lambda x: np.sin(TAU * (x[0] + x[1])),
        2 * TAU**2,
    ),
    "torus, Voronoi": (
        lambda n: wgf.rectangle(1 / n, periodic=True, cells="voronoi"),
        lambda x: np.sin(TAU * (x[0] + x[1])),
        2 * TAU**2,
    ),
    "cylinder": (
        lambda n: wgf.grid((n, n), symmetry="cylindrical", periodic=(False, True)),
        lambda x: j0(ROOT * x[0]) * np.sin(TAU * x[1]),
        ROOT**2 + TAU**2,
    ),
    "sphere": (
        lambda n: wgf.interval(n, symmetry="spherical"),
        lambda x: np.sinc(SPHERE * x[0] / np.pi),
        SPHERE**2,
    ),
    "L": (
        lambda n: wgf.grid((n, n), mask=lambda x: x.min(axis=0) < 0.5),
        lambda x: np.cos(TAU * x).prod(axis=0),
        2 * TAU**2,
    ),
}


@pytest.mark.parametrize("name", MODES)
def test_heat_flow_is_second_order(name):
    make, mode, rate = MODES[name]
    errors = []
    for n in (12, 24):
        mesh = make(n)
        flow = wgf.GradientFlow(mesh, wgf.Entropy(), lambda x: 2 + mode(x))
        first, *_, last = flow.steps(1 / rate, 1 / rate / n, scheme="evbdf2")
        assert last.mass == pytest.approx(first.mass, rel=1e-12)
        errors.append(mesh.integrate(abs(last.density - 2 - mode(mesh.centers) / np.e)))
    assert np.log2(errors[0] / errors[1]) > 1.85


def test_radial_volumes_and_areas():
    def areas(mesh):
        boundary = mesh.layout.boundary
        return {name: boundary.area[mask].sum() / np.pi for name, mask in boundary.names.items()}

    shell = wgf.interval([1, 1.5, 3], symmetry="spherical")
    assert shell.integrate(1) == pytest.approx(4 * np.pi * 26 / 3)
    assert areas(shell) == pytest.approx({"all": 40, "left": 4, "right": 36})
    can = wgf.grid((3, 2), bounds=((0, 2), (0, 5)), symmetry="cylindrical")
    assert can.integrate(can.average(lambda x: x[0] * x[1])) == pytest.approx(TAU * 8 / 3 * 12.5)
    assert areas(can) == pytest.approx({"all": 28, "right": 20, "bottom": 4, "top": 4})


def test_dead_cells_leave_unnamed_walls():
    alive = np.array([[0, 1], [1, 1], [1, 0]])
    mesh = wgf.grid((3, 2), bounds=((0, 3), (0, 2)), mask=alive, periodic=(True, False))
    assert mesh.centers.T.tolist() == [[0.5, 1.5], [1.5, 0.5], [1.5, 1.5], [2.5, 0.5]]
    boundary = mesh.layout.boundary
    assert {k: m.sum() for k, m in boundary.names.items()} == {"all": 10, "bottom": 2, "top": 2}
    np.testing.assert_allclose(
        boundary.centers, mesh.centers[:, boundary.cells] + boundary.normals / 2
    )
    np.testing.assert_allclose(boundary.centers @ boundary.normals.T, 4 * np.eye(2))
    shapes = mesh.layout.shapes()
    middles = shapes.points[shapes.connectivity].reshape(4, 4, 2).mean(axis=1)
    assert (middles == mesh.centers.T).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wgf.grid((2, 2), periodic=[True]), "each of the 2 axes"),
        (lambda: wgf.rectangle(0.5, periodic="x"), "each of the 2 axes"),
        (lambda: wgf.rectangle(1, bounds=((0, 0.001), (0, 1)), periodic=True), "too coarse"),
        (lambda: wgf.grid((2, 2), symmetry="spherical"), "r alone"),
        (lambda: wgf.grid((2, 2), symmetry="cylindrical", periodic=True), "False, True"),
        (lambda: wgf.interval(2, symmetry="polar"), "cylindrical"),
        (lambda: wgf.interval(2, symmetry="spherical", bounds=(-1, 1)), "start at -1"),
        (lambda: wgf.grid((2, 3), mask=np.ones((3, 2))), r"shape \(2, 3\)"),
        (lambda: wgf.interval(2, mask=[1, np.nan]), "NaN"),
        (lambda: wgf.interval(2, mask=lambda x: x[0] > 1), "every cell"),
        (lambda: wgf.interval(2, mask=lambda x: x[1]), "Evaluating mask"),
        (lambda: wgf.interval(2).integrate([1, 2, 3]), "length 2"),
        (lambda: wgf.interval(2).average(lambda x: np.where(x[0] < 0.1, np.nan, 1)), "not finite"),
        (lambda: wgf.extrapolate(PERIODIC["circle"](), 1, 1, 2, kind="metric"), "periodic"),
        (lambda: wgf.wasserstein_distance(MODES["sphere"][0](3), 1, 1), "spherical"),
        (lambda: wgf.GradientFlow(MODES["sphere"][0](3), wgf.Interaction(np.log), 1), "shells"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(wgf.InputError, match=message):
        call()


def test_a_closed_run_does_not_resume_as_periodic(tmp_path):
    def solve(periodic):
        flow = wgf.GradientFlow(wgf.interval(1, periodic=periodic), wgf.Entropy(), 1)
        flow.solve(1, 1, output=tmp_path, resume=True, progress=False)

    solve(periodic=False)
    with pytest.raises(wgf.InputError, match="periods"):
        solve(periodic=True)


@pytest.mark.parametrize(
    ("make", "tolerance"),
    [
        (lambda: wgf.interval(7), 1e-7),
        (lambda: wgf.grid((9, 7)), 1e-4),
        (lambda: wgf.rectangle(0.2), 1e-4),
        (lambda: from_arrays(*structured(6, 2, 0.3), "voronoi"), 3e-4),
        (lambda: wgf.grid((5, 6, 7)), 1e-3),
        (lambda: wgf.box(0.4), 1e-3),
    ],
)
def test_average_of_a_jump(make, tolerance):
    mesh = make()
    inside = mesh.average(lambda x: (x**2).sum(axis=0) < 0.61**2)
    assert inside.min() == 0 and inside.max() == 1
    exact = (1, np.pi / 4, np.pi / 6)[mesh.dim - 1] * 0.61**mesh.dim
    assert mesh.integrate(np.array([inside, 2 * inside])) == pytest.approx(
        [exact, 2 * exact], rel=tolerance
    )


def test_kuramoto_on_a_circle():
    from scipy.optimize import brentq
    from scipy.special import i0, i1

    mesh = wgf.interval(64, bounds=(0, TAU), periodic=True)
    energy = wgf.Entropy() + wgf.Interaction(lambda r: -4 * np.cos(r))
    flow = wgf.GradientFlow(mesh, energy, lambda x: (1 + 0.5 * np.cos(x[0])) / TAU)
    *_, last = flow.steps(20, 0.5)
    coherence = brentq(lambda r: i1(4 * r) / i0(4 * r) - r, 0.1, 1)
    assert mesh.integrate(last.density * np.cos(mesh.centers[0])) == pytest.approx(coherence, 1e-6)


@pytest.mark.parametrize(
    ("make", "tolerance"),
    [
        (lambda: wgf.grid((20, 20), periodic=True), 1e-4),
        (lambda: wgf.grid((40, 1), bounds=((0, 1), (0, 0.025)), periodic=True), 1e-4),
        (lambda: wgf.rectangle(0.05, periodic=(True, False)), 1e-3),
        # The kink at half a period costs the square of a cell's width: four times less at h / 2.
        (lambda: wgf.rectangle(0.05, periodic=True, cells="voronoi"), 0.05**2),
        (lambda: wgf.rectangle(0.025, periodic=True, cells="voronoi"), 0.025**2),
        (lambda: wgf.interval(np.sin(np.linspace(-1.5, 1.5, 900)) ** 9, periodic=True), 1e-3),
    ],
)
def test_interaction_takes_the_nearest_image(make, tolerance):
    def kernel(r):
        return np.exp(-20 * r**2) + r**2

    mesh = make()
    steps = abs(mesh.centers[:, :, None] - mesh.centers[:, None])
    periods = np.where(mesh.layout.periods > 0, mesh.layout.periods, np.inf)[:, None, None]
    distance = np.linalg.norm(np.minimum(steps, periods - steps), axis=0)
    density = np.random.default_rng(0).random(mesh.num_cells) * np.exp(3 * mesh.centers[0])
    found = wgf.Interaction(kernel).discretize(mesh, 1).field(density[None], mesh.volumes)
    exact = kernel(distance) @ (density * mesh.volumes)
    np.testing.assert_allclose(np.ravel(found), exact, rtol=tolerance)


SCRIPT = """
answer = []
for mesh in (
    wgf.interval(2, periodic=True),
    wgf.interval(1, periodic=True),
    wgf.rectangle(0.15, periodic=(True, False), cells="voronoi"),
    wgf.grid((7, 8), symmetry="cylindrical", periodic=(False, True), mask=lambda x: x.sum(0) > 0.4),
):
    initial = mesh.average(lambda x: 1 + (x[0] < 0.3) + x[-1])
    energy = wgf.Entropy()
    if not mesh.layout.symmetry:
        energy += wgf.Interaction(np.square)
    *_, last = wgf.GradientFlow(mesh, energy, initial).steps(0.02, 0.005, scheme="evbdf2")
    faces, boundary = mesh.layout.faces, mesh.layout.boundary
    flux = faces.area * faces.normals[0] * faces.centers[0]
    sums = np.bincount(faces.left, flux, len(initial))
    sums = sums - np.bincount(faces.right, flux, len(initial))[: len(initial)]
    sums = sums + np.bincount(boundary.cells, boundary.area * boundary.centers[0], len(initial))
    answer.append(mesh.gather([mesh.average(last.function()), sums]))
"""


def test_the_same_on_two_ranks(on_ranks):
    for alone, shared in zip(on_ranks(1, SCRIPT)[0], on_ranks(2, SCRIPT)[0], strict=True):
        np.testing.assert_allclose(shared, alone, atol=1e-7)


def test_keys_of_a_case_file_and_the_output(python, tmp_path):
    import meshio

    from wgf_fenics._output.plot.scene import Scene
    from wgf_fenics._output.store.geometry import Geometry

    (tmp_path / "ring.toml").write_text(
        '[mesh]\nshape = "grid"\nn = [4, 2]\nsymmetry = "cylindrical"\nperiodic = [false, true]\n'
        'mask = "x > 0.5"\n[[energy]]\nkind = "entropy"\n[initial]\nexpression = "y"\n'
        '[time]\nend = 0.1\ndt = 0.05\n[output]\ndirectory = "out"\n'
    )
    python("-m", "wgf_fenics", "run", "ring.toml")
    assert wgf.load(tmp_path / "out").volumes.sum() == pytest.approx(0.75 * np.pi)
    written = meshio.read(next((tmp_path / "out").rglob("*.vtu")))
    assert (len(written.cells[0]), written.points[:, 0].min()) == (4, 0.5)

    line = Geometry.gather(wgf.interval(4, bounds=(0, 4), mask=[1, 1, 0, 1]))
    scene = Scene(line, np.zeros(1), [("density", np.ones((1, 3)))], "viridis", None)
    np.testing.assert_equal(scene.x, [0.5, 1.5, np.nan, 3.5])
