"""Named fields, named columns, and the way from format 1 to today's."""

import csv
import json
import os
import shutil

import numpy as np
import pytest
from fixtures import stored
from fixtures.scripted import assert_complete, further_fields, listed_frames, solve
from hypothesis import example, given
from hypothesis import strategies as st
from output.test_output import IMPORT, cell_values, read_with_vtk
from output.test_restart_folder import content, copies_at_each_file_operation, crash

import wgf_fenics as wgf
from wgf_fenics._output.store.checkpoint import Checkpoint

FIELDS = ("level", "pressure", "flux")
RELEASED = stored.HERE / "format_1" / "fixed_steps"


def table(folder):
    return list(csv.reader((folder / "history.csv").read_text("utf-8").splitlines()))


def assert_fields(result, centers):
    assert sorted(result.fields) == sorted(FIELDS)
    for name, values in result.fields.items():
        expected = [further_fields(centers, t, len(result.names))[name] for t in result.times]
        np.testing.assert_allclose(values, np.array(expected), rtol=1e-14, strict=True)


@pytest.mark.parametrize("names", [("level",), ("water", "oil")])
def test_fields_are_kept_in_memory_on_the_disk_and_for_paraview(tmp_path, names):
    options = {"mesh": (mesh := wgf.grid((3, 2))), "names": names}
    assert solve(**options).fields == {}
    assert_fields(solve(**options, fields=FIELDS), mesh.centers)
    solve(tmp_path, steps=2, fields=FIELDS, **options)
    with pytest.raises(wgf.InputError, match="saved fields"):
        solve(tmp_path, resume=True, fields=FIELDS[:1], **options)
    result = solve(tmp_path, resume=True, fields=FIELDS[::-1], **options)
    assert_fields(result, mesh.centers)
    assert_complete(tmp_path)

    grid = read_with_vtk(listed_frames(tmp_path)[-1][1])
    level, pressure, flux = (result.fields[name][-1] for name in FIELDS)
    if len(names) == 1:
        expected = {"level": result.densities[-1], "level_": level, "flux": [*flux, 0 * level]}
    else:
        expected = {"level": level, "pressure oil": pressure[1], "flux oil": [*flux[1], 0 * level]}
    for name, values in expected.items():
        np.testing.assert_array_equal(cell_values(grid, name).T, values)


def test_fields_on_ranks_without_cells(tmp_path, on_ranks):
    script = f"""
        {IMPORT}
        options = dict(mesh=wgf.interval(2), names=("a", "b"), fields={FIELDS})
        answer = [solve(output, **options).fields["flux"] for output in (None, "run")]
    """
    root, *others = on_ranks(3, script)
    result = wgf.load(tmp_path / "run")
    assert_fields(result, result.centers)
    assert root == [result.fields["flux"].tolist()] * 2
    assert others == [[None, None]] * 2


def test_balances_become_columns_whenever_they_appear(tmp_path):
    def balance(t):
        return ({"=left": t / 3} if t else {}) | ({"t": -t} if t > 1.5 else {})

    solve(tmp_path, steps=2, balance=balance)
    for result in (solve(balance=balance), solve(tmp_path, resume=True, balance=balance)):
        t = result.history["t"]
        np.testing.assert_array_equal(t, np.arange(7) / 2)
        np.testing.assert_array_equal(result.history["=left"], np.where(t > 0, t / 3, np.nan))
        np.testing.assert_array_equal(result.history["t_"], np.where(t > 1.5, -t, np.nan))
    header, first, *_, last = table(tmp_path)
    assert header[:7] + header[-1:] == table(RELEASED)[0]
    assert header[7:-1] == ["linear_iterations", "factorizations", "balance_=left", "balance_t"]
    assert first[7:-1] == ["0", "0", "nan", "nan"]
    assert last[7:-1] == ["42", "0", "1.0", "-3.0"]


def resave(folder):
    """As a spreadsheet may: a byte order mark, CRLF, a new first column, and no last line end."""
    text = "\r\n".join(",".join(["mine", *row]) for row in table(folder))
    (folder / "history.csv").write_text(text, "utf-8-sig", newline="")


@pytest.mark.parametrize("edit", [resave, lambda folder: (folder / "history.csv").unlink()])
def test_a_run_does_not_need_its_csv_file(tmp_path, edit):
    solve(tmp_path, steps=4)
    edit(tmp_path)
    assert len(wgf.load(tmp_path).history["t"]) == 5
    solve(tmp_path, resume=True)
    assert_complete(tmp_path)


def test_garbage_after_the_checkpoint_is_dropped(tmp_path):
    crash(tmp_path, step=3)
    with (tmp_path / "history.wgf").open("ab") as file:
        file.write(b"\0\0\0\n")
    solve(tmp_path, resume=True)
    assert_complete(tmp_path)


def assert_goes_on_from_format_1(folder):
    old = wgf.load(RELEASED).history
    for name, column in wgf.load(folder).history.items():
        np.testing.assert_array_equal(column[:4], old[name])
    new = stored.fixed_steps(0.625, output=folder, resume=True).history
    assert list(new["step"]) == list(range(6)) == [int(row[0]) for row in table(folder)[1:]]
    assert list(new["scheme"][:4]) == ["evbdf2"] * 4
    assert list(new["factorizations"] < 0) == [True] * 4 + [False] * 2
    np.testing.assert_array_equal(new["energy"][:4], old["energy"])
    assert json.loads((folder / "run.json").read_text())["wgf_fenics_format"] == 2


def test_a_kill_at_any_moment_of_the_way_from_format_1(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    folder = shutil.copytree(RELEASED, tmp_path / "run")
    with (folder / "history.csv").open("a") as file:  # the release was killed, too
        file.write("4,0.5,0.125,-1.0,1.5,3,0,\n5,0.6")
    with copies_at_each_file_operation(folder) as copies:
        stored.fixed_steps(0.5, output=folder, resume=True)
    assert len(copies) > 10
    for copy in copies:
        assert_goes_on_from_format_1(copy)


def test_format_1_is_read_by_its_header(tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "run")
    resave(folder)
    assert_goes_on_from_format_1(folder)


def test_format_1_without_some_of_its_steps_is_refused_and_left_alone(tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "run")
    lines = (folder / "history.csv").read_text().splitlines(keepends=True)
    (folder / "history.csv").write_text("".join(lines[:2] + lines[3:]))
    before = content(folder)
    with pytest.raises(wgf.InputError, match=r"history\.csv is damaged"):
        stored.fixed_steps(0.5, output=folder, resume=True)
    assert before.items() <= content(folder).items()


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=5,
)


@given(st.lists(st.text(), unique=True, max_size=12), st.dictionaries(st.text(), JSON, max_size=3))
@example(["a", "a.npy", "a\0b", "", "../x", "header", "file"], {"t": float("inf")})
def test_a_checkpoint_carries_any_arrays_and_data(tmp_path_factory, names, scalars):
    kinds = [np.ones((2, 3, 4)), np.arange(4), np.ones(4, bool), np.ones((0, 4))]
    arrays = {name: np.repeat(kinds[i % 4], i + 1, axis=-1) for i, name in enumerate(names)}
    path = tmp_path_factory.mktemp("checkpoint") / "file"
    Checkpoint(0.0, {}, 1, 0, scalars, arrays).write(path)
    back = Checkpoint.read(path)
    assert (back.scalars, list(back.arrays)) == (scalars, names)
    for name in names:
        np.testing.assert_array_equal(back.arrays[name], arrays[name], strict=True)
