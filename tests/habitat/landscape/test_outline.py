import signal
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import shapely
from pytest import approx

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape import Outline
from habitat.landscape.maps import (
    EAST,
    NORTH,
    UTM,
    areas,
    geojson,
    pieces,
    plot,
    shore,
    smallest_angle,
    vector,
    zone_area,
)

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]


def meshed(*arguments, **options):
    return Outline(*arguments, **options).share(0, 1)


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp"])
def test_a_lake_and_an_island_in_each_format(tmp_path, suffix):
    land = shapely.MultiPolygon(
        [plot(0, 0, 3000, 2000) - plot(500, 500, 1500, 1500), plot(800, 800, 1200, 1200)]
    )
    mesh = meshed(vector(tmp_path / f"land.{suffix}", [land]), 0.1, "km")
    assert areas(mesh).sum() == approx(5.16)
    assert areas(mesh).min() > 0
    assert np.median(areas(mesh)) == approx(3**0.5 / 4 * 0.1**2, rel=0.2)
    assert pieces(mesh) == 2
    assert mesh.points.min(axis=0) * mesh.frame.scale == approx([EAST, NORTH])


def test_a_shapefile_with_its_sidecars_or_zipped(tmp_path):
    outline = Outline(vector(tmp_path / "park.shp", [plot(0, 0, 900, 900)]), 300)
    assert {file.suffix for file in outline.files} >= {".shp", ".shx", ".dbf", ".prj"}
    assert outline.share(1, 2) is None
    with zipfile.ZipFile(tmp_path / "park.zip", "w") as archive:
        for file in outline.files:
            archive.write(file, f"folder/{file.name}")
    assert areas(meshed(tmp_path / "park.zip", 300)).sum() == approx(900**2)


@pytest.mark.parametrize("gap", [0, 1e-9, 0.004, -0.004])
def test_neighbours_join_though_their_vertices_differ(tmp_path, gap):
    fields = [plot(0, 0, 1000, 1000), plot(1000 + gap, 0, 2000, 370), plot(1000 + gap, 370, 2000, 1000)]
    mesh = meshed(
        vector(tmp_path / "farm.gpkg", fields, cover=["wood", "crop", "wood"]), 100, region_by="Cover"
    )
    assert shore(mesh) == approx(6000, rel=1e-5)
    assert smallest_angle(mesh) > 25
    found = {region.name: areas(mesh)[region.cells].sum() for region in mesh.regions}
    assert found == approx({"wood": 1.63e6, "crop": 0.37e6}, rel=1e-4)


def test_overlaps_count_once_and_belong_to_both_regions(tmp_path):
    shapes = [plot(0, 0, 600, 400), plot(400, 0, 1000, 400), plot(0, 400, 1000, 500)]
    mesh = meshed(vector(tmp_path / "ranges.gpkg", shapes, code=[1, 2, np.nan]), 100, region_by="code")
    assert areas(mesh).sum() == approx(5e5)
    assert {region.number: areas(mesh)[region.cells].sum() for region in mesh.regions} == approx(
        {1: 24e4, 2: 24e4}
    )


def test_a_ring_that_crosses_itself_is_two_pieces_that_only_touch(tmp_path):
    bow = [(0, 0, 5), (2, 2, 6), (2, 2, 6), (2, 0, 7), (0, 2, 8)]  # open, with a repeat and heights
    mesh = meshed(geojson(tmp_path / "bow.geojson", bow), 0.2, crs="none")
    assert (areas(mesh).sum(), pieces(mesh), mesh.frame.unit) == (approx(2), 2, None)


def test_tiny_edges_and_spikes_leave_no_trace(tmp_path):
    ring = [
        (0, 0),
        (500, 0),
        (500, 0.004),
        (500.004, 0.004),
        (1000, 0),
        (1000, 1000),
        (1900, 1000),
        (0, 1000),
    ]
    mesh = meshed(geojson(tmp_path / "park.geojson", np.add([*ring, (0, 0)], (EAST, NORTH))), 100, crs=UTM)
    assert areas(mesh).sum() == approx(1e6, rel=1e-5)
    assert smallest_angle(mesh) > 30
    assert len(mesh.cells) < 300


def test_a_coarse_mesh_keeps_the_area_of_a_detailed_shore_and_a_narrow_corridor(tmp_path):
    ponds = shapely.buffer(shapely.points([(EAST, NORTH), (EAST + 3000, NORTH)]), 1000, quad_segs=2000)
    water = shapely.union_all([*ponds, plot(0, -5, 3000, 5)])
    mesh = meshed(vector(tmp_path / "ponds.gpkg", [water]), 1e6)
    assert areas(mesh).sum() == approx(water.area, rel=5e-4)
    assert pieces(mesh) == 1
    assert len(mesh.cells) < 5000


def box(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north), (west, south)]


@pytest.mark.parametrize(
    ("rings", "area"),
    [
        ([box(10, 50, 20, 60)], (10, 50, 60)),
        ([box(175, -20, -175, -10)], (10, -20, -10)),
        ([box(175, -20, 185, -10)], (10, -20, -10)),
        ([box(175, -20, 180, -10), box(-180, -20, -175, -10)], (10, -20, -10)),
        ([box(-180, -90, 180, -80)], (360, -90, -80)),
        ([box(-180, 75, 180, 80)], (360, 75, 80)),
        ([[(-180, 80), (-60, 80), (60, 80), (180, 80), (-180, 80)]], (360, 80, 90)),
        ([[(0, 80), (120, 80), (-120, 80), (0, 80)]], (360, 80, 90)),
        ([box(0, 80, 90, 90)], (90, 80, 90)),
    ],
)
def test_degrees_give_true_areas_and_no_seam(tmp_path, rings, area):
    mesh = meshed(geojson(tmp_path / "sea.geojson", *rings), 100, "km")
    assert areas(mesh).sum() == approx(zone_area(*area), rel=5e-4)
    assert pieces(mesh) == 1
    outline = shapely.union_all(shapely.polygons(mesh.points[mesh.cells]))
    assert shore(mesh) == approx(outline.buffer(1).buffer(-1).length, rel=1e-3)


def test_layers_and_selections(tmp_path):
    path = tmp_path / "parks.gpkg"
    parks = [plot(0, 0, 100, 100), plot(200, 0, 400, 100), plot(500, 0, 900, 100)]
    vector(path, parks, layer="parks", name=["Ash", "Elm", "Oak"], year=[1990, 1990, 2001])
    vector(path, [plot(0, 0, 10, 10)], layer="huts")
    mesh = meshed(path, 50, layer="parks", select={"year": 1990, "name": ["Elm"]})
    assert areas(mesh).sum() == approx(2e4)
    for options, message in [
        ({}, "Set layer to one of: parks, huts"),
        ({"layer": "park"}, "Did you mean 'parks'"),
        ({"layer": "parks", "select": {"nme": "Elm"}}, "Did you mean 'name'"),
        ({"layer": "parks", "select": {"name": ["Ash", "elm"]}}, "Did you mean 'Elm'"),
    ]:
        with pytest.raises(InputError, match=message):
            meshed(path, 50, **options)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_geojson_as_windows_saves_it(tmp_path, encoding):
    mesh = meshed(geojson(tmp_path / "wood.json", SQUARE, encoding=encoding), 5e4, region_by="name")
    assert [region.name for region in mesh.regions] == ["Forêt"]


def test_degrees_without_a_system_are_not_taken_for_metres(tmp_path):
    path = vector(tmp_path / "park.shp", [shapely.box(10, 50, 10.1, 50.1)], "EPSG:4326")
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match="If its numbers are degrees"):
        meshed(path, 1000, "m")
    assert areas(meshed(path, 1, "km", crs="EPSG:4326")).sum() == approx(zone_area(0.1, 50, 50.1), rel=5e-4)


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-60])
    return path


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda folder: folder / "absent.shp", "no such file"),
        (lambda folder: folder, "a folder"),
        (lambda folder: f"/vsizip/{folder}/a.zip", "only local files"),
        (lambda folder: cut_short(geojson(folder / "a.geojson", SQUARE)), "not a GeoPackage"),
        (
            lambda folder: cut_short(vector(folder / "a.shp", [plot(0, 0, 1, 1), plot(2, 2, 3, 3)])),
            "cut short",
        ),
        (lambda folder: vector(folder / "a.gpkg", [plot(0, 0, 1, 1).exterior]), "no polygons"),
        (lambda folder: geojson(folder / "a.json", [(0, 0), (0, 0), (0, 0), (0, 0)]), "no area"),
        (lambda folder: geojson(folder / "a.json", box(EAST, NORTH, EAST + 9, NORTH + 9)), "Set crs"),
        (lambda folder: geojson(folder / "a.json", box(-180, -60, 180, 60)), "hemisphere"),
        (lambda folder: geojson(folder / "a.json", SQUARE, crs={"type": "link"}), "not followed"),
        (lambda folder: geojson(folder / "a.json", SQUARE, [3, 3, 4, 4]), "not rings of vertices"),
        (lambda folder: geojson(folder / "a.json", SQUARE, [(3, 3)]), "feature 1"),
        (lambda folder: geojson(folder / "a.json", box(0, 0, 30, 30)), "Raise cell_size"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, make, message):
    path = make(tmp_path)
    with pytest.raises(InputError, match=message) as refusal:
        meshed(path, 0.1)
    assert str(refusal.value).startswith(str(path))


def test_gmsh_leaves_no_trace(tmp_path, monkeypatch, capfd):
    path = geojson(tmp_path / "square.geojson", SQUARE)
    monkeypatch.setenv("HOME", str(tmp_path))
    before = signal.getsignal(signal.SIGINT)
    meshed(path, 30, "km")
    assert list(tmp_path.iterdir()) == [path]
    assert capfd.readouterr() == ("", "")
    assert signal.getsignal(signal.SIGINT) is before


def test_a_gmsh_that_cannot_load_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object file')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"libGLU\.so\.1.*apt install"):
        meshed(geojson(tmp_path / "square.geojson", SQUARE), 30, "km")


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r"ecodiffuse\[gis\]"):
        meshed("park.gpkg", 1)


def test_importing_loads_no_gis_library():
    script = "import sys, ecodiffuse.habitat.landscape.geotiff; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=60).split()
    assert not {"gmsh", "rasterio", "pyogrio", "shapely", "pyproj"} & set(loaded)
