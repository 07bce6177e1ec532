"""Weighted point clouds, against closed forms and what the paper proves."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wgf_fenics as wgf
from wgf_fenics._variational.extrapolation.plans import import_pot, optimal_plan

KINDS = ["free_flow", "metric"]
seeds, alphas = st.integers(0, 2**32 - 1), st.floats(1.01, 5)


def clouds(seed, dim, most=12):
    random = np.random.default_rng(seed)
    k, m = random.integers(1, most, 2)
    a, b = random.dirichlet(np.ones(k)), random.dirichlet(np.ones(m))
    y = random.uniform(0.1, 2) * random.normal(size=(dim, m)) + random.normal(size=(dim, 1))
    return (random.normal(size=(dim, k)), a), (y, b)


def extrapolated(mu, nu, alpha, kind):
    return wgf.extrapolate_points(mu[0], nu[0], alpha, kind=kind, x_weights=mu[1], y_weights=nu[1])


def w2(first, second):
    """By the dense solver, which the package does not use."""
    cost = ((first[0][:, :, None] - second[0][:, None]) ** 2).sum(axis=0)
    return np.sqrt(import_pot().emd2(first[1], second[1], cost, numItermax=10**7))


def sticky_particles(places, speeds, masses, duration):
    """Where each particle is in the end, by going from one collision to the next."""
    group = np.arange(len(places))
    while True:
        closing = -np.diff(speeds)
        waits = np.diff(places) / np.where(closing > 0, closing, np.nan)
        waits = np.nan_to_num(waits, nan=np.inf)
        if waits.min(initial=np.inf) > duration:
            return (places + duration * speeds)[group]
        hit = waits.argmin()
        places, duration = places + waits[hit] * speeds, duration - waits[hit]
        merged = np.arange(len(places)) - (np.arange(len(places)) > hit)
        total = np.bincount(merged, masses)
        places, speeds = (np.bincount(merged, masses * v) / total for v in (places, speeds))
        masses, group = total, merged[group]


@pytest.mark.parametrize("alpha", [1, 1.5, 2, 2.1, 3, 10])
def test_shear_example(alpha):
    x, y = [[1, -1], [1, -1]], [[0, 0], [1, -1]]
    free = np.array([1 - alpha, 1])
    metric = free if alpha <= 2 else np.array([-alpha / 2, alpha / 2])
    for kind, point in ("free_flow", free), ("metric", metric):
        points, weights = wgf.extrapolate_points(x, y, alpha, kind=kind)
        assert points.T == pytest.approx(np.array([point, -point]), abs=1e-8)
        assert weights == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("alpha", [1.5, 2, 3])
def test_contraction_example(dim, alpha):
    x = np.random.default_rng(0).normal(size=(dim, 30))
    x -= x.mean(axis=1, keepdims=True)
    free, _ = wgf.extrapolate_points(x, x / 2, alpha, kind="free_flow")
    metric, _ = wgf.extrapolate_points(x, x / 2, alpha, kind="metric")
    assert free == pytest.approx((1 - alpha / 2) * x, abs=1e-12)
    assert metric == pytest.approx(max(1 - alpha / 2, 0) * x, abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds, dim=st.integers(1, 4), alpha=alphas)
def test_dissipative_and_consistent(kind, seed, dim, alpha):
    mu, nu = clouds(seed, dim)
    result, beta, distance = extrapolated(mu, nu, alpha, kind), alpha - 1, w2(mu, nu)
    assert result[1].min() >= 0 and result[1].sum() == pytest.approx(1, abs=1e-14)
    assert w2(nu, result) <= beta * distance * (1 + 1e-6)

    wave = np.random.default_rng(seed).normal(size=dim) / 3
    earlier, later, last = (np.sin(wave @ points + 1) @ mass for points, mass in (mu, nu, result))
    bound = alpha * beta * (wave @ wave) * distance**2 * (0.5 if kind == "free_flow" else 1)
    assert abs(last - alpha * later + beta * earlier) <= bound


@given(seed=seeds, dim=st.integers(2, 3), alpha=alphas)
def test_metric_minimises_its_functional_by_the_proven_margin(seed, dim, alpha):
    mu, nu = clouds(seed, dim)
    best = extrapolated(mu, nu, alpha, "metric")
    nearby = best[0] + 0.05 * np.random.default_rng(seed).normal(size=best[0].shape), best[1]

    def functional(rho):
        return alpha * w2(rho, nu) ** 2 - (alpha - 1) * w2(rho, mu) ** 2

    for rival in nearby, nu, extrapolated(mu, nu, alpha, "free_flow"):
        assert w2(rival, best) ** 2 + functional(best) <= functional(rival) + 1e-6


@given(seed=seeds, dim=st.integers(1, 4), alpha=alphas)
def test_both_follow_a_geodesic_that_extends(seed, dim, alpha):
    (x, a), _ = clouds(seed, dim)
    root = np.random.default_rng(seed).normal(size=(dim, dim))
    end = root @ root.T @ x + x**3 + 1  # the gradient of a convex function
    for kind in KINDS:
        points, _ = extrapolated((x, a), (x + (end - x) / alpha, a), alpha, kind)
        assert points == pytest.approx(end, abs=1e-9)


@pytest.mark.parametrize("direction", [[1.0], [0.6, 0.8]], ids=["line", "line in the plane"])
@given(seed=seeds, alpha=alphas)
def test_metric_is_sticky_particles_on_a_line(direction, seed, alpha):
    random = np.random.default_rng(seed)
    (x, y), masses = np.sort(random.normal(size=(2, 10))), random.dirichlet(np.full(10, 5))
    mu, nu = (np.outer(direction, x), masses), (np.outer(direction, y), masses)
    expected = np.outer(direction, sticky_particles(y, y - x, masses, alpha - 1))
    assert extrapolated(mu, nu, alpha, "metric")[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("dim", [1, 2, 5])
def test_sparse_plans_are_optimal(dim):
    random = np.random.default_rng(dim)
    x, y = random.normal(size=(500, dim)), random.random((400, dim))
    x[:100] = x[100:200]
    a, b = random.random(500) ** 12 * (random.random(500) > 0.1), random.random(400)
    a, b = a / a.sum(), b / b.sum()
    plan = optimal_plan(x, a, y, b)
    assert np.bincount(plan.source, plan.share, 500) == pytest.approx(a, abs=1e-14)
    assert np.bincount(plan.target, plan.share, 400) == pytest.approx(b, abs=1e-14)
    cost = plan.share @ ((x[plan.source] - y[plan.target]) ** 2).sum(axis=1)
    assert cost == pytest.approx(w2((x.T, a), (y.T, b)) ** 2, rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_units_and_weightless_points_do_not_matter(kind):
    (x, a), (y, b) = clouds(3, 2, most=30)
    expected = extrapolated((x, a), (y, b), 3, kind)
    mu = 1e-6 * (np.c_[x, [9, 9]] + 1e4), 1e8 * np.append(a, 0)
    nu = 1e-6 * (np.c_[y, [-9, 9]] + 1e4), 1e8 * np.append(b, 0)
    points, weights = extrapolated(mu, nu, 3, kind)
    assert w2((1e6 * points - 1e4, weights / 1e8), expected) < 1e-5


def test_tol_bounds_the_error():
    mu, nu = clouds(5, 2, most=60)
    rough = wgf.extrapolate_points(
        mu[0], nu[0], 3, kind="metric", x_weights=mu[1], y_weights=nu[1], tol=0.1
    )
    assert 0 < w2(rough, extrapolated(mu, nu, 3, "metric")) <= 0.1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha": 0.5}, "alpha must be at least 1"),
        ({"alpha": np.nan}, "alpha must be a finite"),
        ({"kind": "viscosity"}, "Choose from 'free_flow', 'metric'"),
        ({"x": [0, 1]}, r"shape \(dim, number of points\)"),
        ({"x": [[0, 1], [2, 3]]}, "2 coordinates and y has 1"),
        ({"x": [[0, 1j]]}, "real numbers"),
        ({"y": [[0, np.inf]]}, "must be finite"),
        ({"x_weights": [1, 1]}, "masses 2 and 1"),
        ({"x_weights": [2, -1]}, "must not be negative"),
        ({"y_weights": [1]}, "one entry for each of the 2"),
        ({"x_weights": [0, 0], "y_weights": [0, 0]}, "zero everywhere"),
        ({"tol": 0}, "tol must be positive"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(wgf.InputError, match=message):
        wgf.extrapolate_points(
            **{"x": [[0, 1]], "y": [[1, 2]], "alpha": 2, "kind": "metric"} | change
        )


def test_only_what_needs_pot_misses_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "ot", None)
    line, square = wgf.interval(4), wgf.grid((2, 2))
    assert wgf.extrapolate(line, 1, 1, 2, kind="metric") == pytest.approx(1)
    assert wgf.wasserstein_distance(line, 1, 1) == 0
    for needy in (
        lambda: wgf.extrapolate_points([[0]], [[1]], 2, kind="free_flow"),
        lambda: wgf.extrapolate(square, 1, 1, 2, kind="free_flow"),
        lambda: wgf.wasserstein_distance(square, 1, 1),
    ):
        with pytest.raises(wgf.InputError, match="pip install 'POT"):
            needy()
