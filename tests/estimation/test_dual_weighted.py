"""The enclosure from the solution itself, with no refined reference, against manufactured steady states.

With F = r - u, dividing the equation by u shows that the excess is D ∫ |∇u|²/u².
"""

from functools import reduce

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import ecodiffuse as ed
from covering import assert_covered, blocks
from ecodiffuse.api.problem import Problem
from ecodiffuse.estimation import equilibration
from ecodiffuse.estimation.dual_weighted import DualWeightedResidual
from ecodiffuse.solvers.steady import SteadyStateSolver
from ecodiffuse.studies.sweep import Accuracy

D = 0.05
SHAPES = {
    "intervals": (1, lambda n: ed.Interval(1, n), [16, 16, 16]),
    "triangles": (2, lambda n: ed.Rectangle(1, n), [8, 6, 6]),
    "quadrilaterals": (2, lambda n: blocks(2, n), [8, 6, 6]),
    "tetrahedra": (3, lambda n: ed.Box(1, n), [4, 3, 2]),
    "hexahedra": (3, lambda n: blocks(3, n), [4, 3, 2]),
}
"""The dimension, the mesh of n cells a side, and an n for each degree that begins to resolve the wave."""


def steady_at(u, laplacian):
    return ed.Verhulst(f"{u} - {D}*({laplacian})/({u})", 1)


def wave(dimension):
    """The law under which 3 + cos πx cos πy … is steady, and its excess by the midpoint rule."""
    ripple = "*".join(f"cos(pi*{axis})" for axis in "xyz"[:dimension])
    values = reduce(np.multiply.outer, [np.cos(np.pi * (np.arange(40) + 0.5) / 40)] * dimension)
    excess = -D * dimension * np.pi**2 * np.mean(values / (3 + values))
    return steady_at(f"3 + {ripple}", f"-{dimension}*pi**2*{ripple}"), excess


def enclose(habitat, law, degree):
    with Problem(habitat, law, D, accuracy=Accuracy(degree)).discretised({}) as discrete:
        solver = SteadyStateSolver(discrete.equation)
        return DualWeightedResidual(discrete, solver)(solver.solve(D))[0]


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_enclosure_holds_the_excess_and_narrows_at_twice_the_degree(shape, degree):
    dimension, mesh, cells = SHAPES[shape]
    (law, exact), n = wave(dimension), cells[degree - 1]
    coarse, fine = (enclose(mesh(k), law, degree) for k in (n, 2 * n))
    assert coarse.low < exact < coarse.high
    assert fine.low < exact < fine.high
    assert np.log2(coarse.radius / fine.radius) > 2 * degree - (0.3 if dimension < 3 else 0.8)


ON_A_SPHERE = steady_at("3 + z", "-2*z"), 2 * np.pi * D * quad(lambda z: (1 - z**2) / (3 + z) ** 2, -1, 1)[0]


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_enclosure_holds_the_excess_on_a_curved_surface(degree):
    """The surface that the cells make differs from the sphere by 1.4e-5 of its area, at any `refine`."""
    law, exact = ON_A_SPHERE
    coarse, fine = (enclose(ed.Sphere(1, 0.6, k), law, degree) for k in (0, 1))
    assert all(abs(found.centre - exact) < found.radius + 2e-5 * exact for found in (coarse, fine))
    assert abs(coarse.centre - fine.centre) < coarse.radius + fine.radius
    assert np.log2(coarse.radius / fine.radius) > 2 * degree - 0.5


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(
    ("habitat", "r", "options"),
    [
        (ed.Rectangle(1, 16), "2 + cos(3*x)*y", {}),
        (ed.Rectangle(1, 8), "2 + cos(3*x)*y", {"degree": 2}),
        (ed.Rectangle(1, 16), "where(x + y < 0.75, 4, -0.5)", {}),
        (ed.Box(1, 4), "2 + cos(3*x)*y", {}),
        (ed.Box(1, 4), "2 + cos(3*x)*y", {"mobility": "where(abs(x - 0.375) < 0.125, 1e-3, 1)"}),
    ],
    ids=["triangles", "degree 2", "sinks", "tetrahedra", "a barrier"],
)
def test_fluxes_from_an_iteration_give_the_error_of_factorised_ones(habitat, r, options, monkeypatch):
    def errors():
        return ed.sweep(habitat, ed.Verhulst(r, 1), [1e-3, 0.1, 1e4], fields=False, **options).error

    factorised = errors()
    monkeypatch.setattr(equilibration, "MOST_FACTORED", dict.fromkeys((1, 2, 3), 0))
    ratio = errors() / factorised
    assert (ratio != 1).any()
    assert ((ratio > 0.99) & (ratio < 1.25)).all(), ratio


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("habitat", [ed.Interval(1, 8), ed.Rectangle(1, [8, 1])], ids=["1D", "2D"])
def test_any_D_is_covered(habitat):
    """The excess tends to 0 as D does. When mixed, u is the harmonic mean of K."""
    law = ed.PearlVerhulst(1, "2 + cos(pi*x)")
    for D, exact in (([1e-100, 1e-30], 0), ([1e30, 1e100], 3**0.5 - 2)):
        result = ed.sweep(habitat, law, D, fields=False)
        assert_covered(result, exact, 1e-15)
        assert (result.error < 0.02).all()
    assert result.verdict == ("below", "below")


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize(
    ("length", "rate", "density"), [(1e-9, 1, 1), (1e9, 1e-12, 1), (1, 1e12, 1e-20), (1e6, 1e-9, 1e20)]
)
def test_the_error_does_not_depend_on_the_units(length, rate, density):
    def scaled(length, rate, density):
        law = ed.Verhulst(f"{rate}*(0.5 + 2*cos(pi*x/{length}))", rate / density)
        result = ed.sweep(ed.Interval(length, 16), law, np.array([0.01, 1]) * rate * length**2, fields=False)
        return result.error / (length * density), result.verdict

    (error, verdict), usual = scaled(length, rate, density), scaled(1, 1, 1)
    assert (error, verdict) == (approx(usual[0], rel=1e-3), usual[1])


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize(
    ("habitat", "degree"),
    [(ed.Interval(1, 5), 3), (ed.Disc(1, 0.5), 1), (ed.Sphere(1, 0.8), 2), (ed.Box(1, 2), 1)],
)
def test_an_even_habitat_is_equal(habitat, degree):
    law = ed.PearlVerhulst("2 + x", 3)
    result = ed.sweep(habitat, law, [0, 1e-8, 1, 1e8], mobility="2 - x", degree=degree, fields=False)
    assert (set(result.verdict), result.pattern) == ({"equal"}, "neutral")


@pytest.mark.usefixtures("as_if_large")
def test_a_population_that_only_the_cells_lose_is_covered():
    """The excess is that of finite volumes on 256 × 256 cells, where the total is 8e-4."""
    law = ed.Verhulst("sin(34*x)*cos(23*y) - 0.2", 1)
    assert_covered(ed.sweep(blocks(2, 7), law, 1e-3, degree=2, fields=False), -0.1234, 1e-4)


@pytest.mark.slow
@pytest.mark.usefixtures("as_if_large")
def test_the_error_of_the_capacity_is_covered():
    """Far beyond the critical D the excess is -∫ max(r, 0), whose integrand has kinks within the cells."""
    x = (np.arange(3000) + 0.5) / 3000
    capacity = np.maximum(np.outer(np.sin(11 * x), np.cos(26 * x)) - 0.2, 0).mean()
    law = ed.Verhulst("sin(11*x)*cos(26*y) - 0.2", 1)
    assert_covered(ed.sweep(ed.Rectangle(1, 3), law, 1, degree=3, fields=False), -capacity, 3e-7)
