"""Run the random hard problems with default options, and judge every step and the answer.

The verdicts are:

    failed              any exception
    stalled             more than MOST_ATTEMPTS attempts at a step, accepted or not
    broke an invariant  in any step, a negative density; or mass, sum or cap off, or energy up, by
                        ROUND_OFF in relative terms
    leaked              1e-6 of the mass is beyond a barrier that holds; or what crossed exceeds the
                        right amount by 20 % and tol
    wrong               as much too little crossed; the end is 5 % off in L¹; or neighbouring cells
                        could still gain 1e-3 of the energy's scale

The seed of each unsound run is printed.
To follow some of them step by step: python -m benchmarks.sections.hard SEED ...
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import wgf_fenics as wgf
from benchmarks.robustness import random_problems

VERDICTS = "failed", "stalled", "broke an invariant", "leaked", "wrong"
MOST_ATTEMPTS = 2000
ROUND_OFF = 1e-10


def broken(problem, capacity, first, last, state):
    """The promises that a step did not keep."""
    density, start = np.atleast_2d(state.density), np.atleast_2d(first.density)
    if not np.all(density >= 0):
        yield f"a density of {density.min():.1e}"
    excess = {
        "mass": np.abs((density @ capacity) / (start @ capacity) - 1).max(),
        "cap": density.sum(axis=0).max() / problem.cap - 1,
        "energy": (state.energy - last.energy) / (abs(first.energy) + abs(last.energy) or 1),
    }
    if isinstance(problem.flow, wgf.MultiphaseFlow):
        excess["sum"] = np.abs(density.sum(axis=0) - 1).max()
    yield from (f"{name} off by {by:.1e}" for name, by in excess.items() if not by <= ROUND_OFF)


def judge(seed, watch=lambda state: None):
    """The verdict, or None for a sound run; the evidence; and the attempts at a step."""
    draw = random_problems.Draw(seed)
    problem, attempts = random_problems.family(seed)(draw), 0

    def verdict(name, evidence):
        return name, f"{problem.about}: {evidence}", attempts

    try:
        states = problem.flow.steps(problem.t_end)
        first = last = next(states)
        for state in states:
            watch(state)
            attempts += 1 + state.rejected
            for promise in broken(problem, draw.capacity, first, last, state):
                return verdict("broke an invariant", f"{promise} in step {state.step}")
            if attempts > MOST_ATTEMPTS:
                return verdict("stalled", f"{state.scheme} at {state.t / problem.t_end:.1e} t_end")
            last = state
    except Exception as error:  # whatever it is, a user would have no answer
        return verdict("failed", f"{type(error).__name__}: {error}")
    return verdict(*next(problem.faults(last.density), (None, "sound")))


def table(options):
    tallies = {family: Counter() for family in random_problems.BARRIERS + random_problems.OTHERS}
    # Nothing is timed, so all cores may work. A process that has started MPI must not fork.
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for seed, result in enumerate(pool.map(judge, range(options.problems))):
            (verdict, evidence, attempts), family = result, random_problems.family(seed)
            tallies[family].update({"problems": 1, verdict: 1, "attempts": attempts})
            if verdict:
                print(f"Seed {seed}, {family.__name__}, {verdict}. {evidence}", file=sys.stderr)
    rows = {family.__name__: tally for family, tally in tallies.items() if tally}
    yield "Family", "Problems", *map(str.capitalize, VERDICTS), "Mean attempts"
    for name, tally in (rows | {"all": sum(rows.values(), Counter())}).items():
        mean = tally["attempts"] / tally["problems"]
        yield name, tally["problems"], *(tally[verdict] for verdict in VERDICTS), f"{mean:.0f}"


def show(state):
    print(f"{state.step} t={state.t:.3e} {state.scheme} {state.iterations} {state.note}")


if __name__ == "__main__":
    for seed in sys.argv[1:]:
        print(*judge(int(seed), show), sep="; ")
