"""Refining until the excess is within a tolerance at every D."""

from collections.abc import Callable

import numpy as np

from ecodiffuse import machine
from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.backends.space import Refinable
from ecodiffuse.studies.consumers import solver_for
from ecodiffuse.studies.estimate import Estimator
from ecodiffuse.team import Team

MOST_UNKNOWNS = 500_000
"""On each rank. Refinement stops before it would pass them, or fill the memory."""
MOST_ROUNDS = 40
HIGHEST_DEGREE = 4
_BYTES_AN_UNKNOWN = 12_000
_MARKED_SHARE = 0.8


def refine(
    space: Refinable, D: Floats, tolerance: float, *, raise_degree: bool, say: Callable[[str], None]
) -> tuple[Estimator, tuple[str, ...]]:
    """The estimator on the final space, and a note if that falls short."""
    D = D[D > 0]
    # One D a decade steers. The others are checked at the end, and join in if they fail.
    steering = {*D[np.unique(np.floor(np.log10(D) + 1e-9), return_index=True)[1]], *D[-1:]}
    limit = space.team.size * space.team.min(min(MOST_UNKNOWNS, machine.memory() / _BYTES_AN_UNKNOWN))
    previous, cause = np.inf, f"{MOST_ROUNDS} rounds"
    for _ in range(MOST_ROUNDS):
        estimator = Estimator(solver := solver_for(space))
        allowed = tolerance * (solver.capacity[0] or np.inf)
        worst, shares = 0.0, 0.0 * estimator.space.by_cell(np.zeros(1))
        for group in (sorted(steering), [d for d in D if d not in steering]):
            for d in group if worst <= allowed else ():
                solution = solver.solve(d)
                estimate = estimator(solution)
                worst = max(worst, estimate.error)
                if estimate.error > allowed and estimate.cells is not None:
                    steering.add(d)
                    shares += estimate.cells * (
                        estimate.error / (space.team.sum(estimate.cells.sum()) + 1e-300)
                    )
        say(
            f"degree {space.degree}, {space.unknowns:,} unknowns: "
            f"error {worst / allowed * tolerance:.1e} of capacity"
        )
        if worst <= allowed:
            return estimator, ()
        if worst < 100 * solver.newton.accuracy * solver.capacity[0]:
            cause = "the accuracy of the linear solver"
            break
        # A higher degree pays for as long as it cuts the error faster than it adds unknowns.
        raise_degree &= space.degree < HIGHEST_DEGREE and (space.degree < 3 or worst < previous / 2)
        raise_degree &= estimator.space.unknowns <= limit / 2
        marked = _worst_cells(shares, space.team)
        if not raise_degree and space.unknowns_after(marked) > limit:
            cause = f"{limit:,.0f} unknowns"
            break
        space, previous = space.raised() if raise_degree else space.refined(marked), worst
    return estimator, (
        f"Refinement stopped at its limit of {cause}, with an error of {worst / allowed * tolerance:.2g} "
        f"of capacity where {tolerance:g} was asked for.",
    )


def _worst_cells(shares: Floats, team: Team) -> Mask:
    """The fewest cells that hold most of the error (Dörfler's marking)."""
    low, high, wanted = 0.0, team.max(shares.max(initial=0)), _MARKED_SHARE * team.sum(shares.sum())
    for _ in range(30):
        middle = np.sqrt(max(low, 1e-12 * high) * high)
        low, high = (middle, high) if team.sum(shares[shares >= middle].sum()) >= wanted else (low, middle)
    return shares >= 0.999 * low  # so that rounding does not part cells that are alike
