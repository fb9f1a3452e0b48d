"""PETSc's conjugate gradients and GMRES, on a system that is given by callbacks."""

from collections.abc import Callable

from petsc4py import PETSc

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.protocols import Numbering
from ecodiffuse.solvers.conjugate_gradients import DeflatedSystem
from ecodiffuse.solvers.gmres import PreconditionedSystem

type System = DeflatedSystem | PreconditionedSystem


class _Shell:
    """The context of a shell matrix and of a shell preconditioner, and the test of convergence."""

    system: System

    def mult(self, _: PETSc.Mat, p: PETSc.Vec, q: PETSc.Vec) -> None:
        q.array_w[:] = self.system.multiply(p.array_r)

    def apply(self, _: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        z.array_w[:] = self.system.precondition(r.array_r)

    def test(self, ksp: PETSc.KSP, iteration: int, residual: float) -> int:
        if isinstance(self.system, PreconditionedSystem):
            self.system.check(iteration, residual)
        elif iteration:
            self.system.check(ksp.getSolution().array_r)
        reasons = PETSc.KSP.ConvergedReason
        return reasons.CONVERGED_RTOL if self.system.finished else reasons.ITERATING


def conjugate_gradients(numbering: Numbering) -> Callable[[DeflatedSystem], Floats]:
    return _method(numbering, "cg", PETSc.KSP.NormType.NONE)


def gmres(numbering: Numbering, species: int) -> Callable[[PreconditionedSystem], Floats]:
    return _method(numbering, "gmres", PETSc.KSP.NormType.PRECONDITIONED, species)


def _method(numbering: Numbering, name: str, norm: int, species: int = 1) -> Callable[[System], Floats]:
    """One KSP for all systems on these unknowns.

    The matrix is a shell, so that a new Jacobian needs no assembly while its preconditioner serves.
    """
    shell, mpi = _Shell(), numbering.comm.mpi
    matrix = PETSc.Mat().createPython(((species * numbering.owned, None),) * 2, shell, comm=mpi)
    matrix.setUp()
    x, b = matrix.createVecs()
    ksp = PETSc.KSP().create(mpi)
    ksp.setOperators(matrix)
    ksp.setType(name)
    ksp.setNormType(norm)
    ksp.setConvergenceTest(shell.test)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(shell)

    def iterate(system: System) -> Floats:
        shell.system, b.array_w[:] = system, system.right_side
        ksp.setTolerances(max_it=system.max_iterations)
        ksp.solve(b, x)
        del shell.system  # with the Jacobian that it holds
        return x.array_r

    return iterate
