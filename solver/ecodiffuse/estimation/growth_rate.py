"""The error of the growth rate on a mesh, from its change on a finer space.

That assumes that the finer space removes at least half of the error. Three things can hide from both spaces
alike, and each widens the error toward the greatest growth per head, which no growth rate exceeds.
"""

import numpy as np

from ecodiffuse.discrete.reconstruction import FluxBlock
from ecodiffuse.estimation.dual_weighted import DualWeightedResidual
from ecodiffuse.solvers.eigenvalue import GrowthRate
from ecodiffuse.solvers.steady import SteadyStateSolver

_WALL = 2.0
"""A cell hides a wall if its mean mobility is over this multiple of the harmonic mean."""


def growth_rate_error(
    D: float, coarse: GrowthRate, finer: SteadyStateSolver, bounds: DualWeightedResidual
) -> float:
    """`bounds` has the quadrature that finds narrow features."""
    fine, comm = finer.eigenvalue(D, shares=True), bounds.comm
    error = 2 * abs(fine.rate - coarse.rate) + fine.noise + coarse.noise
    greatest, hidden = finer.eigenvalue.greatest, -np.inf
    walled = False
    for block, local in zip(bounds.blocks, bounds.equilibria, strict=True):
        per_head = local.reaction.per_head(0 * local.capacity)
        emptying = (
            D * block.stiffness + (block.flow.flushing if block.flow else 0)
        ) / local.reaction.preference
        # A source that its cell is too wide to damp may have a mode of its own.
        hidden = float(per_head[per_head - emptying / 2 > fine.rate].max(initial=hidden))
        greatest, walled = float(per_head.max(initial=greatest)), walled or _hides_a_wall(block)
    greatest, hidden = comm.max(np.array([greatest, hidden]))
    error = max(error, (greatest if comm.any(walled) else hidden) - coarse.rate)
    return float(error + (greatest - fine.rate) * _added_diffusion(D, finer, fine))


def _hides_a_wall(block: FluxBlock) -> bool:
    if (mobility := block.values.get("mobility")) is None:
        return False
    volumes = block.integrals(np.ones(len(mobility)))
    return bool((block.integrals(mobility) * block.integrals(1 / mobility) > _WALL * volumes**2).any())


def _added_diffusion(D: float, solver: SteadyStateSolver, found: GrowthRate) -> float:
    """The numerical diffusion as a multiple of the true one, in the mean over where the population grows.

    What movement takes from the growth rate changes at most in proportion to the diffusion, or to its
    inverse.
    """
    equation = solver.equation
    if equation.transport is None or found.shares is None:
        return 0.0
    added = equation.transport.at(D).diagonal - equation.transport.centred.diagonal
    true = D * equation.dispersal.diagonal
    ratios = np.divide(added, true, out=np.zeros(len(true)), where=true > 0)
    return solver.space.comm.sum(float(abs(found.shares) @ ratios))
