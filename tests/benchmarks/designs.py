"""Times one start of `ecodiffuse optimize` at one D, against a steady solve of its best design from cold.

The first is the whole call, with reading the habitat and evaluating the start and the best. The second leaves
out reading and assembly, and the search for a critical D. Arguments are the cells along a side.
"""

import sys
from time import perf_counter

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from ecodiffuse.solvers.open_habitat import OpenHabitatSolver
from ecodiffuse.solvers.steady import SteadyStateSolver

HOSTILE = {"boundary": {"kind": "hostile"}}
# The start, the rest of the model, and the plan.
JOBS = {
    "total, by r": ({"r": 0.3}, {"D": 0.003}, {"between": [0, 1], "mean": 0.3}),
    "total, by r, extinct at the start": ({"r": -0.4}, {"D": 0.003}, {"between": [-1, 1], "mean": -0.4}),
    "total, by the mobility": (
        {"mobility": 0.5},
        {"D": 0.01, "r": "1 + cos(3*x)*cos(5*y)"},
        {"between": [0.1, 1], "mean": 0.5},
    ),
    "growth rate, by r": (
        {"r": -0.4},
        {"D": 0.01, **HOSTILE},
        {"between": [-1, 1], "mean": -0.4, "goal": "growth_rate"},
    ),
    "yield, by the harvest": (
        {"harvest": 0.1},
        {"D": 0.01, "r": 1, **HOSTILE},
        {"between": [0, 3], "goal": "yield"},
    ),
}


def arguments(model):
    return {"growth": ed.Verhulst(model["r"], 1)} | {key: own for key, own in model.items() if key != "r"}


def from_cold(habitat, model):
    """The quicker of the two solvers that serve."""
    seconds = []
    with Problem(habitat, **arguments(model)).discretised({}) as problem:
        for solver in [OpenHabitatSolver] + [SteadyStateSolver] * (not problem.equation.is_open):
            begun = perf_counter()
            solver(problem.equation).solve(model["D"])
            seconds.append(perf_counter() - begun)
    return min(seconds)


def main(sides):
    print("| job | cells | seconds | seconds from cold | ratio |\n" + "| --- " * 5 + "|")
    ed.sweep(ed.Rectangle(1, 4), ed.Verhulst(1, 1), 1, mobility=1)  # loads the libraries and the forms
    for side in sides:
        habitat = ed.Rectangle(1, side)
        for name, (start, model, plan) in JOBS.items():
            (vary,), begun = start, perf_counter()
            found = ed.optimize(
                habitat, **arguments(model | start), vary=vary, **plan, starts=1, estimate=False, fields=False
            )
            whole = perf_counter() - begun
            cold = from_cold(habitat, model | {vary: found.design(model["D"])})
            print(f"| {name} | {2 * side**2:,} | {whole:.1f} | {cold:.2f} | {whole / cold:.0f} |", flush=True)


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [112, 224, 448])
