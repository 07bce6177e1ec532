"""What cannot be solved ends in one of the package's errors, which names the cause."""

import numpy as np
import pytest
import ufl
from problems import distance, last, porous_medium

import wgf_fenics as wgf


@pytest.fixture
def petsc():
    """PETSc's options, which are cleared afterwards."""
    from petsc4py import PETSc  # only after the package, which finds it its MPI

    options, before = PETSc.Options(), set(PETSc.Options().getAll())
    yield options
    for name in set(options.getAll()) - before:
        del options[name]


@pytest.mark.parametrize("prefix", ["", "wgf_implicit_"])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("snes_type", "ksponly"),
        ("snes_type", "vinewtonrsls"),
        ("snes_fd", None),
        ("snes_mf", None),
        ("snes_convergence_test", "skip"),
        ("snes_linesearch_type", "none_such"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(prefix, name, value, petsc):
    petsc[prefix + name] = value
    with pytest.raises(wgf.InputError, match=name):
        last(porous_medium(wgf.interval(10)), 0.01, 0.01, scheme="implicit")


def test_loose_tolerances_do_not_freeze_a_run_and_a_limit_on_iterations_holds(petsc):
    flow = porous_medium(wgf.interval(20))
    right = last(flow, 0.02, 0.01, scheme="implicit").density
    petsc["snes_atol"] = 1e9
    assert distance(last(flow, 0.02, 0.01, scheme="implicit").density, right) < 1e-8
    petsc["snes_max_it"] = 0
    with pytest.raises(wgf.ConvergenceError):
        last(flow, 0.02, 0.01, scheme="implicit")


SPOILT = """
    from petsc4py import PETSc

    def data(x, t):
        if t > 0.3 and (x[0] > 0.99).any():
            raise KeyError("no such day")
        return 1 + 0 * x[0]

    def not_a_number(x, t):
        return np.where((t > 0.3) & (x[0] > 0.9), np.nan, 1)

    answer, mesh, heat = [], wgf.interval(200), wgf.Entropy()
    for _ in range(2):
        for f in data, not_a_number:
            wall = {"right": wgf.Dirichlet(f)}
            for energy, more in [
                (heat + wgf.Poisson(1, screening=1, background=f), {}),
                (heat + wgf.Poisson(1, screening=1, boundaries=wall), {}),
                (heat + wgf.Potential(f), {}),
                (heat, {"source": f}),
                (heat, {"boundaries": wall}),
            ]:
                try:
                    list(wgf.GradientFlow(mesh, energy, 1, **more).steps(0.5, 0.25))
                    answer.append("no error")
                except Exception as error:
                    answer.append(f"{type(error).__name__}: {error}")
        PETSc.Options()["snes_rtol"] = 1e-3  # which brings in PETSc's callbacks
"""


def test_a_users_function_that_fails_midway_says_so_on_all_ranks(on_ranks):
    first, second = on_ranks(2, SPOILT)
    assert first == second
    assert [message for message in first if not message.startswith("InputError")] == []
    assert sum("no such day" in message for message in first) == 10


def test_a_reaction_that_leaves_its_domain_fails_there():
    def sink(c, x):
        return -1 - ufl.sqrt(c - 0.5)

    with pytest.raises(wgf.ConvergenceError) as caught:
        last(wgf.GradientFlow(wgf.interval(5), wgf.Entropy(), 1, reaction=sink), 1)
    root = np.sqrt(0.5)
    assert caught.value.t == pytest.approx(2 * (root - np.log1p(root)), rel=0.01)


@pytest.mark.parametrize(
    "reaction",
    [
        lambda c, x: c * (1 - ufl.tanh((c - 0.1) / 1e-3)),
        lambda c, x: c / (1 + ufl.exp((c - 0.1) / 1e-3)),
        lambda c, x: -ufl.sqrt(ufl.max_value(c - 5, 0)),
    ],
)
def test_a_slope_that_is_zero_is_not_taken_for_infinity_over_infinity(reaction):
    flow = wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), lambda x: 1 + x[0], reaction=reaction)
    assert last(flow, 0.01, tol=1e-2).mass == pytest.approx(1.5, rel=1e-12)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_an_inflow_that_the_mobility_cannot_hold_is_named(dt):
    physics = {"mobility": lambda c, x: c * (1 - c), "boundaries": {"left": wgf.Inflow(1)}}
    with pytest.raises(wgf.InputError, match=r"mobility's range at x = \(0.025\)"):
        last(wgf.GradientFlow(wgf.interval(20), wgf.Entropy(), 0.5, **physics), 1, dt)
