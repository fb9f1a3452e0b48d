"""The kinds of operator that meshes, lattices and networks share."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.protocols import Discretisation, Operator

_RIGHT_ANGLE = 1e-14
"""Of the diagonal. At degree 1, a smaller entry is the rounding of the zero that a right angle gives."""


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
        return self if self.symmetric else self._transposed

    @cached_property
    def _transposed(self) -> "Assembled":
        return Assembled(self.space, self._matrix.T.tocsr(), symmetric=False)

    def apply_local(self, local: Floats) -> Floats:
        return self._matrix @ local


class Movement(Assembled):
    """A term that moves individuals, and loses them only across the boundary.

    `exits` are the sums of the matrix's columns without their rounding: the rates of loss through leaks.
    """

    def __init__(
        self, space: Discretisation, matrix: sparse.csr_array, exits: Floats | None = None, *, symmetric: bool
    ) -> None:
        super().__init__(space, matrix, symmetric=symmetric)
        self.conserves = exits is None and not space.comm.any(len(self.numbering.hostile))
        self.losses: Floats = np.broadcast_to(0.0, self.numbering.owned)
        """The rate at which each unknown loses individuals, through leaks and to hostile nodes."""
        if not self.conserves:
            killed = -matrix[self.numbering.hostile].sum(axis=0)
            self.losses = self.numbering.scatter_reverse(killed if exits is None else killed + exits)

    def removal(self, v: Floats) -> Floats:
        return np.zeros(self.components.count) if self.conserves else self.components.sum(v, self.losses)


class Stiffness(Movement):
    """The matrix A of the form of dispersal, with that of any `permeable` boundary.

    Only the entries above the diagonal are taken from the assembly. The others follow from them, so that A is
    exactly symmetric and its rows sum to zero. `uniform` says that the mobility is 1 everywhere.
    """

    def __init__(
        self, space: Discretisation, assembled: sparse.csr_array, permeable: sparse.csr_array | None = None,
        *, uniform: bool,
    ) -> None:  # fmt: skip
        upper = sparse.triu(assembled, 1, format="csr")
        if space.degree == 1 and uniform:  # such entries would only slow every product down
            sizes = assembled.diagonal()
            scale = np.minimum(np.repeat(sizes, np.diff(upper.indptr)), sizes[upper.indices])
            upper.data[abs(upper.data) <= _RIGHT_ANGLE * scale] = 0
        both = upper + upper.T
        row_sums = sparse.diags_array(both @ np.ones(both.shape[0]), format="csr")
        self._exits = None if permeable is None else permeable.sum(axis=0)
        matrix = both - row_sums
        super().__init__(
            space, matrix if permeable is None else matrix + permeable, self._exits, symmetric=True
        )
        self._by_links = space.dimension == 1 or not uniform

    def apply(self, v: Floats) -> Floats:
        numbering, components, A = self.numbering, self.components, self._matrix
        if not self._by_links:
            # A constant has no flux, but its rounding would. Empty places must stay exactly empty.
            level = components.expand(np.maximum(components.min(v), 0))
            varying = numbering.scatter_reverse(A @ numbering.scatter_forward(v - level))
            return varying if self.conserves else varying + level * self.losses
        # Short intervals and high mobility give huge entries. Summed link by link, their rounding cancels.
        differences, conductances = self._links
        local = numbering.scatter_forward(v)
        outflow = (conductances * (differences @ local)) @ differences
        return numbering.scatter_reverse(outflow if self._exits is None else outflow + self._exits * local)

    @cached_property
    def _links(self) -> tuple[sparse.csr_array, Floats]:
        """A = Gᵀ C G, where G takes the difference along each link and C holds their conductances."""
        upper = sparse.triu(self._matrix, 1)
        ends, count = np.column_stack(upper.coords).ravel(), upper.nnz
        starts = np.arange(0, 2 * count + 1, 2, dtype=ends.dtype)
        return sparse.csr_array(
            (np.tile([1.0, -1.0], count), ends, starts), (count, upper.shape[1])
        ), -upper.data


class Linearised(Movement):
    """A φ'(u): the derivative of A φ(u), where what diffuses is a function φ of the density."""

    def __init__(self, A: Movement, slopes: Floats) -> None:
        self.A, self.slopes, matrix = A, slopes, A.matrix().copy()
        matrix.data *= A.numbering.scatter_forward(slopes)[matrix.indices]
        Assembled.__init__(self, A.space, matrix, symmetric=False)
        self.conserves, self.losses = A.conserves, A.losses * slopes

    def apply(self, v: Floats) -> Floats:
        return self.A.apply(self.slopes * v)

    def removal(self, v: Floats) -> Floats:
        return self.A.removal(self.slopes * v)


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
