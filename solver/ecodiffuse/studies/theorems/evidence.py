"""What the checks may consult: hypotheses from the coefficients, and solutions with their errors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.estimation.estimator import Estimator
from ecodiffuse.estimation.invasion import InvasionEstimator, Pair
from ecodiffuse.estimation.refinement import Limits
from ecodiffuse.solvers import extinction
from ecodiffuse.solvers.invaders import Invaders
from ecodiffuse.solvers.steady import Solution, SteadyStateSolver
from ecodiffuse.studies.findings import Curve

type Outcome = Literal["confirmed", "contradicted", "undecided"]

_SAME_D = 1e-5
"""Two searches for one threshold agree to within this fraction."""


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


def _or_infinite(error: float | None) -> float:
    return np.inf if error is None or np.isnan(error) else float(error)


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
        self.K = self.solver.K if equation.reaction.is_community else self.law.capacity(self.values)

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
        return self._middle(self.curve.D > 0)

    def _middle(self, rows: Mask) -> float:
        D = self.curve.D[rows]
        return float(D[(len(D) - 1) // 2]) if len(D) else self.typical_D

    def inhabited_D(self) -> float:
        """The middle one of the rows in which the population persists."""
        D = self._middle((self.curve.D > 0) & (self.curve.max > 0))
        inhabited = not self.equation.is_open or self.solver.solve(D).total[0] > 0
        require(inhabited, "The population dies out at every positive D of the case.")
        return D

    def growth_rate(self, D: float) -> tuple[float, float]:
        """With its error, which is infinite if it is unknown. The sweep's own is used if it has one."""
        curve, rows = self.curve, np.flatnonzero(self.curve.D == D)
        if len(rows) and curve.growth_rate is not None and curve.growth_rate_error is not None:
            rate, error = curve.growth_rate[rows[0]], curve.growth_rate_error[rows[0]]
        else:
            found = self.solver.eigenvalue(D)
            rate, error = found.rate, found.noise if self.space.exact else np.inf
            if self.estimator:
                error = self.estimator.growth_rate_error(D, found)
        return float(rate), _or_infinite(error)

    @cached_property
    def _invaders(self) -> tuple[Invaders, InvasionEstimator | None]:
        invaders, limits = Invaders(self.solver), Limits(unknowns=0)  # no refinement
        return invaders, InvasionEstimator(self.estimator, invaders, limits) if self.estimator else None

    def invasion(self, pair: Pair) -> tuple[float, float]:
        """The growth rate of a rare invader, with its error, which is infinite if it is unknown."""
        invaders, estimator = self._invaders
        invaders.meet(pair.D, pair.competition)
        found = invaders(pair.invader_D)
        error = found.noise if self.space.exact else np.inf
        if estimator:
            error = estimator(pair, found, enough=lambda _: True).error
        return float(found.rate), _or_infinite(error)

    @property
    def thresholds(self) -> dict[float, float]:
        """Each D at which the sweep found the growth rate to change sign, in order and with its error."""
        curve = self.curve
        found = dict(zip(curve.thresholds, curve.threshold_errors, strict=True))
        if curve.critical_D and not np.isclose(list(found), curve.critical_D, rtol=_SAME_D, atol=0).any():
            found[curve.critical_D] = curve.critical_D_error
        return {D: _or_infinite(found[D]) for D in sorted(found)}

    @property
    def ceiling(self) -> Floats:
        """A level state of the size of the greatest K, with nobody in a hostile patch."""
        return self.solver.ceiling * self.space.components.expand(self.equation.habitable)

    @cached_property
    def way_out(self) -> str | None:
        """By which individuals leave the habitat, in words. None if they cannot."""
        if self.equation.hostile_patches is not None:
            return "a hostile patch"
        if not self.space.comm.any(self.equation.losses != 0):
            return None
        kinds = {part.kind for part in self.problem.boundaries if part.measure > 0}
        if "hostile" in kinds:
            return "a hostile edge"
        return "a leak" if "leaky" in kinds else "an outflow"

    def require_no_flow(self) -> None:
        require(not self.equation.flows, "There is a flow.")

    def require_no_loss(self) -> None:
        require(self.way_out is None, f"Individuals are lost through {self.way_out}.")

    def require_closed(self) -> None:
        """Nothing flows, and nobody leaves."""
        self.require_no_flow()
        self.require_no_loss()
        require(self.equation.species == 1 or not self.equation.is_open, "One of the species can leave.")

    def require_one_species(self) -> None:
        """Under a growth law, so without a supply, and with dispersal that is linear in u."""
        count = len(self.law.species)
        require(count == 1, f"There are {'two' if count == 2 else count} species.")
        require(not self.equation.reaction.is_community, "It needs a [growth] law, not a [species] table.")
        self.require_no_emigration()

    def require_no_emigration(self) -> None:
        require(not self.equation.has_emigration, "The preference depends on the density.")

    def require_formulas(self) -> None:
        """For the two ends of the curve. One species has them, and so has a consumer in a closed habitat."""
        if self.equation.reaction.is_consumer:
            self.require_closed()
        else:
            self.require_one_species()

    def require_connected(self) -> None:
        pieces = int(self.equation.habitable.sum())
        require(pieces == 1, f"The habitat is in {pieces} pieces.")

    def require_symmetry(self) -> None:
        self.require_one_species()
        require(self.dispersal.symmetric, "The links are directed.")

    def require_diffusion(self) -> None:
        self.require_symmetry()
        require(self.is_even(self.values["preference"]), "Dispersal has a preference.")
        self.require_connected()

    def require_sources(self) -> None:
        require(self.least(self.K) > 0, "K is not positive everywhere.")

    def require_logistic(self) -> None:
        require(self.equation.reaction.harvest is None, "There is a harvest.")
        require(self.law.name in ("verhulst", "pearl-verhulst"), "The law is not logistic.")

    def require_lou_equation(self) -> str:
        self.require_diffusion()
        self.require_logistic()
        require(self.is_even(self.law.slope(self.K, self.values)), "α, or r/K, is not constant.")
        require(self.least(self.K) >= 0, "There are sinks.")
        require(not self.is_even(self.K), "K is constant.")
        return (
            "This is Lou's equation: F = α (K - u) with a constant α, and an uneven K that is never negative."
        )

    def require_balance(self) -> str:
        self.require_closed()
        self.require_symmetry()
        self.require_sources()
        require(self.is_even(self.K / self.values["preference"]), "The preference is not proportional to K.")
        return "The preference is proportional to K."

    def require_classical(self) -> str:
        """The hypotheses of DeAngelis, Ni and Zhang, except that the habitat may be open."""
        self.require_diffusion()
        self.require_sources()
        slopes = (
            self.law.slope(share * self.K, self.values) for share in (1e-3, 0.1, 0.3, 0.5, 0.7, 1, 2, 10)
        )
        require(all(self.most(slope) < 0 for slope in slopes), "F does not fall as u rises everywhere.")
        return "K is positive, F falls as u rises, dispersal has no preference, and the habitat is connected."


type Check = Callable[[Evidence], Ruling]
