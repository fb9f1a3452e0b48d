"""The estimate's quadrature finds features of formulas that fall between its probes."""

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.fem import search
from ecodiffuse.discrete.fem.distribution import distribute
from ecodiffuse.discrete.fem.points import CellPoints
from ecodiffuse.discrete.fem.subdivision import subdivide
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.model.equation import Model

LINE, SQUARE, BOX = ed.Interval(1, 16), ed.Rectangle(1, 16), ed.Box(1, 8)
SQUARED = "((x - 0.513)**2 + (y - 0.37)**2)"
DOT, DOT_AREA = f"({SQUARED} < 0.001**2)", np.pi * 1e-6
BALL, BALL_VOLUME = f"({SQUARED} + (z - 0.44)**2 < 0.005**2)", 4 / 3 * np.pi * 0.005**3
DEGREE = 4


def sample(habitat, law, finer=1, **options):
    coefficients, _ = distribute(habitat, Coefficients(Model(law, **options)), Communicator.world())
    return coefficients, subdivide(coefficients, DEGREE, finer)


def by_cell(coefficients, subdivision, integrand):
    domain = coefficients.domain
    integrals = np.zeros(len(domain.cells))
    for batch in [CellPoints.gauss(subdivision.whole, domain.shape, DEGREE), *subdivision.batches]:
        values = integrand(coefficients.evaluate(batch)[0]).reshape(batch.shape)
        np.add.at(integrals, batch.cells, (domain.measures(batch) * values).sum(axis=1))
    return integrals


def integral_of_r(habitat, law, **options):
    coefficients, subdivision = sample(habitat, law, **options)
    assert not subdivision.unresolved
    return by_cell(coefficients, subdivision, lambda values: values["r"]).sum()


def grid(shape="triangle"):
    """The square, with data. Its halves are numbered 0 and 1."""
    mesh = SQUARE.share(0, 1)
    pairs = mesh.cells.reshape(-1, 6)
    cells = mesh.cells if shape == "triangle" else np.array([np.unique(pair) for pair in pairs])
    half = np.floor(2 * mesh.points[cells, 0].mean(axis=1))
    return Mesh(mesh.points, cells, shape, cell_data={"half": half}, point_data={"east": mesh.points[:, 0]})


@pytest.mark.parametrize(
    ("habitat", "r", "integral"),
    [
        (LINE, "abs(x - 0.51337) < 5e-7", 1e-6),
        (LINE, "exp(-((x - 0.51337)/1e-8)**2)", np.sqrt(np.pi) * 1e-8),
        (SQUARE, DOT, DOT_AREA),
        (SQUARE, "(x - 0.5)**2 + (y - 0.5)**2 < 1e-12", np.pi * 1e-12),
        (SQUARE, f"exp(-{SQUARED}/5e-4**2)", np.pi * 5e-4**2),
        (SQUARE, f"1/(1 + {SQUARED}/1e-4**2)**3", np.pi * 1e-4**2 / 2),
        (SQUARE, "(x > 0.513)*(x < 0.5132)*(y > 0.37)*(y < 0.3701)", 2e-8),
        (grid("quadrilateral"), DOT, DOT_AREA),
        (ed.Disc(1, 0.2), DOT, DOT_AREA),
        (ed.Sphere(1, 0.3), "(x - 0.6)**2 + (y - 0.8)**2 + z**2 < 0.001**2", DOT_AREA),
        (BOX, BALL, BALL_VOLUME),
    ],
)
def test_a_small_feature_is_integrated_relative_to_its_own_size(habitat, r, integral):
    assert integral_of_r(habitat, ed.Verhulst(r, 1)) / integral == approx(1, rel=0.02)


@pytest.mark.parametrize(
    ("r", "alpha", "background", "height"),
    [
        ("1e6*(alpha**0.7 - 1)", f"1 + 1e-6*{DOT}", 0, 0.7),
        (f"{SQUARED} < radius**2", 1, 0, 1),
        (f"where({DOT}, 6.13, 10*x)", 1, 5, 1),
        (f"where({DOT} or x < 0.3, 1, 0)", 1, 0.3, 1),
        (ed.Regions({1: DOT}, default=0, field="half"), 1, 0, 1),
        (f"100*alpha + {DOT}*100", ed.Field("east"), 50, 100),
        (f"alpha == 2 and {DOT}", ed.Regions({1: 2, 0: 1}, field="half"), 0, 1),
    ],
)
def test_a_feature_is_found_through_chains_regions_and_backgrounds(r, alpha, background, height):
    integral = integral_of_r(grid(), ed.Verhulst(r, alpha), parameters={"radius": 0.001})
    assert (integral - background) / DOT_AREA == approx(height, rel=0.02)


def test_a_formula_may_name_the_capacity():
    coefficients, subdivision = sample(SQUARE, ed.Verhulst("1 + x", 1), mobility=f"1 + K*{DOT}")
    excess = by_cell(coefficients, subdivision, lambda values: values["mobility"] - 1).sum()
    assert excess == approx(1.513 * DOT_AREA, rel=0.02)


@pytest.mark.parametrize("wall", ["(y - 0.3*x - 0.31)**2 < 2.5e-4**2", "0.30975 < y - 0.3*x < 0.31025"])
def test_a_thin_wall_is_seen_in_every_cell_that_it_crosses(wall):
    coefficients, subdivision = sample(SQUARE, ed.Verhulst(1, 1), mobility=f"where({wall}, 1e-6, 1)")
    areas = by_cell(coefficients, subdivision, lambda values: values["mobility"] < 1)
    domain = coefficients.domain
    x, y = domain.geometry(CellPoints(domain.cells, domain.corners[None]))
    crossed = np.ptp(np.sign(y - 0.3 * x - 0.31), axis=1) == 2
    assert (areas[crossed] > 0).all()
    assert areas.sum() == approx(5e-4, rel=0.02)
    assert not subdivision.unresolved


def test_a_search_that_runs_out_of_leaves_says_so(monkeypatch):
    monkeypatch.setattr(search, "MOST_LEAVES", 5000)
    assert sample(SQUARE, ed.Verhulst("(y - 0.3*x - 0.31)**2 < 1e-14", 1))[1].unresolved


def test_a_search_that_runs_out_of_depth_says_so():
    assert sample(LINE, ed.Verhulst("1 + 1e13*((x - 0.51337)**2 < 1e-26)", 1))[1].unresolved


def test_the_quadrature_of_the_solver_is_not_searched():
    assert not sample(SQUARE, ed.Verhulst(DOT, 1), finer=0)[1].cut


@pytest.mark.parametrize(
    ("habitat", "r"),
    [
        (SQUARE, "x*(1 - x)*y*(1 - y)"),
        (SQUARE, "sqrt(x)"),
        (SQUARE, "tanh((x + y - 0.7)/1e-4)"),
        (SQUARE, "x*x - x + y*y - y + 0.5 < 0.09"),
        (SQUARE, "(x < 0.53) + 2*(x >= 0.53)"),
        (SQUARE, "1 + 9*((floor(4*x) + floor(4*y)) % 2)"),
        (grid(), ed.Regions({0: DOT}, default=1, field="half")),
        (BOX, "x*(1 - x)*y*(1 - y)*z*(1 - z)"),
        (BOX, "x + 0.3*y + 0.2*z < 0.71"),
    ],
)
def test_an_ordinary_formula_keeps_its_quadrature(habitat, r, monkeypatch):
    searched = sample(habitat, ed.Verhulst(r, 1))[1]
    monkeypatch.setattr(search.Search, "__call__", lambda *_: None)
    plain = sample(habitat, ed.Verhulst(r, 1))[1]
    assert not searched.unresolved
    assert np.array_equal(searched.whole, plain.whole)
    assert [batch.shape for batch in searched.cut] == [batch.shape for batch in plain.cut]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("habitat", "source", "measure"),
    [(LINE, "(abs(x - 0.51337) < 5e-7)", 1e-6), (SQUARE, DOT, DOT_AREA), (BOX, BALL, BALL_VOLUME)],
)
def test_the_error_covers_the_total_of_the_mixed_state(habitat, source, measure):
    """With r = 1, the mixed state is the harmonic mean of K."""
    result = ed.sweep(habitat, ed.PearlVerhulst(r=1, K=f"where({source}, 1000, 1)"), 1e6)
    excess = 1 / (1 - measure + measure / 1000) - (1 + 999 * measure)
    assert abs(result.excess[0] - excess) <= result.error[0]
    assert result.verdict[0] in ("below", "undecided")


def test_a_population_that_lives_on_a_small_source_is_not_called_extinct():
    """The mean of r is positive, so the population persists at every D, and the mixed state is that mean."""
    result = ed.sweep(SQUARE, ed.Verhulst(f"where({DOT}, 1000, -0.001)", 1), 1e6)
    excess = -0.001 * (1 - DOT_AREA)
    assert abs(result.excess[0] - excess) <= result.error[0]
    assert result.verdict[0] in ("below", "undecided")
