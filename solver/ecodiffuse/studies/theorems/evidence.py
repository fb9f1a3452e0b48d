"""What the checks may consult: hypotheses from the coefficients, and solutions with their errors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.estimation.estimator import Estimator
from ecodiffuse.solvers import extinction
from ecodiffuse.solvers.steady import Solution, SteadyStateSolver
from ecodiffuse.studies.findings import Curve

type Outcome = Literal["confirmed", "contradicted", "undecided"]


class NotApplicable(Exception):
    """A hypothesis fails."""


class Ruling(NamedTuple):
    outcome: Outcome
    reason: str
    predicted: str
    computed: str
    error: float | None = None


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise NotApplicable(otherwise)


def agreement(miss: float, error: float, size: float) -> Outcome:
    """Of two numbers of about this size. To agree within an error as large as themselves shows nothing."""
    if abs(miss) <= error:
        return "confirmed" if error <= 0.1 * size else "undecided"
    return "contradicted" if abs(miss) > 3 * error else "undecided"


@dataclass
class Evidence:
    problem: DiscreteProblem
    solver: SteadyStateSolver
    estimator: Estimator | None
    curve: Curve

    def __post_init__(self) -> None:
        self.equation = equation = self.problem.equation
        self.space, self.dispersal = equation.space, equation.dispersal
        self.law, self.values = equation.reaction.law, equation.reaction.values
        self.K = self.law.capacity(self.values)

    def solve(self, D: float) -> Solution:
        """The solution on trial."""
        return self.solver.solve(D)

    def error(self, D: float) -> float:
        """Of the excess."""
        solution = self.solver.solve(D)
        return self.estimator.error(solution) if self.estimator else float(solution.noise[0])

    def error_of(
        self, quantities: Callable[[DiscreteProblem, SteadyStateSolver, Solution], Floats], D: float
    ) -> float:
        """Of the sum of other quantities, from how far a finer space moves each."""
        solution = self.solver.solve(D)
        values = quantities(self.problem, self.solver, solution)
        error = 1e3 * self.solver.newton.accuracy * abs(values).sum()
        if self.estimator and solution.state is not None:
            fine, better = self.estimator.finer, self.estimator.better(solution)
            with np.errstate(invalid="ignore"):  # a quantity may be infinite
                error += 3 * abs(quantities(fine.problem, fine.solver, better) - values).sum()
        return float(error)

    def least(self, values: Floats) -> float:
        return float(self.space.comm.min(values.min(initial=np.inf)))

    def most(self, values: Floats) -> float:
        return -self.least(-values)

    def is_even(self, values: Floats) -> bool:
        return self.most(values) - self.least(values) <= 1e-12 * self.most(abs(values))

    def total(self, values: Floats) -> float:
        return float(self.space.integral(values)[0])

    @cached_property
    def rate(self) -> Floats:
        """ρ = -K dF/du at K; in a sink, the rate of decline."""
        K = np.maximum(self.K, 0)
        return -K * self.law.slope(K, self.values) - self.law.rate(K, self.values)

    @cached_property
    def typical_D(self) -> float:
        return float(extinction.typical_D(self.solver.algebra, self.rate).max())

    @property
    def middle_D(self) -> float:
        moving = self.curve.D[self.curve.D > 0]
        return float(moving[(len(moving) - 1) // 2]) if len(moving) else self.typical_D

    def require_one_species(self) -> None:
        require(len(self.law.species) == 1, "There are two species.")

    def require_symmetry(self) -> None:
        self.require_one_species()
        require(self.dispersal.symmetric, "The links are directed.")

    def require_diffusion(self) -> None:
        self.require_symmetry()
        require(self.is_even(self.values["preference"]), "Dispersal has a preference.")
        require(self.space.components.count == 1, f"The habitat is in {self.space.components.count} pieces.")

    def require_sources(self) -> None:
        require(self.least(self.K) > 0, "K is not positive everywhere.")

    def require_classical(self) -> str:
        """The hypotheses of DeAngelis, Ni and Zhang."""
        self.require_diffusion()
        self.require_sources()
        slopes = (
            self.law.slope(share * self.K, self.values) for share in (1e-3, 0.1, 0.3, 0.5, 0.7, 1, 2, 10)
        )
        require(all(self.most(slope) < 0 for slope in slopes), "F does not fall as u rises everywhere.")
        return "K is positive, F falls as u rises, dispersal has no preference, and the habitat is connected."


type Check = Callable[[Evidence], Ruling]
