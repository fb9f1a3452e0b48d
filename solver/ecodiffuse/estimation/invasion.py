"""The error of an invader's growth rate on a mesh, which includes that of the resident's state.

Both the resident and the invader are solved again on a finer space, which is assumed to remove at least half
of the error. What can hide from both spaces alike widens it. Such terms vanish as the invader becomes like
the resident, since the growth rate is then 0 on any mesh.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ecodiffuse.errors import SolveError, TooLarge
from ecodiffuse.estimation.estimator import Estimator, size
from ecodiffuse.estimation.growth_rate import added_diffusion
from ecodiffuse.estimation.refinement import Level, Limits, Refinement
from ecodiffuse.solvers.eigenvalue import GrowthRate
from ecodiffuse.solvers.invaders import Invaders
from ecodiffuse.timing import stage

_CONCENTRATED = 0.15
"""An eigenvector with this share in one unknown is narrower than the cells."""
_CHEAP = 4000
"""Unknowns. Up to here the finer space also has cells of half the width."""
_EXPLAINED = 3
"""Times the change of the resident's total: so much of its own error estimate is no hidden feature."""


class Pair(NamedTuple):
    D: float
    invader_D: float
    competition: float = 1.0

    @property
    def difference(self) -> float:
        """How unlike the resident the invader is, from 0 to 1."""
        rates = abs(self.D - self.invader_D) / (max(self.D, self.invader_D) or 1)
        return min(rates + abs(1 - self.competition), 1.0)


class Estimate(NamedTuple):
    rate: float
    error: float
    is_zero: bool
    """Whether every space that was tried gave 0."""
    coarse_error: float = np.inf
    """That of the coarse space's own rate, which refinement may have replaced."""


class _ResidentError(NamedTuple):
    """As shares of its total, up to 1."""

    whole: float
    """A growth rate that changes by a smaller share than this has done so by chance."""
    hidden: float
    """The part that the finer space does not show."""


class InvasionEstimator:
    """`limits` allow it to refine beyond the estimator's reference."""

    def __init__(self, estimator: Estimator, coarse: Invaders, limits: Limits) -> None:
        self.estimator, self.coarse, self.limits = estimator, coarse, limits
        self._levels: list[tuple[Level, Invaders]] = []
        self._refinement: Refinement | None = None
        self._of_resident: dict[tuple[int, float], _ResidentError] = {}
        self.limit_reached = ""

    @property
    def fine(self) -> Invaders:
        if not self._levels:
            level = self.estimator.finer
            # One degree more may change nothing on wide cells, if the error has the other parity.
            level = level.halved() if size(level) * 2**level.space.dimension <= _CHEAP else level
            self._levels.append((level, Invaders(level.solver)))
        return self._levels[0][1]

    @stage("error estimate")
    def __call__(self, pair: Pair, found: GrowthRate, enough: Callable[[Estimate], bool]) -> Estimate:
        """Of the rate that the coarse space gave, or from finer spaces until the estimate is `enough`."""
        self.coarse.meet(pair.D, pair.competition)
        before, estimate = (self.estimator.level, self.coarse), Estimate(found.rate, np.inf, False)
        is_zero, k = self.coarse.is_zero(found), 0
        while self._has_level(k, pair.D):
            _, fine = self._levels[k]
            fine.meet(pair.D, pair.competition)
            better = fine(pair.invader_D)
            is_zero &= fine.is_zero(better)
            change, unseen = abs(better.rate - found.rate), self._unseen(k, before, pair, better)
            rest = self._of_resident[k, pair.D].whole * abs(better.rate) + unseen + better.noise + found.noise
            if k == 0:
                error = 2 * change + rest
                estimate = Estimate(found.rate, error, is_zero and unseen <= better.noise, error)
            if not enough(estimate) and change + rest < estimate.error:
                estimate = estimate._replace(
                    rate=better.rate, error=change + rest, is_zero=is_zero and unseen <= better.noise
                )
            if enough(estimate):
                break
            before, found, k = self._levels[k], better, k + 1
        return estimate

    def spaces(self, D: float) -> Iterator[tuple[Invaders, Invaders]]:
        """Each space with the next finer, from the finest so far on. The resident at D steers new ones."""
        k = max(len(self._levels) - 1, 0)
        while self._has_level(k, D):
            yield self._levels[k - 1][1] if k else self.coarse, self._levels[k][1]
            self._levels[k][1].meet(D)
            k += 1

    def _has_level(self, k: int, D: float) -> bool:
        """It is made if need be. The resident at D steers where the cells are split."""
        if self.fine and k == len(self._levels) and not self.limit_reached:
            level, invaders = self._levels[-1]
            refinement = self._refinement = self._refinement or Refinement(level, self.limits)
            try:
                indicators = (
                    [] if refinement.raises_degree or not D else [level.enclose(invaders.resident)[1]]
                )
                if (indicators or refinement.raises_degree) and refinement.advance(indicators):
                    self._levels.append((refinement.level, Invaders(refinement.level.solver)))
                self.limit_reached = refinement.limit_reached
            except (SolveError, TooLarge):
                self.limit_reached = "memory or precision"
        return k < len(self._levels)

    def _unseen(self, k: int, before: tuple[Level, Invaders], pair: Pair, better: GrowthRate) -> float:
        fine, comm = self._levels[k][1], self.coarse.space.comm
        room = max(fine.eigenvalue.greatest - better.rate, 0)
        unresolved = added_diffusion(pair.invader_D, fine.solver, better)
        if better.shares is not None and comm.max(better.shares.max(initial=0)) > _CONCENTRATED:
            unresolved += 1
        if (k, pair.D) not in self._of_resident:
            self._of_resident[k, pair.D] = self._error_of_resident(before, self._levels[k])
        hidden = self._of_resident[k, pair.D].hidden
        # If the resident may be truly extinct, even its like may fail.
        return (room * unresolved + hidden * fine.scale) * (1.0 if hidden >= 1 else pair.difference)

    def _error_of_resident(
        self, before: tuple[Level, Invaders], after: tuple[Level, Invaders]
    ) -> _ResidentError:
        (level, coarse), (finer, fine) = before, after
        resident = coarse.resident
        if resident.state is None:
            return _ResidentError(0.0, 0.0)
        if level is self.estimator.level:
            error = self.estimator.error(resident)
        else:
            error = level.enclose(resident)[0].error_of(level.excess(resident))
        change = abs(finer.excess(fine.resident) - level.excess(resident))
        surplus = max(error - _EXPLAINED * change - float(resident.noise[0]), 0)
        total = float(fine.resident.total[0]) or self.estimator.capacity or np.inf
        return _ResidentError(min(error / total, 1.0), min(surplus / total, 1.0))
