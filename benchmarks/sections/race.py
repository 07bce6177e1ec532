"""Run the random problems of `benchmarks.robustness.race`, and print the seed of each bad one."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.robustness import race


def table(options):
    tally = Counter()
    # Nothing is timed, so all cores may work. A process that has started MPI must not fork.
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for seed, (verdict, evidence) in enumerate(pool.map(race.judge, range(options.races))):
            tally[verdict] += 1
            if verdict:
                print(f"Seed {seed}, {verdict}. {evidence}", file=sys.stderr)
    yield "Problems", "Right", *map(str.capitalize, race.VERDICTS)
    yield options.races, tally[None], *(tally[verdict] for verdict in race.VERDICTS)
