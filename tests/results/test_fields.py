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


def in_paraview(script):
    """Run a script in its folder, and return the JSON that it prints last."""
    # ParaView brings its own Python, which another one on the PATH would mislead.
    pvpython = shutil.which("pvpython")
    clean = environment(PATH=f"{pvpython.rpartition('/')[0]}:/usr/bin:/bin")
    done = subprocess.run(
        [pvpython, script.name], cwd=script.parent, env=clean, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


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
    for name, totals in in_paraview(tmp_path / "open.py").items():
        assert totals == approx(column(tmp_path / name / "sweep.csv"), rel=1e-9)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView is not installed")
@pytest.mark.parametrize("ranks", [1, 2])
def test_paraview_opens_the_flow_and_the_flux_as_vectors(tmp_path, ranks):
    rows = "1 1 1 1 1 1\n" * 4
    (tmp_path / "grid.asc").write_text(f"ncols 6\nnrows 4\nxllcorner 0\nyllcorner 0\ncellsize 0.25\n{rows}")
    habitats = {
        "mesh": {"shape": "rectangle", "cells": 6},
        "lattice": {"raster": "grid.asc", "lattice": True},
    }
    for name, habitat in habitats.items():
        case = write_case(
            tmp_path,
            habitat=habitat,
            dispersal={"D": 1, "velocity": [0.3, -0.1]},
            accuracy={"estimate": False},
        )
        case.write_text(case.read_text() + '[[boundary]]\nkind = "outflow"\n')
        run("sweep", case, "-o", tmp_path / name, ranks=ranks)
    (tmp_path / "open.py").write_text(
        """
import json
from paraview import servermanager, simple
found = {}
for name in ("mesh", "lattice"):
    grid = servermanager.Fetch(simple.OpenDataFile(name + "/fields.pvd"))
    data = grid.GetPointData() if name == "mesh" else grid.GetCellData()
    arrays = map(data.GetArray, ("velocity", "flux", "boundary"))
    found[name] = [[array.GetTuple(k) for k in range(array.GetNumberOfTuples())] for array in arrays]
print(json.dumps(found))
"""
    )
    for name, arrays in in_paraview(tmp_path / "open.py").items():
        velocity, flux, boundary = map(np.array, arrays)
        stored = ed.load_result(tmp_path / name).field(1, "flux")
        assert velocity == approx(np.tile([0.3, -0.1, 0], (len(stored), 1)))
        assert flux == approx(np.pad(stored, [(0, 0), (0, 1)])) and flux[:, 0].mean() > 0
        assert set(boundary.ravel()) == {0, 2}


@pytest.mark.parametrize("study", ["sweep", "evolve"])
def test_an_open_habitat_survives_saving(tmp_path, study):
    ends = [{"on": "left", "kind": "hostile"}, {"on": "right", "kind": "outflow"}]
    river, flow = (ed.Interval(3, 40), ed.Verhulst(1, 1)), {"velocity": 0.5, "boundary": ends}
    names = ["boundaries", "total"]
    if study == "sweep":
        result = ed.sweep(*river, [0.03, 1, 10], growth_rate=True, **flow)
        names += ["growth_rate", "growth_rate_error", "thresholds", "threshold_errors"]
        assert len(result.thresholds) == 2
    else:
        result = ed.evolve(*river, D=1, initial="x", end=1, outputs=2, **flow)
    result.save(tmp_path, report=False)
    loaded = ed.load_result(tmp_path)
    assert str(loaded) == str(result) and list(loaded.loss) == [1, 2]
    for name in [*names, "loss"]:
        np.testing.assert_equal(getattr(loaded, name), getattr(result, name))
    for name in ("velocity", "flux", "boundary"):
        np.testing.assert_array_equal(loaded.field(1, name), result.field(1, name), strict=True)
