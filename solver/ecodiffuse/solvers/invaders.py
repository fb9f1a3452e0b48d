"""The growth rate of a rare invader among residents that are at their steady state u*.

The invader differs from them only in its rate of dispersal, and grows per head at F(competition u*). So its
growth rate is a principal eigenvalue.
"""

import numpy as np

from ecodiffuse.solvers.eigenvalue import GrowthRate
from ecodiffuse.solvers.steady import Solution, SteadyStateSolver
from ecodiffuse.solvers.subspace import SubspaceEigenvalue

_RESIDENT_NOISE = 1e-9
"""Even on a large mesh the resident is solved this well, so that a neutral invader shows as such."""
_ROUNDING, _ROUNDING_WITH_FLOW = 1e-13, 1e-10
"""Of the rates' scale. On a mesh with a flow, no Rayleigh quotient takes the rounding of D A away."""


class Invaders:
    """On one space. `meet` sets the resident, and a call then gives the growth rate of one invader."""

    resident: Solution

    def __init__(self, solver: SteadyStateSolver) -> None:
        self.solver, self.space, self.eigenvalue = solver, solver.space, solver.eigenvalue
        solver.newton.aim_at(_RESIDENT_NOISE)
        self.scale = self.eigenvalue.scale
        """The greatest growth per head in an empty habitat."""
        is_shared = solver.equation.symmetric and self.eigenvalue.linear.iterative
        self._subspace = SubspaceEigenvalue(self.eigenvalue) if is_shared else None
        has_flow = solver.equation.flows and not self.space.exact
        self._rounding = self.scale * (_ROUNDING_WITH_FLOW if has_flow else _ROUNDING)
        self._met: tuple[float, float] | None = None

    def meet(self, D: float, competition: float = 1.0) -> Solution:
        """The resident's steady state at D."""
        solver, reaction = self.solver, self.solver.reaction
        if self._met == (D, competition):
            return self.resident
        self._met, self.resident = (D, competition), solver.solve(D)
        felt = competition * np.maximum(solver.density(self.resident.state)[0], 0)
        per_head = reaction.per_head(felt)
        self.eigenvalue = self.eigenvalue.with_growth(per_head, self.scale)
        crowding = self.space.comm.max(abs(felt * reaction.per_head_slope(felt)).max(initial=0))
        total, noise = float(self.resident.total[0]), float(self.resident.noise[0])
        self._noise = crowding * noise / total if total > 0 else 0.0
        """What the resident's noise leaves in the growth per head."""
        if self._subspace:
            self._subspace.set_growth(self.eigenvalue)
            if self.resident.state is not None:
                self._subspace.add(self.resident.state[0])
        return self.resident

    def __call__(self, invader_D: float) -> GrowthRate:
        found = self._subspace(invader_D) if self._subspace else self.eigenvalue(invader_D, shares=True)
        return found._replace(noise=found.noise + self._noise + self._rounding)

    def is_zero(self, found: GrowthRate) -> bool:
        """Whether the rate is 0 as nearly as the resident is solved."""
        return abs(found.rate) <= min(found.noise, _RESIDENT_NOISE * self.scale)
