"""The estimate where no dual solution serves: a comparison with the solution on cells of half the width.

The error is of first order at a jump, a layer or a front that the cells do not resolve, and of a higher order
elsewhere. So halving removes at least half of it, which raising the degree need not.
"""

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.problem import RefinableProblem
from ecodiffuse.estimation.enclosure import Enclosure
from ecodiffuse.solvers.steady import Solution, SteadyStateSolver
from ecodiffuse.timing import stage

_MARGIN = 2
"""At first order, the finer solution is as far from the exact one as from the coarser."""


class Comparison:
    @stage("error estimate")
    def __init__(self, problem: RefinableProblem, solver: SteadyStateSolver) -> None:
        self.solver, self.coarse, self.halved = solver, problem, problem.halved()
        self.fine = solver.on(self.halved.equation)
        self.capacity = float(self.fine.capacity[0])

    @stage("error estimate")
    def __call__(self, solution: Solution) -> tuple[Enclosure, Floats]:
        assert solution.state is not None
        space, start = self.fine.space, self.halved.interpolate(self.coarse, solution.state)
        better = self.fine.solve(solution.D, start)
        excess = float(better.total[0] - self.capacity)
        radius = _MARGIN * abs(excess - float(solution.total[0] - self.solver.capacity[0]))
        u, K = self.fine.density(better.state)[-1], self.fine.K
        change = abs(u - self.fine.density(start)[-1])
        # Changes of both signs can cancel in the total. Their square cannot, and is of the same order.
        most, least = space.comm.max(
            np.array([np.maximum(u, K).max(initial=0), -np.minimum(u, K).min(initial=np.inf)])
        )
        radius += float(space.integral(change * np.minimum(change / (most + least + TINY), 1))[0])
        # A wall within a cell leaks on both meshes alike. With it, u could be anywhere between itself and K.
        radius += self.halved.missed_resistance * float(space.integral(abs(u - K))[0]) + float(
            better.noise[0]
        )
        return Enclosure(excess - radius, excess + radius), self.halved.by_parent(change)
