"""Bounds on the exact critical D, which is the greatest (∫ γ F(0) φ² - b(φ, φ))/a(φ, φ).

That holds where nothing flows, so that b has only the leaks.
"""

import numpy as np

from ecodiffuse.arrays import TINY
from ecodiffuse.errors import Breakdown
from ecodiffuse.estimation.dual_weighted import DualWeightedResidual
from ecodiffuse.estimation.enclosure import Enclosure
from ecodiffuse.estimation.indicators import stability_margins
from ecodiffuse.estimation.linearisation import linearise

_GAP_FACTOR = 4.0
_LEAST_GAP, _GREATEST_GAP = 1e-9, 1e12
"""Between the solver's critical D and a D at which extinction is shown, relative to the former."""


def enclose_critical_D(bounds: DualWeightedResidual) -> Enclosure:
    """From above by a D at which u = 0 is shown to be stable, and from below by a Rayleigh quotient."""
    space, computed = bounds.solver.space, float(bounds.solver.critical_D[0])
    if not bounds.comm.any(bounds.inhabited):
        return Enclosure(0.0, 0.0)
    if not 0 < computed < np.inf:
        return Enclosure(0.0, np.inf)
    assert space.degree
    gap = float(np.clip(space.unknowns ** (-2 * space.degree / space.dimension), _LEAST_GAP, 0.1))
    quotients: dict[float, Enclosure] = {}
    failed = False
    while _LEAST_GAP <= gap <= _GREATEST_GAP and not (quotients and failed):
        try:
            quotients[gap] = _rayleigh_quotient(bounds, computed * (1 + gap))
            gap /= _GAP_FACTOR
        except Breakdown:
            failed = True
            gap *= _GAP_FACTOR
    if not quotients:
        return Enclosure(0.0, np.inf)
    gap = min(quotients)
    return Enclosure(quotients[gap].low, computed * (1 + gap) + quotients[gap].radius)


def _rayleigh_quotient(bounds: DualWeightedResidual, D: float) -> Enclosure:
    """Of the dual solution at u = 0, which near the critical D is nearly the principal eigenfunction.

    Its radius is the error of the quadrature. It raises Breakdown if u = 0 may be unstable at this D:
    if the mixed problem says so, or if the error of z has as much energy as the margin J(z, z).
    """
    space = bounds.solver.space
    pair = bounds.with_dual(D, np.zeros((1, space.numbering.owned)))
    gain, leaks, loss, uncertainty, margins = np.zeros((5, bounds.cells))
    hidden = False
    for equilibrated in bounds.balance(pair):
        block, nodes, z, linear, _ = equilibrated
        growth = -linear.jacobian[0, 0] * z[0] ** 2
        gain[block.cells] = block.integrals(growth)
        leaks[block.cells] = block.transport(nodes[0, 1], nodes[0, 1])
        loss[block.cells] = block.dispersal(nodes[0, 1], nodes[0, 1])
        uncertainty[block.cells] = block.misplaced * block.integrals(abs(growth))
        margins[block.cells] = stability_margins(equilibrated, D)
        hidden |= bool(((linear.delta > 0) & (linear.potential < linear.delta)).any())
    if bounds.comm.any(hidden):
        raise Breakdown("a source is too narrow for its cell")
    for coarse, reaction in bounds.coarse:
        _, v, z = pair.on(coarse)
        growth = -linearise(reaction, v)[1][0, 0] * z[0] ** 2
        uncertainty[coarse.cells] += abs(gain[coarse.cells] - coarse.integrals(growth))
    uncertainty += D * loss * bounds.mobility_error
    gains, losses, uncertainties = map(bounds.fluxes.components.sum, (gain - leaks, loss, uncertainty))
    if (bounds.fluxes.components.sum(margins) < 0).any():
        raise Breakdown("the margin of stability is within the error")
    low, high = (
        float(np.max(x / (abs(losses) + TINY), initial=0))
        for x in (gains - uncertainties, gains + uncertainties)
    )
    return Enclosure(low, high)
