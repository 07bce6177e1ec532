"""Keyword arrays as fields."""

from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest

import wgf_fenics as wgf

MILLIDARCY = 9.869233e-16
ARRAY = "PERMX\n1 2 3 4 5 6 /\n"
DECK = """-- PERMX in a comment, with a / too
NOECHO
PERMX
 1 2.5 3*4 -- the top layer, and more
 6D-1 / all after the slash is a comment
poro 3*0.1 3*.2/
COPY
 PERMX PERMY /
/
ACTNUM
1 0 4*1 /
"""


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "rock.inc").write_bytes(text.encode(encoding))
        return tmp_path / "rock.inc"

    return write


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-16", "\r\n")])
@pytest.mark.parametrize("shape", [(3, 2), (3, 1, 2)])
def test_x_runs_fastest_and_the_top_comes_first(written, shape, encoding, ending):
    path = written(DECK.replace("\n", ending), encoding)
    found = wgf.read_eclipse(path, "PERMX", wgf.grid(shape))
    np.testing.assert_allclose(found / MILLIDARCY, [4, 1, 4, 2.5, 0.6, 4])
    assert wgf.read_eclipse(path, "PORO", (3, 2), top_first=False).tolist() == [[0.1, 0.2]] * 3


def test_dead_cells_are_skipped(written):
    path = written(DECK)
    mesh = wgf.grid((3, 2), mask=wgf.read_eclipse(path, "ACTNUM", (3, 2)))
    np.testing.assert_allclose(
        wgf.read_eclipse(path, "PERMX", mesh) / MILLIDARCY, [4, 1, 4, 0.6, 4]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("PERMY\n6*1 /", "no keyword 'PERMX'. It has PERMY"),
        ("PERMX\n5*1 /", "has 5 values, but the grid has 3 × 2"),
        ("PERMX\n999999999999*1 /", "999,999,999,999 values"),
        ("PERMX\n3*1\n1,5 2*1 /", "line 3: '1,5'"),
        ("PERMX\n1 5* /", "no number"),
        ("PERMX\n6*1\nPORO\n6*1 /", "closing slash"),
        (ARRAY + "MULTIREG\n 'PORO' 2 1 /\n 'PERMX' 2 1 /\n/", "line 5: MULTIREG changes PERMX"),
        (ARRAY + "OPERATE\nPERMX 6* MULTX PORO 2 /\n/", "OPERATE changes PERMX"),
        (ARRAY + "COPYREG\nPERMY PERMX 1 /\n/", "COPYREG changes PERMX"),
        ("PERMY\n6*1 /\nADDREG\nPERMY 1 1 /\n/\nCOPY\nPERMY PERMX /\n/", "ADDREG changes PERMY"),
        (ARRAY + "IMPORT\n'rock.bin' /", "IMPORT may change PERMX"),
        (ARRAY + "PYINPUT\nprint(1)\nPYEND", "PYINPUT may change PERMX"),
        ("AQUNUM\n1 1 1 1 1 1 0.1 5 /\n/\n" + ARRAY, "AQUNUM changes PERMX"),
        (ARRAY + "CARFIN\nL 1 1 1 1 1 1 3 1 2 /\nPERMX\n6*9 /\nENDFIN", "CARFIN changes PERMX"),
        (ARRAY + "INCLUDE\n'lost.inc' /", "line 3: INCLUDE may change PERMX.*lost.inc"),
        ("INCLUDE\n'lost.inc' /", "no keyword 'PERMX'.*lost.inc"),
        (ARRAY + "INCLUDE\n'rock.inc' /", "without end"),
        (ARRAY + "MULTIPLY PERMX 2 /\n/", "Move it down"),
        (ARRAY + "MULTIPLY\nPERMX 2 /", "last slash"),
        (ARRAY + "EQUALS\nNTG 1 /\nMULTIPLY\nPERMX 2 /\n/", "EQUALS runs on into 'MULTIPLY'"),
        (ARRAY + "MULTIPLI\n'PERMX' 2 /\n/", "after MULTIPLI"),
        (ARRAY + "MULTIPLY\nPERMX 0,1 /\n/", "not '0,1'"),
        (ARRAY + "MULTIPLY\nPERMX /\n/", "needs a number"),
        (ARRAY + "MULTIPLY\nPERMX 2 1 4 1 1 1 1 /\n/", "within 3 × 1 × 2"),
        (ARRAY + "PORO\n6*1 /\nCOPY\nPORO PERMX /\n/", "COPY changes PERMX"),
        ("MULTIPLY\nPERMX 2 /\n/", "no number"),
        ("BOX\n1 3 1 1 1 1 /\nPERMX\n3*1 /", "in 3 of 6 cells"),
        ("BOX\n1 3 1 1 1 1 /\n" + ARRAY, "the BOX has 3"),
        ("PERMX\n6*1e999 /", "no finite one"),
        ("SPECGRID\n2 1 3 1 F /\n" + ARRAY, "SPECGRID says '2 × 1 × 3'"),
        ("DIMENS 6 1 1 /\n" + ARRAY, "DIMENS says"),
    ],
)
def test_what_would_be_misread_is_refused(written, text, message):
    with pytest.raises(wgf.InputError, match=message):
        wgf.read_eclipse(written(text), "PERMX", wgf.grid((3, 2)))


def in_file_order(path, keyword="PERMX"):
    values = wgf.read_eclipse(path, keyword, (3, 1, 2), top_first=False).ravel("F")
    return values / (MILLIDARCY if keyword.startswith("PERM") else 1)


@pytest.mark.parametrize(
    "text",
    [
        ARRAY + "SKIP\nPERMX\n6*7 /\nENDSKIP",
        "SKIP100\nEND\nENDSKIP\n" + ARRAY,
        *(f"{ARRAY}{end}\nPERMX\n6*7 /" for end in ("END", "ENDINC", "SKIP", "SCHEDULE")),
        ARRAY + "RPTGRID\n PERMX PORO /",
        "TITLE\nEnd of the field\n" + ARRAY,
        "FAULTS\nEND 1 1 1 1 1 1 X /\nBOX 2 2 1 1 1 1 X /\n/\n" + ARRAY,
        "PERMX  2019 logs, m2/m2\n1, 2,3,4 5\n6,/",
        "PERMX 6*9 /\n1 2 3 4 5 6 /",
        "EQUALS\nPERMX 9 /\n/\nMULTIREG\nPERMX 2 1 /\n/\nINCLUDE\n'lost.inc' /\n" + ARRAY,
        ARRAY + "PORO\n1 x /\nOPERATE\nPORO 6* MULTX PERMX 2 /\n/\nADD\nNTG 1 9 9 9 9 9 9 /\n/",
    ],
)
def test_what_does_not_bear_on_the_array_leaves_it_alone(written, text):
    np.testing.assert_allclose(in_file_order(written(text)), [1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize(
    ("edits", "right"),
    [
        ("MULTIPLY second try, 1/2\n'PERMX', 2 /\n/", [2, 4, 6, 8, 10, 12]),
        ("EQUALS\n-- NTG 1 /\n/\nADD\nPERMX 1D1 /\n/", [11, 12, 13, 14, 15, 16]),
        ("EQUALS\nNTG 1 1 1 1 1 1 1 /\nPERMX 9 /\n/\nADD\nPERMX 1 /\n/", [10, 3, 4, 5, 6, 7]),
        ("BOX\n1 2 1 1 1 1 /\nMULTIPLY\nPERMX 10 /\n/", [10, 20, 3, 4, 5, 6]),
        ("BOX\n1 2 1 1 1 1 /\nMULTIPLY\nPERMX 10 4* 2 2 /\n/", [1, 2, 3, 40, 50, 60]),
        ("BOX m3/m3\n1 2 1 1 1 1 /\nPERMX\n8 9 /\nENDBOX\nADD\nPERMX 1 /\n/", [9, 10, 4, 5, 6, 7]),
        ("BOX\n1 2 1 1 1 1 /\nEDIT\nADD\nPERMX 1 /\n/", [2, 3, 4, 5, 6, 7]),
        ("PERMX\n2* 9 3* /", [1, 2, 9, 4, 5, 6]),
        ("MINVALUE\nPERMX 2 /\n/\nMAXVALUE\nPERMX 5 /\n/", [2, 2, 3, 4, 5, 5]),
        (
            "COPY\nPERMX PERMY /\n/\nADD\nPERMY 10 /\n/\nCOPY\nPERMY PERMX 2 3 1 1 2 2 /\n/",
            [1, 2, 3, 4, 15, 16],
        ),
    ],
)
def test_edits_give_what_opm_gives(written, edits, right):
    np.testing.assert_allclose(in_file_order(written(ARRAY + edits)), right)


def test_some_arrays_start_from_one(written):
    path = written("EQUALS\nACTNUM 0 2 2 1 1 1 1 /\n/")
    assert in_file_order(path, "ACTNUM").tolist() == [1, 0, 1, 1, 1, 1]


def test_included_files_are_found_from_the_deck_and_read_in_place(written, tmp_path):
    (tmp_path / "a--b").mkdir()
    (tmp_path / "a--b/first.inc").write_text(ARRAY + "INCLUDE\n'$HERE/next.inc' /\nENDINC\nEND")
    (tmp_path / "a--b/next.inc").write_text("MULTIPLY\nPERMX 2 /\n/\nBOX\n1 1 1 1 1 1 /")
    path = written("PATHS\nHERE 'a--b' /\n/\nINCLUDE\n'a--b\\first.inc' /\nADD\nPERMX 1 /\n/")
    np.testing.assert_allclose(in_file_order(path), [3, 4, 6, 8, 10, 12])


def test_a_missing_file_of_a_later_section_is_only_a_warning(written):
    path = written(f"GRID\n{ARRAY}PROPS\nINCLUDE\n'pvt.inc' /")
    with pytest.warns(wgf.RangeWarning, match="pvt.inc"):
        np.testing.assert_allclose(in_file_order(path), [1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize("kept", [True, False])
def test_a_case_resumes_without_its_included_files(python, written, tmp_path, kept):
    written(f"PORO\n0.1 {0.1 if kept else 0.5} /\nINCLUDE\n'more.inc' /")
    (tmp_path / "more.inc").write_text(f"ADD\n{'PORO' if kept else 'NTG'} 0.4 2 2 /\n/")
    (tmp_path / "case.toml").write_text(
        'initial = 1\n[mesh]\nshape = "interval"\nn = 2\n[[energy]]\nkind = "entropy"\n'
        '[medium]\nporosity = { eclipse = "rock.inc", keyword = "PORO" }\n[time]\nend = 1\ndt = 1\n'
    )
    python("-m", "wgf_fenics", "run", "case.toml", "--output", "out")
    (tmp_path / "more.inc").unlink()
    if not kept:  # as the first release stored it
        with ZipFile(tmp_path / "out/case.zip") as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
        with ZipFile(tmp_path / "out/case.zip", "w") as archive:
            for name, content in files.items():
                if not content.startswith(b"ADD"):
                    archive.writestr(name, content)
    python("-m", "wgf_fenics", "resume", "out", "--end", "2")
    np.testing.assert_allclose(wgf.load(tmp_path / "out").mass(), [0.3] * 3)


@pytest.mark.parametrize("values", ["2*0.1 2*0.2 2*0.3", "2*0.1 2* 2*0.3", "2*0.1 2*0.3"])
def test_a_grid_with_a_dead_layer_keeps_its_shape(written, values):
    mesh = wgf.grid((2, 3), mask=[[1, 0, 1]] * 2)
    assert wgf.read_eclipse(written(f"PORO\n{values} /"), "PORO", mesh).tolist() == [0.3, 0.1] * 2


def test_values_and_refusals_reach_every_rank(on_ranks, written):
    written("PORO\n1 2 3 4 5 6 /\nADD\nPORO 10 4* 3 3 /\n/\nNTG\n6*1 /\nADDREG\nNTG 1 1 /\n/")
    answers = on_ranks(
        2,
        """
        mesh = wgf.grid((2, 3), mask=[[1, 1, 0]] * 2)
        answer = [mesh.gather(wgf.read_eclipse("rock.inc", "PORO", mesh))]
        try:
            wgf.read_eclipse("rock.inc", "NTG", mesh)
        except wgf.InputError as error:
            answer.append("ADDREG" in str(error))
        """,
    )
    assert answers == [[[15, 3, 16, 4], True], [None, True]]


def test_the_egg_model():
    deck = Path(__file__).resolve().parents[3] / "shared/data/egg/Egg_Model_ECL.DATA"
    if not deck.is_file():
        pytest.skip("the Egg model is not in ../shared/data/egg")
    mesh = wgf.grid((60, 60, 7), mask=wgf.read_eclipse(deck, "ACTNUM", (60, 60, 7)))
    means = [wgf.read_eclipse(deck, f"PERM{axis}", mesh).mean() / MILLIDARCY for axis in "XYZ"]
    assert mesh.num_cells == 18553
    assert means == pytest.approx([1137.2569, 1137.2569, 113.72569], rel=1e-7)  # from OPM's parser
