"""Wells, sources and boundaries of phases, against exact pressures and on several ranks."""

import textwrap

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wgf_fenics as wgf
from wgf_fenics._mesh import Planes, cells_along

CUBE = wgf.grid((4, 4, 4))
WATER_ONLY = [wgf.Phase("water", density=1000, viscosity=1e-3, initial=1), wgf.Phase("oil")]
LAW = {"relative_permeability": wgf.Corey(2)}
FLOOD = [wgf.Phase("water", initial=0, **LAW), wgf.Phase("oil", viscosity=3, **LAW)]


def last(flow, t_end, **options):
    *_, state = flow.steps(t_end, **options)
    return state


@pytest.mark.parametrize(
    ("make", "kx", "error"),
    [
        (lambda: wgf.grid((21, 21), bounds=[(-50, 50)] * 2), 1, 2e-3),
        (lambda: wgf.grid((31, 15), bounds=[(-50, 50)] * 2), 9, 3e-3),
        (lambda: wgf.disk(6, center=(0, 0), radius=50, cells="voronoi"), 1, 1e-2),
        (lambda: wgf.disk(6, center=(0, 0), radius=50, cells="primal"), 1, 1e-2),
    ],
)
def test_a_wells_pressure_is_that_of_radial_flow(make, kx, error):
    mesh, rate, radius = make(), 1e-5, 0.1
    at = mesh.centers[:, np.hypot(*mesh.centers).argmin()]
    unit, stretch = rate * 1e-3 / (2 * np.pi * 1e-13 * kx**0.5), kx**0.25

    def exact(x):
        return 2e7 - unit * np.log(np.hypot((x[0] - at[0]) / stretch, (x[1] - at[1]) * stretch))

    flow = wgf.MultiphaseFlow(
        mesh,
        WATER_ONLY,
        permeability=wgf.Diagonal(kx * 1e-13, 1e-13) if kx > 1 else 1e-13,
        boundaries={"all": wgf.Pressure(exact)},
        wells=[wgf.Well("w", at, radius=radius, rate=rate)],
    )
    expected = 2e7 - unit * np.log(radius * (stretch + 1 / stretch) / 2)
    for state in flow.steps(1e5, dt=1e5):
        assert abs(state.balance["w_pressure"] - expected) < error * unit * np.log(50 / radius)
    assert state.balance["all_water"] == pytest.approx(-1, rel=1e-10)


@pytest.mark.parametrize("ends", [(30, 0), (0, 30)])
def test_layers_share_a_rate_by_their_permeability_under_the_head_of_the_bore(ends):
    mesh = wgf.grid((4, 1, 3), bounds=[(0, 40), (0, 10), (0, 30)])
    k = np.array([1, 2, 5])[(mesh.centers[2] // 10).astype(int)] * 1e-13
    wells = [
        wgf.Well("in", [(5, 5, z) for z in ends], radius=0.1, rate=1e-3),
        wgf.Well("out", [(35, 5, 25), (35, 5, 5)], radius=0.1, pressure=1e7),
    ]
    flow = wgf.MultiphaseFlow(mesh, WATER_ONLY, gravity=10, permeability=k, wells=wells)
    state = last(flow, 100, dt=100)
    resistance = 1e-3 / 8e-12 * (3 + 2 * np.log(0.14 * 200**0.5 / 0.1) / (2 * np.pi))
    expected = 1e7 + 1e4 * (25 - ends[0]) + 1e-3 * resistance
    assert state.balance["in_pressure"] == pytest.approx(expected, rel=1e-9)
    inner = abs(mesh.centers[0] - 20) < 10
    np.testing.assert_allclose(state.flux[0, 0, inner], k[inner] / 8e-13 * 1e-5, rtol=1e-6)
    assert abs(state.flux[0, 2]).max() < 1e-11


@pytest.mark.parametrize("shape", [(5, 1), (3, 4)])
def test_water_rests_between_hydrostatic_boundaries(shape):
    mesh = wgf.grid(shape, bounds=[(0, 10), (0, 8)])
    sea = wgf.Pressure(lambda x: 1e5 + 9810 * (8 - x[1]))
    flow = wgf.MultiphaseFlow(
        mesh, WATER_ONLY, gravity=9.81, permeability=1e-11, boundaries={"bottom": sea, "top": sea}
    )
    state = last(flow, 1e9)
    np.testing.assert_allclose(state.pressure[0], sea.value(mesh.centers), rtol=1e-12)
    assert abs(state.flux).max() < 1e-16


@given(st.lists(st.floats(0, 1), min_size=6, max_size=6))
def test_a_slanted_bore_has_its_length_in_the_cells_that_it_crosses(numbers):
    mesh, points = CUBE, np.round(np.reshape(numbers, (2, 3)), 2)
    points[:, 2] = 0, 1
    points[:, :2] = 0.3 + 0.4 * points[:, :2]
    rows, lengths, _, inside = cells_along(Planes(mesh, points), points)
    assert inside.all() and 4 <= len(rows) <= 10
    np.testing.assert_allclose(lengths.sum(axis=1), abs(points[1] - points[0]), atol=1e-5)


def test_a_schedule_injects_shuts_and_produces_while_a_producer_never_injects():
    wells = [
        wgf.Well("w", (0.1, 0.1), rate=wgf.Schedule({0: 1, 0.1: 0, 1e6: 2})),
        wgf.Well("p", [(0.9, 0.9), (0.9, 0.1)], pressure=1e3),
    ]
    flow = wgf.MultiphaseFlow(wgf.grid((5, 5)), FLOOD, wells=wells)
    history = flow.solve(1e6 + 0.2, tol=1e-2, progress=False).history
    shut = (history["t"] > 0.1) & (history["t"] <= 1e6)
    assert history["w_water"][-1] == pytest.approx(0.5, rel=1e-8)
    np.testing.assert_allclose(history["w_water"][shut], 0.1, rtol=1e-12)
    np.testing.assert_allclose(history["w_pressure"][shut], 1e3, rtol=1e-6)
    assert history["p_oil_rate"].max() < 1e-9 and history["p_oil_rate"][0] == pytest.approx(-1)
    gain = history["mass"][:, 0] - history["w_water"] - history["p_water"]
    np.testing.assert_allclose(gain, 0, atol=1e-13)


def test_a_sink_without_a_phase_is_a_producer_and_one_with_a_phase_prefers_it():
    mesh = wgf.interval(10)
    rate = np.r_[10, np.zeros(8), -10]
    wells = [wgf.Well("in", 0, rate=1), wgf.Well("out", 1, rate=-1)]
    by_wells, unnamed, named = (
        last(wgf.MultiphaseFlow(mesh, FLOOD, **how), 1, dt=0.05)
        for how in ({"wells": wells}, {"source": rate}, {"source": {"water": rate}})
    )
    np.testing.assert_allclose(unnamed.density, by_wells.density, atol=1e-7)
    assert named.density[0, -1] < 1e-4 < 0.3 < unnamed.density[0, -1]
    assert named.balance["source_oil"] == pytest.approx(-named.mass[0], rel=1e-12)


def test_rates_may_be_functions_of_time():
    boundaries = {"left": wgf.Inflow({"water": lambda x, t: 2 * t}), "right": wgf.Pressure(0)}
    wells = [wgf.Well("w", 0.5, rate=lambda x, t: x[0] * t)]
    flow = wgf.MultiphaseFlow(wgf.interval(5), FLOOD, boundaries=boundaries, wells=wells)
    state = last(flow, 0.4)
    found = state.balance["left_water"], state.balance["w_water"]
    assert found == pytest.approx((0.16, 0.04), rel=2e-3)


SCRIPT = """
    def make(radius=0.1, value=0.3):
        mesh = wgf.grid((6, 3, 4), bounds=[(0, 120), (0, 60), (0, 12)])
        law = {"relative_permeability": wgf.Corey(2), "residual": 0.1}
        table = {"relative_permeability": wgf.Table([0, 0.8, 0.9, 1], [0, 0.2, value, 1])}
        phases = [
            wgf.Phase("water", density=1000, viscosity=1e-3, initial=0.1, **law),
            wgf.Phase("oil", density=800, viscosity=4e-3, **law),
            wgf.Phase("gas", density=100, viscosity=2e-5, initial=0, **table),
        ]
        wells = [
            wgf.Well("I", [(0, 30, 2), (120, 30, 2)], radius=radius, rate=1e-3),
            wgf.Well("G", (60, 0, 12), rate=wgf.Schedule({0: 0, 2e5: 3e-4}), phase="gas"),
            wgf.Well("P", [(0, 60, 12), (120, 50, 0)], radius=0.1, pressure=1e7),
        ]
        return wgf.MultiphaseFlow(
            mesh, phases, capillary=wgf.BrooksCorey(2e3), gravity=9.81, porosity=0.2,
            permeability=wgf.Diagonal(lambda x: 1e-13 * (1 + x[2]), 2e-13, 5e-14), wells=wells,
        )

    def refusal(call):
        try:
            call()
        except wgf.InputError as error:
            return str(error)

    run = dict(dt=1e5, output="run", resume=True, progress=False)
    state = []
    make().solve(END, callback=state.append, **run)
    answer = {
        "balance": state[-1].balance,
        "refusals": [
            refusal(lambda: make(radius=9)),
            refusal(lambda: make(radius=0.11).solve(1e6, **run)),
            refusal(lambda: make(value=0.31).solve(1e6, **run)),
        ],
    }
"""


def test_three_phases_with_wells_across_ranks_resume_on_other_ranks(
    on_ranks, tmp_path, monkeypatch
):
    def here(folder, end):
        monkeypatch.chdir(folder)
        names = {"wgf": wgf, "END": end}
        exec(textwrap.dedent(SCRIPT), names)
        return names["answer"]

    (tmp_path / "whole").mkdir()
    expected = here(tmp_path / "whole", 6e5)["balance"]
    here(tmp_path, 3e5)
    for answer in on_ranks(3, SCRIPT.replace("END", "6e5")):
        assert answer["balance"] == pytest.approx(expected, rel=1e-6, abs=1e-9)
        wide, radius, table = answer["refusals"]
        assert "too wide" in wide and "sources and boundaries" in radius and "laws of" in table
    assert expected["G_gas"] == pytest.approx(120, rel=1e-12)


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("cannot balance: 1 enters", {"wells": [wgf.Well("w", (0, 0), rate=1)]}),
        ("cannot balance", {"boundaries": {"left": wgf.Inflow({"water": 1})}}),
        ("cannot balance at t = 0.5", {"source": wgf.Schedule({0: 0, 0.5: -1})}),
        ("cannot balance at t", {"source": lambda x, t: t}),
        ("given a phase", {"source": -1, "wells": [wgf.Well("w", (0, 0), pressure=1)]}),
        (
            r"outside the mesh at \(1, 1.01\)",
            {"wells": [wgf.Well("w", [(0, 0), (1, 1.01)], rate=0)]},
        ),
        ("too wide", {"wells": [wgf.Well("w", (0, 0), radius=0.2, rate=0)]}),
        ("2 finite coordinates", {"wells": [wgf.Well("w", (0, 0, 0), rate=0)]}),
        ("Did you mean 'water'", {"wells": [wgf.Well("w", (0, 0), rate=0, phase="watr")]}),
        ("Did you mean 'water'", {"source": {"watr": 1}}),
        ("two arguments", {"wells": [wgf.Well("w", (0, 0), rate=lambda t: t)]}),
        ("Two wells", {"wells": [wgf.Well("w", (0, 0), rate=0)] * 2}),
        ("two columns", {"source": 0, "wells": [wgf.Well("source", (0, 0), rate=0)]}),
        ("must be Pressure", {"boundaries": {"left": wgf.Dirichlet(1)}}),
        ("sum to 1", {"boundaries": {"left": wgf.Pressure(0, saturations={"water": 1.2})}}),
        ("Diagonal has 3 entries", {"permeability": wgf.Diagonal(1, 1, 1)}),
    ],
)
def test_bad_input_is_refused(message, options):
    with pytest.raises(wgf.InputError, match=message):
        last(wgf.MultiphaseFlow(wgf.grid((3, 3)), FLOOD, **options), 1)


def test_a_permeability_by_axis_stretches_the_papers_scheme_and_needs_a_grid():
    def final(length, permeability):
        mesh = wgf.grid((5, 4), bounds=[(0, length), (0, 1)])
        start = 1 + np.arange(20) % 7
        flow = wgf.GradientFlow(mesh, wgf.Entropy(), start, permeability=permeability)
        return last(flow, 0.004, dt=0.002).density

    np.testing.assert_allclose(final(3, wgf.Diagonal(9, 1)), final(1, 1), rtol=1e-6)
    with pytest.raises(wgf.InputError, match="needs a grid"):
        wgf.GradientFlow(wgf.rectangle(0.5), wgf.Entropy(), 1, permeability=wgf.Diagonal(1, 2))


def test_stiff_wells_on_rate_do_not_make_newton_cycle_between_their_valves():
    mesh = wgf.rectangle(60, bounds=[(0, 300), (0, 150)], cells="voronoi")
    permeability = 1e-13 * 10 ** np.random.default_rng(0).uniform(-1.5, 1.5, mesh.num_cells)
    law = wgf.Mualem(1.4)
    phases = [
        wgf.Phase("water", density=1000, viscosity=1e-3, initial=0, relative_permeability=law),
        wgf.Phase("oil", density=700, viscosity=1e-2, relative_permeability=law),
    ]
    wells = [
        wgf.Well("in", [(0, 0), (33, 150)], rate=3e-5),
        wgf.Well("out", [(300, 150), (300, 0)], rate=-3e-5),
    ]
    rock = {"porosity": 0.2, "permeability": permeability}
    flow = wgf.MultiphaseFlow(mesh, phases, gravity=9.81, wells=wells, **rock)
    *_, state = flow.steps(1e6, 1e6)
    assert not state.note
    assert state.mass[0] == pytest.approx(30, rel=1e-9)
