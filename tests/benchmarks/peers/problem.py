"""What the peers share: they read the product's case file and write its table of totals."""

import itertools
import json
import sys
import tomllib
from pathlib import Path

import numpy as np


def arguments():
    """The case and the output folder of `python PEER CASE DIR`."""
    return tomllib.loads(Path(sys.argv[1]).read_text()), Path(sys.argv[2])


def rates(case):
    D = case["dispersal"]["D"]
    return np.geomspace(D["from"], D["to"], D["count"])


def last_step(case):
    """Newton's error is about the square of its last step, so no peer spends a step on confirming it."""
    return 3e-4 if case["accuracy"]["degree"] == 1 else 1e-5


def times(case):
    return np.linspace(0, case["time"]["end"], case["time"]["outputs"])


def members(case):
    """Each combination of the parameters, in the order of a table sorted by them."""
    parameters = case.get("parameters", {})
    return [dict(zip(parameters, row, strict=True)) for row in itertools.product(*parameters.values())]


def arrays(case):
    """The habitat's mesh, network or raster as plain arrays, so that no peer is slowed by its file reader."""
    habitat = case["habitat"]
    file = habitat.get("mesh") or habitat.get("outline") or habitat.get("raster") or habitat["nodes"]
    return np.load(Path(file).with_suffix(".npz"))


def coefficients(table, by_region=None, **names):
    """The table's formulas, each over `names` and those before it, in the peer's own algebra."""
    for name, value in table.items():
        if isinstance(value, dict):
            names[name] = by_region(list((value.get("regions") or value["classes"]).values()))
        elif name != "law":
            names[name] = eval(str(value), dict(names))  # the formulas are those of jobs.py
    return names


def reaction(case, by_region=None, **names):
    """K, and the functions u F(u) and its derivative."""
    c = coefficients(case["growth"], by_region, **names)
    r = c["r"]
    if case["growth"]["law"] == "monod":
        a, q = c["a"], c["q"]
        return r / q - a, lambda u: u * (r / (a + u) - q), lambda u: r * a / (a + u) ** 2 - q
    K = c["K"]
    return K, lambda u: r * u * (1 - u / K), lambda u: r * (1 - 2 * u / K)


def logistic(u, r, K, dt):
    """The exact solution of u' = r u (1 - u/K) after dt."""
    decay = np.exp(-r * dt)
    return u / (decay + (1 - decay) * u / K)


def steps(case, count):
    """The time steps before each output. The first are graded, for the start's quick spreading."""
    span, outputs = times(case)[1], case["time"]["outputs"]
    return [
        span * np.diff(np.linspace(0, 1, 2 * count + 1) ** 2),
        *np.full((outputs - 2, count), span / count),
    ]


def save(folder, totals, unknowns):
    folder.mkdir(exist_ok=True)
    np.savetxt(folder / "totals.csv", totals, header="total", comments="")
    (folder / "summary.json").write_text(json.dumps({"unknowns": int(unknowns)}))
