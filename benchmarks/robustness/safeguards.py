"""Switch off each of the implicit step's safeguards in turn, and count what goes wrong.

    python -m benchmarks.robustness.safeguards [--problems 3000] [--first 0] [NAME ...]

Half of the problems are the closed ones of `random_problems`, and half those of `open_problems`.
Every other one takes eight given steps, and the rest take adaptive ones. A problem is run again
without each safeguard that it has asked for. That run is lost if it fails, stalls, breaks an
invariant or is wrong where the first was sound, and it is won if it is the other way round.
"""

import argparse
import warnings
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from unittest.mock import patch

import numpy as np

from benchmarks.robustness import open_problems, random_problems
from benchmarks.run import markdown
from benchmarks.sections.hard import judged
from wgf_fenics._implicit.safeguards import Safeguard, without


def run(seed, *off):
    """As `judged`, without these safeguards."""
    draw, number = random_problems.Draw(10**6 + seed), seed // 4
    families = open_problems.FAMILIES if seed % 2 else random_problems.FAMILIES
    family = families[number % len(families)]
    problem = family(draw)
    options = {"dt": problem.t_end / 8} if seed // 2 % 2 else {"tol": 1e-2 if seed % 2 else 1e-3}
    with without(*off), warnings.catch_warnings(action="ignore"):
        outcome = judged(problem, scheme="implicit", **options)
    return outcome._replace(evidence=f"{family.__name__}, {options}: {outcome.evidence}")


def trials(names, seed):
    """The outcome with all safeguards, and that without each of those named that it asks for."""
    asked = set()
    with patch.object(Safeguard, "__bool__", lambda self: asked.add(self.name) is None):
        first = run(seed)
    return first, {name: run(seed, Safeguard[name]) for name in asked.intersection(names)}


def table(names, seeds):
    tallies, ratios = defaultdict(Counter), defaultdict(list)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for first, others in pool.map(partial(trials, names), seeds):
            tallies["all"].update(asked=1, lost=bool(first.verdict))
            for name, other in others.items():
                worse = bool(other.verdict) - bool(first.verdict)
                tallies[name].update(asked=1, lost=worse > 0, won=worse < 0)
                if not (first.verdict or other.verdict):
                    ratios[name].append((other.iterations + 1) / (first.iterations + 1))
    yield "Without", "Problems", "Lost", "Won", "Newton iterations"
    yield "nothing", tallies["all"]["asked"], tallies["all"]["lost"], "", "1.00×"
    for name in filter(ratios.get, names):
        counts = (tallies[name][key] for key in ("asked", "lost", "won"))
        yield name, *counts, f"{np.exp(np.log(ratios[name]).mean()):.2f}×"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", default=list(Safeguard.__members__))
    parser.add_argument("--problems", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    args = parser.parse_args()
    print(*markdown(table(args.names, range(args.first, args.first + args.problems))), sep="\n")
