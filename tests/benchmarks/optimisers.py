"""Compares the ascent of `ecodiffuse optimize` with the bound-constrained methods of SciPy and PETSc's TAO.

All start from the same four seeded patterns, go through the same stages of softening, and may evaluate the
goal as often. The libraries keep to the budget by an augmented Lagrangian, and a projection at the end.
A row gives the mean gain over the start as a share of ours, and the mean number of evaluations.
"""

import numpy as np
from scipy.optimize import minimize

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem, bounds_of
from ecodiffuse.solvers import ascent
from ecodiffuse.studies.optimize import Optimize
from ecodiffuse.studies.plan import Plan
from ecodiffuse.studies.search import Search
from ecodiffuse.studies.watcher import Watcher

SQUARE = ed.Rectangle(1, 48)
JOBS = {
    "total": (Problem(SQUARE, ed.Verhulst(0.3, 1), 0.003, bounds=bounds_of([0, 1])), Plan("r", 0.3)),
    "growth rate": (
        Problem(SQUARE, ed.Verhulst(-0.4, 1), 0.01, boundary={"kind": "hostile"}, bounds=bounds_of([-1, 1])),
        Plan("r", -0.4, "growth_rate"),
    ),
    "yield": (
        Problem(
            SQUARE,
            ed.Verhulst(1, 1),
            0.01,
            boundary={"kind": "hostile"},
            harvest=0.1,
            bounds=bounds_of([0, 3]),
        ),
        Plan("harvest", None, "yield"),
    ),
}


def with_scipy(function, x, upper, most):
    options = {"maxfun": most, "ftol": 1e-10, "gtol": 0}
    return minimize(
        function, x, jac=True, method="L-BFGS-B", bounds=np.c_[0 * upper, upper], options=options
    ).x


def with_tao(function, x, upper, most):
    from petsc4py import PETSc

    def both(_, at, gradient):
        value, gradient.array[:] = function(at.array_r)
        return value

    solution, *bounds = (PETSc.Vec().createWithArray(own.copy()) for own in (x, 0 * upper, upper))
    tao = PETSc.TAO().create()
    tao.setType("bqnls")
    tao.setObjectiveGradient(both, solution.duplicate())
    tao.setVariableBounds(*bounds)
    tao.setTolerances(1e-7, 0, 0)
    tao.setMaximumFunctionEvaluations(most)
    tao.solve(solution)
    return solution.array.copy()


def by_library(method):
    def ascend(evaluate, feasible, start):
        weights = feasible.volumes * feasible.widths / feasible.room
        roots, last = np.sqrt(weights), [start]  # so that the methods' own norm is that of L²
        x, size = feasible.fractions(start.design), feasible.unconstrained(start.gradient)[1]
        wanted, has_budget = weights @ x, feasible.budget is not None
        multiplier, penalty = has_budget * weights @ start.gradient, has_budget * 10 * size

        def function(scaled):
            x = np.clip(scaled / roots, 0, 1)
            at = evaluate(feasible.low + feasible.widths * x, last[0])
            last[0], surplus = at, weights @ x - wanted
            value = at.value / feasible.room + epsilon * weights @ (x * (1 - x)) / 2
            value -= multiplier * surplus + penalty * surplus**2 / 2
            gradient = at.gradient + epsilon * (0.5 - x) - multiplier - penalty * surplus
            return -value / size, -roots * gradient / size

        for softening, most, _ in ascent.STAGES:
            epsilon = softening * feasible.unconstrained(last[0].gradient)[1]
            for _ in range(rounds := most // 15):
                x = method(function, x * roots, roots, most // rounds) / roots
                multiplier += penalty * (weights @ x - wanted)
        return evaluate(feasible.nearest(x), last[0])

    return ascend


METHODS = {
    "ours": ascent.ascend,
    "SciPy's L-BFGS-B": by_library(with_scipy),
    "TAO's BQNLS": by_library(with_tao),
}


def compare(problem, plan):
    """The mean gain and the mean count of each method."""
    with problem.discretised({}) as discrete:
        name, calls = problem.varying(plan.vary, "")[1], []
        study = Optimize(discrete, problem.rates, plan, name, Watcher(), estimate=False)
        search = Search(
            study.objective, study.feasible, study.given, problem.rates[0],
            starts=4, seed=0, rate=study.rate, tick=lambda: calls.append(1),
        )  # fmt: skip
        evaluate = search.at(search.D)
        starts = [evaluate(design, None) for design in search.screened]
        for ascend in METHODS.values():
            calls.clear()
            values = [ascend(evaluate, study.feasible, start).value for start in starts]
            yield np.mean(values) - search.own.value, len(calls) / len(starts)


def main():
    print("| goal | method | share of our gain | evaluations |\n" + "| --- " * 4 + "|")
    for goal, job in JOBS.items():
        found = list(compare(*job))
        for method, (gain, count) in zip(METHODS, found, strict=True):
            print(f"| {goal} | {method} | {gain / found[0][0]:.4f} | {count:.0f} |", flush=True)


if __name__ == "__main__":
    main()
