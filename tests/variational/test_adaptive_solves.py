"""The implicit extrapolation, solves that go only as far as tol needs, and small meshes."""

from pathlib import Path

import numpy as np
import pytest
from problems import DRIFT, assert_invariants, distance, fokker_planck, last, water_and_oil

import wgf_fenics as wgf
from wgf_fenics._linalg import Stencil, StencilMatrix, UpwindSolver, Work
from wgf_fenics._tpfa import Operators

pytestmark = pytest.mark.filterwarnings("ignore::wgf_fenics.RangeWarning")


def test_the_upwind_equation_is_solved():
    rng = np.random.default_rng(0)
    mesh, work = wgf.hourglass(h=0.1), Work()
    operators, faces = Operators(mesh, *rng.uniform(0.1, 1, (2, mesh.num_cells))), mesh.layout.faces
    phi, source = rng.random((2, mesh.num_cells))
    solver = UpwindSolver(operators, "test_", "auto", work)
    u = solver.solve(0.7 * operators.gradient(phi), source, 1e-13)
    left = u.copy()
    for cell, other, share in [
        (faces.left, faces.right, operators.left_share),
        (faces.right, faces.left, 1 - operators.left_share),
    ]:
        inflow = share * operators.transmissibility * np.maximum(phi[cell] - phi[other], 0)
        np.add.at(left, cell, 2 * 0.7 * inflow * (u[cell] - u[other]) / operators.capacity[cell])
    np.testing.assert_allclose(left, source, atol=1e-10)
    assert 0 < work.linear_iterations < 30


@pytest.mark.parametrize(("cells", "expected"), [(10, 2.113e-2), (20, 6.523e-3), (40, 1.820e-3)])
def test_the_implicit_extrapolation_gives_the_errors_of_a_separate_implementation(cells, expected):
    mesh, dt = wgf.interval(cells), 0.5 / cells
    states = fokker_planck(mesh).steps(0.25, dt, extrapolation="viscosity_implicit")
    errors = [np.abs(s.density - wgf.exact.fokker_planck(s.t, mesh.centers)).mean() for s in states]
    assert dt * sum(errors) == pytest.approx(expected, rel=1e-3)


def test_it_is_the_default_of_adaptive_steps_only():
    flow = fokker_planck(wgf.interval(10))
    for dt, name in (None, "viscosity_implicit"), (0.01, "viscosity"):
        named = last(flow, 0.05, dt, extrapolation=name).density
        assert (last(flow, 0.05, dt, scheme="evbdf2").density == named).all()


@pytest.mark.parametrize("name", ["hourglass", "front"])
def test_solving_only_as_far_as_tol_needs_saves_work_and_stays_within_it(name, monkeypatch):
    drop = wgf.GradientFlow(
        wgf.grid((30, 30)),
        wgf.PorousMedium(2) + DRIFT,
        lambda x: wgf.exact.barenblatt(1e-4, x, exponent=2),
    )
    flow, t_end = (drop, 1e-3) if name == "front" else (water_and_oil(wgf.hourglass(h=0.1)), 8)
    loose = list(flow.steps(t_end, tol=1e-3, scheme="evbdf2"))
    monkeypatch.setattr("wgf_fenics._variational.subproblems._LOOSEST", 3e-8)
    exact = list(flow.steps(t_end, tol=1e-3, scheme="evbdf2"))
    assert_invariants(loose, saturated=name == "hourglass")
    assert distance(loose[-1].density, exact[-1].density) < 3e-4
    assert sum(s.iterations for s in loose) < 0.85 * sum(s.iterations for s in exact)


def test_both_formats_hold_the_same_matrix():
    matrix = StencilMatrix(Stencil.of(wgf.rectangle(h=0.4)), 3)
    for seed in range(2):
        matrix.values[:] = np.random.default_rng(seed).random(matrix.values.shape)
        every = range(matrix.assemble().getSize()[0])
        scale = np.random.default_rng(seed).random(matrix.own.shape[1:])
        blocked = matrix.assemble_blocked(scale).getValues(every, every)
        assert (blocked == scale.T.reshape(-1, 1) * matrix.petsc.getValues(every, every)).all()


RUNS = f"""
import sys, warnings
from unittest import mock
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
from problems import *
from wgf_fenics._base import parallel

warnings.simplefilter("ignore")
mesh, answer = wgf.hourglass(h=0.1), {{}}
for choice in "auto", "multigrid":
    options = dict(extrapolation="viscosity_implicit", linear_solver=choice)
    states = water_and_oil(mesh).steps(1.5, 0.5, **options)
    with mock.patch.object(parallel, "_reduced", wraps=parallel._reduced) as reductions:
        *_, state = states
    answer[choice] = mesh.gather(state.density), reductions.call_count / 3, state.iterations
    # The third rank has no cell.
    last(water_and_oil(wgf.interval([0, 0.8, 1])), 0.2, 0.1, linear_solver=choice)
"""


def test_ranks_agree_and_on_a_small_mesh_hardly_wait_for_each_other(on_ranks):
    (serial,), (first, *others) = on_ranks(1, RUNS), on_ranks(3, RUNS)
    for choice, (density, _, iterations) in first.items():
        assert distance(density, serial["auto"][0]) < 1e-6
        assert all(other[choice][2] == iterations > 0 for other in others)
    assert others[0]["auto"][1] < 10 < others[0]["multigrid"][1]
