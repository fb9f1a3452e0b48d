"""How far the excess is from its exact value: the problem is solved again, one degree higher."""

from dataclasses import dataclass

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.backends.equations import each
from ecodiffuse.backends.space import Inverse, Refinable
from ecodiffuse.studies.newton import Root
from ecodiffuse.studies.steady import Solution, Steady
from ecodiffuse.timing import stage

SAFETY = 1.5
"""Times the change that the higher degree makes."""
_ROUGHLY = 0.03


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
            correction, cells, remaining = self._weigh(D, lifted[0], solution.root, better.root)
            error = SAFETY * abs(change + correction) + remaining
        else:  # without a symmetric problem there is no cheap dual, so nothing is allowed to cancel
            difference = abs(fine.density(better.state)[-1] - fine.density(lifted)[-1])
            cells = self.space.by_cell(difference)
            error = 2 * abs(change) + (0.5 * self.space.integral(difference)[0] if better.root else 0)
        self.errors[float(D[0])] = error = float(error + solution.noise[0])
        return Estimate(error, cells)

    def _weigh(self, D: Floats, lifted: Floats, coarse: Root, fine: Root) -> tuple[float, Floats, float]:
        """By the dual solution z, the total's sensitivity to a source: J z = γ."""
        base, space, one = self.solver.space, self.space, np.ones(1)
        b = base.load(base.values["preference"])
        solve = self.solver.newton.linear.inverse(D, coarse.residual.decay, one)
        dual = space.lift(solve(b[None], base.pieces.sum(b)[None], lambda size: 1e-6 * size)[0])

        decay, preference = fine.residual.decay, space.values["preference"]
        demand = preference - decay[0, 0] * space.sample(dual)
        b = space.load(demand) - D[0] * space.flux(dual)
        solve = self.fine.newton.linear.inverse(D, decay, one)
        sums = space.sample_pieces.sum(demand, space.weights)
        z = dual + solve(b[None], sums[None], lambda size: 3 * _ROUGHLY * size)[0]
        # The rough solve left a residual. The level of z in each piece meets its exact sum.
        level = space.pieces.min(z)
        correction = space.team.sum((z - space.pieces.spread(level)) @ fine.residual.values[0])
        correction += level @ fine.residual.sums[0]

        primal = lifted, fine.state[0], fine.residual.growth[0]
        removed, remaining = space.doubts(
            D[0], decay[0, 0], primal, (dual, z, preference - decay[0, 0] * space.sample(z))
        )
        return float(correction), removed + remaining, float(space.team.sum(remaining.sum()))

    @property
    def critical_D_error(self) -> float:
        """NaN where only one of the two spaces has a critical D."""
        with np.errstate(invalid="ignore"):
            change = abs(self.fine.critical_D - self.solver.critical_D)[0]
        return float(2 * change + 1e-9 * self.solver.critical_D[0])
