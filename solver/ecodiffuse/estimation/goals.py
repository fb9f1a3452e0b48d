"""The value of a goal for a habitat as it stands, with its error."""

from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.problem import DiscreteProblem, RefinableProblem
from ecodiffuse.errors import TooLarge
from ecodiffuse.estimation.estimator import Estimator
from ecodiffuse.estimation.refinement import Level
from ecodiffuse.solvers.consumers import solver_at_one_D, solver_for
from ecodiffuse.solvers.steady import Solution, SteadyStateSolver

type Goal = Literal["total", "growth_rate", "yield"]

GOALS: tuple[Goal, ...] = ("total", "growth_rate", "yield")


class Appraisal(NamedTuple):
    value: float
    error: float
    """NaN if it was not estimated."""
    solution: Solution


class Appraiser:
    """For the rates D. Without enough memory it estimates no error."""

    def __init__(self, problem: DiscreteProblem, goal: Goal, D: Floats, *, estimate: bool) -> None:
        self.goal, self.estimator = goal, None
        self.solver = (solver_for if estimate else solver_at_one_D)(problem.equation)
        if estimate and isinstance(problem, RefinableProblem):
            with suppress(TooLarge):
                self.estimator = Estimator.with_reference(Level(problem, self.solver), D)
        self.is_estimated = bool(self.estimator or (estimate and self.solver.space.exact))

    def __call__(self, D: float) -> Appraisal:
        solver, estimator, solution = self.solver, self.estimator, self.solver.solve(D)
        if self.goal == "growth_rate":
            found = solver.eigenvalue(D)
            value, error = found.rate, estimator.growth_rate_error(D, found) if estimator else found.noise
        else:
            value, error = float(solution.total[0]), float(solution.noise[0])
            if estimator:  # its error is that of the excess, which leaves out the quadrature of the capacity
                error = estimator.error(solution) + 2 * abs(estimator.capacity - float(solver.capacity[0]))
            if self.goal == "yield":
                value, error = self._yield(solution, error)
        return Appraisal(value, error if self.is_estimated else np.nan, solution)

    def _yield(self, solution: Solution, error_of_total: float) -> tuple[float, float]:
        """Its error is the total's at the mean harvest, and twice the change on a finer space."""
        solver, estimator, space = self.solver, self.estimator, self.solver.space
        value, harvest, total = yield_of(solver, solution), solver.reaction.harvest, float(solution.total[0])
        assert harvest is not None
        error = error_of_total * (value / total if total else space.comm.max(harvest.max(initial=0)))
        try:
            change = (
                yield_of(estimator.finer.solver, estimator.better(solution)) - value if estimator else 0.0
            )
        except TooLarge:
            return value, np.nan
        return value, error + 2 * abs(change)


def yield_of(solver: SteadyStateSolver, solution: Solution) -> float:
    harvest = solver.reaction.harvest
    assert harvest is not None
    return float(solver.space.integral(harvest * solver.density(solution.state)[-1])[0])
