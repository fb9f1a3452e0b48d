from dataclasses import replace

import numpy as np
import pytest

from ecodiffuse.habitat import shapes
from ecodiffuse.habitat.mesh import Frame, Mesh, Region
from ecodiffuse.habitat.quality import cautions, survey

SQUARE = Mesh(np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]]), np.array([[0, 1, 2], [1, 2, 3]]), "triangle")


def moved(point, to):
    points = SQUARE.points.copy()
    points[point] = to
    return replace(SQUARE, points=points)


def beside_itself(gap):
    points = np.vstack([SQUARE.points, SQUARE.points + np.array([1 + gap, 0])])
    return replace(SQUARE, points=points, cells=np.vstack([SQUARE.cells, SQUARE.cells + 4]))


@pytest.mark.parametrize(
    ("shape", "measure"),
    [
        (shapes.Interval(2, 5), 2),
        (shapes.Rectangle((2e-9, 3e-9), 4), 6e-18),
        (shapes.Box((1, 2, 3), 3), 6),
        (shapes.Disc(2, 0.5), 4 * np.pi),
        (shapes.Sphere(1, 0.3), 4 * np.pi),
    ],
)
def test_the_built_in_shapes_are_sound(shape, measure):
    found = survey(shape.share(0, 1))
    assert found.pieces == pytest.approx([measure], rel=1e-5, abs=0)
    assert found.warnings == ()
    assert found.facts()["pieces"] == "1"


def test_facts():
    mesh = replace(
        beside_itself(1),
        regions=(Region("forest", 4, np.array([0, 1])), Region(None, 7, np.array([1]))),
        cell_data={"K": np.array([1, 2, np.nan, 3])},
        frame=Frame(unit="km"),
    )
    assert survey(mesh).facts() == {
        "cells": "4 triangles",
        "points": "8",
        "area": "2 km²",
        "extent": "x 0 to 3, y 0 to 1",
        "pieces": "2, of area 1, 1",
        "regions": "forest (4): area 1, 2 cells\n7: area 0.5, 1 cell\nin no region: area 1, 2 cells",
        "cell data": "K: 1 to 3, 1 missing",
        "cell size": "1.41 to 1.41, median 1.41",
        "quality": "worst 0.58, median 0.58 (1 is regular)",
    }


@pytest.mark.parametrize(
    ("shape", "points"),
    [
        ("triangle", np.eye(3)),
        ("quadrilateral", np.indices((2, 2)).reshape(2, -1).T),
        ("tetrahedron", [[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]),
        ("hexahedron", np.indices((2, 2, 2)).reshape(3, -1).T),
    ],
)
def test_a_regular_cell_has_quality_one(shape, points):
    mesh = Mesh(np.array(points, float), np.arange(len(points))[None], shape)
    assert survey(mesh).quality == pytest.approx([1])


@pytest.mark.parametrize(
    ("mesh", "words"),
    [
        (moved(3, (0.5, 0.5)), "no area: 1 cell, at (0.5, 0.5)"),
        (moved(3, (0.501, 0.501)), "Very thin"),
        (moved(3, (0.2, 0.2)), "on top of their neighbours"),
        (beside_itself(1e-15), "coincident points that are not joined (2, the first at (1, 0))"),
        (replace(SQUARE, points=SQUARE.points + np.array([-83, 10])), 'crs = "EPSG:4326"'),
        (replace(SQUARE, points=np.column_stack([1000 * SQUARE.points, [-3, -5, -9, -2]])), "flatten = true"),
        (
            Mesh(
                np.array([[0, 0], [1, 0], [0, 1], [0.5, 0.5], [0, 0.5], [0.5, 0.4]]),
                np.arange(6)[None],
                "triangle",
                2,
            ),
            "Inverted",
        ),
    ],
)
def test_each_fault_has_one_caution(mesh, words):
    (caution,) = cautions(mesh)
    assert words in caution
    assert survey(mesh).warnings == (caution,)


def test_the_survey_also_finds_seams_of_rounded_points():
    assert cautions(beside_itself(1e-7)) == ()
    assert "nearly coincident" in survey(beside_itself(1e-7)).warnings[0]


def test_an_outline_without_its_inside():
    ring = Mesh(SQUARE.points, np.array([[0, 1], [1, 3], [3, 2], [2, 0]]), "interval")
    assert "Physical Surface" in survey(ring).warnings[0]


@pytest.mark.filterwarnings("error")
def test_a_seam_in_an_upright_plane_far_from_the_origin():
    seam = beside_itself(1e-7)
    upright = replace(seam, points=np.insert(seam.points * 1e6, 1, 1e9, axis=1))
    assert "nearly coincident" in survey(upright).warnings[0]
