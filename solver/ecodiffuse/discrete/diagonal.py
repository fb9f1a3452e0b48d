"""The operator of a term that couples no two unknowns: growth on patches, and lumped growth on a mesh."""

from functools import cached_property

from scipy import sparse

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.protocols import Discretisation, Operator


class Diagonal(Operator):
    """`entries` are this rank's share of the diagonal, on the local unknowns."""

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
