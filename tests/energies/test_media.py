import meshio
import numpy as np
import pytest
import scipy.optimize
from problems import DRIFT, assert_invariants, crowd, distance, last

import wgf_fenics as wgf


def layered_error(cells):
    """The slowest mode of linear diffusion through two layers that meet at x = 0.4."""
    porosity, permeability, widths = np.array([[0.3, 0.1], [1, 0.05], [0.4, 0.6]])
    slowness = np.sqrt(porosity / permeability)

    def flux_jump(root):
        angles = root * slowness * widths
        return np.sum(permeability * slowness * np.sin(angles) * np.cos(angles[::-1]))

    root = scipy.optimize.brentq(flux_jump, 0.5, 3.5)
    mesh = wgf.interval(cells)
    layer = (mesh.centers[0] > 0.4).astype(int)
    depth = np.where(layer, 1 - mesh.centers[0], mesh.centers[0])
    mode = np.cos(root * slowness[layer] * depth) * np.cos(root * slowness * widths)[1 - layer]
    medium = {"porosity": porosity[layer], "permeability": permeability[layer]}
    state = last(wgf.GradientFlow(mesh, wgf.Entropy(), 2 + mode, **medium), 0.2, 0.2 / cells)
    return distance(state.density - 2, np.exp(-0.2 * root**2) * mode)


def test_diffusion_through_two_layers_is_second_order():
    coarse, fine = layered_error(40), layered_error(80)
    print(f"two layers: {coarse:.2e} {fine:.2e}")
    assert fine < 3e-4
    assert np.log2(coarse / fine) > 1.85


def test_oil_rests_under_a_tight_layer_with_the_known_profile():
    mesh = wgf.interval(100)
    height = mesh.centers[0]
    tight = (height > 0.6) & (height < 0.7)
    phases = [wgf.Phase("water"), wgf.Phase("oil", density=0.8, initial=0.5 * (height < 0.3))]
    flow = wgf.MultiphaseFlow(
        mesh,
        phases,
        capillary=wgf.BrooksCorey(np.where(tight, 2, 0.1)),
        gravity=10,
        porosity=np.where(tight, 0.05, 0.25),
        permeability=np.where(tight, 1e-3, 1),
    )
    states = list(flow.steps(20, tol=1e-3))
    assert_invariants(states, saturated=True)

    def oil(level):
        capillary_pressure = np.maximum(2 * (height - level), 0.1)
        return (height < 0.6) * (1 - (0.1 / capillary_pressure) ** 2)

    level = scipy.optimize.brentq(lambda level: oil(level).mean() - 0.15, 0, 0.6)
    error = distance(states[-1].density[1], oil(level))
    print(f"trapped oil: {error:.2e}")
    assert error < 1e-5


def reservoir(length=1, time=1, permeability=1, viscosity=1, origin=0):
    mesh = wgf.grid((8, 12), bounds=[(origin, origin + length)] * 2)
    pressure = viscosity * length**2 / (permeability * time)
    heavy = pressure / length
    x = (mesh.centers - origin) / length
    phases = [
        wgf.Phase("water", density=heavy, viscosity=viscosity, initial=x[1] > 0.7 + 0.2 * x[0]),
        wgf.Phase("oil", density=0.8 * heavy, viscosity=10 * viscosity),
    ]
    capillary = wgf.BrooksCorey(0.05 * pressure)
    return wgf.MultiphaseFlow(
        mesh, phases, capillary=capillary, gravity=10, permeability=permeability
    )


def assert_same_run(first, second, factor=1):
    iterations = [sum(state.iterations for state in run) for run in (first, second)]
    error = distance(second[-1].density / factor, first[-1].density)
    print(f"rescaled: {error:.1e}, iterations {iterations}")
    assert error < 1e-6
    assert iterations[1] == pytest.approx(iterations[0], rel=0.05)


@pytest.mark.parametrize("dt", [0.2, None])
@pytest.mark.parametrize(
    "units",
    [{"length": 100, "time": 3.15e7, "permeability": 1e-13, "viscosity": 1e-3}, {"origin": 1e6}],
)
def test_units_and_origin_do_not_matter(units, dt):
    time, tol = units.get("time", 1), None if dt else 3e-3
    plain = list(reservoir().steps(1, dt, tol=tol))
    assert_same_run(plain, list(reservoir(**units).steps(time, dt and dt * time, tol=tol)))


@pytest.mark.parametrize("dt", [0.01, None])
@pytest.mark.parametrize("factor", [1e-8, 1e8])
@pytest.mark.parametrize("energy", [lambda c: wgf.Entropy(), lambda c: 1 / c * wgf.PorousMedium(2)])
def test_the_size_of_the_mass_does_not_matter(energy, factor, dt, monkeypatch):
    # Solved only as far as tol asks, two runs part by round-off in their tails, to 4e-6.
    monkeypatch.setattr("wgf_fenics._variational.subproblems._LOOSEST", 3e-8)
    mesh = wgf.grid((12, 6))
    initial = mesh.centers.sum(axis=0) < 0.5
    plain, scaled = (
        list(
            wgf.GradientFlow(mesh, energy(c) + DRIFT, c * initial).steps(
                0.05, dt, tol=None if dt else 1e-3
            )
        )
        for c in (1, factor)
    )
    assert_same_run(plain, scaled, factor)


def test_a_crowd_piles_up_against_the_wall():
    mesh = wgf.interval(100)
    states = list(crowd(mesh).steps(3, tol=1e-3))
    assert_invariants(states)
    assert max(state.density.max() for state in states) <= 1 + 1e-14
    error = distance(states[-1].density, mesh.centers[0] > 0.65)
    print(f"crowd: {error:.2e}")
    assert error < 1e-6


def test_the_cap_bounds_the_sum_of_the_species():
    mesh = wgf.interval(40)
    initial = [lambda x: 0.5 * (x[0] < 0.4), lambda x: 0.25 * (x[0] < 0.8)]
    energy = wgf.DensityCap(1) + DRIFT + 0.001 * wgf.Entropy()
    states = list(wgf.GradientFlow(mesh, energy, initial).steps(3, tol=3e-3))
    assert_invariants(states)
    assert max(state.density.sum(axis=0).max() for state in states) <= 1 + 1e-14
    assert distance(states[-1].density.sum(axis=0), mesh.centers[0] > 0.6) < 1e-4


@pytest.fixture
def islands(tmp_path):
    squares = [wgf.grid((6, 6), bounds=[(x, x + 1), (0, 1)]).layout.shapes() for x in (0, 2, 4)]
    points = np.vstack([square.points for square in squares])
    quads = np.vstack(
        [s.connectivity.reshape(-1, 4) + i * len(s.points) for i, s in enumerate(squares)]
    )
    meshio.write(
        tmp_path / "islands.vtu", meshio.Mesh(np.pad(points, [(0, 0), (0, 1)]), {"quad": quads})
    )
    return wgf.read_mesh(tmp_path / "islands.vtu")


@pytest.mark.parametrize("dt", [0.05, None])
def test_each_piece_keeps_its_mass_even_if_it_has_none(islands, dt):
    x, tol = islands.centers, None if dt else 1e-3
    piece = (x[0] // 2).astype(int)
    initial = np.array([1, 1e-3, 0])[piece] * (x[1] > 0.5)
    phases = [wgf.Phase("water", initial=initial), wgf.Phase("oil", density=0.5)]
    for flow in (
        wgf.GradientFlow(islands, wgf.Entropy() + DRIFT, initial),
        wgf.MultiphaseFlow(islands, phases, capillary=wgf.BrooksCorey(0.1), gravity=5),
    ):
        final = np.atleast_2d(last(flow, 0.2, dt, tol=tol).density)[0]
        np.testing.assert_allclose(
            np.bincount(piece, final), np.bincount(piece, initial), rtol=1e-12
        )
        assert distance(final[piece == 1], initial[piece == 1]) > 0.1
