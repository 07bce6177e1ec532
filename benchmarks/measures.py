"""Single measurements for run.py, each in a process of its own: measures.py NAME [JSON ...]."""

import json
import resource
import sys
import time
from unittest import mock

import numpy as np

import wgf_fenics as wgf
from wgf_fenics._base import parallel
from wgf_fenics._flows.options import Settings
from wgf_fenics._linalg import Stencil, StencilMatrix
from wgf_fenics._linalg.laplacian import fill_laplacian
from wgf_fenics._mesh.halo import Halo

# isort: split
from mpi4py import MPI
from petsc4py import PETSc

comm = MPI.COMM_WORLD
PETSC_REDUCTIONS = ("VecNorm", "VecDot", "VecTDot", "VecMDot", "VecMTDot", "VecReduceComm")


def barenblatt(t, x):
    return wgf.exact.barenblatt(t + 1e-4, x, exponent=2)


def smooth(t, x):
    """Fokker–Planck past its singular start, which grows harder as the mesh is refined."""
    return wgf.exact.fokker_planck(t + 0.05, x)


EXACT = {
    "smooth": (smooth, 0.2),
    "fokker_planck": (wgf.exact.fokker_planck, 0.25),
    "barenblatt": (barenblatt, 1e-3),
}


def problem(name, n):
    """A flow at the resolution h = 1/n, and the step that the paper takes at that resolution."""
    if name == "hourglass":
        water = wgf.Phase("water", initial=lambda x: x[1] > 0.8)
        phases = [water, wgf.Phase("oil", density=0.87, viscosity=100)]
        mesh, capillary = wgf.hourglass(h=1 / n), wgf.BrooksCorey(0.05)
        return wgf.MultiphaseFlow(mesh, phases, capillary=capillary, gravity=9.81), 25 / n
    energy, dt = wgf.PorousMedium(2), 1e-3 / n
    if name != "barenblatt":
        energy, dt = wgf.Entropy() + wgf.Potential(lambda x: -x[0]), 0.5 / n
    return wgf.GradientFlow(wgf.grid((n, n)), energy, lambda x: EXACT[name][0](0, x)), dt


def stepper(flow, t_end, dt=None, **options):
    return flow._stepper(Settings.of(t_end, dt, options))


def timed_step(steps):
    comm.Barrier()
    start = time.perf_counter()
    steps.advance()
    comm.Barrier()
    return time.perf_counter() - start


def peak_megabytes():
    unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def against_fipy(name, tol):
    """The best of five runs of each, taken in turn."""
    import with_fipy

    exact, t_end = EXACT[name]
    flow, _ = problem(name, with_fipy.CELLS)
    ours, theirs = [], []
    for _ in range(5):
        theirs.append(with_fipy.run(exact, t_end, nonlinear=name == "barenblatt"))
        start = time.perf_counter()
        states = list(flow.steps(t_end, tol=tol))
        seconds = time.perf_counter() - start
        error = sum(s.dt * np.abs(s.density - exact(s.t, flow.mesh.centers)).mean() for s in states)
        ours.append((seconds, error, len(states) - 1))
    return {"ours": min(ours), "fipy": min(theirs)}


def factor_and_solve(operators):
    """The median seconds for MUMPS to refactor and solve the mesh's Laplacian."""
    blocks = StencilMatrix(Stencil.of(operators.mesh))
    fill_laplacian(blocks, operators, np.ones_like(operators.conductance))
    ksp = PETSc.KSP().create(comm)
    ksp.setType("preonly")
    ksp.getPC().setType("cholesky")
    ksp.getPC().setFactorSolverType("mumps")
    seconds = []
    for _ in range(8):
        blocks.own[0, 0] += operators.capacity
        matrix = blocks.assemble()
        solution, right = matrix.createVecs()
        right.set(1)
        start = time.perf_counter()
        ksp.setOperators(matrix)
        ksp.solve(right, solution)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds[1:]))


def step_cost(name, n, count, unit=False, options=None):
    """The mean seconds of the steps after the first three, and the peak memory."""
    before = peak_megabytes()
    flow, dt = problem(name, n)
    steps = stepper(flow, (3 + count) * dt, dt, **options or {})
    seconds = [timed_step(steps) for _ in range(3 + count)]
    return {
        "cells": flow.mesh.num_cells,
        "seconds": float(np.mean(seconds[3:])),
        "megabytes": peak_megabytes(),
        "imports": before,
        "unit": factor_and_solve(steps.model.operators) if unit else None,
    }


def newton_iterations(name, n, t_end, dt):
    """The mean for one solve: a step has one for each extrapolated species, and its own."""
    flow = problem(name, n)[0]
    states = list(flow.steps(t_end, dt))[2:]
    return np.mean([state.iterations for state in states]) / (1 + len(flow.names))


def adaptive_against_uniform(tol):
    mesh, exact = wgf.interval(160), wgf.exact.fokker_planck
    energy = wgf.Entropy() + wgf.Potential(lambda x: -x[0])
    flow = wgf.GradientFlow(mesh, energy, lambda x: exact(0, x))
    adaptive = list(flow.steps(0.25, tol=tol))
    count = len(adaptive) - 1
    errors = [
        sum(s.dt * np.abs(s.density - exact(s.t, mesh.centers)).mean() for s in states)
        for states in (adaptive, flow.steps(0.25, 0.25 / count))
    ]
    return {"steps": count, "errors": errors}


def long_run(count):
    """The peak memory after a tenth of the steps, and after all."""
    flow, _ = problem("barenblatt", 30)
    peaks = {state.step: peak_megabytes() for state in flow.steps(0.02, 0.02 / count)}
    return [peaks[count // 10], peaks[count]]


def calls(*events):
    return sum(PETSc.Log.Event(name).getPerfInfo()["count"] for name in events)


def multigrid(n, count):
    """Iterations and communication a step, after the first three steps."""
    flow, dt = problem("smooth", n)
    steps = stepper(flow, (3 + count) * dt, dt, linear_solver="multigrid")
    for _ in range(3):
        steps.advance()
    PETSc.Log.begin()
    with (
        mock.patch.object(parallel, "_reduced", wraps=parallel._reduced) as reductions,
        mock.patch.object(Halo, "extend", autospec=True, side_effect=Halo.extend) as halos,
    ):
        seconds = [timed_step(steps) for _ in range(count)]
    assert steps.state.factorizations == 0, "a direct solve would spoil these counts"
    return {
        "cells": flow.mesh.num_cells,
        "iterations": [steps.state.iterations, steps.state.linear_iterations],
        "reductions": (calls(*PETSC_REDUCTIONS) + reductions.call_count) / count,
        "halos": (calls("VecScatterBegin") + halos.call_count) / count,
        "seconds": float(np.mean(seconds)),
        "megabytes": peak_megabytes(),
    }


def tao_against_snes(name, n):
    flow, dt = problem(name, n)
    seconds, densities = [], []
    for solver in ("tao", "snes"):
        steps = stepper(flow, 4 * dt, dt, solver=solver)
        seconds.append(sum(timed_step(steps) for _ in range(4)))
        densities.append(steps.state.density)
    distance = np.abs(densities[0] - densities[1]).sum() / densities[1].sum()
    return {"cells": flow.mesh.num_cells, "seconds": seconds, "distance": distance}


if __name__ == "__main__":
    answer = globals()[sys.argv[1]](*map(json.loads, sys.argv[2:]))
    if comm.rank == 0:
        print(json.dumps(answer))
