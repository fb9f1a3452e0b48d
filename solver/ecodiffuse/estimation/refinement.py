"""Ever finer spaces, each made from the error indicators of the one before."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecodiffuse import machine
from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.problem import RefinableProblem
from ecodiffuse.estimation.comparison import Comparison
from ecodiffuse.estimation.dual_weighted import DualWeightedResidual
from ecodiffuse.estimation.enclosure import Bounds, Enclosure
from ecodiffuse.solvers.consumers import solver_for
from ecodiffuse.solvers.steady import Solution, SteadyStateSolver

MOST_UNKNOWNS = 800_000
"""On each rank. Refinement stops before it would pass them, or fill the memory."""
MOST_ROUNDS = 60
HIGHEST_DEGREE = 4
_BYTES_AN_UNKNOWN = 12_000
_MARKED_SHARE = 0.8
_LAST_MARKED_SHARE = 0.95
"""In the last round that the limit is likely to allow."""


class Level:
    """A solver on a mesh, with the enclosures that its solutions give."""

    def __init__(self, problem: RefinableProblem, solver: SteadyStateSolver) -> None:
        self.problem, self.solver, self.space = problem, solver, solver.space
        self.enclosures: dict[float, Enclosure] = {}

    def raised(self) -> "Level":
        """The level of one degree more."""
        higher = self.problem.raised()
        return Level(higher, self.solver.on(higher.equation))

    def halved(self) -> "Level":
        """The level whose cells have half the width."""
        finer = self.problem.halved()
        return Level(finer, self.solver.on(finer.equation))

    def __str__(self) -> str:
        return f"degree {self.space.degree}, {self.space.unknowns:,} unknowns"

    @cached_property
    def bounds(self) -> Bounds:
        method = DualWeightedResidual if self.solver.has_dual else Comparison
        return method(self.problem, self.solver)

    def enclose(self, solution: Solution) -> tuple[Enclosure, Floats]:
        """With the error indicators."""
        enclosure, indicators = self.bounds(solution)
        self.enclosures[float(solution.D[0])] = enclosure
        return enclosure, indicators

    def excess(self, solution: Solution) -> float:
        return float((solution.total - self.solver.capacity)[0])


@dataclass(frozen=True)
class Limits:
    unknowns: float
    degree: int = HIGHEST_DEGREE
    rounds: int = MOST_ROUNDS

    @classmethod
    def of_machine(cls, problem: RefinableProblem, *, raise_degree: bool) -> "Limits":
        comm = problem.equation.space.comm
        on_each_rank = comm.min(min(MOST_UNKNOWNS, machine.memory() / _BYTES_AN_UNKNOWN))
        equation = problem.equation
        if equation.reaction.is_community or equation.has_emigration:
            # The estimate halves every cell. A species that does not move may jump, which no degree follows.
            on_each_rank /= equation.species * 2**equation.space.dimension / 2
            raise_degree &= all(motion.speed for motion in equation.motions)
        return cls(comm.size * on_each_rank, HIGHEST_DEGREE if raise_degree else problem.degree)


class Refinement:
    """The degree rises first. Then the cells with the greatest indicators are split, round after round."""

    def __init__(self, level: Level, limits: Limits) -> None:
        self.level, self.limits, self.rounds = level, limits, 0
        self.limit_reached = ""
        """Why the last round could not be made."""

    @property
    def raises_degree(self) -> bool:
        """Whether the next round will, in which case it needs no indicators."""
        return self._can_raise(self.level.problem)

    def _can_raise(self, problem: RefinableProblem) -> bool:
        return problem.degree < self.limits.degree and problem.unknowns_if_raised() <= self.limits.unknowns

    def advance(self, indicators: Iterable[Floats] = (), *, to_highest_degree: bool = False) -> bool:
        """Go to the next level, unless a limit forbids it. Each set of indicators counts alike."""
        problem, space, limits, comm = (
            self.level.problem,
            self.level.space,
            self.limits,
            self.level.space.comm,
        )
        if self.rounds == limits.rounds:
            self.limit_reached = f"{limits.rounds} rounds"
            return False
        if self.raises_degree:
            finer = problem.raised()
            while to_highest_degree and self._can_raise(finer):
                finer = finer.raised()
        else:
            shares = np.sum([own / (comm.sum(own.sum()) + TINY) for own in indicators], axis=0)
            if comm.sum(shares @ problem.divisible) <= (1 - _MARKED_SHARE) * comm.sum(shares.sum()):
                self.limit_reached = "precision"
                return False
            shares *= problem.divisible
            marked = _mark(shares, _MARKED_SHARE, comm)
            growth = problem.unknowns_if_refined(marked) / space.unknowns
            if growth**2 * space.unknowns > limits.unknowns:
                more = _mark(shares, _LAST_MARKED_SHARE, comm)
                marked = more if problem.unknowns_if_refined(more) <= limits.unknowns else marked
            if problem.unknowns_if_refined(marked) > limits.unknowns:
                self.limit_reached = f"{limits.unknowns:,.0f} unknowns"
                return False
            finer = problem.refined(marked)
        self.level, self.rounds = Level(finer, solver_for(finer.equation)), self.rounds + 1
        return True


def one_a_decade(D: Floats) -> list[float]:
    """The values that steer a refinement: the first in each decade, and the last of all."""
    D = D[D > 0]
    return sorted(
        {*D[np.unique(np.floor(np.log10(D) + 1e-9), return_index=True)[1]].tolist(), *D[-1:].tolist()}
    )


def _mark(indicators: Floats, share: float, comm: Communicator) -> Mask:
    """The fewest cells that hold this share of the error (Dörfler's marking)."""
    low, high = 0.0, comm.max(indicators.max(initial=0))
    wanted = share * comm.sum(indicators.sum())
    for _ in range(30):
        middle = np.sqrt(max(low, 1e-12 * high) * high)
        enough = comm.sum(indicators[indicators >= middle].sum()) >= wanted
        low, high = (middle, high) if enough else (low, middle)
    return indicators >= 0.999 * low  # so that rounding does not part cells that are alike
