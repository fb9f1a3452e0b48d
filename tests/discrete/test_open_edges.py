"""Velocities and boundaries on every kind of continuous habitat, on lattices, and on several ranks."""

import numpy as np
import pytest
import rasterio
import shapely
from pytest import approx

import ecodiffuse as ed
from habitat.landscape.maps import EAST, NORTH, geotiff
from running import column, run, summary, write_case

EVEN = ed.Verhulst(r=1, alpha=1)
HOSTILE = {"kind": "hostile"}
OUTFLOW = {"kind": "outflow"}
PLAIN = {"estimate": False, "degree": 3}


def strip(tmp_path, columns, rows=2, **options):
    """3 by 1, in pixels that are not square."""
    transform = rasterio.Affine(3 / columns, 0, EAST, 0, -1 / rows, NORTH)
    path = geotiff(tmp_path / f"{columns}.tif", np.ones((rows, columns)), transform=transform)
    return ed.RasterHabitat(path, unit="m", **options)


def river(**options):
    return ed.sweep(ed.Interval(3, 40), EVEN, 0.4, **PLAIN, **options)


@pytest.mark.parametrize("mouth", ["hostile", "outflow"])
def test_a_lattice_tends_to_the_continuum(tmp_path, mouth):
    boundary = [{"on": "right", "kind": mouth}]
    exact, misses = river(velocity=0.3, boundary=boundary), []
    for columns in (30, 60):
        result = ed.sweep(
            strip(tmp_path, columns, lattice=True), EVEN, 0.4, velocity=[0.3, 0], boundary=boundary
        )
        misses.append(abs(result.total[0] / exact.total[0] - 1))
        u = result.field(0.4)
        assert result.loss[1][0] == approx(u @ (1 - u) * 3 / len(u))
        assert result.boundaries[0].measure == approx(1)
    assert misses[1] < 5e-4 and misses[0] / misses[1] > 3


def test_a_flow_on_a_lattice_runs_north_whichever_way_the_rows_do(tmp_path):
    habitat = strip(tmp_path, 2, 40, lattice=True)
    boundary = {"where": f"y > {NORTH} - 1e-6", "kind": "leaky", "leak": 0.1, "permeability": 0.5}
    result = ed.sweep(habitat, EVEN, 0.4, velocity=[0, 0.3], boundary=boundary)
    line = ed.sweep(
        ed.Interval(1, 10), EVEN, 0.4, velocity=0.3, boundary=boundary | {"where": "x == 1"}, **PLAIN
    )
    assert result.total == approx(3 * line.total, rel=2e-3)
    assert result.field(0.4, "flux")[:, 1].min() > 0


def test_the_sides_of_a_raster_as_a_mesh(tmp_path):
    boundary = {"on": ["left", "right"]} | HOSTILE
    result = ed.sweep(strip(tmp_path, 20, 1), EVEN, 0.4, boundary=boundary, **PLAIN)
    assert result.total == approx(river(boundary=boundary).total, rel=1e-6)


@pytest.mark.parametrize("options", [PLAIN, {"tolerance": 1e-7}], ids=["as it is", "refined"])
def test_a_velocity_runs_the_way_a_line_is_drawn(options):
    bent = shapely.LineString([(2, 1), (0, 1), (0, 0)])
    growth, exact = EVEN, river(velocity=0.3, boundary=OUTFLOW)
    for speed, on in ((0.3, "mouths"), (-0.3, "sources")):
        lines = ed.Lines(bent, cell_size=0.25)
        result = ed.sweep(lines, growth, 0.4, velocity=speed, boundary={"on": on} | OUTFLOW, **options)
        assert result.total == approx(exact.total, rel=1e-6)


def test_refined_cells_inherit_their_boundary():
    """New corners lie on the chords, where the formula no longer holds."""
    angles = np.arange(6) * np.pi / 3
    points = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    hexagon = ed.Mesh(points, [[0, 1 + k, 1 + (k + 1) % 6] for k in range(6)], "triangle")
    boundary = {"where": "(x**2 + y**2 > 0.99)*(y > -0.1)"} | HOSTILE
    result = ed.sweep(hexagon, EVEN, 0.05, boundary=boundary, tolerance=1e-4, degree=2)
    assert result.unknowns > 100 and result.boundaries[0].measure == approx(3)


@pytest.mark.parametrize(
    "shape", [ed.Rectangle(1, 2, refine=2), ed.Box(1, 1, refine=1), ed.Interval(1, 2, refine=1)]
)
def test_named_sides_survive_uniform_refinement(shape):
    result = ed.sweep(shape, EVEN, 0.05, boundary={"on": "LEFT"} | HOSTILE, estimate=False)
    assert result.boundaries[0].measure == approx(1)
    assert (result.field(0.05) == 0).tolist() == (result.to_pyvista(0.05).points[:, 0] == 0).tolist()


def test_a_condition_that_splits_a_facet_gets_a_note():
    split, whole = (
        ed.sweep(
            ed.Rectangle(1, 4),
            EVEN,
            0.1,
            boundary={"on": "left", "where": f"y > {y}"} | HOSTILE,
            estimate=False,
        )
        for y in (0.3, 0.25)
    )
    assert split.total == whole.total
    assert [any("changes within 1 of" in note for note in own.notes) for own in (split, whole)] == [
        True,
        False,
    ]


def test_quadrilaterals_with_vector_data():
    x, y = np.meshgrid(np.linspace(0, 3, 13), [0, 1], indexing="ij")
    points, cells = (
        np.column_stack([x.ravel(), y.ravel()]),
        [[k, k + 2, k + 3, k + 1] for k in range(0, 24, 2)],
    )
    current = np.column_stack([0.1 * (1 + points[:, 0]), 0 * points[:, 0]])
    mesh = ed.Mesh(
        points, cells, "quadrilateral", point_data={"current": current}, boundaries={7: [[24, 25]]}
    )
    exact = river(velocity="0.1*(1 + x)", boundary=OUTFLOW)
    for degree in (1, 3):
        result = ed.sweep(
            mesh, EVEN, 0.4, velocity=ed.Field("current"), boundary={"on": 7} | OUTFLOW, degree=degree
        )
        assert abs(result.total[0] - exact.total[0]) < result.error[0] < 0.01 / degree**6


def test_a_dolfinx_mesh_with_facet_tags_and_a_vector_function():
    from mpi4py import MPI  # isort: skip
    from dolfinx import fem, mesh

    grid = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [3, 1]], [20, 1])
    facets = mesh.locate_entities_boundary(grid, 1, lambda x: x[0] > 2.999)
    tags = mesh.meshtags(grid, 1, facets, np.full(len(facets), 4, dtype=np.int32))
    current = fem.Function(fem.functionspace(grid, ("RT", 1)))
    current.interpolate(lambda x: np.array([0.3 + 0 * x[0], 0 * x[0]]))
    boundary = {"on": 4, "tags": tags} | HOSTILE
    exact = river(velocity=0.3, boundary={"on": "right"} | HOSTILE)
    for velocity in (current, fem.Constant(grid, (0.3, 0.0))):
        result = ed.sweep(grid, EVEN, 0.4, velocity=velocity, boundary=boundary, **PLAIN)
        assert result.total == approx(exact.total, rel=1e-6)
    with pytest.raises(ed.InputError, match=r"no boundary '5'\. Choose from: 4"):
        ed.sweep(grid, EVEN, 0.4, boundary=boundary | {"on": 5})


CHANNEL = {
    "habitat": {"shape": "rectangle", "size": [2, 1], "cells": [8, 5]},
    "growth": {"law": "verhulst", "r": "1 + y", "alpha": 1},
    "dispersal": {"D": [0.01, 0.1, 5], "velocity": ["y*(1 - y)*(1 + x)", "0.1*x"]},
    "boundary": [
        {"on": "top"} | HOSTILE,
        {"on": "right"} | OUTFLOW,
        {"where": "y == 0", "kind": "leaky", "leak": 0.1},
    ],
    "output": {"growth_rate": True},
}


def test_a_setting_reaches_an_entry_and_the_resolved_case_keeps_it(tmp_path):
    case = write_case(tmp_path, **CHANNEL | {"accuracy": {"estimate": False}})
    assert ed.read_case(case, {"boundary.3.leak": 0}).sweep().loss[3].tolist() == [0, 0, 0]
    assert ed.read_case(case).sweep().case["boundary"]["2"] == {"on": "right", "kind": "outflow"}
    with pytest.raises(ed.InputError, match=r"as in boundary\.1\.leak"):
        ed.read_case(case, {"boundary.leak": 0})
    with pytest.raises(ed.InputError, match="the next would be 4"):
        ed.read_case(case, {"boundary.0.kind": "hostile"})


def test_a_stopped_sweep_resumes_with_its_new_columns(tmp_path):
    case, out = write_case(tmp_path, **CHANNEL | {"accuracy": {"estimate": False}}), tmp_path / "out"
    whole = ed.read_case(case).sweep(out)
    table = (out / "sweep.csv").read_text()
    (out / "sweep.csv").write_text("".join(table.splitlines(keepends=True)[:2]))
    (out / "summary.json").write_text(
        (out / "summary.json").read_text().replace('"finished": true', '"finished": false')
    )
    resumed = ed.read_case(case).sweep(out, resume=True)
    assert resumed.growth_rate == approx(whole.growth_rate) and resumed.loss[2] == approx(whole.loss[2])
    assert resumed.thresholds == approx(whole.thresholds) and len(whole.thresholds) == 1
    with pytest.raises(ed.InputError, match="have changed"):
        ed.read_case(case, {"output.growth_rate": False}).sweep(out, resume=True)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["degree 1", "degree 2", "tolerance", "lattice"])
def test_an_open_habitat_is_the_same_on_any_number_of_ranks(tmp_path, kind):
    accuracy = {
        "degree 1": {},
        "degree 2": {"degree": 2, "estimate": False},
        "tolerance": {"tolerance": 1e-3},
    }
    tables = CHANNEL | {"accuracy": accuracy.get(kind, {})}
    if kind == "lattice":
        habitat = {"raster": str(strip(tmp_path, 12, 5).path), "lattice": True, "unit": "m"}
        dispersal = {"D": [0.01, 0.1, 5], "velocity": [f"0.1*(x - {EAST})", 0.05]}
        tables |= {
            "habitat": habitat,
            "dispersal": dispersal,
            "boundary": CHANNEL["boundary"][:2],
            "accuracy": {},
        }
    case = write_case(tmp_path, **tables)
    alone = ed.read_case(case).sweep()
    run("sweep", case, "-o", out := tmp_path / "out", ranks=3 if kind == "degree 2" else 2)
    close = {"abs": 1e-2} if kind == "tolerance" else {"rel": 1e-8, "abs": 1e-12}
    assert column(out / "sweep.csv") == approx(alone.total, **close)
    assert column(out / "sweep.csv", "growth_rate") == approx(
        alone.growth_rate, **close | {"rel": close.get("rel", 1e-3)}
    )
    assert column(out / "sweep.csv", "loss_1") == approx(alone.loss[1], **close)
    assert summary(out)["thresholds"] == approx(alone.thresholds, **close)


@pytest.mark.slow
def test_a_run_in_time_is_the_same_on_two_ranks(tmp_path):
    dispersal = CHANNEL["dispersal"] | {"D": 0.02}
    case = write_case(
        tmp_path, **CHANNEL | {"dispersal": dispersal, "output": {}, "time": {"end": 2, "outputs": 3}}
    )
    run("evolve", case, "-o", tmp_path / "out", ranks=2)
    assert column(tmp_path / "out/history.csv") == approx(ed.read_case(case).evolve().total, rel=1e-6)


def test_entries_without_effect_get_a_note():
    boundary = [{"on": "top"} | HOSTILE, {"on": "left"} | OUTFLOW, {"on": "top", "kind": "leaky"}]
    notes = ed.sweep(ed.Rectangle(1, 3), EVEN, 1, velocity=[0.1, 0], boundary=boundary, estimate=False).notes
    for note, words in zip(notes, ["later entries", "does not lead out", "no leak"], strict=False):
        assert words in note
    assert len(notes) >= 3


def test_each_islet_of_a_lattice_has_its_own_critical_size(tmp_path):
    """A square of n by n pixels of side 1 has the growth rate 1 - 8 D sin²(π/2n)."""
    sides, cover = np.arange(2, 26), np.zeros((25, 26 * 24))
    for k, n in enumerate(sides):
        cover[:n, 26 * k : 26 * k + n] = 1
    path = geotiff(tmp_path / "islets.tif", cover, transform=rasterio.Affine(1, 0, EAST, 0, -1, NORTH))
    habitat = ed.RasterHabitat(path, unit="m", lattice=True, keep="cover > 0")
    result = ed.sweep(habitat, EVEN, [1, 5], layers={"cover": ed.Raster(path)}, boundary=HOSTILE)
    critical = 1 / (8 * np.sin(np.pi / (2 * sides)) ** 2)
    assert [np.count_nonzero(result.field(D)) for D in (1, 5)] == [
        (sides[critical > D] ** 2).sum() for D in (1, 5)
    ]
    assert result.critical_D == approx(critical[-1], rel=1e-8)
