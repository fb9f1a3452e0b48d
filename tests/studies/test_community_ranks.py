"""Communities, seasons and invasions give the same on two ranks, and after a run that was killed."""

import subprocess
import time

import pytest
from pytest import approx

import ecodiffuse as ed
from method_of_lines import tables
from running import column, command, environment, run, summary, toml

pytestmark = pytest.mark.slow

LINE = {"shape": "interval", "cells": 8}
HILL = {"law": "verhulst", "r": "1 + cos(pi*x)", "alpha": 1}
RIVALS = {
    "species": tables(u="1 + cos(pi*x) - u - 0.5*v", v={"F": "1.2 - 0.7*u - v", "speed": 3}),
    "initial": {"u": "where(x < 0.2, 1, 0)", "v": "where(x > 0.8, 1, 0)"},
}
PULSE = HILL | {"harvest": "where(x > 0.8 and abs(t - 0.3) < 1e-4, 1e4, 0)"}
CASES = {
    "rivals": ("sweep", RIVALS | {"habitat": {"shape": "rectangle", "cells": 3}, "dispersal": {"D": 0.1}}),
    "crowding": ("sweep", {"growth": HILL | {"harvest": "x"}, "dispersal": {"D": 0.1, "preference": "1/u"}}),
    "a pulse on one rank": (
        "evolve",
        {"growth": PULSE, "dispersal": {"D": 0.1}, "time": {"end": 0.4, "outputs": 3, "tolerance": 1e-4}},
    ),
    "a river": (
        "invade",
        {
            "growth": HILL | {"r": 9},
            "dispersal": {"D": [0.2, 0.6], "velocity": 1.2},
            "boundary": [{"on": "right", "kind": "hostile"}],
        },
    ),
}


def write(folder, case):
    case = {"habitat": LINE, "output": {"report": False}} | case
    (folder / "case.toml").write_text("".join(f"{key} = {toml(own)}\n" for key, own in case.items()))
    return folder / "case.toml"


def check_same(result, expected, closeness):
    table, wanted = result.to_pandas(), expected.to_pandas()
    assert list(table) == list(wanted)
    assert list(table.get("verdict", [])) == list(wanted.get("verdict", []))
    for name in wanted.select_dtypes("number"):
        within = {"rel": 0.2 if name == "error" else closeness, "abs": 1e-9}
        assert list(table[name]) == approx(list(wanted[name]), **within), name


@pytest.mark.parametrize("name", CASES)
def test_two_ranks_agree_with_one(tmp_path, name):
    study, case = CASES[name][0], write(tmp_path, CASES[name][1])
    run(study, case, "-o", tmp_path / "out", ranks=2)
    shared, alone = ed.load_result(tmp_path / "out"), getattr(ed.read_case(case), study)()
    check_same(shared, alone, 1e-5 if study == "evolve" else 1e-7)
    if study == "invade":
        assert len(alone.singular_D) == 1
        assert shared.singular_D == approx(alone.singular_D, rel=1e-5)


def test_a_negative_start_on_one_rank_ends_both(tmp_path):
    case = write(tmp_path, RIVALS | {"initial": {"u": 1, "v": "0.9 - x"}, "dispersal": {"D": 1}})
    said = run("sweep", case, "-o", tmp_path / "out", ranks=2, status=2).stderr
    assert (said.count("error:"), "initial.v" in said) == (1, True)


MANY = {"from": 0.1, "to": 0.3, "count": 16}
LONG = {
    "sweep": ("sweep.csv", RIVALS | {"dispersal": {"D": MANY}}),
    "invade": ("invasion.csv", {"growth": HILL, "dispersal": {"D": MANY}, "invasion": {"D": [0.02, 0.5]}}),
    "evolve": (
        "history.csv",
        RIVALS
        | {
            "dispersal": {"D": 0.1, "preference": "1 + x*(t % 1 < 0.5)"},
            "time": {"end": 1.2, "outputs": 20, "tolerance": 1e-5},
        },
    ),
}


@pytest.mark.parametrize("study", LONG)
def test_a_killed_run_resumes(tmp_path, study):
    out, case = tmp_path / "out", write(tmp_path, LONG[study][1])
    table, deadline = out / LONG[study][0], time.monotonic() + 200
    with subprocess.Popen(
        command(study, case, "-o", out),
        env=environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
    ) as process:
        while process.poll() is None and time.monotonic() < deadline:
            if table.exists() and len(column(table)) > 4:
                break
            time.sleep(0.002)
        process.kill()
    assert not summary(out)["finished"]
    resumed = getattr(ed.read_case(case), study)(out, resume=True)
    check_same(resumed, getattr(ed.read_case(case), study)(), 1e-4 if study == "evolve" else 1e-8)
