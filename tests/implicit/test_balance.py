"""Mass comes from the method: each cell balances before anything is corrected."""

import numpy as np
import pytest
from implicit.test_implicit import IMPLICIT, PROBLEMS, states_of
from problems import DRIFT, fokker_planck
from system.test_system import open_system, reservoir

import wgf_fenics as wgf
from wgf_fenics._base.schedules import ANY_TIME
from wgf_fenics._implicit.conservation import Correction
from wgf_fenics._implicit.newton import Newton
from wgf_fenics._system import System


@pytest.fixture
def solves(monkeypatch):
    """For each step: its equations, Newton's solution as it stands, and the state before."""
    found, original = [], Correction.__init__

    def spy(self, step, solution, last, grain):
        found.append((step, solution, last))
        original(self, step, solution, last, grain)

    monkeypatch.setattr(Correction, "__init__", spy)
    return found


@pytest.mark.parametrize("problem", [*PROBLEMS, open_system, reservoir])
@pytest.mark.parametrize(("dt", "tol", "share"), [(0.01, None, 1e-7), (None, 1e-3, 0.021)])
def test_each_cell_gains_what_its_faces_and_terms_bring(problem, dt, tol, share, solves):
    states_of(problem(wgf.rectangle(h=0.2)), 0.04, dt, tol=tol)
    assert len(solves) >= 4
    for step, solution, last in solves:
        model, density = step.model, solution.cells.density
        faces, brought = model.operators.mesh.layout.faces, np.zeros_like(density)
        np.add.at(brought.T, faces.right, solution.flux.T)
        np.subtract.at(brought.T, faces.left, solution.flux.T)
        for term, rates in zip(model.terms, solution.rates, strict=True):
            np.add.at(brought.T, term.cells, rates.values.T)
        missing = step.capacity * (density - step.base) - step.tau * brought
        moved, mass = (model.masses(each) for each in (np.abs(density - last), density))
        assert (np.abs(missing).sum(axis=1) <= share * moved + 1e-12 * mass).all()
        np.testing.assert_allclose(missing, step.imbalance(solution), atol=1e-13 * mass.max())


def test_given_steps_obey_bdf2_with_scharfetter_and_gummels_flux():
    states, h, dt = states_of(fokker_planck(wgf.interval(20)), 0.05, 0.01), 1 / 20, 0.01
    for before, last, new in zip(states, states[1:], states[2:], strict=False):
        rho = new.density
        flux = (np.exp(h) * rho[:-1] - rho[1:]) / np.expm1(h)
        rate = (3 * rho - 4 * last.density + before.density) / (2 * dt)
        np.testing.assert_allclose(h * rate, -np.diff(np.r_[0, flux, 0]), atol=1e-9)


@pytest.mark.parametrize("boundaries", [None, {"left": wgf.Dirichlet(1)}])
def test_a_solve_that_loses_mass_fails_and_is_not_rescaled(boundaries, monkeypatch):
    original = Newton.solve

    def leaky(self, step, stopping, updates):
        return step.at(0.99 * original(self, step, stopping, updates).cells.unknowns, None)

    monkeypatch.setattr(Newton, "solve", leaky)
    flow = wgf.GradientFlow(wgf.interval(20), wgf.Entropy() + DRIFT, 1, boundaries=boundaries)
    with pytest.raises(wgf.ConvergenceError, match="its mass"):
        list(flow.steps(1e-3, 1e-3, **IMPLICIT))


@pytest.mark.parametrize(
    "mobility", [None, lambda c, x: c**2, lambda c, x: c * (2 - c), lambda c, x: 1 + 0 * c]
)
@pytest.mark.parametrize("energy", [wgf.PorousMedium(2), wgf.Entropy(), wgf.PorousMedium(0.6)])
def test_nothing_leaves_an_empty_cell(energy, mobility):
    rng, mesh = np.random.default_rng(0), wgf.grid((8, 8))
    density = rng.random(64) * (rng.random(64) < 0.5)
    hills = wgf.Potential(30 * rng.normal(size=64))
    system = System(wgf.GradientFlow(mesh, energy + hills, density, mobility=mobility)._model)
    (flux,), faces = system.linearize(density[None], ANY_TIME).flux, mesh.layout.faces
    upstream = density[np.where(flux > 0, faces.left, faces.right)]
    assert np.abs(flux[upstream == 0]).max(initial=0) < 1e-40
    assert np.count_nonzero(flux) > 20


def test_a_step_keeps_densities_in_their_range_at_any_peclet_number():
    """Only the lag of the blend lets a plateau overshoot. A centred flux does by a tenth."""
    mesh = wgf.interval(50, periodic=True)
    start = 0.5 + 0.5 * (abs(mesh.centers[0] - 0.5) < 0.2)
    for diffusion in (1e-5, 1e-3, 1e-2):
        flow = wgf.GradientFlow(mesh, diffusion * wgf.PorousMedium(2), start, velocity=1)
        density = states_of(flow, 0.02, 0.02)[-1].density
        assert 0.499 < density.min() < density.max() < 1.001
