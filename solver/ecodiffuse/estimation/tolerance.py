"""Refining until the excess is within a tolerance at every D."""

from collections.abc import Callable

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.estimation.refinement import Level, Limits, Refinement, one_a_decade

_IDLE_ROUNDS = 6


def refine_to_tolerance(
    level: Level, D: Floats, tolerance: float, limits: Limits, say: Callable[[str], None]
) -> tuple[Level, list[str]]:
    """The best level, and a note if that falls short."""
    refinement, steering = Refinement(level, limits), set(one_a_decade(D))
    errors = [np.inf]
    while True:
        level = refinement.level
        worst, indicators = _survey(level, D[D > 0].tolist(), steering, tolerance)
        say(f"{level}: error {worst:.1e} of capacity")
        if worst <= tolerance:
            return level, []
        if worst < min(errors):
            best = level
        errors.append(worst)
        if len(errors) - np.argmin(errors) > _IDLE_ROUNDS or not refinement.advance(indicators):
            return best, [
                f"Refinement stopped at its limit of {refinement.limit_reached or 'precision'}, with an "
                f"error of {min(errors):.2g} of capacity where {tolerance:g} was asked for."
            ]


def _survey(
    level: Level, D: list[float], steering: set[float], tolerance: float
) -> tuple[float, list[Floats]]:
    """The largest error as a fraction of capacity, and the indicators of those that are too large.

    One D a decade steers. The others are checked once those pass, and join them if they fail.
    """
    capacity = level.solver.capacity[0] or level.bounds.capacity or np.inf
    worst, indicators = 0.0, []
    for group in (sorted(steering), [d for d in D if d not in steering]):
        for d in group if worst <= tolerance else ():
            enclosure, own = level.enclose(solution := level.solver.solve(d))
            error = (enclosure.error_of(level.excess(solution)) + solution.noise[0]) / capacity
            worst = max(worst, error)
            if error > tolerance:
                steering.add(d)
                indicators.append(own)
    return worst, indicators
