"""The dual solution z of Jᵀ z = ∂G/∂v, which tells how a goal G responds to a source at each place."""

from collections import deque
from functools import cached_property, partial

import numpy as np

from ecodiffuse.arrays import Floats, Mask, each
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.discrete.sensitivity import Sensitivity, local_terms_of_sum
from ecodiffuse.solvers.backends import algebra_for
from ecodiffuse.solvers.linear import LinearSolver
from ecodiffuse.solvers.newton import Newton
from ecodiffuse.timing import stage


class Adjoint:
    """For the steady states of one equation, or of others with the same operators.

    Args:
        linear: The solver of Newton's steps, whose preconditioner serves a symmetric Jacobian as it is.
        accuracy: The relative error to which an iteration solves.
        kept: So many of the last dual solutions are combined to start it.
    """

    def __init__(self, equation: Equation, linear: LinearSolver, accuracy: float, kept: int) -> None:
        self._equation, self._primal, self.accuracy = equation, linear, accuracy
        self._last: deque[Floats] = deque(maxlen=kept)

    @cached_property
    def _transposed(self) -> LinearSolver:
        return LinearSolver(algebra_for(self._equation))

    @stage("sensitivity")
    def __call__(self, newton: Newton, D: Floats, state: Floats, *, harvested: bool = False) -> Sensitivity:
        """Of the total, or else of the yield, at a steady state of that method's equation."""
        equation, space = newton.equation, newton.space
        reaction, source = equation.reaction, np.zeros_like(state)
        weight = reaction.harvest if harvested and reaction.harvest is not None else 1.0
        source[-1] = space.load(weight * reaction.preference)
        c = newton.regularised(reaction.linearise(equation.density(state))[1], _responds(newton, state))
        dual = self._solve(equation.jacobian(D, c, state).transpose(), source)
        if equation.hostile_patches is not None:
            dual = dual * ~equation.hostile_patches
        return Sensitivity(
            equation, float(D[0]), state, dual, partial(local_terms_of_sum, harvested=harvested)
        )

    def _solve(self, transposed: Jacobian, source: Floats) -> Floats:
        space, linear = transposed.space, self._primal if transposed.symmetric else self._transposed
        sums, guess = each(space.components.sum, source), np.zeros_like(source)
        if linear.iterative and self._last:
            guess = self._predicted(transposed, source)
            source, sums = source - transposed.apply(guess), sums - transposed.removal(guess)
        known = float(each(lambda z: space.components.sum(abs(z), space.lumped_mass), guess).max())
        dual = guess + linear.inverse(transposed)(source, sums, lambda size: self.accuracy * (size + known))
        self._last.append(dual)
        return dual

    def _predicted(self, transposed: Jacobian, source: Floats) -> Floats:
        """Galerkin's projection on the last dual solutions. Their differences keep it well conditioned."""
        comm, basis = transposed.space.comm, np.array(self._last)[::-1]
        for order in range(1, len(basis)):
            basis[order:] -= basis[order - 1 : -1].copy()
        rows = basis.reshape(len(basis), -1)
        images = np.array([*(transposed.apply(z).ravel() for z in basis), source.ravel()])
        products = comm.sum(rows @ images.T)
        sizes = np.sqrt(abs(products.diagonal()))
        if not (np.isfinite(products).all() and sizes.all()):
            return basis[0]
        weights = np.linalg.lstsq(products[:, :-1] / np.outer(sizes, sizes), products[:, -1] / sizes)[0]
        return np.tensordot(comm.allgather(weights / sizes)[0], basis, 1)


def _responds(newton: Newton, state: Floats) -> Mask:
    """As (species, components): where a species is present, or where the change would supply it."""
    present, equation = newton.amounts(state) > 0, newton.equation
    if present.all():
        return present
    supplied = abs(equation.reaction.derivative(equation.density(state)))
    return present | ((each(newton.space.components.of_points.max, supplied) > 0) & equation.habitable)
