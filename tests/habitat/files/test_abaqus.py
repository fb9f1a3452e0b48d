import pytest

from ecodiffuse.habitat.files import read_mesh
from habitat.files.samples import (
    centres,
    read,
    refusal,
    region_measures,
    written,
)

NODES = "10, 0., 0.\n20, 1.0D0, 0.\n** a remark\n30, 1., 1., 0.\n40, , 1.\n"
PLAIN = f"*Node\n{NODES}*Element, type=DC2D3,\n elset=Land\n1, 10, 20,\n30\n5, 10, 30, 40\n"
ASSEMBLY = f"""*Heading
*Part, name=Field
{PLAIN}*Elset, elset=Wet, generate
1, 3, 1
*End Part
*Part, name=Spare
{PLAIN}*End Part
*Assembly, name=Assembly
*Instance, name=One, part=FIELD
*End Instance
*Instance, name=Two, part=Field
3., 0., 0.
0., 0., 0., 0., 0., 1., 90.
*End Instance
*Node
1, 5., 5., 5.
*Element, type=MASS
1, 1
*Elset, elset="Dry, far", instance=Two
5,
*Elset, elset=Mixed
One.wet, Two.5
*End Assembly
*Node Output
U
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_instances_are_placed_and_keep_their_sets(tmp_path, newline):
    mesh = read(written(tmp_path / "a.inp", ASSEMBLY.replace("\n", newline)))
    expected = {"One": 1, "Two": 1, "Land": 2, "Wet": 1, "Dry, far": 0.5, "Mixed": 1}
    assert region_measures(mesh) == pytest.approx(expected)
    assert centres(mesh)[2:].mean(axis=0) == pytest.approx([-0.5, 3.5])


def test_includes_are_read_and_listed(tmp_path):
    written(tmp_path / "nodes.txt", NODES)
    written(tmp_path / "mesh.inp", PLAIN.replace(f"*Node\n{NODES}", "*NODE, INPUT=nodes.txt\n"))
    path = written(tmp_path / "a.inp", "*INCLUDE, INPUT=mesh.inp\n*ELSET, ELSET=All\nland\n")
    assert region_measures(read(path)) == {"Land": 1, "All": 1}
    assert [file.name for file in read_mesh(path).files] == ["a.inp", "mesh.inp", "nodes.txt"]


@pytest.mark.parametrize("element", ["B32\n1, 1, 2, 3, 4", "T3D3\n1, 1, 3, 2"])
def test_the_middle_node_of_a_line(tmp_path, element):
    mesh = read(written(tmp_path / "a.inp", f"*NODE\n1, 0\n2, 1\n3, 2\n4, 7\n*ELEMENT, TYPE={element}\n"))
    assert mesh.points[mesh.cells].ravel().tolist() == [0, 2, 1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN[:-5], "cut short"),
        (PLAIN.replace("DC2D3", "U1"), "'U1'"),
        (PLAIN + "*ELGEN\n1, 4\n", "*ELGEN"),
        (PLAIN.replace("*Node", "*Node, system=C"), "local coordinate"),
        ("*INCLUDE, INPUT=a.inp\n", "include each other"),
        ("*INCLUDE, INPUT=b.inp\n", "b.inp: there is no such file"),
        (ASSEMBLY[: ASSEMBLY.index("*End Part")], "cut short"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    assert cause in refusal(written(tmp_path / "a.inp", text))
