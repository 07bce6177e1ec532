import pytest

from benchmarks.validation import orders


@pytest.mark.parametrize("mesh", [name for name in orders.MESHES if name != "Gmsh tetrahedra"])
def test_evbdf2_is_of_second_order(mesh):
    assert orders.study(mesh, [4, 8, 12] if "3D" in mesh else [8, 16, 24]).slope >= 1.85


def test_on_tetrahedra_short_steps_give_at_least_first_order():
    assert orders.study("Gmsh tetrahedra", [4, 6]).slope >= 0.85


@pytest.mark.parametrize("mesh", ["Gmsh triangles", "graded grid"])
def test_half_weights_differ_and_are_of_second_order_too(mesh):
    half = orders.study(mesh, [8, 16, 24], face_weights="half")
    assert half.slope >= 1.85
    assert half.errors[0] != pytest.approx(orders.study(mesh, [8, 16]).errors[0], rel=1e-4)


def test_ljko_is_of_first_order():
    assert orders.study("grid", [8, 16, 24], scheme="ljko").slope == pytest.approx(1, abs=0.15)
