"""Single measurements for main_job.py: main_job_measures.py NAME [JSON ...].

Those that run on the first release too use only the names that it has.
"""

import json
import sys
import time
import warnings
from itertools import islice

import numpy as np

import wgf_fenics as wgf

TIMES = 8, 16, 24, 48, 120
REFERENCE_TOL = 3e-6
WARM_UP = STEPS = 3


def barenblatt(t, x):
    return wgf.exact.barenblatt(t + 1e-4, x, exponent=2)


# The energy, the solution, the end, and the loosest tolerance to try.
EXACT = {
    "Fokker–Planck": (
        wgf.Entropy() + wgf.Potential(lambda x: -x[0]),
        wgf.exact.fokker_planck,
        0.25,
        3e-5,
    ),
    "Barenblatt": (wgf.PorousMedium(2), barenblatt, 1e-3, 1e-2),
}


def hourglass(h):
    water = wgf.Phase("water", initial=lambda x: x[1] > 0.8)
    phases = [water, wgf.Phase("oil", density=0.87, viscosity=100)]
    mesh, capillary = wgf.hourglass(h=h), wgf.BrooksCorey(0.05)
    return wgf.MultiphaseFlow(mesh, phases, capillary=capillary, gravity=9.81)


def timed(flow, *arguments, **options):
    """A run's states, and its CPU seconds."""
    start = time.process_time()
    return list(flow.steps(*arguments, **options)), time.process_time() - start


def draining(reference=None, **options):
    """On a coarse hourglass: the water at `TIMES` or its error, the iterations and the seconds."""
    flow = hourglass(0.04)
    states, seconds = timed(flow, TIMES[-1], save_at=TIMES, **options)
    result = np.array([state.density[0] for state in states if state.t in TIMES])
    if reference is not None:
        volumes = flow.mesh.volumes
        result = np.max(np.abs(result - reference) @ volumes / (reference @ volumes))
    return result, sum(state.iterations for state in states), seconds


def store_reference(path):
    np.save(path, draining(scheme="evbdf2", tol=REFERENCE_TOL)[0])


def time_error(path):
    return draining(np.load(path), scheme="evbdf2", tol=1e-3)[:2]


def step_seconds(resolution):
    """The wall seconds of a step of 25 h, and the number of cells."""
    flow, dt = hourglass(1 / resolution), 25 / resolution
    states = flow.steps((WARM_UP + STEPS) * dt, dt)
    next(islice(states, WARM_UP, None))
    start = time.perf_counter()
    count = len(list(states))
    return (time.perf_counter() - start) / count, flow.mesh.num_cells


def factor_and_solve(resolution):
    """The median seconds for MUMPS to refactor the mesh's Laplacian and to solve with it."""
    from petsc4py import PETSc

    from wgf_fenics._linalg import Stencil, StencilMatrix
    from wgf_fenics._linalg.laplacian import fill_laplacian
    from wgf_fenics._tpfa import Operators

    operators = Operators(wgf.hourglass(h=1 / resolution))
    blocks = StencilMatrix(Stencil.of(operators.mesh))
    fill_laplacian(blocks, operators, np.ones_like(operators.conductance))
    pc = PETSc.PC().create(operators.comm)
    pc.setType("cholesky")
    pc.setFactorSolverType("mumps")
    seconds = []
    for _ in range(8):
        blocks.own[0, 0] += operators.capacity
        pc.setOperators(blocks.assemble())
        solution, right = blocks.petsc.createVecs()
        right.set(1)
        start = time.perf_counter()
        pc.apply(right, solution)
        seconds.append(time.perf_counter() - start)
    return np.median(seconds[1:])


def against_exact(name, dt=None, **options):
    """The error in the paper's L¹(L¹) norm on 100 × 100 cells, and the CPU seconds."""
    (energy, exact, t_end, _), mesh = EXACT[name], wgf.grid((100, 100))
    flow = wgf.GradientFlow(mesh, energy, exact(0, mesh.centers))
    states, seconds = timed(flow, t_end, dt, **options)
    return sum(s.dt * np.abs(s.density - exact(s.t, mesh.centers)).mean() for s in states), seconds


def fipy(name):
    from benchmarks.peers import with_fipy

    runs = [with_fipy.run(*EXACT[name][1:3], name == "Barenblatt") for _ in range(2)]
    return runs[0].error, min(run.seconds for run in runs)


def seconds_to_reach(name, error):
    """The better of two runs, at the loosest of eight tolerances a decade that errs no more."""
    for tol in EXACT[name][3] * 10 ** -np.arange(0, 2, 0.125):
        ours, seconds = against_exact(name, scheme="evbdf2", tol=tol)
        if ours <= error:
            return min(seconds, against_exact(name, scheme="evbdf2", tol=tol)[1])
    raise SystemExit(f"No tolerance reaches an error of {error:.2e} on {name}.")


if __name__ == "__main__":
    from mpi4py import MPI

    warnings.simplefilter("ignore")
    answer = globals()[sys.argv[1]](*map(json.loads, sys.argv[2:]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(answer))
