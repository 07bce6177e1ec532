import pytest

import wgf_fenics as wgf
from benchmarks.validation import paper
from wgf_fenics._cli import main


@pytest.mark.parametrize("column", paper.TABLE_1, ids=str)
def test_table_1(column):
    errors = paper.table_1(*column, rows=4).errors
    assert errors == pytest.approx(paper.TABLE_1[column][:4], rel=0.005)


def test_table_2(paper_meshes):
    assert paper.table_2(paper_meshes, rows=3).errors == pytest.approx(paper.TABLE_2[:3], rel=0.005)


def test_table_2_on_generated_meshes():
    assert paper.table_2(None, rows=3).errors == pytest.approx(paper.TABLE_2[:3], rel=0.1)


@pytest.mark.parametrize("exponent", paper.TABLE_3)
def test_table_3_on_generated_meshes(exponent):
    # Where the front falls between the centres decides the error, so only its size compares.
    study = paper.table_3(None, exponent, rows=3)
    assert max(study.errors / paper.TABLE_3[exponent][:3]) < 1.25
    assert study.slope > 0.9


@pytest.mark.parametrize("exponent", paper.TABLE_3)
def test_table_3(paper_meshes, exponent):
    errors = paper.table_3(paper_meshes, exponent, rows=3).errors
    assert errors == pytest.approx(paper.TABLE_3[exponent][:3], rel=0.005)


@pytest.mark.parametrize("row", paper.HEIGHTS, ids=str)
def test_the_water_in_the_hourglass_falls_as_in_the_reference(paper_meshes, row):
    heights = paper.heights(paper_meshes, *row, t_end=8)
    assert heights == pytest.approx(paper.HEIGHTS[row][:2], abs=2e-4)


@pytest.mark.parametrize(("cells", "scheme"), paper.HEIGHTS)
def test_the_water_falls_likewise_in_a_generated_hourglass(cells, scheme):
    mesh = wgf.hourglass(h=0.06, cells=cells)
    *_, last = paper.hourglass(mesh).steps(8, dt=1, scheme=scheme)
    height = last.density[0] @ (mesh.centers[1] * mesh.volumes) / last.mass[0]
    # Less than half of what separates the two schemes.
    assert height == pytest.approx(paper.HEIGHTS[cells, scheme][1], abs=2.5e-3)


@pytest.mark.parametrize("problem", paper.COMPARISONS)
def test_vim_oscillates_and_evbdf2_does_not(problem):
    assert max(map(paper.oscillation, paper.profiles(problem, "vim"))) > 1
    assert max(map(paper.oscillation, paper.profiles(problem, "evbdf2"))) < 1e-3


def test_bdf2_has_no_solution_for_the_porous_medium():
    with pytest.raises(wgf.ConvergenceError, match="bdf2"):
        paper.profiles("porous medium", "bdf2")


def test_without_the_papers_meshes_only_the_rates_are_compared():
    text, agrees = paper.parts(None, 2, None)["Table 2"]()
    assert agrees
    assert "only the rates compare" in text


def test_the_script_fails_when_an_entry_is_off(python, tmp_path):
    main(["mesh", "generate", "rectangle", str(tmp_path / "square_1.msh"), "--h", "0.15"])
    (tmp_path / "square_2.msh").symlink_to("square_1.msh")
    options = "--only", "Table 2", "--rows", 2, "--meshes", tmp_path
    process = python("-m", "benchmarks.validation.paper", *options, check=False)
    assert process.returncode == 1
    assert "Outside the tolerance: Table 2" in process.stderr
    assert "2.111e-02" in (tmp_path / "output/paper/table_2.md").read_text()
