"""Refining until every verdict is decided."""

from collections.abc import Callable

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import SolveError
from ecodiffuse.estimation.enclosure import Enclosure
from ecodiffuse.estimation.estimator import SMALL, UNRESOLVED, Estimator, size
from ecodiffuse.estimation.refinement import Level, Limits, Refinement
from ecodiffuse.solvers.steady import Solution

NEGLIGIBLE = 1e-6
"""As a fraction of capacity: a row with a smaller error is not refined, though it be undecided."""
STOPPED = "Refinement left rows undecided"
"""How the note begins if it falls short."""
_ALL_ROWS = 2
"""A refined space serves all rows while it is within this multiple of a small one."""


def _is_settled(excess: float, error: float, capacity: float) -> bool:
    return abs(excess) > error or error <= NEGLIGIBLE * capacity


class Decision:
    """Narrows the enclosures of the undecided rows, on ever finer levels."""

    def __init__(self, estimator: Estimator, limits: Limits, say: Callable[[str], None]) -> None:
        self.first, self.say, self.capacity = estimator, say, estimator.capacity
        self.known, self.refinement = estimator.enclosures, Refinement(estimator.level, limits)
        self.undecided: list[float] = []
        """The values of D at which the first estimate left the verdict open."""

    def __call__(self, D: Floats) -> tuple[Estimator, list[str]]:
        """An estimator with those enclosures, and a note if some fall short.

        Its solver is the finest that is cheap enough for all rows. Finer ones give only their enclosures.
        """
        self.say("finding the rows that are undecided")
        level, refinement, cause = self.first.level, self.refinement, ""
        rows = self.first.rows(D[D > 0])
        wanted = [
            float(s.D[0]) for s, error in rows if not _is_settled(level.excess(s), error, self.capacity)
        ]
        self.undecided = list(wanted)
        try:
            indicators = [] if refinement.raises_degree else self._survey(wanted)
            while wanted:
                unresolved = max(self.known[d].radius for d in wanted) > UNRESOLVED * self.capacity
                if not refinement.advance(indicators, to_highest_degree=unresolved):
                    cause = f"at its limit of {refinement.limit_reached}."
                    break
                indicators = self._survey(wanted)
                level = refinement.level if _serves_all_rows(refinement.level) else level
        except SolveError as error:
            cause = f"because {error}"
        estimator = self.first if level is self.first.level else Estimator(level)
        estimator.enclosures = self.known
        short = not all(self._settles(self.known[d]) for d in wanted)
        return estimator, [f"{STOPPED}: it stopped {cause}"] if short else []

    def replaced(self, estimator: Estimator) -> dict[float, Solution]:
        """The solutions whose rows should take the centre of their enclosure instead.

        That is so where only the centre settles a row, or where a finer level more than halves its error.
        """
        replaced, finest = {}, estimator.level is self.refinement.level
        for d, enclosure in list(self.known.items()):
            error = estimator.error(solution := estimator.solver.solve(d))
            settled = _is_settled(estimator.level.excess(solution), error, self.capacity)
            halved = d in self.undecided and not finest and error > 2 * enclosure.radius
            if halved or (self._settles(enclosure) and not settled):
                replaced[d] = solution
        return replaced

    def _settles(self, enclosure: Enclosure) -> bool:
        return _is_settled(enclosure.centre, enclosure.radius, self.capacity)

    def _survey(self, wanted: list[float]) -> list[Floats]:
        """Take from `wanted` the rows that this level settles, and return the others' indicators."""
        level, known, indicators = self.refinement.level, self.known, []
        only_bounds = not _serves_all_rows(level)
        for d in sorted(wanted, key=lambda d: known[d].radius):
            if only_bounds and self._settles(known[d]):
                wanted.remove(d)
                continue
            self.say(f"{level}: deciding D = {d:.4g}")
            if only_bounds:  # an enclosure holds for any state, so this need only be well within the last one
                solution = level.solver.approximate(d, min(known[d].radius / (self.capacity or 1), 0.1))
            else:
                solution = level.solver.solve(d)
            enclosure, own = level.enclose(solution)
            known[d] = min(enclosure, known[d], key=lambda e: (not self._settles(e), e.radius))
            if self._settles(enclosure):
                wanted.remove(d)
            elif self.refinement.raises_degree:
                break  # the rows with wider errors can wait for the next degree
            else:
                indicators.append(own)
        return indicators


def _serves_all_rows(level: Level) -> bool:
    return size(level) <= _ALL_ROWS * SMALL[level.space.dimension]
