"""Maps that are Python objects give what the same data gives in a file."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import ecodiffuse as ed
from ecodiffuse.habitat.mesh import Frame
from habitat.landscape.maps import EAST, NORTH, NORTH_UP, UTM, areas, geotiff, plot

VALUES = np.array([[1.0, 2, 3], [4, np.nan, 6]])
X, Y = EAST + np.array([50.0, 150, 250]), NORTH - np.array([50.0, 150])
CENTRES = np.stack(np.meshgrid(X, Y), axis=-1).reshape(-1, 2)


def farms():
    columns = {
        "K": np.array([0.1, 2, 3], np.float32),
        "cover": pd.Categorical(["wood", "crop", None]),
        "year": pd.array([1990, 1990, None], "Int64"),
    }
    shapes = [plot(0, 0, 200, 100), plot(200, 0, 300, 100), plot(300, 0, 400, 100)]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=UTM, index=pd.Index(list("abc"), name="farm"))


def assert_same(habitat, other):
    mesh, same = habitat.share(0, 1), other.share(0, 1)
    assert_allclose(mesh.points, same.points, atol=1e-6)
    assert_array_equal(mesh.cells, same.cells)
    assert [(r.label, r.cells.tolist()) for r in mesh.regions] == [
        (r.label, r.cells.tolist()) for r in same.regions
    ]
    assert mesh.cell_data.keys() == same.cell_data.keys()
    for name, values in same.cell_data.items():
        assert_array_equal(mesh.cell_data[name], values)
    return mesh


def sampled(raster, frame=None, points=CENTRES):
    sampler = raster.sampler(frame or Frame(UTM), np.array([points.min(axis=0), points.max(axis=0)]))
    return sampler(points).tolist()


def grid(values=VALUES, **attributes):
    mapping = xr.DataArray(0, attrs={"crs_wkt": pyproj.CRS(UTM).to_wkt()})
    coordinates = {"y": Y, "x": X, "spatial_ref": mapping}
    return xr.DataArray(values, coordinates, ("y", "x"), name="rain", attrs=attributes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "area"),
    [
        ({"region_by": "cover"}, 40_000),
        ({"select": {"year": 1990}, "region_by": "farm"}, 30_000),
        ({"select": {"K": 0.1}}, 20_000),
    ],
)
def test_a_geodataframe_is_the_outline_of_its_file(tmp_path, options, area):
    (frame := farms()).to_file(path := tmp_path / "farms.gpkg")
    mesh = assert_same(*(ed.Outline(given, 60, **options).with_fields(["K"]) for given in (frame, path)))
    assert areas(mesh).sum() == pytest.approx(area)
    assert frame.equals(farms())


def test_lines_in_degrees_are_those_of_their_file(tmp_path):
    lines = [shapely.LineString([(15, 45, 3), (15.1, 45, 2)]), shapely.LineString([(15.1, 45), (15.1, 45.1)])]
    rivers = gpd.GeoDataFrame({"order": [1, 2], "name": ["Wye", "Usk"]}, geometry=lines, crs=4326)
    rivers.to_file(path := tmp_path / "rivers.gpkg")
    mesh = assert_same(*(ed.Lines(given, 3, "km", region_by="name") for given in (rivers, path)))
    assert set(mesh.cell_data["order"]) == {1, 2}


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame.geometry,
        lambda frame: frame.geometry.values,
        lambda frame: frame.geometry.to_numpy(),
        lambda frame: [*frame.geometry, None],
        lambda frame: frame.union_all(),
        lambda frame: [frame[:1], frame.geometry[1:2], frame.geometry.iloc[2]],
    ],
)
def test_geometries_have_several_forms(form):
    outline = ed.Outline(form(farms()), 0.1, "km", crs=pyproj.CRS(UTM))
    assert areas(pickle.loads(pickle.dumps(outline)).share(0, 1)).sum() == pytest.approx(0.04)
    assert (outline.files, outline.crs) == ((), UTM)
    assert len(repr(outline)) < 250


def test_a_list_of_frames_keeps_each_features_attributes():
    parts = [farms()[:1][["geometry"]], farms()[1:2], farms()[2:][["K", "geometry"]]]
    mesh = ed.Outline(parts, 100, region_by="cover").share(0, 1)
    assert {r.name: round(areas(mesh)[r.cells].sum()) for r in mesh.regions} == {"crop": 10_000}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ed.Outline(farms(), 50, layer="a"), "^the GeoDataFrame has no layers"),
        (lambda: ed.Outline(farms(), 50, region_by="cove"), "^the GeoDataFrame: .*Did you mean 'cover'"),
        (lambda: ed.Outline(farms().boundary, 50), "^the GeoSeries: it has no polygons.*give it to Lines"),
        (lambda: ed.Lines(plot(0, 0, 9, 9), 5), "^the Polygon: it has no lines.*give it to Outline"),
        (lambda: ed.Outline([], 50), "no geometry at all"),
        (lambda: ed.Outline(farms()[:0], 50), "no geometry at all"),
        (lambda: ed.Outline(pd.DataFrame(farms()), 50), "of type DataFrame"),
        (lambda: ed.Outline([(0, 0), (1, 0), (0, 1)], 50), "of type tuple"),
        (lambda: ed.Outline(gpd.GeoDataFrame({"a": [1]}), 50), "set_geometry"),
        (lambda: ed.Outline([farms(), farms().to_crs(4326)], 50), "to_crs"),
        (lambda: ed.sweep(farms(), ed.PearlVerhulst(r=1, K=1), 1), "^habitat: a GeoDataFrame .*Outline"),
        (lambda: ed.sweep(grid(), ed.PearlVerhulst(r=1, K=1), 1), "^habitat: a DataArray .*RasterHabitat"),
        (lambda: ed.RasterHabitat(VALUES), "^the array: nothing says where.*transform="),
        (
            lambda: ed.Raster(VALUES, transform=NORTH_UP.to_gdal()),
            r"GDAL.*\(100, 0, 500000, 0, -100, 5000000\)",
        ),
        (lambda: ed.Raster(VALUES, transform=(1, 2, 3)), "six finite numbers"),
        (lambda: ed.Raster(VALUES, transform=(1, 0, 3, 0, 0, 1)), "no area"),
        (lambda: ed.Raster(VALUES[0], transform=NORTH_UP), r"shape \(3,\)"),
        (lambda: ed.Raster(None), "NoneType"),
        (lambda: ed.Raster(VALUES + 0j, transform=NORTH_UP), "real numbers"),
        (lambda: ed.Raster(VALUES, 2, transform=NORTH_UP), "no band 2"),
        (lambda: ed.Raster(VALUES, variable="z", transform=NORTH_UP), "Leave out variable"),
        (lambda: ed.Raster("a.tif", transform=NORTH_UP), "Leave out transform"),
        (lambda: ed.Raster(grid(), transform=NORTH_UP), "^the DataArray 'rain': .*Leave out transform"),
        (lambda: ed.Raster(xr.DataArray(VALUES)), "no coordinates that run east and north"),
        (lambda: ed.Raster(grid().assign_coords(x=[0, 1, 5])), "not evenly spaced"),
        (lambda: ed.Raster(xr.Dataset({"a": grid(), "b": grid()})), "^the Dataset: it has several variables"),
        (lambda: ed.Raster(grid(grid_mapping="crs").drop_vars("spatial_ref")), "does not carry"),
        (lambda: ed.RasterHabitat(grid(), clip=plot(900, 0, 999, 99)), "the Polygon"),
    ],
)
def test_wrong_objects_are_explained_briefly(make, message):
    with pytest.raises(ed.InputError, match=message) as raised:
        make().share(0, 1)
    assert len(str(raised.value)) < 300


@pytest.mark.parametrize(
    ("given", "options"),
    [
        (grid, {}),
        (lambda: grid().T, {}),
        (lambda: grid()[::-1, ::-1].rename(None), {}),
        (lambda: grid().drop_vars("spatial_ref"), {"crs": UTM}),
        (lambda: grid(np.nan_to_num(VALUES, nan=-9).astype(np.int16), _FillValue=-9), {}),
        (lambda: xr.concat([grid() * 0, grid()], pd.date_range("2020", periods=2, name="time")), {"band": 2}),
        (lambda: xr.Dataset({"a": grid() * 0, "b": grid()}), {"variable": "b"}),
        (lambda: xr.DataArray(VALUES), {"transform": NORTH_UP, "crs": UTM}),
        (lambda: VALUES, {"transform": NORTH_UP, "crs": rasterio.CRS.from_string(UTM)}),
        (lambda: np.ma.masked_equal([[1, 2, 3], [4, 0, 6]], 0), {"transform": NORTH_UP[:6], "crs": 32633}),
        (lambda: np.array([0 * VALUES, VALUES]), {"transform": NORTH_UP, "crs": UTM, "band": 2}),
    ],
)
def test_a_grid_is_the_raster_of_its_file(tmp_path, given, options):
    path = geotiff(tmp_path / "rain.tif", VALUES)
    mesh = assert_same(ed.RasterHabitat(given(), "km", **options), ed.RasterHabitat(path, "km"))
    assert areas(mesh).sum() == pytest.approx(0.05)
    degrees = np.column_stack(pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(*CENTRES.T))
    raster = ed.Raster(given(), default=-1, **options)
    assert sampled(raster, Frame("EPSG:4326"), degrees) == [1, 2, 3, 4, -1, 6]


def test_a_rotated_array_is_placed_as_its_file_is(tmp_path):
    turned = NORTH_UP @ rasterio.Affine.rotation(30)
    path = geotiff(tmp_path / "rain.tif", VALUES, turned)
    assert_same(ed.RasterHabitat(VALUES, transform=turned, crs=UTM), ed.RasterHabitat(path))


@pytest.mark.parametrize("decode", [True, False])
def test_an_opened_netcdf_file_keeps_its_packing_and_limits(tmp_path, decode):
    packed = {"dtype": "int16", "scale_factor": 0.5, "add_offset": -10.0, "_FillValue": -1}
    rain = grid(valid_range=np.array([24, 32], np.int16))
    rain.to_netcdf(path := tmp_path / "rain.nc", encoding={"rain": packed})
    with xr.open_dataset(path, mask_and_scale=decode) as dataset:
        raster = ed.Raster(dataset, default=0)
    assert sampled(raster) == sampled(ed.Raster(path, default=0)) == [0, 2, 3, 4, 0, 6]


def test_longitude_and_latitude_need_no_crs(tmp_path):
    rain = xr.DataArray(VALUES, {"lat": [45.0, 45.1], "lon": [15.0, 15.1, 15.2]}, name="rain")
    rain.to_netcdf(path := tmp_path / "rain.nc")
    mesh = assert_same(ed.RasterHabitat(rain, "km"), ed.RasterHabitat(path, "km"))
    assert areas(mesh).sum() == pytest.approx(5 * 11.113 * 7.878, rel=1e-3)


def test_clip_takes_objects():
    west = plot(0, -200, 200, 0)
    frame = gpd.GeoDataFrame({"name": ["a", "b"]}, geometry=[west, plot(200, -200, 300, 0)], crs=UTM)
    for options in ({"clip": west}, {"clip": frame.to_crs(4326), "select": {"name": "a"}}):
        habitat = ed.RasterHabitat(grid(), **options)
        assert areas(habitat.share(0, 1)).sum() == pytest.approx(30_000)
        assert habitat.files == ()


def test_a_grid_is_copied_and_never_changed():
    values = VALUES.copy()
    rasters = [ed.Raster(values, default=0, transform=NORTH_UP), ed.Raster(grid(values), default=0)]
    assert_array_equal(values, VALUES)
    values[:] = 9
    assert [sampled(raster) for raster in rasters] == [[1, 2, 3, 4, 0, 6]] * 2


def test_an_undeclared_mark_in_an_array_gets_a_warning():
    with pytest.warns(UserWarning, match=r"^the array: 1 of its 6 pixels holds -9999.*with NaN"):
        sampled(ed.Raster(np.nan_to_num(VALUES, nan=-9999), transform=NORTH_UP))


@pytest.mark.slow
def test_a_study_on_a_grid_gives_the_total_of_its_file(tmp_path):
    def study(source):
        K = ed.Raster(source, classes={1: "2 * a", 2: 2}, default=5)
        habitat = ed.RasterHabitat(source, "km", lattice=True)
        return ed.sweep(habitat, ed.PearlVerhulst(r=1, K=K), D=0.01, parameters={"a": 4})

    result = study(grid())
    assert result.capacity == pytest.approx(0.25)
    assert_allclose(result.total, study(geotiff(tmp_path / "rain.tif", VALUES)).total, rtol=1e-12)
