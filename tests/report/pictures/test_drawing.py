"""What a reader sees in a saved map: its colours, its scale bar and the sizes of its patches."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.discrete.view import View
from ecodiffuse.habitat.mesh import Frame
from ecodiffuse.report.pictures import maps
from ecodiffuse.report.pictures.maps.legend import Sizes
from ecodiffuse.results.fields import KeptFields

pytestmark = pytest.mark.filterwarnings("error")

CORNERS = np.array([[0, 0], [1, 0], [0, 1], [1, 1.0]])
CELLS = {"quadrilateral": [[0, 1, 2, 3]], "interval": [[0, 1], [0, 2], [0, 3]], "network": [[0, 1]]}


def drawn(view, u):
    """The axes of the maps, and a function that gives the colour at a place on one of them."""
    fields = KeptFields()
    fields.times, fields.steps = [1.0], [(view, {"u": u})]
    result = replace(ed.sweep(ed.patches(2), ed.PearlVerhulst(r=1, K=1), [1]), _fields=fields)
    canvas = FigureCanvasAgg(maps.figure(maps.survey(result)[0]))
    canvas.draw()
    picture = np.asarray(canvas.buffer_rgba())[::-1]

    def colour(axes, place):
        column, row = axes.transData.transform(place).astype(int)
        return picture[row, column] / 255

    return canvas.figure.axes[:3], colour


def square(shape, size, unit):
    return View(CORNERS * size, np.array(CELLS[shape]), shape, np.ones(4), list("abcd"), Frame(unit=unit))


def test_equal_values_of_K_and_u_have_one_colour_on_a_named_scale():
    points = np.indices((4, 2)).reshape(2, -1).T.astype(float)
    cells, K = np.arange(4) + np.array([[0], [2], [4]]), np.array([0.01, 1, 100])
    (capacity, density, _), colour = drawn(View(points, cells, "quadrilateral", K, on_cells=True), K[::-1])
    assert (capacity.get_title(), density.get_title()) == ("capacity K (log scale)", "density u (log scale)")
    for x, fraction in (0.95, 0.0), (1.05, 0.5), (1.95, 0.5), (2.05, 1.0):
        assert colour(capacity, (x, 0.5)) == approx(colormaps["viridis"](fraction), abs=0.01)
        assert colour(density, (3 - x, 0.5)) == approx(colormaps["viridis"](fraction), abs=0.01)


@pytest.mark.parametrize(
    ("shape", "size", "unit", "length", "label"),
    [
        ("quadrilateral", 9000, "m", 2000, "2 km"),
        ("quadrilateral", [90, 2], "km", 20, "20 km along x"),
        ("interval", 0.9, "km", 0.2, "200 m"),
        ("network", 200, "m", 100, "100 m"),
    ],
)
def test_the_scale_bar_is_as_long_as_it_says_and_lies_below_the_habitat(shape, size, unit, length, label):
    (axes, *_), _ = drawn(square(shape, size, unit), np.ones(4))
    (bar,) = axes.lines
    assert np.ptp(bar.get_xdata()) == approx(length) and axes.get_ylim()[0] < bar.get_ydata()[0] < 0
    assert label in [text.get_text() for text in axes.texts]
    assert (axes.get_xlabel(), axes.get_ylabel()) == (f"x ({unit})", f"y ({unit})")


def test_plain_numbers_have_no_scale_bar():
    (axes, *_), _ = drawn(square("quadrilateral", 9000, None), np.ones(4))
    assert not axes.lines and not axes.texts and axes.get_xlabel() == "x"


def test_discs_are_proportional_to_areas_and_to_their_key_and_the_small_lie_on_top():
    points, areas = np.array([[0, 0], [0, 0], [1, 1.0]]), np.array([1, 100, 10.0])
    view = View(points, np.array([[0, 2]]), "network", np.array([1, 2, 2.0]), list("abc"), areas=areas)
    (axes, *_), colour = drawn(view, view.capacity)
    assert colour(axes, (0, 0)) == approx(colormaps["viridis"](0.0), abs=0.1)
    _, patches, key = axes.collections
    assert patches.get_widths() == approx(key.get_widths()[::-1])
    assert [text.get_text() for text in axes.texts][-4:] == ["area", "1", "10", "100"]
    assert Sizes.of(areas, 1, 20).radii(areas) ** 2 == approx(4 * areas)


def test_areas_over_many_decades_are_compressed_so_that_every_patch_shows():
    areas = np.array([0, np.nan, 1e-2, 1, 1e2])
    assert Sizes.of(areas, 1, 9).radii(areas) == approx([1, 1, 1, 3, 9])
    assert Sizes.of(np.ones(3), 1, 9) is None
