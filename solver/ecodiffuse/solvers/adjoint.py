"""The dual solution z of Jᵀ z = ∂G/∂v, which tells how a goal G responds to a source at each place."""

from functools import cached_property, partial

import numpy as np

from ecodiffuse.arrays import Floats, each
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.discrete.sensitivity import Sensitivity, local_terms_of_sum
from ecodiffuse.solvers.backends import algebra_for
from ecodiffuse.solvers.linear import LinearSolver
from ecodiffuse.solvers.newton import Newton, Root
from ecodiffuse.solvers.reduced_basis import ReducedBasis
from ecodiffuse.timing import stage


class Adjoint:
    """For the steady states of one equation, or of others with the same operators.

    Args:
        linear: The solver of Newton's steps, whose preconditioner serves a symmetric Jacobian as it is.
        accuracy: The relative error to which an iteration solves.
        kept: At least so many of the last dual solutions are combined to start it.
    """

    def __init__(self, equation: Equation, linear: LinearSolver, accuracy: float, kept: int) -> None:
        self._equation, self._primal, self.accuracy = equation, linear, accuracy
        self._basis = ReducedBasis(equation.space.comm, equation.space.numbering.owned, kept)

    @cached_property
    def _transposed(self) -> LinearSolver:
        return LinearSolver(algebra_for(self._equation))

    @stage("sensitivity")
    def __call__(self, newton: Newton, D: Floats, root: Root, *, harvested: bool = False) -> Sensitivity:
        """Of the total, or else of the yield, at a steady state that this method found."""
        state = root.state
        equation, space = newton.equation, newton.space
        reaction, source = equation.reaction, np.zeros_like(state)
        weight = reaction.harvest if harvested and reaction.harvest is not None else 1.0
        source[-1] = space.load(weight * reaction.preference)
        c = _reaction_jacobian(newton, root)
        dual = self._solve(equation.jacobian(D, c, state).transpose(), source)
        if equation.hostile_patches is not None:
            dual = dual * ~equation.hostile_patches
        return Sensitivity(
            equation, float(D[0]), state, dual, partial(local_terms_of_sum, harvested=harvested)
        )

    def _solve(self, transposed: Jacobian, source: Floats) -> Floats:
        space, linear = transposed.space, self._primal if transposed.symmetric else self._transposed
        sums, solve = each(space.components.sum, source), linear.inverse(transposed)
        if not (linear.iterative and len(source) == 1):
            return solve(source, sums, lambda size: self.accuracy * size)
        guess = self._basis.solve(transposed, source[0])[None]
        known = float(space.components.sum(abs(guess[0]), space.lumped_mass).max())
        source, sums = source - transposed.apply(guess), sums - transposed.removal(guess)
        dual = guess + solve(source, sums, lambda size: self.accuracy * (size + known))
        self._basis.add(dual[0])
        return dual


def _reaction_jacobian(newton: Newton, root: Root) -> Floats:
    """Where a species is absent its dual does not matter, unless the change would supply it."""
    present, equation = newton.amounts(root.state) > 0, newton.equation
    if present.all():
        return root.residual.reaction_jacobian
    u, points = equation.density(root.state), newton.space.components.of_points
    supplied = (each(points.max, abs(equation.reaction.derivative(u))) > 0) & equation.habitable
    return newton.regularised(equation.reaction.linearise(u)[1], present | supplied)
