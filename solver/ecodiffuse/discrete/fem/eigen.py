"""The principal eigenvalue of each piece, by SLEPc."""

from typing import TYPE_CHECKING

import numpy as np
from slepc4py import SLEPc

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.discrete.fem.petsc import MOST_FACTORED, Matrix, configured, index_set
from ecodiffuse.errors import SolveError

if TYPE_CHECKING:
    from ecodiffuse.discrete.fem.space import FemSpace


class Reproduction:
    """The top eigenvalue R0 of gain x = R0 (D A + loss) x."""

    def __init__(self, space: "FemSpace", gain: Floats, loss: Floats) -> None:
        self.space, matrix = space, Matrix(space, 1)
        self.matrices = [
            matrix.fill(np.array([D]), c[None, None], 0).copy()
            for D, c in ((0, gain), (0, loss), (1, 0 * loss))
        ]
        self.starts: dict[int, Floats] = {}

    def __call__(self, D: Floats, wanted: Mask) -> Floats:
        result = np.ones(len(D))
        for piece in np.flatnonzero(wanted).tolist():
            result[piece] = self._solve(piece, D[piece])
        return result

    def _solve(self, piece: int, D: float) -> float:
        space = self.space
        rows = index_set(space, np.flatnonzero(space.pieces.labels == piece))
        gain, loss, dispersal = (matrix.createSubMatrix(rows, rows) for matrix in self.matrices)
        loss.axpy(D, dispersal)
        scale = 1 / loss.norm()  # SLEPc's tests for breakdown are absolute
        gain.scale(scale)
        loss.scale(scale)
        solver = SLEPc.EPS().create(space.comm.mpi)
        solver.setOperators(gain, loss)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        solver.setDimensions(1, min(10, rows.size))
        solver.setTolerances(1e-7, 500)  # the eigenvalue's error is the square of this
        solver.setPurify(False)
        vector = gain.createVecRight()
        vector.array_w[:] = self.starts.get(piece, 1.0)
        solver.setInitialSpace(vector)
        ksp, dimension = solver.getST().getKSP(), space.domain.dimension
        iterative = rows.size > MOST_FACTORED[dimension] * (30 if dimension == 2 else 5)
        ksp.setType("cg" if iterative else "preonly")
        ksp.setTolerances(rtol=1e-10)
        large = rows.size > 20_000 and dimension > 1
        with configured(ksp.getPC(), "gamg" if iterative else "cholesky", space.domain, large):
            solver.setFromOptions()
            solver.solve()
        if not solver.getConverged():
            raise SolveError("the principal eigenvalue, which gives the critical D, did not converge.")
        value = solver.getEigenpair(0, vector).real
        self.starts[piece] = vector.array_r.copy()
        for used in (solver, gain, loss, dispersal, vector, rows):
            used.destroy()
        return value
