"""The pairwise invasibility plot, and the page round it."""

from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv

import ecodiffuse as ed
from ecodiffuse.report import pictures
from ecodiffuse.report.pictures.cells import RateCells
from ecodiffuse.report.pictures.page.tables import key_figures
from ecodiffuse.studies.findings import SingularKind

pytestmark = pytest.mark.filterwarnings("error")

UNEVEN = ed.patches(2), ed.Verhulst(r=[1, 2], alpha=1)


@pytest.fixture(scope="module")
def table():
    return ed.invade(*UNEVEN, D=[0, 0.01, 0.1, 1], invader_D=[0, 0.1, 30])


def colours_at(figure, points):
    """The colour of the saved picture a little beside each of these points of the first axes."""
    figure.savefig(buffer := BytesIO(), format="rgba", dpi=figure.dpi)
    width, height = figure.canvas.get_width_height()
    pixels = np.frombuffer(buffer.getvalue(), np.uint8).reshape(height, width, 4)
    x, y = (figure.axes[0].transData.transform(points) + np.array([0, 15])).astype(int).T
    return pixels[height - y, x, :3] / 255


def arrows(figure):
    return [(note.xyann[0], note.xy[0]) for note in figure.axes[1].texts if note.get_text() == ""]


def test_each_pair_is_painted_by_its_verdict_and_deeper_for_a_greater_rate(table):
    table = replace(table, verdict=(*table.verdict[:-1], "undecided"))
    colours = colours_at(table.plot(), np.column_stack([table.D, table.invader_D]))
    saturation, value = rgb_to_hsv(colours).T[1:]
    signed = np.where(colours[:, 0] > colours[:, 2], "invades", "fails")
    seen = np.where(saturation > 0.15, signed, np.where(value > 0.9, "neutral", "undecided"))
    assert tuple(seen) == table.verdict
    assert len(set(seen)) == 4
    rows = np.flatnonzero(seen == "invades")
    assert (np.diff(colours[rows[table.growth_rate[rows].argsort()]].sum(axis=1)) < 0).all()


@pytest.mark.parametrize("rates", [[0], [3], [0, 3], [1e-9, 1, 1.001], [0, *np.geomspace(1e-3, 1e3, 50)]])
def test_each_rate_has_a_cell_of_its_own(rates):
    cells = RateCells(rates := np.array(rates, dtype=float))
    own = cells.cell_of(rates)
    assert len(set(own)) == len(rates)
    assert (cells.borders[own] < rates).all() and (rates < cells.borders[own + 1]).all()
    np.testing.assert_array_equal(cells.cell_of(cells.centre_of(rates)), own)


def test_arrows_meet_at_an_attractor_and_part_at_a_repeller(table):
    ((tail, head),) = arrows(table.plot())
    assert 0 < head < 0.01 and tail > 1
    kinds = SingularKind(attracts=True, invadable=True), SingularKind(attracts=False, invadable=None)
    table = replace(
        table, selection=1, singular_D=(0.03, 0.5), singular_errors=(0.001, None), singular_kinds=kinds
    )
    first, second, third = arrows(figure := table.plot())
    assert first[1] == 0.03 and second == (0.5, 0.03) and third[0] == 0.5 < third[1]
    assert {"branching point", "repeller"} <= {text.get_text() for text in figure.legends[0].texts}
    assert key_figures(table)["singular rates"] == "D = 0.03 ± 0.001: branching point\nD = 0.5: repeller"


def test_the_page_of_a_saved_table(tmp_path):
    ed.invade(*UNEVEN, D=[0.1, 1], estimate=False).save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h1>Evolution leads to ever slower dispersal" in page
    assert "only the sign of the growth rate" in page
    assert page.count("s D = ") == 2  # a frame for each resident
    assert {path.name for path in tmp_path.glob("*.png")} == {"invasion.png", "maps.png"}


def test_a_family_has_a_plot_for_each_member(tmp_path):
    family = ed.invade(ed.patches(2), ed.Verhulst("1 + p*i", 1), D=[0.1, 1], parameters={"p": [0, 1, -2]})
    titles = [axes.get_title("left") for axes in family.plot().axes]
    assert list(filter(None, titles)) == ["p = 0", "p = 1", "p = −2"]
    assert str(family) == "Of 3 members, evolution leads nowhere in 2, and to slower dispersal in 1."
    assert "<td>to slower dispersal</td>" in family._repr_html_()
    pictures.draw(family, tmp_path)
