import gc
import re

import numpy as np
import pytest
import ufl
from hypothesis import example, given
from hypothesis import strategies as st
from problems import (
    DRIFT,
    assert_dissipates,
    assert_invariants,
    crowd,
    distance,
    fokker_planck,
    last,
    porous_medium,
    random_medium,
    random_phases,
    water_and_oil,
)

import wgf_fenics as wgf
from wgf_fenics._implicit.newton import Newton

IMPLICIT = {"scheme": "implicit"}


def states_of(flow, *arguments, **options):
    return list(flow.steps(*arguments, **IMPLICIT, **options))


def barenblatt(t, x):
    return wgf.exact.barenblatt(t + 1e-4, x, exponent=2, mass=0.3)


def smooth(t, x):
    return wgf.exact.fokker_planck(t + 0.05, x)


@pytest.mark.parametrize(
    ("energy", "exact", "t_end", "order"),
    [(wgf.Entropy() + DRIFT, smooth, 0.1, 1.9), (wgf.PorousMedium(2), barenblatt, 1e-3, 1.7)],
)
def test_it_is_of_second_order(energy, exact, t_end, order):
    errors = []
    for cells in (40, 320):
        mesh = wgf.interval(cells)
        flow = wgf.GradientFlow(mesh, energy, lambda x: exact(0, x))
        state = last(flow, t_end, 2 * t_end / cells, **IMPLICIT)
        errors.append(distance(state.density, exact(t_end, mesh.centers)))
    assert np.log2(errors[0] / errors[1]) / 3 > order


def test_two_phases_converge_to_what_the_variational_scheme_gives_at_second_order():
    def water(cells, scheme):
        mesh = wgf.interval(cells)
        phases = [wgf.Phase("water", initial=lambda x: 0.3 + 0.4 * x[0] ** 2)]
        phases.append(wgf.Phase("oil", density=0.8, viscosity=3))
        flow = wgf.MultiphaseFlow(mesh, phases, capillary=wgf.BrooksCorey(0.5), gravity=5)
        return last(flow, 0.2, 0.2 / cells, scheme=scheme).density[0]

    coarse, fine = (distance(water(n, "implicit"), water(n, "evbdf2")) for n in (20, 80))
    assert fine < min(coarse / 10, 1e-4)


def aggregation(mesh):
    energy = 0.02 * wgf.PorousMedium(3) + wgf.Interaction(lambda r: r**2)
    return wgf.GradientFlow(mesh, energy, lambda x: 1 + x[0])


def crowds(mesh):
    initial = [lambda x: 0.5 * (x[0] < 0.5), lambda x: 0.4 * (x[-1] > 0.3)]
    return wgf.GradientFlow(mesh, wgf.DensityCap(1) + DRIFT + 0.01 * wgf.Entropy(), initial)


def three_phases(mesh):
    water = wgf.Phase("water", initial=lambda x: 0.1 + 0.8 * (x[-1] > 0.7))
    gas = wgf.Phase("gas", density=0.1, viscosity=0.1, initial=lambda x: 0.5 * (x[-1] < 0.3))
    phases = [water, wgf.Phase("oil", density=0.8, viscosity=5), gas]
    return wgf.MultiphaseFlow(mesh, phases, capillary=wgf.BrooksCorey(0.05), gravity=3)


def fermions(mesh):
    mixing = wgf.LocalEnergy(lambda rho, x: rho * ufl.ln(rho) + (1 - rho) * ufl.ln(1 - rho))
    return wgf.GradientFlow(mesh, 0.1 * mixing + DRIFT, lambda x: 0.9 * (x[0] < 0.5))


PROBLEMS = [fokker_planck, porous_medium, crowd, crowds, aggregation, water_and_oil, three_phases]


@pytest.mark.parametrize("problem", [*PROBLEMS, fermions])
@pytest.mark.parametrize("cells", ["primal", "voronoi"])
def test_adaptive_steps_keep_every_promise(problem, cells):
    flow = problem(wgf.rectangle(h=0.15, cells=cells))
    states = states_of(flow, 30, tol=1e-2)
    assert_invariants(states, saturated=isinstance(flow, wgf.MultiphaseFlow))
    assert_dissipates(flow, states)
    assert states[-1].energy < states[0].energy
    assert {state.scheme for state in states} == {"implicit"}
    assert sum(state.iterations for state in states) < 6 * len(states)
    if problem in (crowd, crowds, fermions):
        fullest = max(np.atleast_2d(state.density).sum(axis=0).max() for state in states)
        assert 0.9 < fullest <= 1 + 1e-15


@given(
    seed=st.integers(0, 10**6),
    energy=st.sampled_from(
        [wgf.Entropy(), wgf.PorousMedium(0.6), wgf.PorousMedium(6), wgf.DensityCap(1)]
    ),
    log_dt=st.floats(-5, 3),
)
def test_any_given_steps_keep_mass_and_sign(seed, energy, log_dt):
    flow = random_medium(seed, energy)
    states = states_of(flow, 3 * 10**log_dt, 10**log_dt)
    assert_invariants(states)
    assert states[1].energy < states[0].energy


@given(seed=st.integers(0, 10**6), count=st.integers(2, 4), log_dt=st.floats(-3, 1))
@example(seed=2, count=2, log_dt=0)  # which unmixes so far that no rescaling mends the volumes
def test_any_phases_fill_the_pores_and_keep_their_volumes(seed, count, log_dt):
    flow = random_phases(seed, count, wgf.BrooksCorey(0.1) if seed % 2 else None)
    states = states_of(flow, 3 * 10**log_dt, 10**log_dt)
    assert_invariants(states, saturated=True)
    assert states[1].energy < states[0].energy


@pytest.mark.parametrize("linear_solver", ["auto", "multigrid"])
@pytest.mark.parametrize("dt", [None, 1e3])
def test_exactly_nothing_crosses_a_hill(dt, linear_solver):
    mesh = wgf.grid((40, 6), bounds=((-2, 2), (0, 1)))
    x = mesh.centers[0]
    energy = wgf.PorousMedium(2) + wgf.Potential(x**4 / 4 - x**2 / 2)
    flow = wgf.GradientFlow(mesh, energy, 0.05 * (x < -1.3))
    states = states_of(flow, 4e3, dt, linear_solver=linear_solver, tol=None if dt else 1e-2)
    assert not any(state.density[x > 0].any() for state in states)
    assert abs(x[states[-1].density.argmax()] + 1) < 0.1


def test_a_front_that_leaves_cells_behind_stays_of_second_order():
    """Their base would be negative."""
    mesh = wgf.interval(100)
    flow = wgf.GradientFlow(mesh, 1e-3 * wgf.PorousMedium(2) + DRIFT, lambda x: x[0] < 0.2)
    states = states_of(flow, 0.5, 0.02)
    pairs = zip(states[1:], states[:-1], strict=True)
    assert min((4 * new.density - old.density).min() for new, old in pairs) < -1e-3
    assert not any("first order" in state.note for state in states)
    assert_invariants(states)


@pytest.mark.parametrize("dt", [1e6, 1e13, 1e18])
@pytest.mark.parametrize("problem", [fokker_planck, porous_medium, crowd])
def test_a_step_of_any_length_ends_at_the_equilibrium(problem, dt):
    flow = problem(wgf.interval(30))
    at_rest = last(flow, 50, tol=1e-3, **IMPLICIT).density
    assert distance(last(flow, dt, dt, **IMPLICIT).density, at_rest) < 1e-4


@pytest.mark.parametrize(
    ("problem", "shape", "t_end", "per_solve"),
    [
        (fokker_planck, (50, 50), 0.01, 25),
        (water_and_oil, (50, 50), 0.3, 8),
        (water_and_oil, (18, 18, 18), 0.01, 8),
    ],
)
def test_larger_meshes_need_no_factorisation(problem, shape, t_end, per_solve):
    states = states_of(problem(wgf.grid(shape)), t_end, tol=1e-2)
    assert not any(state.factorizations for state in states)
    newton, krylov = np.sum([(s.iterations, s.linear_iterations) for s in states], axis=0)
    assert newton <= krylov < per_solve * newton


def test_stiff_steps_on_a_large_mesh_get_multigrid():
    states = states_of(fokker_planck(wgf.grid((70, 70))), 40, 10, linear_solver="multigrid")
    assert not any(state.factorizations for state in states)
    assert states[2].linear_iterations < 30


SCRIPT = """
import numpy as np, wgf_fenics as wgf
mesh = wgf.rectangle(h=0.3)
x = mesh.centers
a, b = 0.3 + 0.1 * np.sin(5 * x[0] + x[1]), 0.4 + 0.1 * np.cos(3 * x[1] + x[0])
drift = wgf.Potential(-x[0])
phases = [wgf.Phase("a", initial=a), wgf.Phase("b", density=2, initial=b), wgf.Phase("c")]
for flow in (
    wgf.GradientFlow(mesh, wgf.Entropy() + drift, a),
    wgf.GradientFlow(mesh, wgf.PorousMedium(3) + 0.2 * wgf.Entropy() + drift, [a, b]),
    wgf.GradientFlow(mesh, wgf.PorousMedium(2) + wgf.Interaction(np.sqrt), a),
    wgf.GradientFlow(mesh, wgf.DensityCap(0.91) + 3 * drift, [a, b]),
    wgf.MultiphaseFlow(mesh, phases, capillary=wgf.BrooksCorey(0.3), gravity=(0.3, -1)),
):
    *_, state = flow.steps(0.04, 0.02, scheme="implicit")
    print("energy", state.energy)
"""


def energies(process):
    return [float(value) for value in re.findall(r"^energy (\S+)", process.stdout, re.MULTILINE)]


def test_petsc_finds_the_jacobian_right_and_its_options_work(python):
    tested = python("-c", SCRIPT, env={"PETSC_OPTIONS": "-snes_test_jacobian"})
    ratios = [float(ratio) for ratio in re.findall(r"J\|\|_F = (\S+),", tested.stdout)]
    assert len(ratios) > 20
    assert len(energies(tested)) == 5
    # Those of the stencil alone, which preconditions the interaction, are reported too.
    assert sum(ratio > 1e-5 for ratio in ratios) == tested.stdout.count("for preconditioner")
    options = "-ksp_type bcgs -pc_type ilu -snes_linesearch_type bt -snes_view"
    own = python("-c", SCRIPT, env={"PETSC_OPTIONS": options.replace("-", "-wgf_implicit_")})
    assert "type: newtonls" in own.stdout
    assert "type: bt" in own.stdout
    np.testing.assert_allclose(energies(own), energies(tested), rtol=1e-7)


def test_several_ranks_give_what_one_gives(on_ranks):
    script = """
        import sys; sys.path.insert(0, TESTS)
        from implicit import test_implicit as tests
        mesh, answer = wgf.rectangle(h=0.12, cells="voronoi"), []
        for problem in tests.PROBLEMS:
            for solver in ("auto", "multigrid"):
                states = tests.states_of(problem(mesh), 0.3, 0.1, linear_solver=solver)
                tests.assert_invariants(states)
                answer.append(mesh.gather(states[-1].density))
    """.replace("TESTS", repr(__file__.removesuffix("implicit/test_implicit.py")))
    for one, two in zip(on_ranks(1, script)[0], on_ranks(2, script)[0], strict=True):
        assert distance(two, one) < 1e-6


@pytest.mark.parametrize("problem", [crowd, water_and_oil])
def test_a_run_resumes_as_if_it_had_not_stopped(problem, tmp_path):
    flow = problem(wgf.grid((8, 8)))
    options = {"tol": 1e-2, "save_at": [1], "progress": False, **IMPLICIT}
    whole = flow.solve(2, **options)
    flow.solve(1, output=tmp_path, **options)
    resumed = flow.solve(2, output=tmp_path, resume=True, **options)
    assert distance(resumed.densities[-1], whole.densities[-1]) < 1e-10


def test_a_finished_run_frees_its_solvers():
    def solvers():
        gc.collect()
        return sum(type(each) is Newton for each in gc.get_objects())

    before = solvers()
    last(aggregation(wgf.grid((5, 5))), 0.1, 0.1, **IMPLICIT)
    assert solvers() <= before


def test_drops_in_separate_wells_keep_their_own_masses(on_ranks):
    script = """
        mesh = wgf.grid((60, 30), bounds=((-2, 2), (0, 1)))
        x = mesh.centers
        energy = wgf.PorousMedium(2) + wgf.Potential(x[0] ** 4 - 2 * x[0] ** 2 + x[1] / 5)
        flow = wgf.GradientFlow(mesh, energy, 0.2 * (x[0] < -1.3) + 0.1 * (x[0] > 1.5) * x[1])
        states = flow.steps(10, tol=1e-2, scheme="implicit", linear_solver="multigrid")
        answer = [comm.allreduce(state.density @ (x[0] > 0)) for state in states]
    """
    masses = on_ranks(2, script)[0]
    np.testing.assert_allclose(masses, masses[0], rtol=1e-12)
