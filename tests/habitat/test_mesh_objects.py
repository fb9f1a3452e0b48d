"""Meshes that are Python objects give what the same data gives in a file."""

import pickle
from dataclasses import fields, is_dataclass

import basix
import meshio
import numpy as np
import pytest
import pyvista as pv
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import ecodiffuse as ed
from ecodiffuse.habitat.coefficients import coefficient
from ecodiffuse.habitat.objects import as_mesh_source

SQUARE = np.array([[0.0, 0], [4, 0], [4, 3], [0, 3]])
HALVES = np.array([[0, 1, 2], [0, 2, 3]])


def whole(habitat):
    return (as_mesh_source(habitat) or habitat).share(0, 1)


def regions(mesh):
    return {(region.name, region.number): region.cells.tolist() for region in mesh.regions}


def assert_same(mesh, other):
    assert (mesh.shape, mesh.order, regions(mesh)) == (other.shape, other.order, regions(other))
    assert_allclose(mesh.points, other.points, atol=1e-12)
    assert_array_equal(mesh.cells, other.cells)
    for data, same in ((mesh.point_data, other.point_data), (mesh.cell_data, other.cell_data)):
        for name in same:
            assert_allclose(data[name], same[name])


def attached(values, mesh):
    return coefficient(values).attach(mesh)


def plot(**more):
    """Point 0 is unused, two boundary cells come first, and a square lies beside two triangles."""
    points = [[9.0, 9, 0], [0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [3, 0, 0], [3, 1, 0]]
    cells = [("line", [[1, 2], [2, 5]]), ("triangle", [[1, 2, 3], [1, 3, 4]]), ("quad", [[2, 5, 6, 3]])]
    return meshio.Mesh(points, cells, **more)


def test_a_meshio_mesh_is_the_mesh_of_its_file(tmp_path):
    data = {"material": [[0, 0], [1, 1], [2]], "K": [[0.0, 0], [1.0, 2], [3.0]]}
    mesh = plot(point_data={"depth": np.arange(7.0), "flow": np.ones((7, 3))}, cell_data=data)
    mesh.write(tmp_path / "plot.vtu")
    assert_same(whole(mesh), whole(ed.read_mesh(tmp_path / "plot.vtu")))
    assert list(whole(mesh).point_data) == ["depth", "flow[0]", "flow[1]"]


def test_tags_take_the_names_of_their_own_dimension():
    names = {"wood": np.array([1, 2]), "shore": np.array([1, 1]), "heath": np.array([2, 2]), "time": [0.5]}
    mesh = plot(cell_data={"gmsh:physical": [[1, 1], [1, 0], [2]]}, field_data=names)
    assert regions(whole(mesh)) == {("wood", 1): [0], ("heath", 2): [2, 3]}


def test_cell_sets_may_overlap_and_keep_their_numbers():
    sets = {"wood": [None, [0, 1], []], "park": [[], [1], [0]], "gmsh:bounding_entities": [[-7], [9], [9]]}
    tags, names = {"gmsh:physical": [[0, 0], [1, 1], [2]]}, {"wood": [1, 2], "park": [2, 2]}
    found = regions(whole(plot(cell_sets=sets, cell_data=tags, field_data=names)))
    assert found == {("wood", 1): [0, 1], ("park", 2): [1, 2, 3]}


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_what_meshio_reads_from_gmsh_is_what_read_mesh_does(tmp_path, order, version):
    import gmsh

    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.MeshSizeMin", 1)
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [1], 7, "pond")
        gmsh.model.addPhysicalGroup(1, [1], 7, "bank")
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path := tmp_path / "pond.msh"))
    finally:
        gmsh.finalize()
    mesh = whole(meshio.read(path, "gmsh"))
    assert_same(mesh, whole(ed.read_mesh(path)))
    assert (mesh.order, list(regions(mesh))) == (order, [("pond", 7)])


def structured():
    return pv.StructuredGrid(*np.meshgrid([0.0, 1, 3], [0.0, 2, 3, 4], [0.0], indexing="ij"))


DATA_SETS = {
    "vti": lambda: pv.ImageData(dimensions=(4, 3, 2), spacing=(1, 2, 3), origin=(5, 0, 0)),
    "vtr": lambda: pv.RectilinearGrid([0.0, 1, 3], [0.0, 2, 3]),
    "vts": structured,
    "vtp": lambda: pv.Plane(i_resolution=3, j_resolution=3).triangulate(),
    "vtu": lambda: pv.from_meshio(plot()),
}


@pytest.mark.parametrize("suffix", DATA_SETS)
def test_a_pyvista_data_set_is_the_mesh_of_its_file(tmp_path, suffix):
    grid = DATA_SETS[suffix]()
    grid.point_data["x"], grid.cell_data["region"] = grid.points[:, 0], np.arange(grid.n_cells) % 2
    before = grid.copy()
    grid.save(path := tmp_path / f"grid.{suffix}")
    mesh = whole(grid)
    assert_same(mesh, whole(ed.read_mesh(path)))
    assert_allclose(attached(grid.points[:, 1], mesh)[1], mesh.points[:, 1])
    assert grid == before


def test_hidden_cells_keep_their_numbers():
    grid = structured()
    centres = grid.cell_centers().points
    grid.hide_cells([0, 3], inplace=True)
    mesh = whole(grid)
    assert len(mesh.cells) == 4
    assert_allclose(attached(centres[:, 1], mesh)[1], mesh.points[mesh.cells].mean(axis=1)[:, 1])
    assert_allclose(attached(grid.points[:, 1], mesh)[1], mesh.points[:, 1])


def test_read_mesh_gives_its_options_to_an_object():
    hill = pv.PolyData.from_regular_faces(np.column_stack([1000 * SQUARE, [0, 9, 0, 9]]), HALVES)
    mesh = whole(ed.read_mesh(hill, flatten=True, unit="km", refine=2))
    assert_allclose(mesh.points, SQUARE)
    assert mesh.refine == 2


def test_arrays_follow_the_users_points_and_cells():
    mesh = whole(given := plot())
    kind, values = attached(given.points[:, 0], mesh)
    assert (kind, values.tolist()) == ("point", mesh.points[:, 0].tolist())
    for on_cells in ([np.nan, np.nan, 5, 6, 7], [5, 6, 7]):
        kind, values = attached(on_cells, mesh)
        assert (kind, values.tolist()) == ("cell", [5, 6, 7, 7])
    for count in (len(mesh.points), len(mesh.cells)):
        with pytest.raises(ed.InputError, match="7 points and 5 cells, of which 3 make up the habitat"):
            attached(np.ones(count), mesh)


def test_values_reach_the_nodes_that_assembly_adds():
    points = np.vstack([SQUARE, (SQUARE + np.roll(SQUARE, -1, axis=0)) / 2])
    mesh = whole(ed.Mesh(points, [range(8)], "quad8"))
    assert len(mesh.points) == 9
    assert_allclose(attached(points[:, 0] * points[:, 1], mesh)[1], mesh.points.prod(axis=1))


def test_copies_of_a_cell_must_agree():
    mesh = whole(ed.Mesh(SQUARE, [[0, 1, 2], [2, 1, 0], [0, 2, 3]], "triangle"))
    assert attached([5, 5, 7], mesh)[1].tolist() == [5, 7]
    with pytest.raises(ed.InputError, match=r"cells 0 and 1 .* 5 and 6"):
        attached([5, 6, 7], mesh)


def test_an_array_that_could_be_for_points_or_cells_is_refused():
    ring = ed.Mesh(SQUARE, [[0, 1], [1, 2], [2, 3], [3, 0]], "line", cell_data={"K": [1, 2, 3, 4]})
    with pytest.raises(ed.InputError, match=r"could be for either.*Field"):
        attached([1, 2, 3, 4], whole(ring))
    assert ed.Field("K").attach(whole(ring))[1].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("name", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_the_names_of_dolfinx_take_its_node_order(name, order):
    kind = basix.CellType[name]
    nodes = basix.create_element(basix.ElementFamily.P, kind, order, basix.LagrangeVariant.equispaced).points
    mesh = whole(ed.Mesh(nodes, [range(len(nodes))], kind))
    assert (mesh.shape, mesh.order) == (name, order)
    assert_allclose(mesh.points[mesh.cells[0]], nodes)


@pytest.mark.parametrize(
    ("example", "names"),
    [
        ("Quadrilateral", ["quad", "VTK_QUAD", "quadrilateral"]),
        ("Pixel", ["pixel", "quadrilateral"]),
        ("Hexahedron", ["hexahedron"]),
        ("Voxel", ["VTK_VOXEL", "hexahedron"]),
        ("Wedge", ["wedge", "prism"]),
        ("Pyramid", ["pyramid"]),
        ("Polygon", ["polygon"]),
        ("QuadraticEdge", ["line3"]),
        ("QuadraticTriangle", ["triangle6", "triangle"]),
        ("BiQuadraticQuadrilateral", ["quad9"]),
        ("QuadraticTetrahedron", ["tetra10"]),
        ("QuadraticHexahedron", ["hexahedron20", "hexahedron"]),
        ("TriQuadraticHexahedron", ["hexahedron27", "hexahedron"]),
    ],
)
def test_the_names_of_meshio_and_vtk_take_their_node_order(example, names):
    from pyvista.examples import cells

    grid = getattr(cells, example)()
    for name in (*names, pv.CellType(grid.celltypes[0])):
        assert_same(whole(ed.Mesh(grid.points, [grid.cell_connectivity], name)), whole(grid))


@pytest.mark.parametrize(
    ("given", "found"),
    [
        ({"regions": [4, 9]}, {(None, 4): [0], (None, 9): [1]}),
        ({"regions": ["wood", None]}, {("wood", None): [0]}),
        ({"regions": {"all": [0, 1], 3: [False, True]}}, {("all", None): [0, 1], (None, 3): [1]}),
        ({"cell_data": {"material": [2, 2]}}, {(None, 2): [0, 1]}),
    ],
)
def test_regions_have_several_forms(given, found):
    assert regions(whole(ed.Mesh(SQUARE, HALVES, "triangle", **given))) == found


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": SQUARE.T}, "Transpose"),
        ({"points": [[0, 0], [1]]}, "not a regular array"),
        ({"points": SQUARE * [1, np.nan]}, "not a finite place"),
        ({"cells": HALVES + 1}, "subtract 1"),
        ({"cells": HALVES - 1}, "names point -1"),
        ({"cells": HALVES / 2}, r"names point 0\.5"),
        ({"cells": HALVES.ravel()}, r"shape \(6,\)"),
        ({"cells": HALVES[:0]}, "no cells"),
        ({"cell_type": "tri"}, "Choose from"),
        ({"cell_type": "quad"}, "has 4 nodes, but these have 3"),
        ({"cell_type": "triangle6"}, "has 6 nodes, but these have 3"),
        ({"point_data": {"K": [1, 2]}}, "point_data 'K' must have one number for each of the 4 points"),
        ({"cell_data": [1, 2]}, "dictionary"),
        ({"regions": [0.5, 1]}, "whole number or a name"),
        ({"regions": {"wood": [5]}}, "the region 'wood' names cell 5"),
        ({"refine": -1}, "refine is -1"),
    ],
)
def test_wrong_arrays_are_explained(change, message):
    with pytest.raises(ed.InputError, match=f"^Mesh: .*{message}"):
        whole(ed.Mesh(**{"points": SQUARE, "cells": HALVES, "cell_type": "triangle"} | change))


@pytest.mark.parametrize(
    ("habitat", "message"),
    [
        (lambda: pv.MultiBlock([pv.Plane()]), "combine"),
        (lambda: pv.PolyData(np.eye(3)), "the PolyData: the mesh is empty"),
        (lambda: meshio.Mesh(SQUARE, []), "the meshio mesh: the mesh is empty"),
        (lambda: plot(cell_sets={"wood": [[0]]}), "one array for each block"),
        (lambda: [shapely.box(0, 0, 1, 1)], "Outline"),
    ],
)
def test_objects_that_are_no_habitat_are_explained(habitat, message):
    with pytest.raises(ed.InputError, match=message):
        whole(habitat())


def leaves(value):
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from leaves(part)
    else:
        yield value


def test_sources_hold_plain_copies():
    points, cells, K = SQUARE.copy(), HALVES.copy(), np.array([1.0, 2])
    given = meshio.Mesh(points, [("triangle", cells)], cell_data={"K": [K]})
    sources = [ed.Mesh(points, cells, "triangle", cell_data={"K": K}), as_mesh_source(given)]
    points[:], cells[:], K[:] = 0, 0, 0
    for source in sources:
        mesh = whole(pickle.loads(pickle.dumps(source)))
        assert (mesh.points.tolist(), mesh.cell_data["K"].tolist()) == (SQUARE.tolist(), [1, 2])
        assert all(np.asarray(leaf).dtype != object for leaf in leaves(source) if leaf is not None)
    assert (ed.Mesh.__name__, repr(sources[0])) == ("Mesh", "<Mesh of 4 points and 2 cells>")


@pytest.mark.slow
def test_a_study_takes_an_object_with_arrays():
    def capacity(habitat, K):
        return ed.sweep(habitat, ed.PearlVerhulst(r=1, K=K), D=0.1, estimate=False).capacity

    assert capacity(plot(), [2, 4, 10]) == pytest.approx(23)
    assert capacity(ed.read_mesh(pv.from_meshio(plot()), refine=1), 1 + plot().points[:, 0]) == pytest.approx(
        7.5
    )
