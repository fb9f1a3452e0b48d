import numpy as np
import pytest

from ecodiffuse.habitat.files.gmsh_cells import COMPLETE, INCOMPLETE, TRANSITIONS, gmsh_layout
from ecodiffuse.habitat.quality import survey
from habitat.files.samples import (
    assert_straight,
    centres,
    gmsh_measure,
    measure,
    read,
    refusal,
    region_measures,
    save,
    solid,
    surface_area,
    two_squares,
    written,
)

every_version = pytest.mark.parametrize(
    "version", [{"MshFileVersion": v, "Binary": b} for v in (2.2, 4.1) for b in (0, 1)], ids=str
)
SQUARE = """$MeshFormat
2.2 0 8
$EndMeshFormat
$Nodes
4
70 0 0 0
5 1 0 0
9000000000 1 1 0
1 0 1 0
$EndNodes
$Elements
2
1 2 0 70 5 9000000000
2 2 2 3 1 70 1 9000000000
$EndElements
"""


def test_every_element_type_has_its_nodes_where_gmsh_says(gmsh):
    for kind in {
        *TRANSITIONS,
        *(k for table in (COMPLETE, INCOMPLETE) for row in table.values() for k in row),
    }:
        _, dimension, _, count, places, corners = gmsh.model.mesh.getElementProperties(kind)
        places, layout = places.reshape(count, dimension), gmsh_layout(kind)
        ours = np.column_stack([layout.lattice / layout.order, np.ones(count)])
        affine = np.linalg.lstsq(ours[:corners], places[:corners])[0]
        np.testing.assert_allclose(ours @ affine, places, atol=1e-12, err_msg=f"type {kind}")


@every_version
def test_overlapping_groups_count_each_cell_once(gmsh, tmp_path, version):
    two_squares(gmsh, everything=[1, 2], **{"forêt sèche": [1]})
    gmsh.model.addPhysicalGroup(1, [1], 1, "shore")
    mesh = read(save(gmsh, tmp_path / "a.msh", **version))
    assert mesh.points.shape[1] == 2
    assert measure(mesh) == pytest.approx(2)
    assert region_measures(mesh) == pytest.approx({"everything": 2, "forêt sèche": 1})
    assert centres(mesh)[mesh.regions[1].cells, 0].max() < 1


@every_version
def test_without_groups_the_entities_are_regions(gmsh, tmp_path, version):
    two_squares(gmsh)
    assert region_measures(read(save(gmsh, tmp_path / "a.msh", **version))) == pytest.approx({"1": 1, "2": 1})


@pytest.mark.parametrize("binary", [0, 1])
def test_save_all_with_parametric_nodes(gmsh, tmp_path, binary):
    two_squares(gmsh, forest=[2])
    mesh = read(save(gmsh, tmp_path / "a.msh", SaveAll=1, SaveParametric=1, Binary=binary))
    assert measure(mesh) == pytest.approx(2)
    assert region_measures(mesh) == pytest.approx({"forest": 1})


def test_version_4_0(gmsh, tmp_path):
    two_squares(gmsh, forest=[2], land=[1, 2])
    path = save(gmsh, tmp_path / "a.msh", MshFileVersion=4.0)
    assert path.read_text().split()[1] == "4"
    assert region_measures(read(path)) == pytest.approx({"forest": 1, "land": 2})


def test_entities_do_not_pose_as_groups_that_version_2_lost(gmsh, tmp_path):
    two_squares(gmsh, forest=[2])
    assert read(save(gmsh, tmp_path / "a.msh", SaveAll=1, MshFileVersion=2.2)).regions == ()


@every_version
def test_partitions_keep_their_groups(gmsh, tmp_path, version):
    two_squares(gmsh, 0.2, forest=[1], scrub=[2])
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
    gmsh.model.mesh.partition(3)
    mesh = read(save(gmsh, tmp_path / "a.msh", **version))
    assert region_measures(mesh) == pytest.approx({"forest": 1, "scrub": 1})
    assert survey(mesh).pieces == pytest.approx([2])


def periodic_squares(gmsh):
    two_squares(gmsh)
    left, right = (
        gmsh.model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 1, 1)[0][1] for x in (0, 2)
    )
    shift = np.eye(4)
    shift[0, 3] = 2
    gmsh.model.mesh.setPeriodic(1, [right], [left], shift.ravel())
    gmsh.model.mesh.generate(2)


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (4.0, 0), (4.1, 0), (4.1, 1)])
def test_a_periodic_mesh_is_said_to_be_closed(gmsh, tmp_path, version, binary):
    periodic_squares(gmsh)
    mesh = read(save(gmsh, tmp_path / "a.msh", MshFileVersion=version, Binary=binary))
    (warning,) = survey(mesh).warnings
    assert "periodic, but they are not joined" in warning
    assert measure(mesh) == pytest.approx(2)


def test_periodic_links_in_a_binary_file_of_version_2(gmsh, tmp_path):
    """Gmsh leaves them out of such a file. Other programs append them as text."""
    periodic_squares(gmsh)
    links = save(gmsh, tmp_path / "text.msh", MshFileVersion=2.2).read_bytes().partition(b"$EndElements\n")[2]
    path = save(gmsh, tmp_path / "a.msh", Binary=1)
    (note,) = read(written(path, path.read_bytes() + links)).notes
    assert "periodic" in note


def test_an_empty_list_of_periodic_links_is_no_cause_for_a_note(tmp_path):
    assert read(written(tmp_path / "a.msh", SQUARE + "$Periodic\n0\n$EndPeriodic\n")).notes == ()


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)])
@pytest.mark.parametrize("ghosts", [0, 1])
@pytest.mark.parametrize("groups", [{}, {"land": [1, 2]}], ids=["no groups", "groups"])
def test_one_partition_is_not_taken_for_the_whole(gmsh, tmp_path, version, binary, ghosts, groups):
    two_squares(gmsh, 0.3, **groups)
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", ghosts)
    gmsh.model.mesh.partition(3)
    assert read(save(gmsh, tmp_path / "whole_3.msh", MshFileVersion=version, Binary=binary)).notes == ()
    save(gmsh, tmp_path / "a.msh", PartitionSplitMeshFiles=1)
    for k in (1, 2, 3):
        path = tmp_path / f"a_{k}.msh"
        if version >= 4 or ghosts:  # then the contents tell, without the name
            path = path.rename(tmp_path / "renamed.msh")
        mesh = read(path)
        (note,) = mesh.notes
        assert f"(partition {k})" in note and "Mesh.PartitionSplitMeshFiles = 0" in note
        assert 0.4 < measure(mesh) < 1.8


@every_version
def test_a_whole_mesh_whose_group_lies_in_one_partition(gmsh, tmp_path, version):
    two_squares(gmsh, forest=[1])
    cells = np.concatenate(gmsh.model.mesh.getElements()[1])
    gmsh.model.mesh.partition(2, cells, 1 + np.isin(cells, gmsh.model.mesh.getElementsByType(2, 2)[0]))
    mesh = read(save(gmsh, tmp_path / "a.msh", **version))
    assert (measure(mesh), mesh.notes) == (pytest.approx(1), ())


@every_version
@pytest.mark.parametrize("mesh_again", [0, 1])
def test_data_at_its_last_time(gmsh, tmp_path, version, mesh_again):
    two_squares(gmsh)
    nodes, x, _ = gmsh.model.mesh.getNodes()
    cells, middles = (
        gmsh.model.mesh.getElementsByType(2)[0],
        gmsh.model.mesh.getBarycenters(2, -1, False, True),
    )
    path = save(gmsh, tmp_path / "a.msh", **version)
    gmsh.option.setNumber("PostProcessing.SaveMesh", mesh_again)
    gmsh.option.setNumber("PostProcessing.Binary", version["Binary"])
    for name, kind, labels, values in [("K", "Node", nodes, x), ("r", "Element", cells, middles)]:
        view = gmsh.view.add(name)
        for step in (0, 1):
            gmsh.view.addHomogeneousModelData(view, step, "", f"{kind}Data", labels, values[::3] + step)
        gmsh.view.write(view, str(path), append=True)
    mesh = read(path)
    np.testing.assert_allclose(mesh.point_data["K"], mesh.points[:, 0] + 1)
    np.testing.assert_allclose(mesh.cell_data["r"], centres(mesh)[:, 0] + 1)


@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize("incomplete", [0, 1])
@pytest.mark.parametrize("cells", ["triangles", "quadrilaterals", "mixed"])
def test_a_curved_disc_keeps_its_curve(gmsh, tmp_path, order, incomplete, cells):
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    options = {"MeshSizeMax": 0.4, "ElementOrder": order, "SecondOrderIncomplete": incomplete}
    options |= {"RecombineAll": cells != "triangles", "RecombinationAlgorithm": 0 if cells == "mixed" else 3}
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(2)
    assert len(gmsh.model.mesh.getElementTypes(2)) == (2 if cells == "mixed" else 1)
    mesh = read(save(gmsh, tmp_path / "a.msh"))
    assert (mesh.order, mesh.shape) == (order, "quadrilateral" if cells == "quadrilaterals" else "triangle")
    assert measure(mesh) == pytest.approx(gmsh_measure(gmsh, 2), rel=1e-10)
    assert measure(mesh) == pytest.approx(np.pi, rel=1e-4)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_curved_lines_surfaces_and_solids_of_a_ball(gmsh, tmp_path, dimension):
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.6)
    gmsh.model.mesh.generate(dimension)
    gmsh.model.mesh.setOrder(3)
    mesh = read(save(gmsh, tmp_path / "a.msh"))
    assert measure(mesh) == pytest.approx([np.pi, 4 * np.pi, 4 * np.pi / 3][dimension - 1], rel=1e-3)
    assert measure(mesh) == pytest.approx(gmsh_measure(gmsh, dimension), rel=1e-8)


SOLIDS = [
    (kind, order, incomplete, suffix)
    for kind in ("tetrahedron", "hexahedron", "wedge", "hybrid")
    for order, incomplete in [(1, False), (2, False), (2, True)]
    for suffix in (".msh", ".vtk", ".med")
    if (kind, order, incomplete, suffix) != ("hybrid", 2, False, ".med")  # MED has no pyramid with 14 nodes
]


@pytest.mark.parametrize(("kind", "order", "incomplete", "suffix"), SOLIDS)
def test_solids_meet_face_to_face(gmsh, tmp_path, kind, order, incomplete, suffix):
    solid(gmsh, kind, order, incomplete)
    if kind == "hybrid":
        assert len(gmsh.model.mesh.getElementTypes(3)) == 4
    mesh = read(save(gmsh, tmp_path / f"a{suffix}"))
    assert (mesh.order, mesh.shape) == (order, "hexahedron" if kind == "hexahedron" else "tetrahedron")
    assert measure(mesh) == pytest.approx(1)
    assert_straight(mesh)
    if mesh.shape == "tetrahedron":
        assert surface_area(mesh) == pytest.approx(7)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_labels_need_not_be_consecutive(tmp_path, newline):
    mesh = read(written(tmp_path / "a.msh", SQUARE.replace("\n", newline)))
    assert measure(mesh) == 1
    assert region_measures(mesh) == {"3": 0.5}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2.2 0 8", "3 0 8", "version 3.0"),
        ("$Nodes\n4", "$Nodes\n400000000000000", "count is wrong"),
        ("$Nodes\n4", "$Nodes\n3", "more in $Nodes"),
        ("$Elements\n2", "$Elements\n1", "more in $Elements"),
        ("$Elements\n2", "$Elements\n99999999999999", "count is wrong"),
        ("5 1 0 0", "5 nan 0 0", "(nan, 0, 0)"),
        ("5 1 0 0", "5 1,5 0 0", "'1,5' in $Nodes"),
        ("5 1 0 0", "6 1 0 0", "node 5 is used but not defined"),
        ("5 1 0 0", "1 1 0 0", "node 1 is defined twice"),
        ("1 2 0 70", "1 34 0 70", "type 34"),
    ],
)
def test_faults_are_named(tmp_path, old, new, cause):
    assert cause in refusal(written(tmp_path / "a.msh", SQUARE.replace(old, new)))
