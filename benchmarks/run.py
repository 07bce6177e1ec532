"""Measure speed, memory, scaling and robustness with one thread, and print Markdown tables.

A section is a function of the command's options. It yields a table's heading and then its rows,
or raises `Skipped`. Its docstring, or that of its module, gives the set-up.

References are computed once and kept in benchmarks/references. Delete that folder after a change
to the fluxes.
"""

import argparse
import os
import re
import sys
import time
from pathlib import Path
from pkgutil import resolve_name

SECTIONS = {
    "hourglass": "benchmarks.sections.hourglass:time_error",
    "fipy": "benchmarks.sections.against_fipy:table",
    "fipy-open": "benchmarks.sections.open_systems:against_fipy",
    "open": "benchmarks.sections.open_systems:cost",
    "cahn-hilliard": "benchmarks.sections.cahn_hilliard:against_fipy",
    "opm": "benchmarks.sections.against_opm:table",
    "spe10": "benchmarks.sections.reservoirs_at_size:spe10",
    "spe11a": "benchmarks.sections.reservoirs_at_size:spe11a",
    "waterflood": "benchmarks.sections.reservoirs_at_size:waterflood",
    "py-pde": "benchmarks.sections.against_py_pde:table",
    "memory": "benchmarks.sections.scaling:memory",
    "growth": "benchmarks.sections.scaling:growth",
    "couplings": "benchmarks.sections.cahn_hilliard:iterations",
    "ranks": "benchmarks.sections.ranks:table",
    "hard": "benchmarks.sections.hard:table",
    "race": "benchmarks.sections.race:table",
}
PRINTED_ONLY = {"open", "couplings", "race"}
PAGE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def markdown(rows):
    for number, row in enumerate(rows):
        yield "| " + " | ".join(map(str, row)) + " |"
        if number == 0:
            yield "|" + "---|" * len(row)


def with_table(page, name, lines):
    """The page, with these lines for the table that follows the section's mark."""
    mark = f"<!-- bench: {name} -->\n"
    before, found, after = page.partition(mark)
    if not found:
        raise SystemExit(f"{PAGE.name} has no place for this table. Add the line {mark.strip()}")
    return before + mark + "\n".join(lines) + "\n" + re.sub(r"\A(\|.*\n?)*", "", after)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS), help="these sections")
    add("--write", "--docs", action="store_true", help=f"replace the tables in {PAGE.name}")
    add("--flow", metavar="PATH", help="the executable of OPM Flow")
    add("--data", type=Path, metavar="FOLDER", help="holds the files of SPE10 and SPE11A")
    add("--repeats", type=int, default=3, help="a time is the best of so many runs (3)")
    add("--problems", type=int, default=1000, help="how many hard problems to run (1000)")
    add("--races", type=int, default=2000, help="how many to race against SciPy (2000)")
    options = parser.parse_args()
    if min(options.repeats, options.problems, options.races) < 1:
        parser.error("--repeats, --problems and --races must be at least 1")

    os.environ.update(dict.fromkeys(THREADS, "1"))  # before NumPy is loaded
    from benchmarks.measures import Skipped

    for name in options.only:
        print(f"<!-- bench: {name} -->", flush=True)
        start, lines = time.perf_counter(), []
        try:
            for line in markdown(resolve_name(SECTIONS[name])(options)):
                print(line, flush=True)
                lines.append(line)
        except Skipped as reason:
            print(f"Skipped: {reason}\n", flush=True)
            continue
        print(flush=True)
        print(f"{name} took {time.perf_counter() - start:.0f} s\n", file=sys.stderr)
        if options.write and name not in PRINTED_ONLY:
            PAGE.write_text(with_table(PAGE.read_text("utf-8"), name, lines), "utf-8")


if __name__ == "__main__":
    main()
