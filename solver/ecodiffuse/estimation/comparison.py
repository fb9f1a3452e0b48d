"""The estimate for a state with no Jacobian to invert: a comparison with the solution of one degree more."""

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.problem import RefinableProblem
from ecodiffuse.estimation.enclosure import Enclosure
from ecodiffuse.solvers.steady import Solution, SteadyStateSolver
from ecodiffuse.timing import stage


class Comparison:
    """It assumes that the higher degree removes at least half of the error."""

    @stage("error estimate")
    def __init__(self, problem: RefinableProblem, solver: SteadyStateSolver) -> None:
        self.solver, self.lower, self.higher = solver, problem, problem.raised()
        self.fine = solver.on(self.higher.equation)
        self.capacity = float(self.fine.capacity[0])

    @stage("error estimate")
    def __call__(self, solution: Solution) -> tuple[Enclosure, Floats]:
        assert solution.state is not None
        better = self.fine.solve(solution.D)
        excess = float(better.total[0] - self.capacity)
        radius = abs(excess - float(solution.total[0] - self.solver.capacity[0])) + float(better.noise[0])
        coarse = self.fine.density(self.higher.interpolate(self.lower, solution.state))[-1]
        indicators = self.higher.by_cell(abs(self.fine.density(better.state)[-1] - coarse))
        return Enclosure(excess - radius, excess + radius), indicators
