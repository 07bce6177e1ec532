"""Keyword arrays as fields."""

import numpy as np
import pytest

import wgf_fenics as wgf

MILLIDARCY = 9.869233e-16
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
        ("PERMX\n6*1 /\nMULTIPLY\n 'PORO' 2 /\n 'PERMX' 2 /\n/", "line 3: MULTIPLY changes PERMX"),
    ],
)
def test_what_would_be_misread_is_refused(written, text, message):
    with pytest.raises(wgf.InputError, match=message):
        wgf.read_eclipse(written(text), "PERMX", wgf.grid((3, 2)))
