"""Measure the orders of flows with a squared gradient or a field, against closed forms.

Each problem gives its relative error on n cells of an interval, in L¹ at the end for a profile.
The steps are in proportion to the cells, and the two layers of ions run until they are at rest.
The exit code is 1 if a slope is below the expected one.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from mpi4py.MPI import COMM_WORLD

import wgf_fenics as wgf
from benchmarks.measures import final
from benchmarks.validation.page import markdown, publish

WELL = wgf.LocalEnergy(lambda u, x: u**2 * (1 - u) ** 2)


def distance(mesh, values, exact):
    return mesh.integrate(np.abs(values - exact)) / mesh.integrate(np.abs(exact))


def drop(n, scheme):
    """Smyth and Hill's solution of ∂h/∂t + (h h''')' = 0."""

    def exact(t, x):
        width = (5 * t) ** 0.2
        return np.maximum(1 - (x[0] / width) ** 2, 0) ** 2 / (24 * width)

    mesh = wgf.interval(n, bounds=(0, 1.6))
    flow = wgf.GradientFlow(mesh, wgf.SquaredGradient(), lambda x: exact(0.2, x))
    state = final(flow, 0.6, dt=0.8 / n, t_start=0.2, scheme=scheme)
    return distance(mesh, state.density, exact(0.6, mesh.centers))


def growth_rate(n, energy, mean, t_end, scheme):
    """That of the wave cos πx on a uniform density."""
    mesh = wgf.interval(n)
    wave = np.cos(np.pi * mesh.centers[0])
    flow = wgf.GradientFlow(mesh, energy, mean + 1e-4 * wave)
    state = final(flow, t_end, dt=2 * t_end / n, scheme=scheme)
    return np.log(2e4 * mesh.integrate((state.density - mean) * wave)) / t_end


def spinodal(n, scheme):
    """At ρ = 1/2 the double well has E'' = -1, and a wave grows at the rate ρ k² (1 - κ k²)."""
    rate = growth_rate(n, WELL + wgf.SquaredGradient(0.03), 0.5, 0.3, scheme)
    return abs(rate / (np.pi**2 / 2 * (1 - 0.03 * np.pi**2)) - 1)


def counterions(n, scheme):
    """Beside a charged plate they settle to 2 ε k² / cos² kx."""
    k, mesh = 1.2, wgf.interval(n)
    charge = 2 * k * np.tan(k)
    energy = wgf.Entropy() + wgf.Poisson(1, boundaries={"right": wgf.Inflow(-charge)})
    state = final(wgf.GradientFlow(mesh, energy, charge), 10, tol=1e-2, scheme=scheme)
    return distance(mesh, state.density, 2 * (k / np.cos(k * mesh.centers[0])) ** 2)


def gouy_chapman(n, scheme):
    """The field between an electrode at 3 kT/e and a reservoir of salt."""

    def exact(x):
        return 4 * np.arctanh(np.tanh(3 / 4) * np.exp(-x[0] / 0.25))

    mesh = wgf.interval(n)
    field = wgf.Poisson([1, -1], 2 * 0.25**2, boundaries={"all": wgf.Dirichlet(exact)})
    salt = [{"right": wgf.Dirichlet(np.exp(-charge * exact([1])))} for charge in (1, -1)]
    flow = wgf.GradientFlow(mesh, wgf.Entropy() + field, [1, 1], boundaries=salt)
    return distance(mesh, final(flow, 100, tol=1e-2, scheme=scheme).field, exact(mesh.centers))


def keller_segel(n, scheme):
    """With -Δc + c = ρ, the density 1 loses its stability at the sensitivity 1 + π²."""
    below, above = (
        growth_rate(n, wgf.Entropy() + -chi * wgf.Poisson(1, screening=1), 1, 0.2, scheme)
        for chi in (10, 12)
    )
    return abs((10 + 2 * below / (below - above)) / (1 + np.pi**2) - 1)


BOTH = "evbdf2", "implicit"
PROBLEMS = {
    "Smyth–Hill drop: density": (drop, BOTH),
    "Spinodal wave: growth rate": (spinodal, BOTH),
    "Counterions at a plate: density": (counterions, BOTH),
    "Gouy–Chapman layer: field": (gouy_chapman, ["implicit"]),
    "Keller–Segel: threshold": (keller_segel, BOTH),
}
CELLS, EXPECTED = (32, 64, 128, 256), 1.8


def study(problem, scheme, cells):
    """The errors, and the slope fitted to them."""
    errors = [problem(n, scheme) for n in cells]
    return errors, -np.polyfit(np.log(cells), np.log(errors), 1)[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output/orders"))
    parser.add_argument("--docs", action="store_true", help="refresh docs/validation.md")
    args = parser.parse_args()

    rows, failed = [], []
    for name, (problem, schemes) in PROBLEMS.items():
        for scheme in schemes:
            errors, slope = study(problem, scheme, CELLS)
            rows.append([name, scheme, f"{errors[-1]:.2e}", f"{slope:.2f}"])
            failed += [f"{name} by {scheme}"] * (not slope >= EXPECTED)
    header = ["problem", "scheme", "finest error", "slope"]
    publish("Gradients and fields", markdown(header, rows), args.output, docs=args.docs)
    if failed and COMM_WORLD.rank == 0:
        sys.exit(f"Unexpected slopes: {'; '.join(failed)}.")


if __name__ == "__main__":
    with wgf.exit_on_error():
        main()
