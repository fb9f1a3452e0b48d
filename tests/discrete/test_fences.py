"""A mobility of 0 on a mesh: each side mixes alone, and the fence stays at its own capacity."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from habitat.landscape.maps import ascii_grid
from running import column, run, write_case

RISING = ed.PearlVerhulst(1, "1 + x")


def mixed(left, right):
    """The total for K = 1 + x on the unit interval, with a fence between these places."""
    sides = sum((b - a) ** 2 / np.log((1 + b) / (1 + a)) for a, b in [(0, left), (right, 1)])
    return sides + (right - left) * (1 + (left + right) / 2)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("habitat", [ed.Interval(1, 50), ed.Rectangle(1, [50, 2]), ed.Box(1, [10, 1, 1])])
def test_cells_that_follow_a_fence_let_nothing_through(habitat, degree):
    result = ed.sweep(habitat, RISING, [1e9, 1e30], mobility="abs(x - 0.5) > 0.1", degree=degree)
    exact = mixed(0.4, 0.6)
    assert (abs(result.total - exact) <= result.error + 1e-10).all()
    assert result.total == approx(exact, rel=1e-3 if degree == 1 else 1e-6)
    assert result.mixed_total == approx(result.total[-1], rel=1e-9)
    assert result.verdict == ("below", "below") and not result.notes


@pytest.mark.slow
@pytest.mark.parametrize("half_width", [0.1, 0.002])
def test_the_error_allows_for_a_fence_that_cuts_the_cells(half_width):
    exact, options = (
        mixed(0.513 - half_width, 0.513 + half_width),
        {"mobility": f"abs(x - 0.513) > {half_width}"},
    )
    result = ed.sweep(ed.Interval(1, 20), RISING, 1e7, **options)
    assert abs(result.total[0] - exact) <= result.error[0]
    assert "The edge of a fence runs through" in result.notes[0] and result.mixed_total is None
    refined = ed.sweep(ed.Interval(1, 20), RISING, 1e7, tolerance=1e-5, **options)
    assert abs(refined.total[0] - exact) <= refined.error[0] < 1.5e-5


@pytest.mark.slow
def test_a_gap_far_narrower_than_the_cells_is_not_sealed():
    wall = "where(0.25 < x < 0.75 and abs(y - 0.53) > 1e-4, 0, 1)"
    with Problem(ed.Rectangle(1, 4), RISING, 1, mobility=wall).discretised({}) as problem:
        x, labels = problem.addresses()[:, 0], problem.equation.space.components.labels
    assert set(labels[x == 0]) == set(labels[x == 1])


def test_a_road_of_pixels_that_touch_only_at_corners_is_a_fence(tmp_path):
    cover = np.sign(np.subtract.outer(np.arange(6), np.arange(6))) + 2
    path = ascii_grid(tmp_path / "road.asc", cover, cellsize=1)
    law = ed.PearlVerhulst(1, ed.Raster(path, classes={1: 1, 2: 2, 3: 9}))
    result = ed.sweep(
        ed.RasterHabitat(path), law, [1, 1e6], mobility="cover != 2", layers={"cover": ed.Raster(path)}
    )
    assert result.total == approx(15 * 1 + 6 * 2 + 15 * 9, rel=1e-12)
    assert result.pattern == "neutral"


@pytest.mark.parametrize("degree", [1, 2])
def test_a_source_inside_a_fence_outlasts_any_dispersal(degree):
    law = ed.Verhulst("where(abs(x - 0.45) < 0.15, 1, -3)", 1)
    result = ed.sweep(ed.Interval(1, 40), law, 1e3, mobility="abs(x - 0.6) > 0.1", degree=degree)
    assert result.critical_D is None
    assert abs(result.total[0] - 0.1) <= result.error[0] < 0.1
    assert result.mixed_total == approx(0.1)


def test_a_fence_gives_the_source_behind_it_the_critical_rate_of_its_own_side():
    law = ed.Verhulst("where(x < 0.1, 1, -1)", 1)
    alone = ed.sweep(ed.Interval(0.4, 16), law, 0.01, degree=2)
    fenced = ed.sweep(ed.Interval(1, 40), law, 0.01, degree=2, mobility="abs(x - 0.5) > 0.1")
    assert (fenced.total, fenced.critical_D) == (approx(alone.total), approx(alone.critical_D))
    assert fenced.critical_D_error < 1e-3 * fenced.critical_D


def test_an_invasion_stops_at_a_fence():
    options = {"initial": "0.1*(x < 0.2)", "mobility": "abs(x - 0.5) > 0.05", "end": 60}
    course = ed.evolve(ed.Interval(1, 20), ed.Verhulst(1, 1), 1, **options)
    assert course.total[-1] == approx(0.45, rel=1e-5)


def test_where_nothing_moves_the_total_is_the_capacity():
    result = ed.sweep(ed.Interval(1, 10), RISING, [1, 1e6], mobility=0)
    assert (*result.total, result.mixed_total) == approx([1.5] * 3)


def test_consumers_in_a_fence_stay_at_their_own_equilibrium():
    law = ed.MacArthur(1, "2 + 3*x", 1, 1, 1, 0.5)
    result = ed.sweep(
        ed.Interval(1, 10), law, 1e8, mobility="x < 0.5", resource_ratio=1, degree=2, estimate=False
    )
    exact = 0.5 - quad(lambda x: 1 / (2 + 3 * x), 0, 0.5)[0] + quad(lambda x: 1 - 1 / (2 + 3 * x), 0.5, 1)[0]
    assert (result.total[0], result.mixed_total) == (approx(exact, rel=1e-5), approx(exact, rel=1e-5))


@pytest.mark.slow
def test_a_fence_is_the_same_on_several_ranks(tmp_path):
    dispersal = {"D": [1e9], "mobility": "abs(x - 0.5) > 0.1"}
    growth, habitat = (
        {"law": "logistic", "r": 1, "K": "1 + x"},
        {"shape": "rectangle", "cells": 10, "refine": 1},
    )
    case = write_case(tmp_path, habitat=habitat, growth=growth, dispersal=dispersal, accuracy={"degree": 2})
    run("sweep", case, "-o", tmp_path / "out", ranks=3)
    assert column(tmp_path / "out/sweep.csv") == approx([mixed(0.4, 0.6)], rel=1e-7)
