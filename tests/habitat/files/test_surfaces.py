"""STL, PLY and OBJ."""

import struct

import pytest
import pyvista as pv

from ecodiffuse.habitat.quality import cautions, survey
from habitat.files.samples import (
    measure,
    read,
    refusal,
    region_measures,
    written,
)

ELL = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (3, 0)]
VERTICES = "".join(f"v {x} {y} 0 0.5 0.5 0.5\n" for x, y in ELL)


@pytest.mark.parametrize("name", ["a.stl", "a.ply", "a.obj"])
def test_a_closed_surface_is_one_piece(tmp_path, name):
    sphere = pv.Icosphere(nsub=1)
    sphere.save(tmp_path / name)
    found = survey(read(tmp_path / name))
    assert (len(found.mesh.points), found.warnings) == (sphere.n_points, ())
    assert found.pieces == pytest.approx([sphere.area], rel=1e-5)


def test_binary_stl_may_begin_like_text(tmp_path):
    data = struct.pack("<80sI12fH", b"solid a", 1, 0, 0, 0, 0, 0, 0, 2, 0, 0, 0, 1, 0, 0)
    assert measure(read(written(tmp_path / "a.stl", data))) == 1


def test_the_solids_of_an_stl_file_are_regions(tmp_path):
    text = (
        "SOLID {}\nFACET NORMAL 0 0 1\nOUTER LOOP\nVERTEX {} 0 0\nVERTEX 0 1 0\nVERTEX {} 0 0\n"
        "ENDLOOP\nENDFACET\nENDSOLID\n"
    )
    mesh = read(written(tmp_path / "a.stl", text.format("East", "0", 2) + text.format("West", "-0", -1)))
    assert (len(mesh.points), region_measures(mesh)) == (4, {"East": 1, "West": 0.5})


def test_obj_groups_textures_and_relative_indices(tmp_path):
    faces = "o Isle\ng wood land\nf 3/1/1 4/1/1 5/1/1 \\\n6/1/1 1/1/1 2/1/1 # an L\n"
    faces += "g land\nusemtl wet sand\nf -6//1 -1//1 -5//1\n"
    mesh = read(written(tmp_path / "a.obj", f"{VERTICES}vt 0 0\nvn 0 0 1\n{faces}l 1 2\nv 9 9 9\n"))
    assert region_measures(mesh) == {"Isle": 3.5, "wood": 3, "land": 3.5, "wet sand": 0.5}


def test_obj_polylines_and_a_last_line_that_may_be_cut(tmp_path):
    mesh = read(written(tmp_path / "a.obj", f"{VERTICES}l 1 2 3\nl 2 7"))
    assert measure(mesh) == 4
    assert "cut short" in cautions(mesh)[0]


SQUARE = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 1 1 0\ng west\nf 1 2 3\ng east\nf 2 4 3\n"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r"),
        ("\n", " \r\n\t"),
        ("v 1 1 0", "v +1 1D0 0"),
        ("v 1 1 0", "v 1 1 0 1"),
        ("f 2 4 3", "f 002 +04 -02"),
        ("g east", "l 1 2 4\np 1\ns off\nmtllib none.mtl\ng east"),
        ("f 2 4 3", "vt 0 0\nvt 1 1\nf 2/1 4/1 3/2"),
    ],
)
def test_obj_as_various_programs_spell_it(tmp_path, old, new):
    mesh = read(written(tmp_path / "a.obj", SQUARE.replace(old, new)))
    assert (len(mesh.points), mesh.cell_data, mesh.point_data) == (4, {}, {})
    assert [(region.name, region.cells.tolist()) for region in mesh.regions] == [("west", [0]), ("east", [1])]


def test_obj_keeps_the_digits_of_map_coordinates(tmp_path):
    text = "v 0 5000000.1 0\nv 1 5000000.1 0\nv 0 5000000.9 0\nf 1 2 3\n"
    assert read(written(tmp_path / "a.obj", text)).points[:, 1].tolist() == [5000000.1, 5000000.1, 5000000.9]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("f 2 4 3", "f 2 4", "at least 3 vertices"),
        ("f 2 4 3", "f 2 4 3.1", "'f 2 4 3.1'"),
        ("f 2 4 3", "f 2 4 -9", "-5"),
        ("v 1 1 0", "v 1 1/2 0", "'v 1 1/2 0'"),
        ("v 1 1 0", "v 1 1", "L.4"),
        ("v 1 1 0", "v 1 1 0,5", "L.4"),
        ("f 2 4 3", "surf 0 1 0 1 1 2 3 4", "free-form"),
    ],
)
def test_faults_of_obj_are_named_quietly(tmp_path, capfd, old, new, cause):
    assert cause in refusal(written(tmp_path / "a.obj", SQUARE.replace(old, new)))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("encoding", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_faces_of_several_sizes_with_properties(tmp_path, encoding):
    header = (
        f"ply\nformat {encoding} 1.0\nelement vertex 7\nproperty float x\nproperty float64 y\n"
        "property short K\nelement face 2\nproperty uchar cover\n"
        "property list uchar int vertex_index\nproperty float r\nend_header\n"
    )
    rows = [("fdh", x, y, x - 1) for x, y in ELL] + [
        ("BB6if", 8, 6, 2, 3, 4, 5, 0, 1, 0.5),
        ("BB3if", 9, 3, 1, 6, 2, 1.5),
    ]
    text = "".join(" ".join(map(str, values)) + "\n" for _, *values in rows).encode()
    packed = b"".join(
        struct.pack((">" if "big" in encoding else "<") + kinds, *values) for kinds, *values in rows
    )
    mesh = read(written(tmp_path / "a.ply", header.encode() + (text if encoding == "ascii" else packed)))
    assert region_measures(mesh) == {"8": 3, "9": 0.5}
    assert mesh.cell_data["r"].tolist() == [0.5] * 4 + [1.5]
    assert mesh.point_data["K"].tolist() == [x - 1 for x, _ in ELL]


def test_ply_edges_are_lines_unless_there_are_faces(tmp_path):
    text = (
        "ply\nformat ascii 1.0\nelement vertex 3\nproperty float x\nproperty float y\n"
        "element face {}\nproperty list uchar int vertex_indices\n"
        "element edge 2\nproperty int vertex1\nproperty int vertex2\nproperty uchar reach\nend_header\n"
        "0 0\n3 0\n3 4\n{}0 1 7\n2 0 8\n"
    )
    river = read(written(tmp_path / "a.ply", text.format(0, "")))
    assert (region_measures(river), list(river.cell_data)) == ({"7": 3, "8": 5}, ["reach"])
    lake = read(written(tmp_path / "b.ply", text.format(1, "3 0 1 2\n")))
    assert (measure(lake), lake.regions) == (6, ())
