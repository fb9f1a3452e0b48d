"""The error estimate, and refinement by it."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import ecodiffuse as ed
from ecodiffuse import machine
from ecodiffuse.estimation import refinement
from ecodiffuse.estimation.estimator import SMALL

D = np.geomspace(1e-6, 100, 9)
SMOOTH = ed.PearlVerhulst(r="K**0.7", K="2 + cos(pi*x)")
HABITATS = {
    "smooth": (SMOOTH, {}),
    "a jump on a node": (ed.Verhulst("where(x < 0.5, 3, 1)", 1), {}),
    "a jump in a cell": (ed.PearlVerhulst(1, "where(x < 0.47, 3, 1)"), {}),
    "a sink": (ed.Monod("where(x < 0.47, 3, 0.5)", 1, 1), {}),
    "a spike between nodes": (ed.Verhulst("1 + 5*exp(-((x - 0.53)/0.004)**2)", 1), {}),
    "a barrier between nodes": (SMOOTH, {"mobility": "where(abs(x - 0.53) < 0.01, 1e-2, 1)"}),
    "a preference": (SMOOTH, {"preference": "where(x < 0.3, 2, 1)"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HABITATS)
def test_the_estimate_covers_the_error_and_is_sharp(name):
    law, options = HABITATS[name]
    exact = ed.sweep(ed.Interval(1, 2000), law, D, degree=4, estimate=False, fields=False, **options).excess
    for degree in (1, 2):
        result = ed.sweep(ed.Interval(1, 16), law, D, degree=degree, **options)
        miss = abs(result.excess - exact)
        assert (miss <= result.error + 1e-10).all()
        assert result.error.max() < (3 if name == "smooth" else 30) * miss.max()
        assert not (np.array(result.verdict) == np.where(exact > 0, "below", "above")).any()


@pytest.mark.slow
@pytest.mark.parametrize("habitat", [ed.Rectangle((1, 0.01), 80), ed.Box((1, 0.02, 0.02), 10)])
def test_slender_cells_are_covered(habitat):
    law, D = ed.Verhulst("where(x < 0.5, 3, 1)", 1), [1e-3, 1e-2, 1]
    exact = ed.sweep(ed.Interval(1, 2000), law, D, degree=4, estimate=False, fields=False).excess
    result = ed.sweep(habitat, law, D, fields=False)
    sharpness = result.error / abs(result.excess - exact * np.prod(habitat.size))
    assert ((sharpness > 1) & (sharpness < 5)).all()


@pytest.mark.parametrize(("cells", "degree"), [(3, 1), (5, 2)])
def test_a_curved_jump_in_three_dimensions_is_covered(cells, degree):
    """When mixed, u is the harmonic mean of K, which needs only the volume of the ball."""
    law = ed.PearlVerhulst(1, "1 + 2*((x - 0.45)**2 + (y - 0.52)**2 + (z - 0.5)**2 < 0.3**2)")
    ball = 4 / 3 * np.pi * 0.3**3
    result = ed.sweep(ed.Box(1, cells), law, 1e6, degree=degree, fields=False)
    miss = abs(result.excess - (1 / (1 - 2 / 3 * ball) - (1 + 2 * ball)))
    assert miss < result.error < 30 * miss


def test_a_crossing_carries_its_uncertainty():
    coarse, fine = (ed.sweep(ed.Interval(1, 16), SMOOTH, [1e-3, 10], degree=degree) for degree in (1, 4))
    miss = abs(coarse.crossings[0] - fine.crossings[0])
    assert miss < coarse.crossing_errors[0] < 10 * miss


def test_rows_that_share_an_estimate_are_still_covered(monkeypatch):
    D = np.geomspace(1e-3, 10, 21)
    monkeypatch.setitem(SMALL, 1, 65)
    own = ed.sweep(ed.Interval(1, 64), SMOOTH, D)
    monkeypatch.setitem(SMALL, 1, 0)
    shared = ed.sweep(ed.Interval(1, 64), SMOOTH, D)
    assert (shared.error > 1.4 * own.error).sum() > len(D) / 2
    assert (shared.error > 0.99 * own.error).all()
    assert (shared.verdict, own.notes) == (own.verdict, ())
    assert "one D a decade" in shared.notes[0]
    assert not ed.sweep(ed.Interval(1, 64), SMOOTH, [1e-3, 1e-2, 1]).notes


def test_without_an_estimate_the_verdict_is_the_sign():
    result = ed.sweep(ed.Interval(1, 4), SMOOTH, [0, 1e-2, 10], estimate=False)
    assert (result.error, result.verdict) == (None, ("equal", "above", "below"))


def test_an_estimate_that_cannot_fit_is_left_out_with_a_note(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 1000 * 6 * 8**3)
    result = ed.sweep(ed.Box(1, 8), SMOOTH, 0.1)
    assert (result.error, result.verdict) == (None, ("above",))
    assert "too little memory" in result.notes[0]


def test_a_reference_that_cannot_fit_does_not_cost_the_estimate(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 4000 * 6 * 8**3)
    result = ed.sweep(ed.Box(1, 8), SMOOTH, 0.1)
    assert (result.error is not None, result.notes) == (True, ())


def layer_excess(high, low):
    """Under Lou's equation, across one jump at D = 1: from the first integral u'²/2 + G(u) = G(r)."""

    def speed(u, r):
        return abs(u - r) * np.sqrt((2 * u + r) / 3)

    meeting = np.sqrt((high**3 - low**3) / (3 * (high - low)))
    return sum(quad(lambda u, r=r: (u - r) / speed(u, r), *sorted([meeting, r]))[0] for r in (high, low))


@pytest.mark.parametrize(
    ("habitat", "tolerance"), [(ed.Interval(1, 7), 1e-9), (ed.Rectangle(1, 4), 1e-5), (ed.Box(1, 2), 3e-3)]
)
def test_refinement_resolves_a_layer_to_the_tolerance(habitat, tolerance):
    result = ed.sweep(
        habitat,
        ed.Verhulst("where(x < 0.5, 3, 1)", 1),
        1e-4 if tolerance < 1e-3 else 3e-3,
        tolerance=tolerance,
    )
    assert abs(result.excess - layer_excess(3, 1) * result.D**0.5) <= result.error <= tolerance * 2
    assert result.capacity == approx(2, rel=1e-7)


def test_a_smooth_habitat_gets_a_higher_degree_unless_one_is_given():
    free, fixed = (
        ed.sweep(ed.Interval(1, 8), SMOOTH, 0.1, tolerance=1e-7, degree=degree) for degree in (None, 1)
    )
    assert (free.degree > 2, fixed.degree) == (True, 1)
    assert 10 * free.unknowns < fixed.unknowns
    assert free.excess == approx(fixed.excess, abs=2e-7)


def test_refinement_says_when_it_meets_its_limit(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_UNKNOWNS", 30)
    result = ed.sweep(ed.Interval(1, 8), ed.Verhulst("where(x < 0.5, 3, 1)", 1), 1e-6, tolerance=1e-10)
    assert result.error[0] > 2e-10
    assert f"limit of 30 unknowns, with an error of {result.error[0] / 2:.2g}" in result.notes[0]


def test_a_source_between_the_nodes_is_not_denied():
    law = ed.Verhulst("30*exp(-((x - 0.525)/0.01)**2) - 1", 1)
    coarse, refined = (ed.sweep(ed.Interval(1, 20), law, 0.01, tolerance=t) for t in (None, 1e-3))
    assert (coarse.pattern, "capacity is nearer 0.49" in coarse.notes[0], "no source" in str(coarse)) == (
        "undecided",
        True,
        False,
    )
    assert refined.total == approx([0.767], abs=2e-3)


def test_the_finding_claims_nothing_at_an_undecided_row():
    result = ed.sweep(ed.Interval(1, 8), ed.Verhulst("where(x < 0.5, 3, 1)", 1), [1e-8, 1e20])
    assert result.verdict == ("undecided", "equal")
    assert "at D = 1e-08" not in str(result)


def test_a_peak_within_the_error_is_not_listed():
    law = ed.Custom("(1 + x)*log((1 + 9*(x > 0.5))/u)")
    coarse, fine = (ed.sweep(ed.Interval(1, n), law, [1e-6, 1e-2, 1e2], degree=2) for n in (40, 4000))
    assert len(coarse.peaks) == len(fine.peaks)
