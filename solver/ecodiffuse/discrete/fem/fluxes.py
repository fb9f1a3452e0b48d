"""Equilibrated fluxes, from one solve of the hybridised mixed problem over the whole mesh.

Fluxes that are built patch by patch would be cheaper. But they keep the flow that v sends through each
patch, and overstate the error by the contrast where v leaks through a barrier or a corner.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.descent import Descent, tail
from ecodiffuse.discrete.fem import petsc
from ecodiffuse.discrete.fem.batch import Batch, lagrange
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.hybrid import Condensed, HybridBlock
from ecodiffuse.discrete.fem.layout import Layout, Numbering
from ecodiffuse.discrete.fem.raviart_thomas import HybridElement, hybrid_element
from ecodiffuse.discrete.fem.samples import Block
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.discrete.reconstruction import Equilibrated, Residuals
from ecodiffuse.discrete.space import Breakdown, Inverse
from ecodiffuse.timing import stage

_MOST_FACTORED = {1: np.inf, 2: 30_000, 3: 15_000}
"""By dimension: the multipliers above which an iteration beats a factorisation."""
_MAX_ITERATIONS = 1000
_ENERGY_LEFT = 2e-3
"""Conjugate gradients stop at this fraction of the energy. What they leave is added to the estimate."""


class FluxReconstruction:
    """The multipliers on the facets, which join the cells' fluxes, and the system that they solve."""

    def __init__(
        self, layout: Layout, blocks: Sequence[HybridBlock], coarse_blocks: Sequence[Block], complete: bool
    ) -> None:
        self.layout, self.blocks, self.coarse_blocks = layout, blocks, coarse_blocks
        self.complete = complete
        domain, self.comm, self.element = layout.domain, layout.comm, blocks[0].element
        self.facets = facets = _number_facets(domain, self.element)
        count, labels = facets.pieces()
        self.components = Groups(labels, count, self.comm)
        self.pieces = Groups(labels[facets.homes[0][: facets.owned]], count, self.comm)
        self.mass: Floats = np.ones(facets.owned)

        cells = np.concatenate([block.cells for block in blocks])
        self._dofs, self._labels = facets.dofs[cells], labels[cells]
        numbers, width = facets.global_numbers().astype(PETSc.IntType)[self._dofs], self._dofs.shape[1]
        self._matrix = PETSc.Mat().create(self.comm.mpi)
        self._matrix.setSizes(((facets.owned, None),) * 2)
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(
            np.repeat(numbers, width, axis=1).ravel(), np.tile(numbers, width).ravel()
        )
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._vectors = self._matrix.createVecs()

        unknowns = int(self.comm.sum(facets.owned))
        large = unknowns > _MOST_FACTORED[domain.dimension]
        # The Lagrange space has the same smooth functions, unless barriers or slender cells hem it in.
        self._nested = large and "mobility" not in domain.model.coefficients and not domain.slender
        self._kind = "gamg" if large and domain.dimension == 3 else "cholesky"
        self._invert = petsc.MatrixInverse(self._kind, domain, unknowns, heavy=True)

    @staticmethod
    def bytes_a_cell(shape: str, degree: int) -> int:
        """About how much memory a reconstruction takes, with its quadrature and a solve."""
        fluxes, unknowns = hybrid_element(shape, degree - 1).gradient.shape
        return 8 * (fluxes * (4 * unknowns + lagrange(shape, degree).dim) + 20 * fluxes)

    def localise(self, v: Floats) -> Floats:
        return self.layout.spread(v)

    def equilibrate(
        self, D: float, residuals: Sequence[Residuals], auxiliary: Callable[[], Inverse] | None
    ) -> Iterator[Equilibrated]:
        with self.comm.shared_errors():
            parts = [Condensed(block, D, own) for block, own in zip(self.blocks, residuals, strict=True)]
        multipliers, unsolved = self._solve(parts, auxiliary)
        return (part.finish(multipliers[self.facets.dofs[part.block.cells]], unsolved) for part in parts)

    def _assemble(self, by_block: list[Floats]) -> Floats:
        by_cell = np.concatenate(by_block).ravel()
        return self.facets.collect(np.bincount(self._dofs.ravel(), by_cell, self.facets.local).astype(float))

    @stage("equilibrated fluxes")
    def _solve(
        self, parts: list[Condensed], auxiliary: Callable[[], Inverse] | None
    ) -> tuple[Floats, Floats]:
        """The local multipliers, as (multipliers, residuals), and the share of the energy left in each."""
        matrix, (x, y) = self._matrix, self._vectors
        entries = np.concatenate([part.matrices for part in parts])
        np.einsum("cii->ci", entries)[:] *= 1 + petsc.pivot_shift(self._kind)
        matrix.setValuesCOO(entries.ravel())
        diagonal = matrix.getDiagonal(x).array_r.copy()
        if self.comm.any(diagonal <= 0):
            raise Breakdown("a facet is unstable on its own")
        scale = petsc.normalise(matrix)
        if self._nested and auxiliary:
            precondition = self._two_levels(diagonal, auxiliary)
        else:
            inverse = self._invert(matrix)
            precondition = lambda r: scale * inverse(r)  # noqa: E731

        def multiply(v: Floats) -> Floats:
            x.array_w[:] = v
            matrix.mult(x, y)
            return y.array_r / scale - petsc.pivot_shift(self._kind) * diagonal * v

        image, solutions, unsolved = self._assemble([part.image for part in parts]), [], []
        by_component = Groups(self._labels, self.components.count, self.comm)
        for k, sums in enumerate(np.concatenate([part.sums for part in parts]).T):
            load = self._assemble([part.loads[..., k] for part in parts])
            descent = Descent(self, image, load, by_component.sum(sums))
            unsolved.append(_reduce(descent.steps(multiply, precondition, _MAX_ITERATIONS)))
            solutions.append(self.facets.spread(descent.solution()))
        return np.column_stack(solutions), np.array(unsolved)

    def _two_levels(self, diagonal: Floats, auxiliary: Callable[[], Inverse]) -> Inverse:
        """Xu's auxiliary space method: the Lagrange space takes the smooth part, and Jacobi the rest."""
        trace, coarse = self._trace, auxiliary()
        return lambda r: r / diagonal + trace @ self.layout.spread(coarse(self.layout.collect(r @ trace)))

    @cached_property
    def _trace(self) -> sparse.csr_array:
        """The values of the local Lagrange functions at the owned multipliers' nodes."""
        cells, places = (home[: self.facets.owned] for home in self.facets.homes)
        table = Batch(cells, self.element.facet_nodes[None]).tabulate(self.layout.element)[0][places]
        starts = np.arange(len(cells) + 1) * table.shape[1]
        columns = self.layout.dofs[cells].ravel()
        trace = sparse.csr_array((table.ravel(), columns, starts), (len(cells), self.layout.local))
        trace.eliminate_zeros()
        return trace


def _reduce(steps: Iterator[tuple[Floats, float]]) -> float:
    """Take steps until little energy is left, and return that as a fraction of what they found."""
    found, last = 0.0, 0.0
    for _, energy in steps:
        found += energy
        # One part of the error may vanish at once, which says nothing about the rest.
        if (left := max(tail(energy, last), energy)) <= _ENERGY_LEFT * found:
            return left / found if found else 0.0
        last = energy
    return 0.0


def _number_facets(domain: Domain, element: HybridElement) -> Numbering:
    topology, dimension = domain.mesh.topology, domain.dimension
    topology.create_entities(dimension - 1)
    topology.create_connectivity(dimension, dimension - 1)
    (count, _), nodes = element.facet_corners.shape, len(element.facet_weights)
    dofs = topology.connectivity(dimension, dimension - 1).array.reshape(-1, count, 1) * nodes
    if nodes > 1:
        # The cells that share a facet must list its nodes alike. They all know its corners' global numbers,
        # so they sort the nodes by a function that has unrelated values at the corners, in that order.
        vertices = topology.index_map(0).local_to_global(topology.connectivity(dimension, 0).array)
        corners = vertices.reshape(-1, len(domain.corners))[:, element.facet_corners]
        heights = np.array([0, 1, np.pi, np.e**2])[corners.argsort().argsort()] @ element.facet_weights.T
        dofs = dofs + heights.argsort().argsort()
    return Numbering(domain, topology.index_map(dimension - 1), dofs.reshape(-1, count * nodes), nodes)
