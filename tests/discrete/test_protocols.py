"""Meshes and networks keep the same promises: of operators, of the reaction, and of the equation."""

from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.jacobian import Term
from ecodiffuse.model.derivatives import derivative_of
from ecodiffuse.solvers.backends import algebra_for
from ecodiffuse.solvers.steady import SteadyStateSolver
from ecodiffuse.studies.sweep import Accuracy

RIVER = np.array([[0, 2, 0, 0], [1, 0, 3, 0], [0, 0, 0, 1], [0, 0, 4, 0.0]])
"""Two pairs of patches, with a link one way between them."""
HABITATS = {
    "lumped": (ed.Rectangle(1, 4), 1, "1 + x"),
    "cut": (ed.Rectangle(1, 3), 2, "1 + x + (x < 0.5)"),
    "chain": (ed.patches(5, "chain"), None, "1 + i/5"),
    "sparse": (ed.patches(70, "ring"), None, "1 + i/70"),
    "directed": (ed.network(RIVER), None, "1 + i/4"),
}
D = np.array([0.3])


def equation_of(name, species=1):
    habitat, degree, uneven = HABITATS[name]
    law = ed.Verhulst(uneven, 0.5) if species == 1 else ed.MacArthur(uneven, 3, 1, 2, 0.5, 0.7)
    options = {"preference": uneven, "mobility": uneven, "resource_ratio": 0.4 if species > 1 else None}
    with Problem(habitat, law, 1, accuracy=Accuracy(degree), **options).discretised({}) as problem:
        return problem.equation


def states(equation, count):
    return np.random.default_rng(0).uniform(1, 1.2, (count, equation.species, equation.space.unknowns))


@pytest.mark.parametrize("name", HABITATS)
def test_an_operator_agrees_with_its_matrix(name):
    equation = equation_of(name)
    space, v = equation.space, states(equation, 1)[0, 0]
    for operator in (equation.dispersal, space.multiplication(equation.reaction.values["r"])):
        matrix = operator.matrix().toarray()
        assert operator.apply(v) == approx(matrix @ v, abs=1e-12)
        assert operator.transpose().apply(v) == approx(v @ matrix, abs=1e-12)
        assert operator.diagonal == approx(matrix.diagonal(), rel=1e-13)
        assert operator.symmetric == np.allclose(matrix, matrix.T, rtol=0, atol=1e-14)
        assert operator.removal(v) == approx(space.components.sum(matrix @ v), abs=1e-12)
    assert equation.dispersal.removal(1e20 * v).sum() == 0


@pytest.mark.parametrize("species", [1, 2])
@pytest.mark.parametrize("name", HABITATS)
def test_the_jacobian_is_the_derivative_of_the_residual(name, species):
    equation = equation_of(name, species)
    state, step, other = states(equation, 3)
    jacobian = equation.jacobian(D, equation.residual(D, state).reaction_jacobian)
    behind, ahead = (equation.residual(D, state + h * step) for h in (-1e-3, 1e-3))
    product = jacobian.apply(step)
    assert product == approx((behind.values - ahead.values) / 2e-3, abs=1e-9)
    assert jacobian.removal(step) == approx((behind.sums - ahead.sums) / 2e-3, abs=1e-9)
    assert jacobian.matrix() @ step.ravel() == approx(product.ravel(), abs=1e-12)
    assert jacobian.matrix().diagonal() == approx(jacobian.diagonal.ravel(), abs=1e-12)
    assert np.vdot(jacobian.transpose().apply(other), step) == approx(np.vdot(other, product), rel=1e-12)
    assert algebra_for(equation).factorise(jacobian)(product) == approx(step, rel=1e-9)


def test_the_reaction_has_its_derivative_by_each_coefficient():
    reaction = equation_of("chain").reaction
    u, values = np.linspace(0, 2, 5)[None], {"r": np.arange(5.0), "alpha": np.full(5, 1e-7), "preference": 1}
    by_r, by_alpha = ({derivative_of(name): np.ones(5)} for name in ("r", "alpha"))
    assert reaction.on(values | by_r).derivative(u) == approx(u, rel=1e-9)
    assert reaction.on(reaction.values | by_alpha).derivative(u) == approx(-(u**2), rel=1e-9)


@pytest.mark.parametrize("name", ["cut", "chain"])
def test_a_coefficient_can_change_on_the_same_discretisation(name):
    equation = equation_of(name)
    values = equation.reaction.values
    balanced = equation.with_reaction(equation.reaction.on({**values, "r": 3 * values["preference"]}))
    # Where K is proportional to the preference, u = K.
    assert SteadyStateSolver(balanced).solve(D).state == approx(6 + 0 * states(equation, 1)[0], rel=1e-10)


@pytest.mark.parametrize("habitat", [ed.Interval(1, 3), ed.patches(2)])
def test_the_steppers_take_the_reaction_at_each_time(habitat):
    with Problem(habitat, ed.Verhulst("cos(t)", 0), 1, has_time=True).discretised({}) as problem:
        equation = problem.equation
    start = np.ones((1, equation.space.unknowns))
    *_, (_, end) = algebra_for(equation).integrate(equation, D, start, [1, 2, 4], 1e-7)
    assert end == approx(np.exp(np.sin(4) - np.sin(1)) * start, rel=1e-5)


@pytest.mark.parametrize("name", ["lumped", "cut", "chain", "sparse"])
def test_a_term_that_is_listed_once_reaches_newtons_method_and_the_steppers(name):
    """A loss of u/4, as a linear term, is the same as a lower r."""
    plain = equation_of(name)
    values = plain.reaction.values
    loss = plain.space.multiplication(values["preference"] / 4)

    @dataclass(frozen=True, eq=False)
    class WithLoss(Equation):
        def terms(self, D, state=None):
            return (*super().terms(D, state), Term(np.ones((1, 1)), loss))

    added = WithLoss(plain.space, plain.motions, plain.reaction, plain.nodal_values)
    lowered = plain.with_reaction(plain.reaction.on({**values, "r": values["r"] - 0.25}))
    start = states(plain, 1)[0]
    roots = [SteadyStateSolver(equation).solve(D, start).state for equation in (added, lowered)]
    assert roots[0] == approx(roots[1], rel=1e-10)
    ends = [[*algebra_for(e).integrate(e, D, start, [0, 1], 1e-6)][-1][1] for e in (added, lowered)]
    assert ends[0] == approx(ends[1], rel=1e-5)
