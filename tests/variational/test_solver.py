import numpy as np
import pytest
import scipy.optimize
from problems import DRIFT, crowd, distance, fokker_planck, last, porous_medium, water_and_oil

import wgf_fenics as wgf
from wgf_fenics._linalg import Work, default_options
from wgf_fenics._tpfa import Operators
from wgf_fenics._variational.ljko import interior_point
from wgf_fenics._variational.ljko.flux_form import FluxForm
from wgf_fenics._variational.ljko.matrix_free import MatrixFreeSolver
from wgf_fenics._variational.ljko.newton import NewtonSystem
from wgf_fenics._variational.ljko.problem import Conditions, Problem

SMOOTH = wgf.Entropy() + wgf.PorousMedium(3) + DRIFT
SHAPES = {
    "one species": (SMOOTH, 1, 1, False),
    "bdf2": (SMOOTH, 2, 1, False),
    "cap": (SMOOTH + wgf.DensityCap(1), 1, 2, False),
    "two phases": (wgf.BrooksCorey(0.3) + DRIFT, 1, 2, True),
    "three phases": (SMOOTH + wgf.BrooksCorey(0.3), 1, 3, True),
}


def random_problem(shape, rng):
    energy, terms, species, saturated = SHAPES[shape]
    mesh = wgf.rectangle(h=0.4)
    operators = Operators(mesh, *rng.uniform(0.5, 1, (2, mesh.num_cells)))
    base = rng.uniform(0.1, 0.45, (species, mesh.num_cells))
    if saturated:
        base /= base.sum(axis=0)
    wiggle = rng.uniform(-0.02, 0.02, base.shape)
    wiggle -= (wiggle @ operators.capacity)[:, None] / operators.volume
    lengths = rng.uniform(0.01, 0.02, (2, species, 1)) * [[[1]], [[-4]]]
    bases = np.array([base, base + wiggle])[:terms]
    return Problem(operators, energy.discretize(mesh, species), bases, lengths[:terms], saturated)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_jacobian_is_exact(shape):
    rng = np.random.default_rng(0)
    problem = random_problem(shape, rng)
    primal, potential = problem.primal(problem.bases[0]), rng.random(problem.bases.shape)
    barrier = np.full((len(primal), 1), 0.01)
    system = NewtonSystem(problem.operators, "test_", "direct", Work())
    system.begin(problem, exact=True)
    here = Conditions(problem, primal, potential)
    primal_step, potential_step = system.step(here, barrier, barrier, 1e-12)

    def residual(t):
        there = Conditions(problem, primal + t * primal_step, potential + t * potential_step)
        return np.append(there.continuity, here.reduced(there.gradient - barrier / there.primal))

    # Along Newton's step, an exact Jacobian makes the residual fall at the rate of itself.
    slope = (residual(1e-5) - residual(-1e-5)) / 2e-5
    np.testing.assert_allclose(slope, -residual(0), atol=1e-7 * np.abs(residual(0)).max())


@pytest.mark.parametrize("shape", ["one species", "cap", "three phases"])
def test_the_derivatives_for_tao_match_finite_differences(shape):
    rng = np.random.default_rng(1)
    form = FluxForm(random_problem(shape, rng))
    x, direction, product = (form.start.duplicate() for _ in range(3))
    origin = form.start.array + rng.uniform(-0.1, 0.1, x.size)
    direction.array[:] = rng.normal(size=x.size)

    def evaluate(t):
        x.array[:] = origin + t * direction.array
        return form.objective(None, x, product), product.array.copy()

    (before, lower), (after, upper), (_, gradient) = map(evaluate, (-1e-6, 1e-6, 0))
    assert (after - before) / 2e-6 == pytest.approx(gradient @ direction.array, rel=1e-6)
    form.fill_hessian(None, x)
    form.hessian.mult(direction, product)
    assert distance(product.array, (upper - lower) / 2e-6) < 1e-7


def test_a_step_is_the_minimiser_that_a_general_optimiser_finds():
    mesh, dt, h = wgf.interval(8), 0.01, 1 / 8
    base = np.array([2, 3, 1, 0.01, 0.01, 0.01, 0.01, 0.5])

    def objective(density):
        flux, middle = h * np.cumsum(base - density)[:-1], (density + base) / 2
        transport = h * np.sum(flux**2 / (middle[1:] + middle[:-1])) / dt
        return transport + h * np.sum(density**2 - 40 * mesh.centers[0] * density)

    same_mass = {"type": "eq", "fun": lambda density: np.sum(density - base)}
    reference = scipy.optimize.minimize(
        objective, base, bounds=[(0, None)] * 8, constraints=same_mass, method="SLSQP", tol=1e-14
    )
    assert reference.x.min() < 1e-10, "the test should meet a bound"
    flow = wgf.GradientFlow(mesh, wgf.PorousMedium(2) + 40 * DRIFT, base)
    assert distance(last(flow, dt, dt).density, reference.x) < 1e-6


PROBLEMS = {
    "Fokker-Planck": (fokker_planck, 0.01),
    "porous medium": (porous_medium, 0.005),
    "crowd": (crowd, 0.2),
    "two phases": (water_and_oil, 0.3),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_tao_agrees_with_snes(name):
    make, dt = PROBLEMS[name]
    flow = make(wgf.rectangle(h=0.15))
    tao, snes = (last(flow, 3 * dt, dt, solver=solver) for solver in ("tao", "snes"))
    assert distance(tao.density, snes.density) < 1e-4
    assert tao.iterations != snes.iterations
    assert tao.density.min() >= 0
    np.testing.assert_allclose(tao.mass, snes.mass, rtol=1e-11)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_linear_solvers_agree(name):
    make, dt = PROBLEMS[name]
    flow = make(wgf.rectangle(h=0.05))
    direct = last(flow, 3 * dt, dt, linear_solver="direct").density
    for choice in ("auto", "multigrid"):
        assert distance(last(flow, 3 * dt, dt, linear_solver=choice).density, direct) < 1e-6


@pytest.mark.parametrize("dt", [1e-8, 1e-11])
def test_a_very_short_step_moves_at_the_right_speed(dt):
    mesh = wgf.interval(100)
    wave = np.cos(np.pi * mesh.centers[0])
    state = last(wgf.GradientFlow(mesh, wgf.Entropy(), 2 + wave), dt, dt)
    assert distance((state.density - 2 - wave) / dt, -(np.pi**2) * wave) < 1e-3


def test_petsc_options_reach_the_solvers(capfd):
    flow = fokker_planck(wgf.interval(10))
    wishes = {
        "ljko_snes_monitor": None,
        "extrapolation_ksp_monitor": None,
        "potential_ksp_monitor": None,
    }
    with default_options("wgf_", **wishes):
        last(flow, 0.02, 0.01)
    printed = capfd.readouterr().out
    for text in ("SNES Function norm", "wgf_extrapolation_ solve", "wgf_potential_ solve"):
        assert text in printed


def test_a_users_own_linear_solver_is_used(capfd):
    flow = fokker_planck(wgf.grid((10, 10)))
    expected = last(flow, 0.03, 0.01).density
    with default_options("wgf_ljko_", ksp_type="preonly", pc_type="lu", ksp_view=None):
        assert distance(last(flow, 0.03, 0.01).density, expected) < 1e-7
    assert "type: lu" in capfd.readouterr().out


def test_a_failed_solve_gives_time_residual_and_remedy():
    flow = porous_medium(wgf.interval(30))
    with default_options("wgf_extrapolation_", snes_max_it=1):
        with pytest.raises(
            wgf.ConvergenceError, match=r"t = 0.01 .*residual.*smaller dt"
        ) as caught:
            last(flow, 0.1, 0.01)
    assert caught.value.t == 0.01
    assert caught.value.residual > 0


@pytest.mark.parametrize("option", ["snes_type", "snes_linesearch_type", "snes_test_jacobian"])
def test_an_option_that_the_interior_point_cannot_honour_is_refused(option):
    with (
        default_options("wgf_ljko_", **{option: "newtonls"}),
        pytest.raises(wgf.InputError, match=f"-wgf_ljko_{option}.*max_it"),
    ):
        fokker_planck(wgf.interval(5)).steps(0.1, 0.1)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_iterative_solvers_do_the_work(name):
    """A wrong Jacobian or preconditioner gives the same results, by way of MUMPS."""
    make, dt = PROBLEMS[name]
    states = list(make(wgf.rectangle(h=0.05)).steps(2 * dt, dt / 4))
    newton, krylov, direct = np.sum(
        [[s.iterations, s.linear_iterations, s.factorizations] for s in states], axis=0
    )
    assert direct <= newton / 20
    assert newton <= krylov <= 13 * newton


def test_direct_solves_are_counted():
    state = last(porous_medium(wgf.interval(20)), 0.01, 0.01, linear_solver="direct")
    assert (state.factorizations, state.linear_iterations) == (state.iterations, 0)
    assert state.iterations > 0


def test_the_matrix_free_step_is_newtons():
    rng = np.random.default_rng(0)
    problem, epsilon = random_problem("one species", rng), np.full((1, 1), 0.01)
    here = Conditions(problem, problem.bases[0], rng.random(problem.bases.shape))
    assembled = NewtonSystem(problem.operators, "test_", "direct", Work())
    assembled.begin(problem, exact=True)
    solver = MatrixFreeSolver(problem.operators, "test_", "auto", Work())
    step = solver.step(problem, here, epsilon, epsilon, 1e-10)
    for ours, exact in zip(step, assembled.step(here, epsilon, epsilon, 1e-10), strict=True):
        assert distance(ours, exact) < 1e-8


@pytest.mark.parametrize("name", [*PROBLEMS, "bdf2"])
def test_the_sure_method_finds_what_the_fast_one_does(name, monkeypatch):
    make, dt = PROBLEMS.get(name, PROBLEMS["Fokker-Planck"])
    flow, scheme = make(wgf.rectangle(h=0.15)), name if name == "bdf2" else "evbdf2"
    fast = last(flow, 2 * dt, dt, scheme=scheme)
    monkeypatch.setattr(interior_point, "_PATIENCE", 0)
    sure = last(flow, 2 * dt, dt, scheme=scheme)
    assert distance(sure.density, fast.density) < 1e-5
    assert fast.iterations < sure.iterations < 50 * (1 + len(flow.names))
