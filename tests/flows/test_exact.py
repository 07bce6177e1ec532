from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import wgf_fenics as wgf
from wgf_fenics.exact import barenblatt, fokker_planck, hourglass_at_rest

STEP = 1e-4


def slope(f, x, axis):
    shift = STEP * np.eye(len(x))[:, [axis]]
    return (f(x + shift) - f(x - shift)) / (2 * STEP)


def laplacian(f, x):
    return sum(slope(partial(slope, f, axis=axis), x, axis) for axis in range(len(x)))


def rate(solution, t, x):
    return (solution(t * (1 + STEP), x) - solution(t * (1 - STEP), x)) / (2 * STEP * t)


@given(st.lists(st.floats(-3, 3), min_size=1, max_size=3))
def test_fokker_planck_solves_its_equation_between_closed_walls(g):
    x = np.random.default_rng(0).random((len(g), 20))
    solution = partial(fokker_planck, g=g)
    density = partial(solution, 0.05)
    drift = sum(g[axis] * slope(density, x, axis) for axis in range(len(g)))
    scale = density(x).max()
    assert rate(solution, 0.05, x) == pytest.approx(laplacian(density, x) - drift, abs=1e-4 * scale)
    for axis in range(len(g)):
        wall = x.copy()
        wall[axis] = wall[axis].round()
        assert slope(density, wall, axis) == pytest.approx(
            g[axis] * density(wall), abs=1e-5 * scale
        )


def test_a_number_as_drift_gives_the_papers_solution():
    x = np.array([[0, 0.5, 1], [0.1, 0.7, 0.3]])
    expected = [np.pi * (1 + np.exp(-0.5)), np.exp(0.25) / 2 + np.pi, 0]
    assert fokker_planck(0, x) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("exponent", [0.7, 1.5, 2, 4])
def test_barenblatt_solves_its_equation_and_has_its_mass(dim, exponent):
    solution = partial(barenblatt, exponent=exponent, mass=3, center=0.1)
    x = 0.1 + 0.2 * np.random.default_rng(0).random((dim, 20))
    spreading = laplacian(lambda x: solution(0.5, x) ** exponent, x)
    assert rate(solution, 0.5, x) == pytest.approx(spreading, rel=1e-5)

    def shell(r):
        sphere = [2, 2 * np.pi * r, 4 * np.pi * r**2][dim - 1]
        return sphere * solution(0.5, 0.1 + r * np.eye(dim, 1))[0]

    mass = quad(shell, 0, 10, limit=200)[0] + quad(shell, 10, np.inf)[0]
    assert mass == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize("volume", [0.001, 0.16, 0.5])
def test_the_hourglass_at_rest_balances_gravity_and_holds_its_water(volume):
    y = (np.arange(100_000) + 0.5) / 100_000
    water = hourglass_at_rest([0.5 + 0 * y, y], volume=volume)
    width = np.interp(y, [0, 0.5, 1], [1, 0.2, 1])
    assert np.mean(width * water) == pytest.approx(volume, rel=1e-7)
    head = 0.05 / np.sqrt(water) - 0.13 * 9.81 * y
    assert np.ptp(head[water < 1]) < 1e-12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fokker_planck(0, [0.1, 0.2]), "shape"),
        (lambda: fokker_planck(-1, [[0.1]]), "starts at"),
        (lambda: fokker_planck(0, [[0.1]], g=(1, 2)), "2 entries"),
        (lambda: barenblatt(0, [[0.1]], exponent=2), "t must be positive"),
        (lambda: barenblatt(1, [[0.1]], exponent=1), "other than 1"),
        (lambda: barenblatt(1, np.ones((3, 1)), exponent=0.3), "above 0.33"),
        (lambda: barenblatt(1, np.ones((3, 1)), exponent=2, center=(0, 0)), "2 coordinates"),
        (lambda: hourglass_at_rest(np.ones((2, 1)), volume=0.7), "below its own"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(wgf.InputError, match=message):
        call()
