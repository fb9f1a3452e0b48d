"""The maximum principle as a test of stability, for one species.

The Jacobian J couples neighbours with negative entries. Such a matrix has all its eigenvalues in the right
half plane just if its response x = J⁻¹ b to a positive source b is positive. This needs no symmetry, and
does not depend on how the unknowns are scaled, so it holds however far a flow takes J from normal.
"""

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.discrete.jacobian import Jacobian

_UNDERSHOOT = 0.01
"""Of the greatest response. The tail of one source hardly dips deeper than this within another."""


def shows_instability(jacobian: Jacobian, x: Floats, b: Floats) -> Mask:
    """For each component, given the response x to the source b.

    Above degree 1, x may dip below zero beside a thin layer. So its negative part n counts only if it is
    large or wider than a cell where the population grows, or if it is unstable itself, n·J n < 0. That is
    n·(J p - b), where p is the positive part, in which nothing cancels.
    """
    components, negative = jacobian.space.components, np.maximum(-x, 0)
    if not jacobian.space.comm.any(negative):
        return np.zeros(components.count, dtype=bool)
    grows = jacobian.couplings[0][0].diagonal < 0
    large = components.max(negative * grows) > _UNDERSHOOT * components.max(abs(x))
    numbering, stencil = jacobian.space.numbering, abs(jacobian.terms[0].operator.matrix())
    beside_positive = numbering.scatter_reverse(stencil @ numbering.scatter_forward((x > 0).astype(float)))
    wide = components.max(negative * grows * (beside_positive == 0)) > 0
    negative /= components.expand(components.max(negative) + TINY)
    curvatures = components.sum(negative, jacobian.apply(np.maximum(x, 0)[None])[0] - b)
    return large | wide | (curvatures < 0) | (components.sum(x, jacobian.space.lumped_mass) < 0)
