"""The reproduction number of each component of a mesh, by SLEPc."""

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.discrete.jacobian import Jacobian, Term
from ecodiffuse.discrete.protocols import Discretisation, Operator
from ecodiffuse.errors import SolveError
from ecodiffuse.solvers.petsc.matrices import JacobianMatrix
from ecodiffuse.solvers.petsc.preconditioners import MOST_FACTORED, configured


class KrylovSchur:
    """The top eigenvalue R0 of gain x = R0 (D A + loss) x, for a symmetric A."""

    def __init__(self, space: Discretisation, dispersal: Operator, gain: Floats, loss: Floats) -> None:
        self.space = space
        parts = [
            Jacobian(space, (Term(np.full((1, 1), D), dispersal),), c[None, None])
            for D, c in ((0.0, gain), (0.0, loss), (1.0, 0 * loss))
        ]
        matrix = JacobianMatrix(parts[0])
        self.matrices = [matrix.fill(part, shift=0).copy() for part in parts]
        self.starts: dict[int, Floats] = {}
        """The last eigenvector of each component."""

    def __call__(self, D: Floats, wanted: Mask) -> Floats:
        result = np.ones(len(D))
        for component in np.flatnonzero(wanted).tolist():
            result[component] = self._solve(component, D[component])
        return result

    def _solve(self, component: int, D: float) -> float:
        space = self.space
        numbers = space.numbering.first + np.flatnonzero(space.components.labels == component)
        rows = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), space.comm.mpi)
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
        vector.array_w[:] = self.starts.get(component, 1.0)
        solver.setInitialSpace(vector)
        ksp, dimension = solver.getST().getKSP(), space.dimension
        # One factorisation serves many solves here, so it pays on larger meshes than in Newton's method.
        iterative = rows.size > MOST_FACTORED[dimension] * (30 if dimension == 2 else 5)
        ksp.setType("cg" if iterative else "preonly")
        ksp.setTolerances(rtol=1e-10)
        large = rows.size > 20_000 and dimension > 1
        with configured(ksp.getPC(), "gamg" if iterative else "cholesky", space, large):
            solver.setFromOptions()
            solver.solve()
        if not solver.getConverged():
            raise SolveError("the principal eigenvalue, which gives the critical D, did not converge.")
        value = solver.getEigenpair(0, vector).real
        self.starts[component] = vector.array_r.copy()
        for used in (solver, gain, loss, dispersal, vector, rows):
            used.destroy()
        return value
