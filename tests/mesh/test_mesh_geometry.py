import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh_checks import (
    check_consistent,
    from_arrays,
    gmsh_session,
    order,
    shape_volumes,
    structured,
)
from scipy.spatial import Delaunay, KDTree

import wgf_fenics as wgf


def solid(path, draw, h):
    """Gmsh's default tetrahedra, which are optimised and so not Delaunay."""
    with gmsh_session() as gmsh:
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", h)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(path / "solid.msh"))
    return wgf.read_mesh(path / "solid.msh")


def cube_without(*box):
    return lambda occ: occ.cut([(3, occ.addBox(0, 0, 0, 1, 1, 1))], [(3, occ.addBox(*box))])


def graded(n):
    return np.sin(np.linspace(0, 1.2, n + 1)) / np.sin(1.2)


def graded_size(n):
    return lambda x: (0.4 + x[0]) / n


FAMILIES = {
    "graded interval": (lambda n: wgf.interval(graded(n)), (10, 20, 40)),
    "graded grid": (lambda n: wgf.grid((graded(n), 2 * n)), (10, 20, 40)),
    "graded 3D grid": (lambda n: wgf.grid((graded(n), n, graded(n))), (5, 10, 20)),
    "triangles": (lambda n: wgf.rectangle(1 / n, cells="primal"), (10, 20, 40)),
    "their dual": (lambda n: wgf.rectangle(1 / n, cells="voronoi"), (10, 20, 40)),
    "graded triangles": (lambda n: wgf.rectangle(graded_size(n)), (20, 40, 80)),
    "right triangles": (lambda n: from_arrays(*structured(n)), (10, 20, 40)),
    "repaired triangles": (lambda n: from_arrays(*structured(n, 2, 0.24)), (10, 20, 40, 80)),
    "tetrahedra": (lambda n: wgf.box(1 / n, cells="primal"), (10, 20)),
    "dual of tetrahedra": (lambda n: wgf.box(1 / n), (4, 7, 12)),
    "dual of right tetrahedra": (lambda n: from_arrays(*structured(n, 3)), (5, 10)),
    "dual of shaken tetrahedra": (lambda n: from_arrays(*structured(n, 3, 0.15)), (6, 12)),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_every_kind_is_consistent_and_of_second_order(family):
    make, sizes = FAMILIES[family]
    meshes = [make(n) for n in sizes]
    check_consistent(meshes[0], 1)
    assert order(meshes) > 1.85


def test_second_order_on_a_curved_boundary():
    def exact(x):
        return np.cos(np.pi * (x**2).sum(axis=0))

    def source(x):
        r2 = (x**2).sum(axis=0)
        return (10 + 4 * np.pi**2 * r2) * exact(x) + 4 * np.pi * np.sin(np.pi * r2)

    for cells in ("primal", "voronoi"):
        meshes = [wgf.disk(h, cells=cells) for h in (0.16, 0.08, 0.04)]
        assert order(meshes, exact=exact, source=source) > 1.85


def test_grid_is_lexicographic_with_exact_faces():
    mesh = wgf.grid(([0, 1, 4], 3), bounds=((0, 4), (-3, 3)))
    np.testing.assert_array_equal(mesh.centers.reshape(2, 2, 3)[0, :, 0], [0.5, 2.5])
    np.testing.assert_array_equal(mesh.centers.reshape(2, 2, 3)[1, 0], [-2, 0, 2])
    faces = mesh.layout.faces
    (k,) = np.flatnonzero((faces.left == 0) & (faces.right == 3))
    assert (faces.area[k], faces.distance[k], faces.left_share[k]) == (2, 2, 0.25)
    np.testing.assert_array_equal(mesh.layout.bounds, [[0, -3], [4, 3]])


@pytest.mark.parametrize(("cells", "water"), [("auto", 0.160000), ("voronoi", 0.161691)])
def test_reference_water_volumes(paper_meshes, cells, water):
    mesh = wgf.read_mesh(paper_meshes / "hourglass.msh", cells=cells)
    check_consistent(mesh, 0.6)
    assert mesh.volumes @ (mesh.centers[1] > 0.81) == pytest.approx(water, abs=5e-7)


def test_auto_keeps_the_papers_triangles(paper_meshes):
    reports = [wgf.read_mesh(paper_meshes / f"square_{k}.msh").report() for k in range(1, 6)]
    assert {report.cells for report in reports} == {"primal"}
    assert [round(reports[k].h, 4) for k in (0, 4)] == [0.2986, 0.0187]


def test_obtuse_triangle_by_hand():
    triangle = [(0, 0), (4, 0), (2, 1)], [(0, 1, 2)]
    mesh = from_arrays(*triangle)
    assert "beyond the boundary" in mesh.report().notes[0]
    np.testing.assert_allclose(mesh.volumes, [5 / 16, 5 / 16, 11 / 8])
    np.testing.assert_allclose(mesh.layout.faces.area, [np.sqrt(5) / 4] * 2)
    assert list(np.diff(mesh.layout.shapes().offsets)) == [3, 3, 5]
    assert "though" in from_arrays(*triangle, "primal").report().notes[0]


@given(seed=st.integers(0, 999), dim=st.sampled_from([2, 3]), stretch=st.sampled_from([1, 8]))
def test_dual_of_random_points_is_the_nearest_neighbour_partition(seed, dim, stretch):
    random = np.random.default_rng(seed)
    points = np.r_[np.indices((2,) * dim).reshape(dim, -1).T, random.uniform(0.01, 0.99, (20, dim))]
    scale = np.r_[stretch, np.ones(dim - 1)]
    mesh = from_arrays(points * scale, Delaunay(points).simplices, "voronoi")
    check_consistent(mesh, stretch)
    nearest = KDTree(mesh.centers.T).query(random.random((20_000, dim)) * scale)[1]
    counts, expected = np.bincount(nearest, minlength=len(points)), 20_000 * mesh.volumes / stretch
    assert (np.abs(counts - expected) < 5 * np.sqrt(expected) + 2).all()


@given(seed=st.integers(0, 999), stretch=st.sampled_from([1, 5, 40]))
def test_dual_of_ragged_domains(seed, stretch):
    """Removing random triangles leaves holes, islands, and parts that touch in a point."""
    random = np.random.default_rng(seed)
    points = random.random((60, 2))
    corners = Delaunay(points).simplices
    corners = corners[random.random(len(corners)) < 0.75]
    points[:, 0] *= stretch
    mesh = from_arrays(points, corners, "voronoi")
    area = np.abs(np.linalg.det(points[corners[:, 1:]] - points[corners[:, :1]])).sum() / 2
    assert mesh.volumes.min() > 0
    assert mesh.volumes.sum() == pytest.approx(area, rel=1e-10)
    np.testing.assert_allclose(shape_volumes(mesh), mesh.volumes, rtol=1e-7)


def test_no_cell_reaches_through_a_thin_wall():
    wall = [(0.5, 0), (0.5, 0.83), (0.501, 0.9), (0.501, 0)]
    hole = [(0.1, 0.1), (0.3, 0.1), (0.2, 0.3)]
    mesh = wgf.polygon([(0, 0), *wall, (1, 0), (1, 1), (0, 1)], 0.1, holes=[hole], cells="voronoi")
    check_consistent(mesh, 1 - 0.001 * 0.865 - 0.02)
    (x0, y0), (x1, y1) = (
        mesh.centers[:, mesh.layout.faces.left],
        mesh.centers[:, mesh.layout.faces.right],
    )
    crosses = (x0 < 0.5005) != (x1 < 0.5005)
    assert np.maximum(y0, y1)[crosses].min() > 0.82


def test_duals_of_solids_that_are_not_convex(tmp_path):
    check_consistent(solid(tmp_path, cube_without(0.5, 0.5, 0.5, 1, 1, 1), 0.22), 7 / 8)
    torus = solid(tmp_path, lambda occ: occ.addTorus(0, 0, 0, 1, 0.45), 0.3)
    check_consistent(torus, torus.layout.elements.volumes().sum())


def test_thin_gap_in_a_solid_is_refused(tmp_path):
    def slit(occ):
        cube_without(0.5, 0.2, -1, 0.002, 1, 3)(occ)
        occ.cut([(3, 1)], [(3, occ.addBox(0.501, 0.87, -1, 1, 1, 3))])

    with pytest.raises(wgf.InputError, match=r"so thin .* near \(0\.50?2?,.* Refine"):
        solid(tmp_path, slit, 0.2)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("gap", [0, 0.01])
def test_pieces_stay_apart(dim, gap):
    """Two cubes that touch in a corner, or nearly so."""
    points, corners = structured(2, dim)
    shift = 1 + gap + 0.5 * (dim == 1)
    mesh = from_arrays(
        np.r_[points, points + shift], np.r_[corners, corners + len(points)], "voronoi"
    )
    check_consistent(mesh, 2)
    assert mesh.layout.num_pieces == 2
    np.testing.assert_allclose(np.bincount(mesh.layout.pieces, mesh.volumes), [1, 1])


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e6), (0.3, -7.1)])
def test_units_and_origin_do_not_matter(scale, shift):
    outline = np.array([(0, 0), (1, 0.1), (0.6, 0.5), (0.9, 1), (0, 0.8)])
    square, cube = structured(6, 2, 0.2), structured(3, 3, 0.15)
    for make in (
        lambda a, b: wgf.polygon(a * outline + b, a * 0.1),
        lambda a, b: wgf.disk(a * 0.3, center=(b, b), radius=a, cells="voronoi"),
        lambda a, b: wgf.box(a * 0.4, bounds=a * np.array([(0, 1), (0, 0.7), (0, 1)]) + b),
        lambda a, b: from_arrays(a * square[0] + b, square[1]),
        lambda a, b: from_arrays(a * cube[0] + b, cube[1]),
    ):
        unit, moved = make(1, 0), make(scale, shift)
        np.testing.assert_allclose((moved.centers - shift) / scale, unit.centers, atol=1e-8)
        np.testing.assert_allclose(moved.volumes / scale**unit.dim, unit.volumes, rtol=1e-7)


def test_polygon_keeps_its_exact_corners():
    corners = np.array([(0, 0), (np.pi, 0.1), (1 / 3, np.e), (0, 0)])
    area = (np.pi * np.e - 0.1 / 3) / 2
    assert wgf.polygon(corners, 0.3).volumes.sum() == pytest.approx(area, rel=1e-14)


def test_generated_cells_are_numbered_with_a_narrow_band():
    for cells in ("primal", "voronoi"):
        mesh = wgf.hourglass(cells=cells)
        assert 3300 < mesh.report().num_elements < 3700
        assert np.abs(mesh.layout.faces.left - mesh.layout.faces.right).max() < 4 * np.sqrt(
            mesh.num_cells
        )


def test_quadrilaterals():
    radius, angle = np.meshgrid([1, 1.2, 1.6, 2], np.linspace(0, 1, 4), indexing="ij")
    polar = np.c_[(radius * np.cos(angle)).ravel(), (radius * np.sin(angle)).ravel()]
    corners = np.arange(16).reshape(4, 4)[:3, :3].reshape(-1, 1) + np.array([0, 4, 5, 1])
    check_consistent(from_arrays(polar, corners, family="quad"), 4.5 * np.sin(1 / 3))

    skewed = np.indices((4, 4)).reshape(2, -1).T @ [[1, 0], [0.3, 1]]
    with pytest.raises(wgf.InputError, match=r'to 12 faces, the first near \(0.65, 0.5\).*"vor'):
        from_arrays(skewed, corners, "primal", "quad")
    check_consistent(from_arrays(skewed, corners, "voronoi", "quad"), 9)


SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


@pytest.mark.parametrize(
    ("points", "corners", "message"),
    [
        (SQUARE, [(0, 1, 2), (0, 2, 3)], 'coincide .* 1 face, near .* cells="auto"'),
        (SQUARE, [(0, 1, 2), (0, 1, 3)], "folds"),
        ([*SQUARE, (0.5, 0.5)], [(0, 1, 2), (0, 4, 3), (4, 2, 3)], "hanging"),
        ([*SQUARE, (2, 0)], [(0, 1, 2), (0, 1, 4)], "volume is zero"),
        ([*SQUARE, (0, 2)], [(0, 1, 2), (0, 2, 3), (0, 2, 4)], "More than two"),
        (SQUARE, [(0, 1, 4)], "does not exist"),
        ([(0, 0), (1, 0), (0, np.nan)], [(0, 1, 2)], "NaN"),
    ],
)
def test_broken_meshes_are_refused(points, corners, message):
    with pytest.raises(wgf.InputError, match=message):
        from_arrays(points, corners, "primal")


HOLE = [(0.2, 0.2), (0.8, 0.2), (0.5, 0.8)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wgf.interval(0), "positive whole"),
        (lambda: wgf.interval(2.5), "positive whole"),
        (lambda: wgf.interval([0, 2, 1]), "increasing"),
        (lambda: wgf.interval([0, 2], bounds=(0, 1)), "agree"),
        (lambda: wgf.grid(5), "shape must"),
        (lambda: wgf.grid((2, 2), bounds=(0, 1)), "bounds must"),
        (lambda: wgf.grid((10**5,) * 3), "limit is 20,000,000"),
        (lambda: wgf.hourglass(1e-5), "limit is 20,000,000"),
        (lambda: wgf.box(1e-300), "limit is 20,000,000"),
        (lambda: wgf.disk(lambda x: 1e-4 + 0 * x[0]), "limit is 20,000,000"),
        (lambda: wgf.rectangle(-1), "h must be positive"),
        (lambda: wgf.rectangle(np.nan), "finite"),
        (lambda: wgf.rectangle(lambda x: x[0] - 0.5), "positive floor"),
        (lambda: wgf.rectangle(lambda x: 0.2 if x.size > 2 else 1 / 0), "ZeroDivisionError"),
        (lambda: wgf.rectangle(0.1, cells="voronio"), "Did you mean 'voronoi'"),
        (lambda: wgf.disk(0.1, radius=0), "radius"),
        (lambda: wgf.polygon([(0, 0), (1, 1)], 0.1), "three"),
        (lambda: wgf.polygon([(0, 0), (1, 1), (1, 0), (0, 1)], 0.1), r"1 point, near \(0.5, 0.5\)"),
        (lambda: wgf.polygon([(0, 0), (1, 0), (2, 0)], 0.1), "intersects"),
        (lambda: wgf.polygon(SQUARE, 0.1, holes=[np.add(HOLE, 0.5)]), "intersects"),
        (lambda: wgf.polygon(SQUARE, 0.1, holes=[np.add(HOLE, 5)]), "inside the outline"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(wgf.InputError, match=message):
        make()


def test_meshing_leaves_signal_handlers_and_the_environment_alone(on_ranks):
    script = """
    import signal, subprocess
    def paths():
        return subprocess.check_output("echo $PATH $PYTHONPATH", shell=True)
    caught, before = [], paths()
    numbers = [signal.SIGHUP, signal.SIGINT, signal.SIGUSR1, signal.SIGTERM]
    for number in numbers:
        signal.signal(number, lambda number, frame: caught.append(number))
    wgf.rectangle(0.5)
    for number in numbers:
        signal.raise_signal(number)
    answer = [caught == numbers, paths() == before]
    """
    assert on_ranks(1, script) == [[True, True]]


def test_a_users_gmsh_session_is_left_alone(capfd):
    expected = wgf.rectangle(0.2)
    with gmsh_session() as gmsh:
        gmsh.model.add("mine")
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.add("other")
        gmsh.model.setCurrent("mine")
        gmsh.option.setNumber("Mesh.RecombineAll", 1)
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 3)
        models = gmsh.model.list()
        np.testing.assert_array_equal(wgf.rectangle(0.2).centers, expected.centers)
        assert (gmsh.model.list(), gmsh.model.getCurrent()) == (models, "mine")
        assert gmsh.model.getEntities(2) == [(2, 1)]
        assert gmsh.option.getNumber("Mesh.MeshSizeFactor") == 3
    assert capfd.readouterr() == ("", "")


def test_large_meshes_are_subdivided_to_the_same_size(monkeypatch):
    direct = wgf.hourglass()
    monkeypatch.setattr("wgf_fenics._mesh.generate.generators._LARGE", 1000)
    subdivided = wgf.hourglass(cells="primal")
    check_consistent(subdivided, 0.6)
    assert subdivided.num_cells == 4 * wgf.hourglass(0.041).num_cells
    assert subdivided.num_cells == pytest.approx(direct.num_cells, rel=0.1)
