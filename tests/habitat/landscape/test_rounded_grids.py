import numpy as np
import pytest
from pytest import approx
from rasterio import Affine

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape import Raster, RasterHabitat
from habitat.landscape.maps import ascii_grid, bounds, geotiff

VALUES = np.arange(1.0, 401).reshape(20, 20)
VALUES[5:9, 5:9] = np.nan


def in_the_corners(habitat, raster):
    """The sampler, and its values at the centre and just inside the corners of every cell."""
    mesh = RasterHabitat(habitat).share(0, 1)
    sample = raster.sampler(mesh.frame, bounds(mesh))
    corners = mesh.points[mesh.cells]
    centres = corners.mean(axis=1, keepdims=True)
    points = np.concatenate([centres, corners + 1e-4 * (centres - corners)], axis=1)
    return sample.locate(mesh.points), sample(points.reshape(-1, 2)).reshape(-1, 4)


@pytest.mark.parametrize("default", [None, 0])
@pytest.mark.parametrize(
    ("west", "south", "cellsize"),
    [(616786.16, 338.667, 92.6625), (616786, 339, 92.66254), (616786.2, 338.7, 92.7)],
)
def test_a_rounded_header_gives_the_same_grid(tmp_path, west, south, cellsize, default):
    habitat = ascii_grid(tmp_path / "habitat.asc", VALUES, 616786.15983, 338.66736, 92.662543)
    rounded = ascii_grid(tmp_path / "rounded.asc", VALUES, west, south, cellsize)
    pixels, values = in_the_corners(habitat, Raster(rounded, default=default))
    assert pixels == approx(pixels.round(), abs=1e-8)
    assert (np.repeat(VALUES[~np.isnan(VALUES)], 2) == values.T).all()


def test_a_rounded_header_in_degrees(tmp_path):
    habitat = geotiff(tmp_path / "a.tif", VALUES, Affine(1 / 120, 0, 31 / 3, 0, -1 / 120, 45), "EPSG:4326")
    rounded = geotiff(tmp_path / "b.tif", VALUES, Affine(0.00834, 0, 10.3335, 0, -0.00834, 45), "EPSG:4326")
    _, values = in_the_corners(habitat, Raster(rounded))
    assert (values[:, 0] == np.repeat(VALUES[~np.isnan(VALUES)], 2)).all()


@pytest.mark.parametrize("west", [5, -5, 1])
def test_a_real_offset_is_refused(tmp_path, west):
    habitat = ascii_grid(tmp_path / "habitat.asc", np.ones((20, 20)))
    with pytest.raises(InputError, match=r"does not reach .*xllcenter"):
        in_the_corners(habitat, Raster(ascii_grid(tmp_path / "moved.asc", np.ones((20, 20)), west)))


def test_a_real_offset_is_refused_at_a_gap_in_the_data(tmp_path):
    habitat = ascii_grid(tmp_path / "habitat.asc", VALUES)
    moved = ascii_grid(tmp_path / "moved.asc", np.pad(VALUES, 1, "edge"), -5, -5)
    with pytest.raises(InputError, match="no data at"):
        in_the_corners(habitat, Raster(moved))
