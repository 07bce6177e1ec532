"""The comparison problems in FiPy, written as an experienced user of it would.

A 100 × 100 grid, 80 steps of BDF2 built from a transient term, the LU solver, exponential
convection, and Picard sweeps until the solution changes by less than 1e-5.
"""

import os
import time

os.environ.setdefault("FIPY_SOLVERS", "scipy")

import fipy
import numpy as np

from benchmarks.measures import Run, distance

CELLS, STEPS, SWEEP_TOLERANCE = 100, 80, 1e-5


def run(exact, duration, nonlinear):
    """Only the steps are timed. The error is in the paper's L¹(L¹) norm."""
    mesh = fipy.Grid2D(nx=CELLS, ny=CELLS, dx=1 / CELLS, dy=1 / CELLS)
    centers, dt = mesh.cellCenters.value, duration / STEPS
    density = fipy.CellVariable(mesh, value=exact(0, centers), hasOld=True)
    if nonlinear:
        spatial = fipy.DiffusionTerm(2 * density.arithmeticFaceValue)
    else:
        drift = fipy.FaceVariable(mesh, rank=1, value=(1.0, 0.0))
        drift.setValue(0.0, where=mesh.exteriorFaces)
        spatial = fipy.DiffusionTerm(1.0) - fipy.ExponentialConvectionTerm(drift)
    equation = fipy.TransientTerm() == spatial
    solver = fipy.LinearLUSolver(tolerance=1e-10)

    states = [density.value.copy()]
    start = time.process_time()
    for _ in range(STEPS):
        # BDF2 is an implicit Euler step of 2/3 the length from an extrapolated state.
        last, before = states[-1], states[max(len(states) - 2, 0)]
        density.old.value = (4 * last - before) / 3
        density.value = np.maximum(2 * last - before, 0)
        while True:
            guess = density.value.copy()
            equation.sweep(density, dt=dt if len(states) == 1 else 2 * dt / 3, solver=solver)
            change = np.abs(density.value - guess).sum() / guess.sum()
            if not nonlinear or change < SWEEP_TOLERANCE:
                break
        states.append(density.value.copy())
    seconds = time.process_time() - start
    errors = [np.abs(state - exact(n * dt, centers)).mean() for n, state in enumerate(states)]
    return Run("BDF2", dt * sum(errors), STEPS, seconds)


def fisher(exact, side, duration):
    """Fisher-KPP with the exact values on the boundary. The error is relative, at the end.

    The reaction is linearised about the extrapolated state, so that one solve a step is enough.
    """
    mesh = fipy.Grid2D(nx=CELLS, ny=CELLS, dx=side / CELLS, dy=side / CELLS)
    centers, dt = mesh.cellCenters.value, duration / STEPS
    density = fipy.CellVariable(mesh, value=exact(centers, 0), hasOld=True)
    outside = fipy.FaceVariable(mesh, value=0.0)
    density.constrain(outside, mesh.exteriorFaces)
    # FiPy would treat a coefficient of the sign of growth explicitly, so only the loss is implicit.
    reaction = density + density**2 - fipy.ImplicitSourceTerm(2 * density)
    equation = fipy.TransientTerm() == fipy.DiffusionTerm(1.0) + reaction
    solver = fipy.LinearLUSolver(tolerance=1e-10)

    last = before = density.value.copy()
    start = time.process_time()
    for step in range(1, STEPS + 1):
        outside.value = exact(mesh.faceCenters.value, step * dt)
        density.old.value, density.value = (4 * last - before) / 3, 2 * last - before
        equation.sweep(density, dt=dt if step == 1 else 2 * dt / 3, solver=solver)
        before, last = last, density.value.copy()
    seconds = time.process_time() - start
    return Run("BDF2", distance(last, exact(centers, duration)), STEPS, seconds)


def cahn_hilliard(initial, slope, curvature, kappa, cells, duration):
    """The coupled form with the well linearised about a prediction, so one sweep is a step.

    The steps grow as the pattern slows down. Returns the last values, the centres and the seconds.
    """
    mesh = fipy.Grid2D(nx=cells, ny=cells, dx=1 / cells, dy=1 / cells)
    u = fipy.CellVariable(mesh, value=initial(mesh.cellCenters.value), hasOld=True)
    potential, stiffness, rest = (fipy.CellVariable(mesh, value=0.0) for _ in range(3))
    equations = (fipy.TransientTerm(var=u) == fipy.DiffusionTerm(1.0, var=potential)) & (
        fipy.ImplicitSourceTerm(1.0, var=potential)
        == fipy.ImplicitSourceTerm(stiffness, var=u) + rest - fipy.DiffusionTerm(kappa, var=u)
    )
    solver = fipy.LinearLUSolver(tolerance=1e-10)

    last = before = u.value.copy()
    lengths = np.diff(duration * np.linspace(0, 1, STEPS + 1) ** 1.5)
    start = time.process_time()
    for dt, ratio in zip(lengths, [0, *lengths[1:] / lengths[:-1]], strict=True):
        u.old.value = last + ratio**2 / (1 + 2 * ratio) * (last - before)
        u.value = guess = last + ratio * (last - before)
        stiffness.value, rest.value = curvature(guess), slope(guess) - curvature(guess) * guess
        equations.sweep(dt=dt * (1 + ratio) / (1 + 2 * ratio), solver=solver)
        last, before = u.value.copy(), last
    return last, mesh.cellCenters.value, time.process_time() - start
