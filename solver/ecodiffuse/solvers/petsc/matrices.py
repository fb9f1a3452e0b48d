"""PETSc matrices whose entries change, on a pattern that does not."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.discrete.operators import Diagonal
from ecodiffuse.discrete.protocols import Numbering, Operator


def preallocated(
    numbering: Numbering, rows: Ints, columns: Ints, *, species: int, symmetric: bool
) -> PETSc.Mat:
    """A matrix for `setValuesCOO`, with entries at these local places in the block of each pair of species.

    The species of one unknown are adjacent.
    """
    numbers = (numbering.global_numbers() * species).astype(PETSc.IntType)
    blocks = list(np.ndindex(species, species))
    matrix = PETSc.Mat().create(numbering.comm.mpi)
    matrix.setSizes(((numbering.owned * species, None),) * 2)
    matrix.setType("aij")
    matrix.setPreallocationCOO(
        np.concatenate([numbers[rows] + i for i, _ in blocks]),
        np.concatenate([numbers[columns] + j for _, j in blocks]),
    )
    if symmetric:
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    return matrix


def normalise(matrix: PETSc.Mat) -> float:
    """Scale the matrix to norm 1, since PETSc's and MUMPS's thresholds are absolute. Return the factor."""
    scale = 1 / (matrix.norm(PETSc.NormType.INFINITY) or 1)
    matrix.scale(scale)
    return scale


class JacobianMatrix:
    """For this Jacobian, and for any other whose operators couple the same unknowns and species."""

    def __init__(self, jacobian: Jacobian) -> None:
        space = jacobian.space
        # No entry of growth cancels to zero for such an irregular coefficient.
        pattern = abs(space.multiplication(np.linspace(1, 2, len(space.weights))).matrix())
        pattern += sparse.eye_array(space.numbering.local)
        for _, operator in jacobian.terms:
            own = operator.matrix()  # an entry that is 0 now may not be at another D
            pattern += sparse.csr_array((np.ones(len(own.data)), own.indices, own.indptr), own.shape)
        if not jacobian.symmetric:
            pattern += pattern.T
        pattern.sum_duplicates()
        self.places = rows, columns = pattern.tocoo().coords
        self.diagonal = np.flatnonzero(rows == columns)
        self._terms: dict[Operator, Floats] = {}
        """The entries of the linear terms that it was last filled with."""
        self.matrix = preallocated(
            space.numbering, rows, columns, species=jacobian.species, symmetric=jacobian.symmetric
        )

    def _entries(self, operator: Operator) -> Floats:
        matrix = operator.matrix()
        return matrix[self.places] if len(self.places[0]) else np.zeros(0)

    def fill(self, jacobian: Jacobian, shift: float) -> PETSc.Mat:
        """The diagonal of the linear terms is raised by the fraction `shift`."""
        blocks, known = [], self._terms
        self._terms = {op: known[op] if op in known else self._entries(op) for _, op in jacobian.terms}
        for i, j in np.ndindex(jacobian.species, jacobian.species):
            entries = np.zeros(len(self.places[0]))
            if i == j:
                for factors, operator in jacobian.terms:
                    entries += factors[i].item() * self._terms[operator]
                entries[self.diagonal] *= 1 + shift
            if isinstance(coupling := jacobian.couplings[i][j], Diagonal):
                entries[self.diagonal] += coupling.entries
            else:
                entries += self._entries(coupling)
            blocks.append(entries)
        self.matrix.setValuesCOO(blocks[0] if len(blocks) == 1 else np.concatenate(blocks))
        return self.matrix
