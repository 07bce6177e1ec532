from pathlib import Path

import meshio
import numpy as np
import pytest
from mesh_checks import check_consistent, from_arrays, gmsh_session, structured

import wgf_fenics as wgf
from wgf_fenics._mesh import sample, write_mesh

GEO = Path(__file__).resolve().parents[2] / "meshes"
FORMATS = [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)]


def meshed(name, path, h=None, version=4.1, binary=0, change=lambda gmsh: None):
    with gmsh_session() as gmsh:
        if h:
            gmsh.parser.setNumber("h", [h])
        gmsh.merge(str(GEO / name))
        gmsh.model.mesh.generate(2)
        change(gmsh)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(path))
    return path


def areas(mesh, *regions):
    return [mesh.volumes @ mesh.region(region) for region in regions]


@pytest.fixture(scope="module")
def rooms(tmp_path_factory):
    return meshed("two_rooms.geo", tmp_path_factory.mktemp("rooms") / "rooms.msh", 0.08)


def test_hourglass_geo_is_the_built_in_hourglass(tmp_path):
    read, made = wgf.read_mesh(meshed("hourglass.geo", tmp_path / "a.msh")), wgf.hourglass()
    np.testing.assert_allclose(np.sort(read.centers), np.sort(made.centers), atol=1e-10)


def test_layered_rock_has_a_closed_layer_on_both_kinds_of_cell(tmp_path):
    path = meshed("layered_rock.geo", tmp_path / "a.msh", 0.1)
    assert areas(wgf.read_mesh(path), "sand", "shale") == pytest.approx([1.8, 0.2], abs=1e-3)
    for cells in ("primal", "voronoi"):
        mesh = wgf.read_mesh(path, cells=cells)
        np.testing.assert_array_equal(mesh.region("sand"), ~mesh.region(2))
        x, y = mesh.centers
        side = np.where(mesh.region("sand"), np.sign(y - 0.75 + 0.25 * (x - 1) ** 2), 0)
        assert (side[mesh.layout.faces.left] * side[mesh.layout.faces.right]).min() == 0


def mixed_groups(gmsh):
    """Points and lines, one room in no group, overlapping groups, and gaps in the numbering."""
    gmsh.model.removePhysicalGroups([(2, 3)])
    gmsh.model.addPhysicalGroup(2, [1, 2], 7, "étage <1>")
    gmsh.model.addPhysicalGroup(1, [1], 1, "wall")
    gmsh.model.addPhysicalGroup(0, [1], 2)
    tags = gmsh.model.mesh.getNodes()[0]
    gmsh.model.mesh.renumberNodes(tags, 1000 + 7 * tags[::-1])
    gmsh.model.mesh.reverse([(2, 2)])


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_msh_formats(tmp_path, rooms, version, binary):
    def read(change):
        return wgf.read_mesh(
            meshed("two_rooms.geo", tmp_path / "a.msh", 0.08, version, binary, change)
        )

    def save_all(gmsh):
        gmsh.option.setNumber("Mesh.SaveAll", 1)

    expected = wgf.read_mesh(rooms)
    second_order = read(lambda gmsh: gmsh.model.mesh.setOrder(2))
    np.testing.assert_allclose(second_order.centers, expected.centers, atol=1e-12)
    assert areas(second_order, "left", 2, "right") == pytest.approx([1, 0.02, 1])
    assert "higher-order" in str(second_order.report())

    ungrouped = read(lambda gmsh: gmsh.model.removePhysicalGroups())
    assert (ungrouped.num_cells, ungrouped.report().regions) == (expected.num_cells, ())

    overlapping = read(mixed_groups)
    check_consistent(overlapping, 1.02)
    assert areas(overlapping, "left", "door", "étage <1>", 7) == pytest.approx(
        [1, 0.02, 1.02, 1.02]
    )

    partitioned = read(lambda gmsh: gmsh.model.mesh.partition(3))
    assert areas(partitioned, 1, 2, 3) == pytest.approx([1, 0.02, 1])

    if version == 4.1:
        partial = read(lambda gmsh: (mixed_groups(gmsh), save_all(gmsh)))
        check_consistent(partial, 2.02)
        assert areas(partial, "left", 7) == pytest.approx([1, 1.02])
        with pytest.raises(wgf.InputError, match="They are in no region"):
            sample(partial, {7: 1}, "porosity")
        parametric = read(lambda gmsh: gmsh.option.setNumber("Mesh.SaveParametric", 1))
        np.testing.assert_allclose(parametric.centers, expected.centers, atol=1e-12)


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_every_truncation_is_refused(tmp_path, version, binary):
    content = meshed("hourglass.geo", tmp_path / "a.msh", 0.4, version, binary).read_bytes()
    for length in range(0, len(content) - 1, 17):
        (tmp_path / "cut.msh").write_bytes(content[:length])
        with pytest.raises(wgf.InputError, match=r"cut\.msh: .*(truncated|empty)"):
            wgf.read_mesh(tmp_path / "cut.msh")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_text_as_windows_saves_it(tmp_path, rooms, encoding):
    text = rooms.read_text().replace("door", "Tür")
    (tmp_path / "ROOMS.MSH").write_text(text, encoding=encoding, newline="\r\n")
    mesh = wgf.read_mesh(tmp_path / "ROOMS.MSH")
    np.testing.assert_array_equal(mesh.centers, wgf.read_mesh(rooms).centers)
    assert areas(mesh, "Tür") == pytest.approx([0.02])


def test_scripts_are_never_run(tmp_path, rooms):
    script = f'Printf("ran") > "{tmp_path / "marker"}";\n'
    for name in ("a.msh", "a.geo", "a.vtu", "a.xdmf", "a.node", "a"):
        (tmp_path / name).write_text(script)
        with pytest.raises(wgf.InputError, match=name):
            wgf.read_mesh(tmp_path / name)
    (tmp_path / "b.msh").write_text(rooms.read_text() + script)
    (tmp_path / "b.msh.opt").write_text(script)
    assert wgf.read_mesh(tmp_path / "b.msh").volumes.sum() == pytest.approx(2.02)
    assert not (tmp_path / "marker").exists()


def test_missing_file_and_missing_surface(tmp_path):
    def only_lines(gmsh):
        gmsh.model.removePhysicalGroups()
        gmsh.model.addPhysicalGroup(1, [1, 2, 3])

    with pytest.raises(wgf.InputError, match="does not exist"):
        wgf.read_mesh(tmp_path / "a.msh")
    with pytest.raises(wgf.InputError, match="Physical Surface"):
        wgf.read_mesh(meshed("hourglass.geo", tmp_path / "a.msh", 0.3, change=only_lines))


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf", ".msh"])
def test_triangle_soup_in_a_raised_plane(tmp_path, rooms, suffix, capfd):
    """Every triangle has its own three nodes, and one node is unused."""
    expected = wgf.read_mesh(rooms)
    x = expected.layout.elements.points[expected.layout.elements.corners].reshape(-1, 2)
    x += np.random.default_rng(0).normal(0, 1e-13, x.shape)
    points = np.r_[[[9, 9, 9]], np.c_[x, np.full(len(x), 2.5)]]
    tags = {"gmsh:physical": [5 + expected.region("door")]}
    soup = meshio.Mesh(points, [("triangle", 1 + np.arange(len(x)).reshape(-1, 3))], cell_data=tags)
    soup.write(tmp_path / f"a{suffix}", file_format="gmsh22" if suffix == ".msh" else None)
    capfd.readouterr()
    mesh = wgf.read_mesh(tmp_path / f"a{suffix}")
    np.testing.assert_allclose(mesh.centers, expected.centers, atol=1e-10)
    assert (mesh.layout.num_pieces, areas(mesh, 6)) == (1, pytest.approx([0.02]))

    content = (tmp_path / f"a{suffix}").read_bytes()
    (tmp_path / f"a{suffix}").write_bytes(content[: len(content) // 2])
    with pytest.raises(wgf.InputError, match="truncated"):
        wgf.read_mesh(tmp_path / f"a{suffix}")
    assert capfd.readouterr() == ("", "")


def test_triangles_mixed_with_quadrilaterals_and_a_chosen_array(tmp_path):
    points = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (2, 0.5, 0)]
    blocks = [("quad", [(0, 1, 2, 3)]), ("triangle", [(1, 4, 2)])]
    data = {"rock": [[3], [4]], "part": [[1], [1]]}
    meshio.Mesh(points, blocks, cell_data=data).write(tmp_path / "a.vtu")
    mesh = wgf.read_mesh(tmp_path / "a.vtu", regions="rock")
    check_consistent(mesh, 1.5)
    assert list(mesh.region(4)) == [False, True, True, False, True]
    with pytest.raises(wgf.InputError, match="Did you mean 'rock'"):
        wgf.read_mesh(tmp_path / "a.vtu", regions="rocks")


def test_xdmf_as_dolfinx_writes_it(tmp_path):
    import dolfinx
    from mpi4py import MPI

    domain = dolfinx.mesh.create_unit_square(
        MPI.COMM_SELF, 4, 2, dolfinx.mesh.CellType.quadrilateral
    )
    domain.topology.create_connectivity(1, 2)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(domain)
        for dim in (1, 2):
            left = dolfinx.mesh.locate_entities(domain, dim, lambda x: x[0] < 0.3)
            tags = dolfinx.mesh.meshtags(domain, dim, left, dim + 2)
            tags.name = f"tags_{dim}"
            file.write_meshtags(tags, domain.geometry)
    mesh = wgf.read_mesh(tmp_path / "a.xdmf")
    assert (mesh.num_cells, mesh.report().regions, areas(mesh, 4)) == (8, (4,), [0.25])


@pytest.mark.parametrize(("dim", "base"), [(2, 0), (2, 1), (3, 1)])
def test_triangle_and_tetgen_files(tmp_path, dim, base):
    points, corners = structured(2, dim)
    for suffix, rows, header in (
        ("node", np.c_[points, 0 * points[:, 0]], f"{dim} 0 1"),
        ("ele", np.c_[corners + base, points[corners, 0].mean(axis=1) > 0.5], f"{dim + 1} 1"),
    ):
        table = np.c_[np.arange(len(rows)) + base, rows]
        header = f"# by hand\n\n{len(rows)} {header}"
        np.savetxt(
            tmp_path / f"a.1.{suffix}", table, "%g", header=header, footer="# end", comments=""
        )
    mesh = wgf.read_mesh(tmp_path / "a.1.ele")
    check_consistent(mesh, 1)
    np.testing.assert_array_equal(mesh.centers.T, points)
    assert mesh.region(1)[points[:, 0] == 1].all()
    assert mesh.region(0)[points[:, 0] == 0].all()
    (tmp_path / "a.1.ele").write_text("8 3 0\n1 1 2 4\n")
    with pytest.raises(wgf.InputError, match="truncated"):
        wgf.read_mesh(tmp_path / "a.1.node")


@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".xdmf"])
def test_written_meshes_read_back(tmp_path, suffix):
    points, corners = structured(3)
    low = points[corners, 1].max(axis=1) < 0.5
    regions = {4: low, "<a> & é": low, "all": low | True}
    for mesh in (
        from_arrays(points, corners, regions=regions),
        wgf.interval([0, 1, 3]),
        wgf.grid((2, [0, 1, 3])),
        wgf.grid((2, 3, [0, 1, 3])),
        wgf.box(0.5),
    ):
        write_mesh(mesh, tmp_path / f"a{suffix}")
        back = wgf.read_mesh(tmp_path / f"a{suffix}", cells=mesh.layout.kind)
        np.testing.assert_allclose(back.centers, mesh.centers, atol=1e-14)
        np.testing.assert_allclose(back.volumes, mesh.volumes)
        assert back.layout.faces.area @ back.layout.faces.distance == pytest.approx(
            mesh.layout.faces.area @ mesh.layout.faces.distance
        )
        for name in mesh.report().regions:
            np.testing.assert_array_equal(back.region(name), mesh.region(name))


def test_fields(rooms):
    mesh = wgf.read_mesh(rooms)
    x, door = mesh.centers[0], mesh.region("door")
    values = sample(mesh, {"left": 2, "right": lambda x: x[0], 2: True}, "k")
    np.testing.assert_array_equal(values, np.select([door, x < 1], [1, 2], x))
    np.testing.assert_array_equal(sample(mesh, lambda x: x[0] < 1, "k"), x < 1)
    for value, message in [
        ({"left": 1, "door": 1}, "k has no value in .* 'right'"),
        ({"lefft": 1}, "Did you mean 'left'"),
        (lambda x: x, r"k has shape \(2, "),
        (lambda x: None, "real numbers"),
        ("1", "real numbers"),
        (np.where(door, np.nan, 1), r"k is not finite .* near \(1\.0"),
        (lambda x: x[2], "Evaluating k failed: IndexError"),
    ]:
        with pytest.raises(wgf.InputError, match=message):
            sample(mesh, value, "k")
