"""The figures show what the result says."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.report.pictures import family
from ecodiffuse.report.pictures.numerals import number

TWO = ed.patches(2)
GAIN_THEN_LOSS = ed.PearlVerhulst(r=[1, 2], K=[0.5, 1.5])
RATES = np.geomspace(1e-3, 1e3, 13)


def line(figure, label):
    return next(line for line in figure.axes[0].lines if line.get_label().startswith(label))


def across(axes, D):
    return (axes.transScale + axes.transLimits).transform([(x, 1) for x in D])[:, 0]


def test_the_curve_marks_capacity_limit_crossing_and_peak():
    result = ed.sweep(TWO, GAIN_THEN_LOSS, RATES)
    figure = result.plot()
    assert line(figure, "capacity").get_ydata() == approx([2, 2])
    assert line(figure, "mixed limit").get_ydata() == approx([1.8, 1.8])
    assert set(result.total) <= set(line(figure, "total").get_ydata())
    labels = {text.get_text().partition(",")[0]: text.xy for text in figure.axes[0].texts}
    assert labels == {"crossing": approx((1.2, 2)), "peak": approx(result.peaks[0])}


def test_zero_and_a_huge_rate_leave_most_of_the_axis_to_the_other_rows():
    result = ed.sweep(TWO, GAIN_THEN_LOSS, [0, *RATES, 1e12])
    x = across(result.plot().axes[0], result.D)
    assert x[0] > 0 and x[-1] < 1 and (np.diff(x) > 0).all()
    assert x[-2] - x[1] > 0.7
    assert np.diff(x[1:-1]) == approx(x[2] - x[1])


def test_a_tiny_excess_fills_the_axes():
    result = ed.sweep(TWO, ed.PearlVerhulst(r=[1, 1.0002], K=[1, 1.00021]), RATES)
    axes = result.plot().axes[0]
    assert np.ptp(result.excess) < 1e-8
    assert np.ptp(result.excess) / np.ptp(axes.get_ylim()) > 0.7
    assert axes.get_ylabel().startswith("excess")


def test_undecided_rows_are_hollow_and_lie_in_the_band():
    sure = ed.sweep(TWO, GAIN_THEN_LOSS, RATES)
    error = np.where(RATES < 0.02, 0.05, 1e-4)
    verdict = tuple(np.where(error > abs(sure.excess), "undecided", sure.verdict))
    figure = replace(sure, error=error, verdict=verdict).plot()
    assert line(figure, "undecided").get_xdata() == approx(RATES[:3])
    assert line(figure, "undecided").get_markerfacecolor() == "white"
    (band,) = (shape for shape in figure.axes[0].collections if shape.get_label() == "estimated error")
    assert set(sure.total + error) <= set(band.get_paths()[0].vertices[:, 1])


def test_the_critical_rate_is_marked():
    result = ed.sweep(TWO, ed.Verhulst(r=[1, -2], alpha=1), RATES)
    assert line(result.plot(), "extinct").get_xdata() == approx([2, 2])


def test_two_species_show_the_reduced_model_too():
    law = ed.MacArthur(r=[1, 3], K=[1, 3], a=1, b=1, q=[0.5, 2], epsilon=1)
    result = ed.sweep(TWO, law, [0.1, 1])
    assert line(result.plot(), "reduced").get_ydata() == approx(result.reduced_total)


def test_a_history_marks_capacity_only_if_there_is_one():
    history = ed.evolve(TWO, GAIN_THEN_LOSS, 0.1, end=5, initial=0.1)
    assert line(history.plot(), "total").get_ydata() == approx(history.total)
    assert line(history.plot(), "capacity").get_ydata() == approx([2, 2])
    assert len(replace(history, capacity=np.inf).plot().axes[0].lines) == 1


def test_limits_follow_the_sorted_parameter():
    result = ed.sweep(TWO, ed.PearlVerhulst(r="i**g", K="i"), RATES, parameters={"g": [2, 0, 1]})
    mixed = line(family.limits_figure(result), "mixed limit")
    assert mixed.get_xydata() == approx(np.array([[0, 8 / 3], [1, 3], [2, 10 / 3]]))


def test_each_square_of_the_pattern_map_is_its_own_member():
    law = ed.PearlVerhulst(r="where(i == 1, a, b)", K=[1, 2])
    result = ed.sweep(TWO, law, RATES, parameters={"a": [2, 1], "b": [1.5, 0.5, 3]})
    codes = family.patterns_figure(result).axes[0].collections[0].get_array()
    assert np.array(list(family.PATTERNS))[codes.astype(int)].tolist() == [
        ["loss", "loss"],
        ["gain-then-loss", "loss"],
        ["gain", "gain-then-loss"],
    ]


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (-0.25, "−0.25"), (1234.5, "1230"), (1e12, "10¹²"), (-3.162e-7, "−3.16×10⁻⁷"), (9.999, "10")],
)
def test_numbers_are_typeset(value, text):
    assert number(value) == text


def test_plotting_leaves_matplotlib_as_it_was_and_shows_in_a_notebook():
    script = """
import sys, matplotlib, ecodiffuse as ed
matplotlib.rcParams["font.size"] = 17
before = dict(dict.items(matplotlib.rcParams))
result = ed.sweep(ed.patches(2), ed.PearlVerhulst(r=1, K=[1, 2]), [0.1, 1, 10])
assert result.plot()._repr_png_().startswith(b"\\x89PNG")
assert "<img" in result._repr_html_() and "<table" in result._repr_html_()
assert before == dict(dict.items(matplotlib.rcParams)) and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-W", "error", "-c", script], check=True, timeout=120)
