"""Every way of assembling gives the integrals of the UFL forms."""

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from ecodiffuse.discrete.fem import compiled, forms
from ecodiffuse.discrete.fem.evaluated import evaluated_matrix
from ecodiffuse.discrete.fem.points import CellPoints
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.studies.sweep import Accuracy

import dolfinx  # isort: skip
import ufl  # isort: skip
from mpi4py import MPI  # isort: skip


def discretised(habitat, degree, r="1 + x", **options):
    with Problem(habitat, ed.Verhulst(r, 1), 1, accuracy=Accuracy(degree), **options).discretised(
        {}
    ) as problem:
        return problem


def integral(integrand, **rule):
    """By DOLFINx alone, on a mesh of the unit square that follows the line x = 1/2."""
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
    form = integrand(ufl.SpatialCoordinate(mesh)) * ufl.dx(**(rule or {"degree": 8}))
    return dolfinx.fem.assemble_scalar(dolfinx.fem.form(form))


def p(x):
    return 1 + x[0] * x[1] - x[1] ** 2


def q(x):
    return x[0] ** 2 + 3 * x[1]


def step(x):
    return ufl.conditional(x[0] < 0.5, 2, 7)


@pytest.fixture(params=["compiled", "evaluated"])
def either_way(request, monkeypatch):
    if request.param == "evaluated":
        monkeypatch.setattr(compiled, "_compiled_form", lambda *_: None)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(("formula", "symbol"), [("3", lambda x: 3), ("where(x < 0.5, 2, 7)", step)])
def test_whole_and_cut_cells_give_the_forms(formula, symbol):
    """Degree 4 holds p and q exactly. The jump cuts the middle column of cells."""
    problem = discretised(ed.Rectangle(1, 3), 4, formula, mobility=formula)
    equation, nodes = problem.equation, problem.addresses().T
    space, c = equation.space, equation.reaction.values["r"]
    assert bool(space.subdivision.cut) == (symbol is step)

    dispersal = integral(lambda x: forms.dispersal(p(x), q(x), symbol(x)))
    assert q(nodes) @ equation.dispersal.apply(p(nodes)) == approx(dispersal, rel=1e-7)
    assert q(nodes) @ space.load(c) == approx(integral(lambda x: forms.growth(q(x), symbol(x))), rel=1e-7)
    operator = space.multiplication(c)
    expected = integral(lambda x: forms.multiplication(p(x), q(x), symbol(x)))
    assert q(nodes) @ operator.apply(p(nodes)) == approx(expected, rel=1e-7)
    assert operator.matrix() @ p(nodes) == approx(operator.apply(p(nodes)), rel=1e-12, abs=1e-15)
    assert operator.matrix().diagonal() == approx(operator.diagonal, rel=1e-12)


def test_pixels_give_the_forms(tmp_path):
    (path := tmp_path / "halves.asc").write_text(
        "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 0.5\n2 7\n2 7\n"
    )
    problem = discretised(ed.Rectangle(1, 3), 4, ed.Raster(path), mobility=ed.Raster(path))
    equation, nodes = problem.equation, problem.addresses().T
    dispersal = integral(lambda x: forms.dispersal(p(x), q(x), step(x)))
    assert q(nodes) @ equation.dispersal.apply(p(nodes)) == approx(dispersal, rel=1e-6)
    growth = integral(lambda x: forms.growth(q(x), step(x)))
    assert q(nodes) @ equation.space.load(equation.reaction.values["r"]) == approx(growth, rel=1e-6)


def test_lumped_growth_is_the_form_under_the_vertex_rule():
    problem = discretised(ed.Rectangle(1, 4), 1, "exp(x)")
    space, c, nodes = problem.equation.space, problem.equation.reaction.values["r"], problem.addresses().T
    rule = {"metadata": {"quadrature_rule": "vertex", "quadrature_degree": 1}}
    # Both integrands are even in y - 1/2, so it does not matter which way the diagonals run.
    growth = integral(lambda x: forms.growth(x[0] ** 2, ufl.exp(x[0])), **rule)
    assert nodes[0] ** 2 @ space.load(c) == approx(growth, rel=1e-13)
    product = integral(lambda x: forms.multiplication(x[0], x[0] ** 3, ufl.exp(x[0])), **rule)
    assert nodes[0] ** 3 @ space.multiplication(c).apply(nodes[0]) == approx(product, rel=1e-13)


def drift(v, phi, c):
    """A form that is not symmetric, and that has values as well as gradients."""
    return -c * v * phi.dx(0) + v * phi + forms.dispersal(v, phi, c**2)


def skewed(shape, dimension):
    """Two by two cells far from the origin, none of them affine."""
    rng, grid = np.random.default_rng(0), np.indices((3,) * dimension).reshape(dimension, -1).T[:, ::-1]
    steps = np.indices((2,) * dimension).reshape(dimension, -1).T[:, ::-1] @ 3 ** np.arange(dimension)
    return Mesh(5e6 + grid + rng.uniform(-0.2, 0.2, grid.shape), steps[:, None] + steps, shape)


@pytest.mark.parametrize(
    ("habitat", "degree"),
    [
        (ed.Interval(2, 5), 3),
        (ed.Disc(1, 0.5), 2),
        (ed.Sphere(1, 0.8), 2),
        (ed.Box([1, 2, 3], 2), 3),
        (skewed("quadrilateral", 2), 3),
        (skewed("hexahedron", 3), 1),
    ],
)
def test_numpy_and_dolfinx_assemble_the_same_matrix(habitat, degree):
    dofmap = discretised(habitat, degree, 1).dofmap
    rule = CellPoints.gauss(dofmap.domain.cells[1:], dofmap.domain.shape, 2 * degree)
    c = np.random.default_rng(0).uniform(1, 2, rule.size)
    form = compiled.compiled_matrix(drift, dofmap, rule.cells, 2 * degree, has_coefficient=True)
    if form is None:
        pytest.skip("forms cannot be compiled here")
    expected = form(c).toarray()
    assert abs(expected - expected.T).max() > 1e-3
    assert evaluated_matrix(drift, dofmap, [(rule, c.reshape(rule.shape))]).toarray() == approx(
        expected, abs=1e-13 * expected.max()
    )


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("width", [1e-5, 1e-7, 1e-9])
def test_a_sliver_on_a_surface_keeps_its_conductance(width):
    points = np.array([[0, 0, 0], [1, 0, 1], [0.5, width, 0.5], [0.5, -1, 0.5]])
    problem = discretised(Mesh(points, np.array([[0, 1, 2], [0, 1, 3]]), "triangle"), 1, 1)
    tip = problem.addresses()[:, 1] == width
    assert problem.equation.dispersal.diagonal[tip] == approx(2**0.5 / (2 * width), rel=1e-9)


def test_right_angles_store_no_zeros():
    assert discretised(ed.Box([1, 3, 7], 6), 1).equation.dispersal.matrix().count_nonzero(axis=1).max() == 7
