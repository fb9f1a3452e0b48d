"""The error of each row of a sweep.

Any approximate solution gives an enclosure of the exact excess, and a better one gives a narrower enclosure.
So on a small mesh it is taken from a reference solution on a refined copy, which makes the error sharp.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import compress

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import SolveError, TooLarge
from ecodiffuse.estimation.critical import enclose_critical_D
from ecodiffuse.estimation.dual_weighted import DualWeightedResidual
from ecodiffuse.estimation.enclosure import Enclosure
from ecodiffuse.estimation.growth_rate import growth_rate_error
from ecodiffuse.estimation.refinement import HIGHEST_DEGREE, Level, Limits, Refinement, one_a_decade
from ecodiffuse.solvers.consumers import BatchSolver
from ecodiffuse.solvers.eigenvalue import GrowthRate
from ecodiffuse.solvers.open_habitat import OpenHabitatSolver
from ecodiffuse.solvers.steady import Solution
from ecodiffuse.timing import stage

SMALL = {1: 20_000, 2: 20_000, 3: 12_000}
"""By dimension: the unknowns up to which an estimate for every row takes little time."""
_POINTS_AN_UNKNOWN = 10
"""So many quadrature points take as long as one unknown."""
_USUAL_ROWS = 20
"""With more rows than these, the reference must be smaller in proportion."""
_REFERENCE_ROUNDS = 12
_REFERENCE_POINTS = 100_000
"""The search for a reference ends once its levels have had so many quadrature points in all."""
_SHARP = 0.5
"""A reference is good enough if its own radius is within this share of the error that it finds."""
_REFERENCE_MARGIN = 1.1
"""A good reference finds the miss almost exactly, which would leave no room for its own quadrature to err."""
_QUARTERED_MARGIN = 4 / 3
"""At first order, cells of a quarter of the width show only three quarters of the miss."""
UNRESOLVED = 0.1
"""As a fraction of capacity: an enclosure this wide shows that the cells are far too wide."""
SHARING_MARGIN = 1.5
"""A row between two estimates takes this multiple of the larger."""
MARGINAL = 3
"""A value within this multiple of a shared error gets an estimate of its own."""


class Estimator:
    def __init__(self, level: Level, reference: Level | None = None) -> None:
        self.level, self.reference, self.solver = level, reference or level, level.solver
        self.enclosures = dict(level.enclosures)
        """The narrowest that is known at each D."""
        self.capacity = self.reference.bounds.capacity
        self._threshold_errors: dict[float, float] = {}

    @classmethod
    def with_reference(cls, level: Level, D: Floats) -> "Estimator":
        return cls(level, _reference(level, D))

    def error(self, solution: Solution) -> float:
        """Of the excess."""
        noise, D = float(solution.noise[0]), float(solution.D[0])
        if solution.state is None:
            return noise
        if D not in self.enclosures:
            self.enclosures[D] = self._enclose(solution)
        of_reference = _REFERENCE_MARGIN if self.solver.has_dual else _QUARTERED_MARGIN
        margin = 1.0 if self.reference is self.level else of_reference
        return margin * self.enclosures[D].error_of(self.level.excess(solution)) + noise

    def _enclose(self, solution: Solution) -> Enclosure:
        """By the reference; or by the solution itself if that is sharper, as it may be on very wide cells."""
        found, excess = [], self.level.excess(solution)
        if self.reference is not self.level:
            D = float(solution.D[0])
            with suppress(SolveError):
                if D not in self.reference.enclosures:
                    single = not self.solver.follows_dynamics
                    self.reference.enclose(
                        self.reference.solver.approximate(D) if single else self.better(solution)
                    )
                found.append(self.reference.enclosures[D])
        if not found or found[0].radius > UNRESOLVED * self.capacity:
            found.append(self.level.enclose(solution)[0])
        return min(found, key=lambda enclosure: enclosure.error_of(excess))

    @cached_property
    def finer(self) -> Level:
        """The reference, or else one degree more."""
        return self.level.raised() if self.reference is self.level else self.reference

    @stage("error estimate")
    def better(self, solution: Solution) -> Solution:
        """The solution on the finer level."""
        if not self.solver.follows_dynamics or solution.state is None:
            return self.finer.solver.solve(solution.D)
        # Without this start, the species would have to be followed in time.
        return self.finer.solver.solve(
            solution.D, self.finer.problem.interpolate(self.level.problem, solution.state)
        )

    def rows(self, D: Floats) -> Iterator[tuple[Solution, float]]:
        """Each solution with its error. On a large mesh, some wait for the next estimate and share it."""
        waiting: list[Solution] = []
        last_D, last_error = 0.0, 0.0
        for d, following in zip(D, [*D[1:], np.inf], strict=False):
            solution = self.solver.solve(d)
            if self.shares and following < 10.1 * last_D and len(waiting) < 15 and d not in self.enclosures:
                waiting.append(solution)
                continue
            error = self.error(solution)
            for between in waiting:
                shared = SHARING_MARGIN * max(error, last_error)
                # Near a verdict's edge or an extinction, a row is worth its own estimate.
                marginal = abs(self.level.excess(between)) < MARGINAL * shared
                marginal |= solution.total[0] < 0.1 * between.total[0]
                yield between, self.error(between) if marginal else shared
            waiting, last_D, last_error = [], d, error
            yield solution, error

    @property
    def may_miss_features(self) -> bool:
        bounds = self.reference.bounds
        return isinstance(bounds, DualWeightedResidual) and not bounds.fluxes.complete

    @cached_property
    def shares(self) -> bool:
        """Whether the mesh is too large for an estimate in every row."""
        dimension = self.level.space.dimension
        return size(self.level) * (1 if self.solver.has_dual else 2**dimension) > SMALL[dimension]

    @stage("error estimate")
    def growth_rate_error(self, D: float, found: GrowthRate) -> float:
        """NaN if the finer space does not fit in memory."""
        bounds = self.reference.bounds
        assert isinstance(bounds, DualWeightedResidual)
        try:
            return growth_rate_error(D, found, self._finer_for_rates.solver, bounds)
        except TooLarge:
            return np.nan

    @cached_property
    def _finer_for_rates(self) -> Level:
        """Beside a layer thinner than the cells, one degree more may remove only a third of the error."""
        dimension = self.level.space.dimension
        return self.finer.halved() if size(self.finer) * 2**dimension <= SMALL[dimension] else self.finer

    def threshold_error(self, D: float) -> float:
        """Of a D at which the growth rate changes sign."""
        solver = self.solver
        if not (isinstance(solver, OpenHabitatSolver) and solver.equation.flows):
            return float(self.critical_D_error[0])
        if D not in self._threshold_errors:
            error = self.growth_rate_error(D, solver.eigenvalue(D))
            self._threshold_errors[D] = solver.threshold_error(D, error)
        return self._threshold_errors[D]

    @cached_property
    @stage("error estimate")
    def critical_D(self) -> Enclosure:
        """It reaches to infinity if extinction cannot be shown at any D."""
        bounds = self.reference.bounds
        if self.solver.equation.flows and self.solver.space.comm.any(~self.solver.barren):
            D = float(self.solver.critical_D[0])
            error = self.threshold_error(D) if 0 < D < np.inf else np.inf
            return Enclosure(D - error, D + error) if error < np.inf else Enclosure(0.0, np.inf)
        if isinstance(bounds, DualWeightedResidual) and self.solver.equation.species == 1:
            return enclose_critical_D(bounds)
        coarse = float(self.solver.critical_D[0])
        if not np.isfinite(coarse) or not np.isfinite(fine := float(self.finer.solver.critical_D[0])):
            return Enclosure(0.0, np.inf)
        change = abs(fine - coarse) + 1e-9 * coarse
        return Enclosure(fine - change, fine + change)

    @property
    def critical_D_error(self) -> Floats:
        computed = float(self.solver.critical_D[0])
        return np.array([self.critical_D.error_of(computed) if np.isfinite(computed) else np.nan])


def size(level: Level) -> float:
    """The unknowns, or what the quadrature is worth in them if that is more, as on a large raster."""
    space = level.space
    return max(space.unknowns, space.comm.sum(len(space.weights)) / _POINTS_AN_UNKNOWN)


@stage("error estimate")
def _reference(level: Level, D: Floats) -> Level:
    """Refine until the enclosures are narrow against the level's own error, or the space is not small."""
    space, solver = level.space, level.solver
    most = SMALL[space.dimension] * min(1, _USUAL_ROWS / len(D))
    refinement = Refinement(
        level, Limits(most, max(HIGHEST_DEGREE, level.problem.degree + 1), _REFERENCE_ROUNDS)
    )
    if not solver.has_dual:  # the reference's own estimate halves its cells once more
        is_small = space.unknowns * 4**space.dimension <= most and not isinstance(solver, BatchSolver)
        return level.halved() if is_small else level
    if not refinement.raises_degree:
        return level
    if solver.equation.species > 1:
        return level.raised()
    solutions, reference = [solver.solve(d) for d in one_a_decade(D)], level
    indicators: list[Floats] = []
    points = 0.0
    with suppress(SolveError, TooLarge):
        while solutions and points < _REFERENCE_POINTS and refinement.advance(indicators):
            if size(finer := refinement.level) > most:
                break
            points += space.comm.sum(len(finer.space.weights))
            found = [finer.enclose(finer.solver.approximate(solution.D[0])) for solution in solutions]
            misses = [abs(e.centre - level.excess(s)) for s, (e, _) in zip(solutions, found, strict=True)]
            # Where the miss happens to pass through zero, no reference would be narrow against it.
            blunt = [
                enclosure.radius > _SHARP * max(miss, 0.03 * max(misses)) + solution.noise[0]
                for solution, (enclosure, _), miss in zip(solutions, found, misses, strict=True)
            ]
            solutions = list(compress(solutions, blunt))
            indicators, reference = [own for _, own in compress(found, blunt)], finer
    return reference
