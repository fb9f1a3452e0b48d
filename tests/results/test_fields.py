"""The fields, as PyVista and ParaView read them."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import pyvista
from pytest import approx

import ecodiffuse as ed
from running import CASES, column, environment, run, write_case


def read(directory, D):
    reader = pyvista.get_reader(directory / "fields.pvd")
    reader.set_active_time_value(D)
    return reader.time_values, reader.read()[0]


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize(
    "habitat",
    [ed.Interval(2, 40), ed.Rectangle([2, 1], 12), ed.Box([2, 1, 1], [12, 2, 2]), ed.Sphere(1, 0.15)],
)
def test_fields_integrate_to_the_table(tmp_path, habitat, degree):
    law = ed.PearlVerhulst(r="K", K="2 + sin(x)")
    result = ed.sweep(habitat, law, [0, 0.1, 1e12], preference="2 + x/2", degree=degree, estimate=False)
    result.save(tmp_path, report=False)
    for D, total in zip(result.D, result.total, strict=True):
        times, grid = read(tmp_path, D)
        integrals = grid.integrate_data()
        flat = degree == 1 and not isinstance(habitat, ed.Sphere)
        assert times == list(result.D)
        assert integrals["u"][0] == approx(total, rel=1e-12 if flat else 2e-3)
        assert grid["u - K"] == approx(grid["u"] - grid["K"])


def test_a_jump_is_sharp():
    grid = ed.sweep(ed.Rectangle(1, 4), ed.Verhulst(r="where(x < 0.5, 3, 1)", alpha=1), 1).to_pyvista(1)
    assert set(grid.point_data_to_cell_data()["K"].round(9)) == {1, 3}


def test_patches_keep_their_names_as_text(tmp_path):
    (tmp_path / "nodes.csv").write_text('id,K\n=1+1,1\n"<a>, ü",2\nalone,3\n', encoding="utf-8")
    (tmp_path / "edges.csv").write_text('from,to\n=1+1,"<a>, ü"\n', encoding="utf-8")
    result = ed.sweep(
        ed.read_network(tmp_path / "nodes.csv", tmp_path / "edges.csv"), ed.PearlVerhulst(1, "K"), [1]
    )
    result.save(tmp_path / "out", report=False)
    grid = read(tmp_path / "out", 1)[1]
    assert (list(grid["id"]), list(grid["u"])) == (["=1+1", "<a>, ü", "alone"], list(result.field(1)))
    assert (
        (tmp_path / "out/patches.csv")
        .read_text(encoding="utf-8")
        .splitlines()[1]
        .startswith("1.0,'=1+1,1.0,")
    )
    assert column(tmp_path / "out/patches.csv", "u").sum() == approx(result.total[0])


def test_a_landscape_is_written_back_as_a_geotiff(tmp_path):
    import rasterio

    settings = {
        "dispersal.D": [0.1, 1],
        "habitat.cell_size": 0.4,
        "accuracy.estimate": False,
        "output.report": False,
    }
    result = ed.read_case(CASES / "landscape.toml", settings).sweep(tmp_path)
    with (
        rasterio.open(tmp_path / "u.tif") as written,
        rasterio.open(CASES / "data/reserve-cover.asc") as given,
    ):
        assert written.transform == given.transform
        assert np.nansum(written.read(), axis=(1, 2)) * 0.01 == approx(result.total, rel=0.02)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView is not installed")
def test_paraview_opens_the_fields(tmp_path):
    habitats = {"box": ({"shape": "box", "cells": 4}, 2), "line": ({"shape": "interval", "cells": 20}, 3)}
    for name, (habitat, ranks) in habitats.items():
        case = write_case(tmp_path, habitat=habitat, dispersal={"D": [0, 1e-9, 0.1, 1e12]})
        run("sweep", case, "-o", tmp_path / name, ranks=ranks)
    ed.read_case(CASES / "river.toml", {"output.report": False}).sweep(tmp_path / "river")
    (tmp_path / "open.py").write_text(
        """
import json
from paraview import servermanager, simple
found = {}
for name in ("box", "line", "river"):
    reader = simple.OpenDataFile(name + "/fields.pvd")
    source, found[name] = reader if name == "river" else simple.IntegrateVariables(Input=reader), []
    for D in reader.TimestepValues:
        source.UpdatePipeline(D)
        u = servermanager.Fetch(source).GetPointData().GetArray("u")
        found[name].append(sum(u.GetValue(k) for k in range(u.GetNumberOfTuples())))
print(json.dumps(found))
"""
    )
    # ParaView brings its own Python, which another one on the PATH would mislead.
    pvpython = shutil.which("pvpython")
    clean = environment(PATH=f"{pvpython.rpartition('/')[0]}:/usr/bin:/bin")
    done = subprocess.run(
        [pvpython, "open.py"], cwd=tmp_path, env=clean, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    for name, totals in json.loads(done.stdout.splitlines()[-1]).items():
        assert totals == approx(column(tmp_path / name / "sweep.csv"), rel=1e-9)
