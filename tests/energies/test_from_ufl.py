"""Formulas have the values and derivatives that DOLFINx's compiled code gives."""

import numpy as np
import pytest
import ufl

import wgf_fenics as wgf
from wgf_fenics._energies.formula import Formula
from wgf_fenics._symbolic import Pointwise, densities, gradient, load


def everything(c, x):
    matrix = ufl.outer(c, x) + 2 * ufl.Identity(2)
    i, j = ufl.indices(2)
    inside = ufl.And(ufl.Not(ufl.eq(c[0], 0)), ufl.Or(c[0] < x[0], c[1] >= 0.5))
    functions = "sqrt exp ln sin cos tan sinh cosh tanh asin acos atan erf".split()
    return [
        *(getattr(ufl, name)(c[0] * c[1]) for name in functions),
        ufl.det(matrix) + ufl.tr(ufl.inv(matrix).T * ufl.sym(matrix)),
        matrix[i, j] * c[i] * c[j] + ufl.inner(c / c[0], ufl.perp(x)) + ufl.dot(c, c) ** c[1],
        ufl.conditional(inside, c, x * c[0])[1] ** 3 + abs(c[0] - 0.5) * ufl.sign(x[1] - 0.5),
        ufl.min_value(c[0], c[1]) ** 2 * ufl.max_value(c[0], x[0]) + ufl.atan2(c[0], c[1]),
        ufl.bessel_J(1, c[0]) * ufl.bessel_Y(0, c[1]),
        ufl.variable(c * x[0])[0] * ufl.variable(c)[1],
    ]


def test_values_and_two_derivatives_are_those_of_compiled_code(tmp_path):
    from dolfinx import fem
    from dolfinx.mesh import create_unit_interval

    mesh = create_unit_interval(wgf.interval(2).comm, 30)
    data = fem.Function(fem.functionspace(mesh, ("DG", 0, (4,))))
    data.x.array[:] = np.random.default_rng(0).uniform(0.1, 0.9, 120)
    c = [ufl.variable(data[0]), ufl.variable(data[1])]
    levels = [everything(ufl.as_vector(c), ufl.as_vector([data[2], data[3]]))]
    for _ in range(2):
        levels.append([ufl.diff(entry, each) for entry in levels[-1] for each in c])
    vector = ufl.as_vector([entry for level in levels for entry in level])
    options = {"cache_dir": tmp_path, "cffi_extra_compile_args": ["-O0"]}
    compiled = fem.Expression(vector, np.array([[0.5]]), jit_options=options)
    expected = compiled.eval(mesh, np.arange(30, dtype=np.int32)).reshape(30, -1).T

    rows = data.x.array.reshape(30, 4)[data.function_space.dofmap.list[:, 0]].T
    rho, x = densities(2), [load("x", 0), load("x", 1)]
    ours = [Formula([everything], "f", 2, 2, len(levels[0]))(rho, x)]
    for _ in range(2):
        ours.append([each for entry in ours[-1] for each in gradient(entry, rho)])
    density, points = np.split(np.tile(rows, 300), 2)  # more than one batch
    found = Pointwise(lambda: [x for level in ours for x in level], once=True)(density, x=points)
    np.testing.assert_allclose(found, np.tile(expected, 300), rtol=1e-10, atol=1e-12)


def test_what_has_no_value_at_a_point_is_refused():
    with pytest.raises(wgf.InputError, match="CellAvg has no value at a point"):
        Formula([lambda rho, x: rho * ufl.cell_avg(x[0] ** 2)], "f", 1, 1)
