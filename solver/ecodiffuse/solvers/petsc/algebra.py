"""The algebra of meshes and lattices."""

import gc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np
from petsc4py import PETSc

from ecodiffuse.arrays import Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.jacobian import Jacobian, Term
from ecodiffuse.discrete.operators import Diagonal
from ecodiffuse.discrete.protocols import LinearMap
from ecodiffuse.solvers.algebra import Algebra, Preconditioner, ReproductionNumber
from ecodiffuse.solvers.conjugate_gradients import DeflatedSystem
from ecodiffuse.solvers.gmres import PreconditionedSystem
from ecodiffuse.solvers.petsc import krylov, stepping
from ecodiffuse.solvers.petsc.matrices import JacobianMatrix
from ecodiffuse.solvers.petsc.multigrid import ShiftedHierarchy
from ecodiffuse.solvers.petsc.preconditioners import (
    FOR_FLOWS,
    MOST_FACTORED,
    Kind,
    MatrixInverse,
    ScaledInverse,
    pivot_shift,
)

_ALWAYS_FACTORED = 2_000
"""Unknowns. So few are factorised afresh for each Jacobian."""
_FACTORED_IN_TIME_STEPS = 20
"""In the plane, a time step factorises this many times as much, since multigrid would seed empty regions."""
_MANY_ISLETS, _FACTORED_IF_FRAGMENTED = 20, 30
"""Among so many components with deadly edges, some are always near extinction, and each of those slows
multigrid down. Their factors stay sparse, so this many times as much is factorised."""
_TRACE_OF_GROWTH = 1e-12
"""Enough to keep a matrix regular, and too little to show in multigrid's interpolation."""
_REUSE_WITH_FLOW = 2
"""A new set-up of multigrid costs about five cycles, and an older one soon loses as many."""
_LATTICE_ACCURACY = 1e-6
"""A lattice has no mesh error to stay below. A sweep asks for more where a verdict needs it."""
_EIGENVALUE_NOISE = 1e-9
"""Ten times the tolerance of the linear solves within SLEPc's iteration."""


class PetscAlgebra(Algebra):
    def __init__(self, equation: Equation) -> None:
        self.space, self.dispersal, self._flows = equation.space, equation.dispersal, not equation.symmetric
        self._equation, self._gmres = equation, cache(partial(krylov.gmres, self.space.numbering))
        release(self.space.comm)
        self._matrices: dict[int, JacobianMatrix] = {}
        self._factors: dict[int, _JacobianInverse] = {}
        """Both by the number of species."""

    def _inverse(self, kind: Kind, species: int = 1, *, alone: bool = False) -> "_JacobianInverse":
        heavy = species > 1 or self.space.degree != 1
        invert = MatrixInverse(kind, self.space, self.space.unknowns, heavy=heavy)
        return _JacobianInverse(invert, {} if alone else self._matrices)

    def factorise(self, jacobian: Jacobian) -> LinearMap:
        if (species := jacobian.species) not in self._factors:
            # Factors may be used in turn with multigrid, which goes on reading its matrix.
            self._factors[species] = self._inverse(
                "cholesky" if jacobian.symmetric else "lu", species, alone=True
            )
        return self._factors[species].of_states(jacobian)

    def preconditioners(self, *, local: bool) -> list[Preconditioner]:
        unknowns, dimension, degree = self.space.unknowns, self.space.dimension, self.space.degree or 1
        reuse_range = 12 if unknowns > _ALWAYS_FACTORED else 1
        direct = Preconditioner(
            "Cholesky", self._inverse("cholesky").of_vectors, reuse_range, max_iterations=20, exact=True
        )
        most_factored = MOST_FACTORED[dimension] * degree**2  # multigrid suffers from a high degree
        if dimension == 2 and not self.dispersal.conserves and self.space.components.count > _MANY_ISLETS:
            most_factored *= _FACTORED_IF_FRAGMENTED
        in_time_steps = _FACTORED_IN_TIME_STEPS / len(self._equation.motions) ** 3
        if unknowns <= most_factored * (max(in_time_steps, 1) if local and dimension == 2 else 1):
            return [] if local or self._flows else [direct]
        # Far below the error of the mesh, which at degree 1 is about the square of its cells' relative width.
        accuracy = min(5e-8, 0.03 * unknowns ** (-2 / dimension)) if degree == 1 else 1e-10
        accuracy = _LATTICE_ACCURACY if self.space.exact else accuracy
        if self._flows:
            return [
                Preconditioner(
                    kind,
                    self._inverse(kind).of_vectors,
                    _REUSE_WITH_FLOW,
                    max_iterations=40,
                    accuracy=accuracy,
                )
                for kind in FOR_FLOWS
            ]
        kinds: list[Kind] = ["hypre", "gamg"] if PETSc.Sys.hasExternalPackage("hypre") else ["gamg"]
        # Where growth is lumped, GAMG is brought up to date for next to nothing.
        multigrid = [
            Preconditioner(
                kind,
                self._inverse(kind).of_vectors,
                1.1 if kind == "gamg" and degree == 1 else 3,
                max_iterations=40,
                accuracy=accuracy,
            )
            for kind in kinds
        ]
        return [*multigrid, direct]

    @cached_property
    def _krylov(self) -> Callable[[DeflatedSystem], Floats]:
        return krylov.conjugate_gradients(self.space.numbering)

    def conjugate_gradients(self, system: DeflatedSystem) -> Floats:
        return self._krylov(system)

    def gmres(self, system: PreconditionedSystem) -> Floats:
        return self._gmres(system.jacobian.species)(system)

    def of_species(self) -> list[Algebra]:
        equation = self._equation
        if self.space.dimension == 1 or self.space.unknowns <= _ALWAYS_FACTORED:
            return []
        return [PetscAlgebra(replace(equation, motions=(motion,))) for motion in equation.motions]

    def reproduction_number(self, gain: Floats, loss: Floats) -> ReproductionNumber:
        from ecodiffuse.solvers.petsc.eigen import KrylovSchur

        return KrylovSchur(self.space, self.dispersal, gain, loss)

    def reproduction_noise(self, D: Floats, gain: Floats) -> Floats:
        return np.full(len(D), _EIGENVALUE_NOISE if self.space.exact else np.nan)

    def null_vector(self) -> Floats:
        return np.ones(len(self.space.weights))

    def integrate(
        self, equation: Equation, D: Floats, state: Floats, times: Sequence[float], tolerance: float
    ) -> Iterator[tuple[float, Floats]]:
        return stepping.integrate(equation, PetscAlgebra, D, state, times, tolerance)


class _JacobianInverse:
    """One of PETSc's preconditioners. Those that take over from one another share their matrices."""

    def __init__(self, invert: MatrixInverse, matrices: dict[int, JacobianMatrix]) -> None:
        self.invert, self.matrices = invert, matrices
        self._shifted: tuple[ShiftedHierarchy, ScaledInverse, float] | None = None
        """With its cycle, and the D at which it was built."""

    def _set_up(self, jacobian: Jacobian) -> ScaledInverse:
        if jacobian.species not in self.matrices:
            self.matrices[jacobian.species] = JacobianMatrix(jacobian)
        return self.invert(self.matrices[jacobian.species].fill(jacobian, pivot_shift(self.invert.kind)))

    def of_states(self, jacobian: Jacobian) -> LinearMap:
        solve = self._set_up(jacobian)
        return lambda b: solve(b.T.ravel()).reshape(-1, len(b)).T

    def of_vectors(self, jacobian: Jacobian) -> LinearMap:
        """For one species. Conjugate gradients need a positive definite cycle, so they get c > 0."""
        if self.invert.kind == "cholesky":
            return self._set_up(jacobian)
        positive = jacobian.with_reaction(np.maximum(jacobian.reaction, -0.1 * jacobian.reaction))
        jacobian = positive if jacobian.symmetric else jacobian
        if self.invert.kind in ("gamg", "smoothed aggregation") and self.invert.pc is None:
            self._build_hierarchy(positive)
        if self._shifted is None:
            return self._set_up(jacobian)
        hierarchy, solve, first_D = self._shifted
        ratio = first_D / _rate_of_dispersal(jacobian)
        leaks = sum(operator.diagonal for _, operator in jacobian.terms[1:])
        hierarchy.shift(self.invert.scale * ratio * (jacobian.couplings[0][0].diagonal + leaks))
        return lambda b: solve(b, ratio)

    def _build_hierarchy(self, jacobian: Jacobian) -> None:
        """GAMG keeps its first interpolation, which serves at every D only if it comes from A alone."""
        dispersal, growth = jacobian.linear_diagonal[0], jacobian.couplings[0][0].diagonal
        comm = jacobian.space.comm
        trace = _TRACE_OF_GROWTH * min(1, comm.sum(dispersal.sum()) / comm.sum(growth.sum()))
        A, *others = jacobian.terms
        terms = A, *(Term(0 * factors, operator) for factors, operator in others)
        solve = self._set_up(Jacobian(jacobian.space, terms, trace * jacobian.reaction))
        lumped = isinstance(jacobian.couplings[0][0], Diagonal) and jacobian.symmetric  # and so are leaks
        if lumped and trace and self.invert.pc and self.invert.pc.getType() == "gamg":
            self._shifted = ShiftedHierarchy(self.invert.pc), solve, _rate_of_dispersal(jacobian)
            del self.matrices[1]  # its matrix now belongs to the hierarchy


def _rate_of_dispersal(jacobian: Jacobian) -> float:
    return jacobian.terms[0].factors.item()


def release(comm: Communicator) -> None:
    """Free PETSc's objects that are no longer in use. All ranks must ask together.

    Left to Python's collector, which runs at different times on each rank, PETSc can hang as it finalises.
    """
    if comm.size > 1:
        gc.collect()
        PETSc.garbage_cleanup(comm.mpi)
