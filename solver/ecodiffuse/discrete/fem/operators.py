"""The operators of dispersal and of growth on a mesh."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.fem.quadrature import Consistent
from ecodiffuse.discrete.operators import Assembled
from ecodiffuse.discrete.protocols import Discretisation, Operator

_RIGHT_ANGLE = 1e-14
"""Of the diagonal. At degree 1, a smaller entry is the rounding of the zero that a right angle gives."""


class Stiffness(Assembled):
    """The matrix A of the form of dispersal.

    Only the entries above the diagonal are taken from the assembly. The others follow from them, so that A is
    exactly symmetric and its rows sum to zero. `uniform` says that the mobility is 1 everywhere.
    """

    def __init__(self, space: Discretisation, assembled: sparse.csr_array, *, uniform: bool) -> None:
        upper = sparse.triu(assembled, 1, format="csr")
        if space.degree == 1 and uniform:  # such entries would only slow every product down
            sizes = assembled.diagonal()
            scale = np.minimum(np.repeat(sizes, np.diff(upper.indptr)), sizes[upper.indices])
            upper.data[abs(upper.data) <= _RIGHT_ANGLE * scale] = 0
        both = upper + upper.T
        row_sums = sparse.diags_array(both @ np.ones(both.shape[0]), format="csr")
        super().__init__(space, both - row_sums, symmetric=True)
        self._by_links = space.dimension == 1 or not uniform

    def apply(self, v: Floats) -> Floats:
        numbering, components, A = self.numbering, self.components, self._matrix
        if not self._by_links:
            # A constant has no flux, but its rounding would. Empty places must stay exactly empty.
            level = np.maximum(components.min(v), 0)
            return numbering.scatter_reverse(A @ numbering.scatter_forward(v - components.expand(level)))
        # Short intervals and high mobility give huge entries. Summed link by link, their rounding cancels.
        local, rows = numbering.scatter_forward(v), np.repeat(np.arange(numbering.local), np.diff(A.indptr))
        flows = A.data * (local[A.indices] - local[rows])
        return numbering.scatter_reverse(np.bincount(rows, flows, numbering.local).astype(float, copy=False))

    def removal(self, v: Floats) -> Floats:
        return np.zeros(self.components.count)


class Multiplication(Operator):
    """The form ∫ c v φ above degree 1. It is applied without a matrix, which only preconditioners need."""

    symmetric = True

    def __init__(self, space: Discretisation, quadrature: Consistent, c: Floats) -> None:
        self.numbering, self.components = space.numbering, space.components
        self.quadrature, self.c = quadrature, c

    @cached_property
    def _weighted(self) -> Floats:
        return self.c * self.quadrature.weights

    @cached_property
    def diagonal(self) -> Floats:
        return self.numbering.scatter_reverse(self.quadrature.load(self._weighted, power=2))

    def matrix(self) -> sparse.csr_array:
        return self.quadrature.matrix(self.c)

    def transpose(self) -> "Multiplication":
        return self

    def apply_local(self, local: Floats) -> Floats:
        return self.quadrature.multiply(self._weighted, local)
