"""Voronoi cells that lie in several regions: volumes, masses, flow along and across, and seals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh_checks import from_arrays, structured
from scipy import sparse
from scipy.sparse.linalg import spsolve

import wgf_fenics as wgf
from wgf_fenics._mesh import between_centres, sample, share, write_mesh
from wgf_fenics._mesh.geometry.elements import ELEMENT_TYPES, Elements


def layered(dim, thickness, shake=0.0, n=6):
    """The unit cube with a layer of one element above the height 0.5."""
    points, corners = structured(n, dim)
    level = np.round(n * points[:, -1]).astype(int)
    points[:, :-1] = structured(n, dim, shake)[0][:, :-1]
    heights = np.r_[np.linspace(0, 0.5, n // 2 + 1), np.linspace(0.5 + thickness, 1, n // 2)]
    points[:, -1] = heights[level]
    row = level[corners].min(axis=1)
    regions = {"below": row < n // 2, "seal": row == n // 2, "above": row > n // 2}
    return from_arrays(points, corners, "voronoi", regions=regions)


@given(st.integers(1, 3), st.integers(0, 99), st.sampled_from([0, 0.2]), st.sampled_from([0, 1e5]))
def test_volumes_and_masses_of_scattered_regions_are_exact(dim, seed, shake, origin):
    points, corners = structured((9, 6, 3)[dim - 1], dim, shake, seed)
    tags = np.random.default_rng(seed).permutation(len(corners)) % 3
    regions = {k: tags == k for k in range(3)} | {"both": tags > 0}
    mesh = from_arrays(points + origin, corners, "voronoi", regions=regions)
    sizes = abs(Elements(ELEMENT_TYPES[(0, 1, 3)[dim - 1]], points, corners).volumes())
    for name, inside in regions.items():
        assert mesh.integrate(1, name) == pytest.approx(sizes[inside].sum(), rel=1e-7)
    porosity, density = np.array([0.1, 0.3, 0.9]), np.array([5, 0, 2])
    by_tag = [dict(enumerate(values)) for values in (density, porosity)]
    flow = wgf.GradientFlow(mesh, wgf.Entropy(), by_tag[0], porosity=by_tag[1])
    assert next(flow.steps(1)).mass == pytest.approx(sizes @ (porosity * density)[tags], rel=1e-7)
    assert mesh.integrate(by_tag[1], "both") == pytest.approx(sizes @ (porosity[tags] * (tags > 0)))


def test_shares_are_those_of_the_nearest_vertex():
    from scipy.spatial import KDTree

    for dim in (2, 3):
        mesh = layered(dim, 0.25, 0.15, n=4)
        x = np.random.default_rng(0).random((200_000, dim)) * 0.25
        x = np.c_[4 * x[:, :-1], 0.5 + x[:, -1]]
        hits = np.bincount(KDTree(mesh.centers.T).query(x)[1], minlength=mesh.num_cells)
        np.testing.assert_allclose(share(mesh, "seal") * mesh.volumes, hits / 8e5, atol=6e-4)


def conductance(mesh, permeability, axis):
    """The flux between two opposite sides under a unit drop."""
    faces, x = mesh.layout.faces, mesh.centers[axis]
    weights = between_centres(mesh, permeability, "k") * faces.area / faces.distance
    links = sparse.csr_array((weights, (faces.left, faces.right)), shape=(len(x),) * 2)
    matrix = sparse.diags_array((links + links.T).sum(axis=1)) - links - links.T
    u, free = 1.0 * (x == 1), (x > 0) & (x < 1)
    u[free] = spsolve(matrix[free][:, free], -(matrix @ u)[free])
    return weights @ (u[faces.left] - u[faces.right]) ** 2


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("shake", [0, 0.25])
@pytest.mark.parametrize("thickness", [0.1, 0.002])
def test_flow_across_and_along_a_thin_layer(dim, shake, thickness):
    mesh = layered(dim, thickness, shake)
    across = conductance(mesh, {"below": 1, "seal": 1e-12, "above": 1}, -1)
    along = conductance(mesh, {"below": 1, "seal": 1e6, "above": 1}, 0)
    assert across == pytest.approx(1 / (1 - thickness + thickness / 1e-12), rel=1e-6, abs=0)
    assert along == pytest.approx(1 - thickness + 1e6 * thickness, rel=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_capillary_seal_holds_and_its_growth_is_told(dim):
    mesh = layered(dim, 0.02, 0.2, n=4)
    oil = wgf.Phase("oil", density=0.5, initial={"below": 0.3, "seal": 0, "above": 0})
    with pytest.warns(wgf.RangeWarning, match=r"entry pressure.* 1\d.\d times that of 'seal'"):
        flow = wgf.MultiphaseFlow(
            mesh,
            [wgf.Phase("water"), oil],
            capillary=wgf.BrooksCorey({"below": 0.1, "seal": 10, "above": 0.1}),
            gravity=1,
            permeability={"below": 1, "seal": 1e-4, "above": 1},
        )
    *_, last = flow.steps(100, scheme="implicit", tol=1e-2)
    assert last.mass[1] == pytest.approx(0.15)
    assert mesh.integrate(last.density[1], "above") < 1e-3 * 0.15


def test_pore_volumes_in_results_and_the_report():
    mesh = layered(2, 0.01)
    porosity = {"below": 0.3, "seal": 0.05, "above": 0.2}
    result = wgf.GradientFlow(mesh, wgf.Entropy(), 1, porosity=porosity).solve(1, 1, progress=False)
    assert [result.mass(name)[-1] for name in porosity] == pytest.approx([0.15, 0.0005, 0.098])
    assert "14 cells lie in several regions" in str(mesh.report())
    assert "21.6 times the volume of 'seal'" in str(mesh.report())


def test_walls_by_region_stay_whole_cells():
    mesh = layered(2, 0.1)
    energy = wgf.Entropy() + wgf.Potential({"below": 0, "seal": np.inf, "above": 0})
    with pytest.warns(wgf.RangeWarning, match="times that of 'seal'"):
        flow = wgf.GradientFlow(mesh, energy, {"below": 1, "seal": 0, "above": 0})
    assert mesh.integrate(list(flow.steps(1, 0.5))[-1].density, "above") < 1e-9


def test_a_region_without_a_cell_of_its_own_is_not_overlooked():
    regions = {"a": np.array([1, 0, 0]) > 0, "b": np.array([0, 1, 0]) > 0, "c": np.arange(3) > 1}
    mesh = from_arrays([[0], [1], [3], [4]], [[0, 1], [1, 2], [2, 3]], "voronoi", regions=regions)
    assert (mesh.region("b").any(), mesh.integrate(1, "b")) == (False, 2)
    with pytest.warns(wgf.RangeWarning, match=r"no value for k in 0\.5 of the volume.*'b'"):
        assert sample(mesh, {"a": 1, "c": 2}, "k").tolist() == [1, 1, 2, 2]
    for keyword, message in (("initial", "negative"), ("permeability", "must be positive")):
        arguments = {"initial": 1, keyword: {"a": 9, "b": -1, "c": 9}}
        with pytest.raises(wgf.InputError, match=message):
            wgf.GradientFlow(mesh, wgf.Entropy(), **arguments)


def test_the_same_on_two_ranks_and_after_a_restart(tmp_path, on_ranks):
    write_mesh(layered(2, 0.05, 0.2), tmp_path / "a.msh")
    script = """
    mesh = wgf.read_mesh("a.msh", cells="voronoi")
    k = {"below": lambda x: 1 + x[0], "seal": 0.01, "above": 2}
    pores = {"below": 0.3, "seal": 0.05, "above": 0.2}
    initial = {"below": 2, "seal": 1, "above": 1}
    flow = wgf.GradientFlow(mesh, wgf.Entropy(), initial, porosity=pores, permeability=k)
    options = dict(dt=0.01, scheme="implicit", progress=False)
    runs = [flow.solve(0.02 * comm.size, output="out", resume=True, **options)]
    runs.append(flow.solve(0.02 * comm.size, **options))
    answer = comm.rank or [run.densities[-1] for run in runs]
    """
    on_ranks(1, script)
    np.testing.assert_allclose(*on_ranks(2, script)[0], rtol=1e-7)
