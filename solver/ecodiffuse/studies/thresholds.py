"""The values of D at which a scarce population turns from growth to decline, or back."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from ecodiffuse.solvers.open_habitat import OpenHabitatSolver
from ecodiffuse.timing import stage

_PER_DECADE = 4
_TURN_WIDTH = 1e-3
"""How closely a turn of the growth rate is located, in log D."""


@stage("thresholds")
def find_thresholds(
    solver: OpenHabitatSolver, persists: Mapping[float, bool], *, by_rates: bool
) -> list[float]:
    """Between the positive values of D at which it is known whether the population persists.

    `by_rates` also follows each turn of the growth rate, which may cross zero and return between two points.
    """
    D = sorted(persists)
    if len(D) < 2:
        return []
    if not solver.equation.flows:  # there is at most one
        changes = persists[D[0]] and not persists[D[-1]]
        return [float(solver.critical_D[0])] if changes else []
    signs = dict(persists)
    for low, high in pairwise(D):
        # On a large problem, the search for peaks has already been between two rows that are inhabited.
        if solver.newton.linear.factorises or not (persists[low] and persists[high]):
            count = int(np.ceil(_PER_DECADE * np.log10(high / low) - 0.01))
            signs |= {d: solver.persists(d) for d in np.geomspace(low, high, count + 1)[1:-1].tolist()}
    if by_rates:
        signs |= _turns(solver, sorted(signs))
    solver.inhabited += [d for d, grows in signs.items() if grows]
    return [solver.threshold(low, high) for low, high in pairwise(sorted(signs)) if signs[low] != signs[high]]


def _turns(solver: OpenHabitatSolver, D: list[float]) -> dict[float, bool]:
    """Each peak below zero and each trough above it that comes near enough to cross, with its true sign."""
    from scipy.optimize import minimize_scalar

    rates, found = np.array([solver.eigenvalue(d).rate for d in D]), {}
    for k, rate in enumerate(rates):
        around = slice(max(k - 1, 0), k + 2)
        rises = np.sign(rate) * (rates[around] - rate)
        if rises.min() >= 0 and abs(rate) < rises.max():
            turn = minimize_scalar(
                lambda x, sign: sign * solver.eigenvalue(float(np.exp(x))).rate,
                bounds=np.log([D[around][0], D[around][-1]]),
                args=(np.sign(rate),),
                options={"xatol": _TURN_WIDTH},
            )
            found[float(np.exp(turn.x))] = bool(np.sign(rate) * turn.fun > 0)
    return found
