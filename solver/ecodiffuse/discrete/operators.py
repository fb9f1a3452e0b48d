"""The kinds of operator that meshes and networks share."""

from functools import cached_property

from scipy import sparse

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.protocols import Discretisation, Operator


class Assembled(Operator):
    """A term given by this rank's share of its matrix, on the local unknowns."""

    def __init__(self, space: Discretisation, matrix: sparse.csr_array, *, symmetric: bool) -> None:
        self.space, self.numbering, self.components = space, space.numbering, space.components
        self._matrix, self.symmetric = matrix, symmetric
        self._diagonal = self.numbering.scatter_reverse(matrix.diagonal())

    @property
    def diagonal(self) -> Floats:
        return self._diagonal

    def matrix(self) -> sparse.csr_array:
        return self._matrix

    def transpose(self) -> Operator:
        return self if self.symmetric else Assembled(self.space, self._matrix.T.tocsr(), symmetric=False)

    def apply_local(self, local: Floats) -> Floats:
        return self._matrix @ local


class Diagonal(Operator):
    """A term that couples no two unknowns: growth on patches, and lumped growth on a mesh.

    `entries` are this rank's share of the diagonal, on the local unknowns.
    """

    symmetric = True

    def __init__(self, space: Discretisation, entries: Floats) -> None:
        self.numbering, self.components, self.entries = space.numbering, space.components, entries

    @cached_property
    def diagonal(self) -> Floats:
        return self.numbering.scatter_reverse(self.entries.copy())

    def matrix(self) -> sparse.csr_array:
        return sparse.diags_array(self.entries, format="csr")

    def transpose(self) -> "Diagonal":
        return self

    def apply_local(self, local: Floats) -> Floats:
        return self.entries * local
