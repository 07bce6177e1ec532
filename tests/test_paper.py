import sys
from pathlib import Path

import pytest

import wgf_fenics as wgf

BENCHMARKS = Path(__file__).resolve().parents[1] / "benchmarks"
sys.path.append(str(BENCHMARKS))
import paper  # noqa: E402


@pytest.mark.parametrize("column", paper.TABLE_1, ids=str)
def test_table_1(column):
    errors = paper.table_1(*column, rows=4).errors
    assert errors == pytest.approx(paper.TABLE_1[column][:4], rel=0.005)


def test_table_2(paper_meshes):
    assert paper.table_2(paper_meshes, rows=3).errors == pytest.approx(paper.TABLE_2[:3], rel=0.005)


@pytest.mark.parametrize("exponent", paper.TABLE_3)
def test_table_3(paper_meshes, exponent):
    errors = paper.table_3(paper_meshes, exponent, rows=3).errors
    assert errors == pytest.approx(paper.TABLE_3[exponent][:3], rel=0.005)


@pytest.mark.parametrize("row", paper.HEIGHTS, ids=str)
def test_the_water_in_the_hourglass_falls_as_in_the_reference(paper_meshes, row):
    heights = paper.heights(paper_meshes, *row, t_end=8)
    assert heights == pytest.approx(paper.HEIGHTS[row][:2], abs=2e-4)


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


def test_the_script_fails_when_an_entry_is_off(python, paper_meshes, tmp_path):
    for name in "square_1.msh", "square_2.msh":
        (tmp_path / name).symlink_to(paper_meshes / "square_2.msh")
    options = "--only", "Table 2", "--rows", 2, "--meshes", tmp_path
    process = python(BENCHMARKS / "paper.py", *options, check=False)
    assert process.returncode == 1
    assert "Outside the tolerance: Table 2" in process.stderr
    assert "2.111e-02" in (tmp_path / "output/paper/table_2.md").read_text()
