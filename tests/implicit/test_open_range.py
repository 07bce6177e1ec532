"""Open systems far from the textbook: vacua, extinction, seeds, units, long times, odd ranks."""

import numpy as np
import pytest
from problems import DRIFT, assert_balanced, distance

import wgf_fenics as wgf

HEAT, FAST = wgf.Entropy(), wgf.PorousMedium(0.5)


def logistic(rho, x):
    return rho * (1 - rho)


def run(mesh, energy, initial, t_end, dt=None, tol=None, save_at=None, **physics):
    flow = wgf.GradientFlow(mesh, energy, initial, **physics)
    states = list(flow.steps(t_end, dt, tol=tol, save_at=save_at))
    assert_balanced(states)
    return states


MESHES = {
    "3D grid": lambda: wgf.grid((4, 2, 2)),
    "3D Voronoi cells": lambda: wgf.box(h=0.4),
    "dead cells": lambda: wgf.grid((4, 4), mask=lambda x: x[1] < 0.5),
    "periodic triangles": lambda: wgf.rectangle(h=0.2, periodic=(False, True)),
    "one cell": lambda: wgf.interval(1),
}


@pytest.mark.parametrize("make", MESHES.values(), ids=MESHES)
def test_every_condition_has_its_steady_state_on_every_mesh(make):
    mesh = make()
    x, along = mesh.centers[0], np.eye(mesh.dim)[0]
    for left, right, velocity, exact in [
        (wgf.Dirichlet(1), wgf.Dirichlet(0), None, 1 - x),
        (wgf.Inflow(1), wgf.Robin(2, 0.5), None, 2 - x),
        (wgf.Inflow(2), wgf.Outflow(), 2 * along, 1 + 0 * x),
    ]:
        physics = {"boundaries": {"left": left, "right": right}, "velocity": velocity}
        assert distance(run(mesh, HEAT, 0, 3e6, 1e6, **physics)[-1].density, exact) < 1e-4


def test_fast_diffusion_fills_an_empty_interval():
    mesh, ends = wgf.interval(20), {"left": wgf.Dirichlet(1), "right": wgf.Dirichlet(0)}
    state = run(mesh, FAST, 0, 100, tol=3e-2, boundaries=ends)[-1]
    assert distance(state.density, (1 - mesh.centers[0]) ** 2) < 0.04


@pytest.mark.parametrize(("dt", "tol"), [(0.1, None), (None, 1e-2)])
def test_fast_diffusion_dies_out_in_a_finite_time(dt, tol):
    states = run(wgf.interval(40), FAST, 1, 1, dt, tol, boundaries={"all": wgf.Dirichlet(0)})
    assert 0.15 < next(state.t for state in states if state.mass < 1e-12) < 0.31


def test_a_steady_flow_over_a_barrier_reaches_any_time():
    hill = wgf.Potential(lambda x: 30 * np.sin(np.pi * x[0]) ** 2)
    ends = {"left": wgf.Dirichlet(1), "right": wgf.Dirichlet(0)}
    flow = wgf.GradientFlow(wgf.interval(40), HEAT + hill, 0, boundaries=ends)
    for state in flow.steps(1e20, tol=1e-2):
        assert state.step < 100
    assert -state.balance["right"] / 1e20 == pytest.approx(1 / np.exp(15) / np.i0(15), rel=0.05)


def test_a_seed_beside_a_large_population_grows_at_its_own_rate():
    state = run(wgf.interval(2), 0 * HEAT, np.array([1, 1e-9]), 6, reaction=logistic)[-1]
    assert state.density[1] == pytest.approx(1e-9 * np.exp(6), rel=0.03)


def test_a_front_keeps_its_speed_however_much_lies_behind_it():
    mesh = wgf.interval(np.r_[-1e5, np.linspace(0, 50, 126)])
    states = run(mesh, HEAT, lambda x: x[0] < 2, 20, tol=1e-3, save_at=[15], reaction=logistic)
    before, after = (next(s.mass for s in states if s.t == t) for t in (15, 20))
    assert (after - before) / 5 == pytest.approx(2 - 1.5 * np.log(20 / 15) / 5, rel=0.04)


def test_a_mobility_keeps_its_meaning_in_any_units_from_an_empty_start():
    mesh = wgf.interval(10)
    physics = {"mobility": lambda rho, x: rho * (1 - rho / 1e27)}
    physics["boundaries"] = {"left": wgf.Dirichlet(5e26)}
    full = run(mesh, HEAT + 5 * DRIFT, 0, 100, 20, **physics)[-1]
    assert full.density.max() == pytest.approx(1e27)
    physics = {"mobility": lambda rho, x: 1 + 0 * rho}
    physics["boundaries"] = {"left": wgf.Dirichlet(2e-9), "right": wgf.Dirichlet(1e-9)}
    faint = run(mesh, wgf.PorousMedium(2), 0, 0.05, 0.005, **physics)[-1]
    physics["boundaries"] = {"left": wgf.Dirichlet(2), "right": wgf.Dirichlet(1)}
    plain = run(mesh, wgf.PorousMedium(2), 0, 0.05, 0.005, **physics)[-1]
    assert distance(1e9 * faint.density, plain.density) < 1e-6


def test_a_velocity_may_be_an_array_or_any_dolfinx_function():
    from dolfinx import fem
    from dolfinx.mesh import CellType, create_unit_square

    square = create_unit_square(wgf.interval(2).comm, 4, 4, CellType.quadrilateral)
    mesh, pull = wgf.from_dolfinx(square), np.array([1, 0.3])
    forms = [pull, np.outer(pull, np.ones(16)), fem.Constant(square, pull)]
    for element in [("P", 1, (2,)), ("RTCF", 1)]:
        forms.append(fem.Function(fem.functionspace(square, element)))
        forms[-1].interpolate(lambda x: np.outer(pull, 1 + 0 * x[0]))
    expected = np.exp(pull @ mesh.centers)
    for velocity in forms:
        state = run(mesh, HEAT, expected.mean(), 5e6, 1e6, velocity=velocity)[-1]
        assert distance(state.density, expected) < 1e-9


def test_no_two_accounts_share_a_name():
    def source(x):
        return x[0] < 0.1

    def mass(x):
        return x[0] > 0.9

    ends = {source: wgf.Inflow(2), mass: wgf.Inflow(3)}
    flow = wgf.GradientFlow(wgf.interval(4), HEAT, 1, source=1, boundaries=ends)
    history = flow.solve(1, 0.5, progress=False).history
    found = [history[name][-1] for name in ("source", "source_", "mass_", "mass")]
    assert found == pytest.approx([1, 2, 3, 7])


RANKS = """
answer = {}
for name, mesh in {"no cells": wgf.interval(2), "no boundary faces": wgf.interval(12)}.items():
    flow = wgf.GradientFlow(
        mesh,
        wgf.PorousMedium(0.5) + wgf.Potential(lambda x, t: -t * x[0]),
        [0, 0.3],
        names=["a", "b"],
        mobility=[1, lambda c, x: c[1] * (2 - c[1])],
        velocity=lambda x: x,
        reaction=lambda c, x: [c[0], -c[0] * c[1]],
        boundaries={"left": [wgf.Dirichlet(1), wgf.Robin(1, 0.2)], "right": wgf.Outflow()},
    )
    *_, last = flow.steps(0.02, 0.01)
    answer[name] = [*last.mass, *last.balance.values()]
last_cell = lambda x: 1 / (x[0] < 0.93) if x[0].max() < 0.93 else x[5]
for physics in [
    {"boundaries": {"right": wgf.Dirichlet(-1)}},
    {"boundaries": {"right": wgf.Robin(lambda x, t: 0.015 - t)}},
    {"boundaries": {"right": wgf.Inflow(last_cell)}},
    {"boundaries": {last_cell: wgf.Outflow()}},
    {"source": last_cell},
    {"velocity": last_cell},
    {"velocity": np.ones(len(mesh.volumes) + (comm.rank == 0))},
    {"mobility": lambda rho, x: rho * (0.9 - x[0])},
]:
    try:
        list(wgf.GradientFlow(mesh, wgf.Entropy(), 1, **physics).steps(0.02, 0.01))
    except wgf.InputError:
        answer["refused"] = answer.get("refused", 0) + 1
"""


def test_ranks_without_cells_or_boundary_faces_agree_also_in_their_errors(on_ranks):
    alone = {"wgf": wgf, "np": np, "comm": wgf.interval(2).comm}
    exec(RANKS, alone)
    assert alone["answer"]["refused"] == 8
    for answer in on_ranks(3, RANKS):
        for name, expected in alone["answer"].items():
            assert answer[name] == pytest.approx(expected, rel=1e-6)
