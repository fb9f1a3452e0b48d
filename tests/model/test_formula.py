import numpy as np
import pytest

from ecodiffuse.errors import InputError
from ecodiffuse.model.formula import MAX_NESTING, Formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("-2**2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("where(1 < x < 3, 10, 20)", 10),
        ("(x > 3) + (x >= 2)", 1),
        ("x > 1 and not x > 3", 1),
        ("max(1, x, -5) * min(x, 0.5)", 1),
        ("cos(pi) + sqrt(abs(-x**2)) + log(exp(1))", 2),
        ("1e-1 + .5 + 5.", 5.6),
    ],
)
def test_arithmetic(text, value):
    assert Formula.parse(text)({"x": np.array(2.0)}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2 x", r"Write \*"),
        ("0,5", "Decimals"),
        ("(1 + x", "missing"),
        ("sine(x)", "'sin'"),
        ("where(x, 1)", "takes 3"),
        ("x.real", "out of place"),
        ("__import__('os')", "no function"),
        ("", "ends too soon"),
        ("(" * (MAX_NESTING + 1) + "1" + ")" * (MAX_NESTING + 1), "nested"),
    ],
)
def test_what_is_not_a_formula_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        Formula.parse(text)


def test_a_long_sum_needs_no_recursion():
    assert Formula.parse(" + ".join(["x"] * 10_000))({"x": 1.0}) == 10_000


def test_jumps_and_bends_are_told_apart():
    assert [Formula.parse(text).continuous for text in ("x**2", "abs(x)", "x > 0", "floor(x)")] == [
        True,
        True,
        False,
        False,
    ]


def test_a_space_before_a_bracket_may_be_a_typo_or_a_heading():
    with pytest.raises(InputError, match=r"Did you mean 'exp'\?.*exq_x"):
        Formula.parse("exq (x)")
