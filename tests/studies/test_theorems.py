"""Each check confirms a true solution, and fails on a wrong one."""

from dataclasses import replace

import numpy as np
import pytest

import ecodiffuse as ed
from drifting import habitat, river
from ecodiffuse.api.problem import Problem
from ecodiffuse.studies.sweep import Accuracy, Sweep
from ecodiffuse.studies.theorems import STATEMENTS, try_statement
from ecodiffuse.studies.theorems.evidence import Evidence
from ecodiffuse.studies.watcher import Watcher

LINE, PAIR, D = ed.Interval(1, 40), ed.patches(2), [1e-3, 3e-3, 0.1, 10]
RISING = Problem(LINE, ed.PearlVerhulst(r="K**1.5", K="2 + cos(pi*x)"), D)
LOU = Problem(LINE, ed.Verhulst(r="where(x < 0.5, 3, 1)", alpha=1), D)
RIVALS = {"a": {"F": "1 + x - a - b", "speed": 4}, "b": {"F": "1 + x - a - b"}}
FED = {"Z": {"F": "3*R/(1 + R) - 2*Z"}, "R": {"F": "-6*Z/(1 + R)", "supply": "1 + x", "speed": 0}}
PROBLEMS = dict.fromkeys(STATEMENTS, RISING) | {
    "Lou's inequality": LOU,
    "bound of three": LOU,
    "layer at a jump": LOU,
    "constant rate": Problem(LINE, ed.PearlVerhulst(r=1, K="1 + x"), D),
    "balanced dispersal": replace(RISING, preference="3*K"),
    "persistence": Problem(LINE, ed.Verhulst(r="where(x < 0.25, 1, -1)", alpha=1), D),
    "two patches": Problem(PAIR, ed.PearlVerhulst([1, 2], [1.4, 2]), D, preference=[1, 0.3]),
    "conservation": Problem(PAIR, ed.Batch(1, 0.5), D, initial={"R": [1, 7], "N": 0.5}),
    "critical size": Problem(LINE, ed.Verhulst(1, 1), D, boundary={"kind": "hostile"}),
    "river": Problem(LINE, ed.Verhulst(1, 1), D, velocity=0.1, boundary={"on": "right", "kind": "hostile"}),
    "faster disperser": Problem(LINE, ed.Verhulst(2, 1), D[2:], velocity=0.4, boundary={"kind": "outflow"}),
    "balanced resident": replace(RISING, preference="3*K"),
    "weak competition": LOU,
    "exclusion": Problem(LINE, None, [0.02, 0.2], species=RIVALS, initial={"a": 1, "b": 0.1}),
    "supplied resource": Problem(LINE, None, [0.02, 0.2], species=FED, initial={"Z": 1, "R": 1}),
}


class Forged(Evidence):
    """Solutions that are too large in some places and too small in others, with too small a total."""

    def solve(self, D):
        solution = super().solve(D)
        state = solution.state * np.linspace(1.3, 0.2, solution.state.shape[1])
        return replace(
            solution,
            total=0.7 * solution.total,
            state=state,
            root=solution.root and replace(solution.root, state=state),
        )

    def invasion(self, pair):
        """Every invader grows too slowly, by a tenth of the habitat's own rate."""
        rate, error = super().invasion(pair)
        return rate - 0.2, error


@pytest.mark.slow
@pytest.mark.parametrize("name", STATEMENTS)
def test_each_check_can_pass_and_can_fail(name):
    problem = replace(PROBLEMS[name], accuracy=Accuracy(degree=3))
    with problem.discretised({}) as discrete:
        sweep = Sweep(discrete, problem.rates, problem.accuracy, Watcher())
        (curve,) = sweep.run()
        assert (
            try_statement(name, Evidence(sweep.problem, sweep.solver, sweep.estimator, curve)).outcome
            == "confirmed"
        )

        wrong = replace(curve, total=4 * curve.total, excess=(1e-9 - curve.excess) * curve.D**0.5)
        wrong = replace(wrong, critical_D=curve.critical_D and curve.critical_D / 2)
        wrong = replace(wrong, totals=dict(zip(curve.totals, reversed(curve.totals.values()), strict=True)))
        wrong = replace(wrong, total=curve.total) if name == "weak competition" else wrong
        wrong = replace(wrong, capacity=1.1 * curve.capacity) if name == "conservation" else wrong
        outcome = try_statement(name, Forged(sweep.problem, sweep.solver, sweep.estimator, wrong)).outcome
        assert outcome == ("undecided" if name == "layer at a jump" else "contradicted")


def trials(habitat, law, **options):
    return {trial.name: trial for trial in ed.sweep(habitat, law, [0.1], theorems=True, **options).theorems}


@pytest.mark.parametrize(("power", "word"), [(0.7, "below"), (1, "equal to"), (1.5, "above")])
@pytest.mark.parametrize(
    "law",
    [lambda r: ed.Verhulst(r, "i"), lambda r: ed.PearlVerhulst(r, "i"), lambda r: ed.Monod(r, 0.1, "i")],
)
def test_the_trend_of_h_is_found_from_the_coefficients(law, power, word):
    found = trials(ed.patches(5), law(f"i**{power}"))
    assert (found["correlation"].outcome, f"is {word} capacity" in found["correlation"].predicted) == (
        "confirmed",
        True,
    )
    assert {trial.outcome for trial in found.values()} == {"confirmed", "not applicable"}


@pytest.mark.parametrize(
    ("habitat", "law", "options", "reason"),
    [
        (ed.patches(3), ed.PearlVerhulst([1, 5, 2], [1, 2, 3]), {}, "not a rising, falling or constant"),
        (ed.patches(3), ed.PearlVerhulst([1, 3, 9], [1, 1, 2]), {}, "not a rising, falling or constant"),
        (ed.patches(3), ed.Verhulst("i", 1), {}, "no function of alpha"),
        (ed.patches(3), ed.Monod("9*i", "i", "i"), {}, "a is not constant"),
        (ed.patches(3), ed.Verhulst("i - 2", "i"), {}, "not positive everywhere"),
        (ed.patches(3), ed.Verhulst(1, "i"), {"preference": "i"}, "preference"),
        (ed.network(np.eye(3, k=1)), ed.Verhulst(1, "i"), {}, "directed"),
        (ed.network(np.zeros((3, 3))), ed.Verhulst(1, "i"), {}, "3 pieces"),
    ],
)
def test_a_failed_hypothesis_is_named(habitat, law, options, reason):
    found = trials(habitat, law, **options)
    assert (found["correlation"].outcome, reason in found["correlation"].reason) == ("not applicable", True)
    assert "contradicted" not in {trial.outcome for trial in found.values()}


def test_a_coarse_mesh_contradicts_nothing():
    found = trials(
        ed.Rectangle(1, 2), ed.PearlVerhulst(r="K**1.01", K="1 + 9*exp(-30*(x - 0.3)**2 - 30*y**2)")
    )
    assert "contradicted" not in {trial.outcome for trial in found.values()}


@pytest.mark.parametrize(
    "law",
    [
        ed.Verhulst(r=[1, -100, 2], alpha=[1e-9, 1, 1]),
        ed.Custom("where(i == 1, 1, -3) - u**0.1"),
        ed.PearlVerhulst(r=[1e-6, 1, 1e6], K=[1e9, 1, 1e-6]),
    ],
)
def test_extreme_habitats_contradict_nothing(law):
    assert "contradicted" not in {trial.outcome for trial in trials(ed.patches(3, "chain"), law).values()}


def test_a_power_of_a_half_in_a_wide_layer_confirms_nothing():
    result = ed.sweep(LINE, LOU.growth, [0.03, 0.05], degree=3, theorems=True)
    layer = next(trial for trial in result.theorems if trial.name == "layer at a jump")
    assert (layer.outcome, "below D = 0.022" in layer.computed) == ("undecided", True)


def test_an_overshoot_leaves_the_upper_bound_undecided():
    result = ed.sweep(ed.Interval(1, 8), LOU.growth, 1e-5, degree=2, theorems=True)
    assert result.max[0] > 3.01
    assert next(trial for trial in result.theorems if trial.name == "upper bound").outcome == "undecided"


def test_a_wave_that_grows_on_its_way_to_a_sink_is_not_persistence():
    found = trials(habitat(river(40, 0.5)), ed.Verhulst("where(i == 40, -5, 1)", 1))
    assert found["persistence"].outcome == "confirmed"


def test_a_gap_that_is_never_seen_makes_a_whole_sentence():
    found = trials(ed.patches(2), ed.Verhulst(1, 1))
    assert found["mixed limit"].computed.startswith("The gap is within the noise at D = ")


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_wrong_critical_D_on_a_directed_network_is_contradicted(factor):
    problem = Problem(habitat(river(5, 0.5)), ed.Verhulst([1, 1, 1, 1, -5], 1), [0.1])
    with problem.discretised({}) as discrete:
        sweep = Sweep(discrete, problem.rates, problem.accuracy, Watcher())
        (curve,) = sweep.run()
        evidence = Evidence(
            sweep.problem, sweep.solver, None, replace(curve, critical_D=factor * curve.critical_D)
        )
        assert try_statement("persistence", evidence).outcome == "contradicted"


@pytest.mark.parametrize(
    ("place", "r", "D"),
    [
        (ed.Interval(1, 200), "where(x < 0.1, 1, -30)", 1e-4),
        (ed.patches(200, "chain"), "where(i < 20, 1, -30)", 4),
    ],
)
def test_a_tail_below_the_solvers_accuracy_does_not_contradict_lou(place, r, D):
    result = ed.sweep(place, ed.Verhulst(r, 1), D, theorems=True, fields=False)
    assert "contradicted" not in {trial.outcome for trial in result.theorems}


def test_a_habitat_that_no_D_mixes_leaves_the_limit_undecided():
    found = trials(ed.network([[0, 1, 0], [1, 0, 1e-40], [0, 1e-40, 0]]), ed.PearlVerhulst("i**2", "i"))
    assert {found[name].outcome for name in ("mixed limit", "correlation", "covariance")} == {"undecided"}


def test_a_hypothesis_that_holds_only_to_rounding_is_not_contradicted():
    K = [1, 2, 30]
    assert (
        trials(ed.patches(3), ed.PearlVerhulst([1, 2, 30 + 2e-11], K))["correlation"].outcome == "confirmed"
    )


def test_a_threshold_that_the_mesh_blurs_is_not_confirmed():
    found = trials(ed.Interval(1, 10), ed.Verhulst("where(abs(x - 0.53) < 0.004, 50, -1)", 1))
    assert found["persistence"].outcome == "undecided"
