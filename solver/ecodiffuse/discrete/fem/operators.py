"""The operator of growth on a mesh."""

from functools import cached_property

from scipy import sparse

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.fem.quadrature import Consistent
from ecodiffuse.discrete.protocols import Discretisation, Operator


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
