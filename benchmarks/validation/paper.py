"""Reproduce the tables and figures of Gallouët, Natale and Todeschi (arXiv 2209.14622).

Tables 2 and 3 need the paper's triangulations, in the folder of --meshes. Without it they run on
Gmsh's meshes of the same sizes, where only the rates compare, and the hourglass's heights are left
out. Those are compared with a separate implementation of the method in SciPy, on hourglass.msh of
the same folder, with dt = 1 and water above y = 0.81.

The exit code is 1 if an entry is further from its reference than the tolerance.
"""

import argparse
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py.MPI import COMM_SELF, COMM_WORLD

import wgf_fenics as wgf
from benchmarks.validation.page import markdown, publish

TOLERANCE = 0.005
"""Relative, for the entries of the tables."""

HEIGHT_TOLERANCE = 2e-4

# By scheme and starting time.
TABLE_1 = {
    ("bdf2", 0): [2.091e-2, 6.376e-3, 1.791e-3, 4.849e-4, 1.280e-4, 3.324e-5],
    ("evbdf2", 0): [2.217e-2, 7.016e-3, 2.044e-3, 5.653e-4, 1.508e-4, 3.933e-5],
    ("vim", 0): [5.895e-2, 3.615e-2, 2.294e-2, 1.468e-2, 1.234e-2, 9.983e-3],
    ("vim", 0.05): [4.667e-3, 1.024e-3, 2.517e-4, 6.264e-5, 1.562e-5, 3.901e-6],
}
TABLE_2 = [2.111e-2, 6.800e-3, 2.017e-3, 5.669e-4, 1.535e-4]
# By exponent.
TABLE_3 = {
    2: [5.139e-4, 1.999e-4, 6.429e-5, 1.471e-5, 4.129e-6],
    3: [7.515e-4, 2.780e-4, 4.630e-5, 2.903e-5, 7.521e-6],
    4: [9.537e-4, 3.085e-4, 1.103e-4, 3.847e-5, 1.340e-5],
}
# The height of the water's centre of mass, from an independent implementation in SciPy.
HEIGHT_TIMES = [0, 8, 16, 24, 48]
HEIGHTS = {
    ("primal", "ljko"): [0.91124, 0.72129, 0.53747, 0.38976, 0.10501],
    ("primal", "evbdf2"): [0.91124, 0.72748, 0.54985, 0.40636, 0.11074],
    ("voronoi", "ljko"): [0.91078, 0.71940, 0.53413, 0.38516, 0.10433],
    ("voronoi", "evbdf2"): [0.91078, 0.72484, 0.54394, 0.39779, 0.10624],
}

DRIFT = wgf.Potential(lambda x: -x[0])
# The energy, the initial density, the step and the times shown.
COMPARISONS = {
    "diffusion": (
        wgf.Entropy(),
        lambda x: np.exp(-50 * (x[0] - 0.5) ** 2),
        0.01,
        [0.02, 0.04, 0.06],
    ),
    "porous medium": (
        wgf.PorousMedium(2) + DRIFT,
        lambda x: x[0] <= 0.3,
        0.002,
        [0.004, 0.008, 0.02],
    ),
}
COMPARED_SCHEMES = ["bdf2", "vim", "evbdf2"]
ON_FILES = {"Table 2", "Table 3"}


def study(make_mesh, energy, exact, *, rows, h, dt, t_start=0, **options):
    """The paper's test: halve h and dt from row to row, starting from the exact solution."""

    def flow(h):
        return wgf.GradientFlow(make_mesh(h), energy, initial=partial(exact, t_start))

    halves = 0.5 ** np.arange(rows)
    levels = {"h": h * halves, "dt": dt * halves}
    return wgf.convergence_study(flow, exact=exact, t_start=t_start, **levels, **options)


fokker_planck = partial(
    study, energy=wgf.Entropy() + DRIFT, exact=wgf.exact.fokker_planck, dt=0.05, t_end=0.25
)


def square(folder, h):
    if folder is None:
        return wgf.rectangle(h=h, cells="primal")
    return wgf.read_mesh(folder / f"square_{1 + round(np.log2(0.2986 / h))}.msh", cells="primal")


def table_1(scheme, t_start, rows):
    options = {"rows": rows, "scheme": scheme, "t_start": t_start}
    return fokker_planck(lambda h: wgf.interval(round(1 / h)), h=0.1, **options)


def table_2(folder, rows):
    return fokker_planck(partial(square, folder), h=0.2986, rows=min(rows, 5))


def table_3(folder, exponent, rows):
    start, exact = 10.0 ** (-2 - exponent), partial(wgf.exact.barenblatt, exponent=exponent)
    options = {"rows": min(rows, 5), "h": 0.2986, "t_start": start, "t_end": start + 1e-3}
    return study(partial(square, folder), wgf.PorousMedium(exponent), exact, dt=2e-4, **options)


def beside_the_paper(columns, *, comparable=True):
    """The errors (and rates) of these (name, study, published errors), and whether they agree."""
    header, table, deviations = [], [], []
    for name, ours, published in columns:
        theirs = np.array(published[: len(ours.errors)])
        deviations.extend(ours.errors / theirs - 1)
        header += [name, "paper"]
        for errors in ours.errors, theirs:
            rates = ["", *(f" ({rate:.2f})" for rate in -np.diff(np.log2(errors)))]
            table.append([f"{error:.3e}{rate}" for error, rate in zip(errors, rates)])
    table = markdown(["h", *header], zip((f"{h:.4g}" for h in ours.h), *table))
    if not comparable:
        return (
            f"{table}\n\nThese meshes are Gmsh's, so only the rates compare. Name the folder of "
            "the paper's with --meshes (with make, MESHES)."
        ), True
    worst = np.abs(deviations).max()
    return f"{table}\n\nLargest deviation: {worst:.2%}.", worst <= TOLERANCE


def profiles(problem, scheme):
    """The 50 densities at each of the times of one comparison."""
    energy, initial, dt, times = COMPARISONS[problem]
    flow = wgf.GradientFlow(wgf.interval(50, comm=COMM_SELF), energy, initial=initial)
    return flow.solve(times[-1], dt=dt, scheme=scheme, save_at=times, progress=False).densities[1:]


def oscillation(density):
    """The total variation beyond that of a single hump, in units of the hump's height."""
    variation = np.abs(np.diff(density, prepend=0, append=0)).sum()
    return max(variation / density.max() - 2, 0)


def comparisons(output):
    """Draw the two figures, and measure the oscillations in them."""
    from matplotlib.figure import Figure

    rows = []
    for problem, (*_, times) in COMPARISONS.items():
        solved = {}
        for scheme in COMPARED_SCHEMES:
            try:
                solved[scheme] = profiles(problem, scheme)
                rows.append([problem, scheme, *(f"{oscillation(d):.3f}" for d in solved[scheme])])
            except wgf.ConvergenceError as error:
                rows.append([problem, scheme, f"no solution from t = {error.t:g}", "", ""])
        figure = Figure(figsize=(9, 2.1 * len(solved)), layout="constrained")
        panels = figure.subplots(len(solved), 3, sharex=True, sharey="col", squeeze=False)
        for (scheme, densities), row in zip(solved.items(), panels):
            for t, density, axes in zip(times, densities, row):
                axes.plot(np.linspace(0.01, 0.99, 50), density, ".-")
                axes.set_title(f"{scheme}, t = {t:g}")
        if COMM_WORLD.rank == 0:
            output.mkdir(parents=True, exist_ok=True)
            figure.savefig(output / f"{problem.replace(' ', '_')}.png", dpi=100)
    return markdown(["problem", "scheme", "first time", "second", "third"], rows), True


def hourglass(mesh):
    water = wgf.Phase("water", density=1, viscosity=1, initial=lambda x: x[1] > 0.81)
    oil = wgf.Phase("oil", density=0.87, viscosity=100)
    capillary = wgf.BrooksCorey(0.05)
    return wgf.MultiphaseFlow(mesh, phases=[water, oil], capillary=capillary, gravity=9.81)


def heights(folder, cells, scheme, t_end=48):
    """The height of the water's centre of mass at each of `HEIGHT_TIMES`."""
    mesh = wgf.read_mesh(folder / "hourglass.msh", cells=cells)
    states = hourglass(mesh).steps(t_end, dt=1, scheme=scheme)
    moments = mesh.centers[1] * mesh.volumes
    chosen = (state for state in states if state.step in HEIGHT_TIMES)
    return np.array([mesh.comm.allreduce(s.density[0] @ moments) / s.mass[0] for s in chosen])


def hourglass_heights(folder):
    if folder is None or not (folder / "hourglass.msh").exists():
        return (
            "Not run: it needs hourglass.msh in the folder of --meshes (with make, MESHES).",
            True,
        )
    rows, worst = [], 0
    for (cells, scheme), reference in HEIGHTS.items():
        ours = heights(folder, cells, scheme)
        worst = max(worst, off := np.abs(ours - reference).max())
        rows.append([cells, scheme, *(f"{height:.5f}" for height in ours), f"{off:.0e}"])
    header = ["cells", "scheme", *(f"t = {t}" for t in HEIGHT_TIMES), "largest difference"]
    return markdown(header, rows), worst <= HEIGHT_TOLERANCE


def hourglass_figure(output):
    """Draw the six panels, and measure the last one's distance from the state of rest."""
    result = hourglass(wgf.hourglass()).solve(
        120, scheme="evbdf2", save_at=[8, 16, 24, 48], progress=False
    )
    result.plot(output / "hourglass.png", species="oil")
    if COMM_WORLD.rank != 0:
        return "", True
    water, volumes = result.densities[-1, 0], result.volumes
    rest = wgf.exact.hourglass_at_rest(result.centers, volume=water @ volumes)
    distance = np.abs(water - rest) @ volumes / (water @ volumes)
    return (
        f"After {result.history['step'][-1]} adaptive steps on {len(volumes)} cells, the water at "
        f"t = 120 is {distance:.1e} from the closed form in relative L¹."
    ), distance <= TOLERANCE


def parts(folder, rows, output):
    """By name, functions that return a text and whether its figures are within tolerance."""
    plane = partial(beside_the_paper, comparable=folder is not None)
    return {
        "Table 1": lambda: beside_the_paper(
            (scheme + f" from t = {start}" * (start > 0), table_1(scheme, start, rows), published)
            for (scheme, start), published in TABLE_1.items()
        ),
        "Table 2": lambda: plane([("evbdf2", table_2(folder, rows), TABLE_2)]),
        "Table 3": lambda: plane(
            (f"δ = {exponent}", table_3(folder, exponent, rows), published)
            for exponent, published in TABLE_3.items()
        ),
        "Oscillations": partial(comparisons, output),
        "Heights": partial(hourglass_heights, folder),
        "Rest": partial(hourglass_figure, output),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--meshes",
        type=Path,
        help="the folder of the paper's square_1.msh to square_5.msh, and of hourglass.msh",
    )
    parser.add_argument("--rows", type=int, choices=range(2, 7), default=6, help="of each table")
    parser.add_argument("--only", nargs="+", choices=parts(None, 0, None), help="some parts")
    parser.add_argument("--output", type=Path, default=Path("output/paper"))
    parser.add_argument("--docs", action="store_true", help="refresh docs/validation.md")
    args = parser.parse_args()
    if args.meshes is not None and not (args.meshes / "square_1.msh").is_file():
        parser.error(f"there is no square_1.msh in {args.meshes}")
    if args.docs and args.meshes is None and {*(args.only or ON_FILES)} & ON_FILES:
        parser.error(f"--docs needs --meshes, or --only without {', '.join(sorted(ON_FILES))}")

    start, failed = time.perf_counter(), []
    for name, part in parts(args.meshes, args.rows, args.output).items():
        if args.only is None or name in args.only:
            text, agrees = part()
            publish(name, text, args.output, docs=args.docs)
            failed += [] if agrees else [name]
    if COMM_WORLD.rank == 0:
        print(f"\nTook {time.perf_counter() - start:.0f} s. All results are in {args.output}.")
        sys.exit(f"Outside the tolerance: {', '.join(failed)}." if failed else 0)


if __name__ == "__main__":
    with wgf.exit_on_error():
        main()
