"""Problems and measures that several test files share."""

import numpy as np

import wgf_fenics as wgf

DRIFT = wgf.Potential(lambda x: -x[0])


def fokker_planck(mesh):
    return wgf.GradientFlow(mesh, wgf.Entropy() + DRIFT, lambda x: wgf.exact.fokker_planck(0, x))


def porous_medium(mesh, exponent=2):
    return wgf.GradientFlow(mesh, wgf.PorousMedium(exponent) + DRIFT, lambda x: x[0] < 0.3)


def crowd(mesh):
    return wgf.GradientFlow(mesh, wgf.DensityCap(1) + DRIFT, lambda x: 0.7 * (x[0] < 0.5))


def water_and_oil(mesh):
    water = wgf.Phase("water", initial=lambda x: x[-1] > 0.8)
    oil = wgf.Phase("oil", density=0.87, viscosity=100)
    return wgf.MultiphaseFlow(mesh, [water, oil], capillary=wgf.BrooksCorey(0.05), gravity=9.81)


def random_medium(seed, energy):
    """Rough data with empty cells, in a rough potential and an uneven medium."""
    rng = np.random.default_rng(seed)
    mesh = wgf.grid((np.cumsum(rng.uniform(0.05, 0.2, 7)), 5))
    initial = rng.random(30) * (rng.permutation(30) < 18)
    medium = {"porosity": rng.uniform(0.1, 1, 30), "permeability": 10 ** rng.uniform(-2, 2, 30)}
    return wgf.GradientFlow(mesh, energy + wgf.Potential(rng.normal(size=30)), initial, **medium)


def random_phases(seed, count, capillary):
    """Each cell is full of one phase, and gravity is aslant."""
    rng = np.random.default_rng(seed)
    filled = rng.permutation(25) % count
    phases = [
        wgf.Phase(
            str(i), density=rng.random(), viscosity=10 ** rng.uniform(-1, 1), initial=filled == i
        )
        for i in range(count)
    ]
    return wgf.MultiphaseFlow(wgf.grid((5, 5)), phases, capillary=capillary, gravity=(1, -5))


def last(flow, *arguments, **options):
    *_, state = flow.steps(*arguments, **options)
    return state


def distance(first, second, volumes=1):
    """In L¹, relative to the second."""
    return np.sum(np.abs(np.subtract(first, second)) * volumes) / np.sum(np.abs(second) * volumes)


def assert_invariants(states, saturated=False):
    for state in states:
        assert state.density.min() >= 0
        np.testing.assert_allclose(state.mass, states[0].mass, rtol=1e-12)
        if saturated:
            assert np.abs(state.density.sum(axis=0) - 1).max() < 1e-12


def assert_balanced(states):
    """No density is negative, and each mass has changed by what has entered, to round-off."""
    for state in states:
        assert state.density.min() >= 0
        sizes = np.abs([*np.ravel(state.mass), *np.ravel(states[0].mass), *state.balance.values()])
        gain, entered = np.sum(state.mass - states[0].mass), sum(state.balance.values())
        assert abs(gain - entered) <= 1e-12 * max(sizes.max(), max(np.max(s.mass) for s in states))


def assert_dissipates(flow, states):
    """The energy of the densities never rises. The step control hides a rise by round-off."""
    terms = np.array([list(flow.energies(state).values()) for state in states])
    assert np.diff(terms.sum(axis=1)).max() <= 1e-10 * np.abs(terms).sum(axis=1).max()
    assert np.diff([state.energy for state in states]).max() <= 0
