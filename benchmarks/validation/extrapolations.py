"""Measure the order of EVBDF2 with each extrapolation, and what one extrapolation costs.

The problem is the Fokker-Planck test of the paper's Tables 1 and 2. Times are CPU seconds.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np

import wgf_fenics as wgf
from benchmarks.validation.page import markdown
from wgf_fenics._linalg import Work
from wgf_fenics._tpfa import Operators
from wgf_fenics._variational.extrapolation.lagrangian import lagrangian_extrapolation
from wgf_fenics._variational.extrapolation.viscosity import ViscosityExtrapolation

KINDS = ["viscosity", "free_flow", "metric"]
CELLS = ["line", "triangles", "voronoi", "grid"]


def make_mesh(cells, level, folder):
    """Level 1 is the coarsest row of the paper's tables, and each further one halves h."""
    if cells in ("line", "grid"):
        return wgf.grid([5 * 2**level] if cells == "line" else [3 * 2**level] * 2)
    options = {"cells": "primal" if cells == "triangles" else "voronoi"}
    if folder is not None:
        return wgf.read_mesh(folder / f"square_{level}.msh", **options)
    return wgf.rectangle(h=0.5 / 2**level, **options)


def orders(meshes, kinds):
    """EVBDF2's error and rate on each mesh."""
    energy = wgf.Entropy() + wgf.Potential(lambda x: -x[0])
    exact = wgf.exact.fokker_planck
    steps = 0.05 / 2.0 ** np.arange(len(meshes))
    columns = [[f"{mesh.num_cells:,}" for mesh in meshes], [f"{dt:.3g}" for dt in steps]]
    flows = {
        dt: wgf.GradientFlow(mesh, energy, initial=partial(exact, 0))
        for dt, mesh in zip(steps, meshes)
    }
    for kind in kinds:
        study = wgf.convergence_study(
            flows.get, h=steps, dt=steps, t_end=0.25, exact=exact, extrapolation=kind
        )
        columns.append([f"{error:.3e}" for error in study.errors])
        columns.append(["", *(f"{rate:.2f}" for rate in study.rates)])
    header = ["cells", "dt", *(title for kind in kinds for title in (kind, "rate"))]
    return markdown(header, list(zip(*columns)))


def bumps(x, centers):
    squares = (((x.T - np.array(center)[: len(x)]) ** 2).sum(axis=1) for center in centers)
    return sum(np.maximum(1 - square / 0.18**2, 0) ** 2 for square in squares)


# The density at a time, and alpha.
MOTIONS = {
    "a time step": (lambda t, x: wgf.exact.fokker_planck(0.1 + 0.003 * t, x), 4 / 3),
    "a bump that moves far": (lambda t, x: bumps(x, [(0.2 + 0.3 * t, 0.3 + 0.2 * t)]), 2),
    "two bumps that collide": (
        lambda t, x: bumps(x, [(0.2 + 0.15 * t, 0.45), (0.8 - 0.15 * t, 0.55)]),
        2.5,
    ),
}


def costs(mesh, kinds):
    """The time of one extrapolation after its set-up, the least of up to three tries."""
    rows = [[name] for name in MOTIONS]
    for kind in kinds:
        if kind == "viscosity":
            extrapolation = ViscosityExtrapolation(Operators(mesh), Work())
        else:
            extrapolation = lagrangian_extrapolation(mesh, kind)
        for row, (density, alpha) in zip(rows, MOTIONS.values()):
            mu, nu = (density(t, mesh.centers) for t in (0, 1))
            mu, nu = (each / mesh.comm.allreduce(each @ mesh.volumes) for each in (mu, nu))
            if kind == "viscosity" and row is not rows[0]:
                row.append("")  # it is made for near densities
                continue
            times = []
            while len(times) < 3 and sum(times) < 1:
                start = time.process_time()
                extrapolation(mu, nu, alpha)
                times.append(mesh.comm.bcast(time.process_time() - start))
            row.append(f"{min(times):.2g}")
    return markdown([f"seconds on {mesh.num_cells:,} cells", *kinds], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", nargs="+", choices=CELLS, default=CELLS)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--levels", type=int, choices=range(2, 6), default=5, help="1D has 1 more")
    parser.add_argument(
        "--meshes",
        type=Path,
        help="the folder of the paper's square_*.msh; without it, Gmsh makes similar meshes",
    )
    args = parser.parse_args()
    if args.meshes is not None and not (args.meshes / "square_1.msh").is_file():
        parser.error(f"there is no square_1.msh in {args.meshes}")
    for cells in args.cells:
        levels = range(1, args.levels + 1 + (cells == "line"))
        meshes = [make_mesh(cells, level, args.meshes) for level in levels]
        for table in partial(orders, meshes), partial(costs, meshes[-1]):
            text = table(args.kinds)
            if meshes[0].comm.rank == 0:
                print(f"{cells}\n\n{text}\n", flush=True)


if __name__ == "__main__":
    with wgf.exit_on_error():
        main()
