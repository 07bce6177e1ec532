"""What a file says beyond its elements: periodic sides, a group called all, an oblique plane."""

import warnings

import meshio
import numpy as np
import pytest
from mesh_checks import gmsh_session

import wgf_fenics as wgf

pytestmark = pytest.mark.filterwarnings("error::wgf_fenics.RangeWarning")


def strips(path, h=0.1, periodic=True, version=4.1, binary=0, groups=()):
    """The unit square, with a thin region along its right side."""
    with gmsh_session() as gmsh:
        geo = gmsh.model.geo
        for x, y in ((0, 0), (0.75, 0), (1, 0), (1, 1), (0.75, 1), (0, 1)):
            geo.addPoint(x, y, 0, h if periodic else h * (1 + x))
        for a, b in ((1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (1, 6), (2, 5)):
            geo.addLine(a, b)
        for loop in ([1, 7, 5, -6], [2, 3, 4, -7]):
            geo.addPlaneSurface([geo.addCurveLoop(loop)])
        geo.synchronize()
        for dim, tags, name in ((2, [1], "sand"), (2, [2], "shale"), *groups):
            gmsh.model.addPhysicalGroup(dim, tags, name=name)
        if periodic:
            gmsh.model.mesh.setPeriodic(1, [3], [6], (np.eye(4) + np.eye(4, k=3)).ravel())
        gmsh.model.mesh.generate(2)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(path))
    return path


def length(mesh, name):
    return mesh.layout.boundary.area @ mesh.layout.boundary.names[name]


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_periodic_sides_are_not_walls_in_silence(tmp_path, version, binary):
    groups = [(1, [3, 6], "sides")]  # or MSH 2.2 leaves out their pairing
    path = strips(tmp_path / "a.msh", 0.3, version=version, binary=binary, groups=groups)
    with pytest.warns(wgf.RangeWarning, match="periodic sides"):
        assert length(wgf.read_mesh(path), "all") == pytest.approx(4)
    assert length(wgf.read_mesh(path, periodic=False), "all") == pytest.approx(4)


@pytest.mark.parametrize("cells", ["primal", "voronoi"])
def test_a_wave_decays_at_the_periodic_rate(tmp_path, cells):
    path = strips(tmp_path / "a.msh", 0.05, groups=[(1, [1, 2], "left")])  # in fact the bottom
    mesh = wgf.read_mesh(path, periodic=(True, False), cells=cells)
    assert [length(mesh, "all"), length(mesh, "left")] == pytest.approx([2, 1])
    assert mesh.integrate({"sand": 1, "shale": 9}) == pytest.approx(3)
    assert mesh.region("shale")[mesh.centers[0] == 0].all()  # the smaller region has the seam
    wave = np.sin(2 * np.pi * mesh.centers[0])
    flow = wgf.GradientFlow(mesh, wgf.Entropy(), 2 + wave, permeability={"sand": 1, "shale": 1})
    *_, last = flow.steps(0.02, dt=0.001, scheme="implicit")
    np.testing.assert_allclose(last.density, 2 + wave * np.exp(-0.08 * np.pi**2), atol=0.01)


@pytest.mark.parametrize("cells", ["primal", "voronoi"])
def test_sides_that_differ_are_not_joined(tmp_path, cells):
    path = strips(tmp_path / "a.msh", periodic=False)
    with pytest.raises(wgf.InputError, match="cannot be periodic in x"):
        wgf.read_mesh(path, periodic=(True, False), cells=cells)


@pytest.mark.parametrize(("cells", "message"), [("voronoi", "inner node"), ("primal", "pass each")])
def test_cells_that_reach_through_a_seam_are_refused(tmp_path, cells, message):
    points = [(0, 0, 0), (2, 0, 0), (2, 1, 0), (0, 1, 0), (0.1, 0.5, 0), (1, 0.5, 0)]
    points += [(1, 0, 0), (1, 1, 0)]
    triangles = [(0, 4, 3), (0, 6, 4), (4, 6, 5), (4, 5, 7), (3, 4, 7), (6, 1, 5), (1, 2, 5)]
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [("triangle", [*triangles, (5, 2, 7)])]))
    with pytest.raises(wgf.InputError, match=message):
        wgf.read_mesh(tmp_path / "a.vtu", periodic=(True, False), cells=cells)


def test_a_group_called_all_keeps_its_own_faces(tmp_path):
    path = strips(tmp_path / "a.msh", periodic=False, groups=[(1, [1], "all")])
    with pytest.warns(wgf.RangeWarning, match="'all_'"):
        mesh = wgf.read_mesh(path)
    assert [length(mesh, "all"), length(mesh, "all_")] == pytest.approx([4, 0.75])
    path = strips(tmp_path / "b.msh", periodic=False, groups=[(1, [1, 2, 3, 4, 5, 6], "all")])
    assert "all_" not in wgf.read_mesh(path).boundaries


def test_seams_warnings_and_refusals_on_two_ranks(on_ranks, tmp_path):
    strips(tmp_path / "a.msh")
    answers = on_ranks(
        2,
        """
        import warnings
        mesh = wgf.read_mesh("a.msh", periodic=(True, False), cells="voronoi")
        flow = wgf.GradientFlow(mesh, wgf.Entropy(), 1, boundaries={"all": wgf.Inflow(1)})
        answer = [list(flow.steps(1, 1))[-1].mass, mesh.integrate(1, "shale")]
        warnings.simplefilter("error", wgf.RangeWarning)
        for periodic in (None, (True,) * 3):
            try:
                wgf.read_mesh("a.msh", periodic=periodic)
            except (wgf.RangeWarning, wgf.InputError) as error:
                answer.append(type(error).__name__)
        """,
    )
    assert answers == [[pytest.approx(3), pytest.approx(0.25), "RangeWarning", "InputError"]] * 2


ALONG, UP = np.array([[0, 100, 100, 0, 40], [0, 0, -40, -40, -15]], float)
FAN = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]


def section(first, second):
    return np.outer(ALONG, first) + np.outer(UP, second) + [12000, 3000, 0]


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("first", "second"),
    [((0.6, 0.8, 0), (0, 0, 1)), ((0.8, -0.6, 0), (0.36, 0.48, 0.8)), ((0, 1, 0), (0.6, 0, 0.8))],
)
def test_an_oblique_plane_gets_axes_along_it_and_up_its_slope(tmp_path, first, second, kind):
    points = section(first, second).astype(kind)
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [("triangle", FAN)]))
    with pytest.warns(wgf.RangeWarning, match="rotated"):
        mesh = wgf.read_mesh(tmp_path / "a.vtu", cells="voronoi")
    np.testing.assert_allclose(mesh.centers, [ALONG, UP], atol=2e4 * np.finfo(kind).eps)


def test_an_oblique_line_is_read_and_a_bent_surface_is_not(tmp_path):
    line = meshio.Mesh(np.outer([1.0, 2, 4], [2, 3, 6]), [("line", [[0, 1], [1, 2]])])
    meshio.write(tmp_path / "a.vtu", line)
    with warnings.catch_warnings(action="ignore"):
        assert wgf.read_mesh(tmp_path / "a.vtu").volumes == pytest.approx([7, 14])
    points = section((0.6, 0.8, 0), (0, 0, 1))
    points[4, 0] += 0.1
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [("triangle", FAN)]))
    with pytest.raises(wgf.InputError, match="Curved"):
        wgf.read_mesh(tmp_path / "a.vtu")


def test_a_dolfinx_mesh_is_not_rotated_under_its_functions():
    import dolfinx
    from mpi4py import MPI

    domain = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    domain.geometry.x[:, 2] = domain.geometry.x[:, 0]
    with pytest.raises(wgf.InputError, match="Rotate it"):
        wgf.from_dolfinx(domain)
