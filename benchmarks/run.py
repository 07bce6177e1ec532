"""Measure speed, memory and scaling in one run, one thread a rank. It takes about 15 minutes."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "performance.md"
THREADS = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
NAMES = {"fokker_planck": "Fokker–Planck", "barenblatt": "Barenblatt", "hourglass": "hourglass"}


def python(*arguments, ranks=1):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    launcher = [shutil.which("mpirun", path=path), "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, *map(str, arguments)]
    options = {"env": os.environ | THREADS, "stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    return subprocess.run(command, check=True, text=True, **options).stdout


def measure(name, *arguments, ranks=1):
    printed = python(HERE / "measures.py", name, *map(json.dumps, arguments), ranks=ranks)
    return json.loads(printed.splitlines()[-1])


def row(*cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def header(*cells):
    return row(*cells) + "\n" + row(*["---"] * len(cells))


def verdict(what, measured, target, met):
    return row(what, measured, target, "yes" if met else "**no**")


TARGETS = header("Measure", "Measured", "Target", "Met")


def fipy():
    yield TARGETS
    for name, tol, target in [("fokker_planck", 1.18e-5, 3), ("barenblatt", 3e-3, 1.5)]:
        runs = measure("against_fipy", name, tol)
        (seconds, error, steps), (their_seconds, their_error) = runs["ours"], runs["fipy"]
        ratio = their_seconds / seconds
        yield verdict(
            f"{NAMES[name]}, `tol={tol:g}`",
            f"{ratio:.1f}× faster: {seconds:.2f} s for {error:.3g} in {steps} steps, "
            f"against {their_seconds:.2f} s for {their_error:.3g}",
            f"{target}×",
            ratio >= target and error <= their_error,
        )


def steps():
    yield TARGETS
    for name, n, count, target in [
        ("fokker_planck", 245, 12, 5),
        ("barenblatt", 245, 12, 20),
        ("hourglass", 208, 3, 60),
    ]:
        cost = measure("step_cost", name, n, count, True)
        ratio = cost["seconds"] / cost["unit"]
        yield verdict(
            f"One {NAMES[name]} step, {cost['cells']:,} cells",
            f"{ratio:.1f} factor-and-solves: {cost['seconds']:.2f} s against {cost['unit']:.3f} s",
            f"≤ {target}",
            ratio <= target,
        )
    for name, setting, target in [
        ("fokker_planck", (100, 0.25, 0.005), 3),
        ("barenblatt", (100, 1e-3, 2.5e-5), 8),
        ("hourglass", (25, 120, 1), 8),
    ]:
        mean = measure("newton_iterations", name, *setting)
        yield verdict(
            f"Newton iterations, {NAMES[name]}, h = 1/{setting[0]}, dt = {setting[2]:g}",
            f"{mean:.1f} a solve",
            f"≤ {target}",
            mean <= target,
        )
    runs = measure("adaptive_against_uniform", 5.5e-6)
    adaptive, uniform = runs["errors"]
    yield verdict(
        f"Adaptive against uniform, Table 1's problem, h = 1/160, {runs['steps']} steps",
        f"{adaptive / uniform:.3f} of the error: {adaptive:.3g} against {uniform:.3g}",
        "≤ 0.5",
        adaptive <= uniform / 2,
    )
    early, late = measure("long_run", 2000)
    yield verdict(
        "Peak memory after 200 and 2,000 steps",
        f"{early:.1f} MB and {late:.1f} MB",
        "no growth (1 %)",
        late <= 1.01 * early,
    )


def scaling():
    yield TARGETS
    small, large = (measure("step_cost", "smooth", n, 12) for n in (158, 500))
    ratio = large["seconds"] / small["seconds"]
    measured = f"{ratio:.1f}×: {small['seconds']:.3f} s and {large['seconds']:.2f} s"
    yield verdict("Time a step, 25,000 to 250,000 cells", measured, "≤ 15×", ratio <= 15)
    low, high = (cost["megabytes"] - cost["imports"] for cost in (small, large))
    measured = f"{high / low:.1f}×: {low:.0f} MB and {high:.0f} MB"
    yield verdict("Memory beyond the imports, likewise", measured, "≤ 11×", high <= 11 * low)
    shared = measure("step_cost", "smooth", 500, 12, ranks=2)["seconds"]
    ratio = large["seconds"] / shared
    measured = f"{ratio:.2f}× faster: {shared:.2f} s a step"
    yield verdict("2 ranks against 1, 250,000 cells", measured, "≥ 1.5×", ratio >= 1.5)


def multigrid():
    solves = "Newton iterations", "Krylov iterations"
    yield header("Cells", "Ranks", *solves, "Reductions", "Halo exchanges", "s a step", "Peak MB")
    for n, ranks in [(100, 1), (316, 1), (1000, 1), (316, 2), (316, 4), (316, 8)]:
        run = measure("multigrid", n, 3, ranks=ranks)
        traffic = [f"{run[key]:.0f}" if ranks > 1 else "–" for key in ("reductions", "halos")]
        counts = [str(count) for count in run["iterations"]]
        cost = f"{run['seconds']:.2f}", f"{run['megabytes']:.0f}"
        yield row(f"{run['cells']:,}", ranks, *counts, *traffic, *cost)


def demo():
    yield TARGETS
    seconds = {}
    for ranks in (1, 2, 8):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            python(
                HERE.parent / "demos" / "two_phase_hourglass.py", "--output", folder, ranks=ranks
            )
            seconds[ranks] = time.perf_counter() - start
    ratio = seconds[8] / seconds[1]
    yield verdict(
        f"The default demo on 1, 2 and 8 ranks, on {os.cpu_count()} cores",
        "{:.0f} s, {:.0f} s and {:.0f} s".format(*seconds.values()) + f": {ratio:.1f}× on 8",
        "≤ 2.5×",
        ratio <= 2.5,
    )


def tao():
    yield header("Problem", "Cells", "TAO", "SNES", "Ratio", "Relative L¹ distance")
    for name, n in [("fokker_planck", 24), ("barenblatt", 24), ("hourglass", 16)]:
        runs = measure("tao_against_snes", name, n)
        slow, fast = runs["seconds"]
        times = f"{slow:.2f} s", f"{fast:.2f} s", f"{slow / fast:.0f}×"
        yield row(NAMES[name], runs["cells"], *times, f"{runs['distance']:.0e}")


def main():
    parts = {part.__name__: part for part in (fipy, steps, scaling, multigrid, demo, tao)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--docs", action="store_true", help=f"rewrite the tables in {PAGE.name}")
    arguments = parser.parse_args()
    for name in arguments.only:
        lines = []
        for line in parts[name]():
            print(line, flush=True)
            lines.append(line)
        print()
        if arguments.docs:
            block = "\n".join([f"<!-- {name} -->", *lines, "<!-- end -->"])
            PAGE.write_text(re.sub(f"(?s)<!-- {name} -->.*?<!-- end -->", block, PAGE.read_text()))


if __name__ == "__main__":
    main()
