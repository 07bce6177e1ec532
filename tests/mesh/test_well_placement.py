"""Wells at the seams of a periodic mesh, and among dead cells."""

import numpy as np
import pytest

import wgf_fenics as wgf
from wgf_fenics._mesh import Planes, cells_along

PHASES = [wgf.Phase("water", initial=0.5), wgf.Phase("oil")]


def perforated(mesh, points):
    points = np.array(points, float)
    planes = Planes(mesh, points)
    rows, lengths, _, inside = cells_along(planes, points)
    assert inside.all()
    return planes.cells[rows], lengths


def pressures(mesh, at, other):
    wells = [wgf.Well("I", at, rate=0.1), wgf.Well("P", other, pressure=0)]
    flow = wgf.MultiphaseFlow(mesh, PHASES, wells=wells)
    return [state.balance["I_pressure"] for state in flow.steps(0.1, 0.1)]


@pytest.mark.parametrize("cells", ["voronoi", "primal"])
def test_every_point_of_a_periodic_square_is_in_one_cell(cells):
    mesh = wgf.rectangle(0.125, periodic=True, cells=cells)
    for point in [(0, 0), (1, 1), (1, 0.3), (0.99, 0.47), (0.98, 0.99), (0.01, 0.97)]:
        (cell,), _ = perforated(mesh, [point])
        gaps = np.linalg.norm((mesh.centers.T - point + 0.5) % 1 - 0.5, axis=1)
        assert gaps[cell] <= (gaps.min() + 1e-12 if cells == "voronoi" else 0.125)


@pytest.mark.parametrize("ends", [[(0, 0.97), (1, 0.97)], [(0, 0), (1, 1)]])
def test_a_bore_round_a_periodic_mesh_has_its_own_length(ends):
    cells, lengths = perforated(wgf.rectangle(0.125, periodic=True, cells="voronoi"), ends)
    assert len(set(cells)) == len(cells)
    np.testing.assert_allclose(lengths.sum(axis=1), np.ptp(ends, axis=0), atol=1e-7)


def test_a_well_on_the_seam_is_like_any_other():
    mesh = wgf.grid((4, 4), periodic=True)
    right = pressures(mesh, (0.3, 0.3), (0.8, 0.8))
    assert pressures(mesh, (1, 1), (0.6, 0.6)) == pytest.approx(right)
    with pytest.raises(wgf.InputError, match="outside"):
        pressures(mesh, (1.1, 0.5), (0.6, 0.6))


def test_one_periodic_layer_is_like_a_closed_one():
    bores = [(0.1, 0.1, 1), (0.1, 0.1, 0)], [(0.9, 0.9, 0.6), (0.9, 0.9, 0.4)]
    found = pressures(wgf.grid((3, 3, 1), periodic=(False, False, True)), *bores)
    assert found == pytest.approx(pressures(wgf.grid((3, 3, 1)), *bores))


@pytest.mark.parametrize("mask", [lambda x: (x[2] < 0.75) | (x[0] > 0.5), lambda x: x[2] < 0.75])
def test_a_bore_from_a_dead_cell_perforates_the_live_ones(mask):
    mesh, other = wgf.grid((2, 2, 4), mask=mask), (0.75, 0.75, 0.1)
    right = pressures(mesh, [(0.25, 0.25, 0.7), (0.25, 0.25, 0.1)], other)
    assert pressures(mesh, [(0.25, 0.25, 1), (0.25, 0.25, 0.1)], other) == pytest.approx(right)
    for at in ((0.25, 0.25, 0.9), [(0.25, 0.25, 0.9), (0.25, 0.75, 0.9)]):
        with pytest.raises(wgf.InputError, match="dead cells"):
            pressures(mesh, at, other)
    with pytest.raises(wgf.InputError, match=r"outside the mesh at \(0.25, 0.25, 1.1\)"):
        pressures(mesh, [(0.25, 0.25, 1.1), (0.25, 0.25, 0.1)], other)


def test_two_ranks_place_them_alike(on_ranks):
    script = """
        mesh = wgf.grid((4, 4), periodic=(True, False), mask=lambda x: x[1] < 0.75)
        phases = [wgf.Phase("water", initial=0.5), wgf.Phase("oil")]
        wells = [wgf.Well("I", [(1, 1), (1, 0)], rate=0.1), wgf.Well("P", (0.6, 0.1), pressure=0)]
        *_, last = wgf.MultiphaseFlow(mesh, phases, wells=wells).steps(0.1, 0.1)
        try:
            wgf.MultiphaseFlow(mesh, phases, wells=wgf.Well("P", (0.6, 0.9), pressure=0))
        except wgf.InputError:
            answer = last.balance["I_pressure"]
    """
    mesh = wgf.grid((4, 3), bounds=((0, 1), (0, 0.75)), periodic=(True, False))
    right = pressures(mesh, [(0.1, 0.7), (0.1, 0.1)], (0.6, 0.1))[-1]
    assert on_ranks(2, script) == pytest.approx([right] * 2)
