from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import erf, exp1, gamma, hyp1f1

import wgf_fenics as wgf

SPRING = wgf.Interaction(lambda r: r**2 / 2)
KELLER_SEGEL = wgf.Entropy() + wgf.Interaction(lambda r: np.log(r) / (2 * np.pi))


def convolution(kernel, mesh):
    return wgf.Interaction(kernel).discretize(mesh, 1).convolutions[0][1]


def box(n, dim, half, grading=1):
    nodes = np.linspace(-1, 1, n + 1)
    return wgf.grid([half * np.sign(nodes) * abs(nodes) ** grading] * dim)


def square(n, half, cells):
    return wgf.rectangle(h=2 * half / n, bounds=[(-half, half)] * 2, cells=cells)


def squared(x):
    return (x**2).sum(axis=0)


def gaussian(x, variance=0.5, mass=1):
    return mass * np.exp(-squared(x) / (2 * variance)) / (2 * np.pi * variance) ** (len(x) / 2)


def second_moment(mesh, state):
    return (squared(mesh.centers) * state.density) @ mesh.volumes


def mean_power(power, dim, r):
    """The mean of |x - y|**power over y drawn from `gaussian`, at |x| = r."""
    return gamma((dim + power) / 2) / gamma(dim / 2) * hyp1f1(-power / 2, dim / 2, -(r**2))


def log_in_1d(r):
    return (mean_power(1e-5, 1, r) - mean_power(-1e-5, 1, r)) / 2e-5


def log_in_2d(r):
    return np.log(r) + exp1(r**2) / 2


POTENTIALS = {
    "log, 1D": (np.log, log_in_1d, lambda n: box(n, 1, 4), 40),
    "1/sqrt(r), graded 1D": (
        lambda r: r**-0.5,
        partial(mean_power, -0.5, 1),
        lambda n: wgf.interval(np.sinh(np.linspace(-2.2, 2.2, n + 1))),
        40,
    ),
    "r, 1D": (lambda r: r, partial(mean_power, 1, 1), lambda n: box(n, 1, 4), 40),
    "log, triangles": (np.log, log_in_2d, lambda n: square(n, 4, "primal"), 16),
    "log, Voronoi": (np.log, log_in_2d, lambda n: square(n, 4, "voronoi"), 40),
    "log, graded 2D": (np.log, log_in_2d, lambda n: box(n, 2, 4, grading=2), 24),
    "1/r, 3D": (lambda r: 1 / r, lambda r: erf(r) / r, lambda n: box(n, 3, 4), 8),
}


def potential_errors(kernel, exact, make_mesh, coarsest):
    for mesh in map(make_mesh, [coarsest, 2 * coarsest, 4 * coarsest]):
        masses = gaussian(mesh.centers) * mesh.volumes
        potential = exact(np.sqrt(squared(mesh.centers) + 1e-30))
        yield abs(convolution(kernel, mesh)(masses) - potential) @ masses


@pytest.mark.parametrize("case", POTENTIALS)
def test_the_potential_of_a_gaussian_is_of_second_order(case):
    coarse, _, fine = potential_errors(*POTENTIALS[case])
    assert np.log(coarse / fine) / np.log(4) > 1.85


@given(st.integers(1, 3), st.integers(1, 9), st.floats(1, 3), st.integers(0, 1000))
def test_the_sum_is_symmetric(dim, n, grading, seed):
    mesh = box(n, dim, 1, grading)
    convolve = convolution(lambda r: np.exp(-r) / np.sqrt(r), mesh)
    first, second = np.random.default_rng(seed).random((2, mesh.num_cells))
    assert first @ convolve(second) == pytest.approx(second @ convolve(first), rel=1e-12)


@pytest.mark.parametrize(
    ("kernel", "tolerance"),
    [
        (lambda r: r**2, 1e-5),
        (lambda r: np.exp(-4 * r**2), 1e-4),
        (lambda r: np.maximum(1 - r, 0), 1e-3),
    ],
)
def test_two_distant_clusters_get_finer_grids_and_match_the_dense_sum(kernel, tolerance):
    fine = np.linspace(0, 0.01, 16)
    nodes = np.concatenate([fine, np.linspace(0, 1, 21)[1:-1], 0.99 + fine])
    mesh = wgf.grid([nodes, nodes])
    convolve = convolution(kernel, mesh)
    assert len(convolve._far) > 1
    assert convolve._near.getInfo()["nz_used"] < 200 * mesh.num_cells
    masses = np.random.default_rng(0).random(mesh.num_cells) * mesh.volumes
    dense = kernel(cdist(mesh.centers.T, mesh.centers.T)) @ masses
    np.testing.assert_allclose(convolve(masses), dense, rtol=tolerance)


@pytest.mark.parametrize(("scale", "origin"), [(1e-8, 0), (1e8, 0), (100, 5e6)])
def test_the_sum_does_not_depend_on_units_or_origin(scale, origin):
    nodes = np.linspace(0, 1, 41) ** 3
    masses = np.random.default_rng(0).random(40**2)
    plain = convolution(np.log, wgf.grid([nodes] * 2))(masses)
    moved = convolution(np.log, wgf.grid([origin + scale * nodes] * 2))(masses)
    np.testing.assert_allclose(moved - np.log(scale) * masses.sum(), plain, rtol=1e-7)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (lambda r: 1 / r**2, "not integrable"),
        (lambda r: np.sqrt(0.5 - r), "not finite at the distance"),
        (lambda r: r[:1], "for each"),
        (lambda r: 1j * r, "real number"),
        (lambda r: None, "real number"),
        (lambda r: r if r > 1 else 0, "Interaction's W failed"),
        (2.0, "takes a function"),
    ],
)
def test_a_kernel_that_cannot_be_used_is_explained(kernel, message):
    with pytest.raises(wgf.InputError, match=message):
        convolution(kernel, wgf.grid((5, 5)))


def spring_flow(h):
    mesh = box(round(12 / h), 1, 6)
    return wgf.GradientFlow(mesh, wgf.Entropy() + SPRING, initial=partial(gaussian, variance=0.25))


def variance_error(h, **options):
    flow = spring_flow(h)
    states = flow.steps(1, **options)
    return max(abs(second_moment(flow.mesh, s) - 1 + 0.75 * np.exp(-2 * s.t)) for s in states)


@pytest.mark.parametrize("options", [{"dt": 0.01}, {"tol": 1e-4}])
def test_a_quadratic_kernel_gives_the_variance_law(options):
    assert variance_error(0.03, **options) < 1e-3


def moving_field_study():
    """Unlike that of r**2, this kernel's force changes as the density does."""
    energy = 0.2 * wgf.Entropy() + wgf.Interaction(lambda r: -3 * np.exp(-(r**2)))
    flow = wgf.GradientFlow(box(80, 1, 3), energy, initial=lambda x: 0.02 + gaussian(x))
    return wgf.convergence_study(lambda h: flow, h=6 / 80, dt=0.025 / 2 ** np.arange(4), t_end=0.5)


def test_the_interaction_is_of_second_order_in_time():
    assert moving_field_study().slope > 1.85


def settled_disc(mesh, **options):
    """The errors of the density inside, of the mass outside and of the second moment."""
    start = np.maximum(0.5 - squared(mesh.centers), 0)
    energy = wgf.Interaction(lambda r: r**2 / 2 - np.log(r))
    flow = wgf.GradientFlow(mesh, energy, initial=start / (start @ mesh.volumes))
    *_, state = flow.steps(5, **options)
    radius = np.sqrt(squared(mesh.centers))
    inside = np.average(abs(np.pi * state.density - 1), weights=mesh.volumes * (radius < 0.8))
    outside = state.density @ (mesh.volumes * (radius > 1.1))
    return inside, outside, abs(second_moment(mesh, state) - 0.5)


@pytest.mark.parametrize(
    ("cells", "options"), [("primal", {"dt": 0.2}), ("voronoi", {"tol": 1e-3})]
)
def test_attraction_and_repulsion_settle_on_the_unit_disc(cells, options):
    inside, outside, moment = settled_disc(square(20, 1.3, cells), **options)
    assert inside < 0.005
    assert outside < 1e-6
    assert moment < 1e-3


def keller_segel_slope(mesh, mass, **options):
    flow = wgf.GradientFlow(mesh, KELLER_SEGEL, initial=partial(gaussian, mass=mass))
    first, *_, last = flow.steps(0.05, **options)
    return (second_moment(mesh, last) - second_moment(mesh, first)) / 0.05


@pytest.mark.parametrize(("mass", "dt"), [(4 * np.pi, 0.01), (10 * np.pi, None)])
def test_keller_segel_changes_its_second_moment_at_the_known_rate(mass, dt):
    slope = keller_segel_slope(square(50, 3.5, "voronoi"), mass, dt=dt)
    assert slope == pytest.approx(4 * mass * (1 - mass / (8 * np.pi)), abs=0.01 * 4 * mass)


@pytest.mark.parametrize(
    ("mass", "options"),
    [(6 * np.pi, {"tol": 1e-2}), (12 * np.pi, {"tol": 1e-2}), (12 * np.pi, {"dt": 0.02})],
)
def test_keller_segel_concentrates_only_above_the_critical_mass(mass, options):
    mesh = box(21, 2, 2)
    flow = wgf.GradientFlow(mesh, KELLER_SEGEL, initial=partial(gaussian, variance=0.2, mass=mass))
    states = list(flow.steps(0.5, **options))
    assert min(state.density.min() for state in states) >= 0
    assert states[-1].mass == pytest.approx(states[0].mass, rel=1e-10)
    share = states[-1].density @ (mesh.volumes * (squared(mesh.centers) < 0.3**2)) / mass
    assert share > 0.9 if mass > 8 * np.pi else share < 0.3
    if "tol" in options:
        assert np.diff([state.energy for state in states]).max() < 1e-9 * mass


def test_species_interact_through_their_sum():
    one = spring_flow(0.2)
    start = gaussian(one.mesh.centers, variance=0.25)
    two = wgf.GradientFlow(one.mesh, wgf.Entropy() + SPRING, initial=[0.3 * start, 0.7 * start])
    for whole, parts in zip(one.steps(0.3, dt=0.1), two.steps(0.3, dt=0.1), strict=True):
        assert abs(parts.density.sum(axis=0) - whole.density) @ one.mesh.volumes < 1e-6


def test_ranks_agree_also_without_cells_and_in_their_errors(on_ranks):
    answers = on_ranks(
        3,
        """
        from mpi4py.MPI import COMM_SELF

        energy = wgf.Entropy() + wgf.Interaction(np.log)

        def potential(mesh):
            return energy.discretize(mesh, 1).field(np.cos(mesh.centers[:1]), mesh.volumes)

        def end(mesh):
            *_, state = wgf.GradientFlow(mesh, energy, initial=lambda x: 1 + x[0]).steps(0.003)
            return state.density

        def gap(compute, make):
            meshes = make(comm), make(COMM_SELF)
            shared, alone = (comm.bcast(mesh.gather(compute(mesh))) for mesh in meshes)
            return abs(shared - alone).max() / abs(alone).max()

        nodes = np.linspace(0, 1, 41) ** 3
        answer = {
            "sums": [
                gap(potential, lambda comm: wgf.grid([nodes] * 2, comm=comm)),
                gap(potential, lambda comm: wgf.grid((5, 6, 7), comm=comm)),
                gap(potential, lambda comm: wgf.interval(2, comm=comm)),
            ],
            "flow": gap(end, lambda comm: wgf.rectangle(h=0.2, comm=comm)),
        }
        try:
            wgf.Interaction(lambda r: r / (comm.rank - 1)).discretize(wgf.interval(9), 1)
        except wgf.InputError as error:
            answer["error"] = str(error)
        """,
    )
    for answer in answers:
        assert max(answer["sums"]) < 1e-12
        assert answer["flow"] < 1e-6
        assert "not finite" in answer["error"]
