"""Files as Gmsh, VTK and DOLFINx write them, their boundary groups, and the files that we write."""

import shutil

import meshio
import numpy as np
import pytest
from mesh_checks import from_arrays, gmsh_session, structured
from mpi4py import MPI

import wgf_fenics as wgf
from wgf_fenics._mesh import write_mesh

dolfinx = pytest.importorskip("dolfinx")  # only once MPI is loaded


def lengths(mesh):
    boundary = mesh.layout.boundary
    return {name: boundary.area[boundary.names[name]].sum() for name in mesh.boundaries}


def gmsh_file(path, dim=2, **options):
    """Of size 2 x 1 (x 1). The names of two sides overlap, and another side has only a tag."""
    with gmsh_session() as gmsh:
        model = gmsh.model
        model.occ.addRectangle(0, 0, 0, 2, 1) if dim == 2 else model.occ.addBox(0, 0, 0, 2, 1, 1)
        model.occ.synchronize()
        left, right, low = (4, 2, 1) if dim == 2 else (1, 2, 3)
        model.addPhysicalGroup(dim, [1], 1, "inlet")
        model.addPhysicalGroup(dim - 1, [left], 1, "inlet")
        model.addPhysicalGroup(dim - 1, [left, right], 2, "<ends> & é")
        model.addPhysicalGroup(dim - 1, [low], 7)
        for key, value in {"MeshSizeMin": 0.4, "MeshSizeMax": 0.4, **options}.items():
            gmsh.option.setNumber(f"Mesh.{key}", value)
        model.mesh.generate(dim)
        gmsh.write(str(path))
    return path


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"MshFileVersion": 2.2, "SaveParametric": 1},
        {"MshFileVersion": 2.2, "SaveParametric": 1, "Binary": 1},
        {"ElementOrder": 3, "SecondOrderIncomplete": 1},
    ],
)
def test_gmsh_groups_survive_every_conversion(tmp_path, dim, options):
    mesh = wgf.read_mesh(gmsh_file(tmp_path / "a.msh", dim, **options), cells="voronoi")
    expected = {"all": 4 * dim - 2, "inlet": 1, "<ends> & é": 2, 7: 2}
    assert lengths(mesh) == pytest.approx(expected)
    for name in ("b.vtu", "run 12:30.xdmf", "b.msh") * (not options):
        write_mesh(mesh, tmp_path / name)
        mesh = wgf.read_mesh(tmp_path / name)
        assert lengths(mesh) == pytest.approx(expected)
        assert set(mesh.report().regions) == {1, "inlet"}
    assert mesh.integrate(1, "inlet") == pytest.approx(2)


@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".xdmf"])
def test_sides_of_generated_meshes_are_written(tmp_path, suffix):
    for mesh in (wgf.interval(3), wgf.grid((2, 3), mask=lambda x: x[1] > 0.4), wgf.grid((1, 2, 2))):
        write_mesh(mesh, tmp_path / f"a{suffix}")
        back = wgf.read_mesh(tmp_path / f"a{suffix}")
        assert (lengths(back), back.report().regions) == (pytest.approx(lengths(mesh)), ())


def test_gmsh_and_dolfinx_read_what_we_write(tmp_path):
    mesh = wgf.rectangle(0.5)
    write_mesh(mesh, tmp_path / "a.xdmf")
    write_mesh(mesh, tmp_path / "a.msh")
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "r") as file:
        domain = file.read_mesh(name="Grid")
        domain.topology.create_connectivity(1, 2)
        tags = file.read_meshtags(domain, "facet_tags")
    assert lengths(wgf.from_dolfinx(domain, facet_tags=tags)) == pytest.approx(
        {"all": 4, 1: 1, 2: 1, 3: 1, 4: 1}
    )
    with gmsh_session() as gmsh:
        gmsh.open(str(tmp_path / "a.msh"))
        names = {gmsh.model.getPhysicalName(*group) for group in gmsh.model.getPhysicalGroups(1)}
    assert names == {"left", "right", "bottom", "top"}


TAGGED = """
import dolfinx
def tagged(comm, kind):
    cell = dolfinx.mesh.CellType[kind]
    dim = dolfinx.mesh.cell_dim(cell)
    make = getattr(dolfinx.mesh, "create_unit_" + ("interval", "square", "cube")[dim - 1])
    domain = make(comm, *[4] * dim, *[cell] * (dim > 1))
    domain.topology.create_connectivity(dim - 1, dim)
    facets = dolfinx.mesh.locate_entities_boundary(domain, dim - 1, lambda x: x[0] < 1e-9)
    cells = dolfinx.mesh.locate_entities(domain, dim, lambda x: x[0] < 0.3)
    tags = [dolfinx.mesh.meshtags(domain, *row) for row in ((dim, cells, 3), (dim - 1, facets, 5))]
    tags[0].name, tags[1].name = "rocks", "sides"
    return domain, tags
"""
KINDS = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]


@pytest.mark.parametrize("kind", KINDS)
def test_meshes_from_dolfinx(tmp_path, kind):
    exec(TAGGED, scope := {})
    domain, tags = scope["tagged"](MPI.COMM_SELF, kind)
    meshes = [wgf.from_dolfinx(domain, cell_tags=tags[0], facet_tags=tags[1])]
    for encoding in dolfinx.io.XDMFFile.Encoding:
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w", encoding) as file:
            file.write_mesh(domain)
            for each in tags:
                file.write_meshtags(each, domain.geometry)
        meshes.append(wgf.read_mesh(tmp_path / "a.xdmf"))
    for mesh in meshes:
        assert lengths(mesh) == pytest.approx({"all": 2 * mesh.dim, 5: 1})
        assert mesh.report().regions == (3,)
    with dolfinx.io.VTKFile(MPI.COMM_SELF, tmp_path / "a.pvd", "w") as file:
        file.write_mesh(domain)
    mesh = wgf.read_mesh(next(tmp_path.glob("*.vtu")))
    assert (mesh.num_cells, mesh.report().regions) == (meshes[0].num_cells, ())
    assert mesh.integrate(1) == pytest.approx(1)
    with pytest.raises(wgf.InputError, match="only lists others"):
        wgf.read_mesh(tmp_path / "a.pvd")
    with pytest.raises(wgf.InputError, match="facet_tags must be"):
        wgf.from_dolfinx(domain, facet_tags=tags[0])


def test_facet_tags_on_two_ranks(on_ranks):
    script = f"""{TAGGED}
answer = []
for kind in {KINDS}:
    domain, tags = tagged(comm, kind)
    boundary = wgf.from_dolfinx(domain, facet_tags=tags[1]).layout.boundary
    answer.append(comm.allreduce((boundary.area * boundary.normals[0])[boundary.names[5]].sum()))
"""
    np.testing.assert_allclose(on_ranks(2, script), -1)


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4", "LZMA"])
@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "raw"])
def test_every_encoding_of_vtk_in_several_pieces(tmp_path, mode, compressor):
    vtk = pytest.importorskip("vtk")
    source, title = vtk.vtkRTAnalyticSource(), vtk.vtkStringArray()
    source.SetWholeExtent(0, 20, 0, 12, 0, 8 * (mode != "Binary"))
    cells = vtk.vtkAppendFilter()  # pixels or voxels
    cells.SetInputConnection(source.GetOutputPort())
    writer = vtk.vtkXMLUnstructuredGridWriter()
    if mode == "Ascii":
        cells.Update()
        title.SetName("Title")
        title.InsertNextValue("my mesh")
        cells.GetOutput().GetFieldData().AddArray(title)
        writer.SetInputData(cells.GetOutput())
    else:
        writer.SetInputConnection(cells.GetOutputPort())
        writer.SetNumberOfPieces(3)
    getattr(writer, "SetDataModeTo" + mode.replace("raw", "Appended"))()
    getattr(writer, "SetCompressorTypeTo" + compressor)()
    writer.SetEncodeAppendedData(mode != "raw")
    if compressor in ("None", "LZMA"):
        writer.SetHeaderTypeToUInt64()
        writer.SetByteOrderToBigEndian()
    writer.SetFileName(str(tmp_path / "a.vtu"))
    writer.Write()
    mesh = wgf.read_mesh(tmp_path / "a.vtu")
    assert (mesh.num_cells, mesh.layout.num_pieces) == (240 if mode == "Binary" else 1920, 1)
    np.testing.assert_allclose(mesh.volumes, 1)
    content = (tmp_path / "a.vtu").read_bytes()
    (tmp_path / "a.vtu").write_bytes(content[: len(content) * 9 // 10])
    with pytest.raises(wgf.InputError, match="truncated"):
        wgf.read_mesh(tmp_path / "a.vtu")


def test_polyhedra_are_named(tmp_path):
    faces = [np.array(face) for face in ((1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1))]
    meshio.Mesh(np.eye(4)[:, 1:], [("polyhedron4", [faces])]).write(tmp_path / "a.vtu")
    with pytest.raises(wgf.InputError, match="of type polyhedron"):
        wgf.read_mesh(tmp_path / "a.vtu")


def test_text_xdmf_far_from_the_origin(tmp_path):
    points, corners = structured(3)
    far = meshio.Mesh(points + 6e6, [("triangle", corners)])
    meshio.xdmf.write(tmp_path / "a.xdmf", far, data_format="XML")
    text = (tmp_path / "a.xdmf").read_text()
    (tmp_path / "a.xdmf").write_text(text.replace(' Precision="8"', ""))
    assert (wgf.read_mesh(tmp_path / "a.xdmf").centers.T == far.points).all()


def test_binary_xdmf_from_any_folder_and_on_resuming(tmp_path, python, monkeypatch):
    (folder := tmp_path / "case").mkdir()
    monkeypatch.chdir(folder)
    points, corners = structured(3)
    meshio.xdmf.write("a.xdmf", meshio.Mesh(points, [("triangle", corners)]), data_format="Binary")
    monkeypatch.chdir(tmp_path)
    (folder / "a.toml").write_text(
        '[mesh]\nfile = "a.xdmf"\n[[energy]]\nkind = "entropy"\n[initial]\nexpression = "1 + x"\n'
        "[time]\nend = 0.1\ndt = 0.1\n"
    )
    python("-m", "wgf_fenics", "run", "case/a.toml", "--output", "out")
    shutil.move(folder / "a.xdmf", tmp_path)
    shutil.rmtree(folder)
    with pytest.raises(wgf.InputError, match=r"a\d.bin is missing"):
        wgf.read_mesh("a.xdmf")
    python("-m", "wgf_fenics", "resume", "out", "--end", "0.2")
    assert wgf.load("out").times[-1] == pytest.approx(0.2)


def test_a_full_disk_leaves_the_old_files(tmp_path, on_ranks):
    script = """
    import resource, signal
    from wgf_fenics._mesh import write_mesh
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    names, large, answer = ("m.msh", "m.vtu", "m.xdmf"), wgf.rectangle(0.02), []
    for name in names:
        write_mesh(wgf.interval(3), name)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
    for name in names:
        try:
            write_mesh(large, name)
        except wgf.InputError as error:
            answer.append(["too large" in str(error), wgf.read_mesh(name).num_cells])
    """
    assert on_ranks(1, script) == [[[True, 3]] * 3]
    assert not list(tmp_path.glob(".*partial"))


def test_auto_takes_the_dual_of_skewed_quadrilaterals():
    points = [(0, 0), (1, 0), (2, 0), (0, 1), (1.3, 1), (2, 1)]
    mesh = from_arrays(points, [(0, 1, 4, 3), (1, 2, 5, 4)], family="quad")
    assert (mesh.layout.kind, mesh.integrate(1)) == ("voronoi", pytest.approx(2))


def test_the_report_tells_of_centres_that_nearly_coincide():
    points = [(0, 0), (1, 0), (1.01, 1.01), (0, 1)]
    rough = from_arrays(points, [(0, 1, 3), (1, 2, 3)])
    assert "nearly coincide at 1 of 1 faces" in str(rough.report())
    assert "coincide" not in str(wgf.disk(0.5).report())


@pytest.mark.parametrize(
    ("call", "count"),
    [
        (lambda: wgf.box(lambda x: 1e-4 + 0.3 * x[2]), 4.6 / 0.6 * 1e8),
        (lambda: wgf.box(lambda x: 2e-4 + 0.3 * abs(x[0] - 0.37)), 4.6 / 0.3 / 4e-8),
        (lambda: wgf.rectangle(lambda x: 2e-6 + 0.05 * abs(x[1] - 0.37)), 2.31 / 0.05 * 1e6),
    ],
)
def test_a_graded_size_cannot_pass_the_limit(call, count):
    with pytest.raises(wgf.InputError, match="the limit is") as refusal:
        call()
    assert float(str(refusal.value).split("about ")[1].split()[0]) == pytest.approx(count, rel=0.3)


def test_mixed_xdmf_of_second_order_with_a_tagged_point(tmp_path):
    data = meshio.read(gmsh_file(tmp_path / "a.msh", ElementOrder=2, MshFileVersion=2.2))
    cells = [("vertex", [[0]]), *((block.type, block.data) for block in data.cells)]
    tags = {"gmsh:physical": [[9], *data.cell_data["gmsh:physical"]]}
    meshio.Mesh(data.points, cells, cell_data=tags).write(tmp_path / "a.xdmf")
    mesh = wgf.read_mesh(tmp_path / "a.xdmf")
    assert lengths(mesh) == pytest.approx({"all": 6, 1: 1, 2: 2, 7: 2})
    assert mesh.integrate(1, 1) == pytest.approx(2)


def test_a_code_page_is_named(tmp_path):
    write_mesh(wgf.interval(2), path := tmp_path / "a.vtu")
    path.write_bytes(path.read_bytes().replace(b"<!--", "<!-- Tür ".encode("cp1252")))
    with pytest.raises(wgf.InputError, match="Line 3 is not UTF-8"):
        wgf.read_mesh(path)
