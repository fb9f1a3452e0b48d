"""Refining until every verdict is decided."""

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
import finite_volumes
from covering import assert_covered
from ecodiffuse.estimation import refinement
from ecodiffuse.results.recorder import Keeper
from running import run, summary, write_case

GROWTH = {"r": "where(x < 0.5, 3, 1.3)", "alpha": "where(x < 0.5, 1, 1.3)"}
LAW, LINE = ed.Verhulst(**GROWTH), ed.Interval(1, 8)
D = [1e-6, 1e-4, 1e-2, 1, 100]
TABLES = {
    "habitat": {"shape": "interval", "cells": 8},
    "growth": {"law": "verhulst"} | GROWTH,
    "dispersal": {"D": D},
}


@pytest.fixture(scope="module")
def exact():
    return finite_volumes.excess([finite_volumes.graded(8000, [0.5], 1e-5)], D, **GROWTH)


def signs(excess):
    return tuple(np.where(excess > 0, "above", "below"))


def assert_landmarks_agree_with_the_table(result):
    assert len(result.signs) == len(result.crossings) + 1
    for d, verdict in zip(result.D, result.verdict, strict=True):
        if all(abs(d - D) > error for D, error in zip(result.crossings, result.crossing_errors, strict=True)):
            assert verdict == {1: "above", -1: "below"}[result.signs[np.searchsorted(result.crossings, d)]]


@pytest.mark.slow
@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("degree", [None, 1])
def test_every_verdict_is_decided(exact, degree):
    assert "undecided" in ed.sweep(LINE, LAW, D, degree=degree).verdict
    result = ed.sweep(LINE, LAW, D, degree=degree, decide=True)
    assert result.verdict == signs(exact[0])
    assert_covered(result, *exact)
    assert_landmarks_agree_with_the_table(result)
    assert degree in (None, result.degree)


def test_triangles_are_refined_too(exact):
    result = ed.sweep(ed.Rectangle(1, 4), LAW, D[1], decide=True)
    assert result.verdict == signs(exact[0][1:2])
    assert_covered(result, exact[0][1], exact[1][1])


@pytest.mark.usefixtures("either_size")
def test_a_decided_sweep_is_left_alone():
    plain, decided = (ed.sweep(ed.Interval(1, 64), LAW, D[3:], decide=decide) for decide in (False, True))
    assert "undecided" not in plain.verdict
    assert (decided.unknowns, decided.degree, decided.notes) == (65, 1, plain.notes)
    assert (decided.total, decided.error) == (approx(plain.total, rel=1e-12), approx(plain.error, rel=1e-3))


@pytest.mark.usefixtures("as_if_large")
def test_rows_from_a_finer_mesh_are_noted_and_give_the_pattern(exact):
    plain, result = (ed.sweep(LINE, LAW, D, decide=decide) for decide in (False, True))
    assert result.unknowns == plain.unknowns
    count = plain.verdict.count("undecided")
    assert any(f"In {count} of the rows" in note and "finer mesh" in note for note in result.notes)
    assert result.excess == approx(result.total - result.capacity)
    assert result.pattern == "gain-then-loss"
    before, after = (
        finite_volumes.excess(
            [np.linspace(0, 1, 2001)], [result.crossings[0] + side * result.crossing_errors[0]], **GROWTH
        )[0]
        for side in (-1, 1)
    )
    assert before > 0 > after


@pytest.mark.usefixtures("either_size")
def test_a_source_that_the_first_cells_miss_gets_its_total():
    r, D = "30*exp(-((x - 0.525)/0.01)**2) - 1", [0.01, 0.3]
    result = ed.sweep(ed.Interval(1, 20), ed.Verhulst(r, 1), D, decide=True)
    assert_covered(result, *finite_volumes.excess([np.linspace(0, 1, 4001)], D, r))
    assert result.verdict == ("above", "below")
    assert (result.total >= 0).all()


@pytest.mark.usefixtures("either_size")
def test_it_stops_at_its_limit_and_says_so(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_UNKNOWNS", 12)
    result = ed.sweep(LINE, LAW, [1e-9, 100], decide=True)
    assert result.verdict == ("undecided", "below")
    assert any("left rows undecided" in note and "limit of 12 unknowns" in note for note in result.notes)


@pytest.mark.slow
def test_the_flag_that_the_caveat_names_does_what_the_key_does(tmp_path, exact):
    case, out = write_case(tmp_path, **TABLES), tmp_path / "out"
    assert "--decide --overwrite" in " ".join(run("sweep", case, "-o", out).stdout.split())
    assert "verdict is undecided" not in run("sweep", case, "-o", out, "--decide", "--overwrite").stdout
    by_key = ed.read_case(write_case(tmp_path, "key", accuracy={"decide": True}, **TABLES)).sweep()
    assert ed.load_result(out).verdict == by_key.verdict == signs(exact[0])
    assert ed.load_result(out).total == approx(by_key.total, rel=1e-12)


@pytest.mark.usefixtures("either_size")
def test_an_interrupted_run_resumes(tmp_path, monkeypatch):
    def interrupt(_, done, at):
        if done > 0.3:
            raise ed.SolveError("interrupted")

    case, out = write_case(tmp_path, accuracy={"decide": True}, **TABLES), tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(ed.SolveError, match="interrupted"):
        patch.setattr(Keeper, "advance", interrupt)
        ed.read_case(case).sweep(out)
    assert len(ed.load_result(out).D) == 2
    resumed, unbroken = ed.read_case(case).sweep(out, resume=True), ed.read_case(case).sweep()
    assert (resumed.total, resumed.error) == (approx(unbroken.total, 1e-10), approx(unbroken.error, 1e-3))
    assert (resumed.verdict, resumed.pattern, resumed.notes) == (
        unbroken.verdict,
        unbroken.pattern,
        unbroken.notes,
    )
    assert resumed.crossings == approx(unbroken.crossings)


def test_it_is_refused_where_it_has_no_meaning(tmp_path):
    with pytest.raises(ed.InputError, match=r"accuracy\.decide.*estimate = false"):
        ed.sweep(LINE, LAW, D, decide=True, estimate=False)
    with pytest.raises(ed.InputError, match=r"accuracy\.decide.*true or false"):
        ed.sweep(LINE, LAW, D, decide="no")
    case = write_case(tmp_path, dispersal={"D": 0.1}, time={"end": 1})
    assert (
        "evolve gives no verdicts" in run("evolve", case, "--decide", "-o", tmp_path / "out", status=2).stderr
    )
    assert not (tmp_path / "out").exists()


def test_a_case_without_it_keeps_its_fingerprint(tmp_path):
    """So results that were begun before the key existed can still be resumed."""
    case = write_case(tmp_path, **TABLES | {"dispersal": {"D": 1}})
    for name, settings in (("plain", {}), ("decided", {"accuracy.decide": True})):
        ed.read_case(case, settings).sweep(tmp_path / name)
    assert "decide" not in summary(tmp_path / "plain")["case"]["accuracy"]
    assert summary(tmp_path / "plain")["fingerprint"].startswith("6e36a136ea21bc2b")
    assert summary(tmp_path / "plain")["fingerprint"] != summary(tmp_path / "decided")["fingerprint"]
