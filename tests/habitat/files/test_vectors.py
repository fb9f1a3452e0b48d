import meshio
import netCDF4
import numpy as np
import pytest
import pyvista as pv

import ecodiffuse as ed
from ecodiffuse.errors import InputError
from habitat.files.samples import centres, grid, read, written
from habitat.files.test_exodus import exodus


def flowing():
    """Each vector is its own place, and the first point is unused."""
    points, _, triangles = grid()
    points, triangles = np.vstack([[9, 9, 9], points]), triangles + 1
    data = {"drift": [points[triangles].mean(axis=1)], "soil": [np.arange(16) % 2]}
    return meshio.Mesh(points, [("triangle", triangles)], {"flow": points.copy()}, data)


def assert_vectors_are_places(mesh):
    for name, data, places in [
        ("flow", mesh.point_data, mesh.points),
        ("drift", mesh.cell_data, centres(mesh)),
    ]:
        keys = [key for key in data if key.startswith(name)]
        assert keys == [f"{name}[{axis}]" for axis in range(places.shape[1])]
        np.testing.assert_allclose(np.transpose([data[key] for key in keys]), places)


@pytest.mark.parametrize("form", ["vtu", "vtk", "xdmf", "med", "gmsh22"])
def test_vectors_in_files(tmp_path, form):
    flowing().write(path := tmp_path / f"a.{form}", form)
    assert_vectors_are_places(read(path))


@pytest.mark.parametrize("convert", [lambda mesh: mesh, pv.from_meshio])
@pytest.mark.parametrize("flatten", [False, True])
def test_components_match_the_axes_that_remain(convert, flatten):
    source = flowing()
    for vectors in (source.points, source.point_data["flow"], source.cell_data["drift"][0]):
        vectors[:, 2] = vectors[:, 0] / 2
    mesh = read(convert(source), flatten=flatten)
    assert (mesh.points.shape[1], len(mesh.regions)) == (3 - flatten, 2)
    assert_vectors_are_places(mesh)


def test_exodus_joins_variables_and_keeps_them(tmp_path):
    with netCDF4.Dataset(path := exodus(tmp_path / "a.e", "NETCDF4"), "a") as file:
        file.renameVariable("name_nod_var", "former")
        names = file.createVariable("name_nod_var", "S1", file["eb_names"].dimensions)
        names[:] = np.array(["flow_x", "flow_y"], "S33").view("S1").reshape(-1, 33)
        file.createVariable("vals_nod_var2", float, file["vals_nod_var1"].dimensions)[:] = 5
    data = read(path).point_data
    assert list(data) == ["flow_x", "flow_y", "flow[0]", "flow[1]"]
    np.testing.assert_array_equal([data["flow[0]"], data["flow[1]"]], [data["flow_x"], data["flow_y"]])


def test_a_damaged_vector_is_left_out(tmp_path):
    source = flowing()
    meshio.write(path := tmp_path / "a.msh", meshio.Mesh(source.points, source.cells), "gmsh22", binary=False)
    view = '$NodeData\n1\n"flow"\n1\n0\n3\n0\n3\n16\n1 2 3\n$EndNodeData\n'
    assert not read(written(path, path.read_text() + view)).point_data


def test_vectors_in_arrays():
    line = [0, 1, 3], [[0, 1], [1, 2]], "line"
    data = {"flow": [[1, 2], [3, 4]], "wind": [[1, 2], [3, 4]], "wind[0]": [7, 8]}
    found = ed.Mesh(*line, cell_data=data).share(0, 1).cell_data
    assert {name: list(values) for name, values in found.items()} == {"flow[0]": [1, 3], "wind[0]": [7, 8]}
    with pytest.raises(InputError, match="A vector has a row of 2 or 3"):
        ed.Mesh(*line, point_data={"flow": np.ones((3, 4))})
