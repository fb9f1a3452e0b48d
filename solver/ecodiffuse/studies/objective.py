"""The goal of an optimisation as a function of the design, with its gradient."""

from contextlib import suppress
from functools import partial

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.places import places_of
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.discrete.sensitivity import Sensitivity, local_terms_of_growth_rate
from ecodiffuse.errors import Breakdown
from ecodiffuse.estimation.goals import Goal
from ecodiffuse.solvers.adjoint import Adjoint
from ecodiffuse.solvers.ascent import Evaluation
from ecodiffuse.solvers.consumers import has_growth_rate, solver_at_one_D
from ecodiffuse.solvers.eigenvalue import PrincipalEigenvalue
from ecodiffuse.solvers.newton import Newton, Root
from ecodiffuse.solvers.steady import STEPS_FROM_A_GUESS
from ecodiffuse.studies.census import YIELD
from ecodiffuse.studies.sensitivity import require_regular

GRADIENT_ACCURACY, _STATE_ACCURACY = 1e-5, 1e-9
"""Relative. The search needs no more, and the best design is solved afresh."""
_ROUGHLY = 0.02
"""Of its change from the last design: the error that is allowed in a state or a dual solution."""
_COLLAPSED = 1e-3
"""A component that keeps less than this share of its population may have slipped to an unstable state."""


class Objective:
    """`problem` has a design that can change. Each evaluation may start from a `near` one.

    Where one species dies out, its total and its yield are 0 and have no slope. Its growth rate, which is
    negative there, then takes their place. That is continuous, and leads toward the designs that persist.
    """

    def __init__(self, problem: DiscreteProblem, goal: Goal) -> None:
        self.problem, self.goal, self.volumes = problem, goal, problem.places.volumes
        equation = problem.equation
        self.of_points = places_of(equation.reaction.values)
        self._has_growth_rate = has_growth_rate(equation)
        self._newton: Newton | None = None
        self._adjoint: Adjoint | None = None
        self._eigenvalue: PrincipalEigenvalue | None = None

    def __call__(self, design: Floats, D: float, near: Evaluation | None = None) -> Evaluation:
        equation, scarce = self.problem.equation_for(design), None
        was_scarce = near is not None and near.state is None and near.value > -np.inf
        if self.goal == "growth_rate" or was_scarce:
            scarce = self._growth_rate(equation, design, D, near.value if near and was_scarce else np.inf)
            if self.goal == "growth_rate" or scarce.value <= 0:
                return scarce
        newton, root = self._steady_state(equation, D, near.state if near else None)
        state = root.state
        if self._has_growth_rate and not newton.amounts(state).any():
            return scarce or self._growth_rate(equation, design, D, 0.0)
        if not (self._adjoint and self._newton and newton.linear is self._newton.linear):
            self._adjoint = Adjoint(newton.equation, newton.linear, GRADIENT_ACCURACY, kept=1)
        self._newton, harvested = newton, self.goal == YIELD
        u, harvest = newton.equation.density(state)[-1], equation.reaction.harvest
        (value,) = equation.space.integral(u * harvest if harvested and harvest is not None else u)
        found = self._adjoint(
            newton, np.array([D]), root, harvested=harvested, roughly=_ROUGHLY * (near is not None)
        )
        # The dual-weighted residual leaves only the square of the state's error in the goal.
        value += equation.space.comm.sum(float(np.vdot(found.dual, root.residual.values)))
        return Evaluation(design, float(value), self._gradient(found), state, newton.accuracy * float(value))

    def revival(self, at: Evaluation) -> Floats:
        """Where a component is empty, the sign of the change that raises the growth per head. Elsewhere 0."""
        space, count = self.problem.equation.space, len(self.volumes)
        if not self._has_growth_rate or at.state is None:
            return np.zeros(count)
        if not (empty := space.components.sum(abs(at.state[0])) == 0).any():
            return np.zeros(count)
        slopes = self.problem.equation_for(at.design).reaction.per_head_derivative(0 * space.weights)
        counted = space.weights * space.components.of_points.expand(empty)
        return np.sign(np.bincount(self.of_points, slopes * counted, count))

    def _gradient(self, found: Sensitivity) -> Floats:
        return found.by_place(self.of_points, len(self.volumes)) / self.volumes

    def _growth_rate(self, equation: Equation, design: Floats, D: float, guess: float) -> Evaluation:
        per_head, last = equation.reaction.per_head(0 * equation.space.weights), self._eigenvalue
        if last and last.equation.motions is equation.motions:
            self._eigenvalue = last.with_growth(per_head)
        else:
            self._eigenvalue = PrincipalEigenvalue(equation, per_head)
        found = self._eigenvalue.with_vectors(D, guess)
        assert found.vectors
        local, (right, left) = partial(local_terms_of_growth_rate, rate=found.rate), found.vectors
        gradient = self._gradient(Sensitivity(equation, D, right[None], left[None], local))
        return Evaluation(design, found.rate, gradient)

    def _steady_state(self, equation: Equation, D: float, before: Floats | None) -> tuple[Newton, Root]:
        if self._newton and before is not None:
            newton = self._newton.on(equation)
            newton.accuracy = max(newton.accuracy, _STATE_ACCURACY)
            if (root := _continued(newton, np.array([D]), before)) is not None:
                return newton, root
        solver = solver_at_one_D(equation)
        root = solver.solve(D).root
        require_regular(solver, "optimize.vary")
        assert root
        return solver.newton, root


def _continued(newton: Newton, D: Floats, before: Floats) -> Root | None:
    """By Newton's method alone, which spares the tests of persistence. None unless that plainly succeeds."""
    amounts = newton.amounts(before)
    alive = amounts > 0
    with suppress(Breakdown):
        if alive[-1].any():
            root = newton(D, before, alive, _ROUGHLY, STEPS_FROM_A_GUESS)
            diagonal = newton.equation.jacobian(D, root.residual.reaction_jacobian).diagonal
            is_unstable = len(before) == 1 and newton.space.comm.any(diagonal < 0)
            has_collapsed = (newton.amounts(root.state) < _COLLAPSED * amounts).any()
            if newton.is_positive(root.state, alive) and not (is_unstable or has_collapsed):
                return root
    return None
