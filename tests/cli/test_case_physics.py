"""A case file gives exactly what the same Python program gives."""

import re
from pathlib import Path

import numpy as np
import pytest
import ufl
from cli.test_cli import MANUAL, assert_same, cli, solved, write_layers  # noqa: F401  (fixtures)

import wgf_fenics as wgf
from wgf_fenics._cli.expressions import FUNCTIONS, Expression
from wgf_fenics._cli.formulas import of_density
from wgf_fenics._energies.capillary import Regional
from wgf_fenics._energies.formula import Formula

# ruff: noqa: F811

OPEN = """
mesh = { shape = "grid", n = [5, 4] }
time = { end = 0.2, dt = 0.05 }

[[species]]
name = "Prey"
initial = "0.3 + 0.1*x"
mobility = "rho * (1 - prey - hunter)"
velocity = ["1 + t*y", 0]
reaction = "prey * (1 - 2*hunter) * (x > 0.5)"

[[species]]
name = "hunter"
initial = { table = "start.csv" }
mobility = 2
source.schedule = [[0, 0.1], ["1/10", { table = "start.csv" }], [0.15, "-t*x"]]
reaction = "t * rho_1 - rho"

[[energy]]
kind = "entropy"

[[energy]]
kind = "potential"
on = "hunter"
expression = "cos(x + t)"

[[boundary]]
name = "Left"
kind = "robin"
coefficient = 2
outside = "0.2 + t"

[[boundary]]
name = "right"
on = "prey"
kind = "outflow"

[[boundary]]
name = "right"
on = "hunter"
kind = "inflow"
rate.schedule = [[0, 0], [0.1, 0.3]]

[[boundary]]
name = "the door"
where = "y > 0.99 and x < 0.4"
kind = "dirichlet"
value = 0.1
"""
START = np.linspace(0.1, 0.3, 20)


def write_start():
    Path("start.csv").write_text("\n".join(["value", *map(str, START)]))


def assert_as_in_python(result, flow, *times):
    expected = flow.solve(*times, progress=False)
    assert_same(result, expected)
    assert result.names == expected.names
    assert result.history.keys() == expected.history.keys()
    for name in next(flow.steps(*times)).balance:
        np.testing.assert_allclose(result.history[name], expected.history[name], atol=1e-13)


def test_an_open_system_of_two_species(solved):
    def door(x):
        return (x[1] > 0.99) & (x[0] < 0.4)

    door.__name__ = "the door"
    write_start()
    flow = wgf.GradientFlow(
        wgf.grid((5, 4)),
        wgf.Entropy() + wgf.Potential(lambda x, t: np.cos(x[0] + t)).on("hunter"),
        [lambda x: 0.3 + 0.1 * x[0], START],
        names=["Prey", "hunter"],
        mobility=[lambda c, x: c[0] * (1 - c[0] - c[1]), 2],
        velocity=[lambda x, t: [1 + t * x[1], 0], None],
        source=[0, wgf.Schedule({0: 0.1, 0.1: START, 0.15: lambda x, t: -t * x[0]})],
        reaction=lambda c, x, t: [
            ufl.conditional(x[0] > 0.5, c[0] * (1 - 2 * c[1]), 0),
            t * c[0] - c[1],
        ],
        boundaries={
            "left": wgf.Robin(2, lambda x, t: 0.2 + t),
            "right": [wgf.Outflow(), wgf.Inflow(wgf.Schedule({0: 0, 0.1: 0.3}))],
            door: wgf.Dirichlet(0.1),
        },
    )
    assert_as_in_python(solved(OPEN), flow, 0.2, 0.05)


def test_an_open_case_resumes_from_its_copy_on_two_ranks(solved, python):
    write_start()
    whole = solved(OPEN, "whole")
    solved(OPEN.replace("end = 0.2", "end = 0.05"))
    for name in ("case.toml", "start.csv"):
        Path(name).unlink()
    python("-m", "wgf_fenics", "resume", "case_output", "--end", 0.2, ranks=2)
    parts = wgf.load("case_output")
    np.testing.assert_allclose(parts.densities[-1], whole.densities[-1], rtol=1e-7)
    assert parts.history["the door_Prey"] == pytest.approx(whole.history["the door_Prey"])


IONS = """
mesh.file = "layers.msh"
time = { end = 0.02, dt = 0.01 }
species = [{ name = "Na+", initial = "1 + x" }, { name = "Cl", initial = 1.5 }]

[[energy]]
kind = "entropy"

[[energy]]
kind = "poisson"
charges = { "Na+" = 1, cl = -1 }
permittivity.regions = { sand = 0.1, 2 = 0.2 }
background = "t"
boundary = [
    { where = "x < 1e-9", kind = "dirichlet", value.schedule = [[0, 1], [0.01, -1]] },
    { where = "x > 1 - 1e-9", kind = "robin", coefficient = 3 },
]

[[energy]]
kind = "local"
on = "cl"
expression = "F * rho^3 + y * rho_2^2"
coefficients.F.regions = { sand = 1, shale = "x" }

[[energy]]
kind = "interaction"
on = ["na+", "cl"]
expression = "r^2"
weight = 0.5

[[energy]]
kind = "squared_gradient"
on = "Na+"
kappa = 1e-3
"""


def test_fields_gradients_and_terms_of_some_species(solved):
    write_layers("layers.msh")
    electrodes = {
        (lambda x: x[0] < 1e-9): wgf.Dirichlet(wgf.Schedule({0: 1, 0.01: -1})),
        (lambda x: x[0] > 1 - 1e-9): wgf.Robin(3),
    }
    stiffness = {"Sand": 1, "shale": lambda x: x[0]}
    energy = (
        wgf.Entropy()
        + wgf.Poisson([1, -1], {1: 0.1, 2: 0.2}, background=lambda x, t: t, boundaries=electrodes)
        + wgf.LocalEnergy(lambda c, x, a: a * c**3 + x[1] * c**2, a=stiffness).on("Cl")
        + 0.5 * wgf.Interaction(lambda r: r**2).on("Na+", "Cl")
        + wgf.SquaredGradient(1e-3).on("Na+")
    )
    initial = [lambda x: 1 + x[0], 1.5]
    flow = wgf.GradientFlow(wgf.read_mesh("layers.msh"), energy, initial, names=["Na+", "Cl"])
    assert_as_in_python(solved(IONS), flow, 0.02, 0.01)


RESERVOIR = """
mesh = { shape = "grid", n = [4, 3], bounds = [[0, 40], [0, 30]] }
gravity.acceleration = 9.81
time = { end = 2e4, dt = 1e4 }
capillary = { kind = "van_genuchten", alpha = 1e-3, n = "2 + x/40" }
source.Oil = "1e-9 * (x < 10)"

[medium]
porosity = { eclipse = "rock.inc", keyword = "PORO", top_first = false }
permeability = [{ eclipse = "rock.inc", keyword = "permx" }, 1e-14]

[[phase]]
name = "water"
density = 1000
viscosity = 1e-3
initial = 0.3
residual = 0.1
relative_permeability = { kind = "corey", exponent = 2, endpoint = 0.5 }

[[phase]]
name = "oil"
density = 800
viscosity = 5e-3
relative_permeability = { kind = "table", saturations = [0.1, 0.5, 1], values = [0, "1/4", 1] }

[[boundary]]
name = "left"
kind = "inflow"
rate.water.schedule = [[0, 1e-6], [1e4, 0]]

[[boundary]]
name = "top"
kind = "pressure"
value = 1e7
phase = "OIL"
saturations.water = 0.2

[[well]]
name = "I"
at = [15, 5]
rate.schedule = [[0, 0], [1e4, 1e-5]]
phase = "Water"

[[well]]
name = "P"
at = [[35, 5], [35, 15]]
radius = 0.1
pressure = "9.9e6 - t"
"""
ROCK = "PERMX -- mD\n4*100 4*20\n50 60 70 80 /\nPORO\n6*0.2 6*0.3 /\n"


def test_a_reservoir_with_wells_and_a_keyword_file_which_it_keeps(solved, python):
    Path("rock.inc").write_text(ROCK)
    mesh = wgf.grid((4, 3), bounds=[(0, 40), (0, 30)])
    water, oil = wgf.Corey(2, 0.5), wgf.Table([0.1, 0.5, 1], [0, 0.25, 1])
    flow = wgf.MultiphaseFlow(
        mesh,
        [
            wgf.Phase(
                "water",
                density=1000,
                viscosity=1e-3,
                initial=0.3,
                residual=0.1,
                relative_permeability=water,
            ),
            wgf.Phase("oil", density=800, viscosity=5e-3, relative_permeability=oil),
        ],
        capillary=wgf.VanGenuchten(1e-3, lambda x: 2 + x[0] / 40),
        gravity=9.81,
        porosity=wgf.read_eclipse("rock.inc", "PORO", mesh, top_first=False),
        permeability=wgf.Diagonal(wgf.read_eclipse("rock.inc", "PERMX", mesh), 1e-14),
        source={"oil": lambda x: 1e-9 * (x[0] < 10)},
        boundaries={
            "left": wgf.Inflow({"water": wgf.Schedule({0: 1e-6, 1e4: 0})}),
            "top": wgf.Pressure(1e7, phase="oil", saturations={"water": 0.2}),
        },
        wells=[
            wgf.Well("I", (15, 5), rate=wgf.Schedule({0: 0, 1e4: 1e-5}), phase="water"),
            wgf.Well("P", [(35, 5), (35, 15)], radius=0.1, pressure=lambda x, t: 9.9e6 - t),
        ],
    )
    whole = solved(RESERVOIR, "whole")
    assert_as_in_python(whole, flow, 2e4, 1e4)
    solved(RESERVOIR.replace("end = 2e4", "end = 1e4"))
    Path("rock.inc").unlink()
    python("-m", "wgf_fenics", "resume", "case_output", "--end", 2e4, ranks=2)
    np.testing.assert_allclose(wgf.load("case_output").densities[-1], whole.densities[-1], 1e-7)


ROCKS = """
mesh.file = "layers.msh"
time = { end = 0.02, dt = 0.01 }

[[phase]]
name = "water"
initial = "0.3 + 0.4*x"
relative_permeability.kind = "by_region"
relative_permeability.regions.sand = { kind = "burdine", index = 3 }
relative_permeability.regions.2 = { kind = "mualem", n = 2 }

[[phase]]
name = "oil"

[[capillary]]
kind = "by_region"
regions.sand = { entry_pressure = 0.5, index = 3 }
regions.shale = { kind = "table", saturations = [0, 1], values = [2, 0] }

[[capillary]]
kind = "local"
expression = "water^2 - water * oil"
weight = 0.1

[[capillary]]
kind = "squared_gradient"
kappa = 0.01
"""


def test_laws_by_region_and_a_sum_of_capillary_energies(solved):
    write_layers("layers.msh")
    laws = {"Sand": wgf.Burdine(3), "shale": wgf.Mualem(2)}
    water = wgf.Phase("water", initial=lambda x: 0.3 + 0.4 * x[0], relative_permeability=laws)
    capillary = Regional({"Sand": wgf.BrooksCorey(0.5, 3), "shale": wgf.Table([0, 1], [2, 0])})
    capillary += 0.1 * wgf.LocalEnergy(lambda s, x: s[0] ** 2 - s[0] * s[1])
    capillary += wgf.SquaredGradient(0.01)
    mesh = wgf.read_mesh("layers.msh")
    flow = wgf.MultiphaseFlow(mesh, [water, wgf.Phase("oil")], capillary=capillary)
    assert_as_in_python(solved(ROCKS), flow, 0.02, 0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"Water"', '"gas"', "well[1].phase: Unknown phase 'gas'"),
        ("rate.water", "rate.watr", "rate.watr: Unknown phase 'watr'. Did you mean 'water'"),
        (', keyword = "permx"', "", "permeability[1]: Give the 'keyword'"),
        ('"permx"', '"permz"', "permeability[1].eclipse: rock.inc has no keyword 'PERMZ'"),
        ('"corey"', '"cory"', "Did you mean 'corey'"),
        (", 1e-14]", "]", "one for each of 2 or 3 axes"),
        ("radius = 0.1", "rate = 1", "well[2]: The well 'P' needs a rate or a pressure"),
        ("[35, 15]", "[35]", "'P'"),
        ('name = "left"', 'name = "left"\non = "oil"', "only goes with the boundaries of species"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_in_a_reservoir_is_named(cli, old, new, message):
    Path("rock.inc").write_text(ROCK)
    Path("case.toml").write_text(RESERVOIR.replace(old, new))
    assert message in cli("run case.toml", code=2)


ONE = """\
mesh = { shape = "interval", n = 8 }
energy.kind = "entropy"
initial = 0.5
time = { end = 0.2, dt = 0.1 }
[species]
reaction = "rho * (1 - rho)"
velocity = "x"
[[boundary]]
name = "left"
kind = "dirichlet"
value = 1
"""


def test_one_species_needs_no_name(solved):
    flow = wgf.GradientFlow(
        wgf.interval(8),
        wgf.Entropy(),
        0.5,
        reaction=lambda rho, x: rho * (1 - rho),
        velocity=lambda x: x,
        boundaries={"left": wgf.Dirichlet(1)},
    )
    assert_as_in_python(solved(ONE), flow, 0.2, 0.1)


def test_a_group_of_gmsh_goes_by_its_name_or_its_tag(solved):
    write_layers("layers.msh")
    text = Path("layers.msh").read_text().replace('2\n2 1 "Sand"', '3\n1 7 "Inlet"\n2 1 "Sand"')
    lines = "".join(f"{90 + n} 1 2 7 7 {n} {n + 5}\n" for n in (1, 6))
    Path("layers.msh").write_text(text.replace("$Elements\n16\n", f"$Elements\n18\n{lines}"))
    case = ONE.replace('shape = "interval", n = 8', 'file = "layers.msh"').replace('"x"', "[0, 0]")
    case = case.replace('"dirichlet"\nvalue', '"inflow"\nrate')
    for written, column in [('"inlet"', "Inlet"), ("7", "7")]:
        assert solved(case.replace('"left"', written)).history[column][-1] == pytest.approx(0.1)


def test_the_manuals_open_system_runs(solved):
    (case,) = (block for block in re.findall(r"(?s)```toml(.*?)```", MANUAL) if "fox" in block)
    result = solved(case.replace("h = 0.1", "h = 0.5").replace("end = 2", "end = 2, dt = 0.5"))
    assert result.history["left_prey"][-1] > 0 > result.history["boundary_2_prey"][-1]


def test_an_expression_means_the_same_in_ufl_as_in_numpy():
    calls = {1: "(rho)", 2: "(rho, x)", 3: "(rho > x, rho, 2)", None: "(rho, x, 0.4)"}
    texts = [name + calls[n] for name, (_, n) in FUNCTIONS.items() if name not in ("floor", "ceil")]
    texts += ["-rho^2 + +x/2 - 2^rho * rho^-1.5", "0.2 < rho <= x", "(rho > x) / (1 + (x >= 0))"]
    texts += ["not rho or x != 0.5 and rho == 0.1", "1 and rho < 0.5", "where(x - 0.5, 1, rho)"]
    functions = [of_density(text, 1, {"a": 0}, 0) for text in texts]
    rho, x = np.array([[0.1, 0.3, 0.9, 0.1], [0.7, 0.6, -0.2, 0.5]])
    found = Formula(functions, "f", 1, 1, len(texts)).sampled(rho[None], x[None])[0]
    for text, values in zip(texts, found, strict=True):
        expected = Expression(text, ["x", "rho"])(x, rho)
        np.testing.assert_allclose(values, expected, rtol=1e-14, err_msg=text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(1 - rho)", "(1 - roh)", "line 6, species.reaction: Unknown name 'roh'. Did you mean"),
        ("(1 - rho)", "y", "Unknown name 'y'"),
        ("(1 - rho)", "(t % 1)", "cannot use '%'"),
        ("(1 - rho)", "__import__(1)", "Unknown function"),
        ('(1 - rho)"', 'T"\nname = "T"', "'t' has two meanings"),
        ('reaction = "', 'mobility = "t * ', "species.mobility: Unknown name 't'"),
        ('"x"', "[1, 2]", "needs 1 component"),
        ('"x"', '"y * t"', "line 7, species.velocity: There is no coordinate 'y'"),
        ("0.5", '"t"', "initial: Unknown name 't'"),
        ('"left"', '"lft"', "line 9, boundary[1].name: Unknown boundary 'lft'. Did you mean"),
        ('name = "left"', "", "Give the boundary's 'name', or"),
        ("value = 1", "rate = 1", "boundary[1].rate: Unknown key"),
        ("value = 1", "value = -1", "on 'left' is negative"),
        ("value = 1", 'value = 1\non = "a"', "line 12, boundary[1].on: Unknown species 'a'"),
        ("value = 1", "value.schedule = [0, 1]", "Expected pairs of a time and a value"),
        ("value = 1", "value.schedule = { 0.5 = 1 }", "Expected pairs"),
        ("value = 1", "value.schedule = [[1, 0], [0, 1]]", "The times must rise"),
        ("value = 1", 'value.schedule = [[0, "q"]]', "value.schedule[1][2]: Unknown name 'q'"),
        ("= 1\n", '= 1\n[[boundary]]\nname = "left"\nkind = "outflow"', "has a condition already"),
        ("[species]", "[species]\ninitial = 1", "Give 'initial' in each [[species]] instead"),
        ("[species]", "[[species]]\n[[species]]", "species[1] needs an 'initial'"),
        ('.kind = "entropy"', ' = { kind = "local", expression = 1 }', "must depend on a density"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_place(cli, old, new, message):
    assert old in ONE
    Path("case.toml").write_text(ONE.replace(old, new))
    assert message in re.sub(r"\s+", " ", cli("run case.toml", code=2))
