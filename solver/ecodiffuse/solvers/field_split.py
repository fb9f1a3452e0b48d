"""A preconditioner for several species: the multiplicative field split, or block Gauss-Seidel.

Each species has the preconditioner that it would have on its own, which is kept and brought up to date in the
same way. Those that do not move come first. Eliminating the earlier species at each place then gives the
Schur complement of the later ones, exactly for an immobile resource and for all smooth errors.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.discrete.protocols import LinearMap

_LEAST_PIVOT = 1e-6
"""Of the greatest. It keeps a block regular where a species neither grows nor declines."""


def field_split(jacobian: Jacobian, inverses: Sequence[Callable[[Jacobian], LinearMap]]) -> LinearMap:
    """A rough inverse on states. Each of the `inverses` sets up that of one species, on its vectors."""
    moves = jacobian.moves
    order, c, blocks = np.argsort(moves, kind="stable").tolist(), jacobian.reaction.copy(), {}
    for place, i in enumerate(order):
        pivot = np.maximum(c[i, i], -0.1 * c[i, i])
        pivot += _LEAST_PIVOT * (jacobian.space.comm.max(pivot.max(initial=0)) or 1.0) * moves[i]
        blocks[i] = cache(partial(inverses[i], jacobian.block(i, pivot + 1e-200)))
        for j in order[place + 1 :]:
            change = -c[j, i] * c[i, j] / (pivot + 1e-200)
            # Dispersal weakens what competitors take from the pivot, so only a gain is sure.
            c[j, j] += np.maximum(change, 0) if moves[i] else change

    def solve(b: Floats) -> Floats:
        x = np.empty_like(b)
        for place, i in enumerate(order):
            rest = b[i] - sum(jacobian.couplings[i][j].apply(x[j]) for j in order[:place])
            x[i] = blocks[i]()(rest) if jacobian.space.comm.any(rest) else 0  # as for an absent species
        return x

    return solve
