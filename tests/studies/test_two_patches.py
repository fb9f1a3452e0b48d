from decimal import Decimal, localcontext

import numpy as np
import pytest
from pytest import approx

from ecodiffuse.errors import InputError
from ecodiffuse.studies.two_patches import TwoPatches


def excess(model, D):
    """The total less the capacity, by Newton's method from above in 150 digits."""
    with localcontext(prec=150):
        r1, r2, K1, K2, g1, g2, D = map(Decimal, (*model.r, *model.K, *model.preference, D))
        top = max(K1 / g1, K2 / g2)
        u1, u2, out1, out2 = top * g1, top * g2, D / g1, D / g2
        for _ in range(500):
            flow = out2 * u2 - out1 * u1
            f1, f2 = r1 * u1 * (1 - u1 / K1) + flow, r2 * u2 * (1 - u2 / K2) - flow
            j1, j2 = r1 * (1 - 2 * u1 / K1) - out1, r2 * (1 - 2 * u2 / K2) - out2
            determinant = j1 * j2 - out1 * out2
            step1, step2 = (j2 * f1 - out2 * f2) / determinant, (j1 * f2 - out1 * f1) / determinant
            u1, u2 = u1 - step1, u2 - step2
            if abs(step1 / u1) + abs(step2 / u2) < 1e-60:
                return u1 + u2 - K1 - K2
    raise AssertionError("the reference did not converge")


def close(value):
    return approx(float(value), rel=1e-14, abs=0)


@pytest.mark.parametrize("decades", [1e-9, 0.5, 8])
@pytest.mark.parametrize("symmetric", [True, False])
def test_closed_forms_agree_with_a_solve_in_high_precision(decades, symmetric):
    random, seen = np.random.default_rng(1), set()
    for _ in range(60):
        r, K, preference = 10 ** random.uniform(-decades, decades, (3, 2))
        model = TwoPatches(r, K, (1, 1) if symmetric else preference)
        first, last = excess(model, 1e-60), excess(model, 1e60)
        signs = {(True, True): "gain", (True, False): "gain-then-loss", (False, False): "loss"}
        assert model.pattern == signs[first > 0, last > 0]
        assert model.slope_at_zero == close(first / Decimal.from_float(1e-60))
        assert model.mixed_total == close(last + sum(map(Decimal, model.K)))
        if model.pattern == "gain-then-loss":
            assert (
                excess(model, model.crossing * (1 - 1e-14)) > 0 > excess(model, model.crossing * (1 + 1e-14))
            )
        else:
            assert model.crossing is None
        seen.add(model.pattern)
    assert len(seen) == 3


@pytest.mark.parametrize(
    ("r", "K", "preference", "pattern"),
    [
        ((1, 2), (3, 3), 1, "neutral"),
        ((1, 2), (1, 3), (0.1, 0.3), "neutral"),
        ((2, 2), (1, 3), 1, "loss"),
        ((0.3, 3 * 0.1), (1, 3), 1, "loss"),
        ((0.1, 0.3), (1, 3), 1, "gain"),
        ((0.3, 0.1), (3, 1), 1, "gain"),
    ],
)
def test_rounding_does_not_move_a_case_off_a_border(r, K, preference, pattern):
    model = TwoPatches(r, K, preference)
    assert (model.pattern, model.crossing) == (pattern, None)


def test_equal_models_are_equal_however_they_were_given():
    assert {TwoPatches([1, 2], np.array([3, 4]))} == {TwoPatches((1.0, 2.0), (3, 4), 1)}


@pytest.mark.parametrize("K", [(1, 0), (1, -1), (1, np.nan), (1, np.inf), (1, 2, 3), "many", None])
def test_bad_values_are_refused(K):
    with pytest.raises(InputError, match="K must be two positive numbers"):
        TwoPatches((1, 2), K)
