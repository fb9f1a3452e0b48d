"""The cache of compiled forms, and runs that cannot use one."""

import os
import shutil
import signal
import subprocess
import time

import pytest
from pytest import approx

from running import column, command, environment, run, write_case

COMPILING = "compiling the weak form"
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("gcc"), reason="there is no C compiler")]


@pytest.fixture
def case(tmp_path):
    return write_case(
        tmp_path,
        habitat={"shape": "rectangle", "cells": 6},
        dispersal={"D": [0.01, 1], "mobility": "1 + x + (y > 0.4)"},
        accuracy={"degree": 2, "estimate": False},
    )


def arguments(case, name):
    return "sweep", case, "-o", case.parent / name, "--overwrite"


def sweep(case, cache, ranks=1, **variables):
    done = run(*arguments(case, "out"), ranks=ranks, env=environment(XDG_CACHE_HOME=str(cache), **variables))
    assert done.stderr == ""
    return done.stdout, column(case.parent / "out/sweep.csv")


def entries(cache):
    return sorted(path for path in cache.glob("ecodiffuse/*") if not path.name.startswith("unfinished"))


def compiler(path, script):
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return str(path)


@pytest.mark.slow
def test_the_first_run_says_that_it_compiles_and_the_next_does_not(case, tmp_path):
    said, totals = sweep(case, tmp_path / "cache", ranks=2)
    assert COMPILING in said and len(entries(tmp_path / "cache")) == 2
    said, again = sweep(case, tmp_path / "cache", CC="false")
    assert COMPILING not in said and again == approx(totals, rel=1e-12)

    for library in tmp_path.glob("cache/ecodiffuse/*/*.so"):
        library.unlink()
    assert COMPILING in sweep(case, tmp_path / "cache")[0]
    assert len(list(tmp_path.glob("cache/ecodiffuse/*/*.so"))) == 2


@pytest.mark.slow
def test_the_numbers_are_the_same_without_a_compiler_or_a_cache(case, tmp_path):
    expected = sweep(case, tmp_path / "cache")[1]
    broken = compiler(tmp_path / "cc", "echo no licence >&2; exit 1")
    for cache, variables in [
        (tmp_path / "empty", {"CC": "no-such-compiler"}),
        (tmp_path / "empty", {"CC": broken}),
        (case / "under-a-file", {}),  # not even root can write there
    ]:
        assert sweep(case, cache, **variables)[1] == approx(expected, rel=1e-13)
        assert not list(cache.glob("ecodiffuse/*"))


@pytest.mark.slow
def test_jobs_that_start_together_share_the_cache(case, tmp_path):
    env = environment(XDG_CACHE_HOME=str(tmp_path / "cache"))
    jobs = [
        subprocess.Popen(command(*arguments(case, name)), env=env, stdout=subprocess.DEVNULL)
        for name in "abc"
    ]
    assert [job.wait(timeout=300) for job in jobs] == [0, 0, 0]
    assert len({(tmp_path / name / "sweep.csv").read_text() for name in "abc"}) == 1
    assert len(list(tmp_path.glob("cache/ecodiffuse/*"))) == len(entries(tmp_path / "cache")) == 2


@pytest.mark.slow
def test_no_job_waits_for_one_that_hangs_or_was_killed_while_compiling(case, tmp_path):
    started = tmp_path / "started"
    env = environment(
        XDG_CACHE_HOME=str(tmp_path / "cache"), CC=compiler(tmp_path / "cc", f"touch '{started}'; sleep 600")
    )
    job = subprocess.Popen(
        command(*arguments(case, "hung")), env=env, stdout=subprocess.DEVNULL, start_new_session=True
    )
    try:
        deadline = time.monotonic() + 120
        while not started.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        assert started.exists()
        assert COMPILING in sweep(case, tmp_path / "cache")[0]
        assert len(entries(tmp_path / "cache")) == 2
    finally:
        os.killpg(job.pid, signal.SIGKILL)
        job.wait()
    for entry in entries(tmp_path / "cache"):
        shutil.rmtree(entry)
    sweep(case, tmp_path / "cache")
    assert len(entries(tmp_path / "cache")) == 2
