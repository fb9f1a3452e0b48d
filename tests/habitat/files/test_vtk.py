import numpy as np
import pytest
import pyvista as pv
from vtkmodules.vtkFiltersSources import vtkCellTypeSource
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
from vtkmodules.vtkIOParallelXML import vtkXMLPUnstructuredGridWriter

from ecodiffuse.habitat.files import read_mesh
from ecodiffuse.habitat.quality import survey
from habitat.files.samples import (
    assert_straight,
    centres,
    measure,
    read,
    refusal,
    region_measures,
    written,
)

SHAPES = ["TRIANGLE", "QUADRILATERAL", "TETRAHEDRON", "HEXAHEDRON", "WEDGE"]
TYPES = [
    "LINE", "TRIANGLE", "QUAD", "POLYGON", "PIXEL", "TETRA", "HEXAHEDRON", "VOXEL", "WEDGE", "PYRAMID",
    "QUADRATIC_EDGE", "QUADRATIC_TRIANGLE", "QUADRATIC_QUAD", "BIQUADRATIC_QUAD", "QUADRATIC_TETRA",
    "QUADRATIC_HEXAHEDRON", "TRIQUADRATIC_HEXAHEDRON", "QUADRATIC_WEDGE", "QUADRATIC_PYRAMID",
    "LAGRANGE_CURVE", *(f"LAGRANGE_{shape}" for shape in SHAPES),
]  # fmt: skip


def cells_of_type(name):
    source = vtkCellTypeSource()
    source.SetCellType(pv.CellType[name])
    source.SetBlocksDimensions(2, 2, 2)
    source.SetCellOrder(3)
    source.SetOutputPrecision(1)
    source.Update()
    return pv.wrap(source.GetOutput())


def saved(data, path, **options):
    data.save(path, **options)
    return path


@pytest.mark.parametrize("name", TYPES)
@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_every_cell_type(tmp_path, name, suffix):
    data = cells_of_type(name)
    data.point_data["K"] = data.points[:, 0] + 1
    mesh = read(saved(data, tmp_path / f"a{suffix}"))
    assert mesh.order == {"LAGR": 3}.get(name[:4], 2 if "QUADRATIC" in name else 1)
    assert survey(mesh).pieces == pytest.approx([2**mesh.dimension])
    np.testing.assert_allclose(mesh.point_data["K"], mesh.points[:, 0] + 1)
    assert_straight(mesh)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", [42, 51])
def test_every_kind_of_attribute_in_a_legacy_file(tmp_path, binary, version):
    data = pv.Plane(i_resolution=2, j_resolution=2).cast_to_unstructured_grid()
    data.field_data["time"] = [3.0]
    data.cell_data["cover class"] = np.array([3, 3, 200, 3], np.uint8)
    data.cell_data["name"] = ["wet wood", "", "x" * 70, "wet wood"]
    data.point_data["K"], data.point_data["wind"] = data.points[:, 0], data.points
    data.set_active_scalars("cover class")
    data.set_active_vectors("wind")
    data.GetPoints().GetData().GetRange(-1)  # which makes VTK write METADATA
    writer = vtkUnstructuredGridWriter(
        file_name=str(tmp_path / "a.vtk"), file_version=version, file_type=1 + binary
    )
    writer.SetInputData(data)
    writer.Write()
    mesh = read(tmp_path / "a.vtk")
    assert region_measures(mesh) == {"3": 0.75, "200": 0.25, "wet wood": 0.5, "x" * 70: 0.25}
    assert mesh.point_data["K"].tolist() == mesh.points[:, 0].tolist()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("CELLS 2 8", "CELLS 2 6", "CELLS"),
        ("CELLS 2 8", "CELLS 3 8", "CELLS"),
        ("3 0 1 2", "9 0 1 2", "CELLS"),
        ("POINTS 4", "POINTS 3", "POINTS"),
        ("5 5", "5 1", "1 with 3 nodes"),
        ("CELL_DATA 2\nSCALARS K float\n1 2", "CELL_DATA 1\nSCALARS K float\n1", "'K'"),
    ],
)
def test_slips_in_a_file_written_by_hand(tmp_path, old, new, cause):
    text = (
        "# vtk DataFile Version 2.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\n"
        "POINTS 4 float\n0 0 0 1 0 0 0 1 0 1 1 0\n"
        "CELLS 2 8\n3 0 1 2\n3 1 2 3\nCELL_TYPES 2\n5 5\nCELL_DATA 2\nSCALARS K float\n1 2\n"
    )
    assert read(written(tmp_path / "a.vtk", text)).cell_data["K"].tolist() == [1, 2]
    assert cause in refusal(written(tmp_path / "a.vtk", text.replace(old, new)))


def test_polyhedra_are_refused(tmp_path):
    assert "polyhedron" in refusal(saved(cells_of_type("POLYHEDRON"), tmp_path / "a.vtu"))


@pytest.mark.parametrize("suffix", [".vtp", ".vtk"])
def test_polydata_with_a_line_a_polygon_and_a_strip(tmp_path, suffix):
    points = np.array([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2], [3, 0], [3, 1]], float)
    data = pv.PolyData(
        np.pad(points, [(0, 0), (0, 1)]), [6, 2, 3, 4, 5, 0, 1], lines=[2, 0, 1], strips=[4, 1, 2, 6, 7]
    )
    data.cell_data["cover"], data.cell_data["K"] = ["fence", "forest", "scrub"], [0.5, 1.5, 2.5]
    mesh = read(saved(data, tmp_path / f"a{suffix}"))
    assert region_measures(mesh) == pytest.approx({"forest": 3, "scrub": 1})
    assert mesh.cell_data["K"].tolist() == [1.5] * 4 + [2.5] * 2


def test_rivers_that_share_a_reach(tmp_path):
    data = pv.PolyData([[0.0, 0, 0], [1, 0, 0], [1, 2, 0], [5, 0, 0]], lines=[3, 2, 1, 0, 3, 3, 1, 0])
    data.cell_data["river"] = ["north", "east"]
    mesh = read(saved(data, tmp_path / "a.vtp"))
    assert (measure(mesh), region_measures(mesh)) == (7, {"north": 3, "east": 5})


@pytest.mark.parametrize("suffix", [".vti", ".vtr", ".vts"])
@pytest.mark.parametrize("legacy", [False, True])
def test_structured_grids(tmp_path, suffix, legacy):
    data = pv.ImageData(dimensions=(4, 3, 1), spacing=(0.1, 2, 1), origin=(1e6, 0, 5))
    data = {".vtr": data.cast_to_rectilinear_grid(), ".vts": data.cast_to_structured_grid()}.get(suffix, data)
    if suffix == ".vts":
        data.hide_cells([0], inplace=True)
    data.cell_data["K"] = np.tile([0.05, 0.15, 0.25], 2)
    mesh = read(saved(data, tmp_path / ("a.vtk" if legacy else f"a{suffix}")))
    np.testing.assert_allclose(mesh.cell_data["K"], centres(mesh)[:, 0] - 1e6)
    assert (mesh.shape, mesh.points.shape[1]) == ("quadrilateral", 2)
    assert measure(mesh) == pytest.approx(1 if suffix == ".vts" else 1.2)


def in_pieces(path, count, *, subfolder=False):
    source, writer = vtkCellTypeSource(), vtkXMLPUnstructuredGridWriter()
    source.SetCellType(pv.CellType.TRIANGLE)
    source.SetBlocksDimensions(4, 4, 1)
    writer.SetInputConnection(source.GetOutputPort())
    writer.SetFileName(str(path))
    writer.SetNumberOfPieces(count)
    writer.SetEndPiece(count - 1)
    writer.SetUseSubdirectory(subfolder)
    writer.Write()
    return path


@pytest.mark.parametrize("folder", ["", "a"])
def test_one_piece_is_not_taken_for_the_whole(tmp_path, folder):
    in_pieces(tmp_path / "a.pvtu", 2, subfolder=bool(folder))
    (tmp_path / "0.pvtu").mkdir()
    mesh = read(piece := tmp_path / folder / "a_1.vtu")
    (note,) = mesh.notes
    assert "one of 2 pieces" in note and "Use a.pvtu instead" in note
    assert measure(mesh) == pytest.approx(8)
    (tmp_path / "other").mkdir()
    assert read(written(tmp_path / "other/a_1.vtu", piece.read_bytes())).notes == ()


def test_an_only_piece_is_the_whole(tmp_path):
    in_pieces(tmp_path / "a.pvtu", 1)
    assert read(tmp_path / "a_0.vtu").notes == ()


def test_the_pieces_of_a_parallel_file_are_joined(tmp_path):
    path = in_pieces(tmp_path / "a.pvtu", 2)
    assert survey(read(path)).pieces == pytest.approx([16])
    assert read(path).notes == ()
    assert [file.name for file in read_mesh(path).files] == ["a.pvtu", "a_0.vtu", "a_1.vtu"]
    (tmp_path / "a_1.vtu").unlink()
    assert "a_1.vtu: there is no such file" in refusal(path)


@pytest.mark.parametrize(("suffix", "count"), [(".vtk", "POINTS 9"), (".vtu", 'NumberOfPoints="9')])
def test_a_count_beyond_memory_is_refused(tmp_path, suffix, count):
    path = saved(cells_of_type("QUAD"), tmp_path / f"a{suffix}", binary=False)
    message = refusal(written(path, path.read_text().replace(count, count + "9" * 14)))
    assert "count is wrong" in message or "memory" in message
