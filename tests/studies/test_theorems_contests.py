"""The statements about who wins, and what the older ones say of communities, harvest and crowding."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import fsolve, minimize_scalar

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from ecodiffuse.studies.sweep import Sweep
from ecodiffuse.studies.theorems import try_statement
from ecodiffuse.studies.theorems.evidence import Evidence
from ecodiffuse.studies.watcher import Watcher

CHAIN, LINE = ed.patches(3, "chain"), ed.Interval(1, 16)
LOU, MACARTHUR = ed.Verhulst("i", 1), ed.MacArthur(r=1, K="2 + i", a=1, b=1, q=1, epsilon=0.5)
BATCH, STOCK = ed.Batch(1, 0.5), {"R": "i", "N": 0.5}
LEAK, DRAIN = {"kind": "leaky", "leak": 0.05}, {"where": "i == 3", "kind": "hostile"}


def trials(habitat, law=None, D=(0.1, 1), **options):
    if "species" in options:
        options.setdefault("initial", dict.fromkeys(options["species"], 0.4))
    return {own.name: own for own in ed.sweep(habitat, law, D, theorems=True, **options).theorems}


def confirmed(found):
    assert {own.outcome for own in found.values()} <= {"confirmed", "not applicable"}
    return {name for name, own in found.items() if own.outcome == "confirmed"}


def rivals(F="i - a - b", **of_b):
    return {"a": {"F": F}, "b": {"F": F, "speed": 3} | of_b}


def fed(Z="3*R/(1 + R) - 2*Z", R="-6*Z/(1 + R)", **of_R):
    return {"Z": {"F": Z}, "R": {"F": R, "supply": "i", "speed": 0} | of_R}


@pytest.mark.parametrize(
    ("law", "options"),
    [
        (None, {"species": {"a": {"F": "i - a"}}}),
        (None, {"species": {"a": {"F": "-a", "supply": "i", "speed": 3}}, "boundary": DRAIN}),
        (None, {"species": {"a": {"F": "i - a - b/2"}, "b": {"F": "2 - b - c"}, "c": {"F": "b - 1 - c"}}}),
        (None, {"species": rivals(), "velocity": 0.2}),
        (None, {"species": rivals(velocity=0.2)}),
        (None, {"species": fed(), "boundary": LEAK}),
        (LOU, {"preference": "1/(1 + u)"}),
        (LOU, {"preference": "K/u", "boundary": LEAK}),
        (MACARTHUR, {"velocity": 0.2}),
        (MACARTHUR, {"boundary": DRAIN, "resource_ratio": 0.5}),
        pytest.param(BATCH, {"initial": STOCK, "velocity": 0.2}, marks=pytest.mark.slow),
        (BATCH, {"initial": STOCK, "boundary": LEAK}),
    ],
)
def test_no_statement_is_about_these_models(law, options):
    assert not confirmed(trials(CHAIN, law, **options))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "options"),
    [
        (None, {"species": {"a": {"F": "1 - a"}}, "boundary": {"kind": "hostile"}}),
        (None, {"species": {"a": {"F": "1 - a", "velocity": 0.1}}, "boundary": {"kind": "outflow"}}),
        (ed.Verhulst(1, 1), {"preference": "1/(1 + u)", "velocity": 0.1, "boundary": {"kind": "outflow"}}),
        (ed.Verhulst("where(x < 0.5, 1, 2)", 1), {"preference": "1/(1 + u)"}),
        (ed.MacArthur(1, 3, 1, 1, 1, 0.5), {"boundary": {"kind": "hostile"}}),
    ],
)
def test_nor_on_a_mesh(law, options):
    assert not confirmed(trials(LINE, law, D=[0.03], **options))


def test_two_crowded_patches_are_not_held_to_the_closed_form():
    found = trials(ed.patches(2), ed.PearlVerhulst([1, 3], [1, 2]), preference="K/u")
    assert found["two patches"].reason == "The preference depends on the density."


@pytest.mark.parametrize(
    ("harvest", "holding"),
    [
        ("0.2*i", {"attraction", "upper bound", "slope at zero"}),
        ([6, 0, 6], {"persistence", "slope at zero"}),
    ],
)
def test_a_harvest_leaves_the_statements_about_any_law(harvest, holding):
    found = trials(CHAIN, LOU, harvest=harvest)
    assert confirmed(found) == holding | {"mixed limit", "Lou's identity", "slower disperser"}
    assert found["Lou's inequality"].reason == "There is a harvest."


@pytest.mark.parametrize(
    ("law", "options", "reason"),
    [
        (ed.Verhulst("i", "i"), {}, "K is constant"),
        (LOU, {"preference": "2*i"}, "proportional"),
        (LOU, {"boundary": LEAK}, "a leak"),
        (ed.Custom("i + 3*u - u**2"), {}, "F rises"),
        (ed.Verhulst("-i", 1), {}, "no source"),
    ],
)
def test_the_slower_disperser_needs_its_hypotheses(law, options, reason):
    found = trials(CHAIN, law, **options)["slower disperser"]
    assert (found.outcome, reason in found.reason) == ("not applicable", True)


def test_the_slower_disperser_wins_under_a_preference_and_beside_sinks():
    found = trials(CHAIN, ed.Verhulst([2, -1, 1], 1), preference=[1, 2, 5], mobility="i")
    assert found["slower disperser"].outcome == "confirmed"


@pytest.mark.parametrize(
    ("law", "mouth", "reason"),
    [
        (ed.Verhulst(1, 1), {"kind": "hostile"}, "free outflow"),
        (ed.Verhulst(1, 1), {"kind": "leaky", "leak": 0.3}, "free outflow"),
        (ed.Verhulst(1, "1 + x"), {"kind": "outflow"}, "K is not constant"),
    ],
)
def test_the_faster_disperser_needs_its_hypotheses(law, mouth, reason):
    found = trials(LINE, law, D=[0.1], velocity=0.1, boundary={"on": "right"} | mouth)["faster disperser"]
    assert (found.outcome, reason in found.reason) == ("not applicable", True)


def test_the_bound_on_weak_competition_is_that_of_the_peak():
    def total(log_D):
        def change(u):
            return u * (np.array([1, 7]) - u) + np.exp(log_D) * (u[::-1] - u)

        return fsolve(change, [4, 7], xtol=1e-12).sum()

    peak = -minimize_scalar(lambda x: -total(x), bounds=(-3, 3)).fun
    found = trials(ed.patches(2), ed.Verhulst([1, 7], 1), D=[0.01, 100])["weak competition"]
    assert found.outcome == "confirmed"
    assert float(found.predicted.split()[-1].rstrip(".")) == approx(8 / peak, rel=1e-5)


@pytest.mark.parametrize(("share", "outcome"), [(0.5, "contradicted"), (2, "undecided")])
def test_a_wrong_peak_does_not_confirm_weak_competition(share, outcome):
    problem = Problem(CHAIN, LOU, [0.1, 1, 10])
    with problem.discretised({}) as discrete:
        sweep = Sweep(discrete, problem.rates, problem.accuracy, Watcher())
        (curve,) = sweep.run()
        wrong = replace(curve, total=curve.capacity + share * curve.excess, peaks=())
        evidence = Evidence(sweep.problem, sweep.solver, None, wrong)
        assert try_statement("weak competition", evidence).outcome == outcome


@pytest.mark.parametrize(
    ("species", "options"),
    [
        (rivals(), {}),
        (rivals(speed=0.2), {"preference": "1/i"}),
        ({"a": {"F": "2*(1 - (a + b)/i)"}, "b": {"F": "2 - 2*b/i - a*2/i", "speed": 2}}, {}),
        (rivals("3*(i - 1.5) - (a + b)**2"), {}),
    ],
)
def test_equal_competitors_are_recognised(species, options):
    assert confirmed(trials(CHAIN, species=species, **options)) == {"exclusion"}


@pytest.mark.parametrize(
    ("species", "options", "reason"),
    [
        (rivals() | {"a": {"F": "i - a - 0.999999*b"}}, {}, "one rate"),
        (rivals("i - a - 2*b"), {}, "one rate"),
        (rivals(supply=1e-3), {}, "supply"),
        (rivals("i + a + b - (a + b)**2"), {}, "does not fall"),
        (rivals("2 - a - b"), {}, "K is constant"),
        (rivals(), {"preference": "i"}, "proportional"),
        (rivals(preference="i"), {}, "their preference"),
        (rivals(mobility="i"), {}, "their mobility"),
        (rivals(speed=1), {}, "same speed"),
        (rivals(speed=0), {}, "does not move"),
        (rivals(), {"initial": {"a": 0, "b": 1}}, "a is absent"),
    ],
)
def test_exclusion_needs_its_hypotheses(species, options, reason):
    found = trials(CHAIN, D=[0.5], species=species, **options)["exclusion"]
    assert (found.outcome, reason in found.reason) == ("not applicable", True)


def test_a_selection_too_weak_to_see_contradicts_nothing():
    assert trials(CHAIN, D=[0.5], species=rivals(speed=1 + 1e-12))["exclusion"].outcome != "contradicted"


@pytest.mark.parametrize(
    ("species", "bound"),
    [
        (fed(), 3 * 0.5**0.5),
        (fed(Z="3 - 3/(1 + R) - Z - Z + 0*R", supply="0.3*i"), 3 * 0.15**0.5),
        (fed(Z="-2*Z + 1.5/(0.5 + 0.5/R)", R="-Z*12/(2*R + 2)", supply=2), 3 * 0.5**0.5),
        (fed(Z="3*R/(i + R) - 2*Z", R="-6*Z/(i + R)", supply="8*i"), 4.5),
    ],
)
def test_a_supplied_resource_is_recognised_however_it_is_written(species, bound):
    found = trials(CHAIN, species=species)
    assert confirmed(found) == {"supplied resource"}
    assert f"{bound:.8g}" in found["supplied resource"].predicted


@pytest.mark.parametrize(
    ("species", "reason"),
    [
        (fed(Z="3*R/(1 + R) - 2*Z - 1e-6"), "not those"),
        (fed(R="-6*Z/(1 + R) - 1e-6"), "not those"),
        (fed(Z="3*R - 2*Z", R="-6*Z"), "not those"),
        (fed(R="-6*Z/(2 + R)"), "not those"),
        (dict(reversed(fed().items())), "first species"),
        (fed(Z="3*R/(1 + R) - i*Z"), "g is not constant"),
        (fed(R="-6*i*Z/(1 + R)"), "y is not constant"),
        (fed(speed=0.1), "R moves"),
    ],
)
def test_the_supplied_resource_needs_its_hypotheses(species, reason):
    found = trials(CHAIN, D=[0.5], species=species)["supplied resource"]
    assert (found.outcome, reason in found.reason) == ("not applicable", True)
