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
from functools import lru_cache
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

import wgf_fenics as wgf
from benchmarks.robustness import random_problems

VERDICTS = "failed", "stalled", "broke an invariant", "leaked", "wrong"
MOST_ATTEMPTS = 2000
ROUND_OFF = 1e-10


class Outcome(NamedTuple):
    """The verdict, or None for a sound run; its evidence; and the attempts and the iterations."""

    verdict: str | None
    evidence: str
    attempts: int
    iterations: int


@lru_cache(maxsize=4)
def energy_terms(flow, state):
    return list(flow.energies(state).values())


def broken(problem, first, last, state, most, adaptive):
    """The promises that a step did not keep. `most` is the largest mass so far."""
    density, gain = np.atleast_2d(state.density), state.mass - first.mass
    if not np.all(density >= 0):
        yield f"a density of {density.min():.1e}"
    excess = {"cap": density.sum(axis=0).max() / problem.cap - 1}
    if state.balance:
        readings = "_pressure", "_rate"
        amounts = [value for name, value in state.balance.items() if not name.endswith(readings)]
        excess["mass"] = abs(np.sum(gain) - sum(amounts)) / max(most, *np.abs(amounts), 1e-300)
    else:
        excess["mass"] = np.abs(gain / first.mass).max()
    if adaptive and not state.balance:
        # Not `state.energy`, in which the step control hides a rise that it takes for round-off.
        terms = np.array([energy_terms(problem.flow, x) for x in (first, last, state)])
        excess["energy"] = (terms[2] - terms[1]).sum() / (np.abs(terms[:2]).sum() or 1)
    if isinstance(problem.flow, wgf.MultiphaseFlow):
        excess["sum"] = np.abs(density.sum(axis=0) - 1).max()
    yield from (f"{name} off by {by:.1e}" for name, by in excess.items() if not by <= ROUND_OFF)


def judged(problem, watch=lambda state: None, **options):
    """The `Outcome` of a run. Given steps need not lower the energy, nor end near the answer."""
    attempts = iterations = most = 0
    adaptive = "dt" not in options

    def verdict(name, evidence):
        return Outcome(name, f"{problem.about}: {evidence}", attempts, iterations)

    try:
        states = problem.flow.steps(problem.t_end, **options)
        first = last = next(states)
        for state in states:
            watch(state)
            attempts, iterations = attempts + 1 + state.rejected, iterations + state.iterations
            most = max(most, np.sum(last.mass), np.sum(state.mass))
            for promise in broken(problem, first, last, state, most, adaptive):
                return verdict("broke an invariant", f"{promise} in step {state.step}")
            if attempts > MOST_ATTEMPTS:
                return verdict("stalled", f"{state.scheme} at {state.t / problem.t_end:.1e} t_end")
            last = state
    except Exception as error:  # whatever it is, a user would have no answer
        return verdict("failed", f"{type(error).__name__}: {error}")
    faults = (x for x in problem.faults(last.density) if adaptive or "of the mass" in x[1])
    return verdict(*next(faults, (None, "sound")))


def judge(seed, watch=lambda state: None):
    return judged(random_problems.family(seed)(random_problems.Draw(seed)), watch)


def table(options):
    tallies = {family: Counter() for family in random_problems.FAMILIES}
    # Nothing is timed, so all cores may work. A process that has started MPI must not fork.
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for seed, result in enumerate(pool.map(judge, range(options.problems))):
            (verdict, evidence, attempts, _), family = result, random_problems.family(seed)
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
