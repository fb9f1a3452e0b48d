"""An interval holds every value that its formula takes on the box."""

import numpy as np
import pytest
from pytest import approx

from ecodiffuse.model.formula import _FUNCTIONS, _OPERATORS, Formula, operate
from ecodiffuse.model.intervals import Expansion, Interval, enclose, expand

BOXES = 4000
ARGUMENTS = {
    **{name: 1 if name in ("negate", "not") else 2 for name in _OPERATORS},
    **{name: count or 3 for name, (_, count) in _FUNCTIONS.items()},
}


def draw(rng):
    """Intervals of many widths, some of them points or with whole ends, and (points, boxes) inside them."""
    low = rng.normal(size=BOXES) * 10 ** rng.uniform(-1, 1, BOXES)
    high = low + 10 ** rng.uniform(-3, 1, BOXES) * (rng.random(BOXES) < 0.8)
    low, high = np.where(rng.random(BOXES) < 0.3, np.round([low, high]) + 0.0, [low, high])
    inside = low + rng.random((20, BOXES)) * (high - low)
    return Interval(low, high), np.clip([low, high, *inside, *np.round(inside[:5]) + 0.0], low, high)


def assert_holds(interval, values):
    finite = np.isfinite(values)
    rounding = 1e-9 * (1 + abs(np.where(finite, values, 0)))
    assert finite.any()
    assert ((interval.low <= values + rounding) & (values - rounding <= interval.high))[finite].all()


def on_boxes(text, x, y):
    sides = {"x": Expansion.variable(x, 0, 2), "y": Expansion.variable(y, 1, 2)}
    return Formula.parse(text).fold(sides, Expansion.number, expand).interval


@pytest.mark.parametrize(("name", "count"), ARGUMENTS.items())
@np.errstate(all="ignore")
def test_every_operation_holds_its_values(name, count):
    rng = np.random.default_rng(1)
    intervals, points = zip(*(draw(rng) for _ in range(count)), strict=True)
    values = operate(name, *(rng.permuted(own, axis=0) for own in points))
    assert_holds(enclose(name, *intervals), values)


@pytest.mark.parametrize(("name", "count"), ARGUMENTS.items())
@pytest.mark.parametrize("sign", "+-")
@np.errstate(all="ignore")
def test_every_slope_holds_its_values(name, count, sign):
    """Adding a variable makes the sign of a slope matter. The third argument stands for data."""
    rng = np.random.default_rng(2)
    intervals, points = zip(*(draw(rng) for _ in range(count)), strict=True)
    points = [rng.permuted(own, axis=0) for own in points]
    variables = [Expansion.variable(interval, k, 2) for k, interval in enumerate(intervals)]
    for variable, own in zip(variables, points, strict=True):
        form = expand(sign, expand(name, *variables), variable)
        assert_holds(form.interval, operate(sign, operate(name, *points), own))


@pytest.mark.parametrize(
    "text",
    [
        "x*(1 - x)*y*(1 - y)",
        "exp(-(x*x + x*y + y**2)) - x/(1 + y**2)",
        "where(x < y or not y, sin(x*y), x % 0.3) * (x - y)**3",
        "(floor(x) + ceil(y)) % 3 + floor(x) % -2 + floor(y) % 1.5",
        "sqrt(abs(x - y)) - tanh(x)*log(1 + y*y) + 2**x - x**-2",
    ],
)
def test_a_formula_holds_its_values(text):
    rng = np.random.default_rng(3)
    (x, xs), (y, ys) = draw(rng), draw(rng)
    assert_holds(on_boxes(text, x, y), Formula.parse(text)({"x": xs, "y": rng.permuted(ys, axis=0)}))


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("(x - 0.5)**2", (0, 0.01)),
        ("x < 0.7", (1, 1)),
        ("sin(pi*x)", (np.sin(0.4 * np.pi), 1)),
        ("x - x", (0, 0)),
    ],
)
def test_simple_ranges_are_exact(text, ends):
    side = Interval(np.array([0.4]), np.array([0.6]))
    assert np.ravel(on_boxes(text, side, side)) == approx(ends)


def test_the_excess_is_of_second_order():
    h = np.array([1e-2, 1e-4])
    side = Interval(0.5 - h, 0.5 + h)
    assert (on_boxes("x*(1 - x)", side, side).high - 0.25 < 3 * h**2).all()
