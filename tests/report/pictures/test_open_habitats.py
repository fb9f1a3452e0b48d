"""The figures, the map and the page of an open habitat."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.discrete.problem import BoundaryPart
from ecodiffuse.report import pictures
from ecodiffuse.report.pictures import maps
from ecodiffuse.report.pictures.figures import figures

pytestmark = pytest.mark.filterwarnings("error")

LAW = ed.Verhulst(1, 1)
ENDS = [{"on": "left", "kind": "hostile"}, {"on": "right", "kind": "outflow"}]


@pytest.fixture(scope="module")
def river():
    D = [0.03, 0.3, 1, 10, 1e4]
    return ed.sweep(ed.Interval(3, 100), LAW, D, velocity=0.5, boundary=ENDS, growth_rate=True)


def openings(habitat, **options):
    (series,) = maps.survey(ed.sweep(habitat, LAW, 0.1, estimate=False, **options))
    return series.openings


@pytest.mark.parametrize("name", ["curve", "growth"])
def test_both_thresholds_are_marked_and_the_curve_meets_them(river, name):
    axes = figures(river)[name]().axes[0]
    marks = {
        line.get_label().split()[1]: line.get_xdata()[0]
        for line in axes.lines
        if "extinct" in line.get_label()
    }
    assert marks == dict(zip(["below", "above"], river.thresholds, strict=True))
    assert all([D, 0] in axes.lines[0].get_xydata().tolist() for D in river.thresholds)
    assert [patch.get_x() for patch in axes.patches] == [0.03, river.thresholds[1]]


def test_very_negative_rates_leave_room_for_the_positive_ones(river):
    axes, rates = figures(river)["growth"]().axes[0], river.growth_rate
    lowest, zero, highest = (axes.transData - axes.transAxes).transform(
        [(1, rates.min()), (1, 0), (1, rates.max())]
    )[:, 1]
    assert rates.min() < -1000 and lowest > 0 and highest < 1 and highest - zero > 0.2


def test_a_family_has_a_growth_rate_for_each_member():
    family = ed.sweep(
        ed.patches(2), ed.Verhulst("c - 3*(i - 1)", 1), [0, 1, 9], parameters={"c": [1, 2]}, growth_rate=True
    )
    lines = [line for line in figures(family)["growth"]().axes[0].lines if line.get_label().startswith("c =")]
    for line, member in zip(lines, family.members, strict=True):
        assert set(member.growth_rate) <= set(line.get_ydata())


def test_the_maps_open_on_a_population_if_both_ends_have_none(river):
    (series,) = maps.survey(river)
    assert series.times[series.telling] == 0.3


@pytest.mark.parametrize("count", [4, 60])
def test_an_open_patch_is_marked(count):
    (mark,) = (
        openings(ed.patches(count), boundary={"where": "i == 2", "kind": "hostile"})
        .boundaries["hostile"]
        .marks
    )
    assert count == 4 or mark.tolist() == [2, 0]


def test_a_closed_habitat_has_no_map_of_boundaries():
    assert openings(ed.Interval(1, 4)) is None
    assert openings(ed.Interval(1, 4), boundary={"kind": "closed"}) is None


def test_the_ends_of_a_line_and_its_flow():
    found = openings(ed.Interval(3, 30), velocity=-0.5, boundary=ENDS)
    marks = {kind: stretch.marks.tolist() for kind, stretch in found.boundaries.items()}
    assert marks == {"hostile": [[0, 0]], "outflow": [[3, 0]]}
    assert found.speed == 0.5 and (np.diff(found.arrows[..., 0]) < 0).all()


def test_edges_have_their_lengths_and_cut_no_corner():
    sides = [{"kind": "hostile"}, {"on": "right", "kind": "outflow"}]
    found = openings(ed.Rectangle([10, 1], 6), velocity=[2, 1], boundary=sides)
    lengths = {kind: np.hypot(*np.diff(own.shapes, axis=1).T).sum() for kind, own in found.boundaries.items()}
    assert lengths == approx({"hostile": 21, "outflow": 1})
    x, y = np.diff(found.arrows, axis=1).T
    assert x == approx(2 * y) and (x > 0).all()


@pytest.mark.slow
def test_a_volume_shows_the_faces_in_sight():
    found = openings(ed.Box(1, 3), boundary=ENDS, velocity=[0.1, 0, 0])
    assert len(found.boundaries["outflow"].marks) and not len(found.boundaries["hostile"].marks)


@pytest.mark.slow
def test_the_page_has_the_losses_and_keeps_labels_as_text(river, tmp_path):
    parts = (BoundaryPart("hostile", "<b id=x>$\\frac$", 1.0), river.boundaries[1])
    pictures.draw(result := replace(river, boundaries=parts), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (page, result._repr_html_()):
        assert "&lt;b id=x&gt;" in text and "<b id=x>" not in text
    assert "Boundaries and flow" in page and ">boundary 2</th>" in page
    assert (tmp_path / "growth.png").exists()
