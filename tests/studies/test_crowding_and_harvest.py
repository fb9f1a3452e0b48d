"""A harvest, and a preference that depends on the density, against SciPy and closed forms."""

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from method_of_lines import Line, chain, course, extrapolated, random_coefficient, settled, tables

CHAIN = ed.patches(3, "chain")
OUTFLOW = [{"on": "right", "kind": "outflow"}]


def total(place, F, D, **options):
    return settled(place, tables(u=F), D, {"u": 3}, **options)["u"]


@pytest.mark.parametrize(
    ("law", "F"),
    [
        (ed.Verhulst("i", 1), "i - u"),
        (ed.PearlVerhulst("i", 2), "i*(1 - u/2)"),
        (ed.Monod("2*i", 1, 1), "2*i/(1 + u) - 1"),
        (ed.Custom("i - u**2"), "i - u**2"),
    ],
)
def test_a_harvest_is_subtracted_under_each_law(law, F):
    result = ed.sweep(CHAIN, law, [0, 0.1, 10], harvest="1.5 - 0.2*i")
    assert result.total == approx([total(chain(3), f"{F} - 1.5 + 0.2*i", D) for D in result.D])
    assert result.capacity == approx(result.total[0])
    assert result.yield_ == approx([result.field(D) @ [1.3, 1.1, 0.9] for D in result.D])


def test_half_the_growth_rate_gives_the_greatest_yield_in_a_large_family():
    rates = np.linspace(0, 2.5, 71)
    family = ed.sweep(CHAIN, ed.PearlVerhulst(2, 5), 1, harvest="h", parameters={"h": list(rates)})
    yields = [member.yield_[0] for member in family.members]
    assert yields == approx(15 * rates * np.maximum(1 - rates / 2, 0), abs=1e-9)


def test_a_negative_harvest_is_refused():
    with pytest.raises(ed.InputError, match="harvest"):
        ed.sweep(CHAIN, ed.Verhulst(1, 1), 1, harvest="2 - i")


@pytest.mark.parametrize("preference", ["1/(1 + u)", "1/u", "i/u**2"])
def test_crowding_among_sinks(preference):
    result = ed.sweep(CHAIN, ed.Verhulst("i - 2.5", 1), [0.1, 10], preference=preference)
    expected = [total(chain(3), "i - 2.5 - u", D, preference=preference) for D in result.D]
    assert result.total == approx(expected, rel=1e-6, abs=1e-12)


def test_a_porous_medium_spreads_as_barenblatt_found():
    """Without growth, u_t = (u²)_xx keeps the shape of a parabola."""
    start = "max(1 - x**2/12, 0)"
    result = ed.evolve(
        ed.Interval(10, 100), ed.Custom("-1e-12*u"), 1, preference="1/u", initial=start, end=7, outputs=2,
        tolerance=1e-4,
    )  # fmt: skip
    x = np.array([0, 3, 6, 8])
    assert result.evaluate(7, x[:, None]) == approx(np.maximum(1 - x**2 / 48, 0) / 2, abs=1e-3)
    assert result.total[1] == approx(result.total[0], rel=1e-8)


@pytest.mark.slow
def test_crowding_in_a_flow_from_a_compact_start():
    options = {"preference": "1/(1 + u)", "velocity": 0.5, "boundary": OUTFLOW}
    start = "max(1 - x, 0)"
    result = ed.evolve(
        ed.Interval(4, 32), ed.Verhulst(1, 1), 0.3, initial=start, end=3, outputs=3, degree=2, tolerance=1e-5,
        **options,
    )  # fmt: skip
    expected = course(Line(4, 256), tables(u="1 - u"), 0.3, {"u": start}, result.t, **options)["u"]
    assert result.total == approx(expected, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_error_covers_the_miss_in_random_habitats(seed):
    generator = np.random.default_rng(seed)
    r, taste = (random_coefficient(generator, low, 2, jumps=seed % 2) for low in (-0.5, 0.3))
    preference, D = ["1/u", f"{taste}/(1 + u)"][seed // 3], 10 ** generator.uniform(-2.5, 0)
    result = ed.sweep(
        ed.Interval(1, 10), ed.Verhulst(r, 1), D, preference=preference, degree=1 + seed // 2 % 2
    )
    reached = extrapolated(
        lambda line: total(line, f"{r} - u", D, preference=preference, accuracy=1e-7), 1, 120
    )
    capacity = np.maximum(Line(1, 60_000).value(r, {}), 0).mean()
    assert abs(result.excess[0] - (reached - capacity)) < result.error[0]


def test_a_column_called_u_is_no_density():
    ponds = ed.network(chain(3).rates, columns={"u": [1, 2, 3]})
    result = ed.evolve(ponds, ed.Verhulst("u", 1), 0.2, preference="u", initial=0.3, end=3, outputs=3)
    expected = course(chain(3), tables(u="i - u"), 0.2, {"u": 0.3}, result.t, preference="i")["u"]
    assert result.total == approx(expected, rel=1e-5)
    assert ed.sweep(ponds, ed.Verhulst("u", 1), 0.2, preference="u").verdict == ("equal",)


@pytest.mark.parametrize("preference", ["-u", "1 - u", "log(u)"])
def test_a_preference_that_is_not_positive_is_refused(preference):
    with pytest.raises(ed.InputError, match="preference"):
        ed.sweep(CHAIN, ed.Verhulst("i", 1), 1, preference=preference)
