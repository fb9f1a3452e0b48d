"""A saved design is read back as the coefficient that was found, or else refused."""

import networkx as nx
import numpy as np
import pytest
from mpi4py import MPI
from pytest import approx

import ecodiffuse as ed
from running import CASES, write_case

import dolfinx  # isort: skip

D = 0.05
PIXELS = {"path": np.array([[1, 1, 1], [1, np.nan, 1]]), "transform": (1, 0, 5e5, 0, -1, 4e6)}


def found_and_saved(habitat, folder, alpha=1, **more):
    found = ed.optimize(
        habitat,
        ed.Verhulst(0.4, alpha),
        D,
        vary="r",
        between=[0, 1],
        mean=0.4,
        starts=1,
        estimate=False,
        **more,
    )
    found.save(folder / "out", report=False)
    return found, ed.read_design(folder / "out/designs/1.csv")


def sweep(habitat, r, alpha=1, **more):
    return ed.sweep(habitat, ed.Verhulst(r, alpha), D, estimate=False, **more)


def notes_on_design(result):
    return [note for note in result.notes if "design" in note]


def read(folder, content):
    (folder / "design.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return ed.read_design(folder / "design.csv")


HABITATS = {
    "a mesh file": lambda: ed.read_mesh(CASES.parent / "meshes/island.msh"),
    "a refined mesh": lambda: ed.Rectangle(1, 4, refine=1),
    "an outline": lambda: ed.Outline(CASES / "data/reserve.geojson", 1.0, "km"),
    "a sphere": lambda: ed.Sphere(1, 0.8),
    "a lattice far from the origin": lambda: ed.RasterHabitat(**PIXELS, crs="EPSG:32612", lattice=True),
    "the triangles of pixels": lambda: ed.RasterHabitat(**PIXELS),
    "quadrilaterals of DOLFINx": lambda: dolfinx.mesh.create_unit_square(
        MPI.COMM_WORLD, 3, 3, dolfinx.mesh.CellType.quadrilateral
    ),
}
SLOW = ("a mesh file", "an outline")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in HABITATS]
)
def test_a_design_that_is_read_back_gives_the_best_again(tmp_path, name):
    habitat = HABITATS[name]()
    found, design = found_and_saved(habitat, tmp_path)
    again = sweep(habitat, design)
    assert found.gain[0] > 0
    assert again.total == approx(found.best, rel=1e-9)
    assert again.capacity == approx(0.4 * again.measure, rel=1e-9)
    assert not notes_on_design(again)


@pytest.mark.parametrize(
    "ids",
    [
        ["007", "07", "7"],
        [1.0, 2.0, 3.5],
        ["7", "7.0", "x"],
        ["=a", "-1", "@b", "+2"],
        ["a,b", 'q"r', "é ü", "x;y"],
        ["a", "b", "#c"],
        [" a", "b ", "c"],
        ["NA", "nan", "value", "id"],
        ["a", "A", "b"],
        [(0, 0), (0, 1), (1, 1)],
    ],
    ids=str,
)
def test_awkward_ids(tmp_path, ids):
    habitat, alpha = ed.network(nx.path_graph(ids)), np.linspace(1, 2, len(ids)).tolist()
    found, design = found_and_saved(habitat, tmp_path, alpha)
    assert sweep(habitat, design, alpha).field(D) == approx(found.field(D), rel=1e-9)


def test_a_network_that_drops_incomplete_patches(tmp_path):
    (tmp_path / "nodes.csv").write_text("id,area\n007,1\n7a,2\n=x,\n-3,1\nb,3\n")
    (tmp_path / "edges.csv").write_text("from,to\n007,7a\n7a,=x\n7a,-3\n-3,b\n")
    habitat = ed.read_network(tmp_path / "nodes.csv", tmp_path / "edges.csv", drop_incomplete=True)
    found, design = found_and_saved(habitat, tmp_path, "area")
    assert len(design.values) == 4
    assert sweep(habitat, design, "area").total == approx(found.best, rel=1e-9)


def test_a_case_reads_a_design_beside_itself(tmp_path):
    found, _ = found_and_saved(ed.Interval(1, 8), tmp_path)
    growth = {"law": "verhulst", "r": {"design": "out/designs/1.csv"}, "alpha": 1}
    case = write_case(tmp_path, habitat={"shape": "interval", "cells": 8}, growth=growth, dispersal={"D": D})
    assert ed.read_case(case).sweep().total == approx(found.best, rel=1e-9)


def test_a_design_serves_as_a_layer_and_as_a_start(tmp_path):
    line = ed.Interval(1, 8)
    found, design = found_and_saved(line, tmp_path)
    assert sweep(line, "2*p", 2, layers={"p": design}).capacity == approx(0.4)
    again = ed.optimize(line, ed.Verhulst(design, 1), D, vary="r", between=[0, 1], mean=0.4, starts=1)
    assert again.start == approx(found.best, rel=1e-9)
    assert again.gain[0] >= -1e-9


def test_finer_cells_take_the_nearest_value_and_say_so(tmp_path):
    design = read(tmp_path, "x,value\n0.125,1\n0.375,2\n0.625,3\n0.875,6\n")
    finer = sweep(ed.Interval(1, 4, refine=2), design)
    assert finer.total == approx(sweep(ed.Interval(1, 16), np.repeat([1, 2, 3, 6], 4).tolist()).total)
    assert notes_on_design(sweep(ed.Interval(1, 12), design))


TABLE = "x,value\n0.125,1.5\n0.375,0\n0.625,0.25\n0.875,3\n"
SAVED = {
    "Windows": ("\ufeff" + TABLE.replace("\n", "\r\n")).encode(),
    "semicolons and decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "Unicode text": TABLE.replace(",", "\t").encode("utf-16"),
    "quoted": '"' + TABLE.replace(",", '","').replace("\n", '"\n"')[:-1],
    "a title and empty rows": "Best habitat,\n,\n" + TABLE + ",\n,\n",
    "capitals and spaces": TABLE.replace("x,value", "X, Value "),
    "sorted by value": "x,value\n0.375,0\n0.625,0.25\n0.125,1.5\n0.875,3\n",
    "other columns": "value,remark,x\n1.5,wet,0.125\n0,,0.375\n0.25,,0.625\n3,dry,0.875\n",
    "scientific": "x,value\n1.25E-01,1.50E+00\n3.75E-01,0.00E+00\n6.25E-01,2.50E-01\n8.75E-01,3.00E+00\n",
    "rounded": "x,value\n0.1250001,1.5\n0.3749999,0\n0.625,0.25\n0.875,3\n",
}


@pytest.mark.parametrize("name", SAVED)
def test_a_design_as_a_spreadsheet_saves_it(tmp_path, name):
    result = sweep(ed.Interval(1, 4), read(tmp_path, SAVED[name]))
    assert result.total == approx(sweep(ed.Interval(1, 4), [1.5, 0, 0.25, 3]).total)
    assert not notes_on_design(result)


def test_patches_go_by_id_and_not_by_row(tmp_path):
    result = sweep(ed.patches(3), read(tmp_path, "id,value\n3.0,30\n1,10\n2,20\n"))
    assert result.field(D, "K").tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("habitat", "text", "message"),
    [
        (ed.Interval(1, 2), "x,r\n0.25,1\n0.75,2\n", "value"),
        (ed.Interval(1, 2), "x,value\n", "no rows"),
        (ed.Interval(1, 2), "x,value\n0.25,1\n0.75,\n", "row 3"),
        (ed.Interval(1, 2), "x,value\n0.25,1\n0.75,#VALUE!\n", "row 3"),
        (ed.Interval(1, 2), "x,value\n0.25,1\nnan,2\n", "row 3"),
        (ed.Interval(1, 2), "x,value\n0.25,1\n0.25,3\n0.75,3\n", "row"),
        (ed.patches(2), "id,value\n1,1\n2,3\n1,5\n", "row"),
        (ed.patches(3), "id,value\n1,1\n2,3\n", "growth.r: .*patch 3"),
        (ed.patches(4), TABLE, "growth.r: .*patches"),
        (ed.Interval(1, 2), "id,value\n1,1\n2,3\n", "growth.r: .*patches"),
        (ed.Rectangle(1, 2), TABLE, "growth.r: .*does not fit"),
        (ed.Interval(5, 20), TABLE, "growth.r: .*no value"),
    ],
)
def test_a_design_that_is_damaged_or_of_another_habitat_is_refused(tmp_path, habitat, text, message):
    with pytest.raises(ed.InputError, match=message):
        sweep(habitat, read(tmp_path, text))


@pytest.mark.parametrize(
    ("habitat", "text"), [(ed.patches(2), "id,value\n1,1\n2,3\n3,0\n"), (ed.Interval(0.5, 2), TABLE)]
)
def test_a_design_of_a_larger_habitat_is_noted(tmp_path, habitat, text):
    assert notes_on_design(sweep(habitat, read(tmp_path, text)))
