"""The least stable steady state, where F rises with u and the greatest need not be the only one."""

from contextlib import suppress

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import Breakdown
from ecodiffuse.roots import greatest_root
from ecodiffuse.solvers.steady import SteadyStateSolver

_SCARCE = 1e-3
"""The fraction of the least root of F from which a scarce population starts."""
_DISTINCT = 1e-4
"""Steady states count as different if their totals differ by this fraction, which no solve leaves."""


class LeastState:
    def __init__(self, solver: SteadyStateSolver) -> None:
        self.solver, K = solver, solver.K
        self.local = K / greatest_root(lambda y: -solver.reaction.per_head(K / y), np.ones(len(K)))
        """The least root of F, or 0 in a sink. It is K/y for the greatest root y of -F(K/y)."""

    def density(self, D: Floats) -> Floats:
        """At the quadrature points: the steady state that a scarce population grows to."""
        if not D.any():
            return self.local
        solver, components = self.solver, self.solver.space.components
        levels = np.where(solver.K > 0, self.local / solver.reaction.preference, np.inf)
        lowest = -components.downstream(-components.of_points.min(levels))
        start = np.minimum(_SCARCE * components.expand(lowest), solver.ceiling)
        return solver.density(solver.newton.safeguarded(D, start, solver.alive(D)).state)[0]


def notes_on_other_states(solver: SteadyStateSolver) -> list[str]:
    """What a reader should know of other stable states, at the values of D solved so far."""
    if solver.unique:
        return []
    space, state, notes = solver.space, LeastState(solver), []
    scope = "For some values of the parameters, there" if space.components.members.count > 1 else "There"
    if space.comm.any(state.local < (1 - _DISTINCT) * solver.K):
        notes.append(
            f"{scope} is another stable state without dispersal, because F has several roots in places. "
            "The capacity and the sweep follow the greatest."
        )
    for D, greatest in solver.greatest_totals.items():
        with suppress(Breakdown):
            least = space.integral(state.density(np.array(D)))
            for k in np.flatnonzero(greatest - least > _DISTINCT * np.maximum(greatest, solver.capacity)):
                return [
                    *notes,
                    f"{scope} is another stable state at D = {D[k]:.4g}, and perhaps at other D: "
                    f"a scarce population grows to a total of {least[k]:.4g}, not {greatest[k]:.4g}. "
                    "The sweep follows the greatest, and `ecodiffuse evolve` shows where a start leads.",
                ]
    return notes
