"""Whether a population that a flow has washed out might truly persist.

The empty state is stable just if G = ∫ γ J⁻¹ γ is finite, and G grows like the inverse of the growth rate as
that nears zero. So the verdict is sure where the error of G, by its own dual-weighted residual, is less than
G.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.reconstruction import Equilibrated, FluxBlock, Residuals
from ecodiffuse.estimation.indicators import inner_products, numerical_diffusion
from ecodiffuse.estimation.linearisation import Linearisation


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
    """Each cell's share in G, in its first correction, and in the radius of the rest. `source` is that of p."""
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
