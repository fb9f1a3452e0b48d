"""What every format must do."""

import subprocess
import sys

import meshio
import numpy as np
import pytest

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files import read_mesh
from ecodiffuse.habitat.quality import survey
from habitat.files.samples import (
    assert_straight,
    centres,
    grid,
    measure,
    read,
    refusal,
    region_measures,
    save,
    solid,
    two_squares,
    written,
)

WRITERS = {
    "2.msh": {"file_format": "gmsh22", "binary": False},
    "2-binary.msh": {"file_format": "gmsh22", "binary": True},
    "4.msh": {"file_format": "gmsh", "binary": False},
    "4-binary.msh": {"file_format": "gmsh", "binary": True},
    "a.xdmf": {},
    "inline.xdmf": {"data_format": "XML"},
    "raw.xdmf": {"data_format": "Binary"},
    "a.vtk": {"binary": False},
    "binary.vtk": {"binary": True},
    "old.vtk": {"file_format": "vtk42", "binary": False},
    "old-binary.vtk": {"file_format": "vtk42", "binary": True},
    "a.vtu": {},
    "text.vtu": {"binary": False},
    "a.mesh": {},
    "a.meshb": {},
    "a.inp": {},
    "a.exo": {},
    "a.med": {},
    "a.stl": {"binary": False},
    "binary.STL": {"binary": True},
    "a.ply": {"binary": False},
    "binary.ply": {"binary": True},
    "a.obj": {},
}
WITH_DATA = [
    "2-binary.msh",
    "4-binary.msh",
    *(n for n in WRITERS if n.endswith(("xdmf", "vtk", "vtu", "med"))),
]
SOLID = [name for name in WRITERS if not name.lower().endswith(("stl", "ply", "obj"))]


def export(folder, name, points, cells, **data):
    meshio.write(folder / name, meshio.Mesh(points, cells, **data), **WRITERS[name])
    return folder / name


@pytest.mark.parametrize("name", WRITERS)
def test_a_rectangle_with_an_unused_point_a_copy_and_both_orientations(tmp_path, name, capfd):
    points, _, triangles = grid()
    triangles[::2] = triangles[::2, ::-1]
    cells = [("triangle", 1 + np.vstack([triangles, triangles[:1, ::-1]]).astype(np.int32))]
    path = export(tmp_path, name, np.vstack([[9, 9, 9], points]), cells)
    capfd.readouterr()
    mesh = read(path)
    assert (mesh.points.shape, mesh.cells.shape) == ((15, 2), (16, 3))
    assert survey(mesh).pieces == pytest.approx([2])
    assert survey(mesh).warnings == ()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", [n for n in WRITERS if not n.lower().endswith("stl") and n[0] != "4"])
def test_triangles_beside_quadrilaterals(tmp_path, name):
    points, quads, triangles = grid()
    cells = [("quad", quads[:3].astype(np.int32)), ("triangle", triangles[6:].astype(np.int32))]
    mesh = read(export(tmp_path, name, points, cells))
    assert mesh.cells.shape == (16, 3)
    assert survey(mesh).pieces == pytest.approx([2])


@pytest.mark.parametrize("name", WITH_DATA)
def test_data_stays_with_its_points_and_cells(tmp_path, name):
    points, quads, _ = grid()
    points = np.vstack([[9, 9, 9], points])
    data = {"point_data": {"K": points[:, 0] + 1}, "cell_data": {"r": [points[quads + 1, 1].mean(axis=1)]}}
    mesh = read(export(tmp_path, name, points, [("quad", quads + 1)], **data))
    assert mesh.shape == "quadrilateral"
    np.testing.assert_allclose(mesh.point_data["K"], mesh.points[:, 0] + 1)
    np.testing.assert_allclose(mesh.cell_data["r"], centres(mesh)[:, 1])


@pytest.mark.parametrize("name", ["a.xdmf", "a.vtk", "a.vtu", "a.mesh", "a.meshb"])
def test_numbered_regions_pass_over_the_boundary(tmp_path, name):
    points, _, triangles = grid()
    marks = {"soil": [np.array([5]), np.where(points[triangles, 0].mean(axis=1) < 0.5, 7, 3)]}
    mesh = read(
        export(tmp_path, name, points, [("line", [[0, 1]]), ("triangle", triangles)], cell_data=marks)
    )
    assert region_measures(mesh) == pytest.approx({"7": 0.5, "3": 1.5})


@pytest.mark.parametrize("name", SOLID)
def test_a_branching_network(tmp_path, name):
    points = np.array([[0, 0, 0], [3, 4, 0], [3, 5, 0], [5, 4, 0.0]])
    mesh = read(export(tmp_path, name, points, [("line", np.array([[0, 1], [1, 2], [3, 1]]))]))
    assert (mesh.shape, mesh.points.shape[1], measure(mesh)) == ("interval", 2, 8)


@pytest.mark.parametrize("name", ["a.xdmf", "a.vtu", "a.inp", "a.exo", "a.med"])
@pytest.mark.parametrize("kind", ["tetrahedron", "hexahedron"])
def test_quadratic_solids_in_whichever_order_meshio_leaves_them(gmsh, tmp_path, name, kind):
    solid(gmsh, kind, 2, incomplete=True)
    source = meshio.gmsh.read(save(gmsh, tmp_path / "source.msh"))
    cells = [(name, nodes) for name, nodes in source.cells_dict.items() if name.startswith(kind[:4])]
    mesh = read(export(tmp_path, name, source.points, cells))
    assert (mesh.shape, mesh.order, measure(mesh)) == (kind, 2, pytest.approx(1))
    assert_straight(mesh)


@pytest.mark.parametrize("suffix", [".inp", ".med", ".mesh", ".vtk"])
@pytest.mark.parametrize("order", [1, 2])
def test_regions_as_gmsh_exports_them(gmsh, tmp_path, suffix, order):
    two_squares(gmsh, forest=[1], scrub=[2])
    gmsh.model.mesh.setOrder(order)
    mesh = read(save(gmsh, tmp_path / f"a{suffix}"))
    forest = next(r for r in mesh.regions if r.label in ("forest", "1"))
    assert np.array_equal(forest.cells, np.flatnonzero(centres(mesh)[:, 0] < 1))
    assert (mesh.order, measure(mesh)) == (order, pytest.approx(2))


@pytest.mark.parametrize("name", [n for n in WRITERS if not n.endswith(("inp", "obj"))])
def test_a_file_cut_anywhere_is_refused_or_whole(tmp_path, name, capfd):
    """Abaqus and OBJ files have neither counts nor an end mark."""
    points, _, triangles = grid()
    path = export(tmp_path, name, points, [("triangle", triangles.astype(np.int32))])
    data = path.read_bytes()
    capfd.readouterr()
    for length in {*range(0, len(data), len(data) // 40), *range(len(data) - 20, len(data))}:
        try:
            mesh = read(written(path, data[:length]))
        except InputError as error:
            assert name in str(error)
        else:
            assert (len(mesh.cells), measure(mesh)) == (16, 2) or "cut short" in mesh.notes[0], length
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", WRITERS)
def test_coordinates_must_be_finite(tmp_path, name):
    points, _, triangles = grid()
    points[4, 1] = np.nan
    assert "nan" in refusal(export(tmp_path, name, points, [("triangle", triangles.astype(np.int32))]))


@pytest.mark.parametrize("name", [n for n in WRITERS if not n.lower().endswith("stl")])
@pytest.mark.parametrize("index", [15, 2_000_000_000])
def test_cells_must_use_points_that_exist(tmp_path, name, index):
    points, _, triangles = grid()
    triangles[3, 1] = index
    message = refusal(export(tmp_path, name, points, [("triangle", triangles.astype(np.int32))]))
    assert str(index) in message or str(index + 1) in message


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    "text", [b"", b"x,y\n1,2\n" * 20, bytes(range(256)) * 4], ids=["empty", "table", "bytes"]
)
def test_what_is_not_a_mesh_is_refused(tmp_path, name, text):
    message = refusal(written(tmp_path / name, text)).rpartition(name)[2]
    assert ("the file is empty" in message) == (not text)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.mesh", "MFEM mesh v1.0\n", "MFEM"),
        ("a.msh", '(0 "Fluent")\n(2 2)\n', "Fluent"),
        ("a.msh", b"\x1f\x8b\x08", "Unpack"),
        ("a.vtu", "version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("a.geo", "Point(1) = {0, 0, 0};\n", "gmsh -2"),
        ("a.txt", "1 2 3\n", "Medit (.mesh)"),
    ],
)
def test_other_formats_are_named(tmp_path, name, text, cause):
    assert cause in refusal(written(tmp_path / name, text))


def test_the_content_outranks_the_extension(tmp_path):
    points, quads, _ = grid()
    assert measure(
        read(export(tmp_path, "a.vtu", points, [("quad", quads)]).rename(tmp_path / "a.mesh"))
    ) == pytest.approx(2)


def test_a_missing_file_is_refused_at_once(tmp_path):
    written(tmp_path / "island.msh", "")
    with pytest.raises(InputError, match=r"iland\.msh: there is no such file. Did you mean 'island.msh'"):
        read_mesh(tmp_path / "iland.msh")


def test_only_rank_0_reads_a_small_file(tmp_path):
    points, quads, _ = grid()
    source = read_mesh(export(tmp_path, "a.xdmf", points, [("quad", quads)]), refine=2)
    assert source.files == (tmp_path / "a.xdmf", tmp_path / "a.h5")
    assert source.share(1, 2) is None
    assert (len(source.share(0, 2).cells), source.share(0, 2).refine) == (8, 2)


def test_a_gmsh_file_needs_no_heavy_library(tmp_path):
    points, _, triangles = grid()
    path = export(tmp_path, "2.msh", points, [("triangle", triangles)])
    script = (
        "import sys; from ecodiffuse.habitat import files, quality;"
        "quality.cautions(files.read_mesh(sys.argv[1]).share(0, 1));"
        "print({'meshio', 'h5py', 'vtkmodules', 'netCDF4', 'basix', 'mpi4py', 'pyproj'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True, timeout=60) == "set()\n"
