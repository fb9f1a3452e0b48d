"""Refining until the excess is within a tolerance at every D."""

from collections.abc import Callable

import numpy as np

from ecodiffuse import machine
from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.discrete.space import Refinable
from ecodiffuse.estimation.estimate import Estimator
from ecodiffuse.solvers.consumers import solver_for
from ecodiffuse.team import Team

MOST_UNKNOWNS = 500_000
"""On each rank. Refinement stops before it would pass them, or fill the memory."""
MOST_ROUNDS = 60
HIGHEST_DEGREE = 4
_IDLE_ROUNDS = 6
_BYTES_AN_UNKNOWN = 12_000
_MARKED_SHARE = 0.8


def refine(
    space: Refinable, D: Floats, tolerance: float, *, raise_degree: bool, say: Callable[[str], None]
) -> tuple[Estimator, tuple[str, ...]]:
    """The estimator on the best space, and a note if that falls short."""
    D = D[D > 0]
    steering = {*D[np.unique(np.floor(np.log10(D) + 1e-9), return_index=True)[1]], *D[-1:]}
    limit = space.team.size * space.team.min(min(MOST_UNKNOWNS, machine.memory() / _BYTES_AN_UNKNOWN))
    errors, cause = [np.inf], f"{MOST_ROUNDS} rounds"
    for _ in range(MOST_ROUNDS):
        estimator = Estimator(solver_for(space))
        worst, shares = _survey(estimator, D, steering, tolerance)
        say(f"degree {space.degree}, {space.unknowns:,} unknowns: error {worst:.1e} of capacity")
        if worst <= tolerance:
            return estimator, ()
        if worst < min(errors):
            best = estimator
        errors.append(worst)
        if len(errors) - np.argmin(errors) > _IDLE_ROUNDS:
            cause = "precision"
            break
        # A higher degree pays for as long as it cuts the error faster than it adds unknowns.
        raise_degree &= space.degree < HIGHEST_DEGREE and (space.degree < 3 or worst < errors[-2] / 2)
        raise_degree &= estimator.space.unknowns <= limit / 2
        marked = _worst_cells(shares, space.team)
        if not raise_degree and space.unknowns_after(marked) > limit:
            cause = f"{limit:,.0f} unknowns"
            break
        space = space.raised() if raise_degree else space.refined(marked)
    return best, (
        f"Refinement stopped at its limit of {cause}, with an error of {min(errors):.2g} of capacity "
        f"where {tolerance:g} was asked for.",
    )


def _survey(estimator: Estimator, D: Floats, steering: set[float], tolerance: float) -> tuple[float, Floats]:
    """The largest error as a fraction of capacity, and each cell's share in those that are too large.

    One D a decade steers. The others are checked once those pass, and join them if they fail.
    """
    solver, team = estimator.solver, estimator.space.team
    worst, shares = 0.0, estimator.space.by_cell(np.zeros(1))
    for group in (sorted(steering), [d for d in D if d not in steering]):
        for d in group if worst <= tolerance else ():
            estimate = estimator(solver.solve(d))
            error = estimate.error / (solver.capacity[0] or estimator.fine.capacity[0] or np.inf)
            worst = max(worst, error)
            if error > tolerance and estimate.cells is not None:
                steering.add(d)
                shares = shares + estimate.cells * (error / (team.sum(estimate.cells.sum()) + TINY))
    return worst, shares


def _worst_cells(shares: Floats, team: Team) -> Mask:
    """The fewest cells that hold most of the error (Dörfler's marking)."""
    low, high, wanted = 0.0, team.max(shares.max(initial=0)), _MARKED_SHARE * team.sum(shares.sum())
    for _ in range(30):
        middle = np.sqrt(max(low, 1e-12 * high) * high)
        low, high = (middle, high) if team.sum(shares[shares >= middle].sum()) >= wanted else (low, middle)
    return shares >= 0.999 * low  # so that rounding does not part cells that are alike
