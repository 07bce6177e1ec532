import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wgf_fenics import InputError
from wgf_fenics._cli.interpolation import on_cells
from wgf_fenics._cli.tables import Table, read_table

CLEAN = "x,y,density\n0,0.5,1.25\n1,0.5,-2e-3\n0.5,1,1200\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAME_TABLE = {
    "clean": CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": ("Température\n" + CLEAN).encode("cp1252"),
    "other code page": ("Плотность\n" + CLEAN).encode("cp1251"),
    "windows line ends": CLEAN.replace("\n", "\r\n").encode(),
    "old mac line ends": CLEAN.replace("\n", "\r").encode(),
    "capitals": CLEAN.upper().encode(),
    "spaces": CLEAN.replace(",", " ,  ").replace("\n", " \n ").encode(),
    "semicolons": GERMAN.encode(),
    "tabs and decimal commas": GERMAN.replace(";", "\t").encode(),
    "title and empty rows": ("Run 7, 2 wells;2024;\n;;\n" + GERMAN + "\n;;\n").encode(),
    "excel's hint": ("sep=;\n" + GERMAN).encode(),
    "units": CLEAN.replace("x,y,density", "x (m),y [m],density (kg/m³)\nm,m,-").encode(),
    "numpy": ("# " + CLEAN.replace(",", " ") + "# the end\n").encode(),
    "quoted": b'"x","y","density"\n0,"0,5","1,25"\n1,"0,5","-0,002"\n"0,5",1,"1.200,0"',
    "pandas index": b",density,y,x\n0,1.25,0.5,0\n1,-2e-3,0.5,1\n2,1200,1,0.5\n",
    "remarks": CLEAN.replace("density", "density,remark").replace("25", "25,see notes").encode(),
    "constant z": b"x,y,z,density\n0,0.5,7,1.25\n1,0.5,7,-2e-3\n0.5,1,7,1200\n",
}


@pytest.mark.parametrize("data", SAME_TABLE.values(), ids=SAME_TABLE)
def test_a_table_reads_the_same_however_it_was_saved(data):
    table = read_table(data, "t.csv", 2)
    assert table.points.tolist() == [[0, 1, 0.5], [0.5, 0.5, 1]]
    assert table.values.tolist() == [1.25, -2e-3, 1200]


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]),
)
def test_numbers_come_back_exactly(values, marks):
    rows = [("x", "v"), *((f"{i}.5", repr(v)) for i, v in enumerate(values))]
    text = "\n".join(marks[0].join(row).replace(".", marks[1]) for row in rows)
    assert read_table(text.encode(), "t.csv", 1).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("x;v\n0;1.234\n1;7", {"decimal": ","}, [1234, 7]),
        ("x;v\n0;1.234\n1;7", {"decimal": "."}, [1.234, 7]),
        ("x;v\n0;1,234\n1;7", {}, [1.234, 7]),
        ("x,Oil (%),note\n0,1,a\n1,2,b c", {"column": "oil"}, [1, 2]),
        ("x,y\n0,3\n1,4", {}, [3, 4]),
        ("Title\nvalue\n0,5\n\n2", {}, [0.5, 2]),
    ],
)
def test_columns_and_decimal_marks(text, options, values):
    assert read_table(text.encode(), "t.csv", 1, **options).values.tolist() == values


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no rows of numbers"),
        (b"x,y,v\n", "no rows of numbers"),
        (b"0,0,1\n1,1,2", "no header"),
        (b"x;y;v\n0;0;1.234", "line 2: '.' in '1.234' could mark decimals or thousands"),
        (b"x\ty\tv\n0\t0\t1,234", "could mark decimals or thousands"),
        (b"x;y;v\n0,5;0;1\n0;0;1.5", "'1.5' on line 3 and '0,5' on line 2"),
        (b"x,y,v\n0,5,0,5,1", "line 2: 5 fields.*semicolons"),
        (b"x,y,v\n0,0,1\n\n0,1,", "line 4: a number is missing"),
        (b"x,y,v\n0,0,nan", "line 2: 'nan' is not a finite number"),
        (b"x,y,v\n0,0,1e999", "not a finite number"),
        (b"x,y,v\n0,0,1\n#N/A,0,1", "line 3: '#N/A'"),
        (b"x,y,a,b\n0,0,1,2", r"any of \['a', 'b'\]"),
        (b"well,x,y,v\nA,1,1,1\nTotal,1,1,1", "line 3: this row sums up"),
        (b"x,v\n0,1", "needs one column for each of x, y"),
        (b"x,y\n0,1", "no column of values"),
        (b"x,y,z,v\n0,0,0,1\n0,1,1,1", "more directions"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"PK\x03\x04\x14\x00", "workbook"),
        (bytes(range(256)), "binary"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(InputError, match=message):
        read_table(data, "t.csv", 2)


def lattice(*axes):
    return np.array(list(itertools.product(*axes)), dtype=float).T


def middles(n):
    return (np.arange(n) + 0.5) / n


def table_at(points, values=None):
    values = 1 + points.sum(axis=0) if values is None else np.array(values)
    return Table("t.csv", points, values, list(range(2, 2 + len(values))))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_rows_at_the_centres_are_exact_and_linear_data_is_interpolated_exactly(dim):
    centers = lattice(*[middles(5)] * dim)
    exact = 1 + centers.sum(axis=0)
    assert (on_cells(table_at(centers[:, ::-1]), centers, "nearest") == exact).all()
    corners = table_at(lattice(*[[0, 1]] * dim))
    np.testing.assert_allclose(on_cells(corners, centers, "linear"), exact, rtol=1e-14)


@pytest.mark.parametrize("method", ["nearest", "linear"])
def test_coarse_and_scattered_rows_cover_a_fine_mesh(method):
    centers = lattice(middles(50), middles(50))
    for points in (lattice(middles(40), middles(2)), np.random.default_rng(0).random((2, 200))):
        values = on_cells(table_at(points), centers, method)
        assert np.abs(values - 1 - centers.sum(axis=0)).max() < 0.3


SQUARE = lattice(np.linspace(0, 1, 11), np.linspace(0, 1, 11))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (table_at(SQUARE * [[0.5], [1]]), "does not cover the mesh"),
        (table_at(SQUARE[:, SQUARE.sum(axis=0) <= 1]), "does not cover the mesh"),
        (table_at(SQUARE[:, SQUARE[0] == SQUARE[1]]), "does not cover the mesh"),
        (table_at(SQUARE[:, :1]), "does not cover the mesh"),
        (table_at(SQUARE / 1000), "does not cover the mesh"),
        (table_at(SQUARE * 1000), "same row.*units"),
        (table_at(np.zeros((2, 2)), [1, 2]), r"lines 2 and 3 give different values at \(0, 0\)"),
        (Table("t.csv", None, np.ones(3), [2, 3, 4]), "each of the 100 cells, but it has 3"),
    ],
)
def test_a_table_that_does_not_fit_the_mesh_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        on_cells(table, lattice(middles(10), middles(10)), "nearest")
