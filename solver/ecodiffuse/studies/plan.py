"""What is to be optimised, and the designs that this allows on a habitat."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.estimation.goals import GOALS, Goal
from ecodiffuse.solvers.ascent import Feasible

LOW, HIGH = "optimize.low", "optimize.high"
"""The names of the bounds among the coefficients."""
MOST_STARTS = 1000
ROUNDING = 1e-9
"""Of the size of the bounds. A difference under this is none."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The `[optimize]` table, but for the bounds, which are among the model's coefficients."""

    vary: str
    """As the user calls it."""
    mean: float | None = None
    goal: Goal = "total"
    starts: int = 8
    seed: int = 0

    def __post_init__(self) -> None:
        mean = self.mean
        if mean is not None and (
            isinstance(mean, bool) or not (isinstance(mean, Real) and abs(mean) < np.inf)
        ):
            raise InputError(f"optimize.mean: it must be a number, not {mean!r:.60}.")
        if self.goal not in GOALS:
            raise InputError(
                f"optimize.goal: there is no goal {self.goal!r:.60}. {suggest(str(self.goal), GOALS)}"
            )
        for key, least, most in (("starts", 1, MOST_STARTS), ("seed", 0, 2**32 - 1)):
            value = getattr(self, key)
            if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
                raise InputError(
                    f"optimize.{key}: it must be a whole number from {least} to {most:,}, not {value!r:.60}."
                )


def feasible_designs(problem: DiscreteProblem, plan: Plan) -> Feasible:
    """It raises an InputError if there are none."""
    places, comm = problem.places, problem.equation.space.comm
    low, high = problem.means(LOW), problem.means(HIGH)
    slack = ROUNDING * (abs(low) + abs(high))
    with comm.shared_errors():
        for at in np.flatnonzero(low > high + slack)[:1]:
            raise InputError(
                f"optimize.between: the bounds cross {places.describe(at)}, where the lower is {low[at]:.6g} "
                f"and the upper is {high[at]:.6g}. Give the lower one first."
            )
    feasible = Feasible(low, np.where(high > low + slack, high, low), places.volumes, None, comm)
    if not feasible.room:
        raise InputError("optimize.between: the bounds are equal everywhere, so nothing can vary. Part them.")
    if plan.mean is None:
        return feasible
    measure = feasible.integral(np.ones(len(low)))
    least, most, allowed = (feasible.integral(own) / measure for own in (low, high, slack))
    if not least - allowed <= plan.mean <= most + allowed:
        raise InputError(
            f"optimize.mean: the budget {plan.mean:.9g} lies outside the bounds, whose means over the "
            f"habitat are {least:.9g} and {most:.9g}. Choose a mean between those."
        )
    return feasible.with_budget(plan.mean * measure)


def require_variable(problem: DiscreteProblem, name: str, plan: Plan) -> None:
    """Refuse what has no design with a value in each place."""
    given, equation = problem.given, problem.equation
    if name not in given.named:
        raise InputError(
            f"optimize.vary: {plan.vary} acts only on the habitat's edge, and a design has a value in each "
            "cell. `output.sensitivity` shows where it matters."
        )
    followers = {name, *given.dependents(name)}
    for emigration in filter(None, (motion.emigration for motion in equation.motions)):
        if plan.goal == "growth_rate":
            raise InputError("optimize.goal: the growth rate cannot go with a preference that depends on u.")
        if not (equation.space.exact or followers.isdisjoint(emigration.preference.names)):
            raise InputError(
                f"{emigration.key}: on a mesh, a preference that depends on u cannot follow {plan.vary} in "
                "an optimisation. Use a lattice or patches."
            )


def typical_rate(trial: DiscreteProblem, feasible: Feasible, plan: Plan) -> float:
    """Of growth, in the mean over both bounds. On the way it checks that the model allows both."""
    space, rates, fences = trial.equation.space, [], list[Floats]()
    mobilities = sorted(trial.given.mobilities & trial.given.followers)
    for design in (feasible.low, feasible.high):
        with space.comm.shared_errors():
            trial.given.require_bound(design)
        reaction = trial.equation_for(design).reaction
        if space.comm.any(~np.isfinite(reaction.capacity)):
            raise InputError(
                f"optimize.between: at a bound of {plan.vary} the capacity is infinite. Narrow the bounds."
            )
        c = reaction.linearise(reaction.equilibrium()[-reaction.species :])[1][-1, -1]
        rates.append(space.integral(abs(c) / reaction.preference)[0] / space.comm.sum(space.weights.sum()))
        fences.append(np.array([reaction.values[name] == 0 for name in mobilities]))
    fences.append(np.array([trial.equation.reaction.values[name] == 0 for name in mobilities]))
    if space.comm.any([(own != fences[0]).any() for own in fences]):
        raise InputError(
            f"optimize.between: {plan.vary} could make or remove a fence, where the mobility is 0. "
            "Keep the mobility positive in the start and at both bounds, wherever they differ."
        )
    return float(np.mean(rates)) or 1.0
