import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape import Raster
from ecodiffuse.habitat.landscape.geotiff import Piece, write_geotiff
from ecodiffuse.habitat.landscape.grid import read_band, read_grid
from ecodiffuse.habitat.mesh import Frame
from habitat.landscape.maps import EAST, NORTH, NORTH_UP, UTM, geotiff

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VALUES = np.array([[1.0, 2, 3], [4, 5, 6]])
X, Y = EAST + np.array([50.0, 150, 250]), NORTH - np.array([50.0, 150])
PLANE = {"x": ("x", X, {"units": "m"}), "y": ("y", Y, {"units": "m"})}


def netcdf(path, form="NETCDF4", **variables):
    """Each variable is its dimensions, its stored numbers and its attributes."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, (dimensions, values, attributes) in variables.items():
            values, attributes = np.asarray(values), dict(attributes)
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            fill = attributes.pop("_FillValue", None)
            variable = file.createVariable(name, values.dtype, dimensions.split(), fill_value=fill)
            variable[...] = values
            variable.setncatts(attributes)
    return path


def whole(path, variable=None, band=1):
    grid = read_grid(path, variable)
    return read_band(path, band, grid, (range(grid.height), range(grid.width)))


def assert_placed(grid):
    """That the grid is the one of X and Y in UTM."""
    corners = grid.to_map(np.array([[0, 0], [3, 2]]))
    found = pyproj.Transformer.from_crs(grid.crs or UTM, UTM, always_xy=True).transform(*corners.T)
    assert_allclose(found, [[EAST, EAST + 300], [NORTH, NORTH - 200]], rtol=0, atol=1e-3)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("east", [1, -1])
@pytest.mark.parametrize("south", [1, -1])
@pytest.mark.parametrize("order", ["y x", "x y"])
def test_every_orientation(tmp_path, form, east, south, order):
    stored = VALUES[::south, ::east]
    axes = {"x": ("x", X[::east], {}), "y": ("y", Y[::south], {})}
    path = netcdf(tmp_path / "a.nc", form, **axes, z=(order, stored if order == "y x" else stored.T, {}))
    assert_placed(grid := read_grid(path))
    assert_array_equal(whole(path), VALUES)
    assert_array_equal(read_band(path, 1, grid, (range(1, 2), range(1, 4))), [[5, 6, np.nan]])


@pytest.mark.parametrize("crs", [UTM, "EPSG:2263"])
def test_as_gdal_writes_it(tmp_path, crs):
    tiff = geotiff(tmp_path / "a.tif", np.uint8([[1, 200, 3], [4, 5, 9]]), crs=crs, nodata=9)
    with rasterio.Env() as gdal:
        if "netCDF" not in gdal.drivers():
            pytest.skip("this GDAL cannot write NetCDF")
    rasterio.shutil.copy(tiff, tmp_path / "a.nc", driver="netCDF")
    grid = read_grid(tmp_path / "a.nc")
    assert pyproj.CRS(grid.crs).equals(crs)
    assert_allclose([grid.origin, grid.steps.diagonal()], [[EAST, NORTH], [100, -100]], rtol=1e-12)
    assert_array_equal(whole(tmp_path / "a.nc"), [[1, 200, 3], [4, 5, np.nan]])


TRANSVERSE_MERCATOR = {
    "grid_mapping_name": "transverse_mercator",
    "longitude_of_central_meridian": 15.0,
    "latitude_of_projection_origin": 0.0,
    "scale_factor_at_central_meridian": 0.9996,
    "false_easting": 500.0,
}


@pytest.mark.parametrize("reference", [{"grid_mapping": "crs"}, {"grid_mapping": "crs: e n"}, {}])
@pytest.mark.parametrize(
    "mapping",
    [
        {"crs_wkt": pyproj.CRS(UTM).to_wkt()},
        {"spatial_ref": pyproj.CRS(UTM).to_wkt("WKT1_GDAL")},
        {"proj4": "+proj=utm +zone=33 +datum=WGS84 +units=km"},
        TRANSVERSE_MERCATOR,
    ],
)
def test_grid_mappings_with_kilometres(tmp_path, mapping, reference):
    path = netcdf(
        tmp_path / "a.nc",
        e=("e", X / 1000, {"units": "km", "standard_name": "projection_x_coordinate"}),
        n=("n", Y / 1000, {"units": "kilometers", "axis": "Y"}),
        lat=("n e", VALUES, {"units": "degrees_north"}),
        crs=("", np.int32(0), mapping),
        z=("n e", VALUES, reference),
    )
    grid = read_grid(path)
    assert grid.crs
    assert_placed(grid)
    assert_array_equal(whole(path), VALUES)


@pytest.mark.parametrize(
    ("east", "north"),
    [
        ({"units": "degrees_east"}, {"units": "degree_N"}),
        ({"standard_name": "longitude"}, {"standard_name": "latitude"}),
        ({"units": "degrees_east", "axis": "X"}, {"units": "degrees_north", "axis": "Y"}),
    ],
)
@pytest.mark.parametrize("longitudes", [np.arange(0.5, 360), np.r_[350.5:360, 0.5:10]])
def test_longitudes_from_0_to_360(tmp_path, east, north, longitudes):
    axes = {"a": ("a", longitudes, east), "b": ("b", [-1.0, 0, 1], north)}
    path = netcdf(tmp_path / "a.nc", **axes, z=("b a", np.tile(longitudes, (3, 1)), {}))
    points = np.array([(-150, -10), (-50, 0), (50, 0), (150, 10)])
    sample = Raster(path).sampler(Frame("+proj=laea +datum=WGS84", 1000, "km"), points[[0, -1]])
    assert sample(points).tolist() == [358.5, 359.5, 0.5, 1.5]


def test_a_rotated_pole(tmp_path):
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    path = netcdf(
        tmp_path / "a.nc",
        rlon=("rlon", [-1.0, 0, 1], {"standard_name": "grid_longitude", "units": "degrees"}),
        rlat=("rlat", [1.0, 0], {"standard_name": "grid_latitude", "units": "degrees"}),
        pole=("", np.int32(0), {"grid_mapping_name": "rotated_latitude_longitude", **pole}),
        z=("rlat rlon", VALUES, {"grid_mapping": "pole"}),
    )
    points = np.array([(-111, 0), (0, 0), (111, 111)])
    frame = Frame("+proj=laea +lon_0=10 +lat_0=50 +datum=WGS84", 1000, "km")
    assert Raster(path).sampler(frame, points[[0, -1]])(points).tolist() == [4, 5, 3]


def test_coordinates_in_single_precision(tmp_path):
    lon, lat = np.float32((np.arange(43200) + 0.5) / 120), np.float32([60.1, 60.2])
    z = "lat lon", np.ones((2, 43200), "i1"), {}
    grid = read_grid(netcdf(tmp_path / "a.nc", lon=("lon", lon, {}), lat=("lat", lat, {}), z=z))
    assert grid.period == 43200
    assert grid.origin == approx([0, 60.25], abs=1e-6)


def test_a_single_row_takes_its_size_from_the_bounds(tmp_path):
    row = {"x": PLANE["x"], "y": ("y", Y[:1], {"bounds": "edges"}), "z": ("y x", VALUES[:1], {})}
    assert_placed(read_grid(netcdf(tmp_path / "a.nc", **row, edges=("y two", [[NORTH, NORTH - 100.0]], {}))))
    with pytest.raises(InputError, match="y has one value and no bounds"):
        read_grid(netcdf(tmp_path / "b.nc", **row))


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.float32([1, 7, 3]), {"_FillValue": 7}, [1, np.nan, 3]),
        (np.float32([1, 1e20, -5]), {"missing_value": [1e20, -5]}, [1, np.nan, np.nan]),
        (np.float32([1, -999, 3]), {"missing_value": "-999"}, [1, np.nan, 3]),
        (np.float32([1, 9.96921e36, np.nan]), {}, [1, np.nan, np.nan]),
        (np.int16([1, -32767, 3]), {"scale_factor": np.float32(0.1), "add_offset": 5}, [5.1, np.nan, 5.3]),
        (np.int16([0, 5, 11]), {"valid_range": np.int16([1, 10]), "scale_factor": 4}, [np.nan, 20, np.nan]),
        (np.int16([0, 2, 5]), {"valid_range": [1.0, 10.0], "scale_factor": 4}, [np.nan, 8, np.nan]),
        (np.int16([0, 5, 11]), {"valid_min": 1, "valid_max": 10}, [np.nan, 5, np.nan]),
        (np.int8([1, -56, -1]), {"_Unsigned": "true", "_FillValue": -1}, [1, 200, np.nan]),
    ],
)
def test_missing_and_packed_values(tmp_path, stored, attributes, expected):
    path = netcdf(tmp_path / "a.nc", **PLANE, z=("y x", [stored, stored], attributes))
    assert_allclose(whole(path)[0], expected, rtol=1e-14)


def test_an_undeclared_marker(tmp_path):
    path = netcdf(tmp_path / "a.nc", **PLANE, z=("y x", np.where(VALUES > 4, -9999, VALUES), {}))
    with pytest.warns(UserWarning, match=r"2 of its 6 pixels hold -9999.*missing_value of the variable z"):
        whole(path)


def test_band_chooses_the_time_and_the_level(tmp_path):
    stack = VALUES[None, :, None] + 10 * np.arange(6).reshape(2, 1, 3, 1)
    path = netcdf(tmp_path / "a.nc", **PLANE, z=("time y level x", stack, {}))
    assert_array_equal(whole(path, band=5), VALUES + 40)
    with pytest.raises(InputError, match=r"no band 7. Its bands, along time and level, .* 1 to 6"):
        whole(path, band=7)


def test_the_choice_of_a_variable(tmp_path):
    path = netcdf(tmp_path / "a.nc", **PLANE, rain=("y x", VALUES, {}))
    with netCDF4.Dataset(path, "a") as file:
        file.createGroup("soil").createVariable("depth", "f4", ("y", "x"))[:] = 2 * VALUES
    assert_array_equal(whole(path, "soil/depth"), 2 * VALUES)
    for variable, message in [
        (None, 'several variables: rain, soil/depth. Choose one, as in variable = "rain"'),
        ("rian", "no variable 'rian'. Did you mean 'rain'"),
        ("x", "'x' is not a grid. Choose from: rain, soil/depth"),
    ]:
        with pytest.raises(InputError, match=message):
            whole(path, variable)
    with pytest.raises(InputError, match=r"not a NetCDF file.*Leave out variable"):
        read_grid(geotiff(tmp_path / "a.tif", VALUES), "rain")


CURVED = {
    "lon": ("y x", VALUES, {"units": "degrees_east"}),
    "lat": ("y x", VALUES, {"units": "degrees_north"}),
}


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (
            PLANE | {"x": ("x", [0.0, 1, 3], {})},
            "x is not evenly spaced: its steps run from 1 to 2. Resample",
        ),
        (PLANE | {"x": ("x", [0.0, np.nan, 2], {})}, "x is not evenly spaced"),
        (CURVED, "curvilinear.*Resample"),
        (CURVED | {"x": ("x", [0, 1, 2], {}), "y": ("y", [0, 1], {})}, "curvilinear"),
        ({}, "none of its variables lies on a grid"),
        (PLANE | {"crs": ("", 0, {"grid_mapping_name": "unheard_of"})}, "mapping 'crs' gives no coordinate"),
        (PLANE | {"crs": ("", 0, {"grid_mapping_name": "lambert_conformal_conic"})}, "standard_parallel"),
    ],
)
def test_grids_that_cannot_be_placed(tmp_path, variables, message):
    with pytest.raises(InputError, match=message):
        read_grid(netcdf(tmp_path / "a.nc", **variables, z=("y x", VALUES, {})))


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"])
def test_a_file_that_is_cut_short(tmp_path, form):
    path = netcdf(tmp_path / "a.nc", form, **PLANE, z=("y x", VALUES, {"long_name": "Höhe"}))
    assert_array_equal(whole(path), VALUES)
    path.write_bytes(path.read_bytes()[:-24])
    with pytest.raises(InputError, match="cannot be read as NetCDF"):
        whole(path)


def test_only_the_window_is_read(tmp_path):
    axes = {name: (name, np.arange(200_000.0), {}) for name in "xy"}
    with netCDF4.Dataset(path := netcdf(tmp_path / "huge.nc", **axes), "a") as file:
        file.createVariable("z", "f4", ("y", "x"), chunksizes=(100, 100))[1000:1002, 500:503] = VALUES
    points = np.array([[500.0, 1000], [502, 1001]])
    assert Raster(path).sampler(Frame(), points)(points).tolist() == [1, 6]


def test_a_geotiff_on_the_grid_is_north_up(tmp_path):
    z = "y x", VALUES, {}
    like = netcdf(tmp_path / "a.nc", x=PLANE["x"], y=("y", Y[::-1], {}), rain=z, snow=z)
    points = np.add([(0.0, 0), (0, -400), (600, 0)], (EAST, NORTH))
    piece = Piece(points, np.array([[0, 1, 2]]), NORTH - points[:, 1])
    write_geotiff(tmp_path / "u.tif", Raster(like, variable="rain"), Frame(UTM), ["u"], lambda _: [piece])
    with rasterio.open(tmp_path / "u.tif") as file:
        assert file.transform == NORTH_UP
        assert_allclose(file.read(1), [[50] * 3, [150] * 3])
