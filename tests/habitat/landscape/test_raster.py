import numpy as np
import pyproj
import pytest
import rasterio
from pytest import approx
from rasterio import Affine

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape import Raster
from ecodiffuse.habitat.mesh import Frame
from habitat.landscape.maps import EAST, NORTH, UTM, geotiff

KM = Frame(UTM, 1000, "km")
HEADER = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -9999\n"


def along_the_top(raster, *columns):
    points = (np.column_stack([columns, np.full(len(columns), -0.5)]) * 100 + (EAST, NORTH)) / 1000
    return raster.sampler(KM, np.array([points.min(axis=0), points.max(axis=0)]))(points).tolist()


def test_classes_and_the_default(tmp_path):
    path = geotiff(tmp_path / "cover.tif", np.uint8([[41, 52, 11, 255]]), nodata=255)
    raster = Raster(path, classes={"41": 8, "52": 3, "255": 5}, default=1)
    assert along_the_top(raster, 0.5, 1.5, 2.5, 3.5, 4.5, -1e4) == [8, 3, 1, 1, 1, 1]
    tenths = geotiff(tmp_path / "tenths.tif", np.float32([[0.1, 0.2]]))
    assert along_the_top(Raster(tenths, classes={0.2: 5, 0.1: 4}), 0.5, 1.5) == [4, 5]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (1.5, r"class 52, found at x = 500\.15, y = 4999\.95 in the habitat \(500150, 4999950 on the map\)"),
        (2.5, r"no data at x = 500\.25,"),
        (3.5, r"does not reach x = 500\.35,.* spans 500000 to 500300"),
    ],
)
def test_what_is_missing_and_where(tmp_path, column, message):
    path = geotiff(tmp_path / "cover.tif", np.uint8([[41, 52, 255]]), nodata=255)
    with pytest.raises(InputError, match=rf"cover\.tif: .*{message}"):
        along_the_top(Raster(path, classes={41: 8}), 0.5, column)


@pytest.mark.filterwarnings("ignore:.*taken to mark missing data")
def test_the_edge_of_a_pixel_with_data_belongs_to_it(tmp_path):
    raster = Raster(geotiff(tmp_path / "edge.tif", [[2, np.nan, -3.4028235e38]]), default=0)
    assert along_the_top(raster, -5e-7, 1, 1 + 5e-7, 1 + 1e-5, 2.5) == [2, 2, 2, 0, 0]


def test_band_scale_offset_and_mask(tmp_path):
    path = geotiff(tmp_path / "packed.tif", np.int16([[[0, 0, 0]], [[10, 20, -1]]]), nodata=-1)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = (1, 0.5), (0, 100)
        file.write_mask(np.array([[True, False, True]]))
    assert along_the_top(Raster(path, band=2, default=0), 0.5, 1.5, 2.5) == [105, 0, 0]
    with pytest.raises(InputError, match="no band 3"):
        along_the_top(Raster(path, band=3), 0.5)


@pytest.mark.parametrize(
    ("centre", "crs", "transform", "side"),
    [
        (
            (15, 45),
            UTM,
            Affine.translation(EAST, 4.98e6) @ Affine.rotation(20) @ Affine.scale(900, -700),
            0.7,
        ),
        ((15, 45), "EPSG:3857", Affine(1000, 0, 1.67e6, 0, -1000, 5.62e6), 0.7),
        ((-100, 45), "EPSG:4326", Affine(0.01, 0, 260, 0, -0.01, 45), 0.78),
        ((180, 0), "EPSG:4326", Affine(0.007, 0, 180, 0, -0.01, 0), 0.78),
    ],
)
def test_another_coordinate_system(tmp_path, centre, crs, transform, side):
    transform @= Affine.translation(-150, -150)
    values = np.arange(300.0 * 300).reshape(300, 300)
    frame = Frame("+proj=laea +lon_0={} +lat_0={} +datum=WGS84".format(*centre), 1000, "km")
    pixels = np.random.default_rng(2).uniform(50, 250, (20_000, 2))
    to_frame = pyproj.Transformer.from_crs(crs, frame.crs, always_xy=True)
    points = np.column_stack(to_frame.transform(*(transform @ tuple(pixels.T)))) / 1000
    raster = Raster(geotiff(tmp_path / "map.tif", values, transform, crs))
    sample = raster.sampler(frame, np.array([[-40, -40], [40, 40]]))  # most points lie beyond these bounds
    assert np.abs(sample.locate(points) - pixels).max() < 1e-4
    clear = (np.abs(pixels - pixels.round()) > 1e-4).all(axis=1)
    assert (sample(points) == values[*pixels.astype(int).T[::-1]])[clear].all()
    assert sample.pixel_size == approx(side, rel=0.02)


@pytest.mark.parametrize("west", [0, -180])
def test_a_habitat_on_the_edge_of_a_world_map(tmp_path, west):
    values = np.tile(np.arange(360.0), (180, 1))
    path = geotiff(tmp_path / "world.tif", values, Affine(1, 0, west, 0, -1, 90), "EPSG:4326")
    points = np.array([(-150, -10), (-50, 0), (50, 0), (150, 10)])
    sample = Raster(path).sampler(
        Frame(f"+proj=laea +lon_0={west} +datum=WGS84", 1000, "km"), points[[0, -1]]
    )
    assert sample(points).tolist() == [358, 359, 0, 1]
    assert np.diff(sample.locate(points)[:, 0]) == approx([0.9] * 3, rel=0.01)


def test_only_the_window_is_read_and_a_rank_may_be_empty(tmp_path):
    path = tmp_path / "huge.tif"
    place = Affine(1, 0, EAST, 0, -1, NORTH)
    layout = {"tiled": True, "sparse_ok": True, "blockxsize": 2048, "blockysize": 2048}
    with rasterio.open(path, "w", "GTiff", 500_000, 500_000, 1, UTM, place, "uint8", **layout):
        pass
    assert along_the_top(Raster(path), 1, 2) == [0, 0]
    nothing = Raster(path).sampler(KM, np.array([[np.inf] * 2, [-np.inf] * 2]))
    assert nothing(np.empty((0, 2))).shape == (0,)


def ascii_values(path):
    centres = np.array([(x, y) for y in (15, 5) for x in (5, 15, 25)])
    return Raster(path, default=-1).sampler(Frame(), np.array([[0, 0], [30, 20]]))(centres).tolist()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEADER + "0.1 2 3\n4 -9999 6\n", "ascii"),
        (HEADER.upper().replace("\n", "\r\n") + "0,1\t2\t3\r\n4\t-9999\t6", "utf-8-sig"),
        (HEADER.replace("corner 0", "center 5") + "1e-1 2 3 4 nan 6\n", "utf-16"),
        (HEADER.replace("-9999", "NA") + "0.1 2 3\n4 NA 6\n", "ascii"),
        (
            HEADER.replace("cellsize 10", "dx 10\ndy 10").replace("\n", "\r") + "0.1 2 3\r4 -9999.0 6\r",
            "ascii",
        ),
    ],
)
def test_ascii_grids_as_they_are_saved(tmp_path, text, encoding):
    (tmp_path / "grid.asc").write_bytes(text.encode(encoding))
    assert ascii_values(tmp_path / "grid.asc") == [0.1, 2, 3, 4, -1, 6]


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "1 2 3\n4 5\n",
        HEADER + "1 2 3 4\n5 6 7 8\n",
        HEADER + "1 2 3\n4 five 6\n",
        "",
        "<VRTDataset/>",
    ],
)
def test_a_damaged_grid_is_refused(tmp_path, text):
    (tmp_path / "grid.asc").write_text(text)
    with pytest.raises(InputError, match=r"grid\.asc: "):
        ascii_values(tmp_path / "grid.asc")
