import re
import shlex

import numpy as np
import pytest
import rasterio

from ecodiffuse.habitat.landscape import Raster, grid
from ecodiffuse.habitat.landscape import ascii_grid as ascii_reader
from ecodiffuse.habitat.landscape.grid import read_band, read_grid
from ecodiffuse.habitat.mesh import Frame
from habitat.landscape.maps import EAST, NORTH, ascii_grid, geotiff

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def first_row(path):
    place = read_grid(path)
    return np.nan_to_num(read_band(path, 1, place, (range(1), range(place.width)))[0], nan=-1).tolist()


def test_the_default_nodata_of_an_ascii_grid(tmp_path):
    assert first_row(ascii_grid(tmp_path / "plain.asc", [[1, -9999, 3]])) == [1, -1, 3]
    other = ascii_grid(tmp_path / "other.asc", [[1, -9999, 0]], nodata=0)
    with pytest.warns(UserWarning, match="put NODATA_value -9999 in the header"):
        assert first_row(other) == [1, -9999, -1]


def test_an_ascii_grid_is_parsed_again_only_when_it_changes(tmp_path, monkeypatch):
    path = ascii_grid(tmp_path / "grid.asc", [[1, 0.1]])
    assert first_row(path) == [1, 0.1]
    assert first_row(ascii_grid(path, [[2, 0.1]])) == [2, 0.1]
    monkeypatch.setattr(ascii_reader, "_body", None)
    assert first_row(path) == [2, 0.1]


@pytest.mark.parametrize(
    ("marker", "dtype", "text"),
    [
        (-9999, "float32", "-9999"),
        (-999, "int16", "-999"),
        (-999.9, "float32", "-999.9"),
        (-32768, "int16", "-32768"),
        (32767, "int16", "32767"),
        (65535, "uint16", "65535"),
        (255, "uint8", "255"),
        (1e20, "float32", "1e+20"),
        (9.96921e36, "float32", "9.96921e+36"),
        (-3.4e38, "float32", "-3.4e+38"),
        (-3.4e38, "float64", "-3.4e+38"),
    ],
)
def test_a_marker_is_named_once_and_the_remedy_works(tmp_path, marker, dtype, text):
    from rasterio.rio.main import main_group

    path = geotiff(tmp_path / "my map.tif", np.array([[0, marker, 95, marker]], dtype))
    with pytest.warns(UserWarning, match=rf"map\.tif: 2 of its 4 pixels hold {re.escape(text)},") as caught:
        first_row(path)
        first_row(path)
    (warning,) = caught
    main_group(shlex.split(str(warning.message).split("`")[1])[1:], standalone_mode=False)
    assert first_row(path.rename(tmp_path / "mended.tif")) == [0, -1, 95, -1]


@pytest.mark.parametrize(
    ("values", "dtype", "nodata"),
    [
        ([0, 130, 251, 255], "uint8", None),
        ([1, 2, 255], "float32", None),
        ([0, 255, 255], "uint8", 0),
        ([-9999, -9200, 30], "int16", None),
        ([-999, -4000, 30], "int16", None),
        ([5, 60000, 65535], "uint16", None),
        ([1, 2, 100000], "int32", None),
        ([1, -9999], "int16", -9999),
        ([1, -3.4028235e38], "float32", -3.4e38),
        ([1, np.inf, np.nan], "float32", None),
    ],
)
def test_real_data_and_declared_markers_get_no_message(tmp_path, values, dtype, nodata):
    first_row(geotiff(tmp_path / "map.tif", np.array([values], dtype), nodata=nodata))


def test_two_markers_in_a_scaled_band(tmp_path):
    path = geotiff(tmp_path / "map.tif", np.int16([[-32768, -9999, -20, 3000]]))
    with rasterio.open(path, "r+") as file:
        file.scales = (0.1,)
    with pytest.warns(UserWarning) as caught:
        first_row(path)
    named = [re.search(r"holds (.*) once scaled", str(warning.message))[1] for warning in caught]
    assert named == ["-32768 (-3276.8", "-9999 (-999.9"]


def test_a_listed_class_gets_no_message(tmp_path):
    path = geotiff(tmp_path / "cover.tif", np.uint8([[1, 255]]))
    points = np.array([[EAST + 50, NORTH - 50], [EAST + 150, NORTH - 50]])
    assert Raster(path, classes={"1": 4, "255": 7}).sampler(Frame(), points)(points).tolist() == [4, 7]


def test_a_large_raster_is_searched_only_in_the_window(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_MAX_SURVEYED_PIXELS", 3)
    path = geotiff(tmp_path / "map.tif", np.int16([[1, -9999], [-9999, -9999]]))
    with pytest.warns(UserWarning, match="1 of its pixels in or near the habitat holds -9999"):
        first_row(path)
