"""The algebra of a graph Laplacian."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.discrete.dense import Dense
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.discrete.protocols import LinearMap
from ecodiffuse.solvers.algebra import Algebra, Factors, Preconditioner, ReproductionNumber
from ecodiffuse.solvers.conjugate_gradients import DeflatedSystem
from ecodiffuse.solvers.direct import stiffness_ratio
from ecodiffuse.solvers.gmres import PreconditionedSystem
from ecodiffuse.solvers.networks.directed import DirectedLaplacian, PivotTest
from ecodiffuse.solvers.networks.eigen import DENSE_EIGENVALUES, PerronRoot
from ecodiffuse.solvers.networks.factors import JacobianMatrices, invert

_PIVOT_SHIFT = 2e-15
"""Of the diagonal of D A. Just above the rounding, it keeps the pivots from vanishing at a huge D."""
_LEAST_TO_REUSE = 3000
"""Patches. From here on, one factorisation is kept as the preconditioner of several Jacobians."""
_MOST_STIFFNESS_FOR_SINGLE = 1e5
"""Up to this ratio of dispersal to growth, single precision keeps two digits of the growth."""


class _Finished(Exception):
    """The only way to stop SciPy's CG by a test of one's own."""


class NetworkAlgebra(Algebra):
    def __init__(self, equation: Equation) -> None:
        self.space, self.dispersal, self.matrices = equation.space, equation.dispersal, JacobianMatrices()
        self._symmetric = equation.symmetric
        self._B = equation.transport.centred if equation.transport else None
        self._dense = isinstance(self.dispersal, Dense) and self.space.components.members.count == 1
        self._last_factors: LinearMap | None = None

    def factorise(self, jacobian: Jacobian) -> LinearMap:
        if self._dense and not jacobian.symmetric:
            return partial(self._iterate, jacobian)
        return self._factors(jacobian)

    def _iterate(self, jacobian: Jacobian, b: Floats) -> Floats:
        """Dense factors are so dear that the last ones precondition GMRES for as long as they serve."""
        from ecodiffuse.solvers.networks.dense import gmres

        if self._last_factors and (x := gmres(jacobian.apply, self._last_factors, b)) is not None:
            return x
        self._last_factors = self._factors(jacobian)
        return self._last_factors(b)

    def _factors(self, jacobian: Jacobian) -> LinearMap:
        shifted = jacobian.reaction.copy()
        np.einsum("iin->in", shifted)[:] += _PIVOT_SHIFT * jacobian.linear_diagonal / self.space.weights
        return invert(self.matrices(jacobian.with_reaction(shifted)), symmetric=jacobian.symmetric)

    def _rough_factors(self, jacobian: Jacobian) -> LinearMap:
        from ecodiffuse.solvers.networks.dense import single_precision_inverse

        fits = stiffness_ratio(jacobian, abs(jacobian.couplings[0][0].diagonal)) < _MOST_STIFFNESS_FOR_SINGLE
        return (single_precision_inverse(self.matrices(jacobian)[0]) if fits else None) or self._factors(
            jacobian
        )

    def preconditioners(self, *, local: bool) -> list[Preconditioner]:
        space = self.space
        if self._dense and self._symmetric:
            cholesky = Preconditioner(
                "Cholesky", self._factors, reuse_range=30, max_iterations=40, accuracy=1e-12, exact=True
            )
            return [replace(cholesky, set_up=self._rough_factors), cholesky]
        if not self._symmetric or space.unknowns < _LEAST_TO_REUSE * space.components.members.count:
            return []
        # Sparse factors take a single vector as well as a state.
        return [
            Preconditioner(
                "sparse LU", self.factorise, reuse_range=12, max_iterations=25, accuracy=1e-12, exact=True
            )
        ]

    def conjugate_gradients(self, system: DeflatedSystem) -> Floats:
        from scipy.sparse.linalg import LinearOperator, cg

        shape, last = (self.space.unknowns,) * 2, np.zeros(self.space.unknowns)

        def multiply(p: Floats) -> Floats:
            if not system.finished:
                q = system.multiply(p)
            if system.finished:
                raise _Finished
            return q

        def check(iterate: Floats) -> None:
            last[:] = iterate
            system.check(iterate)
            if system.finished:
                raise _Finished

        operator, inverse = (LinearOperator(shape, f, dtype=float) for f in (multiply, system.precondition))
        with suppress(_Finished):
            cg(operator, system.right_side, rtol=0, maxiter=system.max_iterations, M=inverse, callback=check)
            system.finished = not system.iterations  # the norm of the right side underflows
        return last

    def gmres(self, system: PreconditionedSystem) -> Floats:
        raise AssertionError("a directed network has no preconditioner, and is always factorised")

    def reproduction_number(self, gain: Floats, loss: Floats) -> ReproductionNumber:
        if self.dispersal.symmetric:
            return PerronRoot(self.dispersal.matrix(), self.space.components.labels, gain, loss)
        leaks = self._links(~self._is_within).sum(axis=0)
        return PivotTest(self._within, leaks, gain, loss)

    def reproduction_noise(self, D: Floats, gain: Floats) -> Floats:
        components = self.space.components
        sizes = components.sum(np.ones(self.space.unknowns))
        of_elimination = 1e-15 * (3 + sizes)
        if not self.dispersal.symmetric:
            return of_elimination + self._within.error(D[components.labels], gain)
        of_factors = 4e-15 * D * components.sum(self.dispersal.diagonal) / (components.sum(gain) + TINY)
        return np.where(sizes <= DENSE_EIGENVALUES, of_elimination, 1e-11 + of_factors)

    def null_vector(self) -> Floats:
        return np.ones(self.space.unknowns) if self.dispersal.symmetric else self._stationary

    def integrate(
        self, equation: Equation, D: Floats, state: Floats, times: Sequence[float], tolerance: float
    ) -> Iterator[tuple[float, Floats]]:
        from ecodiffuse.solvers.networks.stepping import integrate

        return integrate(equation, self.matrices, D, state, times, tolerance)

    def eliminate(self, D: Floats, c: Floats, *, pinning: bool = False) -> Factors:
        laplacian, rates, c = self._as_laplacian(D, c)
        return laplacian.factor(rates, c, pinning=pinning)

    def elimination_error(self, D: Floats, c: Floats) -> Floats:
        laplacian, rates, c = self._as_laplacian(D, c)
        return laplacian.error(rates, c)

    def _as_laplacian(self, D: Floats, c: Floats) -> tuple[DirectedLaplacian, Floats, Floats]:
        """D A + B + c as a Laplacian, its factor in each patch, and a diagonal that has the losses."""
        rates, B = D[self.space.components.members.labels][self.space.components.labels], self._B
        c = c + rates * self.dispersal.losses
        if B is None:
            return self._whole, rates, c
        laplacian, scaled, fixed = self._with_flow
        return laplacian.with_rates(D[0] * scaled + fixed), np.ones(len(c)), c + B.losses

    @cached_property
    def _with_flow(self) -> tuple[DirectedLaplacian, Floats, Floats]:
        """A Laplacian with the links of both A and B, and their rates in each."""
        assert self._B
        flow = self._B.matrix()
        both = self._links(True) + 1j * (sparse.diags_array(flow.diagonal()) - flow)
        laplacian = DirectedLaplacian(abs(both), Groups(np.zeros(self.space.unknowns, dtype=int), 1))
        rates = both[laplacian.links.coords] if both.nnz else np.zeros(0)
        return laplacian, rates.real, rates.imag

    @cached_property
    def _stationary(self) -> Floats:
        components, shape = self.space.components, self._within.stationary()
        return shape * components.expand(components.closed / components.max(shape))

    @cached_property
    def _entries(self) -> sparse.coo_array:
        return self.dispersal.matrix().tocoo()

    @cached_property
    def _is_within(self) -> Mask:
        """The entries of A that join two patches of one component."""
        labels = self.space.components.labels
        return labels[self._entries.row] == labels[self._entries.col]

    def _links(self, chosen: Mask | bool) -> sparse.csr_array:
        """The rates of the links among these entries of A. Entry [i, j] is that from j to i."""
        entries = self._entries
        kept = chosen & (entries.row != entries.col)
        return sparse.csr_array((-entries.data[kept], (entries.row[kept], entries.col[kept])), entries.shape)

    @cached_property
    def _within(self) -> DirectedLaplacian:
        """Of the links inside the components."""
        return self._directed(self._links(self._is_within), self.space.components)

    @cached_property
    def _whole(self) -> DirectedLaplacian:
        components = self.space.components
        members = Groups(components.members.labels[components.labels], components.members.count)
        if components.count == 1:
            return self._within
        return self._directed(self._links(True), members)

    def _directed(self, links: sparse.csr_array, blocks: Groups) -> DirectedLaplacian:
        if not self._dense:
            return DirectedLaplacian(links, blocks)
        from ecodiffuse.solvers.networks.dense import DenseDirectedLaplacian

        return DenseDirectedLaplacian(links, blocks)
