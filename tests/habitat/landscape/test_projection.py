import numpy as np
import pyproj
import pytest
from pytest import approx

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape.projection import project, transform
from ecodiffuse.habitat.mesh import Frame, Mesh
from habitat.landscape.maps import areas, zone_area


def patch(points):
    return Mesh(np.array(points, dtype=float), np.array([[0, 1, 2], [0, 2, 3]]), "triangle")


@pytest.mark.parametrize(
    ("crs", "lon", "lat", "kept"),
    [
        ("EPSG:4326", 15, 60, False),
        ("EPSG:4979", 179.995, -40, False),  # with heights
        ("EPSG:4807", 2, 48, False),  # grads from Paris
        ("EPSG:3857", 15, 60, False),  # Web Mercator, where areas are four times too large
        ("EPSG:3857", 15, 0, False),  # and 0.7% even at the equator
        ("EPSG:3031", 10, -88, False),
        ("ESRI:54008", 100, 50, False),  # sinusoidal: true areas, sheared shapes
        ("EPSG:32633", 15, 60, True),
        ("EPSG:2263", -74, 40.7, True),  # US feet
        ("EPSG:7405", -2, 53, True),  # compound
        ("EPSG:31467", 9, 50, True),  # northing first
    ],
)
def test_areas_are_true_and_the_frame_leads_back(crs, lon, lat, kept):
    degrees = np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) / 100 + (lon, lat)
    mapped = np.column_stack(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*degrees.T))
    mesh = project(patch(mapped), crs, "km")
    assert areas(mesh).sum() == approx(zone_area(0.01, lat, lat + 0.01), rel=1e-3 if kept else 1e-6)
    assert (mesh.frame.crs == crs) == kept
    back = pyproj.Transformer.from_crs(mesh.frame.crs, 4326, always_xy=True)
    assert np.column_stack(back.transform(*mesh.points.T * mesh.frame.scale)) % 360 == approx(
        degrees % 360, abs=1e-6
    )


def test_without_a_system_the_numbers_are_metres():
    field = patch([(0, 0), (2000, 0), (2000, 500), (0, 500)])
    assert project(field, None, None) is field
    mesh = project(field, None, "km")
    assert (areas(mesh).sum(), mesh.frame) == (approx(1), Frame(None, 1000, "km"))


@pytest.mark.parametrize(
    ("points", "crs", "unit", "message"),
    [
        (np.eye(4, 3), "EPSG:4326", None, "flatten"),
        (np.eye(4, 2), "EPSG:0", None, "not a known coordinate system"),
        (np.eye(4, 2), "EPSG:4326", "miles", "not a unit"),
        (np.eye(4, 2), None, "km", "If they are degrees"),
        (np.eye(4, 2) + 100, "EPSG:4326", None, "comes first"),
    ],
)
def test_refusals(points, crs, unit, message):
    with pytest.raises(InputError, match=message):
        project(patch(points), crs, unit)


def test_a_shift_of_datum_downloads_nothing():
    pyproj.network.set_network_enabled(True)
    east, north = transform(np.array([[-1.5, 52.5]]), "EPSG:4326", "EPSG:27700")[0]
    assert not pyproj.network.is_network_enabled()
    assert (east, north) == approx((434_000, 289_200), abs=300)
