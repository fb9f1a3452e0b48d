"""The dual solution z of Jᵀ z = ∂G/∂v, which tells how a goal G responds to a source at each place."""

from functools import cached_property, partial

import numpy as np

from ecodiffuse.arrays import TINY, Floats, each
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.discrete.sensitivity import Sensitivity, local_terms_of_sum
from ecodiffuse.solvers.backends import algebra_for
from ecodiffuse.solvers.linear import LinearSolver
from ecodiffuse.solvers.newton import Newton, Root
from ecodiffuse.solvers.reduced_basis import ReducedBasis
from ecodiffuse.timing import stage

_MOST_REFINEMENTS = 20
_SMALL_CHANGE = 0.01
"""Of the start. A greater change is solved for as closely as one of this size."""
_ROUNDING = 2e-16
"""Of the dispersal operator's diagonal, in a product with it."""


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
    def __call__(
        self, newton: Newton, D: Floats, root: Root, *, harvested: bool = False, roughly: float = 0.0
    ) -> Sensitivity:
        """Of the total, or else of the yield, at a steady state that this method found.

        An iteration may leave `roughly` times the error of its start.
        """
        state = root.state
        equation, space = newton.equation, newton.space
        reaction, source = equation.reaction, np.zeros_like(state)
        weight = reaction.harvest if harvested and reaction.harvest is not None else 1.0
        source[-1] = space.load(weight * reaction.preference)
        c = _reaction_jacobian(newton, root)
        dual = self._solve(equation.jacobian(D, c, state).transpose(), source, roughly)
        if equation.hostile_patches is not None:
            dual = dual * ~equation.hostile_patches
        return Sensitivity(
            equation, float(D[0]), state, dual, partial(local_terms_of_sum, harvested=harvested)
        )

    def _solve(self, transposed: Jacobian, source: Floats, roughly: float) -> Floats:
        space, linear = transposed.space, self._primal if transposed.symmetric else self._transposed
        sums, solve = each(space.components.sum, source), linear.inverse(transposed)

        def size(z: Floats) -> float:
            return float(each(lambda row: space.components.sum(abs(row), space.lumped_mass), z).max())

        def correction(z: Floats) -> Floats:
            known, left = size(z), source - transposed.apply(z)

            def goal(own: float) -> float:
                return max(self.accuracy * (own + known), roughly * min(own, _SMALL_CHANGE * known))

            return solve(left, sums - transposed.removal(z), goal)

        if (linear.iterative and transposed.symmetric) or (len(source) == 1 and not linear.factorises):
            dual = self._basis.solve(transposed, source[0])[None]
            dual += correction(dual)
            self._basis.add(dual[0])
            return dual
        # At a large D a factorisation is only roughly right, so it is used for iterative refinement.
        dual, last = np.zeros_like(source), np.inf
        for _ in range(_MOST_REFINEMENTS):
            dual += (step := correction(dual))
            if not self.accuracy * size(dual) < size(step) < last:
                break
            last = size(step)
        return dual


def rounding_in_dual(equation: Equation, D: Floats, root: Root) -> float:
    """The relative error that a large D leaves, unless dispersal is summed from differences."""
    if all(motion.dispersal.symmetric for motion in equation.motions) and not equation.has_emigration:
        return 0.0
    jacobian = equation.jacobian(D, root.residual.reaction_jacobian, root.state)
    sizes = [
        (abs(root.state) * abs(own)).sum() for own in (jacobian.linear_diagonal, jacobian.reaction_diagonal)
    ]
    dispersal, growth = equation.space.comm.sum(sizes)
    return _ROUNDING * float(dispersal / (growth + TINY))


def _reaction_jacobian(newton: Newton, root: Root) -> Floats:
    """Where a species is absent its dual does not matter, unless the change would supply it."""
    present, equation = newton.amounts(root.state) > 0, newton.equation
    if present.all():
        return root.residual.reaction_jacobian
    u, points = equation.density(root.state), newton.space.components.of_points
    supplied = (each(points.max, abs(equation.reaction.derivative(u))) > 0) & equation.habitable
    return newton.regularised(equation.reaction.linearise(u)[1], present | supplied)
