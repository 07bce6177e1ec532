"""Users' files and names are not misread, lost, or answered with a hang or pages of text."""

import csv
import pickle
import resource
import shlex
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree as ET

import numpy as np
import pytest
from fixtures.scripted import assert_complete, solve
from hypothesis import given, settings
from hypothesis import strategies as st

import wgf_fenics as wgf
from wgf_fenics._cli import main
from wgf_fenics._cli.casefile import CaseFile
from wgf_fenics._cli.tables import read_table

FORMAT_1 = Path(__file__).parents[1] / "fixtures/format_1"
ROWS = "0 2 500\n1 3 600\n"
CASE = (
    '[mesh]\nshape="interval"\nn=8\n[[energy]]\nkind="entropy"\n[initial]\nvalue=1\n[time]\nend=1\n'
)


def density(text):
    table = read_table(text.encode(), "t.txt", 1, column="density")
    return table.points.tolist(), table.values.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "x (m)  density  pressure\n" + ROWS,
        "# x [m]  density [kg / m3]  pressure [Pa]\n" + ROWS,
        'x density "pore pressure"\n' + ROWS,
        "density against x\nx density pressure\n" + ROWS,
        "# density against x\n# x density pressure\n" + ROWS,
        "A short title\n# x density pressure\n" + ROWS,
        "x density pressure\n# as measured\n" + ROWS,
        "x density pressure\nm 1 Pa\n" + ROWS,
        "# x density pressure\n# [m] [-] [Pa]\n" + ROWS,
        "% Model: a.mph\n% Dimension: 1\n% x   density (mol/m^3)   p (Pa)\n" + ROWS + "% end",
        "% Nodes,2\n% X,density,p\n" + ROWS.replace(" ", ","),
        "x,density,2024\n" + ROWS.replace(" ", ","),
        "#,x,density\n1,0,2\n2,1,3",
        '# a 5" pipe\nx,density,remark\n0,2,\n1,3,',
    ],
)
def test_a_header_that_accounts_for_the_columns(text):
    assert density(text) == ([[0, 1]], [2, 3])


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("x pore pressure density\n" + ROWS, "3 fields, but the header has 4"),
        ("x\t\tdensity\tpressure\n" + ROWS.replace(" ", "\t"), "the header has 4"),
        ("x\t\tdensity\n" + ROWS.replace(" ", "\t"), "column 2 has no name"),
        ("x,k (a,b),density\n0,1,2\n1,1,3", "the header has 4"),
        ("x density pressure\n0 2 500\n1 600", "line 3: 2 fields"),
        ("density against x\n# x density pressure\n" + ROWS, "both line 1 and line 2"),
        ("density against x\nr rho p\n" + ROWS, "no column 'density'"),
        ("# density against x\n# r rho p\n" + ROWS, "no column 'density'"),
        ("density\n1 200\n2 300", "2 fields, but the header has 1"),
        ("x density\n0 1\nx density\n1 2", "line 3: 'x'"),
    ],
)
def test_a_header_that_does_not(text, reason):
    with pytest.raises(wgf.InputError, match=reason):
        density(text)


@settings(max_examples=300)
@given(
    st.permutations(["x", "density", "p"]),
    st.sampled_from([" ", "  ", "\t", "\t\t", ",", ";"]),
    st.sampled_from([" ", "\t", "\t\t", ",", ";", None, None, None]),
    st.sampled_from(["p", "pore pressure", "p (Pa)", "p, total", "p [k Pa]"]),
    st.sampled_from(["", "# ", "% ", "#"]),
    st.sampled_from(["", "density vs x\n", "# x vs density\n", "Run 7\n", "% density,x,p\n"]),
    st.sampled_from(["", "# density vs x\n", "% from the lab\n"]),
)
def test_a_table_is_read_right_or_refused(order, between, in_header, p, mark, title, comment):
    if mark and "density" in comment:
        return  # nothing tells this comment from a header
    columns = {"x": [0, 1], "density": [2, 3], "p": [500, 600]}
    header = (in_header or between).join(p if name == "p" else name for name in order)
    rows = "\n".join(between.join(str(columns[name][i]) for name in order) for i in (0, 1))
    try:
        assert density(f"{title}{mark}{header}\n{comment}{rows}") == ([[0, 1]], [2, 3])
    except wgf.InputError as error:
        assert str(error).startswith("t.txt")


def german(text):
    rows = csv.reader(text.splitlines())
    return "\r\n".join(";".join(field.replace(".", ",") for field in row) for row in rows).encode()


SAVED = {
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "no last line end": lambda text: text.rstrip().encode(),
    "german": german,
    "unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "sorted": lambda text: "\n".join([*text.splitlines()[:1], *text.splitlines()[:0:-1]]).encode(),
}


@pytest.mark.parametrize("save", [*SAVED.values(), lambda text: b""], ids=[*SAVED, "empty"])
def test_the_history_may_be_saved_during_a_run_and_after_it(tmp_path, save):
    path = tmp_path / "history.csv"

    def before(step):
        if step == 3:
            path.write_bytes(save(path.read_text()))
        if step == 4:
            path.unlink()

    solve(tmp_path, before=before)
    assert_complete(tmp_path)
    before(3)
    solve(tmp_path, steps=10, resume=True)
    assert_complete(tmp_path, steps=10)


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_so_may_that_of_format_1(tmp_path, save):
    folder = shutil.copytree(FORMAT_1 / "fixed_steps", tmp_path / "a")
    history, path = wgf.load(folder).history, folder / "history.csv"
    path.write_bytes(save(path.read_text()))
    np.testing.assert_equal(wgf.load(folder).history, history)


@contextmanager
def full_disk(room=100):
    limits, usual = resource.getrlimit(resource.RLIMIT_FSIZE), signal.getsignal(signal.SIGXFSZ)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, usual)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_full_disk_leaves_every_file_as_it_was(tmp_path, capsys):
    result = solve(tmp_path, attachments={"case.zip": b"old"})
    flow = lambda h: wgf.GradientFlow(wgf.interval(round(1 / h)), wgf.Entropy(), 1)  # noqa: E731
    study = wgf.convergence_study(flow, exact=lambda t, x: 2, h=[0.5, 0.25], dt=[1, 0.5], t_end=1)
    for name in ("a.png", "a.pdf", "a.gif"):
        (tmp_path / name).write_text("old")
    before = contents(tmp_path)
    for write in (
        lambda: result.plot(tmp_path / "a.png"),
        lambda: result.plot(tmp_path / "a.pdf"),
        lambda: result.animate(tmp_path / "a.gif"),
        lambda: study.plot(tmp_path / "a.png"),
        lambda: solve(tmp_path, steps=8, resume=True, attachments={"case.zip": b"new" * 99}),
        lambda: solve(tmp_path, overwrite=True),
    ):
        with pytest.raises(wgf.InputError, match="too large"), full_disk():
            write()
        assert contents(tmp_path) == before
    with pytest.raises(SystemExit), full_disk():
        main(["example", "hourglass", "--output", str(tmp_path / "case.toml")])
    assert contents(tmp_path) == before


def test_names_keep_their_spaces_and_joiners(tmp_path):
    names = ["fresh\u00a0water", "\u0646\u200c\u0647", "\u6c34\u3000A", "👩\u200d🔬"]
    flow = wgf.GradientFlow(wgf.interval(4), wgf.Entropy(), [1] * 4, names=names)
    flow.solve(0.1, 0.1, output=tmp_path, progress=False)
    arrays = ET.parse(tmp_path / "series/state_000000.vtu").findall(".//CellData/DataArray")
    assert [array.get("Name") for array in arrays] == names
    assert all(f"mass_{name}" in (tmp_path / "history.csv").read_text("utf-8") for name in names)


@pytest.mark.parametrize("name", ["a\nb", "a\u2028b", "a\0", "\u200c\u00a0", "\ud800"])
def test_what_is_no_name(name):
    with pytest.raises(wgf.InputError, match="one line of text"):
        wgf.GradientFlow(wgf.interval(4), wgf.Entropy(), 1, names=[name])


def test_a_list_of_numbers_is_for_species_unless_it_fits_the_cells():
    def first(cells, initial, **options):
        flow = wgf.GradientFlow(wgf.interval(cells), wgf.Entropy(), initial, **options)
        return next(flow.steps(1)).density.tolist()

    assert first(3, [1, 2]) == [[1] * 3, [2] * 3]
    assert first(2, [1, 2]) == first(2, [1, 2], names=["a"]) == [1, 2]
    assert first(2, [1, 2], names=["a", "b"]) == [[1, 1], [2, 2]]
    with pytest.raises(wgf.InputError, match=r"4 numbers.*names"):
        first(5, [1, 2, 3, 4])


@pytest.mark.parametrize(
    "options", [{"dt": 1e-12}, {"dt": 1e-320}, {"dt": [1e-320, 1]}, {"max_dt": 1e-12}]
)
def test_absurd_steps(options):
    flow = wgf.GradientFlow(wgf.interval(4), wgf.Entropy(), 1)
    with pytest.raises(wgf.InputError, match=r"too short.*limit"):
        flow.steps(1, **options)


def test_an_end_that_is_never_reached_may_be_far():
    flow = wgf.GradientFlow(wgf.interval(4), wgf.Entropy(), 1)
    assert flow.solve(1e9, 0.1, steady=1e-6, progress=False).times[-1] == 0.1
    with pytest.raises(wgf.InputError, match=r"1e\+09 steps"):
        flow.solve(1e9, 0.1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a." * 100_000 + "a=1", "too deeply"),
        ("[" + '"a" . ' * 100_000 + "a]", "too deeply"),
        ("a={" + "'a'." * 100_000 + "a=1}", "too deeply"),
        ("a=" + "{a.a.a.a.a.a.a.a=" * 150 + "1" + "}" * 150, "too deeply"),
        ("a=" + "[" * 5000, "too deeply"),
        ("dt=0x" + "f" * 9000, "finite"),
        ("scheme=0x" + "f" * 9000, "huge number"),
        ("a" * 100_000 + "=1", "Unknown key"),
    ],
    ids=range(8),
)
def test_absurd_case_files(line, message):
    with pytest.raises(wgf.InputError, match=message) as caught:
        CaseFile((CASE + line).encode(), "c.toml")
    assert len(str(caught.value)) <= 900


def test_a_number_beyond_floating_point():
    with pytest.raises(wgf.InputError, match="h must be a finite"):
        wgf.rectangle(h=10**5000)


@pytest.mark.parametrize("kind", [wgf.InputError, wgf.ConvergenceError])
def test_a_long_message_keeps_its_cause_and_remedy(kind):
    error = kind(f"Cause {'x' * 10**5} remedy.")
    assert len(str(error)) <= 900
    assert str(error).startswith("Cause") and str(error).endswith("remedy.")
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_suggested_commands_quote_names(tmp_path, capsys):
    path = tmp_path / "it's a $case & co"
    main(["example", "hourglass", "--output", str(path)])
    assert shlex.split(capsys.readouterr().out.split("with: ")[1]) == ["wgf", "run", str(path)]
    path.unlink()
    solve(path)
    for _ in "without a copy of the case", "with a damaged one":
        with pytest.raises(SystemExit):
            main(["resume", str(path)])
        assert shlex.split(capsys.readouterr().err.split("`")[1])[-1] == str(path)
        (path / "case.zip").write_text("x")
