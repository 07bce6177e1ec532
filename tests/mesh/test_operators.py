import numpy as np
import pytest

import wgf_fenics as wgf
from wgf_fenics._linalg import LaplacianSolver, Work
from wgf_fenics._tpfa import Operators


@pytest.fixture(scope="module", params=["primal", "voronoi"])
def operators(request):
    mesh = wgf.hourglass(h=0.15, cells=request.param)
    porosity, permeability = np.random.default_rng(0).uniform(0.1, 1, (2, mesh.num_cells))
    return Operators(mesh, porosity, permeability)


def test_the_gradient_of_a_linear_function_is_exact(operators):
    mesh = operators.mesh
    normals = (mesh.centers[:, mesh.layout.faces.right] - mesh.centers[:, mesh.layout.faces.left]).T
    expected = normals @ [2, -3] / np.linalg.norm(normals, axis=1)
    np.testing.assert_allclose(operators.gradient([2, -3] @ mesh.centers), expected, atol=1e-12)


def test_the_operators_to_cells_are_the_adjoints_of_those_to_faces(operators):
    rng = np.random.default_rng(1)
    cells, faces = rng.random(len(operators.capacity)), rng.random(len(operators.conductance))
    weighted = faces * operators.conductance * operators.mesh.layout.faces.distance
    integrand = cells * operators.capacity
    assert integrand @ operators.divergence(faces) == pytest.approx(
        -weighted @ operators.gradient(cells)
    )
    assert integrand @ operators.cell_average(faces) == pytest.approx(
        weighted @ operators.average(cells)
    )


@pytest.mark.parametrize("linear_solver", ["auto", "multigrid"])
def test_the_laplacian_is_minus_div_weight_grad_whatever_came_before(operators, linear_solver):
    rng = np.random.default_rng(2)
    solver = LaplacianSolver(operators, "test_", linear_solver, Work())
    for spread in (1, 1.1, 12):
        weight, potential = rng.random((2, len(operators.capacity))) ** [[spread], [1]] + 1e-4
        source = -operators.divergence(operators.average(weight) * operators.gradient(potential))
        assert np.ptp(solver.solve(weight, source) - potential) < 1e-6


def test_permeability_is_averaged_harmonically():
    operators = Operators(wgf.interval([0, 1, 4]), permeability=np.array([2.0, 0.1]))
    assert operators.transmissibility == pytest.approx([1 / (0.5 / 2 + 1.5 / 0.1)])


def test_both_face_weights():
    mesh, values = wgf.interval([0, 1, 4]), np.array([1.0, 0.0])
    assert Operators(mesh).average(values) == pytest.approx([0.25])
    assert Operators(mesh, face_weights="half").average(values) == pytest.approx([0.5])
