"""Refining until every verdict is decided."""

from collections.abc import Callable

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import SolveError
from ecodiffuse.estimation.enclosure import Enclosure
from ecodiffuse.estimation.estimator import SMALL, Estimator, size
from ecodiffuse.estimation.refinement import Limits, Refinement

NEGLIGIBLE = 1e-6
"""As a fraction of capacity: a row with a smaller error is not refined, though it be undecided."""
STOPPED = "Refinement left rows undecided"
"""How the note begins if it falls short."""
_ALL_ROWS = 2
"""A refined space serves all rows while it is within this multiple of a small one."""


def is_settled(excess: float, error: float, capacity: float) -> bool:
    return abs(excess) > error or error <= NEGLIGIBLE * capacity


def refine_to_decide(
    estimator: Estimator, D: Floats, limits: Limits, say: Callable[[str], None]
) -> tuple[Estimator, list[str]]:
    """An estimator whose enclosures settle every row, and a note if some fall short.

    Its solver is the finest that is cheap for all rows. Finer ones give only their enclosures.
    """
    level, capacity = estimator.level, estimator.capacity

    def settles(enclosure: Enclosure) -> bool:
        return is_settled(enclosure.centre, enclosure.radius, capacity)

    say("finding the rows that are undecided")
    rows = estimator.rows(D[D > 0])
    wanted = [float(s.D[0]) for s, error in rows if not is_settled(level.excess(s), error, capacity)]
    known, refinement, cause = estimator.enclosures, Refinement(level, limits), ""
    while wanted:
        finer, indicators = refinement.level, []
        try:
            for d in (
                sorted(wanted, key=lambda d: known[d].radius)
                if refinement.rounds or not refinement.raises_degree
                else ()
            ):
                say(f"{finer}: deciding D = {d:.4g}")
                enclosure, own = finer.enclose(finer.solver.solve(d))
                known[d] = min(enclosure, known[d], key=lambda e: (not settles(e), e.radius))
                if settles(enclosure):
                    wanted.remove(d)
                elif refinement.raises_degree:
                    break  # the rows with wider errors can wait for the next degree
                else:
                    indicators.append(own)
        except SolveError as error:
            cause = f"because {error}"
            break
        if size(finer) <= _ALL_ROWS * SMALL[finer.space.dimension]:
            level = finer
        if wanted and not refinement.advance(indicators):
            cause = f"at its limit of {refinement.limit_reached}."
            break
    if level is not estimator.level:
        estimator = Estimator(level)
        estimator.enclosures = known
    short = any(not settles(known[d]) for d in wanted)
    return estimator, [f"{STOPPED}: it stopped {cause}"] if short else []
