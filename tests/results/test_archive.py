"""Results are never damaged, and a killed run goes on."""

import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import pyvista
from pytest import approx

import ecodiffuse as ed
from running import HILL, column, command, environment, run, summary, write_case

LONG = {
    "habitat": {"shape": "rectangle", "cells": 30},
    "dispersal": {"D": {"from": 1e-3, "to": 10, "count": 150}},
}


def contents(directory):
    return {
        path: path.read_bytes()
        for path in directory.rglob("*")
        if path.is_file() and "next" not in path.parts
    }


def kill_midway(verb, case, directory, table, how, ranks):
    process = subprocess.Popen(
        command(verb, case, "-o", directory, ranks=ranks),
        env=environment(), stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, start_new_session=True,
    )  # fmt: skip
    deadline = time.monotonic() + 400
    while not ((directory / table).exists() and len(column(directory / table)) > 12):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.005)
    ranks = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    if how == signal.SIGKILL and ranks.exists():  # mpiexec cannot pass this one on
        subprocess.run(["pkill", "-KILL", "-f", f"ecodiffuse {verb} {case}"], check=False)
    os.killpg(process.pid, how)
    process.wait(60)
    time.sleep(0.3)
    assert not summary(directory)["finished"]
    return column(directory / table)


@pytest.mark.slow
@pytest.mark.parametrize(("how", "before", "after"), [(signal.SIGKILL, 1, 2), (signal.SIGTERM, 2, 1)])
def test_a_killed_sweep_resumes_on_other_ranks(tmp_path, how, before, after):
    case, out = write_case(tmp_path, **LONG), tmp_path / "out"
    finished = kill_midway("sweep", case, out, "sweep.csv", how, before)
    reader = pyvista.get_reader(out / "fields.pvd")
    reader.set_active_time_point(len(finished) - 1)
    assert reader.read()[0].integrate_data()["u"][0] == approx(finished[-1])
    assert "unfinished" in str(ed.load_result(out))

    changed = run("sweep", case, "-o", out, "--resume", "--set", "growth.r=1", status=2)
    assert "changed" in changed.stderr
    first = (out / "fields.pvd").read_text().splitlines()[3]
    run("sweep", case, "-o", out, "--resume", ranks=after)
    resumed, unbroken = ed.load_result(out), ed.read_case(case).sweep()
    assert first in (out / "fields.pvd").read_text()
    assert list(resumed.total[: len(finished)]) == list(finished)
    assert (resumed.total, resumed.verdict) == (approx(unbroken.total, rel=1e-11), unbroken.verdict)
    assert (resumed.crossings, np.ravel(resumed.peaks)) == (
        approx(unbroken.crossings),
        approx(np.ravel(unbroken.peaks)),
    )
    assert pyvista.get_reader(out / "fields.pvd").time_values == list(unbroken.D)


@pytest.mark.slow
@pytest.mark.parametrize(("how", "before", "after"), [(signal.SIGKILL, 1, 2), (signal.SIGTERM, 2, 1)])
def test_a_killed_evolution_resumes_on_other_ranks(tmp_path, how, before, after):
    tables = {
        "dispersal": {"D": 0.01},
        "time": {"end": 5, "outputs": 200},
        "initial": {"u": "exp(-9*y)"},
        "accuracy": {"degree": 3},
    }
    case, out = write_case(tmp_path, habitat={"shape": "rectangle", "cells": 8}, **tables), tmp_path / "out"
    finished = kill_midway("evolve", case, out, "history.csv", how, before)
    run("evolve", case, "-o", out, "--resume", ranks=after)
    resumed, unbroken = ed.load_result(out), ed.read_case(case).evolve()
    assert resumed.total[0] == finished[0]
    assert (list(resumed.t), resumed.total) == (list(unbroken.t), approx(unbroken.total, rel=1e-6))
    assert pyvista.get_reader(out / "fields.pvd").time_values == list(unbroken.t)


@pytest.mark.slow
def test_a_killed_family_resumes(tmp_path):
    tables = LONG | {
        "parameters": {"p": list(range(12))},
        "growth": HILL | {"r": "K**p"},
        "dispersal": {"D": [0.01, 0.02, 0.04]},
    }
    case, out = write_case(tmp_path, **tables), tmp_path / "out"
    kill_midway("sweep", case, out, "sweep.csv", signal.SIGKILL, 1)
    resumed, unbroken = ed.read_case(case).sweep(out, resume=True), ed.read_case(case).sweep()
    assert column(out / "sweep.csv") == approx(unbroken.to_pandas()["total"].to_numpy(), rel=1e-11)
    assert resumed.members[1].field(0.02) == approx(unbroken.members[1].field(0.02))


def test_a_full_disk_keeps_what_was_finished(tmp_path):
    case, out = (
        write_case(tmp_path, habitat={"patches": 2}, growth=HILL | {"K": "i"}, dispersal=LONG["dispersal"]),
        tmp_path / "out",
    )
    done = run(
        "sweep",
        case,
        "-o",
        out,
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)),
    )
    assert "sweep.csv" in done.stderr and "--resume" in done.stderr
    assert 0 < len(column(out / "sweep.csv")) < 150
    assert ed.read_case(case).sweep(out, resume=True).total == approx(
        ed.read_case(case).sweep().total, rel=1e-12
    )


def test_another_case_overwrites_only_when_told_to(tmp_path):
    case, out = write_case(tmp_path), tmp_path / "out"
    ed.read_case(case).sweep(out)
    (out / "notes.txt").write_text("mine")
    before, other = contents(out), ed.read_case(case, {"dispersal.D": 5})
    with pytest.raises(ed.InputError, match="another case"):
        other.sweep(out)
    with pytest.raises(ed.InputError, match="another case"):
        other.sweep().save(out)
    assert contents(out) == before
    assert other.sweep(out, overwrite=True).field(5).size == 41
    assert sorted(path.name for path in out.rglob("*")) == [
        "0000.vtu",
        "fields",
        "fields.pvd",
        "notes.txt",
        "summary.json",
        "sweep.csv",
    ]


def test_files_that_are_not_ours_are_left_alone(tmp_path):
    (tmp_path / "summary.json").write_text("{}")
    with pytest.raises(ed.InputError, match="not ours"):
        ed.read_case(write_case(tmp_path)).sweep(tmp_path)


def test_a_failed_run_leaves_earlier_results_whole(tmp_path):
    case, out = (
        write_case(tmp_path, dispersal={"D": 1}, time={"end": 2, "tolerance": 1e-4}, initial={"u": 1}),
        tmp_path / "out",
    )
    ed.read_case(case).evolve(out)
    before = contents(out)
    done = run(
        "evolve", case, "-o", out, "--overwrite", "--set", 'growth={law = "custom", F = "u"}', status=1
    )
    assert "ended at t = " in done.stderr
    assert contents(out) == before
    assert column(out / "next/history.csv", "t")[9] == approx(0.9)


def test_a_changed_input_file_is_a_changed_case(tmp_path):
    (tmp_path / "nodes.csv").write_text("id,K\na,1\nb,2\n")
    (tmp_path / "edges.csv").write_text("a,b\n")
    case = write_case(
        tmp_path, habitat={"nodes": "nodes.csv", "edges": "edges.csv"}, growth=HILL | {"K": "K"}
    )
    for _ in range(2):
        ed.read_case(case).sweep(tmp_path / "out")
    (tmp_path / "nodes.csv").write_text("id,K\na,1\nb,3\n")
    with pytest.raises(ed.InputError, match="changed"):
        ed.read_case(case).sweep(tmp_path / "out", resume=True)


@pytest.mark.slow
def test_two_jobs_run_side_by_side_without_a_home_or_a_compiler(tmp_path):
    (blocked := tmp_path / "file").touch()
    bare = environment(HOME=str(blocked), XDG_CACHE_HOME=str(blocked), CC="false")
    case = write_case(tmp_path, output={"report": True})
    jobs = [
        subprocess.Popen(command("sweep", case, "-o", tmp_path / name), env=bare, stderr=subprocess.PIPE)
        for name in "ab"
    ]
    assert [(job.communicate(timeout=600)[1], job.returncode) for job in jobs] == [(b"", 0)] * 2
    assert (tmp_path / "a/sweep.csv").read_text() == (tmp_path / "b/sweep.csv").read_text()
    assert (tmp_path / "a/curve.png").exists()


def test_results_never_replace_an_input(tmp_path):
    (tmp_path / "patches.csv").write_text("id,x,y\na,0,0\nb,1,0\n")
    case = ed.read_case(write_case(tmp_path, habitat={"nodes": "patches.csv", "kernel": "1/d"}))
    with pytest.raises(ed.InputError, match="the case reads it"):
        case.sweep(tmp_path, overwrite=True)
