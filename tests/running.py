"""The installed command, run as a user would."""

import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

BIN = Path(sys.executable).parent
CASES = Path(__file__).parents[1] / "cases"
HILL = {"law": "pearl-verhulst", "K": "1 + 2*exp(-8*(x - 0.3)**2)", "r": "K**0.7"}


def launcher(ranks):
    return [shutil.which("mpiexec", path=BIN) or "mpiexec", "-n", str(ranks)] if ranks > 1 else []


def command(*arguments, ranks=1):
    return [*launcher(ranks), BIN / "ecodiffuse", *map(str, arguments)]


def environment(**changes):
    """Without what MPI has left in ours. Waiting ranks yield, since they may outnumber the cores."""
    own = {name: value for name, value in os.environ.items() if not name.startswith(("PMI", "OMPI", "SLURM"))}
    return (
        own
        | {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "50"}
        | changes
    )


def run(*arguments, ranks=1, status=0, **options):
    options.setdefault("env", environment())
    done = subprocess.run(
        command(*arguments, ranks=ranks),
        capture_output=True,
        text=True,
        timeout=600,
        stdin=subprocess.DEVNULL,
        **options,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f'"{key}" = {toml(entry)}' for key, entry in value.items()) + " }"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def write_case(folder, name="case", **tables):
    tables = {
        "habitat": {"shape": "interval", "cells": 40},
        "growth": HILL,
        "dispersal": {"D": [0, 0.01, 1]},
    } | tables
    tables["output"] = {"report": False} | tables.get("output", {})
    path = folder / f"{name}.toml"
    path.write_text("".join(f"{key} = {toml(table)}\n" for key, table in tables.items()))
    return path


def column(path, name="total"):
    with path.open(newline="") as file:
        return np.array([float(row[name]) for row in csv.DictReader(file)])


def summary(directory):
    return json.loads((directory / "summary.json").read_text())
