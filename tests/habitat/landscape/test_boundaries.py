"""The named parts of the boundaries of outlines, rasters and lines."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.habitat.landscape.grid import RasterGrid
from ecodiffuse.habitat.landscape.pixel_set import PixelSet
from ecodiffuse.habitat.mesh import Frame
from habitat.landscape.maps import EAST, NORTH, UTM, plot, shore, vector

SIDES = ["left", "right", "bottom", "top"]
STEPS = [(0, -1), (0, 1), (-1, 0), (1, 0)]


def lengths(mesh):
    return {
        group.name: np.linalg.norm(np.diff(mesh.points[group.facets], axis=1), axis=2).sum()
        for group in mesh.boundaries
    }


def assert_covers_the_boundary(mesh):
    pairs = np.sort(mesh.cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    edges, uses = np.unique(pairs, axis=0, return_counts=True)
    named = np.vstack([group.facets for group in mesh.boundaries if group.name not in SIDES])
    assert sorted(np.sort(named).tolist()) == edges[uses == 1].tolist()


LAKE = plot(0, 0, 50, 50) - plot(10, 10, 40, 40)
OUTLINES = {
    "neighbours": ([plot(0, 0, 20, 20), plot(20, 0, 40, 20)], {"shore": 120}),
    "a point in common": ([plot(0, 0, 20, 20), plot(20, 20, 40, 40)], {"shore": 160}),
    "a hole between two": (
        [LAKE & plot(0, 0, 25, 50), LAKE & plot(25, 0, 50, 50)],
        {"shore": 200, "holes": 120},
    ),
    "a filled hole": ([LAKE, plot(10, 10, 40, 40)], {"shore": 200}),
    "a pond on an island in a lake": (
        [LAKE, plot(15, 15, 35, 35) - plot(20, 20, 30, 30), plot(60, 0, 70, 10)],
        {"shore": 200 + 80 + 40, "holes": 120 + 40},
    ),
    "a lake that meets the sea at a point": ([LAKE - plot(0, 0, 10, 10)], {"shore": 320}),
}


@pytest.mark.parametrize(("shapes", "expected"), OUTLINES.values(), ids=OUTLINES)
def test_outlines_have_a_shore_and_holes(tmp_path, shapes, expected):
    file = vector(tmp_path / "land.gpkg", shapes, name=list("abc")[: len(shapes)])
    mesh = ed.Outline(file, cell_size=5, region_by="name").share(0, 1)
    assert lengths(mesh) == approx(expected)
    assert_covers_the_boundary(mesh)


def pixels(mask, steps=((1, 0), (0, -1)), *, round_the_earth=False):
    if isinstance(mask, str):
        mask = np.array([[mark == "#" for mark in row] for row in mask.split()])
    height, width = mask.shape
    if round_the_earth:
        grid = RasterGrid(np.array([-180.0, 80]), np.diag([360 / width, -1]), width, height, "EPSG:4326")
        return PixelSet.framed(grid, mask, "km", 0)
    return PixelSet(RasterGrid(np.zeros(2), np.array(steps, float), width, height, None), mask, Frame())


def counts(habitat):
    return {name: mask.sum() for name, mask in habitat.faces(range(len(habitat))).items() if mask.any()}


@pytest.mark.parametrize(
    ("picture", "round_the_earth", "on_shore", "in_holes"),
    [
        ("### #.# ###", False, 12, 4),
        (".## #.# ###", False, 16, 0),
        ("##### #...# #.#.# #...# #####", False, 24, 12),
        ("#### .##. ####", False, 18, 0),
        ("#### .##. ####", True, 8, 6),
        ("##.## .#.#. ##.##", True, 14, 6),
        ("#### .... ####", True, 16, 0),
        ("#### ..## ##.. ####", True, 20, 0),
    ],
)
def test_a_hole_is_enclosed_by_one_piece(picture, round_the_earth, on_shore, in_holes):
    found = counts(pixels(picture, round_the_earth=round_the_earth))
    assert (found["shore"], found.get("holes", 0)) == (on_shore, in_holes)


def flood(allowed, starts, steps, round_the_earth):
    reached, waiting = set(starts), list(starts)
    while waiting:
        row, column = waiting.pop()
        for down, right in steps:
            place = row + down, (column + right) % round_the_earth if round_the_earth else column + right
            if place in allowed and place not in reached:
                reached.add(place)
                waiting.append(place)
    return reached


@pytest.mark.parametrize("round_the_earth", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_random_pixels_agree_with_a_flood_from_outside(seed, round_the_earth):
    height, width = 10, 12
    mask = np.random.default_rng(seed).random((height, width)) < 0.55 + seed / 40
    habitat, period = pixels(mask, round_the_earth=round_the_earth), width * round_the_earth
    places = [tuple(place) for place in np.argwhere(mask).tolist()]
    columns = range(width) if round_the_earth else range(-1, width + 1)
    everywhere = {(row, column) for row in range(-1, height + 1) for column in columns}
    diagonals = [(-1, -1), (-1, 1), (1, -1), (1, 1)]

    expected = {name: np.zeros((4, len(places)), bool) for name in ("shore", "holes")}
    for pixel, (row, column) in enumerate(places):
        piece = flood(set(places), [(row, column)], STEPS, period)
        outside = flood(everywhere - piece, [(-1, 0), (height, 0)], STEPS + diagonals, period)
        for face, (down, right) in enumerate(STEPS):
            beyond = row + down, (column + right) % period if period else column + right
            if beyond not in piece:
                expected["shore" if beyond in outside else "holes"][face, pixel] = True

    for numbers in (range(len(places)), range(17, 40), range(5, 5)):
        faces = habitat.faces(numbers)
        assert set(faces) == {"shore", "holes", *SIDES}
        for name, wanted in expected.items():
            assert_array_equal(faces[name], wanted[:, numbers.start : numbers.stop])
        assert_array_equal((faces["shore"] | faces["holes"])[[1, 3]], habitat.neighbours(numbers) < 0)
    mesh = habitat.share(0, 1)
    assert_covers_the_boundary(mesh)
    assert {group.name: len(group.facets) for group in mesh.boundaries} == counts(habitat)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("signs", [(1, -1), (1, 1), (-1, 1), (-1, -1)])
def test_sides_are_those_of_the_map(signs, transposed):
    steps = np.diag(signs)[:: -1 if transposed else 1]
    mesh = pixels("...... .####. .#.#.. .#....", steps).share(0, 1)
    groups = {group.name: group.facets for group in mesh.boundaries}
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    for name, axis, limit in zip(SIDES, (0, 0, 1, 1), (low, high, low, high), strict=True):
        on_side = (mesh.points[groups["shore"], axis] == limit[axis]).all(axis=1)
        assert_array_equal(groups[name], groups["shore"][on_side])


def test_sides_follow_the_kept_pixels():
    habitat = pixels("### ###")
    assert counts(habitat) == {"shore": 10, "left": 2, "right": 2, "bottom": 3, "top": 3}
    assert habitat.subset(np.arange(6) == 4).faces(range(1))["left"].ravel().tolist() == [1, 0, 0, 0]


def test_sides_round_the_earth():
    assert counts(pixels("#### ##.#", round_the_earth=True)) == {"shore": 10, "bottom": 3, "top": 4}
    faces = pixels("##....#", round_the_earth=True).faces(range(3))
    assert np.argwhere(faces["left"]).tolist() == [[0, 2]]
    assert np.argwhere(faces["right"]).tolist() == [[1, 1]]


@pytest.mark.parametrize("columns", [36, 9])
@pytest.mark.parametrize("north", [90, -80])
def test_a_pole_is_no_boundary_of_the_mesh(columns, north):
    cap = ed.RasterHabitat(np.ones((2, columns)), crs="EPSG:4326", transform=(10, 0, 0, 0, -5, north))
    mesh = cap.share(0, 1)
    assert_covers_the_boundary(mesh)
    assert lengths(mesh)["shore"] == approx(shore(mesh))
    assert ("top" if north == 90 else "bottom") not in lengths(mesh)


def river(*lines, snap=1):
    shapes = [shapely.LineString(np.add(line, (EAST, NORTH))) for line in lines]
    mesh = ed.Lines(shapes, cell_size=7, snap=snap, crs=UTM).share(0, 1)
    points = (mesh.points - (EAST, NORTH)).round(6)
    ends = {group.name: sorted(points[group.facets[:, 0]].tolist()) for group in mesh.boundaries}
    return points[mesh.cells], ends


@pytest.mark.parametrize("way", [1, -1])
def test_cells_run_as_drawn_after_snapping_splitting_and_joining(way):
    lines = [
        [(100, 0), (50, 0)],
        [(49.5, 0), (20, 0), (20, 0), (0, 0)],  # a gap, and a repeated vertex
        [(80, 30), (80, 0.5)],  # stops short
        [(60, 30), (60, -0.3), (60, -0.6)],  # overshoots
        [(20, 30), (20, 0)],  # shares a vertex
        [(35, -0.4), (35, -30)],  # branches off
        [(5, 0), (15, 0)],  # drawn again, the other way
    ]
    cells, ends = river(*(line[::way] for line in lines))
    steps = way * (cells[:, 1] - cells[:, 0])
    assert (steps <= 0).all()
    assert -steps.sum(axis=0) == approx([100, 120])
    upper, lower = [[20, 30], [60, 30], [80, 30], [100, 0]], [[0, 0], [35, -30]]
    assert [ends["sources"], ends["mouths"]] == [upper, lower][::way]


def test_lines_that_meet_head_on_have_no_mouth_and_a_loop_has_no_ends():
    assert river([(0, 0), (10, 0)], [(20, 0), (10, 0)])[1] == {"sources": [[0, 0], [20, 0]]}
    assert river([(0, 0), (30, 0), (30, 30), (0, 0.5)])[1] == {}


def test_projected_cells_run_as_drawn_across_the_antimeridian():
    line = shapely.LineString([(-179.9, 60), (179.9, 60)])
    mesh = ed.Lines(line, cell_size=1, unit="km", crs="EPSG:4326").share(0, 1)
    assert (np.diff(mesh.points[mesh.cells, 0]) < 0).all()
