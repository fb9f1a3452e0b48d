import errno
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from pytest import approx
from rasterio import Affine

from disks import full_disk
from ecodiffuse.habitat.landscape import Outline, Raster, RasterHabitat
from ecodiffuse.habitat.landscape.geotiff import Piece, write_geotiff
from habitat.landscape.maps import EAST, NORTH, NORTH_UP, UTM, geotiff, plot, vector

LAND = plot(210, -1790, 2590, -310) - plot(810, -1290, 1490, -710)


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    return Outline(vector(tmp_path_factory.mktemp("land") / "land.gpkg", [LAND]), 0.2, "km").share(0, 1)


@pytest.mark.parametrize(
    "grid",
    [
        None,
        (NORTH_UP, UTM),
        (NORTH_UP @ Affine.rotation(15) @ Affine.scale(0.3), UTM),
        (Affine(0.001, 0, 14.99, 0, -0.001, 45.16), "EPSG:4326"),
    ],
)
def test_a_linear_field_is_exact_at_the_centres_inside(tmp_path, mesh, grid):
    like = grid and geotiff(tmp_path / "like.tif", np.zeros((40, 50), "uint8"), *grid)

    def pieces(band):  # each band is cut differently
        values = (mesh.points * 1000 - (EAST, NORTH))[:, band]
        return [Piece(mesh.points, cells, values) for cells in np.array_split(mesh.cells, band + 2)]

    write_geotiff(tmp_path / "u.tif", like and Raster(like), mesh.frame, ["east", "north"], pieces)
    with rasterio.open(tmp_path / "u.tif") as file:
        assert file.descriptions == ("east", "north")
        if grid:
            assert (file.transform, file.crs, file.shape) == (*grid, (40, 50))
        else:
            assert file.res == approx((100, 100), rel=0.2)
        centres = file.transform @ tuple(np.indices(file.shape)[::-1] + 0.5)
        x, y = pyproj.Transformer.from_crs(file.crs, UTM, always_xy=True).transform(*centres)
        east, north = file.read(masked=True)
    inside = shapely.contains_xy(LAND, x, y)
    assert inside.sum() > 200
    assert (east.mask == ~inside).all()
    assert east.compressed() == approx(x[inside] - EAST, abs=1e-3)
    assert north.compressed() == approx(y[inside] - NORTH, abs=1e-3)


@pytest.mark.parametrize("part", [np.s_[30:35, [0, 1, 359]], np.s_[:5]])
def test_a_habitat_of_pixels_comes_back_on_those_pixels(tmp_path, part):
    values = np.full((180, 360), np.nan)
    values[part] = 2
    like = geotiff(tmp_path / "world.tif", values, Affine(1, 0, -180, 0, -1, 90), "EPSG:4326")
    mesh = RasterHabitat(like).share(0, 1)
    whole = Piece(mesh.points, mesh.cells, np.full(len(mesh.points), 2.0))
    write_geotiff(tmp_path / "u.tif", like and Raster(like), mesh.frame, ["u"], lambda band: [whole])
    with rasterio.open(tmp_path / "u.tif") as file:
        np.testing.assert_allclose(file.read(1), values)


def test_a_failed_write_keeps_the_earlier_file(tmp_path, mesh):
    (path := tmp_path / "u.tif").write_text("earlier")
    only_the_first = [[Piece(mesh.points, mesh.cells, mesh.points[:, 0])]]
    with pytest.raises(IndexError):
        write_geotiff(path, None, mesh.frame, ["x", "y"], only_the_first.__getitem__)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def write_noise(path, mesh, bands):
    noise = np.random.default_rng(0).random((bands, len(mesh.points)))
    write_geotiff(path, None, mesh.frame, ["u"] * bands, lambda k: [Piece(mesh.points, mesh.cells, noise[k])])


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.parametrize("room", [0, 0.01, 0.1, 0.5, 0.9, 0.9999])
def test_a_full_disk_is_one_error_and_keeps_the_earlier_file(tmp_path, mesh, capfd, room):
    write_noise(path := tmp_path / "u.tif", mesh, 3)
    (tmp_path / "u.tif.aux.xml").write_text("<PAMDataset/>")
    earlier = contents(tmp_path)
    with pytest.raises(OSError) as caught, full_disk(int(room * path.stat().st_size)):
        write_noise(path, mesh, 3)
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(path))
    assert contents(tmp_path) == earlier
    assert capfd.readouterr().err == ""


def test_a_system_that_needs_a_sidecar_is_written_whole_or_not_at_all(tmp_path, mesh):
    crs = pyproj.CRS("+proj=eqearth +lon_0=15").to_wkt().replace("unknown", "long name " * 600, 1)
    mesh = replace(mesh, frame=replace(mesh.frame, crs=crs))
    write_noise(path := tmp_path / "forêt.tif", mesh, 1)
    with rasterio.open(path) as file:
        assert "Equal Earth" in file.crs.to_wkt(version="WKT2_2019")
    earlier = contents(tmp_path)
    assert len(earlier["forêt.tif.aux.xml"]) > len(earlier["forêt.tif"])
    with pytest.raises(OSError, match=r"forêt\.tif"), full_disk(path.stat().st_size):
        write_noise(path, mesh, 1)
    assert contents(tmp_path) == earlier
