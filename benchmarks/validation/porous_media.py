"""Run the standard two-phase benchmarks with default options, and make their table and plots.

reservoirs.py has the set-ups. SPE10 and SPE11A need published files in the folder of --data.
docs/validation.md says where they come from. --coarsening 4 makes SPE11A quick.
"""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from mpi4py.MPI import COMM_WORLD

from benchmarks.validation import reservoirs
from benchmarks.validation.page import PAGE, markdown, publish
from benchmarks.validation.reservoirs import BARREL, DAY

DATA = {"spe10": "spe10_model1_permeability.inc", "spe11a": "spe11a_facies.npy"}
SPE10_DAYS, SPE10_OIL = np.array([1000, 2000, 4000, 8000]), np.array([29690, 33666, 37751, 42560])


class Check(NamedTuple):
    quantity: str
    found: float
    reference: float
    margin: float

    @property
    def holds(self):
        return abs(self.found - self.reference) <= self.margin


def within(quantity, found, reference, share):
    return Check(quantity, found, reference, share * reference)


def imbalance(result):
    """The most that any phase's accounts miss at any step, over the pore volume."""
    history = result.history
    entered = [
        sum(column for key, column in history.items() if key.endswith(f"_{name}"))
        for name in result.names
    ]
    gap = history["mass"] - history["mass"][0] - np.transpose(np.broadcast_arrays(*entered))
    return Check("Balance, of the pore volume", abs(gap).max() / history["mass"][0].sum(), 0, 1e-12)


def breakthrough(history, phase, other):
    """When a phase reaches 1 % of the producer's stream."""
    own, rest = (history[f"producer_{name}_rate"][1:] for name in (phase, other))
    cut = own / (own + rest)
    after = np.argmax(cut > 0.01)
    return np.interp(0.01, cut[after - 1 : after + 1], history["t"][after : after + 2])


def show(axes, x, y, values, **options):
    """Values on a grid that may have dead cells."""
    (xs, i), (ys, j) = (np.unique(each, return_inverse=True) for each in (x, y))
    picture = np.full((len(ys), len(xs)), np.nan)
    picture[j, i] = values
    return axes.pcolormesh(xs, ys, picture, **options)


def buckley_leverett(axes, ratios=(1, 10)):
    for ratio in ratios:
        front, speed = 1 / np.sqrt(1 + ratio), (1 + np.sqrt(1 + ratio)) / 2
        result = reservoirs.buckley_leverett(ratio).solve(0.6 / speed, progress=False)
        x, water = result.centers[0], result.densities[-1, 0]
        shock = np.interp(front / 2, water[::-1], x[::-1])
        yield Check(f"Shock, M = {ratio}", shock, 0.6, 2 / len(x))
        yield Check(f"Largest rise, M = {ratio}", max(np.diff(water).max(), 0), 0, 1e-12)
        s = np.linspace(1, front, 200)
        reach = 0.6 / speed * 2 * ratio * s * (1 - s) / (ratio * s**2 + (1 - s) ** 2) ** 2
        axes.plot(x, water, label=f"M = {ratio}")
        axes.plot([*reach, 0.6, 1], [*s, 0, 0], "k:")
    axes.set(xlabel="x", ylabel="water; exact, dotted")
    axes.legend()
    yield imbalance(result)


def five_spot(axes):
    result = reservoirs.five_spot().solve(1, progress=False)
    history = result.history
    yield Check("Time of 1 % water cut", breakthrough(history, "water", "oil"), 0.69, 0.02)
    yield Check("Oil out at t = 1", -history["producer_oil"][-1], 0.81, 0.01)
    yield imbalance(result)
    axes.plot(history["t"], -history["producer_oil"], label="oil produced")
    axes.plot(history["t"], -history["producer_water_rate"], label="water cut")
    axes.set(xlabel="pore volumes injected")
    axes.legend()


def barrier(axes):
    for k, exact, share in (0.64, 0.066850, 0.01), (0.25, 0.061134, 0.05):
        result = reservoirs.barrier(k).solve(1, progress=False)
        x, water = result.centers[0], result.densities[-1, 0]
        yield within(f"A, k₂ = {k}", water @ (result.volumes * (x > 0)) / 2, exact, share)
        axes.plot(x, water, label=f"k₂ = {k}")
    axes.plot([0] * 4, [0.41839, 0.65373, 0.45893, 1], "k.", label="exact, at the interface")
    axes.set(xlabel="x / √t", ylabel="water")
    axes.legend()


def spe10_oil(history):
    return -np.interp(SPE10_DAYS * DAY, history["t"], history["producer_oil"]) / BARREL


def spe10(axes, path):
    result = reservoirs.spe10(path).solve(8000 * DAY, progress=False)
    history = result.history
    for day, found, reference in zip(SPE10_DAYS, spe10_oil(history), SPE10_OIL):
        yield within(f"Barrels of oil by day {day}", found, reference, 0.02)
    yield within("Day of 1 % gas", breakthrough(history, "gas", "oil") / DAY, 543, 0.1)
    yield imbalance(result)
    axes.plot(history["t"] / DAY, -history["producer_oil"] / BARREL)
    axes.plot(SPE10_DAYS, SPE10_OIL, "k.", label="reference")
    axes.set(xlabel="days", ylabel="barrels of oil")
    axes.legend()


def lens(axes):
    result = reservoirs.lens().solve(3000, progress=False)
    x, solvent = result.centers, result.densities[-1, 1]
    yield within("Solvent, kg/m", 1460 * result.history["mass"][-1, 1], 120, 1e-6)
    for axis, found, reference in zip("xy", x @ solvent / solvent.sum(), (3.07, 3.16)):
        yield Check(f"Its centre, {axis}", found, reference, 0.125)
    yield within("Its peak", solvent.max(), 0.467, 0.15)
    yield Check("Its peak in the lens", solvent[reservoirs.in_lens(x)].max(), 0, 0.01)
    yield imbalance(result)
    axes.figure.colorbar(show(axes, *x, solvent, cmap="YlOrBr"), label="solvent")
    axes.plot([1, 4, 4, 1, 1], [2, 2, 3, 3, 2], "k", linewidth=0.7)


def infiltration(axes):
    result = reservoirs.infiltration().solve(DAY, progress=False)
    depth, water = 100 * (1 - result.centers[0]), result.densities[-1, 0]
    yield within("Water in, cm", 100 * result.history["right_water"][-1], 4.11, 0.03)
    front = np.interp(reservoirs.celia_saturation(-5), water, depth)
    yield within("Depth of the head −500 cm", front, 56.5, 0.03)
    yield imbalance(result)
    axes.plot(depth, 0.368 * water)
    axes.plot(56.5, 0.368 * reservoirs.celia_saturation(-5), "k.", label="Richards' equation")
    axes.set(xlabel="depth, cm", ylabel="water content")
    axes.legend()


class SealWatch:
    """A callback that notes by how much gas falls short of the entry pressure as it enters a seal.

    That is the pressure of the mobile gas beside a cell of the seal, less that of the water in it.
    """

    def __init__(self, mesh, facies):
        self.mesh, self.dry, self.shortfall = mesh, facies == 1, 0.0

    def __call__(self, state):
        entered = self.dry & (state.density[1] > 1e-9)
        if not self.mesh.integrate(entered):
            return
        layout, (water, gas) = self.mesh.layout, state.pressure
        left, right = layout.faces.left, layout.faces.right
        gas = layout.with_ghosts(np.where(state.density[1] > 0.1, gas, -np.inf))
        beside = np.full_like(gas, -np.inf)
        np.maximum.at(beside, np.r_[left, right], gas[np.r_[right, left]])
        short = 1 - (beside[: len(water)] - water)[entered] / reservoirs.FACIES[3, 0]
        self.shortfall = max(self.mesh.comm.allgather(short.max(initial=self.shortfall)))
        self.dry &= ~entered


def spe11a(axes, path, coarsening=1, progress=False, history=None):
    """The run's history is added to `history`, if that is a dict."""
    flow, facies = reservoirs.spe11a(path, coarsening)
    watch = SealWatch(flow.mesh, facies)
    result = flow.solve(5 * DAY, progress=progress, callback=watch)
    if history is not None:
        history.update(result.history)
    axes.set_title(f"{axes.get_title()}, {280 // coarsening} × {120 // coarsening}")
    injected = sum(result.history[f"{well}_gas"][-1] for well in ("first", "second"))
    yield within("Gas injected, g", 2e3 * reservoirs.SPE11_THICKNESS * injected, 4.59, 1e-9)
    yield Check(
        "Shortfall of the entry pressure where gas enters the seal", watch.shortfall, 0, 1e-3
    )
    yield imbalance(result)
    x, gas = result.centers, result.densities[-1, 1]
    show(axes, *x, COMM_WORLD.bcast(flow.mesh.gather(facies)), cmap="Greys_r", vmin=-3, vmax=6)
    shown = show(axes, *x, np.where(gas > 1e-3, gas, np.nan), cmap="YlOrRd", vmin=0)
    axes.figure.colorbar(shown, label="gas after five days")


BENCHMARKS = {
    buckley_leverett: "Buckley–Leverett",
    five_spot: "Quarter five-spot",
    barrier: "Capillary barrier",
    spe10: "SPE10 model 1",
    lens: "DuMux's lens",
    infiltration: "Infiltration",
    spe11a: "SPE11A",
}


def validate(benchmark, arguments, output, docs):
    """Run a benchmark, publish its table and its plot, and return its checks."""
    name, figure = benchmark.__name__, Figure((4.8, 3), layout="constrained")
    axes = figure.add_subplot(title=BENCHMARKS[benchmark])
    checks = list(benchmark(axes, *arguments))
    rows = [(each.quantity, f"{each.found:.5g}", f"{each.reference:g}") for each in checks]
    publish(name, markdown((axes.get_title(), "Found", "Reference"), rows), output, docs=docs)
    for folder in [output, PAGE.parent / "images"][: 1 + docs]:
        if COMM_WORLD.rank == 0:
            figure.savefig(folder / f"benchmark_{name}.png", dpi=100)
    return checks


def main():
    names = [benchmark.__name__ for benchmark in BENCHMARKS]
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, metavar="FOLDER", help=f"holds {' and '.join(DATA.values())}")
    add("--only", nargs="+", choices=names, default=names, help="these benchmarks")
    add("--coarsening", type=int, choices=(1, 2, 4), default=1, help="of SPE11A's cells")
    add("--output", type=Path, default=Path("output"), help="the folder for tables and plots")
    add("--docs", action="store_true", help=f"also write them into {PAGE.name}")
    options = parser.parse_args()
    missed = []
    for benchmark, title in BENCHMARKS.items():
        name, arguments = benchmark.__name__, []
        if name not in options.only:
            continue
        if name in DATA:
            if not options.data or not (options.data / DATA[name]).is_file():
                print(f"\nSkipped {title}: name a folder that holds {DATA[name]} with --data.")
                continue
            arguments = [options.data / DATA[name]]
        if name == "spe11a":
            arguments += [options.coarsening, True]
        checks = validate(benchmark, arguments, options.output, options.docs)
        missed += [f"{title}: {c.quantity} to {c.margin:.2g}" for c in checks if not c.holds]
    sys.exit(f"Not met: {'; '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
