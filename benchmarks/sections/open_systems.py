"""Open systems: what each feature adds to a step, and a Fisher–KPP wave against FiPy."""

from functools import partial

import numpy as np

import wgf_fenics as wgf
from benchmarks.measures import (
    COMPARISON,
    Run,
    best_of,
    cheapest,
    compared,
    distance,
    final,
    require,
    timed,
    tolerances,
)

CELLS, STEPS = 100, 20


def logistic(rho, x):
    return rho * (1 - rho)


def hill(x):
    return 0.4 + 0.3 * np.cos(np.pi * x[0]) * np.cos(np.pi * x[1])


WALLS = {"left": wgf.Dirichlet(hill), "right": wgf.Outflow(), "top": wgf.Inflow(0.1)}
FEATURES = {
    "closed": {},
    "`Dirichlet`, `Inflow`, `Outflow`": {"boundaries": WALLS},
    "`Robin`": {"boundaries": {"all": wgf.Robin(1, outside=hill)}},
    "source f(x, t)": {"source": lambda x, t: t * x[0]},
    "reaction": {"reaction": logistic},
    "velocity": {"velocity": lambda x: [x[1] - 0.5, 0.5 - x[0]]},
    "mobility ρ (1 − ρ)": {"mobility": logistic},
}


def steps_of(flow):
    """The first state, with which the solver is set up, is not timed."""
    states = flow.steps(STEPS * 1e-3, 1e-3, scheme="implicit")
    next(states)
    iterations, seconds = timed(lambda: sum(state.iterations for state in states))
    return Run("", 0, iterations, seconds)


def cost(options):
    """Twenty implicit steps of 1e-3 on a 100 × 100 grid, with a drift and one feature at a time.

    With `Entropy` the closed problem is linear. A reaction or a mobility makes it nonlinear, which
    takes a second Newton iteration.
    """
    mesh, drift = wgf.grid((CELLS,) * 2), wgf.Potential(lambda x: -x[0])
    yield "Energy", "Feature", "Newton iterations a step", "CPU ms a step", "Over closed"
    for energy in (wgf.Entropy(), wgf.PorousMedium(2)):
        runs = {}
        for name, physics in FEATURES.items():
            flow = wgf.GradientFlow(mesh, energy + drift, hill, **physics)
            run = runs[name] = best_of(options.repeats, partial(steps_of, flow))
            yield (
                f"`{type(energy).__name__}`" * (not physics),
                name,
                f"{run.steps / STEPS:.1f}",
                f"{1e3 * run.seconds / STEPS:.1f}",
                f"{run.seconds / runs['closed'].seconds:.2f}",
            )


SIDE, DURATION = 30, 6


def wave(x, t):
    """Ablowitz and Zeppetella's solution of ∂ρ/∂t = Δρ + ρ (1 - ρ), at an angle to the grid."""
    ahead = 0.8 * x[0] + 0.6 * x[1] - 12 - 5 * t / np.sqrt(6)
    return (1 + np.exp(ahead / np.sqrt(6))) ** -2


def ours(flow, tol):
    state, seconds = timed(final, flow, DURATION, tol=tol, max_dt=DURATION)
    error = distance(state.density, wave(flow.mesh.centers, DURATION))
    return Run(f"`tol={tol:.1e}`", error, state.step, seconds)


def against_fipy(options):
    """The wave crosses the grid with its exact values on the boundary.

    As those are smooth, we allow longer steps than the default for data that vary in time. The
    error is in relative L¹ at the end.
    """
    require("fipy", "FiPy")
    from benchmarks.peers import with_fipy

    mesh = wgf.grid((with_fipy.CELLS,) * 2, bounds=[(0, SIDE)] * 2)
    physics = {"reaction": logistic, "boundaries": {"all": wgf.Dirichlet(wave)}}
    flow = wgf.GradientFlow(mesh, wgf.Entropy(), lambda x: wave(x, 0), **physics)
    peer = best_of(options.repeats, partial(with_fipy.fisher, wave, SIDE, DURATION))
    ladder = [partial(ours, flow, tol) for tol in tolerances(1e-3, 1e-5, 4)]
    yield COMPARISON
    yield compared("FiPy", peer)
    yield compared("wgf_fenics", cheapest([ladder], peer.error, options.repeats), peer)
