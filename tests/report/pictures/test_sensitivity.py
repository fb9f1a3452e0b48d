"""The map and the figure of a sensitivity."""

from dataclasses import replace

import numpy as np
import pytest

import ecodiffuse as ed
from ecodiffuse.discrete.view import View
from ecodiffuse.habitat.mesh import Frame
from ecodiffuse.report import pictures
from ecodiffuse.report.pictures import maps
from ecodiffuse.report.pictures.figures import figures
from ecodiffuse.report.pictures.maps.charts import extent_unit
from ecodiffuse.report.pictures.page.tables import table

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def result():
    return ed.sweep(ed.patches(2), ed.PearlVerhulst(r=[1, 2], K=[1, 3]), D=[0, 1], sensitivity="r")


def test_the_map_is_centred_on_zero_and_sums_to_the_column(result):
    (series,) = maps.survey(result)
    still, moving = (series.maps(frame)[-1] for frame in range(2))
    assert moving.values.min() < 0 < moving.values.max()
    assert moving.values.sum() == pytest.approx(result.sensitivity[1])
    assert moving.unit == "individuals gained per unit of r added per patch"
    assert moving.scale.fractions(np.zeros(1)) == 0.5
    assert still.scale.fractions(still.values) == pytest.approx(0.5)  # r does nothing without dispersal


def test_the_figure_shows_the_column(result):
    line = figures(result)["sensitivity"]().axes[0].lines
    (drawn,) = (own for own in line if own.get_label() == "sensitivity to r")
    assert drawn.get_ydata() == pytest.approx(result.sensitivity)


def test_a_name_stays_text(result, tmp_path):
    pictures.draw(replace(result, sensitivity_to="<b id=x>$\\frac$"), tmp_path)
    text = (tmp_path / "report.html").read_text()
    assert "for each unit of &lt;b id=x&gt;$\\frac$ that is added" in text
    assert "b id=x\\u003e" not in text and "<b id=x>" not in text
    assert (tmp_path / "sensitivity.png").exists()


def test_a_family_lists_the_range_of_each_member():
    law = ed.Verhulst(r=1, alpha="a")
    printed = table(ed.sweep(ed.patches(2), law, D=[1, 2], parameters={"a": [1, 4]}, sensitivity="r"), 9)
    assert [row[printed.names.index("sensitivity")] for row in printed.rows] == ["2", "0.5"]


@pytest.mark.parametrize(
    ("shape", "unit", "words"),
    [
        ("triangle", "km", "km²"),
        ("interval", "m", "m"),
        ("hexahedron", None, "unit volume"),
        ("network", "km", "patch"),
    ],
)
def test_the_unit_is_that_of_the_habitat(shape, unit, words):
    view = View(np.zeros((0, 2)), np.zeros((0, 2), int), shape, np.zeros(0), frame=Frame(unit=unit))
    assert extent_unit(view) == words
