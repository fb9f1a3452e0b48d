"""Factorisations on networks: stacks of dense matrices when they are small or full, and SuperLU when not."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.dense import Dense, is_nearly_full
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.discrete.protocols import LinearMap, Operator
from ecodiffuse.errors import Breakdown

MOST_DENSE = 64
"""Up to this many patches, dense matrices are faster, and members can lie side by side."""


class JacobianMatrices:
    """It keeps the dense form of each linear term, since sparse sums would take most of the time."""

    def __init__(self) -> None:
        self._dense: WeakKeyDictionary[Operator, Floats] = WeakKeyDictionary()

    def __call__(self, jacobian: Jacobian) -> Floats | sparse.sparray:
        """A stack of dense matrices, one for each member, or one sparse matrix."""
        members, species = jacobian.space.components.members.count, jacobian.species
        n = jacobian.space.unknowns // members
        if n > MOST_DENSE and not (
            members == 1 and any(isinstance(t.operator, Dense) for t in jacobian.terms)
        ):
            return jacobian.matrix()
        matrix, patch = np.zeros((members, species, n, species, n)), np.arange(n)
        for i in range(species):
            for factors, operator in jacobian.terms:
                matrix[:, i, :, i, :] += factors[i, :, None, None] * self._stack(operator, members, n)
            for j, coupling in enumerate(jacobian.couplings[i]):
                matrix[:, i, patch, j, patch] += coupling.diagonal.reshape(members, n)
        return matrix.reshape(members, species * n, species * n)

    def _stack(self, operator: Operator, members: int, n: int) -> Floats:
        if isinstance(operator, Dense):
            return operator.array[None]
        if operator not in self._dense:
            entries, self._dense[operator] = operator.matrix().tocoo(), np.zeros((members, n, n))
            self._dense[operator][entries.row // n, entries.row % n, entries.col % n] = entries.data
        return self._dense[operator]


def invert(matrix: Floats | sparse.sparray, *, symmetric: bool) -> LinearMap:
    if sparse.issparse(matrix) and is_nearly_full(matrix.shape[0], matrix.size):
        matrix = sparse.csr_array(matrix).toarray()[None]
    if matrix.ndim == 3 and len(matrix) == 1 and is_nearly_full(matrix.shape[1], matrix.size):
        from ecodiffuse.solvers.networks.dense import dense_inverse

        return dense_inverse(matrix[0], symmetric=symmetric)
    if sparse.issparse(matrix):
        from scipy.sparse.linalg import splu

        ordering = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        try:
            factors = splu(matrix, **(ordering if symmetric else {}))
        except RuntimeError:
            raise Breakdown("the Jacobian is singular") from None
        return lambda b: factors.solve(b.ravel()).reshape(b.shape)

    def solve(b: Floats) -> Floats:
        stacked = b.reshape(len(b), len(matrix), -1).swapaxes(0, 1)
        try:
            x = np.linalg.solve(matrix, stacked.reshape(len(matrix), -1, 1))
        except np.linalg.LinAlgError:
            raise Breakdown("the Jacobian is singular") from None
        return x.reshape(stacked.shape).swapaxes(0, 1).reshape(b.shape)

    return solve
