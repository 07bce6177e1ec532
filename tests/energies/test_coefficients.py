"""Coefficients of `LocalEnergy` that are fields."""

import numpy as np
import pytest

import wgf_fenics as wgf


def test_coefficients_set_the_equilibrium_beside_an_open_boundary():
    """At rest 2 a ρ + b is that of the boundary's density, with its own cell's coefficients."""
    mesh = wgf.interval(12)
    a, b = 1.0 + (mesh.centers[0] > 0.5), mesh.centers[0]
    energy = wgf.LocalEnergy(
        lambda rho, x, a, b, p=2: a * rho**p + b * rho, b=lambda x: x[0], a=a.copy()
    )
    flow = wgf.GradientFlow(mesh, energy, 1, boundaries={"right": wgf.Dirichlet(3)})
    *_, last = flow.steps(1e3)
    assert np.allclose(2 * a * last.density + b, 12 + b[-1], rtol=1e-6)


@pytest.mark.parametrize(
    ("f", "given", "message"),
    [
        (lambda rho, x, a: a * rho**2, {}, "missing a required argument: 'a'"),
        (lambda rho, x: rho**2, {"a": 1}, "unexpected keyword argument 'a'"),
        (lambda rho, x, a: a * rho**2, {"a": np.nan}, "coefficient a is not finite"),
        (lambda rho, x, a: a * rho**2, {"a": {"lens": 1}}, "lens|region"),
        (lambda rho, x, a: a * rho**2, {"a": wgf.Schedule({0: 1})}, "coefficient a"),
    ],
)
def test_bad_coefficients_are_named(f, given, message):
    with pytest.raises(wgf.InputError, match=message):
        wgf.GradientFlow(wgf.interval(4), wgf.LocalEnergy(f, **given), 1)
