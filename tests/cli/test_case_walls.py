"""An infinite potential in a case file is a wall, as in Python."""

from pathlib import Path

import numpy as np
import pytest
from cli.test_cli import assert_same, cli, solved, write_layers  # noqa: F401  (fixtures)

import wgf_fenics as wgf
from wgf_fenics._cli.expressions import Expression

# ruff: noqa: F811

CASE = """
mesh.file = "layers.msh"
initial = "(y < 0.5) * (1 + x)"
time = { end = 0.2, dt = 0.1 }

[[energy]]
kind = "entropy"

[[energy]]
kind = "potential"
"""


@pytest.fixture(autouse=True)
def layers(cli):
    write_layers("layers.msh")


@pytest.mark.parametrize(
    "wall",
    [
        'expression = "where(y > 0.5, inf, x)"',
        'expression = "where(y > 0.5, +INF, x)"',
        'regions = { sand = "x", shale = inf }',
        'regions = { sand = "x", shale = "inf" }',
    ],
)
def test_a_wall_holds_and_its_run_resumes(cli, solved, wall):
    mesh = wgf.read_mesh("layers.msh")
    x, y = mesh.centers
    energy = wgf.Entropy() + wgf.Potential(np.where(y > 0.5, np.inf, x))
    flow = wgf.GradientFlow(mesh, energy, (y < 0.5) * (1 + x))
    assert_same(solved(CASE + wall), flow.solve(0.2, 0.1))
    cli("resume case_output --end 0.4 --quiet")
    result = wgf.load("case_output")
    assert result.times[-1] == 0.4 and not result.densities[:, y > 0.5].any()


@pytest.mark.parametrize(
    ("wall", "message"),
    [
        ('expression = "where(y > 0.5, -inf, 0)"', "'-inf' is not a finite number"),
        ('expression = "where(y > 0.5, inf, 1/0)"', "'1/0' is not a finite number"),
        ('expression = "inf * (y > 0.5)"', "energy[2].expression: The field is not finite"),
        ('expression = "where(y > 0.5, inf, t)"', "not finite"),
        ('schedule = [[0, "where(y > 0.5, inf, 0)"]]', "constant in time"),
        ('expression = 0\n[medium]\npermeability = "inf"', "Give a finite number"),
        ('expression = "where(y < 0.5, inf, 0)"', "wall"),
    ],
)
def test_any_other_infinity_is_refused(cli, wall, message):
    Path("case.toml").write_text(CASE + wall)
    assert message in cli("run case.toml", code=2)


def test_a_species_may_still_be_called_inf():
    assert Expression("2 * inf", ["inf"])(np.array(3.0)) == 6
