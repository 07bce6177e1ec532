"""The benchmarks' own logic: their ladders, their page, and that their checks can fail."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import run
from benchmarks.measures import Run, cheapest, compared
from benchmarks.robustness import random_problems
from benchmarks.sections import hard


def ladder(*rungs):
    return [lambda rung=rung: Run("a", rung[0], 1, rung[1]) for rung in rungs]


def test_the_quickest_run_within_the_error_is_chosen():
    ladders = [ladder((3, 1), (0.5, 9)), ladder((2, 2), (1, 4), (0.1, 5)), ladder((0.1, 6))]
    assert cheapest(ladders, 1, repeats=2) == Run("a", 1, 1, 4)


def test_a_run_that_misses_the_error_gets_no_ratio():
    closest = cheapest([ladder((3, 1), (2, 2))], 1, repeats=1)
    assert compared("ours", closest, Run("peer", 1, 1, 50))[-1] == "error not reached"


@pytest.mark.parametrize("name", sorted(run.SECTIONS.keys() - run.PRINTED_ONLY))
def test_writing_replaces_one_table_and_nothing_else(name):
    page = run.with_table(run.PAGE.read_text("utf-8"), name, ["| old |", "| older |"])
    assert page.count("\n\n") == run.PAGE.read_text("utf-8").count("\n\n")
    assert run.with_table(page, name, [r"| \1 |"]) == page.replace("| old |\n| older |", r"| \1 |")


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 6, 7, 8, 9, 12, 15, 23])
def test_a_hard_problem_takes_its_answer_and_refuses_a_mirrored_one(seed):
    draw = random_problems.Draw(seed)
    problem = random_problems.family(seed)(draw)
    *_, last = problem.flow.steps(problem.t_end, scheme="implicit")
    assert not list(problem.faults(last.density))
    order = np.argsort(draw.height)
    mirrored = np.empty_like(last.density)
    mirrored[..., order] = last.density[..., order[::-1]]
    assert list(problem.faults(mirrored))


@pytest.mark.parametrize(
    "seed",
    [778, 848, 189, 2341],
    ids=["a pool at an entry pressure", "a flux below round-off", "a swarm at rest", "a contrast"],
)
def test_a_hard_problem_does_not_stall(seed):
    verdict, _, attempts, _ = hard.judge(seed)
    assert verdict is None
    assert attempts < 350


@pytest.mark.parametrize(
    ("seed", "tol"), [(1607, 1e-2), (3103, 1e-3)], ids=["repeats at rest", "a lone full cell"]
)
def test_a_looser_tolerance_does_not_stall(seed, tol):
    problem = random_problems.family(seed)(random_problems.Draw(seed))
    states = list(problem.flow.steps(problem.t_end, tol=tol))
    assert len(states) < 250
    assert not list(problem.faults(states[-1].density))


def test_broken_promises_are_noticed():
    draw = random_problems.Draw(7)
    problem = random_problems.crowd(draw)
    first = next(problem.flow.steps(problem.t_end))

    def broken(**changes):
        state = replace(first, **changes)
        return " ".join(hard.broken(problem, first, first, state, np.sum(first.mass), True))

    assert not broken()
    assert "mass" in broken(mass=first.mass * (1 - 1e-9))
    assert "cap" in broken(density=first.density * 3)
    assert "a density of" in broken(density=first.density - 1e-300)
    later = list(problem.flow.steps(problem.t_end, tol=1e-2))[2]
    assert "energy" in " ".join(hard.broken(problem, first, later, first, np.sum(first.mass), True))
