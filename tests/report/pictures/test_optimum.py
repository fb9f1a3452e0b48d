"""The figures, maps, page and sentences of an optimisation."""

import html
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import ecodiffuse as ed
from ecodiffuse.report import pictures
from ecodiffuse.report.pictures import maps, page
from ecodiffuse.report.pictures.numerals import with_error
from ecodiffuse.report.pictures.page.tables import key_figures, table
from ecodiffuse.results import optimum

pytestmark = pytest.mark.filterwarnings("error")

LAW = ed.Verhulst(r=0.5, alpha=1)
PLAN = {"vary": "r", "between": [0, 1], "mean": 0.5, "starts": 2}


@pytest.fixture(scope="module")
def found():
    return ed.optimize(ed.patches(2), LAW, D=[0.01, 0.2, 9], **PLAN)


def lines(figure):
    return {line.get_label(): line.get_xydata() for axes in figure.axes for line in axes.lines}


def test_the_main_figure_has_the_start_the_best_and_the_gain(found):
    drawn = lines(found.plot())
    for label, column in {"start": found.start, "best r found": found.best, "gain": found.gain}.items():
        assert drawn[label] == pytest.approx(np.column_stack([found.D, column]))


def test_a_single_rate_states_its_gain():
    one = ed.optimize(ed.patches(2), LAW, D=0.2, estimate=False, **PLAN)
    assert one.plot().axes[0].get_title("left") == f"At D = 0.2 the gain is {one.gain[0]:.5g}"


def test_a_family_at_one_rate_is_drawn_against_its_parameter():
    family = ed.optimize(
        ed.patches(2), ed.Verhulst(r=0.5, alpha="a"), D=0.2, parameters={"a": [2, 1]}, **PLAN
    )
    halved, whole = (member.best[0] for member in family.members)
    assert lines(family.plot())["best r found"].tolist() == [[1, whole], [2, halved]]
    assert table(family, 9).names[:5] == ["a", "at D", "start", "best", "greatest gain"]
    assert str(family).endswith(f"by between {halved - 0.5:.3g} and {whole - 1:.3g} at D = 0.2.")


def test_the_start_and_the_best_share_their_scales(found):
    (series,) = maps.survey(found)
    start, best, before, after = series.maps(series.telling)
    assert series.times[series.telling] == 0.2
    assert start.values.tolist() == [0.5, 0.5] and sorted(best.values) == pytest.approx([0, 1])
    assert (before.values.sum(), after.values.sum()) == pytest.approx((found.start[1], found.best[1]))
    assert start.scale is best.scale and before.scale is after.scale is series.maps(0)[3].scale
    frames = page.Slides([series]).data(None)["members"][0]["frames"]
    assert frames[1]["total"].startswith(
        f"total from 1 to {found.best[1]:.5g}, a gain of {found.gain[1]:.5g} (error "
    )


def test_each_design_on_a_line_keeps_its_steps():
    result = ed.optimize(ed.Interval(1, cells=20), LAW, D=[0.003, 1], estimate=False, **PLAN)
    (series,) = maps.survey(result)
    for frame in range(2):
        best = series.maps(frame)[1].values
        assert np.trapezoid(best, series.chart.x) == pytest.approx(0.5)
        assert not np.diff(best)[np.diff(series.chart.x) > 0].round(9).any()
    start, best, before, after = maps.figure(series).axes
    assert start.get_ylim() == best.get_ylim() != before.get_ylim() == after.get_ylim()


def test_a_boundary_cuts_no_corner_of_a_design():
    habitat, boundary = ed.Rectangle((1, 1), cells=(3, 3)), [{"kind": "leaky", "permeability": 0.01}]
    result = ed.optimize(habitat, LAW, D=0.1, boundary=boundary, estimate=False, **PLAN)
    edges = maps.survey(result)[0].openings.boundaries["leaky"].shapes
    assert np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1).sum() == pytest.approx(4)


def test_the_page_names_the_file_of_the_design_that_gains_most(found, tmp_path):
    name = "<b id=x>$\\frac$ & r"
    pictures.draw(replace(found, vary=name, _fields=None), tmp_path)
    text = (tmp_path / "report.html").read_text()
    assert {path.name for path in tmp_path.iterdir()} == {"optimum.png", "report.html"}
    assert "<b id=x>" not in text
    line = html.unescape(re.search('<pre id="design">(.*)</pre>', text)[1])
    assert tomllib.loads(line) == {name: {"design": "DIR/designs/2.csv"}}


def test_a_gain_within_its_error_is_not_the_one_that_is_named(found):
    rough = replace(found, gain_error=np.array([0.01, 1, 1]))
    assert "by about" in str(rough) and str(rough).endswith(
        "0.01. That is the greatest gain that exceeds its error."
    )
    assert key_figures(rough)["greatest gain"].endswith("± 0.01\nat D = 0.01")
    assert optimum.caveats(rough)[-1] == "The gain is within its error at D = 0.2, 9."


def test_the_caveats_say_how_far_the_starts_disagreed(found):
    assert "All starts reached the same total" in optimum.caveats(found)[0]
    (text,) = optimum.caveats(replace(found, spread=np.array([0, 0.05, 0])))
    assert "the best that was found" in text and "at D = 0.2, where they ended 0.05 apart" in text
    assert "only one start" in optimum.caveats(replace(found, starts=1))[0]


def test_small_fragments_come_before_the_notes_of_a_family(found):
    fine = replace(found, model="continuum", fragment_width=np.array([2, 3, np.nan]))
    _, warning, note = optimum.notes([replace(found, notes=("A note.",)), fine], ["a = 1", "a = 2"])
    assert warning.startswith("With a = 2: The fragments are as small as the cells at D = 0.01, so")
    assert note == "With a = 1: A note."


def test_an_unfinished_run_is_drawn(found, tmp_path):
    pictures.draw(replace(found, measure=np.nan, capacity=np.nan, unknowns=0, starts=0, mean=None), tmp_path)
    text = (tmp_path / "report.html").read_text()
    assert "The run is unfinished" in text and "All starts" not in text
    assert (tmp_path / "maps.png").exists()


def test_a_value_has_no_more_digits_than_its_error_allows():
    assert with_error(-0.123456, 0.0021) == "−0.123 ± 0.002"
    assert with_error(0.123456789, 1e-12) == "0.12346 (error 10⁻¹²)"
    assert with_error(0, 0.02) == "0 ± 0.02"
