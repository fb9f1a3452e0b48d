import json
import re

import numpy as np
import pyproj
import pytest
import shapely
from pytest import approx
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import ecodiffuse as ed
from ecodiffuse.habitat.quality import survey
from habitat.landscape.maps import EAST, NORTH, UTM, plot, vector

STEM = [(0, 0), (1000, 0)]


def line(*vertices):
    return shapely.LineString(np.add(vertices, (EAST, NORTH)))


@pytest.fixture
def meshed(tmp_path):
    """Mesh lines that are given in metres, with cells of 100 m and so a snap of 1 m."""

    def mesh(*lines, spacing=None, columns=None, fields=(), **options):
        shapes = [line(*vertices) for vertices in lines]
        shapes = shapely.segmentize(shapes, spacing) if spacing else shapes
        path = vector(tmp_path / "lines.gpkg", shapes, **(columns or {}))
        return ed.Lines(path, 100, **options).with_fields(fields).share(0, 1)

    return mesh


def steps(mesh):
    return mesh.points[mesh.cells[:, 1]] - mesh.points[mesh.cells[:, 0]]


def lengths(mesh):
    return np.hypot(*steps(mesh).T)


def topology(mesh):
    """The numbers of pieces, of loops and of dead ends."""
    graph = coo_array((np.ones(len(mesh.cells)), mesh.cells.T), (len(mesh.points),) * 2)
    pieces = connected_components(graph, directed=False)[0]
    return pieces, len(mesh.cells) - len(mesh.points) + pieces, (np.bincount(mesh.cells.ravel()) == 1).sum()


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp"])
def test_a_river_with_heights_and_two_brooks_in_each_format(tmp_path, suffix):
    brooks = shapely.MultiLineString([line((230, 400), (230, 0)), line((700, -300), (700, 0))])
    shapes = [line(*STEM), brooks]
    path = vector(
        tmp_path / f"a.{suffix}", shapely.force_3d(shapes, 90), order=[2, 1], kind=["river", "brook"]
    )
    mesh = ed.Lines(path, 0.1, "km", region_by="kind").share(0, 1)
    assert lengths(mesh).max() <= 0.1 * (1 + 1e-8)
    assert lengths(mesh) @ mesh.cell_data["order"] == approx(2 * 1 + 0.7)
    assert {r.name: lengths(mesh)[r.cells].sum() for r in mesh.regions} == approx({"river": 1, "brook": 0.7})
    assert topology(mesh) == (1, 0, 4)
    assert re.fullmatch(r"2 line ends were joined .* 1 piece\.", *mesh.notes)


BROOK = [(450, 300), (450, 0)]
JUNCTIONS = {
    "short of the middle": ([STEM, [(450, 300), (450, 0.8)]], 1300, (1, 0, 3)),
    "overshoot": ([STEM, [(450, 300), (450, -0.9)]], 1300, (1, 0, 3)),
    "too far": ([STEM, [(450, 300), (450, 1.2)]], 1298.8, (2, 0, 4)),
    "end to end": ([STEM, [(1000.7, 0), (1500, 0)]], 1500, (1, 0, 2)),
    "corner": ([STEM, [(999.7, 0.4), (999.7, 300)]], 1299.7, (1, 0, 2)),
    "near an end": ([STEM, [(999.5, 300), (999.5, 0)]], 1300, (1, 0, 3)),
    "short link": ([STEM, [(1000, 0), (1000.4, 0)], [(1000.4, 0), (1200, 0)]], 1200, (1, 0, 2)),
    "opposite": ([STEM, BROOK, [(450.001, -200), (450.001, 0)]], 1500, (1, 0, 4)),
    "alongside": ([STEM, BROOK, [(450.6, 200), (450.6, 0)]], 1500, (1, 1, 3)),
    "bridge": ([STEM, [(300, -300), (300, 300)]], 1600, (2, 0, 4)),
    "crossroads": ([[(0, 0), (450, 0), (900, 0)], [(450, -50), (450, 0), (450, 50)]], 1000, (1, 0, 4)),
    "ring": ([[(0, 0), (300, 0), (300, 400), (0.3, 0.4)]], 1199.5, (1, 1, 0)),
    "lasso": ([[(0, 0), (550, 0), (550, 400), (250.3, 0.4)]], 1450, (1, 1, 1)),
    "repeats": ([[(0, 0), (0, 0), (50, 0), (50.0001, 0), (90, 0), (90, 0)]], 90, (1, 0, 2)),
}
"""The lines, their length once they are joined, and their topology."""


@pytest.mark.parametrize("spacing", [None, 0.31])
@pytest.mark.parametrize(("lines", "length", "shape"), JUNCTIONS.values(), ids=JUNCTIONS)
def test_junctions_do_not_depend_on_how_densely_lines_are_drawn(meshed, lines, length, shape, spacing):
    mesh = meshed(*lines, spacing=spacing)
    assert topology(mesh) == shape
    assert lengths(mesh).sum() == approx(length, abs=0.4)
    assert 0.05 < lengths(mesh).min() <= lengths(mesh).max() <= 100 * (1 + 1e-8)
    assert not [warning for warning in survey(mesh).warnings if "coincident" in warning]


def test_three_ends_that_nearly_meet_make_one_junction(meshed):
    mesh = meshed([(-300, 0), (-0.3, 0)], [(300, 300), (0.2, 0.2)], [(300, -300), (0.2, -0.3)])
    assert topology(mesh) == (1, 0, 3)
    assert lengths(mesh).min() > 50


def test_a_jagged_line_keeps_its_length_though_its_vertices_are_closer_than_snap(meshed):
    zigzag = np.column_stack([np.arange(5001) * 0.03, np.arange(5001) % 2 * 0.04])
    mesh = meshed(zigzag)
    assert lengths(mesh).sum() == approx(5000 * 0.05, rel=1e-7)
    assert topology(mesh) == (1, 0, 2)


def test_cells_run_the_way_that_their_lines_are_drawn(meshed):
    mesh = meshed(STEM[::-1], [(450, 300), (450, 0)], [(620, 0), (620, 250)], columns={"line": [0, 1, 2]})
    directions = np.array([(-1, 0), (0, -1), (0, 1)])[mesh.cell_data["line"].astype(int)]
    assert steps(mesh) / lengths(mesh)[:, None] == approx(directions)


def test_the_snap_that_the_note_offers_closes_the_smallest_gap(meshed):
    lines = [STEM, *([(100 * k, 300), (100 * k, gap)] for k, gap in enumerate([9, 7, 4.321, 6, 0.5], 1))]
    (note,) = meshed(*lines).notes
    assert "1 line end was joined" in note and "5 pieces" in note
    assert "4.32 m, at (500300, 5000004.3)" in note and "snap = 4.4 would" in note
    assert topology(meshed(*lines, snap=4.4))[0] == 4
    assert "length by +1.08%" in meshed(*lines, snap=10).notes[1]  # 26.821 m on 2473.179 m
    assert topology(meshed(*lines, snap=0))[0] == 6
    assert "as at (500500, 5000000)" in meshed(STEM, [(500, -300), (500, 300)]).notes[0]


@pytest.mark.parametrize(
    ("again", "twice"), [(STEM, 1000), (STEM[::-1], 1000), ([(130, 0), (250, 0), (480, 0)], 350)]
)
def test_what_is_drawn_twice_counts_once_and_is_reported(meshed, again, twice):
    columns = {"same": [3, 3], "differs": [1, 2]}
    mesh = meshed(STEM, again, columns=columns, fields=["same"])
    assert steps(mesh).sum(axis=0) == approx([1000, 0])
    assert lengths(mesh) @ mesh.cell_data["same"] == approx(3000)
    assert f"{twice} m is drawn more than once, as by features 1 and 2" in mesh.notes[1]
    with pytest.raises(ed.InputError, match="disagree in the field 'differs', which is both 1 and 2"):
        meshed(STEM, again, columns=columns, fields=["differs"])


def test_a_line_that_doubles_back_and_a_shifted_copy_are_reported(meshed):
    assert "300 m is drawn more than once, as by feature 1" in meshed([*STEM, (700, 0)]).notes[1]
    bend = np.array([(0, 0), (300, 100), (500, 0), (900, 200)])
    assert "Features 1 and 2 run within snap" in meshed(bend, bend[::-1] + 0.01).notes[-1]


def test_a_missing_value_matters_only_in_a_field_that_is_used(meshed):
    lines, columns = (STEM, [(450, 300), (450, 0)]), {"depth": [2, np.nan], "WIDTH": ["3", "1.5"]}
    mesh = meshed(*lines, columns=columns, fields=["width"])
    assert lengths(mesh) @ mesh.cell_data["width"] == approx(3450)
    with pytest.raises(ed.InputError, match=r"'depth' has no value for feature 2, as at \(500450, "):
        meshed(*lines, columns=columns, fields=["depth"])


@pytest.mark.parametrize("west", [10, 179.5])
def test_a_parallel_has_its_true_length_and_meets_a_meridian(tmp_path, west):
    earth, wrapped = pyproj.Geod(ellps="WGS84"), lambda x: (x + 180) % 360 - 180
    middle = wrapped(west + 0.7)
    shapes = shapely.linestrings([[(west, 60), (wrapped(west + 2), 60)], [(middle, 60.5), (middle, 60)]])
    mesh = ed.Lines(vector(tmp_path / "a.geojson", shapes, "EPSG:4326"), 1, "km").share(0, 1)
    parallel = np.radians(2) * earth.a * 0.5 / np.sqrt(1 - earth.es * 0.75)
    assert 1000 * lengths(mesh).sum() == approx(parallel + earth.inv(0, 60, 0, 60.5)[2], rel=2e-5)
    assert topology(mesh) == (1, 0, 3)


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:5070"])
def test_a_projection_that_distorts_lengths_is_undone(tmp_path, crs):
    """The second keeps areas, and would do for an outline, but stretches this meridian by 1%."""
    ends = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform([-96, -96], [37, 38])
    path = vector(tmp_path / "a.gpkg", [shapely.LineString(np.transpose(ends))], crs)
    true = pyproj.Geod(ellps="WGS84").inv(-96, 37, -96, 38)[2]
    assert lengths(ed.Lines(path, 5000).share(0, 1)).sum() == approx(true, rel=1e-4)


def test_a_network_too_wide_for_a_flat_map_is_reported(tmp_path):
    shapes = shapely.linestrings([[(0, 0), (0, 1)], [(50, 0), (50, 1)]])
    mesh = ed.Lines(vector(tmp_path / "a.geojson", shapes, "EPSG:4326"), 50, "km").share(0, 1)
    assert "changes its lengths by 2.4%" in mesh.notes[-1]  # 1/cos(12.5°)


def test_the_layer_of_lines_is_chosen_and_features_selected(tmp_path):
    path = vector(tmp_path / "a.gpkg", [line(*STEM), line((0, 50), (70, 50))], layer="rivers", order=[1, 2])
    assert lengths(ed.Lines(path, 100, select={"order": 2}).share(0, 1)).sum() == approx(70)
    assert ed.Lines(path, 100).share(1, 2) is None


@pytest.mark.parametrize(
    ("shape", "key"),
    [(plot(0, 0, 9, 9), "outline"), (line(*STEM), "lines"), (shapely.Point(EAST, NORTH), "nodes")],
)
@pytest.mark.parametrize("name", ["a.shp", "a.geojson"])
def test_a_file_under_the_wrong_key_is_sent_to_the_right_one(tmp_path, name, shape, key):
    path = vector(tmp_path / name, [shape])
    readers = {"outline": lambda: ed.Outline(path, 1), "lines": lambda: ed.Lines(path, 1)}
    for wrong, read in (readers | {"mesh": lambda: ed.read_mesh(path)}).items():
        if wrong != key:
            with pytest.raises(ed.InputError, match=f"as `{key}`"):
                read().share(0, 1)


@pytest.mark.parametrize(
    ("vertices", "options", "message"),
    [
        ([[1, 1], [1, 1]], {}, "no length"),
        ([[1, 1]], {}, "feature 1"),
        ([1, 1, 2, 2], {}, "not made of vertices"),
        ([[EAST, NORTH], [EAST, NORTH + 9]], {}, "Set crs"),
        ([[10, 50], [11, 50]], {"crs": "none"}, "If its numbers are degrees"),
        ([[10, 50], [11, 50]], {"cell_size": 1e-9}, "Raise cell_size"),
        ([[10, 50], [11, 50]], {"snap": -1}, "snap must be"),
    ],
)
def test_refusals(tmp_path, vertices, options, message):
    path = tmp_path / "a.geojson"
    path.write_text(json.dumps({"type": "LineString", "coordinates": vertices}))
    with pytest.raises(ed.InputError, match=message):
        ed.Lines(path, **{"cell_size": 100} | options).share(0, 1)


@pytest.mark.slow
def test_a_hundred_thousand_segments(tmp_path):
    """A comb of 10,000 teeth. Every tenth stops 3 m short of the spine, and the others 0.5 m."""
    teeth = np.zeros((10_000, 11, 2))
    teeth[..., 0] = 5 * np.arange(1, 10_001)[:, None]
    teeth[..., 1] = np.linspace(200, np.where(np.arange(10_000) % 10, 0.5, 3), 11).T
    shapes = [line((0, 0), (50_005, 0)), *shapely.linestrings(np.add(teeth, (EAST, NORTH)))]
    mesh = ed.Lines(vector(tmp_path / "comb.gpkg", shapes, UTM), 100).share(0, 1)
    assert lengths(mesh).sum() == approx(50_005 + 9000 * 200 + 1000 * 197)
    assert topology(mesh) == (1001, 0, 2 + 9000 + 2000)
    assert "9,000 line ends" in mesh.notes[0] and "is 3 m" in mesh.notes[0]
