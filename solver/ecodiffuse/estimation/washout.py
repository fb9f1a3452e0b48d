"""Whether the cells have put a population on the wrong side of washout.

Near washout the total is so steep a function of the diffusion that no linear estimate of its error would do.
So an inhabited state is searched for a foothold that only numerical diffusion gives it.

The empty state is stable just if G = ∫ γ J⁻¹ γ is finite, and G grows like the inverse of the growth rate as
that nears zero. So the verdict is sure where the error of G, by its own dual-weighted residual, is less than
G.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.discrete.reconstruction import Equilibrated, FluxBlock, Residuals
from ecodiffuse.estimation.indicators import EquilibratedBlock, inner_products, numerical_diffusion
from ecodiffuse.estimation.linearisation import Linearisation

_FIRM = 0.25
"""A foothold is firm where growth exceeds the rate of washout by this share of itself."""


def footholds(equilibrated: EquilibratedBlock, D: float) -> Floats:
    """In each cell: the population, how doubtful its foothold is from 0 to 1, and how much of it is firm."""
    block, reaction = equilibrated.block, equilibrated.linear.local.reaction
    assert block.flow
    true, numerical = block.flow.washout_rates(D)
    growth = reaction.per_head(0 * true) * reaction.preference
    u = reaction.preference * abs(equilibrated.linear.v[0])
    doubt = np.clip(2 * (true - numerical) / (abs(growth - numerical) + TINY), 0, 1) ** 4
    doubt *= growth > numerical
    mean_doubt = block.integrals(doubt) / block.integrals(np.ones(len(u)))
    return np.array([block.integrals(u), mean_doubt, block.integrals(u * (true < (1 - _FIRM) * growth))])


def doubtful_population(components: Groups, population: Floats, doubt: Floats, firm: Floats) -> Floats:
    """Each cell's share. Without a firm foothold, a whole component may depend on its most doubtful one."""
    whole = components.max(doubt) * components.sum(population) / (components.sum(doubt) + TINY)
    return doubt * np.where(components.expand(components.sum(firm) > 0), population, components.expand(whole))


def response_residuals(block: FluxBlock, linear: Linearisation, nodes: Floats, sources: Floats) -> Residuals:
    """Of J p = γ and Jᵀ z = γ. `nodes` has p and z, and each was scaled down by its entry in `sources`."""
    assert block.flow
    left = np.outer(sources, block.values["preference"]) - linear.jacobian[0, 0] * np.array(
        [block.at_points(own) for own in nodes]
    )
    left[1] += block.flow.derivative(nodes[1])
    return Residuals(linear.weight[0], left, nodes)


def washout_margins(
    blocks: Sequence[FluxBlock], residuals: Sequence[Residuals], fluxes: Iterable[Equilibrated],
    D: float, source: float,
) -> Floats:  # fmt: skip
    """Each cell's share in G, its first correction, and the radius of the rest. `source` is that of p."""
    terms = np.zeros((3, sum(len(block.cells) for block in blocks)))
    for block, (weight, left, nodes), found in zip(blocks, residuals, fluxes, strict=True):
        z = block.at_points(nodes[1])
        primal, _, dual = np.add(*inner_products(block, D, weight, found))
        of_scheme, share = numerical_diffusion(block, D, nodes)
        terms[:, block.cells] = (
            source * block.integrals(block.values["preference"] * z),
            block.integrals(left[0] * z) - D * block.dispersal(*nodes) - block.transport(*nodes),
            np.sqrt(primal) * np.sqrt(dual) + share * of_scheme,
        )
    return terms
