"""Measure the order of convergence in space and time on every kind of mesh.

The solution is a product of the paper's Fokker-Planck solutions, with the drift (1, -2) or
(1, -2, 0.5), so it varies along every axis. Slopes are fitted to three sizes.

With --open it is each feature of open systems in turn, on the unit square with a diffusivity of
0.1. The implicit step runs to t = 0.25 with dt = h/2, for h = 1/16, 1/32 and 1/64.

The exit code is 1 if a slope is not the expected one.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py.MPI import COMM_WORLD

import wgf_fenics as wgf
from benchmarks.validation import open_orders
from benchmarks.validation.page import markdown, publish

DRIFT = np.array([1.0, -2.0, 0.5])


def grid(dim, h, stretch=0):
    nodes = np.linspace(0, 1, round(1 / h) + 1)
    return wgf.grid([nodes + stretch * nodes * (1 - nodes)] * dim)


def right_triangles(h, shake=0):
    """DOLFINx's unit square. Shaking its nodes makes obtuse angles and non-Delaunay edges."""
    from dolfinx.mesh import create_unit_square

    square = create_unit_square(COMM_WORLD, round(1 / h), round(1 / h))
    x, y = nodes = square.geometry.x.T[:2]
    inside = (nodes > h / 2) & (nodes < 1 - h / 2)
    nodes += shake * h * inside * np.sin([1e4 * (x + 3 * y) ** 2, 1e4 * (2 * x - y) ** 2])
    return wgf.from_dolfinx(square, cells="auto")


# How to make each mesh from its size, and the values of 1 / h.
MESHES = {
    "Gmsh triangles": (partial(wgf.rectangle, cells="primal"), [16, 32, 64]),
    "their Voronoi cells": (partial(wgf.rectangle, cells="voronoi"), [16, 32, 64]),
    "grid": (partial(grid, 2), [16, 32, 64]),
    "graded grid": (partial(grid, 2, stretch=0.7), [16, 32, 64]),
    "right triangles, auto": (right_triangles, [16, 32, 64]),
    "shaken triangles, auto": (partial(right_triangles, shake=0.25), [16, 32, 64]),
    "3D grid": (partial(grid, 3), [8, 12, 16]),
    "graded 3D grid": (partial(grid, 3, stretch=0.7), [8, 12, 16]),
    "Gmsh tetrahedra": (partial(wgf.box, cells="primal"), [4, 6, 8]),
    "their 3D Voronoi cells": (partial(wgf.box, cells="voronoi"), [8, 12, 16]),
}


def exact(t, x):
    return wgf.exact.fokker_planck(t, x, g=DRIFT[: len(x)])


def study(name, divisions, scheme="evbdf2", **options):
    """The errors from t = 0.05 on, with 1 / h each of the divisions."""
    make_mesh = MESHES[name][0]
    energy = wgf.Entropy() + wgf.Potential(lambda x: -DRIFT[: len(x)] @ x)

    def flow(h):
        return wgf.GradientFlow(make_mesh(h=h), energy, initial=partial(exact, 0.05))

    h = 1 / np.array(divisions)
    # With short steps, the error in space would hide ljko's first order in time.
    dt, t_end = (h / 5, 0.15) if scheme == "ljko" else (h / 40, 0.075)
    options |= {"scheme": scheme, "t_start": 0.05, "t_end": t_end}
    return wgf.convergence_study(flow, h=h, dt=dt, exact=exact, **options)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MESHES, default=MESHES, help="some meshes")
    parser.add_argument("--output", type=Path, default=Path("output/orders"))
    parser.add_argument("--docs", action="store_true", help="refresh docs/validation.md")
    parser.add_argument("--open", action="store_true", help="the features of open systems instead")
    args = parser.parse_args()
    failed = (features if args.open else meshes)(args)
    if failed and COMM_WORLD.rank == 0:
        sys.exit(f"Unexpected slopes on: {'; '.join(failed)}.")


def features(args):
    rows, failed = [], []
    for name in open_orders.FEATURES:
        runs = [open_orders.study(name, cells, [16, 32, 64]) for cells in ("primal", "voronoi")]
        failed += [name] * (min(run.slope for run in runs) < 1.8)
        rows.append(
            [name, *(text for r in runs for text in (f"{r.errors[-1]:.2e}", f"{r.slope:.2f}"))]
        )
    header = ["feature", "finest error, triangles", "slope", "Voronoi cells", "slope"]
    publish("Open orders", markdown(header, rows), args.output, docs=args.docs)
    return failed


def meshes(args):
    rows, failed = [], []
    for name in args.only:
        divisions = MESHES[name][1]
        variants = {}, {"face_weights": "half"}, {"scheme": "ljko"}
        runs = default, half, ljko = [study(name, divisions, **options) for options in variants]
        expected = min(default.slope, half.slope) >= 1.85 and abs(ljko.slope - 1) <= 0.15
        # On tetrahedra a cell's |∇ψ|² is not consistent, so their slopes are only reported.
        if not expected and name != "Gmsh tetrahedra":
            failed.append(name)
        default.plot(args.output / f"{name.replace(',', '').replace(' ', '_')}.png")
        sizes = f"1/{divisions[0]} to 1/{divisions[-1]}"
        slopes = (f"{run.slope:.2f}" for run in runs)
        rows.append([name, sizes, f"{default.errors[-1]:.2e}", *slopes])
    header = ["mesh", "h", "finest error", "evbdf2", "evbdf2, half weights", "ljko"]
    publish("Orders", markdown(header, rows), args.output, docs=args.docs)
    return failed


if __name__ == "__main__":
    with wgf.exit_on_error():
        main()
