"""Results, the files of an output folder, and progress."""

import csv
import json
import os
import pty
import subprocess
import sys
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from fixtures.scripted import assert_complete, formula, listed_frames, solve
from hypothesis import example, given
from hypothesis import strategies as st
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import wgf_fenics as wgf

TESTS = str(Path(__file__).parents[1])
IMPORT = f"import sys; sys.path.insert(0, {TESTS!r}); from fixtures.scripted import solve"


def read_with_vtk(path):
    """The grid, with the length, area or volume of each cell as VTK computes it."""
    reader, sizes = vtkXMLUnstructuredGridReader(), vtkCellSizeFilter()
    reader.SetFileName(str(path))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    return sizes.GetOutput()


def cell_values(grid, name):
    return vtk_to_numpy(grid.GetCellData().GetArray(name))


@pytest.mark.parametrize("names", [("density",), ("water", "oil")])
def test_memory_and_folder_give_the_same_result(tmp_path, names):
    mesh = wgf.grid((3, 2))
    results = [solve(output, mesh=mesh, names=names, steps=3) for output in (None, tmp_path)]
    for result in [*results, wgf.load(tmp_path)]:
        assert result.names == names
        assert list(result.times) == [0, 1, 1.5]
        expected = [formula(mesh.centers, t, len(names)) for t in result.times]
        np.testing.assert_array_equal(result.densities, expected, strict=True)
        np.testing.assert_array_equal(result.centers, mesh.centers)
        np.testing.assert_array_equal(result.volumes, mesh.volumes)
        assert {name: column.tolist() for name, column in result.history.items()} == {
            "step": [0, 1, 2, 3],
            "t": [0, 0.5, 1, 1.5],
            "dt": [0, 0.5, 0.5, 0.5],
            "energy": [0, -0.5 / 3, -1 / 3, -0.5],
            "mass": [[0.1, 1.1] if len(names) > 1 else 0.1] * 4,
            "iterations": [3] * 4,
            "rejected": [0, 1, 0, 0],
            "note": ["", 'redone, "shorter"', "", ""],
            "scheme": ["ljko", "ljko", "evbdf2", "evbdf2"],
            "linear_iterations": [0, 7, 14, 21],
            "factorizations": [0, 1, 0, 1],
        }


@pytest.mark.parametrize(
    ("make", "kind", "size"),
    [
        (lambda: wgf.interval([0, 0.1, 0.5, 1]), 3, "Length"),
        (lambda: wgf.grid((3, 2)), 9, "Area"),
        (lambda: wgf.hourglass(h=0.2, cells="primal"), 5, "Area"),
        (lambda: wgf.hourglass(h=0.2, cells="voronoi"), 7, "Area"),
        (lambda: wgf.grid((2, 3, 2)), 12, "Volume"),
    ],
)
def test_vtk_reads_the_series_with_true_cells(tmp_path, make, kind, size):
    result = solve(tmp_path, mesh=make(), steps=4)
    for (t, path), density in zip(listed_frames(tmp_path), result.densities, strict=True):
        grid = read_with_vtk(path)
        assert {grid.GetCellType(i) for i in range(grid.GetNumberOfCells())} == {kind}
        assert grid.GetFieldData().GetArray("TimeValue").GetValue(0) == t
        np.testing.assert_array_equal(cell_values(grid, "density"), density)
        np.testing.assert_allclose(cell_values(grid, size), result.volumes, rtol=1e-6)


@given(st.text("a =+-@<>&$,;\"'\\\t\r\né", min_size=1, max_size=8).filter(str.strip))
@example("=SUM(A1);=1+1")
@example("<a & 'b'>, \"c\" $\\frac{$ é水")
@example("two\nlines\0")
def test_names_stay_plain_text(tmp_path_factory, name):
    folder = tmp_path_factory.mktemp("names")
    solve(folder, names=(name, "other"), steps=1, balance=lambda t: {name: t})
    result = wgf.load(folder)
    assert result.names == (name, "other")
    assert list(result.history[name]) == [0, 0.5]

    grid = read_with_vtk(listed_frames(folder)[0][1])
    np.testing.assert_array_equal(cell_values(grid, 0), result.densities[0, 0])
    assert grid.GetCellData().GetArrayName(0) == name or not name.isprintable()
    lines = (folder / "history.csv").read_text(encoding="utf-8").splitlines()
    assert [len(row) for row in csv.reader(lines)] == [12] * 3
    for delimiter in ",;":
        fields = next(csv.reader(lines, delimiter=delimiter))
        assert not any(field.startswith(tuple("=+-@")) for field in fields)


def test_files_do_not_depend_on_the_rank_count(tmp_path, on_ranks):
    answers = on_ranks(
        3,
        f"""
        {IMPORT}
        mesh = wgf.hourglass(h=0.2, cells="voronoi")
        results = [solve(output, mesh=mesh, names=("a", "b")) for output in (None, "three")]
        results.append(solve("tiny", mesh=wgf.interval(2)))
        answer = [
            [r.times, r.history["step"], [x is None for x in (r.densities, r.centers, r.volumes)]]
            for r in results
        ]
        if comm.rank:
            assert results[0].plot() is None and results[1].animate() is None
        pathlib.Path("file").touch()
        try:
            solve("file/below")
        except wgf.InputError as error:
            answer.append(str(error))
        """,
    )
    for rank, (*results, refusal) in enumerate(answers):
        assert results == [[[0, 1, 2, 3], list(range(7)), [rank > 0] * 3]] * 3
        assert "Cannot write to the output folder" in refusal
    assert_complete(tmp_path / "tiny")
    solve(tmp_path / "one", mesh=wgf.hourglass(h=0.2, cells="voronoi"), names=("a", "b"))
    for name in ("states.bin", "history.csv", "series.pvd", "series/state_000003.vtu"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "three" / name).read_bytes()


def test_the_folder_records_inputs_and_versions(tmp_path):
    solve(tmp_path, steps=2)
    solve(tmp_path, steps=4, resume=True)
    launches = json.loads((tmp_path / "run.json").read_text())["launches"]
    assert [(x["t"], x["inputs"]) for x in launches] == [(0, {"steps": 2}), (1, {"steps": 4})]
    assert launches[0]["versions"]["wgf_fenics"] == wgf.__version__
    assert launches[0]["versions"]["dolfinx"] == sys.modules["dolfinx"].__version__


def test_saved_states_do_not_stay_in_memory(tmp_path):
    used = []
    tracemalloc.start()
    try:
        solve(
            tmp_path,
            mesh=wgf.interval(5000),
            steps=60,
            before=lambda _: used.append(tracemalloc.get_traced_memory()[0]),
        )
    finally:
        tracemalloc.stop()
    assert used[-1] - used[9] < 8 * 5000  # less than one state, after saving 25


def test_large_results_are_mapped_and_outlive_their_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("wgf_fenics._output.store.states._MAP_ABOVE", 0)
    result = solve(tmp_path)
    solve(tmp_path, mesh=wgf.interval(2), overwrite=True)
    assert not result.densities.flags.writeable
    np.testing.assert_array_equal(result.densities, solve().densities)


def test_load_reads_a_running_run_and_explains_what_it_cannot_read(tmp_path):
    seen = []
    solve(tmp_path, steps=4, before=lambda _: seen.append(wgf.load(tmp_path)))
    assert [(len(r.times), len(r.history["t"])) for r in seen] == [(1, 1), (1, 2), (2, 3), (2, 4)]
    with pytest.raises(wgf.InputError, match="no such folder"):
        wgf.load(tmp_path / "absent")
    with pytest.raises(wgf.InputError, match=r"has no run\.json"):
        wgf.load(tmp_path / "series")
    (tmp_path / "cells.npz").write_text("nonsense")
    with pytest.raises(wgf.InputError, match=r"cells\.npz is damaged"):
        wgf.load(tmp_path)
    (tmp_path / "run.json").write_text('{"wgf_fenics_format": 99}')
    with pytest.raises(wgf.InputError, match="format version 99"):
        wgf.load(tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resume": True}, "resume needs a folder"),
        ({"wall_time": 5}, "wall_time needs a folder"),
        ({"output": "x", "resume": True, "overwrite": True}, "not both"),
        ({"output": "x", "wall_time": -1}, "cannot be -1"),
        ({"output": "x", "checkpoint_every": "often"}, "must be a finite number"),
        ({"output": ""}, "name of a folder"),
        ({"output": "a\0"}, "name of a folder"),
        ({"output": __file__}, "it is a file"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(wgf.InputError, match=message):
        solve(**options)


def test_a_log_gets_a_few_plain_lines(capsys):
    solve(steps=300, progress=True)
    lines = capsys.readouterr().err.split("\n")[:-1]
    assert 2 <= len(lines) <= 12
    assert lines[-1].startswith("100%  t = 150 of 150, step 300, energy -50")
    assert all(line.isprintable() for line in lines)
    solve(progress=False)
    assert capsys.readouterr() == ("", "")


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="needs Linux to see the launcher")
def test_a_terminal_gets_one_bar_also_through_mpirun(launcher):
    screen, terminal = pty.openpty()
    subprocess.run(
        [*launcher(2), "-c", f"{IMPORT}; solve(progress=True)"],
        stdin=subprocess.DEVNULL,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        timeout=300,
        check=True,
    )
    os.close(terminal)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert b"\r100%|" in shown
    assert shown.count(b"\n") == 1


@pytest.mark.parametrize(
    ("error", "code", "printed"),
    [
        (wgf.InputError("bad h"), 2, "error: bad h\n"),
        (wgf.ConvergenceError("stuck"), 3, "error: stuck\n"),
        (wgf.Interrupted("stopped"), 75, ""),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_exit_codes(capsys, error, code, printed):
    with pytest.raises(SystemExit) as ended, wgf.exit_on_error():
        raise error
    assert (ended.value.code, capsys.readouterr().err) == (code, printed)
