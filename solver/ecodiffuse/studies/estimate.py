"""How far the excess is from its exact value: the problem is solved again, one degree higher."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.backends.equations import each
from ecodiffuse.backends.space import Breakdown, Inverse, Refinable
from ecodiffuse.studies.newton import Root
from ecodiffuse.studies.steady import Solution, Steady
from ecodiffuse.timing import stage

SAFETY = 1.5
"""Times the change that the higher degree makes, and what it is judged to leave."""
_ROUGHLY = 0.03
_PLACEMENT = 1e-10
"""Both spaces place a jump only this closely, so neither sees the other's error in it."""


@dataclass(frozen=True)
class Estimate:
    error: float
    cells: Floats | None = None
    """Each cell's share in it."""


class Estimator:
    def __init__(self, solver: Steady) -> None:
        assert isinstance(solver.space, Refinable)
        self.solver, self.errors = solver, dict[float, float]()
        with stage("error estimate"):
            self.space = solver.space.enriched(self._coarse_inverse)
            self.fine = solver.on(self.space)

    def _coarse_inverse(self) -> Inverse:
        return self.solver.newton.linear.roughly(*self._jacobian)

    def error(self, solution: Solution) -> float:
        D = float(solution.D[0])
        return self.errors[D] if D in self.errors else self(solution).error

    @stage("error estimate")
    def __call__(self, solution: Solution) -> Estimate:
        if solution.state is None:
            return Estimate(float(solution.noise[0]))
        solver, fine, D = self.solver, self.fine, solution.D
        if solution.root:
            self._jacobian = D, solution.root.residual.decay[-1, -1]
        lifted = each(self.space.lift, solution.state)
        better = fine.solve(D, lifted, _ROUGHLY)
        change = float((better.total - fine.capacity - (solution.total - solver.capacity))[0])
        if solver.equations.species == 1 and solution.root and better.root:
            error, cells = self._weigh(solution, lifted[0], better.root, change)
        else:  # without a symmetric problem there is no cheap dual, so nothing is allowed to cancel
            difference = abs(fine.density(better.state)[-1] - fine.density(lifted)[-1])
            cells = self.space.by_cell(difference)
            error = 2 * abs(change) + (0.5 * self.space.integral(difference)[0] if better.root else 0)
        self.errors[float(D[0])] = error = float(
            error + solution.noise[0] + _PLACEMENT * abs(solution.total - solver.capacity)[0]
        )
        return Estimate(error, cells)

    def _weigh(self, solution: Solution, lifted: Floats, fine: Root, change: float) -> tuple[float, Floats]:
        """The error and each cell's share, by the dual solution z: the total's sensitivity to a source."""
        space, D, preference = self.space, solution.D[0], self.space.values["preference"]
        # Where the cells cannot show a layer, its overshoots would make the Jacobian nearly singular.
        decay = np.maximum(fine.residual.decay[0, 0], 0.7 * self._rate - D * space.mixing)
        lifted_dual, z = self._duals(solution.D, decay)
        # The rough solve left a residual. The level of z in each piece meets its exact sum.
        level = space.pieces.min(z)
        change += level @ fine.residual.sums[0]
        # Past perfect mixing the gradients are rounding, which D would magnify without end.
        mixed = 1e14 * (space.integral(abs(decay)) / space.team.sum(space.diagonal.sum()))[0]
        if mixed > D:
            change += space.team.sum((z - space.pieces.spread(level)) @ fine.residual.values[0])

        primal, demand = (
            (lifted, fine.state[0], fine.residual.growth[0]),
            preference - decay * space.sample(z),
        )
        departure = self.fine.density(fine.state)[0] - self.fine.K
        doubts = space.doubts(min(D, mixed), decay, self._rate, primal, (lifted_dual, z, demand), departure)
        remaining, possible = space.team.sum([doubts.remaining.sum(), doubts.possible.sum()])
        excess = abs(solution.total - self.solver.capacity)[0]
        return min(
            SAFETY * (abs(change) + remaining), 2 * excess + 3 * possible
        ), doubts.removed + doubts.remaining

    @cached_property
    def _rate(self) -> Floats:
        """The decay at the local equilibrium."""
        return self.fine.equations.react(self.fine.K[None])[1][0, 0]

    def _duals(self, D: Floats, decay: Floats) -> tuple[Floats, Floats]:
        """The solutions of J z = γ in both spaces."""

        def solved(solver: Steady, decay: Floats, b: Floats, sums: Floats, reduction: float) -> Floats:
            def solve(c: Floats) -> Floats:
                inverse = solver.newton.linear.inverse(D, c[None, None], np.ones(1))
                return inverse(b[None], sums[None], lambda size: reduction * size)[0]

            try:
                return solve(decay)
            except Breakdown:
                return solve(abs(decay))

        base, space = self.solver.space, self.space
        b = base.load(base.values["preference"])
        dual = space.lift(solved(self.solver, self._jacobian[1], b, base.pieces.sum(b), 1e-6))
        demand = space.values["preference"] - decay * space.sample(dual)
        b, sums = space.load(demand) - D[0] * space.flux(dual), space.sample_pieces.sum(demand, space.weights)
        return dual, dual + solved(self.fine, decay, b, sums, 3 * _ROUGHLY)

    @property
    def critical_D_error(self) -> Floats:
        """Not finite where either space has no critical D."""
        with np.errstate(invalid="ignore"):
            return 2 * abs(self.fine.critical_D - self.solver.critical_D) + 1e-9 * self.solver.critical_D
