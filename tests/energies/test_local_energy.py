from functools import partial

import numpy as np
import pytest
import ufl
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

import wgf_fenics as wgf

ENTROPY = wgf.LocalEnergy(lambda rho, x: rho * ufl.ln(rho))
MIXING = wgf.LocalEnergy(lambda rho, x: sum(part * ufl.ln(part) for part in rho))
COUPLED = wgf.LocalEnergy(lambda rho, x: x[0] * rho[0] ** 3 + ufl.exp(rho[0] + x[1] * rho[1]))


def term(energy, mesh, species=1):
    return energy.discretize(mesh, species).local


def last(flow, *arguments, **options):
    *_, state = flow.steps(*arguments, **options)
    return state.density


def distance(mesh, density, reference):
    return (abs(density - reference) * mesh.volumes).sum() / (reference * mesh.volumes).sum()


def bump(x, center=0.4):
    return np.maximum(1 - 16 * ((x - center) ** 2).sum(axis=0), 0)


@given(st.integers(1, 80), st.integers(0, 1000))
def test_derivatives_match_their_closed_forms(n, seed):
    mesh = wgf.grid((n, 70))
    (x, y), rho = mesh.centers, np.random.default_rng(seed).random((2, mesh.num_cells))
    local, both = term(COUPLED, mesh, 2), np.exp(rho[0] + y * rho[1])
    gradient, hessian = local.derivatives(rho)
    np.testing.assert_allclose(local.value(rho), x * rho[0] ** 3 + both)
    np.testing.assert_allclose(gradient, [3 * x * rho[0] ** 2 + both, y * both])
    np.testing.assert_allclose(
        hessian, [[6 * x * rho[0] + both, y * both], [y * both, y**2 * both]]
    )


def test_the_value_at_the_ends_of_the_range_is_the_limit():
    energy = wgf.LocalEnergy(lambda s, x: s * ufl.ln(s) + (1 - s) * ufl.ln(1 - s))
    values = term(energy, wgf.interval(4)).value(np.array([[0, 0.5, 1, 1.1]]))
    np.testing.assert_allclose(values, [0, -np.log(2), 0, np.nan], atol=1e-14)


@pytest.mark.parametrize(("f", "slope"), [(lambda rho, x: 2 * rho, 2), (lambda rho, x: 0, 0)])
def test_derivatives_may_vanish_identically(f, slope):
    gradient, hessian = term(wgf.LocalEnergy(f), wgf.interval(3)).derivatives(np.ones((1, 3)))
    assert gradient.tolist() == [[slope] * 3]
    assert hessian.tolist() == [[[0] * 3]]


def foreign(rho, x):
    from dolfinx import fem
    from dolfinx.mesh import create_unit_square

    return rho * fem.Function(fem.functionspace(create_unit_square(MPI.COMM_SELF, 1, 1), ("P", 1)))


@pytest.mark.parametrize(
    ("f", "species", "message"),
    [
        (lambda rho, x: rho * np.log(rho), 1, "ufl.ln"),
        (lambda rho, x: rho if rho > 1 else 0, 1, "ufl.conditional"),
        (lambda rho: rho**2, 1, r"f\(rho, x\)"),
        (lambda rho, x: None, 1, "no UFL expression"),
        (lambda rho, x: rho * x[2], 1, "length 2"),
        (lambda rho, x: rho[1], 1, "rho is a scalar"),
        (lambda rho, x: 2 * rho, 2, "must return a scalar"),
        (lambda rho, x: rho**2 * ufl.dx, 1, "Leave out"),
        (lambda rho, x: ufl.grad(rho) ** 2, 1, "no gradients"),
        (lambda rho, x: rho.dx(0) ** 2, 1, "no gradients"),
        (foreign, 1, "no DOLFINx functions"),
        ("rho**2", 1, "takes a function"),
    ],
)
def test_a_function_that_cannot_be_used_is_explained(f, species, message):
    with pytest.raises(wgf.InputError, match=message):
        term(wgf.LocalEnergy(f), wgf.grid((2, 2)), species)


@pytest.mark.parametrize("cells", ["primal", "voronoi"])
@pytest.mark.parametrize(
    ("own", "built_in", "tolerance"),
    [
        (ENTROPY, wgf.Entropy(), 1e-9),
        (wgf.LocalEnergy(lambda rho, x: rho**3 / 2), wgf.PorousMedium(3), 1e-9),
        # The solver scales its barrier by the local terms, which here include the potential.
        (
            wgf.LocalEnergy(lambda rho, x: rho * ufl.ln(rho) - x[0] * rho),
            wgf.Entropy() + wgf.Potential(lambda x: -x[0]),
            1e-6,
        ),
    ],
)
def test_it_reproduces_the_built_in_energies(cells, own, built_in, tolerance):
    mesh = wgf.rectangle(h=0.12, cells=cells)
    runs = (wgf.GradientFlow(mesh, e, initial=bump).steps(0.02, dt=0.005) for e in (own, built_in))
    for ours, theirs in zip(*runs, strict=True):
        assert distance(mesh, ours.density, theirs.density) < tolerance
        assert ours.energy == pytest.approx(theirs.energy, rel=tolerance)


def test_fast_diffusion_follows_barenblatt():
    exact = partial(wgf.exact.barenblatt, exponent=0.7, center=0)
    energy = wgf.LocalEnergy(lambda rho, x: rho**0.7 / (0.7 - 1))

    def flow(h):
        mesh = wgf.interval(np.sinh(np.linspace(-4, 4, round(8 / h) + 1)))
        return wgf.GradientFlow(mesh, energy, initial=partial(exact, 0.1))

    h = np.array([0.1, 0.05, 0.025])
    study = wgf.convergence_study(flow, h=h, dt=h / 10, t_start=0.1, t_end=0.2, exact=exact)
    assert study.slope > 1.85
    adaptive = flow(0.025)
    density = last(adaptive, 0.2, t_start=0.1, tol=1e-4)
    assert distance(adaptive.mesh, density, exact(0.2, adaptive.mesh.centers)) < 1e-3


@pytest.mark.parametrize("dt", [0.01, None])
@pytest.mark.parametrize(
    ("f", "initial"),
    [
        (lambda rho, x: -(rho**2), bump),
        (lambda rho, x: rho**2 * (rho - 1) ** 2, lambda x: x[0]),
        (lambda rho, x: ufl.dot(rho, rho) + 3 * rho[0] * rho[1], [bump, 1]),
    ],
)
def test_an_energy_that_is_not_convex_is_called_so(f, initial, dt):
    with pytest.raises(wgf.InputError, match="convex"):
        last(wgf.GradientFlow(wgf.interval(20), wgf.LocalEnergy(f), initial=initial), 0.1, dt=dt)


def test_species_that_share_a_pressure_spread_as_one_porous_medium():
    mesh = wgf.interval(60)
    parts = [bump, partial(bump, center=0.6)]
    shared = wgf.LocalEnergy(lambda rho, x: (rho[0] + rho[1]) ** 2)
    whole = sum(part(mesh.centers) for part in parts)
    options = {"t_end": 0.01, "dt": 0.001, "scheme": "ljko"}
    both = last(wgf.GradientFlow(mesh, shared, initial=parts), **options)
    one = last(wgf.GradientFlow(mesh, wgf.PorousMedium(2), initial=whole), **options)
    assert distance(mesh, both.sum(axis=0), one) < 1e-5
    assert both @ mesh.volumes == pytest.approx(whole @ mesh.volumes / 2, rel=1e-10)


def test_species_that_repel_each_other_settle_where_their_potentials_are_level():
    mesh = wgf.interval(40)
    repulsion = wgf.LocalEnergy(lambda rho, x: rho[0] * rho[1] / 2 + x[0] * rho[0])
    states = list(wgf.GradientFlow(mesh, MIXING + repulsion, initial=[1, bump]).steps(4))
    first, second = states[-1].density
    assert np.ptp(np.log(first) + second / 2 + mesh.centers[0]) < 1e-4
    assert np.ptp(np.log(second) + first / 2) < 1e-4
    assert np.diff([state.energy for state in states]).max() < 1e-10


def three_heat_modes(t, x):
    slow, fast = (0.15 * np.exp(-((k * np.pi) ** 2) * t) * np.cos(k * np.pi * x[0]) for k in (1, 2))
    return 1 / 3 + np.array([slow, fast, -slow - fast])


def test_saturations_with_the_entropy_of_mixing_obey_the_heat_equation():
    def flow(h):
        mesh = wgf.interval(round(1 / h))
        start = three_heat_modes(0, mesh.centers)
        phases = [wgf.Phase(name, initial=s) for name, s in zip("abc", start, strict=True)]
        return wgf.MultiphaseFlow(mesh, phases=phases, capillary=MIXING)

    h = np.array([1 / 20, 1 / 40, 1 / 80])
    study = wgf.convergence_study(flow, h=h, dt=h / 20, t_end=0.05, exact=three_heat_modes)
    assert study.slope > 1.85
    adaptive = flow(1 / 80)
    saturations = last(adaptive, 0.05, tol=1e-4)
    assert (
        distance(adaptive.mesh, saturations, three_heat_modes(0.05, adaptive.mesh.centers)) < 1e-3
    )
    assert abs(saturations.sum(axis=0) - 1).max() < 1e-12


def test_it_reproduces_brooks_corey():
    mesh = wgf.interval(30)
    phases = [wgf.Phase("water", initial=lambda x: x[0] > 0.7), wgf.Phase("oil", density=0.8)]
    laws = wgf.LocalEnergy(lambda s, x: -0.1 * ufl.sqrt(s[0])), wgf.BrooksCorey(0.05)
    flows = (wgf.MultiphaseFlow(mesh, phases=phases, capillary=law, gravity=9.81) for law in laws)
    assert distance(mesh, *(last(flow, 0.2, dt=0.05) for flow in flows)) < 1e-9


def test_ranks_agree_also_without_cells_and_in_their_errors(on_ranks):
    answers = on_ranks(
        3,
        """
        import ufl
        from mpi4py.MPI import COMM_SELF

        energy = wgf.LocalEnergy(lambda r, x: ufl.dot(r, r) + r[0] * r[1] + x[0] * r[0])
        start = [lambda x: 1 + x[0], lambda x: x[0] < 0.4]

        def end(mesh, dt):
            *_, state = wgf.GradientFlow(mesh, energy, initial=start).steps(0.004, dt=dt)
            return comm.bcast(mesh.gather(state.density))

        def gap(make, dt):
            shared, alone = end(make(comm), dt), end(make(COMM_SELF), dt)
            return abs(shared - alone).sum() / alone.sum()

        answer = {"gaps": [
            gap(lambda comm: wgf.rectangle(h=0.2, cells="voronoi", comm=comm), 0.001),
            gap(lambda comm: wgf.interval(2, comm=comm), None),
        ]}
        mistaken = wgf.LocalEnergy(lambda rho, x: np.log(rho) if comm.rank == 1 else rho**2)
        try:
            next(wgf.GradientFlow(wgf.interval(9), mistaken, initial=1).steps(1))
        except wgf.InputError as error:
            answer["error"] = str(error)
        """,
    )
    for answer in answers:
        assert max(answer["gaps"]) < 1e-6
        assert "ufl.ln" in answer["error"]
