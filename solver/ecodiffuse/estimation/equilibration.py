"""Equilibrated fluxes, from one solve of the hybridised mixed problem over the whole mesh.

Fluxes that are built patch by patch would be cheaper. But they keep the flow that v sends through each
patch, and overstate the error by the contrast where v leaks through a barrier or a corner.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.protocols import Discretisation, LinearMap
from ecodiffuse.discrete.reconstruction import Equilibrated, FacetSystem, Reconstruction, Residuals
from ecodiffuse.errors import Breakdown
from ecodiffuse.solvers.conjugate_gradients import DeflatedSystem, SymmetricOperator, Update, geometric_tail
from ecodiffuse.solvers.linear import LEAST_STIFFNESS_TO_DEFLATE
from ecodiffuse.timing import stage

MOST_FACTORED = {1: np.inf, 2: 30_000, 3: 15_000}
"""By dimension: the multipliers above which an iteration beats a factorisation."""
_MAX_ITERATIONS = 1000
_ENERGY_LEFT = 2e-3
"""Conjugate gradients stop at this fraction of the energy. What they leave is added to the estimate."""

type Auxiliary = Callable[[], LinearMap]
"""It gives a rough inverse of D a + c on the space of v."""


class FluxEquilibration:
    """Solves for the multipliers on the facets. `uniform` says that the mobility is 1 everywhere.

    `local` is for residuals that span many orders of magnitude, whose small parts deflation would swamp.
    """

    def __init__(
        self, reconstruction: Reconstruction, space: Discretisation, *, uniform: bool, local: bool = False
    ) -> None:
        from ecodiffuse.solvers.petsc import krylov, matrices, preconditioners  # networks never load PETSc

        self.reconstruction, self.space, facets = reconstruction, space, reconstruction.facets
        self._local = local
        dofs, width = reconstruction.facet_dofs, reconstruction.facet_dofs.shape[1]
        rows, columns = np.repeat(dofs, width, axis=1).ravel(), np.tile(dofs, width).ravel()
        self._matrix = matrices.preallocated(facets, rows, columns, species=1, symmetric=True)
        self._vectors, self._krylov = self._matrix.createVecs(), krylov.conjugate_gradients(facets)

        unknowns = int(space.comm.sum(facets.owned))
        large = unknowns > MOST_FACTORED[space.dimension]
        # The Lagrange space has the same smooth functions, unless barriers or slender cells hem it in.
        self._nested = large and uniform and not space.anisotropic
        kind: preconditioners.Kind = "gamg" if large and space.dimension == 3 else "cholesky"
        self._invert = preconditioners.MatrixInverse(kind, space, unknowns, heavy=True)
        self._shift = preconditioners.pivot_shift(kind)

    def __call__(
        self, D: float, residuals: Sequence[Residuals], auxiliary: Auxiliary | None
    ) -> Iterator[Equilibrated]:
        """The fluxes, block by block. It raises Breakdown if it finds D a + c to be indefinite."""
        system = self.reconstruction.condense(D, residuals)
        return system.recover(*self._solve(system, auxiliary))

    @stage("equilibrated fluxes")
    def _solve(self, system: FacetSystem, auxiliary: Auxiliary | None) -> tuple[Floats, Floats]:
        """The multipliers for each residual, and the share of the energy that is left in each."""
        matrix, (x, y), scale = self._matrix, self._vectors, 1.0
        np.einsum("cii->ci", system.matrices)[:] *= 1 + self._shift
        matrix.setValuesCOO(system.matrices.ravel())
        diagonal = matrix.getDiagonal(x).array_r.copy()
        if self.space.comm.any(diagonal <= 0):
            raise Breakdown("a facet is unstable on its own")
        if self._nested and auxiliary:
            precondition = self._two_levels(diagonal, auxiliary())
        else:
            precondition, scale = self._invert(matrix), self._invert.scale
        shift = self._shift * diagonal

        def multiply(v: Floats) -> Floats:
            x.array_w[:] = v
            matrix.mult(x, y)
            return y.array_r / scale - shift * v

        components = self.reconstruction.facet_components
        # Each facet takes rounding in proportion to its stiffness, which in a fence is next to none.
        operator = SymmetricOperator(multiply, system.image_of_one, components, diagonal)
        tests = [_EnergyTest() for _ in system.loads]
        stiff = components.sum(diagonal) > LEAST_STIFFNESS_TO_DEFLATE * components.sum(system.image_of_one)
        multipliers = [
            DeflatedSystem(operator, load, sums, deflate=not self._local or bool(stiff.any())).solve(
                self._krylov, precondition, test, _MAX_ITERATIONS
            )
            for load, sums, test in zip(system.loads, system.sums, tests, strict=True)
        ]
        return np.array(multipliers), np.array([test.share_left for test in tests])

    def _two_levels(self, diagonal: Floats, coarse: LinearMap) -> LinearMap:
        """Xu's auxiliary space method: the Lagrange space takes the smooth part, and Jacobi the rest."""
        trace, numbering = self.reconstruction.trace, self.space.numbering

        def precondition(r: Floats) -> Floats:
            smooth = coarse(numbering.scatter_reverse(r @ trace))
            return r / diagonal + trace @ numbering.scatter_forward(smooth)

        return precondition


class _EnergyTest:
    """CG stops when the energy still to come is a small share of what its steps have found."""

    def __init__(self) -> None:
        self.found, self.last, self.share_left = 0.0, 0.0, 0.0

    def __call__(self, update: Update) -> bool:
        self.found += update.energy
        # One part of the error may vanish at once, which says nothing about the rest.
        left = max(geometric_tail(update.energy, self.last), update.energy)
        self.last = update.energy
        if left > _ENERGY_LEFT * self.found:
            return False
        self.share_left = left / self.found if self.found else 0.0
        return True
