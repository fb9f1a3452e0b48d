"""The derivatives of formulas, against central differences."""

import numpy as np
import pytest
from pytest import approx

from ecodiffuse.model.derivatives import Dual, differentiate
from ecodiffuse.model.formula import Formula

INVERSES = [prefix + name for name in ("sin", "cos", "tan", "sinh", "tanh") for prefix in ("a", "arc")]
FUNCTIONS = ["abs", "sqrt", "exp", "log", "log10", "log2", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
FORMULAS = [
    *(f"{name}(u*v)" for name in FUNCTIONS + INVERSES),
    *("acosh(1 + u*v)", "arccosh(1 + u*v)", "atan2(u, v - 0.5)", "arctan2(u - 0.5, v)", "abs(u - v)"),
    *("u**v", "2**u", "(u - 2)**3", "(u - 2)**-2", "-u**2/(c + v)", "u*u*u - u/u", "(3*u) % v", "c"),
    *("min(u, v, 0.5)", "max(u*u, v, c/4)", "where(u > v, u*u, -v)", "where(u < 0.5, 1, sqrt(u - 0.5))"),
    *("floor(4*u)*v", "ceil(4*v)*u", "sign(u - v)*u", "(u > 0.3 and not v > 0.7)*u*v"),
]


def derivatives(text, **values):
    variables = {name: Dual(np.asarray(own, dtype=float), {name: 1.0}) for name, own in values.items()}
    return differentiate(Formula.parse(text), variables, {"c": np.array(2.0)})


@pytest.mark.parametrize("text", FORMULAS)
def test_every_operation_has_the_right_derivative(text):
    values = dict(zip("uv", np.random.default_rng(0).uniform(0.1, 0.9, (2, 40)), strict=True))
    found, step = derivatives(text, **values), 1e-6
    for name, own in values.items():
        above, below = (derivatives(text, **values | {name: own + h}).value for h in (step, -step))
        expected = (above - below) / (2 * step) + 0 * own
        assert found.derivatives.get(name, 0) + 0 * own == approx(expected, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(("text", "slope"), [("u**2", 0), ("u**1", 1), ("u**c", 0), ("u/(c + u)", 0.5)])
def test_a_density_of_zero_has_a_derivative(text, slope):
    assert derivatives(text, u=[0]).derivatives["u"] == approx([slope])


def test_a_tie_takes_the_derivative_of_one_side_and_not_their_sum():
    found = derivatives("min(u, v)", u=[1], v=[1]).derivatives
    assert sorted([found["u"][0], found["v"][0]]) == [0, 1]
