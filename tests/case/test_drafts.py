"""`ecodiffuse new` writes a case that runs, from what it finds in each kind of file."""

import tomllib

import meshio
import numpy as np
import pytest
import shapely
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.case.drafts import draft_case
from habitat.landscape.maps import EAST, NORTH, ascii_grid, geotiff, plot, vector
from running import CASES, run

COVER = np.array([[41, 41, 52], [52, 0, 11]], dtype="uint8")


def drafted(folder, *files):
    """The text, its tables, and the sweep of its own range of D."""
    (folder / "cases").mkdir(exist_ok=True)
    (case := folder / "cases/new.toml").write_text(text := draft_case(files, case.parent), encoding="utf-8")
    return text, tomllib.loads(text), ed.read_case(case, {"accuracy.estimate": False}).sweep()


def table(path, text):
    path.write_text(text)
    return path


def mixes(result):
    """Whether the range of D reaches from near the capacity to near the mixed total."""
    first, last = (abs(result.total[k] - end) for k, end in [(0, result.capacity), (-1, result.mixed_total)])
    span = abs(result.mixed_total - result.capacity)
    return first < 0.5 * span and last < 0.05 * span


def test_a_raster_of_classes_becomes_a_lattice_with_a_value_for_each(tmp_path):
    text, case, result = drafted(tmp_path, geotiff(tmp_path / "Land cover 2020.tif", COVER, nodata=0))
    assert case["habitat"] == {"raster": "../Land cover 2020.tif", "lattice": True, "unit": "m"}
    assert case["layers"]["land_cover_2020"]["classes"] == {"11": 2, "41": 3, "52": 4}
    assert "41 = 3  # 40%" in text and result.capacity == approx(1e4 * (2 + 2 * 3 + 2 * 4)) and mixes(result)


def test_an_outline_clips_a_raster_of_measurements(tmp_path):
    height = geotiff(tmp_path / "r.tif", [[-2.5, 0.0, 6.5], [1, 2, 3]])
    outline = vector(tmp_path / "park.gpkg", [plot(0, -100, 300, 0)])
    result = drafted(tmp_path, outline, height, ascii_grid(tmp_path / "x.asc", [[1]]))[2]
    assert result.capacity == approx(1e4 * (1 + 3.5 + 10))


def test_a_mesh_gets_its_regions(tmp_path):
    _, case, result = drafted(tmp_path, CASES.parent / "meshes/island.msh")
    assert case["growth"]["K"]["regions"].keys() == {"forest", "meadow", "marsh", "scrub"} and mixes(result)


@pytest.mark.parametrize(("data", "capacity"), [({"id": [[1.5, 2.5]], "depth": [[2.5, 7.5]]}, 5), ({}, 5.5)])
def test_a_mesh_without_regions_takes_a_field_or_a_gradient(tmp_path, data, capacity):
    points, cells = [[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], {"triangle": [[0, 1, 2], [0, 2, 3]]}
    meshio.write_points_cells(tmp_path / "plot.vtu", points, cells, cell_data=data)
    assert drafted(tmp_path, tmp_path / "plot.vtu")[2].capacity == approx(capacity)


@pytest.mark.slow
def test_polygons_that_disagree_in_a_field_fall_back_on_a_gradient(tmp_path):
    shapes = [plot(0, 0, 4000, 1000), plot(3000, 0, 5000, 1000)]
    path = vector(tmp_path / "woods.gpkg", shapes, quality=[1.0, 2.0], name=["Ash\n[x]", 'E"lm'])
    _, case, result = drafted(tmp_path, path)
    assert case["habitat"]["unit"] == "km" and result.capacity == approx(5 * 5.5)


def test_lines_take_a_column_of_words(tmp_path):
    lines = [shapely.LineString([(EAST, NORTH), (EAST + dx, NORTH + dy)]) for dx, dy in [(600, 0), (0, 300)]]
    path = vector(tmp_path / "hedges.gpkg", lines, kind=["old\n[x]", 'n"ew'])
    _, case, result = drafted(tmp_path, path)
    assert (
        case["habitat"]["region_by"] == "kind"
        and result.capacity == approx(2 * 600 + 3 * 300)
        and mixes(result)
    )


def test_patches_in_degrees_with_gaps_get_a_kernel(tmp_path):
    rows = (
        "Site,Lon,Lat,Year,Area\n1,20,60,2001,2\n3,20.1,60,2002,9\n4,20.1,60.05,2003,NA\n7,20,60.05,2001,4\n"
    )
    _, case, result = drafted(tmp_path, table(tmp_path / "ponds.csv", rows))
    keys = {"crs": "EPSG:4326", "unit": "km", "kernel": "exp(-d/11)", "drop_incomplete": True}
    assert case["habitat"] == {"nodes": "../ponds.csv", **keys}
    assert result.capacity == 15 and mixes(result)


@pytest.mark.parametrize(
    ("links", "keys"),
    [
        ("from,to,rate\na,b,2\n", {"edges"}),
        ("from,to,rate\na,b,2\nb,a,1\n", {"edges", "directed"}),
        ("from,to,distance\na,b,200\n", {"edges", "kernel"}),
        (",a,b\na,0,30\nb,30,0\n", {"distances", "kernel"}),
    ],
)
def test_tables_are_told_apart_in_any_order(tmp_path, links, keys):
    files = table(tmp_path / "1.csv", links), table(tmp_path / "2.csv", "id,K\na,1\nb,3\n")
    _, case, result = drafted(tmp_path, *files)
    assert case["habitat"].keys() == {"nodes", *keys} and result.capacity == 4 and mixes(result)


def test_files_that_make_no_habitat_are_refused(tmp_path):
    areas = table(tmp_path / "areas.csv", "id,area\na,1\nb,3\n")
    with pytest.raises(ed.InputError, match="nothing says how they are linked"):
        draft_case([areas], tmp_path)
    with pytest.raises(ed.InputError, match="are different habitats"):
        draft_case([areas, CASES.parent / "meshes/island.msh"], tmp_path)


@pytest.mark.slow
def test_the_command_writes_the_case_once(tmp_path):
    table(tmp_path / "ponds.csv", "x,y,area\n0,0,1\n1,0,3\n")
    assert "ecodiffuse sweep ponds.toml" in run("new", "ponds.csv", cwd=tmp_path).stdout
    (tmp_path / "ponds.toml").write_text("edited")
    assert "--overwrite" in run("new", "ponds.csv", cwd=tmp_path, status=2).stderr
    assert (tmp_path / "ponds.toml").read_text() == "edited"
