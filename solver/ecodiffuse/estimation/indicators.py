"""Each cell's terms in the goal-oriented estimate."""

from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.reconstruction import Equilibrated, FluxBlock
from ecodiffuse.estimation.linearisation import Linearisation


class EquilibratedBlock(NamedTuple):
    """A state and its dual solution on one block, with the equilibrated residuals of each species."""

    block: FluxBlock
    nodes: Floats
    """As (species, v and z, nodes, cells)."""
    z: Floats
    linear: Linearisation
    species: tuple[Equilibrated, ...]


def cell_terms(
    equilibrated: EquilibratedBlock, rates: Floats, mobility_error: Floats
) -> tuple[Floats, Floats, Floats]:
    """The centre and the radius of R(J⁻¹ R*) + ∫ z* N(e) - D a(v, z) - b(v, z), and the error indicator.

    `rates` are the species' D. Adding up the cells' radii takes it that errors in v and in z hardly meet if
    they arise far apart.
    """
    block, nodes, z, linear, species = equilibrated
    q, q_dual = np.stack([residuals.correction for residuals in species], axis=1)
    weights = np.where(abs(z + q_dual) > abs(z), z + q_dual, z)  # z* lies between the two
    least, greatest = (np.einsum("ip,ip->p", weights, end) for end in linear.remainder_range(q))
    centre, radius = block.integrals(greatest + least) / 2, block.integrals(abs(greatest - least)) / 2
    arising = np.zeros(len(block.cells))
    for D, c, own, residuals in zip(rates, linear.weight, nodes, species, strict=True):
        by_reaction, by_gradient = inner_products(block, D, c, residuals)
        primal, product, dual = by_reaction + by_gradient
        uncertainty = mobility_error * _flux_norms(block, D, own, residuals) if mobility_error.any() else 0.0
        centre += product / 2 - D * block.dispersal(*own) - block.transport(*own)
        if block.flow:
            of_scheme, share = numerical_diffusion(block, D, own)
            uncertainty, arising = uncertainty + share * of_scheme, arising + (1 - share) * of_scheme
        radius += np.sqrt(primal) * np.sqrt(dual) * np.prod(1 + np.sqrt(residuals.unsolved)) / 2 + uncertainty
        arising += np.sqrt(by_gradient[0]) * np.sqrt(by_gradient[2]) / 2 + uncertainty
    # Where dispersal outweighs growth, the rest of the radius has spread from elsewhere. Splitting the cell
    # would not reduce it.
    growth = block.integrals(linear.local.rho[-1])
    local = growth / (growth + rates[-1] * block.integrals(block.stiffness))
    return centre, radius, arising + local * np.maximum(radius - arising, 0)


def numerical_diffusion(block: FluxBlock, D: float, nodes: Floats) -> tuple[Floats, Floats]:
    """In each cell: a bound on its form between v and z, and its share in all diffusion.

    The first correction R(z) takes that form away. It is right only to first order in the share.
    """
    assert block.flow
    added, (v, z) = block.flow.added_diffusion(D), nodes
    bound = added * D * np.sqrt(abs(block.dispersal(v, v))) * np.sqrt(abs(block.dispersal(z, z)))
    return bound, added / (1 + added)


def stability_margins(equilibrated: EquilibratedBlock, D: float) -> Floats:
    """Each cell's share in J(z, z) less the energy of the error in z, for one species.

    Near the critical D, z is nearly the principal eigenfunction. If the sum over a component is negative,
    the exact eigenvalue may have the other sign.
    """
    block, nodes, z, linear, (residuals,) = equilibrated
    q, t, c = residuals.correction[1], residuals.oscillation[1], linear.potential[0]
    energy = D * block.dispersal(nodes[0, 1], nodes[0, 1]) + block.integrals(c * z[0] ** 2)
    energy += block.transport(nodes[0, 1], nodes[0, 1])
    error = residuals.mismatch[1, 1] + block.integrals(c * q**2 + D * block.stiffness * t**2)
    # The flux and the oscillation both draw on the error's gradient, so together they may count twice.
    return energy - 2 * error


def inner_products(block: FluxBlock, D: float, c: Floats, residuals: Equilibrated) -> tuple[Floats, Floats]:
    """(χ, χ), (χ, χ*) and (χ*, χ*) in each cell: the parts that act on the error, and on its gradient."""
    (q, q_dual), (t, t_dual) = residuals.correction, residuals.oscillation
    size, s = abs(c), D * block.stiffness
    reaction = np.array([block.integrals(x) for x in (size * q * q, c * q * q_dual, size * q_dual * q_dual)])
    oscillation = np.array([block.integrals(x) for x in (s * t * t, s * t * t_dual, s * t_dual * t_dual)])
    mismatch = residuals.mismatch[[0, 0, 1], [0, 1, 1]]
    mismatch[::2] = np.maximum(mismatch[::2], 0)
    # The mismatch and the oscillation both draw on the gradient. Any split of it between them is valid, and
    # the best is in proportion to their norms.
    energies = (reaction + oscillation + mismatch)[::2] + TINY
    to_flux, to_oscillation = (
        np.sqrt((x[::2] / energies).sum(axis=0)) + 1e-8 for x in (mismatch, oscillation)
    )
    return reaction, (to_flux + to_oscillation) * (mismatch / to_flux + oscillation / to_oscillation)


def _flux_norms(block: FluxBlock, D: float, nodes: Floats, residuals: Equilibrated) -> Floats:
    """In each cell, a bound on the product of the norms of the primal and the dual flux."""
    own = np.array([D * block.dispersal(x, x) for x in nodes])
    return (np.sqrt(abs(own)) + np.sqrt(abs(np.einsum("iic->ic", residuals.mismatch)))).prod(axis=0)
