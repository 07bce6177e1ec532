"""The system is a pure function, and its products are its derivatives."""

import numpy as np
import pytest
import ufl

import wgf_fenics as wgf
from wgf_fenics._base.parallel import total
from wgf_fenics._base.schedules import Moment
from wgf_fenics._system import System

NOW, LATER = Moment(0.3, 0.25), Moment(0.7, 0.65)


def waves(mesh):
    x = mesh.centers
    return [0.3 + 0.1 * np.sin(5 * x[0] + x[1]), 0.4 + 0.1 * np.cos(3 * x[1] + x[0])]


def open_system(mesh):
    return wgf.GradientFlow(
        mesh,
        wgf.Entropy() + 0.3 * wgf.PorousMedium(2) + wgf.Potential(lambda x, t: np.cos(x[0] + t)),
        waves(mesh),
        mobility=[lambda c, x: c[0] * (2 - c[0] - c[1]), lambda c, x: c[1] ** 2],
        velocity=lambda x: [30 * (x[1] > 0.5), -x[0]],
        source=wgf.Schedule({0: [0.1, 0], 0.5: [0, -0.2]}),
        reaction=lambda c, x, t: [-c[0] * c[1], t * ufl.sqrt(c[0])],
        boundaries={
            "left": wgf.Robin([2, 1], 0.5),
            "right": wgf.Outflow(),
            "top": [wgf.Dirichlet(0.3), wgf.Inflow(0.1)],
        },
    )


def ions(mesh):
    """With a convolution and a background, which reach beyond the stencil."""
    a, b = waves(mesh)
    neutral = wgf.Poisson([1, 0], 0.1, background=-mesh.integrate(a) / mesh.integrate(1))
    energy = wgf.Entropy() + neutral + wgf.SquaredGradient(0.01) + wgf.Interaction(np.sqrt)
    return wgf.GradientFlow(mesh, energy, [a, b], boundaries={"top": [None, wgf.Dirichlet(0.3)]})


def jam(mesh):
    energy = 0.01 * wgf.PorousMedium(2) + wgf.DensityCap(0.7) + wgf.Potential(lambda x: x[0])
    doors = {"left": wgf.Robin(0.01), "right": wgf.Dirichlet(0.2)}
    return wgf.GradientFlow(mesh, energy, [0.3, 0.2], boundaries=doors)


def reservoir(mesh, gravity=1):
    a, b = waves(mesh)
    phases = [
        wgf.Phase("w", initial=a, residual=0.1, relative_permeability=wgf.Mualem(3)),
        wgf.Phase("o", density=0.8, viscosity=3, initial=b, relative_permeability=wgf.Corey(2)),
        wgf.Phase("g", density=0.1, viscosity=0.1),
    ]
    wells = [
        wgf.Well("in", [(0.1, 0.1), (0.1, 0.9)], rate=wgf.Schedule({0: 9, 0.5: 1}), radius=0.01),
        wgf.Well("out", [(0.9, 0.1), (0.9, 0.9)], rate=-7, radius=0.01),
        wgf.Well("low", [(0.4, 0.1), (0.4, 0.6)], pressure=-3, radius=0.01),
        wgf.Well("high", (0.6, 0.5), pressure=3, phase="g", radius=0.01),
    ]
    return wgf.MultiphaseFlow(
        mesh,
        phases,
        capillary=wgf.VanGenuchten(5, 3),
        gravity=gravity,
        wells=wells,
        source={"o": -0.1},
        boundaries={"top": wgf.Pressure(0.5)},
    )


def flood(mesh):
    """Without gravity, the limiter acts."""
    return reservoir(mesh, gravity=0)


PROBLEMS = [open_system, ions, jam, reservoir, flood]


def at_random(problem, mesh):
    """A system, a state, and two directions that do not depend on the ranks."""
    flow = problem(mesh)
    system, rng = System(flow._model), np.random.default_rng(0)
    noise = rng.normal(size=(3, system.block, mesh.num_cells))[..., mesh.layout.ids]
    density = flow._initial
    u = system.unknowns(density, 0 * density[0], system.at(NOW).fields(density))
    return system, u + (0.1 if problem is jam else 0.02) * np.abs(noise[0]) ** 1.5, *noise[1:]


def errors(problem, mesh, lagging=True):
    """Those of both products against differences, and of their transposes."""
    system, u, v, w = at_random(problem, mesh)
    lagged = 1.01 * u if lagging else None
    state, found = system.linearize(u, NOW, lagged), []

    def dot(first, second):
        return float(total(mesh.comm, np.sum(first * second)))

    for function, product in (
        (system.storage, state.storage_product),
        (lambda u: system.outflow(u, NOW, lagged), state.outflow_product),
    ):
        slope, image = (function(u + 1e-7 * v) - function(u - 1e-7 * v)) / 2e-7, product(v)
        found += [np.sqrt(dot(slope - image, slope - image) / dot(image, image))]
        found += [abs(dot(v, product(w, transposed=True)) / dot(w, image) - 1)]
    return found


@pytest.mark.parametrize("problem", PROBLEMS)
def test_products_are_the_derivatives_and_their_transposes(problem):
    found = errors(problem, wgf.grid((5, 4)))
    assert max(found[::2]) < 1e-6
    assert max(found[1::2]) < 1e-11


@pytest.mark.parametrize("problem", [open_system, ions, jam])
def test_without_a_lagged_state_the_blend_is_differentiated_too(problem):
    found = errors(problem, wgf.grid((5, 4)), lagging=False)
    assert max(found[::2]) < 1e-6
    assert max(found[1::2]) < 1e-11


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_same_arguments_give_the_same_numbers_whatever_came_between(problem):
    system, u, v, _ = at_random(problem, wgf.grid((5, 4)))
    kept, first = u.copy(), system.linearize(u, NOW, u)
    expected = first.outflow.copy(), first.outflow_product(v)
    system.outflow(u + 0.01 * np.abs(v), LATER, 0.9 * u)
    for state in (first, system.linearize(u, NOW, u), System(system.model).linearize(u, NOW, u)):
        np.testing.assert_array_equal(state.outflow, expected[0])
        np.testing.assert_array_equal(state.outflow_product(v), expected[1])
    np.testing.assert_array_equal(u, kept)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_what_leaves_a_cell_enters_another_or_is_a_term(problem):
    system, u, *_ = at_random(problem, wgf.grid((5, 4)))
    state = system.linearize(u, NOW, u)
    entering = sum(rates.values.sum(axis=1) for rates in state.rates)
    outflow = state.outflow[: system.species]
    assert outflow.sum(axis=1) == pytest.approx(-entering, abs=1e-14 * np.abs(outflow).sum())


@pytest.mark.parametrize("problem", PROBLEMS)
def test_numpy_gives_what_the_compiled_kernels_give(problem, monkeypatch):
    def evaluated():
        system, u, v, _ = at_random(problem, wgf.grid((5, 4)))
        state = system.linearize(u, NOW, u)
        return state.outflow, state.outflow_product(v)

    compiled = evaluated()
    monkeypatch.setenv("CC", "no-such-compiler")
    for found, expected in zip(evaluated(), compiled, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12 * np.abs(expected).max())


def test_several_ranks_have_the_same_system(on_ranks):
    script = f"""
        import sys; sys.path.insert(0, {__file__.removesuffix("test_system.py")!r})
        import test_system as tests
        mesh, answer = wgf.grid((5, 4)), []
        for problem in tests.PROBLEMS:
            system, u, *_ = tests.at_random(problem, mesh)
            outflow = mesh.gather(system.outflow(u, tests.NOW, u))
            answer.append([outflow, tests.errors(problem, mesh)])
    """
    for problem, (outflow, found) in zip(PROBLEMS, on_ranks(3, script)[0], strict=True):
        system, u, *_ = at_random(problem, mesh := wgf.grid((5, 4)))
        expected = mesh.gather(system.outflow(u, NOW, u))
        np.testing.assert_allclose(outflow, expected, atol=1e-10 * np.abs(expected).max())
        assert max(found) < 1e-6


@pytest.mark.parametrize(
    ("energy", "entropy"),
    [
        (wgf.LocalEnergy(lambda rho, x: 3 * rho * (ufl.ln(2 * rho) - 1) + rho**2), 3),
        (wgf.LocalEnergy(lambda rho, x: rho * ufl.ln(rho) + rho**0.5), 0),
        (wgf.LocalEnergy(lambda rho, x: (1 + x[0]) * rho * ufl.ln(rho)), 0),
        (wgf.PorousMedium(1.0001), 0),
    ],
)
def test_an_entropy_is_read_from_the_formula(energy, entropy):
    model = wgf.GradientFlow(wgf.interval(4), energy + 9 * wgf.PorousMedium(2), 1)._model
    assert model.material.entropy == pytest.approx([entropy])


def test_a_mobility_is_linear_only_if_its_formula_is():
    def law(mobility):
        return wgf.GradientFlow(wgf.interval(4), wgf.Entropy(), 1, mobility=mobility)._model.law

    assert law(lambda rho, x: 3 * rho / 2) is None
    assert law(lambda rho, x: rho * ufl.conditional(abs(rho - 0.123) < 1e-6, 5, 1)) is not None
