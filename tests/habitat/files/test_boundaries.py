import meshio
import netCDF4
import numpy as np
import pytest
import pyvista as pv

import ecodiffuse as ed
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.layouts import ROUND
from habitat.files.samples import (
    boundary_centres,
    boundary_measures,
    grid,
    read,
    region_measures,
    save,
    solid,
    two_squares,
    written,
)

SQUARE, HALVES = [[0, 0], [4, 0], [4, 3], [0, 3]], [[0, 1, 2], [0, 2, 3]]


def group_at(gmsh, dimension, x, number, name):
    entities = gmsh.model.getEntitiesInBoundingBox(x - 0.01, -9, -9, x + 0.01, 9, 9, dimension)
    gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in entities], number, name)


def channel(gmsh):
    """The inlet has the number of the region, and the weir lies between the two squares."""
    two_squares(gmsh, water=[1, 2])
    for x, number, name in [(0, 1, "inlet"), (1, 2, "weir"), (2, 3, "outlet")]:
        group_at(gmsh, 1, x, number, name)


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("partitions", [0, 3])
def test_physical_curves(gmsh, tmp_path, version, binary, partitions):
    channel(gmsh)
    gmsh.model.addPhysicalGroup(1, gmsh.model.getEntitiesForPhysicalGroup(1, 1), 9)
    gmsh.model.mesh.partition(partitions)
    mesh = read(save(gmsh, tmp_path / "a.msh", MshFileVersion=version, Binary=binary))
    assert boundary_measures(mesh) == {"inlet": 1, "weir": 0, "outlet": 1, "9": 1}
    assert [group.number for group in mesh.boundaries] == [1, 2, 3, 9]
    assert (mesh.points[mesh.boundaries[0].facets, 0] == 0).all()
    assert region_measures(mesh) == pytest.approx({"water": 2})


@pytest.mark.parametrize("suffix", ["med", "inp", "mesh", "vtk", "su2", "meshio"])
def test_other_formats_that_gmsh_writes(gmsh, tmp_path, suffix):
    channel(gmsh)
    path = save(
        gmsh, tmp_path / f"a.{suffix.replace('meshio', 'msh')}", SaveElementTagType=2, SaveGroupsOfNodes=1
    )
    found = boundary_measures(read(meshio.read(path) if suffix == "meshio" else path))
    named = {"inlet": 1, "weir": 0, "outlet": 1}
    expected = {"med": named, "meshio": named, "inp": named | {"water": 6}}.get(
        suffix, {"1": 1, "2": 0, "3": 1}
    )
    assert found.items() >= expected.items()


@pytest.mark.parametrize("name", ["2.2.msh", "4.1.msh", "4.1.med", "4.1.vtk"])
def test_the_ends_of_lines(gmsh, tmp_path, name):
    ends = [gmsh.model.geo.addPoint(x, 0, 0) for x in (0, 3, 7)]
    line = gmsh.model.geo.addLine(*ends[:2])
    gmsh.model.geo.synchronize()
    gmsh.model.addPhysicalGroup(1, [line], 1, "river")
    for number, (x, label) in enumerate([(0, "source"), (3, "mouth"), (7, "adrift")], 1):
        group_at(gmsh, 0, x, number, label)
    gmsh.model.mesh.generate(1)
    found = boundary_centres(read(save(gmsh, tmp_path / name, MshFileVersion=float(name[:3]))))
    assert found.items() >= ({"1": [0], "2": [3]} if "vtk" in name else {"source": [0], "mouth": [3]}).items()
    assert not {"adrift", "3"} & found.keys()


def test_medit_marks_the_ends_of_lines_on_its_vertices(tmp_path):
    text = (
        "MeshVersionFormatted 2\nDimension 2\nVertices 3\n0 0 4\n1 0 0\n2 0 5\nEdges 2\n1 2 1\n2 3 1\nEnd\n"
    )
    assert boundary_centres(read(written(tmp_path / "a.mesh", text))) == {"4": [0], "5": [2]}


@pytest.mark.parametrize("kind", ["tetrahedron", "hexahedron", "wedge", "hybrid"])
@pytest.mark.parametrize("order", [1, 2])
def test_faces_of_solids_follow_the_splitting(gmsh, tmp_path, kind, order):
    solid(gmsh, kind, order)
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)])
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in gmsh.model.getEntities(2)], 1, "all")
    group_at(gmsh, 2, 0, 2, "west")
    assert boundary_measures(read(save(gmsh, tmp_path / "a.msh"))) == {"all": 7, "west": 2}


def test_a_curved_boundary_has_its_true_length(gmsh, tmp_path):
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(3)
    assert boundary_measures(read(save(gmsh, tmp_path / "a.msh"))) == pytest.approx({"1": 2 * np.pi}, 1e-5)


ABAQUS = """*PART, NAME=plot
*NODE
11, 0, 0
12, 4, 0
13, 4, 3
14, 0, 3
*ELEMENT, TYPE=CPS3, ELSET=both
5, 11, 12, 13
6, 11, 13, 14
*NSET, NSET=east
12, 13, 99
*END PART
*ASSEMBLY
*INSTANCE, NAME=A, PART=plot
*END INSTANCE
*INSTANCE, NAME=B, PART=plot
10, 0, 0
*END INSTANCE
*NSET, NSET=corner, INSTANCE=B, GENERATE
11, 13
*NSET, NSET=nested
b.EAST
*NSET, NSET=lost, INSTANCE=C
1
*NSET
1
*SURFACE, NAME=faces, TYPE=ELEMENT
B.6, S3
A.5, s1
A.5, S9
A.77, S1
nothing, S1
*SURFACE, NAME=free
A.both,
*SURFACE, NAME=nodes, TYPE=NODE
A.east, 1.
*END ASSEMBLY
"""


def test_abaqus_surfaces_and_node_sets_of_instances(tmp_path):
    mesh = read(written(tmp_path / "a.inp", ABAQUS))
    assert boundary_measures(mesh) == {
        "faces": 7,
        "free": 14,
        "east": 6,
        "corner": 7,
        "nested": 3,
        "nodes": 3,
    }
    assert boundary_centres(mesh)["nested"] == [14, 1.5]


@pytest.mark.parametrize(
    ("kind", "shape", "faces"),
    [
        ("CPS4", "quadrilateral", "12 23 34 41"),
        ("C3D4", "tetrahedron", "123 142 243 341"),
        ("C3D6", "wedge", "123 465 1452 2563 3641"),
        ("C3D8", "hexahedron", "1234 5876 1562 2673 3784 4851"),
    ],
)
def test_abaqus_numbers_of_faces(tmp_path, kind, shape, faces):
    corners, expected = ROUND[shape], {}
    lines = ["*NODE", *(", ".join(map(str, [k, *x])) for k, x in enumerate(corners, 1))]
    lines += [f"*ELEMENT, TYPE={kind}", ", ".join(map(str, [1, *range(1, len(corners) + 1)]))]
    for k, face in enumerate(faces.split(), 1):
        lines += [f"*SURFACE, NAME=S{k}", f"1, S{k}"]
        expected[f"S{k}"] = corners[[int(node) - 1 for node in face]].mean(axis=0).tolist()
    assert boundary_centres(read(written(tmp_path / "a.inp", "\n".join([*lines, ""])))) == expected


def exodus(path, kind, points, **sets):
    arrays = {"coord": np.array(points, float).T, "connect1": np.arange(1, len(points) + 1, dtype="i4")[None]}
    with netCDF4.Dataset(path, "w") as file:
        for name, values in (
            arrays | {name: np.array(values, "i4") for name, values in sets.items()}
        ).items():
            dimensions = [file.createDimension(f"{name}_{k}", n) for k, n in enumerate(values.shape)]
            file.createVariable(name, values.dtype, dimensions)[:] = values
        file["connect1"].elem_type = kind
    return path


@pytest.mark.parametrize(
    ("kind", "shape", "axes", "sides"),
    [
        ("BAR2", "interval", 1, "1 2"),
        ("TRI3", "triangle", 2, "12 23 31"),
        ("TRI3", "triangle", 3, "12 23 31"),
        ("TRI3", "triangle", 3, "- - 12 23 31"),
        ("SHELL4", "quadrilateral", 3, "- - 12 23 34 41"),
        ("TETRA", "tetrahedron", 3, "124 234 143 132"),
        ("WEDGE", "wedge", 3, "1254 2365 1463 132 456"),
        ("PYRAMID", "pyramid", 3, "125 235 345 415 1432"),
        ("HEX8", "hexahedron", 3, "1265 2376 3487 1584 1432 5678"),
    ],
)
def test_exodus_numbers_of_sides(tmp_path, kind, shape, axes, sides):
    corners, sets, expected = ROUND[shape], {}, {}
    for k, side in enumerate(sides.split(), 1):
        sets |= {f"elem_ss{k}": [1], f"side_ss{k}": [k]}
        if side != "-":
            expected[str(k)] = corners[[int(node) - 1 for node in side]].mean(axis=0).tolist()
    points = np.pad(corners, [(0, 0), (0, axes - corners.shape[1])])
    assert boundary_centres(read(exodus(tmp_path / "a.e", kind, points, **sets))) == expected


def test_exodus_node_sets_and_broken_sets(tmp_path):
    sets = {"ss_prop1": [10, 20], "elem_ss1": [1], "elem_ss2": [1, 1, 7, 0], "side_ss2": [1, 9, 1, 1]}
    sets |= {"ns_prop1": [20, 30], "node_ns1": [2, 3, 99, -5], "node_ns2": [3, 4, 1]}
    mesh = read(exodus(tmp_path / "a.e", "QUAD4", SQUARE, **sets))
    assert boundary_measures(mesh) == {"20": 4, "node set 20": 3, "30": 7}


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "meshio", "pyvista"])
def test_tagged_lines_among_the_cells(tmp_path, suffix):
    points, quads, _ = grid()
    cells = [("line", np.array([[0, 1], [1, 2], [0, 3], [0, 14]])), ("quad", quads)]
    source = meshio.Mesh(points, cells, cell_data={"cell_tags": [[1, 1, 2, 3], [1] * 8]})
    if suffix == "pyvista":
        source = pv.from_meshio(source)
    elif suffix != "meshio":
        source.write(source := tmp_path / f"a.{suffix}")
    assert boundary_measures(read(source)) == {"1": 1, "2": 0.5, "3": 0}


def test_sets_of_a_meshio_mesh():
    cells = [("triangle", HALVES), ("line", [[0, 1]]), ("vertex", [[99]])]
    point_sets = {"east": [1, 2], "south": [0, 1, 2], "broken": [77]}
    mesh = meshio.Mesh(SQUARE, cells, point_sets=point_sets, cell_sets={"south": [[], [0], []]})
    assert boundary_measures(read(mesh)) == {"south": 4, "east": 3}


def test_facets_follow_points_that_are_dropped_or_joined():
    points, cells = [[9, 9], *SQUARE, [4, 3]], [[1, 2, 3], [1, 5, 4], [1, 3, 5]]
    mesh = ed.Mesh(
        points, cells, "triangle", boundaries={"north": [[4, 5]], 7: [[2, 1], [1, 2]], 8: [[3, 5]]}
    )
    assert boundary_centres(mesh.share(0, 1)) == {"north": [2, 3], "7": [2, 0]}
    assert [group.number for group in mesh.share(0, 1).boundaries] == [None, 7, 8]


def test_arrays_of_ends_and_of_mixed_faces():
    line = ed.Mesh([0, 1, 3], [[0, 1], [1, 2]], "line", boundaries={"source": [0], "mouth": 2})
    assert boundary_centres(line.share(0, 1)) == {"source": [0], "mouth": [3]}
    wedge = ed.Mesh(ROUND["wedge"], [range(6)], "wedge", boundaries={"bed": [[0, 1, 2], [0, 1, 3, 4]]})
    assert boundary_measures(wedge.share(0, 1)) == {"bed": 1.5}


@pytest.mark.parametrize(
    ("boundaries", "message"),
    [
        ([[0, 1]], "must be a dictionary"),
        ({1.5: [[0, 1]]}, "a name or a whole number"),
        ({"a": []}, "'a' has no facets"),
        ({"a": [0, 1]}, r"'a' must have a row with the 2 corners.*shape \(2,\)"),
        ({"a": [[0, 1], [0, 1, 2]]}, "the 2 corners"),
        ({"a": "left"}, "the 2 corners"),
        ({"a": [[3, 4]]}, "'a' names point 4.*subtract 1"),
        ({"a": [[0, 1], [1, 3]]}, r"facet \[1, 3\], but no cell"),
    ],
)
def test_faulty_arrays_of_facets(boundaries, message):
    with pytest.raises(InputError, match=message):
        ed.Mesh(SQUARE, HALVES, "triangle", boundaries=boundaries)
