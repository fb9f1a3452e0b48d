"""What the cells cannot represent widens the error, and never gives a wrong verdict."""

from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import ecodiffuse as ed
import finite_volumes
from covering import assert_covered, blocks, triangles
from ecodiffuse.habitat.mesh import Mesh

pytestmark = pytest.mark.usefixtures("either_size")

D = (1e-4, 1e-2, 1)
FINE = [np.linspace(0, 1, 8001)]
LINES = {
    "a wave with a period of one cell": (1, {"r": "2 + cos(20*pi*x)"}),
    "a wave that the nodes take for a slow one": (1, {"r": "1", "alpha": "1/(2 + sin(66*x))"}),
    "a wave at the midpoints too": (2, {"r": "2 + x + cos(80*pi*x)"}),
    "a wave in mobility": (1, {"r": "1 + 2*x", "mobility": "1.01 + cos(20*pi*x)"}),
    "a smooth barrier": (1, {"r": "1 + 2*x", "mobility": "1 - 0.9999*exp(-((x - 0.53)/0.01)**2)"}),
    "a thin wall": (2, {"r": "1 + 2*x", "mobility": "where(abs(x - 0.532) < 0.001, 1e-5, 1)"}),
    "a layer at a wall": (1, {"r": "1 + 30*exp(-x/0.003)"}),
    "a layer in K at a wall": (2, {"r": "1", "alpha": "1 + 30*exp(-x/0.003)"}),
    "high contrast": (3, {"r": "1", "alpha": "where(x < 0.47, 1e-3, 1)"}),
    "a steep rise": (3, {"r": "exp(4*x)", "alpha": "exp(-5*x)"}),
}


@cache
def on_a_line(name):
    return finite_volumes.excess(FINE, D, **LINES[name][1])


def sweep(habitat, D, r, alpha="1", **options):
    return ed.sweep(habitat, ed.Verhulst(r, alpha), D, fields=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", LINES)
def test_what_ten_cells_miss_is_covered(name):
    degree, coefficients = LINES[name]
    assert_covered(sweep(ed.Interval(1, 10), D, degree=degree, **coefficients), *on_a_line(name))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["a wave with a period of one cell", "a smooth barrier", "a layer at a wall"]
)
def test_and_on_triangles(name):
    result = sweep(ed.Rectangle(1, [10, 1]), D[1], **LINES[name][1])
    assert_covered(result, *(values[1] for values in on_a_line(name)))


def critical_D(left, right, height):
    """Of a source between two sinks with r = -1: a cosine joins two hyperbolic ones with the same slope."""

    def mismatch(D):
        turns = np.arctan(np.tanh(np.array([left, 1 - right]) / D**0.5) / height**0.5)
        return turns.sum() - (right - left) * (height / D) ** 0.5

    return brentq(mismatch, 1e-12, 1e3, rtol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(("left", "right", "height"), [(0.52, 0.53, 30), (0.561, 0.563, 100)])
@pytest.mark.parametrize("degree", [1, 2])
def test_a_source_narrower_than_a_cell_is_not_declared_extinct(left, right, height, degree):
    r, exact = f"where((x > {left}) & (x < {right}), {height}, -1)", critical_D(left, right, height)
    D = exact * np.array([0.1, 0.9, 2])
    result = sweep(ed.Interval(1, 10), D, r, degree=degree)
    assert_covered(result, *finite_volumes.excess(FINE, D, r))
    if result.critical_D_error is not None:
        assert abs(result.critical_D - exact) <= result.critical_D_error
    if "The population dies out" in str(result):
        assert result.critical_D == approx(exact, rel=0.05)
    assert "no source" not in str(result)


def test_extinction_is_claimed_where_the_cells_resolve_the_source():
    result = sweep(ed.Interval(1, 100), [0.01, 1], "where((x > 0.2) & (x < 0.4), 2, -1)")
    assert (
        abs(result.critical_D - critical_D(0.2, 0.4, 2)) <= result.critical_D_error < 0.01 * result.critical_D
    )
    assert "The population dies out above" in str(result)


@pytest.mark.parametrize("barren", [0, -1])
def test_a_barren_islet_changes_nothing(barren):
    x = np.r_[np.linspace(0, 1, 17), 2, 2.5, 3][:, None]
    cells = np.array([[k, k + 1] for k in range(19) if k != 16])
    result = sweep(Mesh(x, cells, "interval"), D[1:], f"where(x < 1.5, 1 + 2*x, {barren})")
    assert_covered(result, *finite_volumes.excess(FINE, D[1:], "1 + 2*x"))
    assert result.verdict == ("above", "above")


@pytest.mark.slow
@pytest.mark.parametrize(
    "habitat",
    [
        triangles(4, lambda x, y: (x < 0.5) == (y < 0.5)),
        blocks(2, 4, lambda x, y: (x < 0.5) == (y < 0.5)),
        blocks(3, 2, lambda x, y, z: (x == y) & (y == z)),
        blocks(3, 2, lambda x, y, _: x == y),
    ],
    ids=["triangles", "quadrilaterals", "hexahedra", "hexahedra along an edge"],
)
def test_nothing_passes_between_cells_that_touch_at_a_vertex(habitat):
    """So each part stays at its own even capacity."""
    assert_covered(sweep(habitat, [1e-2, 100], "where(x < 0.5, 3, 1)"), 0)


UNEVEN = {"r": "where(x < 0.5, 6, 1)", "alpha": "where(x < 0.5, 1.5, 1)"}
CHECKERBOARD = "where((x < 0.5) == (y < 0.5), 30, 1)"


@cache
def on_a_checkerboard():
    return finite_volumes.excess(
        [finite_volumes.graded(8, [0.5], 1e-8)] * 2, [0.01, 0.3], mobility=CHECKERBOARD, **UNEVEN
    )


@pytest.mark.parametrize("habitat", [ed.Rectangle(1, 8), blocks(2, 8)], ids=["triangles", "quadrilaterals"])
def test_the_corner_of_a_checkerboard_is_covered(habitat):
    assert_covered(sweep(habitat, [0.01, 0.3], mobility=CHECKERBOARD, **UNEVEN), *on_a_checkerboard())


@cache
def through_a_neck():
    edges = [finite_volumes.graded(16, walls, 1e-3) for walls in ([7 / 16, 9 / 16], [8 / 16, 9 / 16])]
    inside = "(abs(x - 0.5) > 1/16) | (abs(y - 17/32) < 1/32)"
    return finite_volumes.excess(edges, [0.3, 10], inside=inside, **UNEVEN)


def test_a_neck_one_cell_wide_is_covered():
    habitat = triangles(16, lambda x, y: (abs(x - 0.5) > 1 / 16) | (abs(y - 17 / 32) < 1 / 32))
    result = sweep(habitat, [0.3, 10], **UNEVEN)
    assert_covered(result, *through_a_neck())
    assert "undecided" not in result.verdict
