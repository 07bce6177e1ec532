"""Squared gradients, Poisson fields, and energies of some species."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from output.test_output import cell_values, read_with_vtk
from problems import assert_invariants, distance, last

import wgf_fenics as wgf

HEAT, SPRING = wgf.Entropy(), wgf.Interaction(lambda r: r**2 / 2)
ELECTRODES = {"left": wgf.Dirichlet(-2), "right": wgf.Dirichlet(2)}
SCHEMES = ["implicit", "evbdf2"]


def wave(x):
    return np.cos(np.pi * x[0])


def assert_dissipates(flow, states, saturated=False):
    """By the terms' own sum, as a state's energy passes over a rise that is round-off."""
    assert_invariants(states, saturated)
    energies = np.array([sum(flow.energies(state).values()) for state in states])
    np.testing.assert_allclose(energies, [s.energy for s in states], atol=1e-9 * np.ptp(energies))
    assert np.diff(energies).max() <= 1e-9 * np.ptp(energies)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("permittivity", [1e-6, 1e-12])
def test_a_short_debye_length_gives_ambipolar_diffusion_in_long_steps(scheme, permittivity):
    energy, salt = HEAT + wgf.Poisson([1, -1], permittivity), lambda x: 1 + wave(x) / 2
    flow = wgf.GradientFlow(wgf.interval(40), energy, [salt] * 2, mobility=[1, 4])
    state = last(flow, 0.05, scheme=scheme)
    exact = 1 + np.exp(-1.6 * np.pi**2 * 0.05) * wave(flow.mesh.centers) / 2
    assert state.step < 25
    assert np.abs(state.density - exact).max() < 2e-3
    # The field that holds the faster ion back.
    assert np.ptp(state.field - 0.6 * np.log(state.density[0])) < 2e-3


def test_a_diode_in_si_units_carries_shockleys_current():
    q, thermal, doping, minority = 1.602e-19, 0.02585, 1e23, 1e9
    built_in, bias, mesh = (
        thermal * np.log(doping / minority),
        0.4,
        wgf.interval(200, bounds=(0, 1e-6)),
    )
    donors = mesh.centers[0] < 5e-7
    contacts = {"left": wgf.Dirichlet(built_in - bias), "right": wgf.Dirichlet(0)}
    field = wgf.Poisson([-q, q], 1.036e-10, 0, q * doping * (2 * donors - 1), contacts)
    full, empty = wgf.Dirichlet(doping), wgf.Dirichlet(minority)
    flow = wgf.GradientFlow(
        mesh,
        q * thermal * HEAT + field,
        [np.where(donors, doping, minority), np.where(donors, minority, doping)],
        mobility=[0.14 / q, 0.045 / q],
        boundaries=[{"left": full, "right": empty}, {"left": empty, "right": full}],
    )
    neutral = 5e-7 - np.sqrt(1.036e-10 * (built_in - bias - 2 * thermal) / (q * doping))
    current = 0.14 * thermal * minority * np.expm1(bias / thermal) / neutral
    np.testing.assert_allclose(last(flow, 1e-6, tol=1e-2).flux[0, 0, 60:], current, rtol=0.05)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_charges_follow_a_background_that_moves(scheme):
    def hill(x, t):
        return 1 + np.sin(2 * np.pi * (x[0] - t)) / 2

    energy = HEAT + wgf.Poisson(1, 1e-8, background=lambda x, t: -1.00001 * hill(x, t))
    flow = wgf.GradientFlow(wgf.interval(20, periodic=True), energy, lambda x: hill(x, 0))
    state = last(flow, 0.3, 0.03, scheme=scheme)
    assert distance(state.density, hill(flow.mesh.centers, 0.3)) < 2e-5


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_cap_crowds_ions_at_an_electrode_that_is_switched_on(scheme):
    ends = {"left": wgf.Dirichlet(wgf.Schedule({0: 0, 1: 20})), "right": wgf.Dirichlet(0)}
    energy = HEAT + wgf.DensityCap(3) + wgf.Poisson([1, -1], 0.02, boundaries=ends)
    flow = wgf.GradientFlow(wgf.interval(24), energy, [1, 1])
    states = list(flow.steps(1e3, tol=1e-2, scheme=scheme))
    assert_invariants(states)
    assert all(np.abs(state.density - 1).max() < 1e-8 for state in states if state.t <= 1)
    assert max(state.density.sum(axis=0).max() for state in states) == pytest.approx(3, rel=1e-9)
    # The cap's pressure is the same for both.
    (cations, anions), field = states[-1].density, states[-1].field
    assert np.ptp((np.log(cations / anions) + 2 * field)[4:-4]) < 1e-4


@pytest.mark.parametrize(("symmetry", "dim"), [("cylindrical", 2), ("spherical", 3)])
def test_the_field_of_a_charged_ball_behind_a_capacitor(symmetry, dim):
    energy = HEAT + wgf.Poisson(3, 2, boundaries={"all": wgf.Robin(5, 1)})
    mesh = wgf.interval(50, symmetry=symmetry)
    exact = 1 + 3 / (5 * dim) + 3 * (1 - mesh.centers[0] ** 2) / (4 * dim)
    assert np.abs(next(wgf.GradientFlow(mesh, energy, 1).steps(1)).field - exact).max() < 2e-4


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_wall_stops_charges_and_gradients_but_not_the_field(scheme):
    mesh = wgf.interval(20)
    left, right = mesh.centers[0] < 0.45, mesh.centers[0] > 0.55
    walled = HEAT + wgf.Potential(np.where(left | right, 0, np.inf))
    flow = wgf.GradientFlow(mesh, walled + wgf.SquaredGradient(), left + 3 * right)
    assert distance(last(flow, 1, scheme=scheme).density, left + 3 * right) < 1e-8
    flow = wgf.GradientFlow(mesh, walled + wgf.Poisson([1, -1], 0.1), [left, right])
    state = last(flow, 100, tol=1e-2, scheme=scheme)
    assert state.field[9] - state.field[10] == pytest.approx(0.45 / 0.1 / 20)
    assert np.ptp(np.log(state.density[0, left]) + state.field[left]) < 1e-5


def test_pure_phases_relax_to_the_interface_of_the_obstacle_potential():
    """Its profile is half a sine wave, with the energy π √(2κ) / 8."""
    mixing = wgf.LocalEnergy(lambda s, x: s[0] * s[1]) + wgf.SquaredGradient(5e-3).on("a")
    phases = [wgf.Phase("a", initial=lambda x: x[0] < 0.5), wgf.Phase("b", viscosity=3)]
    flow = wgf.MultiphaseFlow(wgf.interval(60), phases, capillary=mixing)
    states = list(flow.steps(1e4, tol=1e-2))
    assert_dissipates(flow, states, saturated=True)
    assert states[-1].energy == pytest.approx(np.pi * 0.1 / 8, rel=0.01)
    assert np.abs(states[-1].density[0, [0, 20, 40, 59]] - [1, 1, 0, 0]).max() < 1e-6


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from(SCHEMES))
def test_rough_data_keep_their_bounds_and_dissipate(seed, scheme):
    random = np.random.default_rng(seed)
    initial = np.maximum(random.normal(0.3, 1, (2, 12)), 0) + np.eye(2, 12)
    kappa, permittivity = 10 ** random.uniform([[-5], [-4]], 0, (2, 12))
    energy = wgf.SquaredGradient(kappa).on(0) + wgf.Poisson([1, -2], permittivity, screening=0.1)
    flow = wgf.GradientFlow(wgf.interval(12), energy + HEAT.on(1), list(initial))
    assert_dissipates(flow, list(flow.steps(1, tol=1e-2, scheme=scheme.replace("evbdf2", "auto"))))


@pytest.mark.parametrize("scheme", ["implicit", "evbdf2", "ljko", "vim", "bdf2"])
def test_terms_on_some_species_leave_the_others_alone(scheme):
    mesh, hill = wgf.interval(10), wgf.Potential(lambda x: x[0])
    initial = [lambda x: 1 + x[0], lambda x: 2 - x[0], 1]
    nested = (2 * (wgf.PorousMedium(2).on("c") + SPRING.on("a")) + hill).on("c", "a", 0)
    flow = wgf.GradientFlow(mesh, HEAT.on(0, "b") + nested, initial, names=["a", "b", "c"])
    state = last(flow, 0.02, 0.01, scheme=scheme)
    alone = [HEAT + 2 * SPRING + hill, HEAT, 2 * wgf.PorousMedium(2) + hill]
    parts = [
        last(wgf.GradientFlow(mesh, *each), 0.02, 0.01, scheme=scheme)
        for each in zip(alone, initial, strict=True)
    ]
    assert distance(state.density, [part.density for part in parts]) < 1e-6
    terms = flow.energies(state)
    assert list(terms) == ["Entropy", "PorousMedium", "Interaction", "Potential"]
    assert sum(terms.values()) == pytest.approx(sum(part.energy for part in parts), rel=1e-6)


@pytest.mark.parametrize("scheme", ["implicit", "evbdf2"])
def test_a_spring_between_two_species_pulls_their_centres_together(scheme):
    mesh = wgf.interval(48, bounds=(-2, 2))
    x = mesh.centers[0]
    initial = [np.exp(-8 * (x - 0.4) ** 2), 2 * np.exp(-8 * (x + 0.4) ** 2)]
    flow = wgf.GradientFlow(mesh, 0.1 * HEAT + SPRING.on(0, 1), initial)
    state = last(flow, 0.4, 0.04, scheme=scheme)
    gap = np.subtract(*mesh.integrate(state.density * x) / state.mass)
    assert gap == pytest.approx(0.8 * np.exp(-0.4 * state.mass.sum()), rel=0.02)


@pytest.mark.parametrize(
    ("energy", "further", "message"),
    [
        (wgf.Poisson([1, -2]), {}, "not neutral: their mean, with the background, is -1"),
        (wgf.Poisson([1, -1, 0]), {}, "a charge for each of 2 species"),
        (wgf.Poisson({"a": 1, "c": -1}), {}, "Unknown species"),
        (wgf.Poisson([1, -1]), {"source": [1, 0]}, "inflows must be neutral too"),
        (wgf.Poisson([1, -1], background=lambda x, t: t), {}, "not neutral at t = "),
        (wgf.Poisson(1, 0), {}, "permittivity must be positive"),
        (wgf.Poisson(1, boundaries={"left": wgf.Outflow()}), {}, "must be Dirichlet"),
        (wgf.SquaredGradient(-1), {}, "0 or more"),
        (-1 * wgf.SquaredGradient(), {}, "no lower bound"),
        (-2 * HEAT + wgf.SquaredGradient().on("a"), {}, "not convex"),
        (-2 * HEAT + wgf.SquaredGradient(0), {}, "not convex"),
        (HEAT.on("c"), {}, "'c', which is no species"),
        (HEAT.on("b").on("a"), {}, "'b', which is no species"),
        (wgf.DensityCap(5).on("a"), {}, "sum of all species"),
    ],
)
def test_bad_input_is_named(energy, further, message):
    with pytest.raises(wgf.InputError, match=message):
        flow = wgf.GradientFlow(wgf.interval(4), HEAT + energy, [1, 1], names=["a", "b"], **further)
        last(flow, 1)


@pytest.mark.parametrize("terms", [1, 2])
def test_results_keep_the_field(terms, tmp_path):
    energy = HEAT + sum([wgf.Poisson([1, -1], boundaries=ELECTRODES), wgf.Poisson(1, 1, 1)][:terms])
    flow = wgf.GradientFlow(wgf.grid((3, 2)), energy, [1, 1])
    flow.solve(0.1, 0.05, output=tmp_path, progress=False)
    result, field = wgf.load(tmp_path), last(flow, 0.1, 0.05).field
    np.testing.assert_allclose(result.fields["field"][-1], flow.mesh.gather(field), atol=1e-12)
    frame = read_with_vtk(tmp_path / "series" / "state_000002.vtu")
    first = np.sort(np.atleast_2d(field)[0])
    np.testing.assert_allclose(np.sort(cell_values(frame, "field")), first, atol=1e-12)
    assert len(result._layers("field", [0], [0, 1])[0]) == terms
    with pytest.raises(wgf.InputError, match="Poisson term"):
        wgf.GradientFlow(flow.mesh, HEAT, 1).solve(1, save="field")


EVERYTHING = """
mesh = wgf.rectangle(h=H, cells="voronoi")
x = mesh.centers
a, b = 0.3 + 0.1 * np.sin(5 * x[0] + x[1]), 0.4 + 0.1 * np.cos(3 * x[1] + x[0])
ends = {"left": wgf.Robin(3, lambda x, t: t), "top": wgf.Inflow(0.1)}
smooth = wgf.Entropy() + wgf.SquaredGradient(lambda x: 0.01 + 0.01 * x[0]).on(0)
floating = wgf.Poisson([1, 0], 0.1, background=-mesh.integrate(a) / mesh.integrate(1))
phases = [wgf.Phase("a", initial=a), wgf.Phase("b", density=2)]
flows = [
    wgf.GradientFlow(mesh, smooth + wgf.Poisson([1, -2], 0.1, boundaries=ends), [a, b]),
    wgf.MultiphaseFlow(mesh, phases, capillary=smooth + floating, gravity=1),
]
"""


def test_petsc_finds_the_jacobian_right(python):
    script = f"""import numpy as np, wgf_fenics as wgf; H = 0.5{EVERYTHING}
energy = smooth + wgf.Poisson([1, -2], 0.1, 1, boundaries=ends)
opened = {{"left": wgf.Robin(1, 0.5), "right": wgf.Outflow()}}
flows.append(wgf.GradientFlow(mesh, energy + wgf.DensityCap(0.91), [a, b], boundaries=opened))
for flow in flows:
    list(flow.steps(0.01, 0.01, scheme="implicit"))
    print("done", flush=True)
"""
    output = python("-c", script, env={"PETSC_OPTIONS": "-snes_test_jacobian"}).stdout
    runs = [re.findall(r"J\|\|_F = (\S+),", part) for part in output.split("done")[:-1]]
    worst = [max(map(float, ratios)) for ratios in runs]
    assert len(worst) == 3
    assert max(worst) < 1e-5


def test_runs_resume_on_other_ranks(on_ranks):
    script = f"""H = 0.3{EVERYTHING}
answer = []
for i, flow in enumerate(flows):
    for scheme, solver in zip({SCHEMES}, np.roll(["auto", "multigrid"], i).tolist()):
        options = dict(scheme=scheme, linear_solver=solver, resume=True, progress=False)
        result = flow.solve(END, 0.02, output=f"{{FOLDER}}{{i}}{{scheme}}", **options)
        if comm.rank == 0:
            answer.append([*result.densities[-1], result.fields["field"][-1]])
"""
    whole = on_ranks(1, "END, FOLDER = 0.04, 'whole'\n" + script)[0]
    on_ranks(2, "END, FOLDER = 0.02, 'parts'\n" + script)
    parts = on_ranks(1, "END, FOLDER = 0.04, 'parts'\n" + script)[0]
    assert np.abs(np.subtract(parts, whole)).max() < 1e-6
