"""The choice of linear algebra. Patch models load neither MPI nor PETSc."""

from ecodiffuse.discrete.equation import Equation
from ecodiffuse.solvers.algebra import Algebra


def algebra_for(equation: Equation) -> Algebra:
    if equation.space.comm.mpi is None:
        from ecodiffuse.solvers.networks.algebra import NetworkAlgebra

        return NetworkAlgebra(equation)
    from ecodiffuse.solvers.petsc.algebra import PetscAlgebra

    return PetscAlgebra(equation)
