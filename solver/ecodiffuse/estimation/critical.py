"""Bounds on the exact critical D, which is the greatest ∫ γ F(0) φ²/a(φ, φ) over all functions φ."""

from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import TINY
from ecodiffuse.discrete.space import Breakdown
from ecodiffuse.estimation.enclosure import Enclosure

if TYPE_CHECKING:
    from ecodiffuse.estimation.goal_oriented import GoalOriented

_GAP_FACTOR = 4.0
_LEAST_GAP, _GREATEST_GAP = 1e-9, 1e12
"""Between the solver's critical D and a D at which extinction is shown, relative to the former."""


def enclose_critical_D(bounds: "GoalOriented") -> Enclosure:
    """From above by a D at which u = 0 is shown to be stable, and from below by a Rayleigh quotient."""
    space, computed = bounds.solver.space, float(bounds.solver.critical_D[0])
    if not bounds.team.any(bounds.inhabited):
        return Enclosure(0.0, 0.0)
    if not 0 < computed < np.inf:
        return Enclosure(0.0, np.inf)
    assert space.degree
    gap = float(np.clip(space.unknowns ** (-2 * space.degree / space.dimension), _LEAST_GAP, 0.1))
    quotients: dict[float, float] = {}
    failed = False
    while _LEAST_GAP <= gap <= _GREATEST_GAP and not (quotients and failed):
        try:
            quotients[gap] = _rayleigh_quotient(bounds, computed * (1 + gap))
            gap /= _GAP_FACTOR
        except Breakdown:
            failed = True
            gap *= _GAP_FACTOR
    # The test lets the flux and the oscillation each draw on the whole gradient. Shared evenly between
    # them, it would be strict, and each would count twice.
    gap = 2 * min(quotients, default=np.inf)
    return Enclosure(max(quotients.values(), default=0.0), computed * (1 + gap))


def _rayleigh_quotient(bounds: "GoalOriented", D: float) -> float:
    """Of the dual solution at u = 0, which near the critical D is nearly the principal eigenfunction.

    It raises Breakdown if u = 0 may be unstable at this D.
    """
    pair = bounds.with_dual(D, np.zeros((1, len(bounds.solver.space.mass))))
    gain, loss = np.zeros((2, bounds.cells))
    hidden = False
    for block, nodes, z, linear, _ in bounds.balance(pair):
        gain[block.cells] = block.integrals(-linear.jacobian[0, 0] * z[0] ** 2)
        loss[block.cells] = block.dispersal(nodes[0, 1], nodes[0, 1])
        hidden |= bool(((linear.delta > 0) & (linear.potential < linear.delta)).any())
    if bounds.team.any(hidden):
        raise Breakdown("a source is too narrow for its cell")
    components = bounds.fluxes.components
    return float(np.clip(components.sum(gain) / (abs(components.sum(loss)) + TINY), 0, D).max())
