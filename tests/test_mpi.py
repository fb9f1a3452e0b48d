"""The answer does not depend on the number of ranks, and a fault on one ends all."""

import meshio
import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from running import CASES, HILL, column, run, summary, write_case

SINKS = {"law": "verhulst", "r": "where(x + y < 0.6, 2, -1)", "alpha": 1}
SQUARE = {"shape": "rectangle", "cells": 6}
ISLAND = {"law": "pearl-verhulst", "r": "K**0.8", "K": {"regions": {"forest": 4, "marsh": 2}, "default": 1}}
CONSUMER = {"law": "macarthur", "r": 1, "K": "2 + x", "a": 1, "b": 1, "q": 1, "epsilon": 0.5}
SWEEPS = {
    "fewer cells than ranks": {"habitat": {"shape": "interval", "cells": 2}, "accuracy": {"degree": 3}},
    "two triangles with sinks": {"habitat": SQUARE | {"cells": 1}, "growth": SINKS},
    "sinks": {
        "habitat": SQUARE,
        "growth": SINKS,
        "accuracy": {"degree": 3},
        "dispersal": {"D": [0, 0.01, 1e12]},
    },
    "regions": {"habitat": {"mesh": str(CASES.parent / "meshes/island.msh")}, "growth": ISLAND},
    "refined curves": {
        "habitat": {"shape": "sphere", "cell_size": 0.6, "refine": 1},
        "accuracy": {"degree": 2},
    },
    "a box": {"habitat": {"shape": "box", "cells": 3}, "accuracy": {"degree": 3}},
    "two species": {
        "habitat": SQUARE | {"cells": 2},
        "growth": CONSUMER,
        "dispersal": {"D": [0.5], "resource_ratio": 2},
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_is_the_same_on_any_number_of_ranks(tmp_path, name):
    case = write_case(tmp_path, **SWEEPS[name])
    alone = ed.read_case(case).sweep()
    for ranks in (2, 3):
        said = run("sweep", case, "-o", tmp_path / str(ranks), ranks=ranks).stdout
        shared = ed.load_result(tmp_path / str(ranks))
        assert said.count("Capacity is") == 1
        assert shared.total == approx(alone.total, rel=1e-9)
        assert shared.error == approx(alone.error, rel=0.2, abs=1e-10)
        assert (shared.min, shared.max) == (approx(alone.min, abs=1e-8), approx(alone.max, rel=1e-8))
        assert (shared.pattern, shared.critical_D) == (
            alone.pattern,
            alone.critical_D and approx(alone.critical_D, rel=1e-7),
        )
        assert shared.crossings == approx(alone.crossings, rel=1e-6)
        integrals = [
            result.to_pyvista(alone.D[1 % len(alone.D)]).integrate_data()["u"] for result in (shared, alone)
        ]
        assert integrals[0] == approx(integrals[1], rel=1e-3)


@pytest.mark.slow
def test_pieces_that_span_ranks_are_told_apart(tmp_path):
    grid = ed.Rectangle([2, 1], [16, 8]).share(0, 1)
    kept = abs(grid.points[grid.cells].mean(axis=1)[:, 1] - 0.44) > 0.06
    meshio.write(
        tmp_path / "strips.vtu",
        meshio.Mesh(np.pad(grid.points, [(0, 0), (0, 1)]), [("triangle", grid.cells[kept])]),
    )
    case = write_case(
        tmp_path,
        habitat={"mesh": "strips.vtu"},
        growth=SINKS | {"r": "1 - 3*y + x/9"},
        dispersal={"D": [0.1, 1e12]},
    )
    run("sweep", case, "-o", tmp_path / "out", ranks=3)
    assert column(tmp_path / "out/sweep.csv") == approx(ed.read_case(case).sweep().total, rel=1e-9)
    assert summary(tmp_path / "out")["mixed_total"] == approx(0.75 * (1 - 9 / 16 + 1 / 9))


@pytest.mark.slow
@pytest.mark.parametrize(
    "habitat", [{"shape": "interval", "cells": 2}, SQUARE | {"cells": 3}, {"shape": "box", "cells": 2}]
)
def test_refinement(tmp_path, habitat):
    growth = HILL | {"K": "where(x < 0.5, 2, 1)"}
    case = write_case(
        tmp_path,
        habitat=habitat,
        growth=growth,
        dispersal={"D": 0.01},
        accuracy={"tolerance": 1e-4, "degree": 2},
    )
    run("sweep", case, "-o", tmp_path / "out", ranks=3)
    result, exact = (
        ed.load_result(tmp_path / "out"),
        ed.sweep(ed.Interval(1, 100), ed.PearlVerhulst(growth["r"], growth["K"]), 0.01, degree=4),
    )
    assert abs(result.excess - exact.excess) < result.error < 1.5e-4


@pytest.mark.slow
def test_deciding_on_two_ranks_agrees_with_one_and_ends_after_its_report(tmp_path):
    """Ranks that free PETSc's objects in different orders would hang on their way out."""
    case = write_case(
        tmp_path,
        habitat=SQUARE | {"cells": 4},
        growth=SINKS | {"r": "where(x < 0.25, 3, -1.2)"},
        dispersal={"D": [0.003, 1], "mobility": "1 + y"},
        accuracy={"decide": True},
        output={"report": True},
    )
    run("sweep", case, "-o", tmp_path / "out", ranks=2)
    shared, alone = ed.load_result(tmp_path / "out"), ed.read_case(case).sweep()
    assert (tmp_path / "out/report.html").exists()
    assert shared.verdict == alone.verdict == ("above", "below")
    assert (shared.total, shared.error) == (approx(alone.total, rel=1e-6), approx(alone.error, rel=0.2))
    assert shared.critical_D_error == approx(alone.critical_D_error, rel=0.2)


@pytest.mark.slow
def test_evolve_and_theorems(tmp_path):
    case = write_case(
        tmp_path,
        habitat={"shape": "interval", "cells": 2},
        dispersal={"D": 0.1},
        time={"end": 3, "outputs": 4},
        accuracy={"degree": 4},
    )
    run("evolve", case, "-o", tmp_path / "evolve", ranks=3)
    assert column(tmp_path / "evolve/history.csv") == approx(ed.read_case(case).evolve().total, rel=1e-6)
    run("theorems", case, "-o", tmp_path / "theorems", ranks=3)
    outcomes = [
        [trial.outcome for trial in r.theorems]
        for r in (ed.load_result(tmp_path / "theorems"), ed.read_case(case).theorems())
    ]
    assert outcomes[0] == outcomes[1]


def test_a_patch_case_gives_the_same_files_once(tmp_path):
    done = [
        run("sweep", CASES / "river.toml", "--set", "output.report=false", "-o", tmp_path / str(n), ranks=n)
        for n in (1, 2)
    ]
    assert done[1].stdout.count("Capacity is") == 1
    for name in ("sweep.csv", "patches.csv", "fields.pvd", "fields/0007.vtu"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "named"),
    [
        ({"growth": HILL | {"K": "where(x > 0.95, -1, 1)"}}, "growth.K"),
        ({"habitat": {"mesh": "case.toml"}}, "case.toml"),
        ({"dispersal": {"d": -1}}, "dispersal.D"),
    ],
)
def test_a_fault_on_one_rank_ends_all_with_one_message(tmp_path, tables, named):
    done = run("sweep", write_case(tmp_path, **tables), "-o", tmp_path / "out", ranks=3, status=2)
    assert (done.stderr.count("error:"), named in done.stderr) == (1, True)
    assert not (tmp_path / "out").exists()
