import numpy as np
import pytest
from pytest import approx
from rasterio import Affine
from scipy import ndimage

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape import Raster, RasterHabitat
from habitat.landscape.maps import NORTH_UP, areas, bounds, geotiff, pieces, shore, zone_area


@pytest.mark.parametrize("turned", [Affine.identity(), Affine.rotation(30), Affine.scale(1, -1)])
def test_the_habitat_is_the_pixels_joined_by_their_sides(tmp_path, turned):
    values = np.random.default_rng(1).integers(-6, 9, (20, 30)).clip(0).astype("uint8")
    path = geotiff(tmp_path / "cover.tif", values, NORTH_UP @ turned, nodata=0)
    mesh = RasterHabitat(path, "km").share(0, 1)
    assert areas(mesh) == approx(np.full(2 * np.count_nonzero(values), 0.005))
    assert pieces(mesh) == ndimage.label(values)[1]
    sides = sum(np.diff(np.pad(values > 0, 1), axis=axis).sum() for axis in (0, 1))
    assert shore(mesh) == approx(sides / 10)
    sample = Raster(path).sampler(mesh.frame, bounds(mesh))
    assert areas(mesh) @ sample(mesh.points[mesh.cells].mean(axis=1)) == approx(values.sum() / 100)
    assert sample(mesh.points).min() > 0


@pytest.mark.parametrize(
    ("rows", "columns", "area"),
    [
        (slice(30, 35), [*range(5), *range(355, 360)], (10, 55, 60)),
        (slice(0, 10), slice(None), (360, 80, 90)),
    ],
)
def test_a_world_map_joins_across_its_edge_and_at_the_pole(tmp_path, rows, columns, area):
    values = np.full((180, 360), np.nan)
    values[rows, columns] = 7
    path = geotiff(tmp_path / "world.tif", values, Affine(1, 0, 0, 0, -1, 90), "EPSG:4326")
    mesh = RasterHabitat(path, "km").share(0, 1)
    assert areas(mesh).sum() == approx(zone_area(*area), rel=1e-4)
    assert areas(mesh).min() > 1
    assert pieces(mesh) == 1
    assert len(np.unique(mesh.points.round(3), axis=0)) == len(mesh.points)
    sample = Raster(path).sampler(mesh.frame, bounds(mesh))
    assert (sample(mesh.points[mesh.cells[:, :2]].mean(axis=1)) == 7).all()


def test_a_grid_in_degrees_that_does_not_say_so(tmp_path):
    path = tmp_path / "range.asc"
    path.write_text("ncols 2\nnrows 1\nxllcorner 10\nyllcorner 50\ncellsize 0.1\n3 4\n")
    mesh = RasterHabitat(path, "km", crs="EPSG:4326").share(0, 1)
    assert areas(mesh).sum() == approx(zone_area(0.2, 50, 50.1), rel=1e-5)
    sample = Raster(path).sampler(mesh.frame, bounds(mesh))
    assert sample(mesh.points[mesh.cells].mean(axis=1)).tolist() == [3, 3, 4, 4]


def test_a_band_without_data_is_refused(tmp_path):
    path = geotiff(tmp_path / "two.tif", [[[1.0]], [[np.nan]]])
    assert RasterHabitat(path).share(1, 2) is None
    with pytest.raises(InputError, match="no pixel of band 2"):
        RasterHabitat(path, band=2).share(0, 1)
