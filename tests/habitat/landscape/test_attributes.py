"""The columns of an outline as fields, and the choice of its largest pieces."""

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from habitat.landscape.maps import EAST, areas, pieces, plot, shore, vector

FIELDS = [plot(0, 0, 330, 600), plot(330, 0, 710, 600), plot(710, 0, 1000, 600)]


def meshed(path, *fields, **options):
    return ed.Outline(path, 200, **options).with_fields(fields).share(0, 1)


def test_the_mesh_follows_only_the_borders_across_which_a_used_field_differs(tmp_path):
    path = vector(tmp_path / "farm.shp", FIELDS, QUALITY=[4, 1, 1], age=[1, np.nan, 3])
    mesh = meshed(path, "quality")
    assert areas(mesh) @ mesh.cell_data["quality"] == approx(600 * (4 * 330 + 670))
    assert shore(mesh) == approx(3200)
    assert not np.isclose(mesh.points[:, 0] - EAST, 710, rtol=0).any()

    plain, whole = meshed(path), meshed(vector(tmp_path / "whole.shp", FIELDS))
    assert np.array_equal(plain.points, whole.points) and np.array_equal(plain.cells, whole.cells)
    assert not np.isclose(plain.points[:, 0] - EAST, 330, rtol=0).any()


def test_fields_and_regions_together(tmp_path):
    path = vector(tmp_path / "farm.gpkg", FIELDS, quality=[4, 1, 1], cover=["wood", "wood", "crop"])
    mesh = meshed(path, "quality", region_by="cover")
    weighted = areas(mesh) * mesh.cell_data["quality"] / 600
    assert {r.name: weighted[r.cells].sum() for r in mesh.regions} == approx({"wood": 1700, "crop": 290})


def test_an_overlap_must_agree_unless_it_is_a_sliver(tmp_path):
    path = vector(tmp_path / "a.gpkg", [plot(0, 0, 600, 500), plot(400, 0, 900, 500)], a=[2, 2], b=[1, 5])
    mesh = meshed(path, "a")
    assert areas(mesh) @ mesh.cell_data["a"] == approx(2 * 900 * 500)
    with pytest.raises(ed.InputError, match=r"overlap at \(500[45].*'b', which is both 1 and 5"):
        meshed(path, "b")
    mesh = meshed(
        vector(tmp_path / "b.gpkg", [plot(0, 0, 400.01, 500), plot(400, 0, 900, 500)], b=[1, 5]), "b"
    )
    assert areas(mesh) @ mesh.cell_data["b"] == approx(500 * (400 + 5 * 500), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("depth", "no column 'depth'.*Choose from: age, cover, pH, PH"),
        ("ph", "could be the column pH or PH"),
        ("age", "no value for feature 2"),
        ("cover", "holds 'wood' for feature 1.*region_by = \"cover\""),
    ],
)
def test_a_column_that_cannot_be_a_field(tmp_path, name, message):
    columns = {"age": [1, np.nan, 3], "cover": ["wood"] * 3, "pH": [6, 6, 7], "Px": [1, 2, 3]}
    path = vector(tmp_path / "farm.geojson", FIELDS, **columns)
    path.write_text(path.read_text().replace("Px", "PH"))
    with pytest.raises(ed.InputError, match=message):
        meshed(path, name)


def test_largest_keeps_whole_pieces_and_says_what_it_leaves_out(tmp_path):
    """The mainland is three features, each smaller than the island. The islet touches it at a corner."""
    shapes = [plot(1000, 600, 1200, 800), *FIELDS, plot(2000, 0, 2600, 600)]
    path = vector(tmp_path / "a.gpkg", shapes, quality=[np.nan, 1, 2, 3, 4])
    mesh = meshed(path, "quality", largest=1)
    assert areas(mesh) @ mesh.cell_data["quality"] == approx(600 * (330 + 2 * 380 + 3 * 290))
    assert "2 of the outline's 3 pieces, and 40% of its area" in mesh.notes[0]
    mesh = meshed(path, largest=2)
    assert (pieces(mesh), areas(mesh).sum()) == (2, approx(960_000))
    assert meshed(path, largest=3).notes == ()
    with pytest.raises(ed.InputError, match="largest must be"):
        ed.Outline(path, 200, largest=0)
