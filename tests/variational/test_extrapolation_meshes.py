"""Extrapolations and distances on meshes, against closed forms and what the paper proves."""

from functools import cache, partial

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import wgf_fenics as wgf

LAGRANGIAN = ["free_flow", "metric"]
KINDS = ["viscosity", "viscosity_from_mu", *LAGRANGIAN]
seeds, alphas = st.integers(0, 2**32 - 1), st.floats(1.01, 4)
few = partial(settings, phases=[Phase.generate])  # shrinking a failure would take minutes

MESHES = {
    "line": lambda: wgf.interval(200),
    "graded line": lambda: wgf.interval(np.linspace(0, 1, 201) ** 1.3),
    "grid": lambda: wgf.grid((36, 31)),
    "triangles": lambda: wgf.rectangle(h=0.04, cells="primal"),
    "Voronoi cells": lambda: wgf.rectangle(h=0.03, cells="voronoi"),
    "hourglass": lambda: wgf.hourglass(h=0.1, cells="primal"),
    "Voronoi hourglass": lambda: wgf.hourglass(h=0.08, cells="voronoi"),
}
SQUARES = ["grid", "triangles", "Voronoi cells"]


@cache
def mesh_of(name):
    return MESHES[name]()


def unit(mesh, density):
    return density / (density @ mesh.volumes)


def bump(mesh, center, radius):
    offsets = mesh.centers.T - np.array(center)[: mesh.dim]
    return unit(mesh, np.maximum(1 - (offsets**2).sum(axis=1) / radius**2, 0) ** 2)


def l1(mesh, first, second):
    return abs(first - second) @ mesh.volumes


def random_pair(mesh, seed):
    """Rough densities with vacuum, some near each other and some not."""
    random = np.random.default_rng(seed)
    waves = np.sin(random.normal(scale=6, size=(2, mesh.dim)) @ mesh.centers + random.random())
    noise = 1 + random.random((2, mesh.num_cells))
    mu, other = (unit(mesh, np.maximum(wave - 0.7 * wave.mean(), 0)) for wave in abs(waves) * noise)
    return mu, mu + min(1, 10 ** random.uniform(-2, 1)) * (other - mu)


@pytest.mark.parametrize("name", MESHES)
@few(max_examples=4)
@given(seed=seeds, alpha=alphas)
def test_conservative_positive_and_dissipative(name, seed, alpha):
    mesh, beta = mesh_of(name), alpha - 1
    if mesh.num_cells > 400:
        mesh = (
            wgf.grid((13, 9)) if name == "grid" else wgf.rectangle(h=0.12, cells=mesh.layout.kind)
        )
    mu, nu = random_pair(mesh, seed)
    distance = wgf.wasserstein_distance(mesh, mu, nu)
    # The bound is proven for measures, and collecting those in cells costs part of a cell.
    width = mesh.volumes.max() ** (1 / mesh.dim)
    for kind in LAGRANGIAN:
        result = wgf.extrapolate(mesh, mu, nu, alpha, kind=kind)
        assert result.min() >= 0 and result @ mesh.volumes == pytest.approx(1, abs=1e-13)
        assert wgf.wasserstein_distance(mesh, nu, result) <= beta * distance + width / 2


@pytest.mark.parametrize("name", ["line", "triangles"])
@few(max_examples=4)
@given(seed=seeds, alpha=st.floats(1.2, 2))
def test_consistent(name, seed, alpha):
    mesh, beta, random = mesh_of(name), alpha - 1, np.random.default_rng(seed)
    mu, nu = (
        sum(bump(mesh, center, 0.15) for center in random.uniform(0.1, 0.9, (2, 2))) / 2
        for _ in range(2)
    )
    phi = np.cos(np.pi * mesh.centers[0]) * mesh.volumes
    bound = alpha * beta * np.pi**2 * wgf.wasserstein_distance(mesh, mu, nu) ** 2
    for kind, factor in ("free_flow", 0.5), ("metric", 1):
        result = wgf.extrapolate(mesh, mu, nu, alpha, kind=kind)
        assert abs(phi @ (result - alpha * nu + beta * mu)) <= factor * bound


@pytest.mark.parametrize("name", MESHES)
def test_nothing_moves_without_a_displacement(name):
    mesh = mesh_of(name)
    mu, nu = random_pair(mesh, 1)
    for kind in LAGRANGIAN:
        assert l1(mesh, wgf.extrapolate(mesh, nu, nu, 3, kind=kind), nu) < 1e-12
        assert l1(mesh, wgf.extrapolate(mesh, mu, nu, 1, kind=kind), nu) < 1e-14


@pytest.mark.parametrize("shape", [(1,), (5,), (1, 1), (5, 1), (5, 5)])
def test_all_mass_in_one_cell(shape):
    mesh = wgf.grid(shape, bounds=[(0, count) for count in shape])
    column, row = np.floor(mesh.centers[0]), (mesh.centers[1:] < 1).all(axis=0)
    mu, nu, expected = (1.0 * row * (column == place % shape[0]) for place in (0, 2, 4))
    for kind in LAGRANGIAN:
        assert wgf.extrapolate(mesh, mu, nu, 2, kind=kind) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("cells", ["primal", "voronoi"])
def test_diffusion_around_an_inward_corner_agrees_with_the_viscosity_extrapolation(cells):
    mesh = wgf.hourglass(h=0.03, cells=cells)
    flow = wgf.GradientFlow(mesh, wgf.Entropy(), initial=lambda x: 2 + np.cos(np.pi * x[1]))
    *_, mu, nu = (state.density for state in flow.steps(0.02, dt=0.0025))
    expected, result = (
        wgf.extrapolate(mesh, mu, nu, 4 / 3, kind=k) for k in ("viscosity", "metric")
    )
    distance = partial(wgf.h_minus_one_distance, mesh, expected)
    assert distance(result) < 0.05 * distance(nu)


def on_geodesic(mesh, size, t):
    """The uniform density carried by x + t size sin(πx)/π along every axis."""
    x = y = mesh.centers
    for _ in range(60):
        x = y - t * size * np.sin(np.pi * x) / np.pi
    return unit(mesh, 1 / (1 + t * size * np.cos(np.pi * x)).prod(axis=0))


@pytest.mark.parametrize("name", ["line", "graded line", *SQUARES])
@few(max_examples=2)
@given(size=st.floats(0.01, 0.1), alpha=st.floats(1.2, 2))
def test_all_agree_where_the_geodesic_extends(name, size, alpha):
    mesh = mesh_of(name)
    mu, nu, expected = (on_geodesic(mesh, size, t) for t in (0, 1, alpha))
    distance = partial(wgf.h_minus_one_distance, mesh, expected)
    for kind in KINDS:
        result = wgf.extrapolate(mesh, mu, nu, alpha, kind=kind)
        assert distance(result) < 0.05 * distance(nu), kind


@pytest.mark.parametrize("make", [wgf.interval, lambda n: wgf.grid((n, n))], ids=["1D", "2D"])
def test_one_extrapolation_is_third_order_when_the_step_shrinks_with_the_cells(make):
    errors = []
    for n in 20, 40:
        mesh = make(n)
        mu, nu, expected = (on_geodesic(mesh, 2 / n, t) for t in (0, 1, 2))
        errors.append(l1(mesh, wgf.extrapolate(mesh, mu, nu, 2, kind="free_flow"), expected))
    assert np.log2(errors[0] / errors[1]) > 2.7


@pytest.mark.parametrize("kind", LAGRANGIAN)
@pytest.mark.parametrize("name", ["line", "graded line", *SQUARES])
def test_far_bumps_translate_and_grow(name, kind):
    mesh = mesh_of(name)
    for path in (
        lambda t: bump(mesh, (0.2 + 0.28 * t, 0.25 + 0.21 * t), 0.19),
        lambda t: bump(mesh, (0.5, 0.5), 0.2 + 0.1 * t),
    ):
        result = wgf.extrapolate(mesh, path(0), path(1), 2, kind=kind)
        assert l1(mesh, result, path(2)) < (0.05 if mesh.dim == 2 else 0.002)


@pytest.mark.parametrize("name", ["line", *SQUARES])
def test_colliding_bumps_cross_or_stick(name):
    mesh = mesh_of(name)

    def pair(t):
        return sum(bump(mesh, (0.5 + side * (0.3 - 0.13 * t), 0.5), 0.16) for side in (-1, 1)) / 2

    free, metric = (wgf.extrapolate(mesh, pair(0), pair(1), 4, kind=kind) for kind in LAGRANGIAN)
    width, masses = mesh.volumes.max() ** (1 / mesh.dim), metric * mesh.volumes
    assert wgf.wasserstein_distance(mesh, free, pair(4)) < width / 2
    assert np.sqrt(masses @ (mesh.centers[0] - 0.5) ** 2) < width


@pytest.mark.parametrize("make", [wgf.interval, lambda n: wgf.grid((n, 3))], ids=["1D", "2D"])
def test_a_partial_collision_has_the_mass_of_sticky_particles(make):
    # Blocks of density 1 meet at t = 1.5 with the speed 0.2 each, and overlap by 0.2 at t = 2.
    mesh = make(100)
    x = abs(mesh.centers[0] - 0.5)
    mu, nu = (x > 0.3), (x > 0.1) & (x < 0.3)
    free, metric = (wgf.extrapolate(mesh, mu, nu, 2, kind=kind) for kind in LAGRANGIAN)
    assert l1(mesh, free, 2 * (x < 0.1)) < 1e-3
    assert metric[(x > 0.03) & (x < 0.08)] == pytest.approx(1, abs=0.03)
    assert metric @ (mesh.volumes * (x < 0.03)) == pytest.approx(0.2 + 0.06, abs=0.005)


@pytest.mark.parametrize("name", SQUARES)
def test_a_contraction_by_less_than_a_cell_still_collapses(name):
    mesh = mesh_of(name)
    mu, nu = bump(mesh, (0.5, 0.5), 0.4), bump(mesh, (0.5, 0.5), 0.38)
    free, metric = (wgf.extrapolate(mesh, mu, nu, 35, kind=kind) for kind in LAGRANGIAN)
    assert l1(mesh, free, bump(mesh, (0.5, 0.5), 0.3)) < 0.1
    assert (metric * mesh.volumes) @ ((mesh.centers - 0.5) ** 2).sum(axis=0) < 0.03**2


@pytest.mark.parametrize("kind", LAGRANGIAN)
@pytest.mark.parametrize("name", ["line", *SQUARES])
def test_mass_that_leaves_is_projected_on_the_wall(name, kind):
    mesh = mesh_of(name)
    mu, nu = bump(mesh, (0.2, 0.3), 0.18), bump(mesh, (0.7, 0.3), 0.18)
    masses = wgf.extrapolate(mesh, mu, nu, 3, kind=kind) * mesh.volumes
    assert masses[mesh.centers[0] > 0.96].sum() == pytest.approx(1, abs=1e-13)
    assert masses @ mesh.centers[-1] == pytest.approx(0.3 if mesh.dim == 2 else 1, abs=0.005)


@pytest.mark.parametrize("kind", LAGRANGIAN)
@pytest.mark.parametrize("shape", [(40,), (20, 17)])
@pytest.mark.parametrize("shift", [0.01, 0.25], ids=["near", "far"])
def test_units_do_not_matter(kind, shape, shift):
    mesh, other = wgf.grid(shape), wgf.grid(shape, bounds=[(1e5, 1e5 + 100)] * len(shape))
    mu, nu = bump(mesh, (0.3, 0.4), 0.27), bump(mesh, (0.3 + shift, 0.43), 0.25)
    result = wgf.extrapolate(other, 1e-8 * mu, 1e-8 * nu, 1.5, kind=kind)
    expected = wgf.extrapolate(mesh, mu, nu, 1.5, kind=kind)
    # On a grid many plans between cells are optimal, and round-off picks one.
    assert l1(mesh, 1e8 * result, expected) < (1e-2 if shift > 0.1 and mesh.dim == 2 else 1e-8)


def test_distances_in_closed_form():
    line = wgf.interval([0, 0.1, 0.5, 0.6, 1])
    # The map from the whole interval to its left half is x/2.
    assert wgf.wasserstein_distance(line, 3, lambda x: 6 * (x[0] < 0.5)) == pytest.approx(0.5)
    # Two cells: a flux of 1/4 through a face of density 1, over a distance of 1/2.
    assert wgf.h_minus_one_distance(wgf.interval(2), [1.5, 0.5], 1) == pytest.approx(32**-0.5)
    for mesh in wgf.grid((20, 20)), wgf.grid((10, 5, 5)):
        mu, nu = bump(mesh, (0.3, 0.4, 0.5), 0.25), bump(mesh, (0.6, 0.6, 0.5), 0.25)
        assert wgf.wasserstein_distance(mesh, mu, nu) == pytest.approx(np.hypot(0.3, 0.2))


@pytest.mark.parametrize("name", ["line", *SQUARES])
def test_h_minus_one_matches_w2_for_near_densities(name):
    mesh = mesh_of(name)
    expected = 0.05 / np.pi * np.sqrt(mesh.dim / 2)
    distance = wgf.h_minus_one_distance(mesh, 1 + 0 * mesh.volumes, on_geodesic(mesh, 0.05, 1))
    assert distance == pytest.approx(expected, rel=3e-3)


def rate(make_mesh, sizes, steps, kind):
    energy = wgf.Entropy() + wgf.Potential(lambda x: -x[0])
    initial = partial(wgf.exact.fokker_planck, 0)
    study = wgf.convergence_study(
        lambda h: wgf.GradientFlow(make_mesh(h), energy, initial=initial),
        h=sizes,
        dt=steps,
        t_end=0.25,
        exact=wgf.exact.fokker_planck,
        extrapolation=kind,
    )
    return study.errors[-1], study.rates[-1]


@pytest.mark.parametrize("kind", LAGRANGIAN)
def test_evbdf2_is_second_order_in_1d(kind):
    sizes = np.array([1 / 80, 1 / 160])
    error, order = rate(lambda h: wgf.interval(round(1 / h)), sizes, sizes / 2, kind)
    assert order >= 1.9 and error == pytest.approx(1.463e-4, rel=0.01)


def test_evbdf2_keeps_up_with_the_papers_second_table(paper_meshes):
    def mesh(h):
        return wgf.read_mesh(paper_meshes / f"square_{round(-np.log2(h))}.msh", cells="primal")

    error, order = rate(mesh, [1 / 8, 1 / 16], [0.0125, 0.00625], "metric")
    assert order >= 1.8 and error < 1.05 * 5.669e-4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha": 0.99}, "alpha must be at least 1"),
        ({"kind": "freeflow"}, "Did you mean 'free_flow'"),
        ({"nu": 2}, "masses 1 and 2"),
        ({"nu": lambda x: 4 * x[0] - 1}, "nu is negative"),
        ({"mu": np.nan}, "mu is not finite"),
        ({"mu": 0, "nu": 0}, "zero everywhere"),
        ({"mesh": np.linspace(0, 1)}, "mesh must be a mesh"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(wgf.InputError, match=message):
        wgf.extrapolate(**{"mesh": mesh_of("line"), "mu": 1, "nu": 1, "alpha": 2} | change)


@pytest.mark.parametrize("shape", [(2, 2, 2), (250, 201)])
def test_meshes_beyond_the_limits_are_refused(shape):
    with pytest.raises(wgf.InputError, match="in 2D up to 50,000 cells"):
        wgf.extrapolate(wgf.grid(shape), 1, 1, 2, kind="metric")


def test_ranks_and_disconnected_pieces(on_ranks, tmp_path):
    import meshio

    square = wgf.grid((6, 6)).layout.shapes()
    quads = square.connectivity.reshape(-1, 4)
    points = np.vstack([square.points, square.points + np.array([1.01, 0])])
    cells = [("quad", np.vstack([quads, quads + len(square.points)]))]
    meshio.write_points_cells(tmp_path / "two.vtu", np.c_[points, np.zeros(len(points))], cells)
    script = """
        from mpi4py.MPI import COMM_SELF

        def results(make, comm):
            mesh, values = make(comm), []
            x, volumes, right = mesh.centers, mesh.volumes, mesh.centers[0] > 1.005

            def density(center):
                values = np.exp(-15 * (x[0] % 1.01 - center) ** 2) * (1 + x[-1] ** 2)
                masses = comm.allreduce(np.bincount(right, values * volumes, 2))
                return values / masses[1 * right] * (1 + right)

            for center in 0.32, 0.7:
                mu, nu = density(0.3), density(center)
                for kind in "viscosity", "free_flow", "metric":
                    if kind == "viscosity" and center > 0.5:
                        continue
                    result = wgf.extrapolate(mesh, mu, nu, 2, kind=kind)
                    drift = comm.allreduce(np.bincount(right, (result - nu) * volumes, 2))
                    assert abs(drift).max() < 1e-11, (kind, drift)
                    values.append(comm.allreduce(result * volumes @ np.sin(5 * x.sum(axis=0))))
                values.append(wgf.wasserstein_distance(mesh, mu, nu))
                values.append(wgf.h_minus_one_distance(mesh, mu, nu))
            return values

        meshes = [
            lambda comm: wgf.interval(2, comm=comm),
            lambda comm: wgf.interval(30, comm=comm),
            lambda comm: wgf.hourglass(h=0.1, cells="voronoi", comm=comm),
            lambda comm: wgf.read_mesh("two.vtu", comm=comm),
        ]
        answer = {"shared": [results(make, comm) for make in meshes], "errors": []}
        if comm.rank == 0:
            answer["alone"] = [results(make, COMM_SELF) for make in meshes]
        for nu in lambda x: 2 * (x[0] < 1), lambda x: np.where(x[0] > 1.9, -1, 1):
            try:
                wgf.extrapolate(meshes[-1](comm), 1, nu, 2, kind="metric")
            except wgf.InputError as error:
                answer["errors"].append(str(error))
    """
    first, *others = on_ranks(3, script)
    differences = abs(np.array(first["shared"]) - first.pop("alone"))
    assert differences.max() < 1e-7
    assert others == [first, first]
    assert "disconnected piece" in first["errors"][0] and "negative" in first["errors"][1]
