"""Relative permeabilities and capillary pressures: their formulas, and the equilibria they give."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wgf_fenics as wgf

MESH = wgf.interval(400)
S = np.linspace(0.002, 0.998, 400)


def laws(permeability=None, capillary=None, residuals=(0.2, 0.1), mesh=MESH):
    phases = [
        wgf.Phase(name, initial=0.5, residual=residual, relative_permeability=permeability)
        for name, residual in zip(("water", "oil"), residuals)
    ]
    model = wgf.MultiphaseFlow(mesh, phases, capillary=capillary)._model
    return model.law, model.energy


def both(water):
    return np.array([water, 1 - water])


def test_the_laws_are_those_of_the_textbooks():
    s, m = both(0.2 + 0.7 * S), 1 - 1 / 3
    law, energy = laws(wgf.Burdine(1.5), wgf.BrooksCorey(7, 1.5))
    expected = S ** (3 + 2 / 1.5), (1 - S) ** 2 * (1 - S ** (1 + 2 / 1.5))
    np.testing.assert_allclose(law.factors(s).own, expected, rtol=1e-9)
    np.testing.assert_allclose(-energy.derivatives(s)[0][0], 7 * S ** (-1 / 1.5), rtol=1e-9)
    law, energy = laws(wgf.Mualem(3), wgf.VanGenuchten(0.25, 3))
    drained = (1 - S ** (1 / m)) ** m
    expected = S**0.5 * (1 - drained) ** 2, (1 - S) ** 0.5 * drained**2
    np.testing.assert_allclose(law.factors(s).own, expected, rtol=1e-9)
    np.testing.assert_allclose(-energy.derivatives(s)[0][0], 4 * (S ** (-1 / m) - 1) ** (1 / 3))
    np.testing.assert_allclose(laws(wgf.Corey(3, 0.4))[0].factors(s).own, 0.4 * both(S) ** 3)


@given(st.floats(1.05, 8), st.floats(0, 0.4), st.floats(0, 0.3), st.integers(0, 2))
def test_slopes_and_energies_match_the_values_at_all_saturations(shape, wet, other, kind):
    rising, falling = (
        wgf.Table([0.45, 0.6, 0.9], [0, 0.1, 1]),
        wgf.Table([0.1, 0.3, 0.8], [9, 2, -1]),
    )
    law, energy = laws(
        *[
            (wgf.Mualem(shape), wgf.VanGenuchten(2, shape)),
            (wgf.Burdine(shape - 0.8), wgf.BrooksCorey(2, shape - 0.8)),
            (rising, falling),
        ][kind],
        residuals=(wet, other),
    )
    edge = np.linspace(3e-5, 1.9e-3, 50)
    effective = np.r_[edge, 1 - edge]
    water, h = np.sort(np.r_[wet + (1 - wet - other) * effective, S[:300] * 1.33]), 1e-8
    low, here, high = (both(water + step) for step in (-h, 0, h))
    own, slope, *_ = law.factors(here)
    assert (own >= 0).all() and (np.diff(own) * [[1], [-1]] >= -1e-15).all()
    found = (law.factors(high).own - law.factors(low).own) / (2 * h) * [[1], [-1]]
    np.testing.assert_allclose(found, slope, rtol=1e-4, atol=1e-5)
    gradient, hessian = energy.derivatives(here)
    assert (hessian[0, 0] >= 0).all() and np.isfinite(energy.value(both(0 * S), 1)).all()
    found = (energy.derivatives(high)[0] - energy.derivatives(low)[0])[0] / (2 * h)
    np.testing.assert_allclose(found, hessian[0, 0], rtol=1e-4, atol=1e-5)
    found = (energy.value(both(water + 1e-6), 1) - energy.value(both(water - 1e-6), 1)) / 2e-6
    np.testing.assert_allclose(found, gradient[0], rtol=1e-3, atol=1e-4)


def test_laws_and_the_entries_of_tables_may_differ_by_region(request):
    mesh = wgf.read_mesh(request.path.parents[1] / "fixtures" / "layers.msh", cells="primal")
    first, *others = (key for key in mesh.layout.regions if isinstance(key, str))
    inside, s = mesh.region(first), both(np.full(mesh.num_cells, 0.5))

    def rocks(one, rest):
        return dict.fromkeys(others, rest) | {first: one}

    permeability = rocks(wgf.Corey(2), wgf.Table([1, 0.25], [0.6, 0]))
    capillary = rocks(wgf.BrooksCorey(3, 1), wgf.Table([0, 1], [rocks(1, 8), 0]))
    law, energy = laws(permeability, capillary, (0, 0), mesh)
    assert 0 < inside.mean() < 1
    np.testing.assert_allclose(law.factors(s).own[0], np.where(inside, 0.25, 0.2))
    np.testing.assert_allclose(law.lowest[0], np.where(inside, 0, 0.25))
    np.testing.assert_allclose(-energy.derivatives(s)[0][0], np.where(inside, 6, 4))


@pytest.mark.parametrize(
    ("capillary", "saturation"),
    [
        (wgf.VanGenuchten(3, 2.5), lambda p: (1 + (3 * np.maximum(p, 0)) ** 2.5) ** -0.6),
        (wgf.BrooksCorey(0.2, 0.8), lambda p: (np.maximum(p, 0.2) / 0.2) ** -0.8),
        (wgf.BrooksCorey(0.2, 3), lambda p: (np.maximum(p, 0.2) / 0.2) ** -3),
        (wgf.Table([0, 0.5, 1], [2, 0.5, 0]), lambda p: np.interp(p, [0, 0.5, 2], [1, 0.5, 0])),
    ],
)
def test_the_papers_scheme_reaches_the_capillary_fringe_of_any_law(capillary, saturation):
    mesh = wgf.interval(12)
    height = mesh.centers[0]
    exact = saturation(height + 0.21)
    phases = [wgf.Phase("water", density=2, initial=exact.mean()), wgf.Phase("air")]
    flow = wgf.MultiphaseFlow(mesh, phases, capillary=capillary, gravity=1)
    *_, last = flow.steps(2047 * 0.3, dt=0.3 * 2.0 ** np.arange(11), scheme="ljko")
    np.testing.assert_allclose(last.density[0], exact, atol=1e-4)
    water, air = last.pressure
    np.testing.assert_allclose(air - water, height + 0.21, atol=1e-3)
    np.testing.assert_allclose(np.diff(water) * 12, -2, atol=2e-3)
    assert abs(last.flux).max() < 1e-4


def test_a_saturation_below_its_residual_stays_and_others_stop_at_theirs():
    mesh, law = wgf.interval(20), {"relative_permeability": wgf.Corey(1)}
    oil = np.where(mesh.centers[0] < 0.2, 0.05, 0.4)
    phases = [
        wgf.Phase("water", density=2, residual=0.2, **law),
        wgf.Phase("oil", initial=oil, residual=0.1, **law),
    ]
    flow = wgf.MultiphaseFlow(mesh, phases, capillary=wgf.BrooksCorey(0), gravity=1)
    for state in flow.steps(100, tol=1e-2):
        assert (state.density >= np.array([0.2 + 0 * oil, np.minimum(oil, 0.1)]) - 1e-12).all()
    np.testing.assert_allclose(state.density[1, :4], 0.05, atol=1e-12)
    np.testing.assert_allclose(state.density[1, [5, -1]], [0.1, 0.8], atol=1e-6)
    assert state.mass[1] == pytest.approx(oil.mean(), rel=1e-12)


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("not monotone at the saturation 0.5", [wgf.Table([0.2, 0.5, 1], [0, 0.6, 0.5])]),
        ("not monotone", [wgf.Table([0.2, 0.7, 0.5, 1], [0, 0.1, 0.2, 1])]),
        ("capillary pressure is not monotone", [None, wgf.Table([0, 1], [1, 2])]),
        ("does not begin with 0", [wgf.Table([0.3, 1], [0.1, 1])]),
        ("positive below the phase's residual", [wgf.Table([0, 1], [0, 1])]),
        (r"leaves \[0, 1\]", [wgf.Table([20, 80], [0, 1])]),
        ("leave no room", [None, None, (0.6, 0.4)]),
        ("leave no room", [wgf.Table([0.6, 1], [0, 1])]),
        ("residual of 'oil' must be at least 0", [None, None, (0, -0.1)]),
        ("n of Mualem must be above 1", [wgf.Mualem(1)]),
        ("must be Corey", [2]),
    ],
)
def test_bad_laws_are_refused(message, arguments):
    with pytest.raises(wgf.InputError, match=message):
        laws(*arguments)
