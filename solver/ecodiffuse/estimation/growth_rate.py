"""The error of the growth rate on a mesh, from its change on a finer space.

That assumes that the finer space removes at least half of the error. What can hide from both spaces alike
widens the error toward the greatest growth per head, which no growth rate exceeds.
"""

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.reconstruction import FluxBlock
from ecodiffuse.estimation.dual_weighted import DualWeightedResidual
from ecodiffuse.solvers.eigenvalue import GrowthRate
from ecodiffuse.solvers.steady import SteadyStateSolver

_SMOOTH, _WALL = 0.01, 1.0
"""Contrasts of the mobility in a cell. Below the first it is smooth, and above the second a wall."""


def growth_rate_error(
    D: float, coarse: GrowthRate, finer: SteadyStateSolver, bounds: DualWeightedResidual
) -> float:
    """`bounds` has the quadrature that finds narrow features."""
    fine, comm = finer.eigenvalue(D, shares=True), bounds.comm
    error = 2 * abs(fine.rate - coarse.rate) + fine.noise + coarse.noise
    greatest, hidden, wall, jumps, oscillation = finer.eigenvalue.greatest, -np.inf, 0.0, 0.0, 0.0
    for block, local in zip(bounds.blocks, bounds.equilibria, strict=True):
        per_head, (volumes, contrasts) = local.reaction.per_head(0 * local.capacity), _contrasts(block)
        emptying = D * block.stiffness + (block.flow.flushing if block.flow else 0)
        # A source that its cell is too wide to damp may have a mode of its own.
        undamped = per_head - emptying / (2 * local.reaction.preference) > fine.rate
        hidden, greatest = (
            float(per_head[undamped].max(initial=hidden)),
            float(per_head.max(initial=greatest)),
        )
        wall, jumps = float(contrasts.max(initial=wall)), jumps + float(volumes @ contrasts)
        oscillation += _oscillation(block, per_head * local.reaction.preference, D)
    greatest, hidden, wall = comm.max(np.array([greatest, hidden, wall]))
    # No degree follows a jump of the mobility within a cell, so such cells conduct too well.
    misconducted = 1.0 if wall > _WALL else min(2 * comm.sum(jumps) / comm.sum(finer.space.weights.sum()), 1)
    unresolved = misconducted + added_diffusion(D, finer, fine)
    density = 0.0 if fine.shares is None else comm.max((fine.shares / finer.space.lumped_mass).max(initial=0))
    error += min(density * comm.sum(oscillation), greatest - fine.rate)
    return float(max(error, hidden - coarse.rate) + (greatest - fine.rate) * unresolved)


def _oscillation(block: FluxBlock, growth: Floats, D: float) -> float:
    """What growth that jumps within cells adds to the rate at second order, for each unit of density."""
    if not (block.misplaced and D):
        return 0.0
    volumes, preference = block.integrals(np.ones(len(growth))), block.values["preference"]
    deviation = growth - block.expand(block.integrals(growth) / volumes)
    return float(
        block.integrals(deviation**2 / (D * block.stiffness * preference + abs(deviation) + TINY)).sum()
    )


def _contrasts(block: FluxBlock) -> tuple[Floats, Floats]:
    """The measure of each cell, and by what share its mean mobility exceeds the harmonic mean if it jumps."""
    volumes = block.integrals(np.ones(len(block.weights)))
    if (mobility := block.values.get("mobility")) is None:
        return volumes, 0 * volumes
    contrasts = block.integrals(mobility) * block.integrals(1 / mobility) / volumes**2 - 1
    return volumes, contrasts * (contrasts > (0 if block.misplaced else _SMOOTH))


def added_diffusion(D: float, solver: SteadyStateSolver, found: GrowthRate) -> float:
    """The numerical diffusion as a multiple of the true one, in the mean over where the population grows.

    What movement takes from the growth rate changes at most in proportion to the diffusion, or to its
    inverse.
    """
    equation = solver.equation
    if equation.transport is None or found.shares is None:
        return 0.0
    added = equation.transport.added_diagonal(D)
    true = D * equation.dispersal.diagonal
    ratios = np.divide(added, true, out=np.zeros(len(true)), where=true > 0)
    return solver.space.comm.sum(float(abs(found.shares) @ ratios))
