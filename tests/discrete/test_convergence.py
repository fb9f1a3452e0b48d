"""Orders of convergence, against manufactured steady states."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.solvers.steady import SteadyStateSolver
from ecodiffuse.studies.sweep import Accuracy

D = 0.05


def errors(habitat, exact, laplacian, degree):
    """Of u in the mean square, and of the total. F = r - u, with the r that makes `exact` steady."""
    growth = ed.Verhulst(r=f"u0 - {D}*({laplacian})/u0".replace("u0", f"({exact})"), alpha=1)
    with Problem(habitat, growth, D, initial={"u": exact}, accuracy=Accuracy(degree)).discretised(
        {}
    ) as discrete:
        solver = SteadyStateSolver(discrete.equation)
        miss = solver.density(solver.solve(D).state)[0] - solver.reaction.values["u"]
        return np.sqrt(solver.space.integral(miss**2)[0]), abs(solver.space.integral(miss)[0])


def order(habitats, exact, laplacian, degree, of=0):
    coarse, fine = (errors(habitat, exact, laplacian, degree)[of] for habitat in habitats)
    return np.log2(coarse / fine)


def wave(dimension):
    ripple = "*".join(f"cos(pi*{axis})" for axis in "xyz"[:dimension])
    return f"3 + {ripple}", f"-{dimension}*pi**2*{ripple}"


def blocks(dimension, n):
    points = np.array(list(product(range(n + 1), repeat=dimension)))
    steps = np.array(list(product((0, 1), repeat=dimension)))[:, ::-1]
    corners = np.array(list(product(range(n), repeat=dimension)))[:, None] + steps
    cells = np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), (n + 1,) * dimension)
    return Mesh(points / n, cells, {2: "quadrilateral", 3: "hexahedron"}[dimension])


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize(("shape", "dimension", "cells"), [(ed.Interval, 1, 16), (ed.Rectangle, 2, 16)])
def test_simplices_converge_at_one_more_than_their_degree(shape, dimension, cells, degree):
    found = order([shape(1, cells), shape(1, 2 * cells)], *wave(dimension), degree)
    assert found == approx(degree + 1, abs=0.1 if dimension == 1 else 0.2)


@pytest.mark.parametrize(("degree", "cells"), [(1, 10), (2, 5), (3, 4), (4, 3)])
def test_tetrahedra(degree, cells):
    assert order([ed.Box(1, cells), ed.Box(1, 2 * cells)], *wave(3), degree) == approx(degree + 1, abs=0.35)


@pytest.mark.parametrize(
    ("dimension", "degree", "cells"), [(2, 1, 8), (2, 2, 8), (2, 3, 8), (2, 4, 6), (3, 1, 6), (3, 2, 4)]
)
def test_quadrilaterals_and_hexahedra(dimension, degree, cells):
    found = order([blocks(dimension, cells), blocks(dimension, 2 * cells)], *wave(dimension), degree)
    assert found == approx(degree + 1, abs=0.15)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("shape", "exact", "laplacian"),
    [(ed.Sphere, "3 + x*z", "-6*x*z"), (ed.Disc, "3 + x*(1 - (x**2 + y**2)/3)", "-8*x/3")],
)
def test_curved_habitats_keep_the_order(shape, exact, laplacian, degree):
    assert order([shape(1, 1.16 / n) for n in (6, 12)], exact, laplacian, degree) > degree + 0.7


@pytest.mark.parametrize(("degree", "cells"), [(1, 32), (2, 16), (3, 8)])
def test_the_total_converges_at_twice_the_degree(degree, cells):
    found = order([ed.Interval(1, cells), ed.Interval(1, 2 * cells)], *wave(1), degree, of=1)
    assert found == approx(2 * degree, abs=0.2)
