import numpy as np
import pytest
from problems import assert_invariants, distance, last

import wgf_fenics as wgf

LINE = wgf.interval(40)
X = LINE.centers[0]
ENERGIES = [wgf.Entropy(), wgf.PorousMedium(2), wgf.DensityCap(1.2)]


def bump(x):
    return 0.2 + np.exp(-50 * (x[0] - 0.3) ** 2)


@pytest.mark.parametrize(
    ("energy", "options"),
    [
        *((energy, {}) for energy in ENERGIES),
        *((ENERGIES[0], {"scheme": scheme}) for scheme in ("ljko", "vim", "bdf2")),
        (ENERGIES[0], {"solver": "tao"}),
        (ENERGIES[1], {"face_weights": "half", "linear_solver": "direct"}),
    ],
    ids=repr,
)
def test_an_infinite_potential_is_the_end_of_the_mesh(energy, options):
    wall = wgf.Potential(np.where(X > 0.5, np.inf, -3 * X))
    walled = wgf.GradientFlow(LINE, energy + wall, bump([X]) * (X < 0.5))
    short = wgf.GradientFlow(
        wgf.interval(20, bounds=(0, 0.5)), energy + wgf.Potential(-3 * X[:20]), bump
    )
    ours, right = (last(flow, 0.008, 0.002, **options) for flow in (walled, short))
    assert not ours.density[20:].any()
    assert distance(ours.density[:20], right.density) < 1e-6
    assert ours.energy == pytest.approx(right.energy, rel=1e-6)


def test_each_room_between_walls_keeps_its_mass_on_any_ranks(on_ranks):
    script = """
        mesh = wgf.grid((12, 6))
        room = np.digitize(mesh.centers[0], [1 / 3, 5 / 12, 2 / 3, 3 / 4])
        wall = wgf.Potential(np.where(room % 2, np.inf, 0))
        start = np.choose(room, [2, 0, 0, 0, 6]) * (mesh.centers[1] < 0.5)
        *_, end = wgf.GradientFlow(mesh, wgf.Entropy() + wall, start).steps(1e4, tol=1e-2)
        answer = [end.density, np.choose(room, [1, 0, 0, 0, 3])]
    """
    for density, right in on_ranks(3, script):
        np.testing.assert_allclose(density, right, rtol=1e-6)


@pytest.mark.parametrize(
    ("energy", "message"),
    [
        (wgf.Potential(np.where(X < 0.1, np.inf, 0)), "inside a wall"),
        (wgf.Potential(np.where(X > 0.9, -np.inf, 0)), "not finite.*wall"),
        (wgf.Potential(np.where(X > 0.9, np.nan, 0)), "not finite"),
        (-1 * wgf.Potential(np.where(X > 0.9, np.inf, 0)), "negative multiple"),
    ],
)
def test_what_is_no_wall_is_refused(energy, message):
    with pytest.raises(wgf.InputError, match=message):
        wgf.GradientFlow(LINE, wgf.Entropy() + energy, X < 0.5)


@pytest.mark.parametrize("options", [{"tol": 1e-3}, {"dt": 0.02}], ids=repr)
@pytest.mark.parametrize("name", ["Lennard-Jones", "1e12", "1e20"])
def test_a_huge_potential_costs_no_digits(name, options):
    x = 3 * X
    mesh, start = wgf.interval(40, bounds=(0, 3)), np.exp(-(((x - 2) / 0.2) ** 2)) * (x > 1)
    V = 8 * (x**-12 - x**-6) if name == "Lennard-Jones" else np.where(x < 0.3, float(name), 2 * x)
    ours, right = (
        list(
            wgf.GradientFlow(mesh, wgf.Entropy() + wgf.Potential(v), start).steps(
                0.5, scheme="evbdf2", **options
            )
        )
        for v in (V, np.minimum(V, 200))
    )
    assert_invariants(ours)
    assert len(ours) <= len(right) + 2
    assert distance(ours[-1].density, right[-1].density) < options.get("tol", 1e-5)
