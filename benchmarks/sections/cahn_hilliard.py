"""Cahn–Hilliard coarsening against FiPy, and how the linear iterations of couplings grow."""

from functools import partial

import numpy as np
from scipy.fft import dctn, idctn

import wgf_fenics as wgf
from benchmarks.measures import (
    COMPARISON,
    Run,
    apart,
    cheapest,
    compared,
    distance,
    final,
    require,
    stored,
    timed,
    tolerances,
)

CELLS, KAPPA, T_END = 128, 2e-4, 0.03
SIZES = 100, 500


def well(u, x=None):
    """Its minima are far from 0, where only one of the two programs has a bound."""
    return 6.25 * ((u - 0.5) ** 2 - 0.04) ** 2


def well_slope(u):
    return 25 * ((u - 0.5) ** 2 - 0.04) * (u - 0.5)


def well_curvature(u):
    return 75 * (u - 0.5) ** 2 - 1


def initial(x):
    """A dozen waves of about the length that grows fastest."""
    random = np.random.default_rng(0)
    waves, phases = random.normal(0, 30, (12, 2)), random.uniform(0, 2 * np.pi, (12, 1))
    return 0.5 + 0.01 * np.cos(waves @ x + phases).sum(axis=0)


def reference(steps=30_000):
    """The same five-point scheme in cosines, by BDF2 with the well extrapolated. Axes are x, y."""
    dt, axis = T_END / steps, (np.arange(CELLS) + 0.5) / CELLS
    along = (2 * CELLS * np.sin(np.pi * np.arange(CELLS) / (2 * CELLS))) ** 2
    squares = along[:, None] + along
    u = initial(np.reshape(np.meshgrid(axis, axis, indexing="ij"), (2, -1))).reshape(CELLS, CELLS)
    old, old_slope = new, slope = dctn(u), dctn(well_slope(u))
    for step in range(steps):
        tau = 2 * dt / 3 if step else dt
        right = (4 * new - old) / 3 - tau * squares * (2 * slope - old_slope)
        old, new = new, right / (1 + tau * KAPPA * squares**2)
        old_slope, slope = slope, dctn(well_slope(idctn(new)))
    return idctn(new)


def error(values, centers):
    """In L¹ at the end, relative to the reference's distance from 1/2."""
    exact = stored("cahn_hilliard_128", reference)[*(centers * CELLS).astype(int)]
    return distance(values - 0.5, exact - 0.5)


def coarsening(n):
    energy = wgf.LocalEnergy(well) + wgf.SquaredGradient(KAPPA)
    return wgf.GradientFlow(wgf.grid((n, n)), energy, initial, mobility=lambda u, x: 1)


def ours(flow, tol):
    state, seconds = timed(final, flow, T_END, tol=tol)
    return Run(f"`tol={tol:.1e}`", error(state.density, flow.mesh.centers), state.step, seconds)


def against_fipy(options):
    """Spinodal decomposition and coarsening with a constant mobility, on 128 × 128 cells.

    Both have the same five-point scheme. FiPy takes 80 growing steps of BDF2, and is timed once.
    """
    require("fipy", "FiPy")
    from benchmarks.peers import with_fipy

    yield COMPARISON
    values, centers, seconds = with_fipy.cahn_hilliard(
        initial, well_slope, well_curvature, KAPPA, CELLS, T_END
    )
    peer = Run("BDF2", error(values, centers), with_fipy.STEPS, seconds)
    yield compared("FiPy", peer)
    ladder = [partial(ours, coarsening(CELLS), tol) for tol in tolerances(3e-3, 3e-6, 3)]
    yield compared("`implicit`", cheapest([ladder], peer.error, options.repeats), peer)


def ions(n):
    ends = {"left": wgf.Dirichlet(4), "top": wgf.Dirichlet(0)}
    energy = wgf.Entropy() + wgf.Poisson([1, -1], 3e-3, boundaries=ends)
    return wgf.GradientFlow(wgf.grid((n, n)), energy, [1, 1], mobility=[1, 4])


def film(n):
    def waves(x):
        return 1 + 0.8 * np.cos(3 * np.pi * x[0]) * np.cos(2 * np.pi * x[1])

    return wgf.GradientFlow(wgf.grid((n, n)), wgf.SquaredGradient(), waves)


STEPPED = {
    "Cahn–Hilliard": (coarsening, 3e-4, "implicit"),
    "Two ions at electrodes": (ions, 1e-3, "implicit"),
    "A wet film": (film, 1e-5, "ljko"),
}


def counts(name, n):
    make, dt, scheme = STEPPED[name]
    states = list(make(n).steps(2 * dt, dt, scheme=scheme))
    keys = "iterations", "linear_iterations", "factorizations"
    return [sum(getattr(state, key) for state in states) for key in keys]


def iterations(options):
    """Two given steps with a squared gradient or a field, on a small mesh and a large one."""
    yield "Problem", "Scheme", "Cells", "Ranks", "Krylov iterations a solve", "Ratio", "LU factors"
    for name, (_, _, scheme) in STEPPED.items():
        least = None
        for n, ranks in (SIZES[0], 1), (SIZES[1], 1), (SIZES[1], 2):
            newton, krylov, factors = apart(counts, name, n, ranks=ranks)
            least = least or krylov / newton
            figures = f"{krylov / newton:.1f}", f"{krylov / newton / least:.2f}"
            yield name, f"`{scheme}`", f"{n * n:,}", ranks, *figures, factors
