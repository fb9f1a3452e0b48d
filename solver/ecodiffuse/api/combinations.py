"""The features that a study cannot take, each refused by name."""

from collections.abc import Iterable

from ecodiffuse.api.problem import MOST_ROWS, Problem
from ecodiffuse.errors import InputError
from ecodiffuse.results.result import OptimizationData
from ecodiffuse.studies.invade import Challenge
from ecodiffuse.studies.plan import Plan
from ecodiffuse.studies.sensitivity import SENSITIVITY


def check_evolve(problem: Problem) -> None:
    if len(problem.rates) > 1:
        raise InputError(
            f"dispersal.D: evolve takes one value, and there are {len(problem.rates)}. "
            "Choose one, as in --set dispersal.D=0.1"
        )
    if problem.accuracy.tolerance:
        raise InputError(
            "accuracy.tolerance: evolve does not refine. Remove it; time.tolerance governs the steps."
        )
    if problem.accuracy.decide:
        raise InputError("accuracy.decide: evolve gives no verdicts, and does not refine. Remove it.")


def check_invade(problem: Problem, challenge: Challenge) -> None:
    if not problem.has_one_species:
        key = "growth.law" if problem.species is None else "species"
        raise InputError(f"{key}: invade needs a law of one species. For several, use sweep or evolve.")
    _require_other_names(problem, ("invader_D", "growth_rate"))
    if (rows := len(challenge.D) * len(problem.rates) * len(problem.members)) > MOST_ROWS:
        raise InputError(f"invasion.D: the table would have {rows:,} rows; the limit is {MOST_ROWS:,}.")


def check_optimize(problem: Problem, plan: Plan) -> None:
    if not problem.rates[0]:
        raise InputError("dispersal.D: optimize needs positive rates. Leave out 0.")
    if problem.accuracy.tolerance or problem.accuracy.decide:
        key = "decide" if problem.accuracy.decide else "tolerance"
        raise InputError(
            f"accuracy.{key}: optimize does not refine, since a design belongs to the habitat's own cells. "
            "Remove it. For a smaller error, raise accuracy.degree, or sweep the design afterwards."
        )
    if plan.goal != "total" and not problem.has_one_species:
        raise InputError('optimize.goal: with several species the only goal is "total".')
    if plan.goal == "yield" and problem.harvest is None:
        raise InputError(
            'optimize.goal: there is no yield without a harvest. Add growth.harvest, or vary "harvest".'
        )
    _require_other_names(problem, OptimizationData._names)


def check_outputs(problem: Problem, *, is_sweep: bool, growth_rate: bool, sensitivity: bool) -> None:
    if growth_rate:
        if not (is_sweep and problem.has_one_species):
            raise InputError("output.growth_rate: only a sweep of one species has it. Remove it.")
        _require_other_names(problem, ("growth_rate", "growth_rate_error"))
    if sensitivity:
        if not is_sweep:
            raise InputError("output.sensitivity: only a sweep has it. Remove it.")
        if SENSITIVITY in (problem.species or ()):
            raise InputError(f"species.{SENSITIVITY}: a field has that name. Choose another.")
        _require_other_names(problem, (SENSITIVITY,))


def _require_other_names(problem: Problem, columns: Iterable[str]) -> None:
    for name in sorted(problem.listed.keys() & set(columns)):
        raise InputError(f"parameters.{name}: the table has a column of that name. Choose another.")
