"""A raster as the coefficient of a network of lines."""

import shapely
from pytest import approx

import ecodiffuse as ed
from habitat.landscape.maps import EAST, NORTH, geotiff, vector


def test_a_line_takes_the_pixels_that_it_runs_through(tmp_path):
    path = geotiff(tmp_path / "K.tif", [[1.0, 4.0, 2.0]])
    line = shapely.LineString([(EAST, NORTH - 10), (EAST + 300, NORTH - 90)])
    hedge, K = ed.Lines(vector(tmp_path / "hedge.gpkg", [line]), 40), ed.Raster(path)
    result = ed.sweep(hedge, ed.PearlVerhulst(1, K), 1e3, mobility=K, tolerance=1e-5)
    steps = f"where(x < {line.length / 3}, 1, where(x < {2 * line.length / 3}, 4, 2))"
    straight = ed.sweep(ed.Interval(line.length, 60), ed.PearlVerhulst(1, steps), 1e3, mobility="K", degree=4)
    assert result.capacity == approx(line.length * 7 / 3)
    assert abs(result.total - straight.total) <= result.error < 1e-5 * result.capacity
