"""Coefficients reach the integrals as they were given: a jump stays a jump, wherever it lies."""

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.habitat.mesh import Mesh, Region


def capacity(habitat, K, **options):
    return ed.sweep(habitat, ed.PearlVerhulst(r=1, K=K), 0, estimate=False, **options).capacity


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("habitat", "inside", "measure", "accuracy"),
    [
        (ed.Interval(1, 3), "abs(x - 0.5) < 0.003", 0.006, 1e-6),
        (ed.Rectangle(1, 3), "x + y < 0.77", 0.77**2 / 2, 1e-7),
        (ed.Rectangle(1, 3), "(x - 0.5)**2 + (y - 0.5)**2 < 0.01", np.pi / 100, 1e-3),
        (ed.Box(1, 2), "x + y + z < 0.7", 0.7**3 / 6, 1e-6),
    ],
)
def test_a_jump_that_cuts_cells_is_integrated(habitat, inside, measure, accuracy, degree):
    assert capacity(habitat, f"where({inside}, 2, 1)", degree=degree) - 1 == approx(measure, rel=accuracy)


def strip(refine=0):
    grid = ed.Rectangle([4, 1], [4, 1]).share(0, 1)
    west = np.flatnonzero(grid.points[grid.cells, 0].mean(axis=1) < 1)
    return Mesh(
        grid.points, grid.cells, "triangle", regions=(Region("west", 7, west),), refine=refine,
        point_data={"slope": 1 + grid.points[:, 0]}, cell_data={"steps": 1.0 + np.arange(8) // 2},
    )  # fmt: skip


@pytest.mark.parametrize("refine", [0, 2])
@pytest.mark.parametrize(
    ("K", "total"),
    [
        (ed.Regions({"west": 5}, default=1), 8),
        (ed.Regions({7: "1 + x"}, default=2), 7.5),
        (ed.Regions({1: 3, 2: 2}, default=1, field="steps"), 7),
        (ed.Field("slope"), 12),
        (ed.Field("steps"), 10),
        (np.repeat([1, 1, 2, 2], 2), 6),
        (lambda x: 1 + x[0] * x[1], 8),
    ],
)
def test_every_kind_of_coefficient_survives_refinement(K, total, refine):
    assert capacity(strip(refine), K, degree=2) == approx(total, rel=1e-9)


@pytest.mark.parametrize(
    ("K", "cause"),
    [
        (ed.Regions({"wets": 1}, default=1), "Did you mean 'west'"),
        (ed.Regions({"west": 1}), "no region.*default"),
        (ed.Field("slop"), "Did you mean 'slope'"),
        ([1, 2, 3], "10 points and 8 cells"),
        ("1 - x", r"must be positive, but is -3 at x = 4"),
        ("1/x", "infinite at x = 0"),
        ("1 + z", "'z' is not known"),
        ("2*K", "circle"),
        (lambda x: x, "shape"),
    ],
)
def test_a_bad_coefficient_is_named(K, cause):
    with pytest.raises(ed.InputError, match=f"growth.K: .*{cause}"):
        capacity(strip(), K)


def test_a_jump_in_mobility_matches_a_chain_with_slower_links():
    slow = ed.sweep(
        ed.Interval(1.5, 60),
        ed.Verhulst(r="where(x < 1, 1, 3)", alpha=1),
        0.2,
        mobility="where(x < 1, 1, 0.25)",
        degree=3,
    )
    chain = np.r_[np.ones(1000), np.full(499, 0.25)]
    chain[999] = 0.4
    links = ed.network(np.diag(chain, 1) + np.diag(chain, -1))
    patches = ed.sweep(links, ed.Verhulst(r="where(i <= 1000, 1, 3)", alpha=1), 0.2e6)
    assert slow.total == approx(patches.total / 1000, rel=1e-6)
