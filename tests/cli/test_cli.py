import json
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from fixtures.launchers import without_mpirun
from PIL import Image

import wgf_fenics as wgf
from wgf_fenics._cli import main, physics, schema
from wgf_fenics._cli.expressions import FUNCTIONS
from wgf_fenics._cli.values import Section
from wgf_fenics._output.store.files import lock

ROOT = Path(__file__).resolve().parents[2]
MANUAL = (ROOT / "docs" / "case-files.md").read_text(encoding="utf-8")

DIFFUSION = """
mesh = { shape = "interval", n = 8 }
energy = { kind = "entropy" }
initial = "1 + x"
time = { end = 0.02, dt = 0.01 }
"""


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run `wgf` in the test's folder, check its exit code, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        try:
            main(line.split())
            exit_code = 0
        except SystemExit as stop:
            exit_code = stop.code
        printed = "".join(capsys.readouterr())
        assert exit_code == code, printed
        return printed

    return run


@pytest.fixture
def solved(cli):
    """Run a case's text, and return its result."""

    def run(text, name="case"):
        Path(f"{name}.toml").write_text(text)
        cli(f"run {name}.toml --overwrite --quiet")
        return wgf.load(f"{name}_output")

    return run


def assert_same(result, expected, tolerance=1e-12):
    np.testing.assert_allclose(result.times, expected.times, rtol=1e-12)
    np.testing.assert_allclose(result.densities, expected.densities, rtol=0, atol=tolerance)
    np.testing.assert_allclose(result.history["energy"], expected.history["energy"], rtol=tolerance)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def write_layers(path):
    """A 4 x 4 grid with the regions "Sand" (tag 1) below y = 1/2 and "shale" (tag 2) above."""
    nodes = [f"{1 + i + 5 * j} {i / 4} {j / 4} 0" for j in range(5) for i in range(5)]
    corners = [(1 + i + 5 * j, 1 + j // 2) for j in range(4) for i in range(4)]
    quads = [f"{n} 3 2 {tag} {tag} {n} {n + 1} {n + 6} {n + 5}" for n, tag in corners]
    sections = {"PhysicalNames": ['2 1 "Sand"', '2 2 "shale"'], "Nodes": nodes, "Elements": quads}
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    Path(path).write_text("\n".join(lines) + "\n")


@pytest.mark.parametrize(
    "command",
    [*"run resume plot mesh example info".split(), "mesh generate", "mesh check", "mesh convert"],
)
def test_the_manual_has_every_option_of_the_help(cli, command):
    printed = cli(f"{command} --help")
    assert printed.startswith(f"usage: wgf {command}")
    for option in set(re.findall(r"--([a-z-]+)", printed)):
        assert f"--{option}" in MANUAL or f"`{option}" in MANUAL


def test_the_manual_has_every_key_and_function():
    members = [*vars(schema).values(), *vars(physics).values()]
    sections = [s for s in members if isinstance(s, type) and issubclass(s, Section)]
    names = {key for section in sections for key in section.model_fields}
    code = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", MANUAL))))
    assert (
        names
        | {
            *schema.SHAPES,
            *FUNCTIONS,
            *physics.ENERGIES,
            *physics.CAPILLARY,
            *physics.PERMEABILITIES,
            *physics.CONDITIONS,
        }
        <= code
    )


def test_info_and_version(cli):
    assert cli("--version") == f"wgf_fenics {wgf.__version__}\n"
    assert re.search(r"dolfinx +0\.\d.*ranks +1 on 1 host.*solvers +snes", cli("info"), re.DOTALL)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rum case.toml", "Did you mean 'run'"),
        ("run", "required: CASE"),
        ("mesh", "required: COMMAND"),
        ("run none.toml", "Cannot read none.toml: No such file"),
        ("run .", "is a folder"),
        ("run case.toml --resume --overwrite", "not allowed with"),
        ("run case.toml --wall-time 1h", "expected a number"),
        ("run case.toml --output case.toml --quiet", "Cannot write to the output folder"),
        ("resume none", "no folder none"),
        ("resume .", "holds no run"),
        ("plot .", "output folder of a run"),
        ("example hourgals", "Did you mean 'hourglass'"),
        ("mesh check case.toml", "not a mesh format"),
        ("mesh generate disc a.msh --h 1", "SHAPE: Unknown value 'disc'. Did you mean 'disk'"),
        ("mesh generate disk a.msh", "--h: This is needed"),
        ("mesh generate disk a.msh --h 0,05", "--h: .*decimals with a point"),
        ("mesh generate disk a.msh --h 1e-9", "limit"),
        ("mesh generate interval a.stl --n 2", "Unknown mesh format"),
    ],
)
def test_a_mistake_is_one_line_and_exit_code_2(cli, line, message):
    Path("case.toml").write_text(DIFFUSION)
    assert re.fullmatch(f"error: .*{message}.*\n", cli(line, code=2))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"1 + x"', '"y"', "line 4, initial: There is no coordinate 'y' on a 1D mesh"),
        ('"1 + x"', '"log(x - 0.5)"', "line 4, initial: .*not finite"),
        ('"1 + x"', '"-x"', "case.toml: .*negative"),
        ('"1 + x"', '{ table = "no.csv" }', "line 4, initial.table: Cannot read no.csv"),
        ('"1 + x"', "{ regions = { a = 1 } }", "initial.regions: The mesh has no regions"),
        ('"entropy"', '"porous_medium", exponent = 1', "line 3, energy.exponent: .*undefined"),
        ("0.02", "0.025", "step"),
    ],
)
def test_a_case_that_cannot_be_built_leaves_no_run(cli, old, new, message):
    Path("case.toml").write_text(DIFFUSION.replace(old, new))
    assert re.fullmatch(f"error: .*{message}.*\n", cli("run case.toml --quiet", code=2))
    assert not Path("case_output").exists()


def test_a_failed_solve_has_exit_code_3_and_keeps_its_output(cli):
    Path("case.toml").write_text("""
        mesh = { shape = "interval", n = 40 }
        energy = [
            { kind = "porous_medium", exponent = 2 },
            { kind = "potential", expression = "-9*x" },
        ]
        initial = "x < 0.2"
        time = { end = 0.2, dt = 0.02, scheme = "bdf2" }
    """)
    assert cli("run case.toml --quiet", code=3).startswith("error: ")
    assert wgf.load("case_output").times[0] == 0


@pytest.mark.parametrize(
    "options",
    [
        {"time.dt": [0.5, 1.5], "time.scheme": "ljko", "time.solver": "tao", "time.steady": 0.25},
        {"time.tol": 0.125, "time.extrapolation": "metric", "time.linear_solver": "multigrid"},
        {"time.face_weights": "half", "output.save_at": [2], "output.checkpoint_every": 7},
    ],
)
def test_every_option_reaches_the_flow(cli, monkeypatch, options):
    # Most options change no result beyond round-off, so that only the call can show them.
    calls = []

    def solve(_, **arguments):
        calls.append(arguments)
        raise wgf.InputError("seen")

    monkeypatch.setattr(wgf.GradientFlow, "solve", solve)
    case = DIFFUSION.partition("time =")[0] + "time.start = 1\ntime.end = 3\n"
    lines = [f"{key} = {json.dumps(value)}" for key, value in options.items()]
    Path("case.toml").write_text(case + "\n".join(lines))
    assert "seen" in cli("run case.toml --quiet", code=2)
    expected = {key.partition(".")[2]: value for key, value in options.items()}
    assert (expected | {"t_start": 1, "t_end": 3}).items() <= calls[0].items()


def test_every_energy_and_option_means_what_it_does_in_python(solved):
    result = solved("""
        mesh = { shape = "interval", n = 12, bounds = [-1, 1] }
        energy = [
            { kind = "entropy", weight = 0.1 },
            { kind = "porous_medium", exponent = 3, weight = 0.2 },
            { kind = "potential", expression = "x", weight = -8 },
            { kind = "interaction", expression = "r^2 / 2", weight = 2 },
            { kind = "density_cap", value = 1.1 },
        ]
        initial = "1 - x^2 / 2"
        medium = { porosity = 0.5, permeability = "2 + x" }
        output = { save_at = 1.01, checkpoint_every = 100 }
        [time]
        start = 1
        end = 1.04
        dt = [0.01, 0.01, 0.02]
        scheme = "evbdf2"
        extrapolation = "viscosity_from_mu"
        solver = "snes"
        linear_solver = "direct"
        face_weights = "half"
    """)
    energy = (
        0.1 * wgf.Entropy()
        + 0.2 * wgf.PorousMedium(3)
        + wgf.Potential(lambda x: -8 * x[0])
        + wgf.Interaction(lambda r: r**2)
        + wgf.DensityCap(1.1)
    )
    flow = wgf.GradientFlow(
        wgf.interval(12, bounds=(-1, 1)),
        energy,
        initial=lambda x: 1 - x[0] ** 2 / 2,
        porosity=0.5,
        permeability=lambda x: 2 + x[0],
    )
    options = {"t_start": 1, "save_at": [1.01], "extrapolation": "viscosity_from_mu"}
    assert_same(result, flow.solve(1.04, [0.01, 0.01, 0.02], **options), 1e-9)
    assert result.densities.max() == pytest.approx(1.1, abs=1e-4)


def test_phases_and_regions_mean_what_they_do_in_python(solved, cli):
    write_layers("layers.msh")
    names = ("=water, <salt>", "$oil_$")
    result = solved(f"""
        mesh.file = "layers.msh"
        phase = [
            {{ name = "{names[0]}", initial = "0.2 + 0.6 * (y > 0.5)" }},
            {{ name = "{names[1]}", density = 0.8, viscosity = 5 }},
        ]
        capillary.entry_pressure.regions = {{ 1 = 0.05, 2 = 0.1 }}
        gravity.acceleration = [1, -9]
        medium.permeability.regions = {{ sand = 1, SHALE = "0.1 + x" }}
        time = {{ end = 0.2, dt = 0.1, scheme = "ljko" }}
    """)
    flow = wgf.MultiphaseFlow(
        wgf.read_mesh("layers.msh"),
        phases=[
            wgf.Phase(names[0], initial=lambda x: 0.2 + 0.6 * (x[1] > 0.5)),
            wgf.Phase(names[1], density=0.8, viscosity=5),
        ],
        capillary=wgf.BrooksCorey(lambda x: np.where(x[1] > 0.5, 0.1, 0.05)),
        gravity=(1, -9),
        permeability=lambda x: np.where(x[1] > 0.5, 0.1 + x[0], 1),
    )
    assert_same(result, flow.solve(0.2, 0.1, scheme="ljko"))
    assert result.names == names

    swapped = solved(
        f"""
        mesh.file = "layers.msh"
        phase = [{{ name = "gas" }}, {{ name = "{names[1]}", initial.result = "case_output" }}]
        time = {{ end = 0.1, dt = 0.1 }}
        """,
        name="second",
    )
    np.testing.assert_allclose(swapped.densities[0], result.densities[-1], atol=1e-12)

    cli("plot case_output --output both.png")
    assert "exists" in cli("plot case_output --output both.png", code=2)
    cli("plot case_output --animate --species $oil_$")
    with Image.open("both.png") as picture, Image.open("case_output/animation.gif") as animation:
        assert (picture.format, animation.n_frames) == ("PNG", len(result.times))


def test_initial_data_from_a_table_and_from_an_earlier_result(solved, cli):
    first = solved(DIFFUSION + "output.save_at = [0.01]", name="first")
    Path("line.csv").write_bytes("Profil\r\n\r\nX;Dichte\r\n-0,5;0,5\r\n1;2".encode("utf-16"))
    table = '{ table = "line.csv", interpolation = "linear" }'
    assert_same(solved(DIFFUSION.replace('"1 + x"', table) + "output.save_at = [0.01]"), first)

    restart = DIFFUSION.replace('"1 + x"', '{ result = "first_output", time = 0.01 }')
    assert (solved(restart).densities[0] == first.densities[1]).all()
    for old, new, message in [
        ("n = 8", "n = 9", "another mesh"),
        ("n = 8", "n = 8, bounds = [0, 2]", "another mesh"),
        ("time = 0.01", "time = 0.012", "The nearest is at 0.01"),
        ("time = 0.01", 'phase = "oil"', "Unknown phase 'oil'"),
    ]:
        Path("case.toml").write_text(restart.replace(old, new))
        assert message in cli("run case.toml --overwrite", code=2)


def test_the_sample_of_the_manual_runs_as_printed(cli):
    Path("sub").mkdir()
    Path("sub/case.toml").write_text(re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1])
    cli("mesh generate rectangle sub/part.msh --h 0.2")
    assert "Reached t = 0.5" in cli("run sub/case.toml")
    result = wgf.load("sub/out")
    assert result.times == pytest.approx([0, 0.1, 0.5])
    bump = np.exp(-50 * ((result.centers - 0.5) ** 2).sum(axis=0))
    assert result.history["mass"] == pytest.approx(bump @ result.volumes, rel=1e-10)


def test_the_examples_are_written_once_and_run(cli):
    assert re.findall(r"(?m)^\w+", cli("example")) == ["hourglass", "porous_medium"]
    for name, end in (("hourglass", 120), ("porous_medium", 0.5)):
        cli(f"example {name}")
        case = Path(f"{name}.toml")
        if name == "hourglass":
            assert case.read_bytes() == (ROOT / "demos" / "hourglass.toml").read_bytes()
        coarse = re.sub(r"(?m)^h = .*", "h = 0.2", case.read_text())
        case.write_text(coarse)
        assert "exists" in cli(f"example {name}", code=2)
        assert case.read_text() == coarse
        cli(f"run {case}")
        assert wgf.load(f"{name}_output").times[-1] == pytest.approx(end)


@pytest.mark.parametrize(
    ("shape", "volume"),
    [
        ("interval --n 3 --bounds 1,3", 2),
        ("grid --n 2,[0,1,3]", 3),
        ("rectangle --h 0.5 --bounds [0,2],[0,1]", 2),
        ("box --h 0.5", 1),
        ("disk --h 0.5 --radius 2 --center 1,1", 4 * np.pi),
        ("polygon --h 1 --points [0,0],[4,0],[0,4] --holes [[[1,1],[2,1],[1,2]]]", 7.5),
        ("Hourglass --h 1/4", 0.6),
    ],
)
def test_every_shape_is_generated(cli, shape, volume):
    cli(f"mesh generate {shape} a.msh")
    assert wgf.read_mesh("a.msh").volumes.sum() == pytest.approx(volume, rel=0.02)


def test_check_and_convert(cli):
    write_layers("a.msh")
    cli("mesh convert a.msh b.xdmf")
    assert re.search("16 primal cells.*'Sand'", cli("mesh check b.xdmf"), re.DOTALL)
    Path("b.xdmf").unlink()
    assert "b.h5 exists" in cli("mesh convert a.msh b.xdmf", code=2)
    assert "a.msh exists" in cli("mesh generate interval a.msh --n 2", code=2)
    cli("mesh convert a.msh b.xdmf --overwrite")
    Path("skew.msh").write_text(Path("a.msh").read_text().replace("0.5 0.5 0", "0.6 0.55 0"))
    assert "not admissible" in cli("mesh check skew.msh --cells primal", code=2)


@pytest.mark.parametrize("mesh", ["a.msh", "a.xdmf", "a.ele"])
def test_a_folder_resumes_and_extends_without_the_originals(cli, monkeypatch, mesh):
    Path("in").mkdir()
    write_layers("in/a.msh")
    cli("mesh convert in/a.msh in/a.xdmf")
    Path("in/a.h5").rename("heavy.h5")
    Path("in/a.xdmf").write_text(Path("in/a.xdmf").read_text().replace("a.h5", "../heavy.h5"))
    Path("in/a.node").write_text("4 2 0 0\n1 0 0\n2 1 0\n3 1 1\n4 0 1\n")
    Path("in/a.ele").write_text("2 3 0\n1 1 2 3\n2 1 3 4\n")
    Path("in/v.csv").write_text("x,y,v\n0,0,0\n1,0,1\n0,1,2\n1,1,0\n")
    case = f"""
        mesh.file = "{mesh}"
        energy = [{{ kind = "entropy" }}, {{ kind = "potential", table = "v.csv" }}]
        initial = "1 + x"
        time = {{ end = 0.04, dt = 0.01 }}
        output.save_at = [0.02]
    """
    Path("in/first.toml").write_text(case)
    cli("run in/first.toml")
    case = case.replace('initial = "1 + x"', 'initial.result = "first_output"')
    Path("in/case.toml").write_text(case)
    cli("run in/case.toml --output whole")
    Path("in/case.toml").write_text(case.replace("0.04", "0.02"))
    cli("run in/case.toml --output out --wall-time 0", code=75)

    shutil.rmtree("in")
    Path("heavy.h5").unlink()
    Path("elsewhere").mkdir()
    Path("out").rename("moved")
    monkeypatch.chdir("elsewhere")
    cli("resume ../moved --end 0.04 --wall-time 0", code=75)
    cli("resume ../moved")
    assert_same(wgf.load("../moved"), wgf.load("../whole"), 1e-7)


def test_an_extension_holds_until_the_case_changes(solved, cli):
    solved(DIFFUSION)
    cli("resume case_output --end 0.05 --wall-time 0", code=75)
    assert "Reached t = 0.05" in cli("run case.toml --resume")
    Path("case.toml").write_text(DIFFUSION.replace("0.02", "0.06"))
    assert "Reached t = 0.06" in cli("run case.toml --resume")
    assert "Reached t = 0.06" in cli("resume case_output")


def test_a_refused_run_changes_nothing(solved, cli):
    solved(DIFFUSION)
    before = contents("case_output")
    Path("case.toml").write_text(DIFFUSION.replace("1 + x", "2 + x"))
    assert "earlier run" in cli("run case.toml", code=2)
    assert "initial data" in cli("run case.toml --resume", code=2)
    assert "beyond" in cli("resume case_output --end 0.01", code=2)
    with lock(Path("case_output")):
        assert "Another run" in cli("run case.toml --overwrite", code=2)
    assert contents("case_output") == before


def test_a_folder_without_a_usable_copy_says_how_to_go_on(solved, cli):
    solved(DIFFUSION)
    copy = Path("case_output/case.zip")
    with zipfile.ZipFile(copy, "w") as archive:
        archive.writestr("index.json", json.dumps({"format": 99}))
    assert "format version 99" in cli("resume case_output", code=2)
    copy.write_bytes(copy.read_bytes()[:50])
    assert "damaged" in cli("resume case_output", code=2)
    cli("run case.toml --resume")
    cli("resume case_output")

    flow = wgf.GradientFlow(wgf.interval(4), wgf.Entropy(), initial=1)
    flow.solve(0.1, 0.1, output="case_output", overwrite=True)
    assert "resume=True" in cli("resume case_output", code=2)


def test_under_mpi(cli, python):
    write_layers("a.msh")
    Path("a.csv").write_text("x,y,v\n0,0,1\n1,0,2\n0,1,3\n1,1,1\n")
    case = """
        mesh.file = "a.msh"
        energy.kind = "entropy"
        initial.table = "a.csv"
        medium.permeability.regions = { sand = 1, shale = 0.1 }
        time = { end = 0.03, dt = 0.01 }
    """
    Path("case.toml").write_text(case)
    Path("bad.toml").write_text(case.replace("shale = 0.1", 'shale = "1 / (x < 0.8)"'))
    cli("run case.toml --output serial")

    def launch(line, ranks):
        process = python("-m", "wgf_fenics", *line.split(), ranks=ranks, check=False)
        return process.returncode, without_mpirun(process.stdout + process.stderr)

    code, printed = launch("run bad.toml", 2)
    assert code == 2 and re.fullmatch("error: bad.toml, line 5, .*not finite.*\n", printed)
    code, printed = launch("run case.toml --wall-time 0", 2)
    assert (code, printed.count("Stopped"), printed.count("16 primal cells")) == (75, 1, 1)
    Path("a.msh").unlink()
    assert launch("resume case_output --quiet", 3) == (0, "")
    assert_same(wgf.load("case_output"), wgf.load("serial"), 1e-7)
