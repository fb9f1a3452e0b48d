"""Optimisations and sensitivities as runs: their files, several ranks, and going on after a kill."""

import csv
import os
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import rasterio
from pytest import approx

import ecodiffuse as ed
from running import column, command, environment, run, summary, write_case

PLAN = {"vary": "r", "between": [0, 1], "mean": 0.3, "starts": 2}
TABLES = {
    "habitat": {"patches": 4, "topology": "chain"},
    "growth": {"law": "verhulst", "r": 0.3, "alpha": 1},
    "dispersal": {"D": [0.05, 1]},
    "optimize": PLAN,
}
UNEVEN = TABLES["growth"] | {"alpha": "1 + x/7 + y/11"}
LATTICE = {"raster": "land.asc", "lattice": True}
COLUMNS = ("D", "start", "best", "error", "gain", "gain_error", "spread", "total", "min", "max")


def case_in(folder, **tables):
    header = "ncols 3\nnrows 2\nxllcorner 10\nyllcorner 20\ncellsize 1\nnodata_value -9\n"
    (folder / "land.asc").write_text(header + "1 2 -9\n3 4 5\n")
    return write_case(folder, **TABLES | tables)


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("habitat", [TABLES["habitat"], LATTICE, {"shape": "interval", "cells": 6}], ids=str)
def test_a_result_is_loaded_as_it_was_saved(tmp_path, habitat):
    found = ed.read_case(case_in(tmp_path, habitat=habitat)).optimize()
    found.save(tmp_path / "out", report=False)
    loaded = ed.load_result(tmp_path / "out")
    assert isinstance(loaded, ed.Optimization)
    assert (str(loaded), loaded.vary, loaded.goal, loaded.mean) == (str(found), "r", "total", 0.3)
    for name in COLUMNS:
        assert list(getattr(loaded, name)) == list(getattr(found, name))
        assert list(column(tmp_path / "out/optimize.csv", name)) == list(getattr(found, name))
    for D in found.D:
        assert list(loaded.design(D).values) == list(found.design(D).values)
        for name in ("u", "start u", "start r", "best r"):
            assert loaded.field(D, name) == approx(found.field(D, name))
    loaded.save(tmp_path / "copy", report=False)
    assert (tmp_path / "copy/designs/2.csv").read_text() == (tmp_path / "out/designs/2.csv").read_text()


def test_each_member_of_a_family_has_its_own_files(tmp_path):
    case = case_in(tmp_path, parameters={"top": [0.6, 1.2]}, optimize=PLAN | {"between": [0, "top"]})
    ed.read_case(case).optimize(tmp_path / "out")
    for k, top in enumerate([0.6, 1.2]):
        assert column(tmp_path / f"out/designs-{k + 1}/1.csv", "value").max() == approx(top)
        assert ed.load_result(tmp_path / "out").members[k].design(0.05).values.max() == approx(top)


def test_the_table_of_patches_has_the_start_and_the_best(tmp_path):
    found = ed.read_case(case_in(tmp_path)).optimize(tmp_path / "out")
    start, best, start_u, u = (
        column(tmp_path / "out/patches.csv", name).reshape(2, 4)
        for name in ("start r", "best r", "start u", "u")
    )
    assert start == approx(0.3)
    assert list(best[1]) == list(column(tmp_path / "out/designs/2.csv", "value"))
    assert (start_u.sum(axis=1), u.sum(axis=1)) == (approx(found.start), approx(found.best))


def test_the_density_of_the_start_has_the_preference_of_the_start():
    found = ed.optimize(
        ed.patches(3), ed.Verhulst([1, 2, 3], 1), 1, vary="preference", preference=[3, 1, 2], between=[1, 3]
    )
    start = ed.sweep(ed.patches(3), ed.Verhulst([1, 2, 3], 1), 1, preference=[3, 1, 2])
    assert found.field(1, "start u") == approx(start.field(1))


def test_the_table_of_patches_has_the_sensitivity(tmp_path):
    growth = TABLES["growth"] | {"alpha": [1, 2, 4, 5]}
    case = case_in(tmp_path, growth=growth, dispersal={"D": [0, 1]}, output={"sensitivity": "r"})
    result = ed.read_case(case).sweep(tmp_path / "out")
    each = column(tmp_path / "out/patches.csv", "sensitivity").reshape(2, 4)
    assert each[0] == approx([1, 0.5, 0.25, 0.2])
    assert column(tmp_path / "out/sweep.csv", "sensitivity") == approx(each.sum(axis=1))
    assert list(ed.load_result(tmp_path / "out").sensitivity) == list(result.sensitivity)


def test_the_geotiff_holds_each_value_of_a_design_at_its_place(tmp_path):
    case = case_in(tmp_path, habitat=LATTICE, growth=UNEVEN, output={"geotiff": True})
    found = ed.read_case(case).optimize(tmp_path / "out")
    with rasterio.open(tmp_path / "out/best.tif") as file:
        assert (file.count, tuple(file.bounds)) == (2, (10, 20, 13, 22))
        for band, D in enumerate(found.D, 1):
            design, pixels = found.design(D), file.read(band, masked=True)
            assert pixels.mask.tolist() == [[False, False, True], [False] * 3]
            assert [pixels[file.index(*centre)] for centre in design.centres] == approx(
                design.values, abs=1e-6
            )


def test_the_geotiff_of_a_sensitivity_keeps_its_sign(tmp_path):
    growth = {"law": "verhulst", "r": {"raster": "land.asc"}, "alpha": 2}
    output = {"geotiff": True, "sensitivity": "alpha"}
    case = case_in(tmp_path, habitat=LATTICE, growth=growth, dispersal={"D": 0}, output=output)
    ed.read_case(case).sweep(tmp_path / "out")
    with rasterio.open(tmp_path / "out/sensitivity.tif") as file:
        assert file.read(1, masked=True).compressed() == approx(-np.arange(1, 6) / 4)


@pytest.mark.parametrize("name", ["notes.txt", "best.csv", "designs-old/1.csv", "designs/edited.csv"])
def test_a_users_files_survive_another_run(tmp_path, name):
    case, own = ed.read_case(case_in(tmp_path)), tmp_path / "out" / name
    case.optimize(tmp_path / "out")
    own.parent.mkdir(exist_ok=True)
    own.write_text("mine")
    with suppress(ed.InputError):
        case.optimize(tmp_path / "out")
    assert own.read_text() == "mine"


def test_a_users_folder_of_designs_is_not_taken_for_results(tmp_path):
    case, own = ed.read_case(case_in(tmp_path)), tmp_path / "out/designs/1.csv"
    own.parent.mkdir(parents=True)
    own.write_text("mine")
    with pytest.raises(ed.InputError, match="designs"):
        case.optimize(tmp_path / "out")
    case.sweep(tmp_path / "out")
    case.sweep(tmp_path / "out", overwrite=True)
    assert own.read_text() == "mine"


def test_a_design_that_the_case_reads_is_not_overwritten(tmp_path):
    ed.read_case(case_in(tmp_path)).optimize(tmp_path / "out")
    case = case_in(tmp_path, growth=TABLES["growth"] | {"r": {"design": "out/designs/1.csv"}})
    with pytest.raises(ed.InputError, match="the case reads it"):
        ed.read_case(case).optimize(tmp_path / "out", overwrite=True)


def test_fewer_rates_leave_no_stale_design(tmp_path):
    ed.read_case(case_in(tmp_path)).optimize(tmp_path / "out")
    ed.read_case(case_in(tmp_path, dispersal={"D": 1})).optimize(tmp_path / "out", overwrite=True)
    assert [path.name for path in (tmp_path / "out/designs").iterdir()] == ["1.csv"]


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ("optimize.mean=2", "optimize.mean"),
        ("output.sensitivity=r", "output.sensitivity"),
        ("accuracy.decide=true", "accuracy.decide"),
    ],
)
def test_the_command_refuses_by_name_and_leaves_nothing(tmp_path, change, key):
    done = run("optimize", case_in(tmp_path), "-o", tmp_path / "out", "--set", change, status=2)
    assert done.stderr.count("error:") == 1
    assert f"error: {key}" in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_command_warns_of_fragments_as_small_as_the_cells(tmp_path):
    tables = {"habitat": {"shape": "interval", "cells": 8}, "accuracy": {"degree": 3}}
    for D, is_warned in (3e-4, True), (1, False):
        case = case_in(tmp_path, dispersal={"D": D}, optimize=PLAN | {"mean": 0.5}, **tables)
        said = " ".join(run("optimize", case, "-o", tmp_path / str(D)).stdout.split())
        assert ("as small as the cells" in said) == is_warned
        assert "a better one may exist" in said


SHARED = {
    "triangles": (2, {"habitat": {"shape": "rectangle", "cells": 2}, "growth": UNEVEN}),
    "fewer cells than ranks": (
        3,
        {
            "habitat": {"shape": "interval", "cells": 2},
            "growth": UNEVEN | {"alpha": "1 + x"},
            "accuracy": {"degree": 2},
        },
    ),
    "an extinct start on a lattice": (
        2,
        {
            "habitat": LATTICE,
            "growth": UNEVEN | {"r": -0.4},
            "optimize": PLAN | {"between": [-1, "x/10"], "mean": -0.4, "starts": 1},
        },
    ),
    "a family on patches": (2, {"parameters": {"a": [1, 2, 3]}, "growth": UNEVEN | {"alpha": "a + i"}}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SHARED)
def test_the_best_design_is_the_same_on_several_ranks(tmp_path, name):
    ranks, tables = SHARED[name]
    case = case_in(tmp_path, **{"dispersal": {"D": 0.05}, "optimize": PLAN | {"starts": 1}} | tables)
    alone, shared = tmp_path / "alone", tmp_path / "shared"
    ed.read_case(case).optimize(alone)
    assert run("optimize", case, "-o", shared, ranks=ranks).stdout.count("a better one may exist") == 1
    require_same(shared, alone)


def require_same(found, expected):
    for name in ("D", "start", "best"):
        assert column(found / "optimize.csv", name) == approx(
            column(expected / "optimize.csv", name), rel=1e-7
        )
    designs = list(expected.glob("designs*/*.csv"))
    assert len(designs) == len(rows_of(expected / "optimize.csv"))
    for path in designs:
        for name in rows_of(path)[0]:
            assert column(found / path.relative_to(expected), name) == approx(column(path, name), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "habitat", [{"shape": "rectangle", "cells": 3}, LATTICE], ids=["triangles", "lattice"]
)
def test_the_sensitivity_is_the_same_on_two_ranks(tmp_path, habitat):
    case = case_in(
        tmp_path, habitat=habitat, growth=UNEVEN | {"r": "p"}, layers={"p": "1 + sin(x + 2*y)/2"},
        dispersal={"D": [0.05, 1], "mobility": "p", "velocity": ["p/20", 0]},
        boundary=[{"on": "right", "kind": "leaky", "leak": "p/10"}], output={"sensitivity": "p"},
    )  # fmt: skip
    run("sweep", case, "-o", tmp_path / "out", ranks=2)
    alone, shared = ed.read_case(case).sweep(), ed.load_result(tmp_path / "out")
    assert shared.sensitivity == approx(alone.sensitivity, rel=1e-7)
    values = [np.unique(own.field(0.05, "sensitivity")) for own in (shared, alone)]
    assert abs(values[0][:, None] - values[1]).min(axis=1).max() < 1e-7


@pytest.mark.slow
def test_bounds_that_cross_on_one_rank_end_all(tmp_path):
    plan = PLAN | {"between": ["where(x + y > 1.7, 2, 0)", 1]}
    case = case_in(tmp_path, habitat={"shape": "rectangle", "cells": 6}, optimize=plan)
    assert run("optimize", case, "-o", tmp_path / "out", ranks=2, status=2).stderr.count("bounds cross") == 1


def descendants(pid):
    children = [
        int(child)
        for path in Path(f"/proc/{pid}/task").glob("*/children")
        for child in path.read_text().split()
    ]
    return [*children, *(own for child in children for own in descendants(child))]


def kill_when(exists, case, directory, ranks):
    """The ranks go first, since mpiexec cannot pass SIGKILL on."""
    process = subprocess.Popen(
        command("optimize", case, "-o", directory, ranks=ranks), env=environment(),
        stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
    )  # fmt: skip
    deadline = time.monotonic() + 300
    while not (directory / exists).exists() and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.002)
    assert process.poll() is None
    for pid in [*reversed(descendants(process.pid)), process.pid]:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.wait(60)
    time.sleep(0.3)
    assert not summary(directory)["finished"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("exists", "before", "after"),
    [
        ("checkpoint/0/latest.json", 1, 1),
        ("checkpoint/0/latest.json", 2, 1),
        ("optimize.csv", 1, 2),
    ],
    ids=["within a row", "within a row, from two ranks", "between rows, on two ranks"],
)
def test_a_killed_optimisation_goes_on_to_the_same_end(tmp_path, exists, before, after):
    habitat = {"shape": "rectangle", "cells": 8}
    case, out = case_in(tmp_path, habitat=habitat, growth=UNEVEN, dispersal={"D": [0.3, 1]}), tmp_path / "out"
    kill_when(exists, case, out, before)
    kept = rows_of(out / "optimize.csv") if exists == "optimize.csv" else []
    if kept:
        unfinished = ed.load_result(out)
        assert "unfinished" in str(unfinished)
        assert unfinished.design(0.3).values.mean() == approx(0.3)
        with pytest.raises(ed.InputError, match="changed"):
            ed.read_case(case, {"optimize.seed": 1}).optimize(out, resume=True)
    run("optimize", case, "-o", out, "--resume", ranks=after)
    ed.read_case(case).optimize(tmp_path / "unbroken")
    require_same(out, tmp_path / "unbroken")
    assert rows_of(out / "optimize.csv")[: len(kept)] == kept
    assert not (out / "checkpoint").exists()
    assert ed.load_result(out).field(0.3, "best r").max() == approx(1)
