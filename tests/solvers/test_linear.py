"""The iterative solver, on meshes and networks large enough to use it."""

import numpy as np
import pytest
from pytest import approx

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from ecodiffuse.errors import Breakdown
from ecodiffuse.solvers.backends import algebra_for
from ecodiffuse.solvers.conjugate_gradients import DeflatedSystem, PreconditionerFailure, SymmetricOperator
from ecodiffuse.solvers.linear import LinearSolver


def equation_on(habitat, r="1 + x"):
    with Problem(habitat, ed.Verhulst(r=r, alpha=1), 1).discretised({}) as discrete:
        return discrete.equation


def system_for(equation, D, c, b):
    space, jacobian = equation.space, equation.jacobian(np.array([D]), c[None, None])
    operator = SymmetricOperator(
        lambda x: jacobian.apply(x[None])[0], space.load(c), space.components, space.lumped_mass
    )
    return jacobian, DeflatedSystem(operator, b, space.components.sum(b))


def test_the_diagonal_alone_serves_at_a_small_D():
    """Above 256 kB NumPy reuses an operand that nothing else names, which must not be the diagonal."""
    equation = equation_on(ed.Rectangle(1, 200))
    jacobian = equation.jacobian(np.array([2e-5]), equation.reaction.values["r"][None, None])
    exact = np.random.default_rng(0).uniform(1, 2, (1, equation.space.unknowns))
    linear = LinearSolver(algebra_for(equation))
    found = linear.inverse(jacobian)(
        jacobian.apply(exact), jacobian.removal(exact), lambda size: 1e-11 * size
    )
    assert found == approx(exact, 1e-8)
    assert linear._kept is None


def test_multigrid_is_as_quick_on_slender_cells_and_leaves_no_options_behind(monkeypatch):
    from ecodiffuse.solvers.petsc.preconditioners import MOST_FACTORED, PETSc

    monkeypatch.setitem(MOST_FACTORED, 2, 0)
    before, cycles = PETSc.Options().getAll(), []
    for size in ((1, 0.01), (1, 1)):
        equation, energies = equation_on(ed.Rectangle(size, 120)), []
        algebra, c = algebra_for(equation), equation.reaction.values["r"]
        jacobian, system = system_for(equation, 1.0, c, equation.space.load(c**2))

        def converged(update, energies=energies):
            energies.append(update.energy)
            return update.energy < 1e-12 * energies[0]

        system.solve(
            algebra.conjugate_gradients, LinearSolver(algebra).approximate_inverse(jacobian), converged, 400
        )
        cycles.append(system.iterations)
    assert cycles[0] < 3 * cycles[1]
    assert PETSc.Options().getAll() == before


@pytest.fixture(params=["PETSc", "SciPy"])
def line(request):
    return equation_on(ed.Interval(29, 29) if request.param == "PETSc" else ed.patches(30, "chain"), 1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("D", [0.1, 1e14])
def test_the_libraries_report_each_step_and_reach_the_solution(line, D, sign):
    """At the greater D, the solution is the level that balances the source."""
    rng, space, steps = np.random.default_rng(0), line.space, []
    c, b = rng.uniform(1, 2, (2, 30))
    jacobian, system = system_for(line, D, c, b)

    def converged(update):
        steps.append(update.length * update.direction)
        return update.iteration == 28

    x = system.solve(algebra_for(line).conjugate_gradients, lambda r: sign * r / D, converged, 40)
    expected = np.linalg.solve(jacobian.matrix().toarray(), b) if D < 1 else b.sum() / space.integral(c)[0]
    assert x == approx(expected, rel=1e-10)
    assert abs(system.start + np.sum(steps, axis=0) - x).max() < 1e-13


def test_a_failed_solve_is_named_and_leaves_the_solver_usable(line):
    iterate, ones = algebra_for(line).conjugate_gradients, np.ones(30)
    b = np.cos(np.pi * line.space.numbering.global_numbers() / 29)

    def solve(c, precondition, max_iterations=100):
        system = system_for(line, 0.01, c, b)[1]
        return system.solve(iterate, precondition, lambda update: update.energy < 1e-28, max_iterations)

    with pytest.raises(Breakdown, match="not positive definite"):
        solve(np.where(abs(b) > 0.9, -1.0, 1.0), np.copy)
    with pytest.raises(PreconditionerFailure, match="singular"):
        solve(ones, lambda r: np.nan * r)
    with pytest.raises(PreconditionerFailure, match="did not converge"):
        solve(np.linspace(1, 100, 30), np.copy, 2)
    assert system_for(line, 0.01, ones, b)[0].apply(solve(ones, np.copy)[None])[0] == approx(b, abs=1e-12)
