from pathlib import Path

import numpy as np
from problems import distance

import wgf_fenics as wgf

PROBLEMS = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
from problems import *
"""

RUNS = """
answer = {}

def keep(name, flow, *arguments, **options):
    state = last(flow, *arguments, **options)
    answer[name] = flow.mesh.gather(state.density)

for cells in ("primal", "voronoi"):
    mesh = wgf.hourglass(h=0.07, cells=cells)
    assert comm.size == 1 or len(mesh.volumes) < mesh.num_cells
    keep(f"hourglass on {cells} cells", water_and_oil(mesh), 4, 1)
    keep(f"porous medium on {cells} cells", porous_medium(mesh), 0.01, 0.002)
keep("adaptive", fokker_planck(mesh), 0.05, tol=1e-3)
keep("crowd", crowd(wgf.grid((10, 6))), 0.6, 0.2)
keep("two cells", fokker_planck(wgf.interval(2)), 0.3, 0.1)
keep("two cells, two phases", water_and_oil(wgf.interval([0, 0.8, 1])), 0.3, tol=1e-2)
keep("one cell", fokker_planck(wgf.interval(1)), 0.3, 0.1)
if comm.size < 8:
    square = wgf.rectangle(h=0.15)
    keep("multigrid", fokker_planck(wgf.grid((40, 40))), 0.03, 0.01, linear_solver="multigrid")
    keep("too large for one rank", fokker_planck(wgf.grid((145, 145))), 3e-4, 1e-4)
    keep("distributed phases", water_and_oil(mesh), 1, 0.5, linear_solver="multigrid")
    keep("direct", porous_medium(square), 0.02, 0.01, linear_solver="direct")
    keep("bdf2", wgf.GradientFlow(square, wgf.Entropy() + DRIFT, 1), 0.03, 0.01, scheme="bdf2")
    keep("vim", fokker_planck(square), 0.02, 0.01, scheme="vim")
    solver = "tao" if comm.size > 1 else "snes"
    keep("tao", water_and_oil(square), 0.6, 0.3, solver=solver)
"""


def test_the_number_of_ranks_does_not_matter(on_ranks):
    serial = on_ranks(1, PROBLEMS + RUNS)[0]
    for ranks in (2, 3, 8):
        for name, density in on_ranks(ranks, PROBLEMS + RUNS)[0].items():
            difference = distance(density, serial[name])
            print(f"{name} on {ranks} ranks: {difference:.1e}")
            assert difference < (1e-4 if name == "tao" else 1e-6), f"{name} on {ranks} ranks"


MISTAKES = """
from petsc4py import PETSc

mesh = wgf.interval(12)
in_one_cell = lambda value: lambda x: np.where(x[0] > 0.95, value, 0.5)

def only_here(x):
    if comm.rank == 1:
        raise KeyError("only here")
    return x[0]

def unsolvable():
    PETSc.Options()["wgf_extrapolation_snes_max_it"] = 1
    porous_medium(mesh).solve(0.1, 0.01, output="failed", progress=False)

phases = [wgf.Phase("a", initial=0.5), wgf.Phase("b", initial=in_one_cell(0.4))]
answer = []
for mistake in [
    lambda: wgf.GradientFlow(mesh, wgf.Entropy(), in_one_cell(-1)),
    lambda: wgf.GradientFlow(mesh, wgf.Entropy(), in_one_cell(np.nan)),
    lambda: wgf.GradientFlow(mesh, wgf.Entropy(), 0),
    lambda: wgf.GradientFlow(mesh, wgf.Potential(only_here), 1),
    lambda: wgf.GradientFlow(mesh, wgf.Entropy(), 1, permeability=in_one_cell(0)),
    lambda: wgf.MultiphaseFlow(mesh, phases),
    lambda: fokker_planck(mesh).steps(1, dt=0),
    lambda: fokker_planck(mesh).solve(1, output="script.py/out"),
    lambda: wgf.hourglass(h=1e-6),
    unsolvable,
]:
    try:
        mistake()
    except (wgf.InputError, wgf.ConvergenceError) as error:
        answer.append(f"{type(error).__name__}: {error}")
"""


def test_every_rank_gets_the_same_error(on_ranks, tmp_path):
    answers = on_ranks(3, PROBLEMS + MISTAKES)
    assert answers[0] == answers[1] == answers[2]
    causes = ["negative", "not finite", "zero", "only here", "permeability", "sum to 1", "dt"]
    causes += ["script.py", "cells", "ConvergenceError: The step from t = 0.01"]
    for cause, message in zip(causes, answers[0], strict=True):
        assert cause in message
    np.testing.assert_allclose(wgf.load(tmp_path / "failed").history["t"], [0, 0.01])
