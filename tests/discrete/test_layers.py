"""Named coefficients in formulas, and classes whose values are formulas."""

import numpy as np
import pytest
import rasterio
from pytest import approx

import ecodiffuse as ed
from habitat.landscape.maps import EAST, NORTH, UTM, ascii_grid, geotiff
from running import write_case

SQUARE = ed.Rectangle(6, 3)


def test_layers_on_different_grids_meet_in_one_formula(tmp_path):
    height, cover = np.arange(9).reshape(3, 3), np.array([[41, 52], [52, 11]])
    layers = {
        "height": ed.Raster(ascii_grid(tmp_path / "height.asc", height, cellsize=2)),
        "quality": ed.Raster(
            ascii_grid(tmp_path / "cover.asc", cover, cellsize=3), 1, {41: "wood", 52: 0.3}, "x"
        ),
        "warmth": "exp(-height/4)",
    }
    law = ed.PearlVerhulst(1, "quality * warmth")
    family = ed.sweep(SQUARE, law, 0, layers=layers, parameters={"wood": [1, 5]}, degree=2, estimate=False)
    classes, x = np.kron(cover, np.ones((3, 3))), np.arange(6) + 0.5
    for wood, member in zip([1, 5], family.members, strict=True):
        quality = np.select([classes == 41, classes == 52], [wood, 0.3], x)
        assert member.capacity == approx((quality * np.exp(-np.kron(height, np.ones((2, 2))) / 4)).sum())


@pytest.mark.parametrize("lattice", [True, False])
def test_a_layer_may_be_in_another_coordinate_system(tmp_path, lattice):
    # Zone 33 has its central meridian at 15° east, where the layer in degrees changes from 1 to 3.
    mask = geotiff(
        tmp_path / "mask.tif", np.ones((2, 4)), rasterio.Affine(100, 0, EAST - 100, 0, -100, NORTH), UTM
    )
    sides = geotiff(tmp_path / "sides.tif", [[1.0, 3.0]], rasterio.Affine(1, 0, 14, 0, -2, 46), "EPSG:4326")
    habitat, layers = ed.RasterHabitat(mask, lattice=lattice), {"side": ed.Raster(sides)}
    result = ed.sweep(habitat, ed.PearlVerhulst(1, "side**2"), 0, layers=layers, estimate=False)
    assert result.capacity == approx(2e4 * (1 + 3 * 9), rel=1e-5)


def test_layers_serve_patches_and_a_law_of_ones_own():
    ponds = ed.network([[0, 1], [1, 0]], columns={"area": [2, 4]})
    layers = {"r": [1, 2], "K": "10 * size", "size": ed.Field("area")}
    custom = ed.sweep(ponds, ed.Custom("r*(1 - u/K)"), 1, layers=layers)
    assert custom.total == approx(ed.sweep(ponds, ed.PearlVerhulst([1, 2], [20, 40]), 1).total)


def test_a_layer_that_nothing_names_is_not_read():
    result = ed.sweep(ed.Interval(1, 4), ed.Verhulst(2, 1), 1, layers={"spare": ed.Raster("absent.tif")})
    assert result.total == approx([2])


def test_the_estimate_finds_a_narrow_feature_of_a_layer():
    spike = "1 + 1e4*exp(-((x - 0.4137)/1e-5)**2)"
    result = ed.sweep(ed.Interval(1, 10), ed.Verhulst("spike", 1), 1e-3, layers={"spike": spike})
    direct = ed.sweep(ed.Interval(1, 10), ed.Verhulst(spike, 1), 1e-3)
    assert result.error == approx(direct.error, rel=0.3) and result.error[0] > 0.1


@pytest.mark.slow
def test_corners_of_a_mobility_are_the_same_through_a_formula(tmp_path):
    path = ascii_grid(tmp_path / "board.asc", [[1, 2], [2, 1]], cellsize=0.5)
    habitat, law, layers = ed.RasterHabitat(path), ed.Verhulst("1 + 3*x*y", 1), {"cover": ed.Raster(path)}
    direct, named = (
        ed.sweep(habitat, law, 1, mobility=mobility, layers=layers, tolerance=1e-3)
        for mobility in (ed.Raster(path, classes={1: 1e-4, 2: 1}), "where(cover == 1, 1e-4, 1)")
    )
    assert abs(named.total - direct.total) <= named.error < 1e-3 * named.capacity
    assert named.unknowns < 2 * direct.unknowns


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ({"r": 1}, "layers.r: growth.r has that name"),
        ({"p": 1}, "layers.p: parameters.p has that name"),
        ({"x": 1}, "layers.x: that name is reserved"),
        ({"a b": 1}, "cannot stand in a formula"),
        ({"a": "b", "b": "a"}, "go in a circle"),
        ({"a": "hieght", "height": 1}, "layers.a: 'hieght' is not known.*height"),
        ({"a": "sqrt(-x - 1)"}, "layers.a: the value is not a number"),
    ],
)
def test_a_wrong_layer_is_named(layers, message):
    with pytest.raises(ed.InputError, match=message):
        ed.sweep(SQUARE, ed.Verhulst("a", 1), 1, layers=layers, parameters={"p": 1})


def test_a_case_reads_layers_and_their_files_count_in_its_fingerprint(tmp_path):
    layers = {"q": {"raster": "cover.asc", "classes": {"1": "wood", "2": 1}}}
    tables = {"growth": {"law": "logistic", "r": 1, "K": "2*q"}, "parameters": {"wood": 3}, "layers": layers}
    case = write_case(tmp_path, habitat={"shape": "rectangle", "cells": 2}, **tables)
    fingerprints = set()
    for cover, capacity in [(1, 6), (2, 2)]:
        ascii_grid(tmp_path / "cover.asc", [[cover]], cellsize=1)
        assert ed.read_case(case).sweep().capacity == approx(capacity)
        fingerprints.add(ed.read_case(case)._fingerprint())
    assert len(fingerprints) == 2
