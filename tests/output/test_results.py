"""What a user takes from a run: probes, sums, energies, callbacks, and the start of another."""

import sys
from pathlib import Path

import numpy as np
import pytest
from fixtures.scripted import formula, solve

import wgf_fenics as wgf

LAYERS = Path(__file__).parents[1] / "fixtures" / "layers.msh"
MESHES = {
    "interval": lambda: wgf.interval([0, 0.1, 0.5, 1]),
    "flat grid": lambda: wgf.grid((5, 3), bounds=[(0, 1), (0, 1e-3)]),
    "bricks": lambda: wgf.grid((3, 2, 4)),
    "polygons": lambda: wgf.rectangle(h=0.3, cells="voronoi"),
    "polyhedra": lambda: wgf.box(h=0.5, cells="voronoi"),
}


@pytest.mark.parametrize("kind", MESHES)
def test_a_probe_finds_the_cell(kind):
    mesh = MESHES[kind]()
    result, (low, high) = solve(mesh=mesh, steps=2), mesh.layout.bounds
    points = np.vstack(
        [low + (high - low) * np.random.default_rng(0).random((200, mesh.dim)), high]
    )
    if kind == "interval":
        cells = np.searchsorted([0.1, 0.5], points[:, 0])
    else:  # these cells are the Voronoi cells of their centres
        cells = np.linalg.norm(points[:, :, None] - result.centers, axis=1).argmin(axis=1)
    for given in points, points.T, points.tolist():
        np.testing.assert_array_equal(result.probe(given), result.densities[:, cells])
    with pytest.raises(wgf.InputError, match="1 of 1 points lie outside"):
        result.probe([high * 1.001])


def test_probes_of_fields_and_bad_ones():
    result = solve(mesh=wgf.hourglass(h=0.2), names=("a", "b"), fields=("flux",))
    assert result.probe((0.5, 0.1)).shape == (4, 2)
    assert result.probe([(0.5, 0.1)] * 3, "flux").shape == (4, 2, 2, 3)
    for points, message in [
        ((0.1, 0.5), "outside"),
        ((1, 2, 3), "needs 2"),
        ((np.nan, 0), "finite"),
        ("a", "Reading the points"),
        (np.full((2, 2), 0.5), "rows or columns"),
    ]:
        with pytest.raises(wgf.InputError, match=message):
            result.probe(points)
    with pytest.raises(wgf.InputError, match="No field 'pressure' was saved"):
        result.probe((0.5, 0.1), "pressure")


@pytest.mark.parametrize("cells", ["primal", "voronoi"])
def test_masses_by_region_count_the_pores(tmp_path, cells):
    mesh = wgf.read_mesh(LAYERS, cells=cells)
    one, other = (name for name in mesh.report().regions if isinstance(name, str))
    porosity = {one: 0.1, other: 0.4}
    flow = wgf.GradientFlow(
        mesh, wgf.Entropy() + wgf.Potential(lambda x: x[1]), 2, porosity=porosity
    )
    flow.solve(0.2, 0.1, output=tmp_path, progress=False)
    result = wgf.load(tmp_path)
    for name in porosity:
        assert result.mass(name)[0] == pytest.approx(2 * porosity[name] * mesh.integrate(1, name))
    np.testing.assert_allclose(result.mass(one) + result.mass(other), result.history["mass"])
    assert np.ptp(result.mass(one)) > 1e-3
    for region, message in ("nowhere", "no region"), (lambda x: x[0], "Evaluating the region"):
        with pytest.raises(wgf.InputError, match=message):
            result.mass(region)
    (tmp_path / "medium.wgf").unlink()
    with pytest.raises(wgf.InputError, match="Resume it once"):
        wgf.load(tmp_path).mass()
    flow.solve(0.2, 0.1, output=tmp_path, resume=True, progress=False)
    np.testing.assert_array_equal(wgf.load(tmp_path).mass(one), result.mass(one))


def test_xarray(monkeypatch):
    pytest.importorskip("xarray")
    mesh, balance = wgf.grid((3, 2)), lambda t: {"x": t}
    result = solve(mesh=mesh, names=("a", "b"), fields=("flux",), balance=balance)
    data = result.to_xarray()
    expected = formula(result.centers, 2, 2)[1] * data.y.values
    np.testing.assert_allclose(data.flux.sel(time=2, species="b", axis="y"), expected)
    assert data.mass.sel(species="b", step=3) == 1.1
    assert data.x_[-1] == 3
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(wgf.InputError, match=r"wgf_fenics\[xarray\]"):
        result.to_xarray()


def test_the_terms_of_an_energy():
    energy = 2 * (wgf.PorousMedium(2) + wgf.Potential(3)) + wgf.Potential(lambda x: x[0])
    energy += wgf.Interaction(lambda r: 1 + 0 * r)
    flow = wgf.GradientFlow(wgf.interval(8), energy, 2, porosity=0.5)
    result = flow.solve(0.1, 0.05, progress=False)
    terms = flow.energies(result)
    first = {"PorousMedium": 4, "Potential": 6, "Potential 2": 0.5, "Interaction": 0.5}
    assert {name: values[0] for name, values in terms.items()} == pytest.approx(first)
    np.testing.assert_allclose(sum(terms.values()), result.history["energy"])


def test_terms_that_vary_in_time():
    energy = wgf.Potential(lambda x, t: t) + wgf.Potential(wgf.Schedule({0: 1, 1: 5}))
    flow = wgf.GradientFlow(wgf.interval(4), wgf.Entropy() + energy, 1)
    result = flow.solve(2, 0.5, progress=False)
    terms = flow.energies(result)
    np.testing.assert_allclose(terms["Potential"], result.times)
    np.testing.assert_allclose(sum(terms.values()), result.history["energy"])


def test_saved_fields_are_those_of_the_states(tmp_path):
    flow, states = two_phases(wgf.grid((3, 4)), None, 0.3), []
    options = {"output": tmp_path, "resume": True, "callback": states.append, "progress": False}
    flow.solve(0.1, 0.1, save=["flux", "pressure", "potential"], **options)
    result = flow.solve(0.2, 0.1, save=["potential", "density", "pressure", "flux"], **options)
    for name in "potential", "pressure", "flux":
        np.testing.assert_array_equal(result.fields[name], [getattr(s, name) for s in states])
    with pytest.raises(wgf.InputError, match="saved fields"):
        flow.solve(0.3, 0.1, **options)


def two_phases(mesh, water, oil):
    phases = [wgf.Phase("water", initial=water), wgf.Phase("oil", density=0.5, initial=oil)]
    return wgf.MultiphaseFlow(mesh, phases, capillary=wgf.BrooksCorey(0.1), gravity=1)


@pytest.mark.parametrize("scheme", ["ljko", "implicit"])
def test_phases_start_from_a_state_or_a_result(scheme):
    flow, states = two_phases(wgf.interval(8), None, 0.3), []
    result = flow.solve(0.2, 0.1, scheme=scheme, callback=states.append, progress=False)
    assert [state.t for state in states] == [0, 0.1, 0.2]
    terms = flow.energies(states[-1])
    assert terms["gravity"] + terms["BrooksCorey"] == pytest.approx(states[-1].energy)
    for earlier in states[-1], result:
        again = next(two_phases(wgf.interval(8), earlier, earlier).steps(1))
        np.testing.assert_array_equal(again.density, states[-1].density)
        with pytest.raises(wgf.InputError, match="another mesh"):
            two_phases(wgf.interval(8, bounds=(0, 2)), None, earlier)


def test_a_callback_that_fails_loses_nothing(tmp_path):
    flow, seen = wgf.GradientFlow(wgf.interval(4), wgf.Entropy(), 1), []
    with pytest.raises(wgf.InputError, match="callback at t = 2 failed: ZeroDivision"):
        flow.solve(4, 1, output=tmp_path, callback=lambda state: 1 / (state.step - 2))
    flow.solve(4, 1, output=tmp_path, resume=True, callback=lambda state: seen.append(state.t))
    assert seen == [3, 4]
    for options, message in ({"callback": 1}, "function"), ({"save": "flx"}, "mean 'flux'"):
        with pytest.raises(wgf.InputError, match=message):
            flow.solve(4, 1, **options)


def test_on_three_ranks(on_ranks):
    answers = on_ranks(
        3,
        """
        from mpi4py.MPI import COMM_SELF
        def flow(initial, mesh=None, **options):
            mesh = mesh or wgf.grid((4, 3))
            return wgf.GradientFlow(mesh, wgf.Entropy() + wgf.Potential(1), initial, **options)
        first, states = flow([lambda x: 1 + x[0], 2], names=["a", "b"], porosity=0.5), []
        result = first.solve(0.02, 0.01, output="run", callback=states.append)
        alone = wgf.grid((4, 3), comm=COMM_SELF)
        whole = next(flow(wgf.load("run"), alone).steps(1))
        answer = {"names": flow(result).names, "misses": []}
        answer["uniform"] = next(flow([1, 2]).steps(1)).mass
        for earlier in result, wgf.load("run"), states[-1], whole:
            start = next(flow(earlier).steps(1))
            answer["misses"].append(np.abs(start.density - states[-1].density).max())
        answer |= {"potential": first.energies(result)["Potential"], "mass": result.mass()}
        try:
            first.solve(0.02, 0.01, callback=lambda state: 1 / (comm.rank * state.step - 2))
        except wgf.InputError as error:
            answer["error"] = str(error)
        """,
    )
    np.testing.assert_allclose(answers[0]["mass"], [[0.75, 1]] * 3)
    for answer in answers:
        assert answer["names"] == ["a", "b"] and answer["misses"] == [0] * 4
        assert answer["uniform"] == pytest.approx([1, 2])
        assert answer["potential"] == pytest.approx([1.75] * 3)
        assert "t = 0.01 failed on rank 2" in answer["error"]


def test_any_names_survive_netcdf(tmp_path):
    xarray = pytest.importorskip("xarray")
    phases = [wgf.Phase("CO₂", initial=0.2), wgf.Phase("Öl ")]
    names = ["7/2-A", "7_2-A", "(井)", "水"]
    wells = [wgf.Well(name, (k / 4, 1), pressure=-k) for k, name in enumerate(names)]
    flow = wgf.MultiphaseFlow(
        wgf.grid((4, 2)), phases, wells=[wgf.Well("I", (0, 0), rate=1), *wells]
    )
    result = flow.solve(0.01, 0.01, progress=False)
    result.to_xarray().to_netcdf(tmp_path / "run.nc", engine="scipy")
    with xarray.open_dataset(tmp_path / "run.nc", engine="scipy") as data:
        assert data.species.values.tolist() == ["CO₂", "Öl "]
        assert not any("/" in name for name in data.variables)
        assert data["I_CO2"][-1] == pytest.approx(0.01)
        assert data["7_2-A_pressure"][-1] == -1  # the name that needs no change keeps its own
        by_name = {
            values.attrs.get("long_name", key): values for key, values in data.variables.items()
        }
        for name, values in result.history.items():
            np.testing.assert_array_equal(by_name[name], values)
