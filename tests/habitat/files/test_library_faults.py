"""Each reader of our own exists because meshio and VTK misread its format, and these tests show how.

Each test reads one file with our reader and with the library. When the library's half fails, the library has
been mended. Once that is true of all the tests of a format, the library can take the place of our reader.
"""

import os
import signal
import struct
import subprocess
import sys

import h5py
import meshio
import netCDF4
import numpy as np
import pytest
import pyvista as pv

from habitat.files.samples import grid, measure, read, refusal, region_measures, save, two_squares, written

CRASHED = (-signal.SIGSEGV, -signal.SIGABRT, -signal.SIGBUS)


def apart(script, path):
    """Run a script that may crash or hang in a process of its own, with the file's name in `path`."""
    start = "import resource, sys; resource.setrlimit(resource.RLIMIT_CORE, (0, 0)); path = sys.argv[1]\n"
    command = [sys.executable, "-c", start + script, path]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)


def by_vtk(path):
    return apart("import pyvista; print(sorted(pyvista.read(path).cell_data))", path)


def rectangle(path, **data):
    points, _, triangles = grid()
    meshio.write(path, meshio.Mesh(points, [("triangle", triangles.astype(np.int32))], **data))
    return path


# Legacy VTK

SQUARE = "POINTS 4 float\n0 0 0 1 0 0 0 1 0 1 1 0\n"
STRUCTURED = f"STRUCTURED_GRID\nDIMENSIONS 2 2 1\n{SQUARE}"
UNSTRUCTURED = f"UNSTRUCTURED_GRID\n{SQUARE}CELLS 1 5\n4 0 1 3 2\nCELL_TYPES 1\n9\n"
TOO_MANY_VALUES = "CELL_DATA 1\nFIELD f 2\nK 1 1 float\n0.5 0.25\nsoil 1 1 int\n7\n"


def legacy(folder, body):
    return written(folder / "a.vtk", f"# vtk DataFile Version 4.2\n\nASCII\nDATASET {body}")


def test_vtk_drops_legacy_arrays_without_a_word_if_a_count_is_wrong(tmp_path):
    path = legacy(tmp_path, UNSTRUCTURED + TOO_MANY_VALUES)
    assert "count is wrong" in refusal(path)
    vtk = by_vtk(path)
    assert (vtk.returncode, vtk.stdout, vtk.stderr) == (0, "[]\n", "")


def test_vtk_crashes_on_a_legacy_grid_if_a_count_is_wrong(tmp_path):
    path = legacy(tmp_path, STRUCTURED + TOO_MANY_VALUES)
    assert "count is wrong" in refusal(path)
    assert by_vtk(path).returncode in CRASHED


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        (f"POLYDATA\n{SQUARE}POLYGONS 1 5\n4 0 1 3 2\n", "POLYDATA"),
        (f"{UNSTRUCTURED}CELL_DATA 1\nFIELD f 1\ncover 1 1 string\nforest\n", "string"),
    ],
    ids=["polydata", "names"],
)
def test_meshio_refuses_legacy_polydata_and_names(tmp_path, body, complaint):
    path = legacy(tmp_path, body)
    assert measure(read(path)) == pytest.approx(1)
    with pytest.raises((meshio.ReadError, KeyError), match=complaint):
        meshio.vtk.read(path)


# STL

FACET = "facet normal 0 0 1\nouter loop\nvertex 0 {0} 0\nvertex 1 {0} 0\nvertex 0 {1} 0\nendloop\nendfacet\n"


def test_vtk_rounds_the_map_coordinates_of_stl(tmp_path):
    path = written(tmp_path / "a.stl", f"solid a\n{FACET.format(5000000.1, 5000000.9)}endsolid a\n")
    assert measure(read(path)) == pytest.approx(0.4)
    assert pv.read(path).area == pytest.approx(0.5)


@pytest.mark.filterwarnings("ignore:overflow")
def test_meshio_drops_the_solids_of_stl_and_misses_a_cut(tmp_path):
    text = f"solid north\n{FACET.format(0, 2)}endsolid\nsolid south\n{FACET.format(0, -1)}endsolid\n"
    path = written(tmp_path / "a.stl", text)
    assert region_measures(read(path)) == {"north": 1, "south": 0.5}
    theirs = meshio.stl.read(path)
    assert (theirs.cell_sets, list(theirs.cell_data)) == ({}, ["facet_normals"])
    assert "cut short" in refusal(written(path, text[: text.index("endsolid")]))
    assert len(meshio.stl.read(path).cells[0]) == 1


# PLY


def ply(folder, face_property="", face_values=b""):
    header = (
        "ply\nformat binary_little_endian 1.0\nelement vertex 4\n"
        "property float x\nproperty float y\nproperty float z\nproperty uchar K\n"
        f"element face 2\nproperty list uchar int vertex_indices\n{face_property}end_header\n"
    )
    vertices = b"".join(struct.pack("<3fB", x, y, 0, 200) for x in (0, 1) for y in (0, 1))
    faces = b"".join(struct.pack("<B3i", 3, k, k + 1, k + 2) + face_values for k in (0, 1))
    return written(folder / "a.ply", header.encode() + vertices + faces)


def test_neither_library_reads_the_properties_of_ply_faces(tmp_path):
    path = ply(tmp_path, "property uchar cover\n", b"\7")
    assert region_measures(read(path)) == {"7": 1}
    assert pv.read(path).array_names == []
    with pytest.raises((ValueError, TypeError)):
        meshio.ply.read(path)


def test_meshio_reads_the_unsigned_bytes_of_ply_as_signed(tmp_path):
    path = ply(tmp_path)
    assert read(path).point_data["K"].tolist() == [200] * 4
    assert meshio.ply.read(path).point_data["K"].tolist() == [-56] * 4


def test_vtk_crashes_on_ply_that_is_cut_short(tmp_path):
    path = ply(tmp_path)
    assert "cut short" in refusal(written(path, path.read_bytes()[:-30]))
    assert by_vtk(path).returncode in CRASHED


def test_meshio_hangs_on_a_ply_header_that_is_cut_short(tmp_path):
    path = written(tmp_path / "a.ply", "ply\nformat ascii 1.0\n")
    assert "cut short" in refusal(path)
    script = "import meshio, signal; signal.alarm(1); meshio.ply.read(path)"
    assert apart(script, path).returncode == -signal.SIGALRM


# Medit


def test_meshio_refuses_the_curved_cells_of_medit(gmsh, tmp_path):
    two_squares(gmsh)
    gmsh.model.mesh.setOrder(2)
    path = save(gmsh, tmp_path / "a.mesh")
    assert read(path).order == 2
    with pytest.raises(meshio.ReadError):
        meshio.medit.read(path)


def test_meshio_rounds_the_map_coordinates_of_medit(tmp_path):
    vertices = "Vertices\n3\n0 5000000.1 0\n1 5000000.1 0\n0 5000000.9 0\n"
    text = f"MeshVersionFormatted 1\nDimension 2\n{vertices}Triangles\n1\n1 2 3 0\nEnd\n"
    path = written(tmp_path / "a.mesh", text)
    assert measure(read(path)) == pytest.approx(0.4)
    assert np.ptp(meshio.medit.read(path).points[:, 1]) == 1


# MED


def test_meshio_fails_on_a_med_family_without_groups(gmsh, tmp_path):
    two_squares(gmsh)
    path = save(gmsh, tmp_path / "a.med")
    assert measure(read(path)) == pytest.approx(2)
    with pytest.raises(KeyError, match="GRO"):
        meshio.med.read(path)


def test_meshio_fails_on_the_complete_quadrilaterals_of_med(gmsh, tmp_path):
    two_squares(gmsh, land=[1, 2])
    gmsh.model.mesh.recombine()
    gmsh.model.mesh.setOrder(2)
    path = save(gmsh, tmp_path / "a.med")
    assert region_measures(read(path))["land"] == pytest.approx(2)
    with pytest.raises(KeyError, match="QU9"):
        meshio.med.read(path)


def test_meshio_fails_on_a_med_field_that_leaves_out_the_boundary(tmp_path):
    points, _, triangles = grid()
    cells, data = [("line", [[0, 1]]), ("triangle", triangles)], {"K": [np.ones(1), np.full(16, 3.0)]}
    meshio.write(path := tmp_path / "a.med", meshio.Mesh(points, cells, cell_data=data))
    with h5py.File(path, "r+") as file:
        (step,) = file["CHA/K"].values()
        del step["MAI.SE2"]
    assert read(path).cell_data["K"].tolist() == [3] * 16
    with pytest.raises(TypeError):
        meshio.med.read(path)


# Exodus II


def classic_exodus(folder):
    """Write the rectangle as the block 'forest', with K = 1 and then K = 2, which ends the file."""
    with (
        netCDF4.Dataset(rectangle(folder / "source.exo", point_data={"K": np.ones(15)})) as source,
        netCDF4.Dataset(path := folder / "a.exo", "w", format="NETCDF3_64BIT_OFFSET") as file,
    ):
        file.setncatts(source.__dict__ | {"floating_point_word_size": np.int32(8), "file_size": np.int32(1)})
        for name, dimension in source.dimensions.items():
            if name == "time_step" or len(dimension):
                file.createDimension(name, None if name == "time_step" else len(dimension))
        for name, variable in source.variables.items():
            copy = file.createVariable(name, variable.dtype, variable.dimensions)
            copy.setncatts(variable.__dict__)
            copy[:] = variable[:]
        for k, axis in enumerate("xyz"):
            file.createVariable(f"coord{axis}", "f8", "num_nodes")[:] = source["coord"][k]
        file.renameVariable("coord", "unused")
        names = file.createVariable("eb_names", "S1", ("num_el_blk", "len_string"))
        names[:] = np.array(["forest"], "S33").view("S1")
        file["time_whole"][1], file["vals_nod_var1"][1] = 1, 2
    return path


def test_meshio_drops_the_blocks_and_the_later_times_of_exodus(tmp_path):
    ours = read(path := classic_exodus(tmp_path))
    assert (region_measures(ours), set(ours.point_data["K"])) == ({"forest": 2}, {2})
    theirs = meshio.exodus.read(path)
    assert (theirs.cell_sets, theirs.cell_data, set(theirs.point_data["K"])) == ({}, {}, {1})


def test_both_libraries_read_zeros_from_exodus_that_is_cut_short(tmp_path):
    path = classic_exodus(tmp_path)
    os.truncate(path, path.stat().st_size - 16)
    assert "cut short" in refusal(path)
    reader = pv.get_reader(path)
    reader.set_active_time_point(1)
    assert set(reader.read().combine()["K"]) == {0, 2}
    os.truncate(path, path.stat().st_size - 15 * 8)
    assert "cut short" in refusal(path)
    assert set(meshio.exodus.read(path).point_data["K"]) == {0, 1}


def test_vtk_crashes_on_an_exodus_node_that_does_not_exist(tmp_path):
    with netCDF4.Dataset(path := rectangle(tmp_path / "a.exo"), "r+") as file:
        file["connect1"][3, 1] = 2_000_000_001
    assert "point 2000000000" in refusal(path)
    assert apart("import pyvista; pyvista.read(path)", path).returncode in CRASHED


# Abaqus


def test_meshio_puts_two_abaqus_parts_on_the_nodes_of_the_last(tmp_path):
    part = "*Part, name={}\n*Node\n1, 0, 0\n2, {}, 0\n3, 0, 1\n*Element, type=CPS3\n1, 1, 2, 3\n*End Part\n"
    path = written(tmp_path / "a.inp", part.format("East", 2) + part.format("West", -1))
    assert region_measures(read(path)) == {"East": 1, "West": 0.5}
    assert meshio.abaqus.read(path).points[:, 0].tolist() == [0, -1, 0]


def test_meshio_does_not_place_an_abaqus_instance(tmp_path):
    part = "*Part, name=A\n*Node\n1, 0, 0\n2, 1, 0\n3, 0, 1\n*Element, type=CPS3\n1, 1, 2, 3\n*End Part\n"
    assembly = "*Assembly\n*Instance, name=B, part=A\n5, 0, 0\n*End Instance\n*End Assembly\n"
    path = written(tmp_path / "a.inp", part + assembly)
    assert read(path).points[:, 0].tolist() == [5, 6, 5]
    assert meshio.abaqus.read(path).points[:, 0].tolist() == [0, 1, 0]


def test_meshio_refuses_the_curved_abaqus_triangles_of_gmsh(gmsh, tmp_path):
    two_squares(gmsh)
    gmsh.model.mesh.setOrder(2)
    path = save(gmsh, tmp_path / "a.inp")
    assert read(path).order == 2
    with pytest.raises(meshio.ReadError, match="CPS6"):
        meshio.abaqus.read(path)


# Gmsh


def test_meshio_fails_on_gmsh_entities_that_are_in_no_group(gmsh, tmp_path):
    two_squares(gmsh, forest=[2])
    path = save(gmsh, tmp_path / "a.msh", SaveAll=1)
    assert region_measures(read(path)) == pytest.approx({"forest": 1})
    with pytest.raises(ValueError, match="gmsh:physical"):
        meshio.gmsh.read(path)


def test_meshio_fails_on_the_partitions_of_gmsh(gmsh, tmp_path):
    two_squares(gmsh, 0.2, land=[1, 2])
    gmsh.model.mesh.partition(3)
    path = save(gmsh, tmp_path / "a.msh")
    assert region_measures(read(path)) == pytest.approx({"land": 2})
    with pytest.raises(KeyError):
        meshio.gmsh.read(path)


def test_meshio_fails_on_a_gmsh_view_that_leaves_out_the_boundary(gmsh, tmp_path):
    two_squares(gmsh)
    path, cells = save(gmsh, tmp_path / "a.msh"), gmsh.model.mesh.getElementsByType(2)[0]
    view = gmsh.view.add("K")
    gmsh.view.addHomogeneousModelData(view, 0, "", "ElementData", cells, np.full(len(cells), 3))
    gmsh.option.setNumber("PostProcessing.SaveMesh", 0)
    gmsh.view.write(view, str(path), append=True)
    assert set(read(path).cell_data["K"]) == {3}
    with pytest.raises(ValueError, match="Incompatible cell data"):
        meshio.gmsh.read(path)


# XDMF

TAGGED_SQUARE = """
from mpi4py import MPI
import dolfinx, numpy as np

mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
cells = np.arange(4, dtype=np.int32)
with dolfinx.io.XDMFFile(mesh.comm, path, "w") as file:
    file.write_mesh(mesh)
    file.write_meshtags(dolfinx.mesh.meshtags(mesh, 2, cells, np.full_like(cells, 7)), mesh.geometry)
    file.write_function(dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1)), name="K"))
"""


def test_neither_library_reads_the_xdmf_of_dolfinx(tmp_path):
    pytest.importorskip("basix")
    apart(TAGGED_SQUARE, path := tmp_path / "a.xdmf").check_returncode()
    assert region_measures(read(path)) == pytest.approx({"7": 0.5})
    with pytest.raises(meshio.ReadError, match="one grid"):
        meshio.xdmf.read(path)
    script = "from vtkmodules.vtkIOXdmf2 import vtkXdmfReader; vtkXdmfReader(file_name=path).Update()"
    assert apart(script, path).returncode in CRASHED
