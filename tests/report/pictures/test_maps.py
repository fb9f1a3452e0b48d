"""Each chart shows the field where it really is."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.discrete.view import View
from ecodiffuse.report.pictures import maps
from ecodiffuse.report.pictures.maps.atlas import chart_of
from ecodiffuse.report.pictures.maps.charts import Patches, Profile
from ecodiffuse.report.pictures.maps.crowd import DARKEST
from ecodiffuse.results.fields import Fields, snapshot


def blocks(dimension, count, start=0.0):
    """The unit square or cube in cells with their corners in tensor order, moved along x."""
    index = np.arange((count + 1) ** dimension).reshape([count + 1] * dimension)
    points = np.indices(index.shape).reshape(dimension, -1).T / count + start * np.eye(dimension)[0]
    corners = [
        index[tuple(slice(k, count + k) for k in step)].ravel() for step in product((0, 1), repeat=dimension)
    ]
    shape = ["interval", "quadrilateral", "hexahedron"][dimension - 1]
    return View(points, np.column_stack(corners), shape, np.full(len(points), 1 + start))


def sampled(views, field):
    chart = chart_of(lambda: iter(views))
    return chart, chart.sample(snapshot(view, {"u": field(*view.points.T)}) for view in views)


def centres(chart):
    (left, bottom), (right, top) = chart.box
    shape = chart.paint(np.zeros(chart.shape), 0).shape
    rows, columns = np.indices(shape) + 0.5
    return left + (right - left) * columns / shape[1], top - (top - bottom) * rows / shape[0]


@pytest.mark.parametrize("count", [1, 7, 400])
def test_a_plane_map_is_exact_for_a_linear_field_and_keeps_its_jump(count):
    chart, sample = sampled([blocks(2, count), blocks(2, count, start=1)], lambda x, y: x + 3 * y)
    x, y = centres(chart)
    inside = (abs(x - 1) < 1) & (abs(y - 0.5) < 0.5)
    assert (np.isfinite(sample["u"]) == inside).all()
    assert abs(sample["u"] - x - 3 * y)[inside].max() < 1e-9
    assert abs(sample["K"] - np.where(x < 1, 1, 2))[inside & (abs(x - 1) > 1e-9)].max() < 1e-9


def test_slivers_of_both_orientations_and_degenerate_triangles_fill_a_disc():
    angles = np.linspace(0, 2 * np.pi, 20_001)
    points = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    cells = np.column_stack([np.zeros(20_000, int), np.arange(1, 20_001), np.arange(2, 20_002)])
    cells[::2] = cells[::2, ::-1]
    view = View(points, np.vstack([cells, [0, 5, 5]]), "triangle", points[:, 0])
    chart, sample = sampled([view], lambda x, y: y)
    x, y = centres(chart)
    assert abs(sample["u"] - y)[np.hypot(x, y) < 0.999].max() < 1e-6
    assert np.isnan(sample["u"][np.hypot(x, y) > 1.001]).all()


def test_a_profile_runs_left_to_right_and_breaks_between_pieces():
    chart, sample = sampled([blocks(1, 50_000, start=2), blocks(1, 3)], lambda x: x**2)
    assert isinstance(chart, Profile) and len(chart.x) < 1300
    assert sample["u"] == approx(chart.x**2, nan_ok=True)
    (gap,) = np.flatnonzero(np.isnan(chart.x))
    assert chart.x[[0, gap - 1, gap + 1, -1]] == approx([0, 1, 2, 3])


def test_branching_lines_carry_their_values():
    points = np.array([[0, 0], [1, 0], [2, 1], [2, -1.0]])
    chart, sample = sampled(
        [View(points, np.array([[0, 1], [1, 2], [1, 3]]), "interval", np.ones(4))], np.add
    )
    assert np.nanmax(abs(sample["u"] - np.add(*centres(chart)))) < 0.05
    assert (np.nanmin(sample["u"]), np.nanmax(sample["u"])) == approx((0, 3), abs=0.02)


def test_a_crowd_of_patches_is_a_picture_of_their_values():
    points = np.random.default_rng(1).random((100_000, 2))
    view = View(points, np.zeros((0, 2), int), "network", np.ones(len(points)))
    chart, sample = sampled([view], np.subtract)
    assert np.nanmax(abs(chart.paint(sample["u"], np.nan) - np.subtract(*centres(chart)))) < 0.015


def test_small_patches_of_a_crowd_lie_on_the_large_and_links_lie_faintly_behind():
    random = np.random.default_rng(2)
    points, areas = np.tile(random.random((400, 2)), (2, 1)), np.repeat([1e-2, 1e2], 400)
    links = random.integers(800, size=(300_000, 2))
    chart, _ = sampled([View(points, links, "network", areas, areas=areas)], np.add)
    pixels = np.bincount(chart.owners[chart.owners >= 0], minlength=800)
    assert pixels.min() > 0 and np.median(pixels[400:]) > 10 * np.median(pixels[:400])
    assert not chart.shadow[(chart.owners >= 0) & (chart.owners < 400)].any()
    assert 0 < np.median(chart.shadow[chart.owners < 0]) <= DARKEST
    *_, (_, _, radius) = chart.legend.discs
    pixel = np.ptp(chart.box[:, 0]) / chart.owners.shape[1]
    assert np.pi * (radius / pixel) ** 2 == approx((pixels[:400] + pixels[400:]).max(), rel=0.1)


def lattice(inside, turn, ranks):
    """The pixels of a mask on the unit square, turned about the origin. K is the number of each pixel."""
    whole = blocks(2, len(inside))
    points = whole.points @ [1, 1j] * np.exp(1j * turn)
    points = np.column_stack([points.real, points.imag])
    return [
        View(points, whole.cells[own], "quadrilateral", own.astype(float), on_cells=True)
        for own in np.array_split(np.flatnonzero(inside), ranks)
    ]


def capacities(views):
    chart = chart_of(lambda: iter(views))
    return chart, chart.sample(snapshot(view, {"u": view.capacity}) for view in views)["K"]


@pytest.mark.parametrize(("count", "turn"), [(2, 0), (9, 0.4), (200, 2)])
def test_each_pixel_of_a_lattice_shows_the_cell_under_it(count, turn):
    inside = np.ones((count, count), bool)
    inside[1:-1:3, 1:-1:2] = False
    chart, shown = capacities(lattice(inside, turn, ranks=3))
    x, y = centres(chart)
    back = (x + 1j * y) * np.exp(-1j * turn) * count
    i, j = np.floor([back.real, back.imag]).astype(int)
    under = np.pad(inside, 1)[i.clip(-1, count) + 1, j.clip(-1, count) + 1]
    assert (shown[under] == (i * count + j)[under]).all()
    assert np.isfinite(shown[~under]).mean() < 0.01


def test_a_lattice_finer_than_the_picture_keeps_its_islets_and_holes_on_any_ranks():
    inside = np.zeros((1000, 1000), bool)
    inside[:400], inside[100:200, 100:200] = True, False
    inside[500::97, ::89] = True
    chart, shown = capacities(lattice(inside, 0, ranks=1))
    x, y = centres(chart)
    assert np.isin(np.flatnonzero(inside)[-72:], shown).all()
    assert np.isnan(shown[(abs(x - 0.15) < 0.045) & (abs(y - 0.15) < 0.045)]).all()
    land = (abs(x - 0.3) < 0.09) & (abs(y - 0.5) < 0.49)
    assert abs((shown[land] // 1000 + 0.5) / 1000 - x[land]).max() < 1e-3
    np.testing.assert_array_equal(capacities(lattice(inside, 0, ranks=4))[1], shown)


def test_the_lines_of_a_dense_river_are_thin_enough_to_stay_apart():
    points = np.indices((100, 1000)).reshape(2, -1).T / [100, 1000]
    starts = np.flatnonzero(np.arange(100_000) % 1000 < 999)
    cells = np.array_split(np.column_stack([starts, starts + 1]), 3)
    chart, sample = sampled([View(points, own, "interval", np.ones(100_000)) for own in cells], np.add)
    across = np.isfinite(sample["u"][len(sample["u"]) // 2])
    assert (across[1:] & ~across[:-1]).sum() == 100
    assert np.nanmax(abs(sample["u"] - np.add(*centres(chart)))) < 0.005


def test_few_patches_are_named_unless_their_labels_would_collide():
    points = np.array([[0, 0], [5, 4], [5.01, 4], [5.02, 4], [9, 0.0]])
    chart, _ = sampled([View(points, np.array([[0, 1]]), "network", np.ones(5), list("abcde"))], np.add)
    assert isinstance(chart, Patches)
    assert list(chart.captions) == [0, 1, 2, 4]


def test_a_volume_is_cut_open_and_each_pixel_shows_its_own_point():
    views = [blocks(3, 3), blocks(3, 3, start=1)]
    try:
        chart, _ = sampled(views, lambda x, y, z: x)
    except RuntimeError as error:
        if "it aborted" not in str(error):
            raise
        pytest.skip(str(error))
    seen = np.stack(
        [chart.sample(snapshot(v, {"u": v.points[:, k]}) for v in views)["u"] for k in range(3)], axis=2
    )
    rows, columns = np.nonzero(np.isfinite(seen[..., 0]))
    x, y, z = seen[rows, columns].T
    assert not ((x > 1.01) & (y < 0.49)).any()
    assert ((abs(x - 1) < 0.01) & (abs(y - 0.25) < 0.1) & (abs(z - 0.5) < 0.1)).any()
    right, up = (seen[rows, columns] @ np.array(list(chart.arrows.values()))).T
    for place, pixel in ((right, columns), (up, -rows)):
        assert np.quantile(abs(np.polyval(np.polyfit(place, pixel, 1), place) - pixel), 0.99) < 0.5


class Resumed(Fields):
    """One rank computed the first step, and two the second."""

    def __init__(self, dimension):
        self.times, self.dimension = [1.0, 2.0], dimension

    def parts(self, step):
        whole = blocks(self.dimension, 4)
        for cells in np.array_split(whole.cells, step + 1):
            used, local = np.unique(cells, return_inverse=True)
            view = View(whole.points[used], local, whole.shape, whole.capacity[used])
            yield snapshot(view, {"u": view.points[:, 0] + step})


@pytest.mark.parametrize("dimension", [1, 2])
def test_steps_may_come_in_different_parts(dimension):
    result = ed.sweep(ed.patches(2), ed.PearlVerhulst(r=1, K=1), [1, 2])
    (series,) = maps.survey(replace(result, _fields=Resumed(dimension)))
    first, second = (sample["u"] for sample in series.samples)
    np.testing.assert_allclose(second, first + 1)
    (difference,) = (shown for shown in series.maps(1) if shown.name == "u - K")
    assert -difference.scale.low == difference.scale.high == approx(1, abs=0.01)


def test_an_arrow_follows_the_greater_rate_also_in_a_saved_result(tmp_path):
    (tmp_path / "nodes.csv").write_text("id,x,y\na,0,0\nb,1,0\nc,2,0\n")
    (tmp_path / "edges.csv").write_text("from,to,rate\na,b,1\nb,a,1\nb,c,1\nc,b,3\n")
    network = ed.read_network(tmp_path / "nodes.csv", tmp_path / "edges.csv", directed=True)
    ed.sweep(network, ed.Verhulst(1, 1), 1).save(tmp_path / "out", report=False)
    strokes = maps.survey(ed.load_result(tmp_path / "out"))[0].chart.links
    assert strokes[:2, :, 0].tolist() == [[2, 1], [0, 1]]
    tips, tails = strokes[2:, :, 0].T
    assert len(tips) == 2
    assert ((tips > 1) & (tips < tails) & (tails < 2)).all()
