"""The statements in open habitats: which still hold, and the closed forms of critical sizes and rivers."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from ecodiffuse.studies.sweep import Accuracy, Sweep
from ecodiffuse.studies.theorems import STATEMENTS, try_statement
from ecodiffuse.studies.theorems.closed_forms import River
from ecodiffuse.studies.theorems.evidence import Evidence
from ecodiffuse.studies.watcher import Watcher
from habitat.landscape.maps import geotiff

EVEN, LINE, CHAIN = ed.Verhulst(1, 1), ed.Interval(3, 30), ed.patches(4, "chain")
HOSTILE = {"kind": "hostile"}
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


def right(kind, **rates):
    return {"on": "right", "kind": kind, **rates}


@contextmanager
def swept(habitat, law=EVEN, D=(0.03, 0.3, 3), degree=2, **options):
    problem = Problem(habitat, law, D, accuracy=Accuracy(degree=degree), **options)
    with problem.discretised({}) as discrete:
        sweep = Sweep(discrete, problem.rates, problem.accuracy, Watcher(), growth_rate=True)
        (curve,) = sweep.run()
        yield Evidence(sweep.problem, sweep.solver, sweep.estimator, curve)


def trial(name, habitat, **options):
    with swept(habitat, **options) as evidence:
        return try_statement(name, evidence)


def trials(habitat, law, D=(0.1, 1), **options):
    return {found.name: found for found in ed.sweep(habitat, law, D, theorems=True, **options).theorems}


def confirmed(found):
    assert {own.outcome for own in found.values()} == {"confirmed", "not applicable"}
    return {name for name, own in found.items() if own.outcome == "confirmed"}


def lines(points, cells=None):
    return ed.Mesh(points, cells or [[k, k + 1] for k in range(len(points) - 1)], "interval", refine=3)


def fan(rim, centre=(0, 0), *, slit=False):
    """Triangles about a centre. With a slit, the last does not join the first."""
    count = len(rim)
    points = [*rim, centre, rim[0]] if slit else [*rim, centre]
    cells = [[count, k, k + 1 if k + 1 < count else slit * (count + 1)] for k in range(count)]
    return ed.Mesh(points, cells, "triangle", refine=2)


def polygon(sides, stretch=1.0):
    angles = 2 * np.pi * np.arange(sides) / sides
    return np.column_stack([stretch * np.cos(angles), np.sin(angles)])


WITH_A_LOSS = {"attraction", "upper bound", "constant rate", "persistence"}
WITH_A_FLOW = {"attraction", "constant rate", "mixed limit", "covariance", "correlation"}
WITH_BOTH = {"attraction", "constant rate", "persistence"}


@pytest.mark.parametrize(
    ("habitat", "options", "holding", "reason"),
    [
        (LINE, {"boundary": right("hostile")}, WITH_A_LOSS | {"critical size"}, "a hostile edge"),
        (LINE, {"boundary": right("leaky", leak=0.3)}, WITH_A_LOSS, "a leak"),
        (LINE, {"velocity": 0.2}, WITH_A_FLOW, "a flow"),
        (LINE, {"velocity": 0.2, "boundary": right("outflow")}, WITH_BOTH | {"river"}, "a flow"),
        (CHAIN, {"boundary": {"where": "i == 4", **HOSTILE}}, WITH_A_LOSS, "a hostile patch"),
        (CHAIN, {"boundary": {"kind": "leaky", "permeability": 0.3}}, WITH_A_LOSS, "a leak"),
        (CHAIN, {"velocity": 0.2}, WITH_A_FLOW, "a flow"),
        (CHAIN, {"velocity": 0.2, "boundary": {"where": "i == 4", **HOSTILE}}, WITH_BOTH, "a flow"),
    ],
)
def test_what_still_holds_is_tested_and_the_rest_says_why_not(habitat, options, holding, reason):
    found = trials(habitat, ed.PearlVerhulst(1, "1 + x" if habitat is LINE else "i"), **options)
    assert confirmed(found) == holding
    for name in ("Lou's identity", "Lou's inequality", "slope at zero", "balanced dispersal", "two patches"):
        assert reason in found[name].reason


@pytest.mark.parametrize(
    ("options", "holding"),
    [
        ({"boundary": HOSTILE}, WITH_A_LOSS),
        ({"velocity": [0.2, 0]}, WITH_A_FLOW),
        ({"velocity": [0.2, 0], "boundary": {"kind": "outflow"}}, WITH_BOTH),
    ],
)
def test_an_open_lattice(tmp_path, options, holding):
    path = geotiff(tmp_path / "K.tif", np.random.default_rng(0).uniform(1, 3, (5, 6)))
    found = trials(ed.RasterHabitat(path, lattice=True), ed.PearlVerhulst(1, ed.Raster(path)), **options)
    assert confirmed(found) == holding


@pytest.mark.parametrize(("habitat", "r"), [(LINE, "2 + cos(pi*x/3)"), (ed.patches(2, "chain"), "i")])
@pytest.mark.parametrize(
    "options", [{"velocity": 0}, {"boundary": [HOSTILE, {"kind": "closed"}]}, {"boundary": {"kind": "leaky"}}]
)
def test_a_habitat_that_is_open_only_in_name_is_closed(habitat, r, options):
    law = ed.Verhulst(r, 1)
    assert confirmed(trials(habitat, law, **options)) == confirmed(trials(habitat, law))


def test_a_population_that_always_dies_out_has_no_attractor():
    found = trials(CHAIN, EVEN, boundary={"kind": "leaky", "leak": 2})
    assert ("dies out" in found["attraction"].reason, found["persistence"].outcome) == (True, "confirmed")


def test_a_wrong_eigenvalue_in_a_flow_is_contradicted_in_time(monkeypatch):
    with swept(LINE, degree=1, velocity=0.5, boundary=right("hostile")) as evidence:
        assert try_statement("persistence", evidence).outcome == "confirmed"
        alive = evidence.solver.alive
        monkeypatch.setattr(evidence.solver, "alive", lambda D: ~alive(D))
        assert try_statement("persistence", evidence).outcome == "contradicted"


@pytest.mark.parametrize(
    ("habitat", "options", "words", "critical"),
    [
        (LINE, {}, "two hostile ends", 9 / np.pi**2),
        (LINE, {"boundary": right("hostile")}, "one hostile end", 36 / np.pi**2),
        (LINE, {"mobility": 6, "preference": 2}, "interval", 3 / np.pi**2),
        (LINE, {"law": ed.PearlVerhulst(2, "1 + x")}, "interval", 18 / np.pi**2),
        (lines([[0, 0], [3, 4], [3, 5]]), {}, "interval of length 6", 36 / np.pi**2),
        (ed.Disc(2, 0.7), {}, "disc", 4 / 2.404826**2),
        (fan(polygon(32) + 5, (5, 5)), {}, "disc", 0.1718),
        (ed.Rectangle([2, 1], [6, 4]), {}, "4 of its 4", 0.8 / np.pi**2),
        (ed.Rectangle([2, 1], [6, 2]), {"boundary": right("hostile")}, "1 of its 4", 16 / np.pi**2),
        (fan(SQUARE, (0.4, 0.5)), {}, "rectangle", 0.5 / np.pi**2),
        pytest.param(ed.Box(1, 3), {}, "box", 1 / (3 * np.pi**2), marks=pytest.mark.slow),
    ],
)
def test_a_critical_size_is_confirmed(habitat, options, words, critical):
    found = trial("critical size", habitat, D=[critical / 2, 2 * critical], **{"boundary": HOSTILE} | options)
    assert (found.outcome, words in found.reason) == ("confirmed", True)
    assert float(found.predicted.split()[-1].rstrip(".")) == approx(critical, rel=1e-3)


LOOP_WITH_TAILS = lines([*SQUARE, [-1, 0], [2, 1]], [[0, 1], [1, 2], [2, 3], [3, 0], [4, 0], [2, 5]])


@pytest.mark.parametrize(
    ("habitat", "options", "reason"),
    [
        (LINE, {"law": ed.Verhulst("1 + x", 1)}, "r, is not constant"),
        (LINE, {"mobility": "1 + x"}, "mobility"),
        (LINE, {"preference": "1 + x"}, "preference"),
        (LINE, {"boundary": [HOSTILE, right("leaky", permeability=1)]}, "leaks"),
        (LINE, {"velocity": 0.1}, "a flow"),
        (CHAIN, {"boundary": {"where": "i == 4", **HOSTILE}, "degree": None}, "continuous"),
        (LOOP_WITH_TAILS, {}, "not an interval"),
        (lines([[0], [1], [2], [3]], [[0, 1], [2, 3]]), {}, "2 pieces"),
        (fan(polygon(6)), {}, "not an interval, a disc"),
        (fan(polygon(32, 1.05)), {}, "not an interval, a disc"),
        (fan(SQUARE, (0.5, 0.5), slit=True), {}, "not an interval, a disc"),
        (fan(np.column_stack([polygon(32), np.zeros(32)]), (0, 0, 1)), {}, "not an interval, a disc"),
        (ed.Disc(1, 0.5), {"boundary": {"where": "y > 1e-9", **HOSTILE}}, "part of the rim"),
        pytest.param(
            ed.Rectangle(1, 4),
            {"boundary": {"where": "x < 0.5", **HOSTILE}},
            "part of some side",
            marks=pytest.mark.slow,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_critical_size_is_claimed_for_a_habitat_that_it_does_not_fit(habitat, options, reason):
    found = trial("critical size", habitat, D=[0.03], **{"boundary": HOSTILE, "degree": 1} | options)
    assert (found.outcome, reason in found.reason) == ("not applicable", True)


@pytest.mark.parametrize(("leak", "length"), [(1, 1.209200), (np.inf, 2.418399), (0.5, 0.604600)])
def test_the_growth_rate_of_a_river_vanishes_at_its_critical_length(leak, length):
    river = River(r=1, spread=1, length=length, speed=1, leak=leak, permeability=0)
    assert river.critical_length(np.ones(1)) == approx(length, abs=1e-6)
    assert river.growth_rate(1) == approx(0, abs=1e-6)
    assert approx(1, rel=1e-4) in river.thresholds


@pytest.mark.parametrize(
    ("habitat", "options", "words"),
    [
        (LINE, {}, "b = 1 "),
        (LINE, {"boundary": {"kind": "outflow"}, "velocity": -0.5}, "b = 1 "),
        (LINE, {"boundary": right("hostile"), "degree": 1}, "hostile mouth"),
        (
            LINE,
            {"boundary": right("hostile")},
            "hostile mouth",
        ),
        (LINE, {"boundary": right("leaky", leak=0.25)}, "b = 0.5 "),
        (LINE, {"boundary": right("leaky", leak=1), "preference": 2, "mobility": 3}, "b = 2 "),
        (LINE, {"boundary": right("leaky", permeability=2)}, "Only D ≥ 0.125"),
        (ed.Interval(0.3, 10), {}, "length 0.3"),
        (lines([[0, 0], [0, 2], [1, 2]]), {"boundary": {"kind": "outflow"}}, "length 3"),
    ],
)
def test_a_river_is_confirmed(habitat, options, words):
    found = trial("river", habitat, **{"velocity": 0.5, "boundary": right("outflow")} | options)
    assert (found.outcome, words in found.reason) == ("confirmed", True)


@pytest.mark.parametrize(
    ("habitat", "options", "reason"),
    [
        (LINE, {"velocity": 0}, "no flow"),
        (LINE, {"velocity": "1 + x/9"}, "speed"),
        (LINE, {"velocity": "where(x < 1, -0.5, 0.5)"}, "one way"),
        (LINE, {"boundary": HOSTILE}, "upstream"),
        (LINE, {"boundary": right("hostile"), "velocity": -0.5}, "upstream"),
        (LINE, {"boundary": right("leaky", leak=0.2)}, "b < 1/2"),
        (LINE, {"boundary": None}, "b < 1/2"),
        (LOOP_WITH_TAILS, {}, "not an interval"),
        (ed.Rectangle(1, 3), {"velocity": [0.5, 0]}, "not an interval"),
    ],
)
def test_no_river_is_claimed_for_a_habitat_that_it_does_not_fit(habitat, options, reason):
    found = trial("river", habitat, D=[0.3], **{"velocity": 0.5, "boundary": {"kind": "outflow"}} | options)
    assert (found.outcome, reason in found.reason) == ("not applicable", True)


@pytest.mark.parametrize(("name", "velocity"), [("critical size", 0), ("river", 0.5)])
def test_each_finding_that_departs_from_a_closed_form_is_contradicted(name, velocity):
    with swept(LINE, D=[0.3, 1, 10], velocity=velocity, boundary=right("hostile")) as evidence:
        curve = evidence.curve
        assert try_statement(name, evidence).outcome == "confirmed"
        for forgery in (
            {"growth_rate": curve.growth_rate + 0.01},
            {"max": 0 * curve.max},
            {"max": 1 + curve.max},
            {"thresholds": tuple(1.01 * D for D in curve.thresholds)},
            {"critical_D": 1.01 * curve.critical_D},
            {"thresholds": (), "threshold_errors": (), "critical_D": None},
        ):
            forged = replace(evidence, curve=replace(curve, **forgery))
            assert try_statement(name, forged).outcome == "contradicted", forgery


@pytest.mark.parametrize(("name", "velocity"), [("critical size", 0), ("river", 1.5)])
def test_two_cells_decide_nothing(name, velocity):
    with swept(
        ed.Interval(3, 2),
        degree=1,
        velocity=velocity,
        boundary=HOSTILE | {"on": "right"} if velocity else HOSTILE,
    ) as evidence:
        outcomes = {own: try_statement(own, evidence).outcome for own in STATEMENTS}
    assert (outcomes[name], "contradicted" in outcomes.values()) == ("undecided", False)
