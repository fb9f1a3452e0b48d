"""How far the excess is from its exact value: the problem is solved again, one degree higher."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.descent import Descent
from ecodiffuse.discrete.equations import each
from ecodiffuse.discrete.space import Breakdown, Imbalance, Inverse, Judge, Refinable
from ecodiffuse.solvers.steady import Solution, Steady
from ecodiffuse.timing import stage

SAFETY = 1.5
"""Times the change that the higher degree makes, and what it is judged to leave."""
_ROUGHLY = 0.03
_IN_ENERGY = 0.2
_PATIENCE = 12
_SMALL_STEP = 0.1
"""Against the state. What one Newton step leaves in the total falls with the square of this."""
_PLACEMENT = 1e-10
"""Both spaces place a jump only this closely, so neither sees the other's error in it."""


@dataclass(frozen=True)
class Estimate:
    error: float
    cells: Floats | None = None
    """Each cell's share in it."""


class _Better(NamedTuple):
    solutions: Floats
    """The state and the dual solution on the enriched space."""
    decay: Floats
    unsolved: float = 0.0
    """How far stopping their solves early may have moved the total."""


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
        if solution.root:
            self._jacobian = solution.D, solution.root.residual.decay[-1, -1]
        lifted = each(self.space.lift, solution.state)
        if self.solver.equations.species == 1 and solution.root:
            error, cells = self._weigh(solution, np.array([lifted[0], self._lifted_dual()]))
        else:
            error, cells = self._compare(solution, lifted, self.fine.solve(solution.D, lifted, _ROUGHLY))
        self.errors[float(solution.D[0])] = error = float(
            error + solution.noise[0] + _PLACEMENT * abs(self._excess(solution))
        )
        return Estimate(error, cells)

    def _excess(self, solution: Solution) -> float:
        return float((solution.total - self.solver.capacity)[0])

    def _compare(self, solution: Solution, lifted: Floats, better: Solution) -> tuple[float, Floats]:
        """Without a symmetric problem there is no cheap dual, so nothing is allowed to cancel."""
        fine = self.fine
        change = (better.total - fine.capacity)[0] - self._excess(solution)
        difference = abs(fine.density(better.state)[-1] - fine.density(lifted)[-1])
        error = 2 * abs(change) + (0.5 * self.space.integral(difference)[0] if better.root else 0)
        return error, self.space.by_cell(difference)

    def _weigh(self, solution: Solution, lifted: Floats) -> tuple[float, Floats]:
        """The error and each cell's share. `lifted` holds the state and the dual solution."""
        D = solution.D
        better = self._one_step(D, lifted) or self._converge(D, lifted)
        doubts = self._judge.doubts(D[0], better.decay, lifted, better.solutions)
        total, _, remaining, possible = self.space.team.sum([shares.sum() for shares in doubts])
        excess = self._excess(solution)
        change = total - self.fine.capacity[0] - excess
        error = min(SAFETY * (abs(change) + remaining + better.unsolved), 2 * abs(excess) + 3 * possible)
        return error, doubts.removed + doubts.remaining

    @cached_property
    def _judge(self) -> Judge:
        return self.space.judge(self.fine.equations, self.fine.K)

    def _lifted_dual(self) -> Floats:
        """The solution of J z = γ: how the total responds to a source at each place."""
        base, (D, decay) = self.solver.space, self._jacobian
        b = base.load(base.values["preference"])
        return self.space.lift(_solved(self.solver, D, Imbalance(b, base.pieces.sum(b), decay), 1e-6))

    def _one_step(self, D: Floats, lifted: Floats) -> _Better | None:
        """One rough Newton step, where that will do. The total errs by the product of two rough solves."""
        space, (v, z) = self.space, lifted
        if not (space.nimble and (linear := self._judge.linearise(D[0], v)).mild):
            return None
        multiply = space.product(D, linear.imbalance.decay)

        def roughly(imbalance: Imbalance) -> tuple[Floats, float]:
            descent = Descent(space, linear.image, imbalance.residual, imbalance.sums)
            left = descent.reduce(multiply, precondition, _IN_ENERGY, _PATIENCE)
            return descent.solution(), left

        with suppress(Breakdown):
            precondition = space.two_levels(linear.diagonal, self._coarse_inverse())
            step, left = roughly(linear.imbalance)
            relative = space.pieces.sum(step**2 / (abs(v) + abs(step) + TINY), space.mass)
            if (relative <= _SMALL_STEP * space.pieces.sum(abs(step), space.mass)).all():
                dual_step, dual_left = roughly(dual := self._judge.dual(D[0], v := v + step, z))
                return _Better(np.array([v, z + dual_step]), dual.decay, left * dual_left)
        return None

    def _converge(self, D: Floats, lifted: Floats) -> _Better:
        state, z = self.fine.solve(D, lifted[:1], _ROUGHLY).state, lifted[1]
        assert state is not None
        dual = self._judge.dual(D[0], state[0], z)
        return _Better(np.array([state[0], z + _solved(self.fine, D, dual, 3 * _ROUGHLY)]), dual.decay)

    @property
    def critical_D_error(self) -> Floats:
        """Not finite where either space has no critical D."""
        with np.errstate(invalid="ignore"):
            return 2 * abs(self.fine.critical_D - self.solver.critical_D) + 1e-9 * self.solver.critical_D


def _solved(solver: Steady, D: Floats, imbalance: Imbalance, reduction: float) -> Floats:
    def solve(c: Floats) -> Floats:
        inverse = solver.newton.linear.inverse(D, c[None, None], np.ones(1))
        return inverse(imbalance.residual[None], imbalance.sums[None], lambda size: reduction * size)[0]

    try:
        return solve(imbalance.decay)
    except Breakdown:
        return solve(abs(imbalance.decay))
