"""The hybridised mixed problem on the whole mesh, whose solution gives the equilibrated fluxes."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.hybrid import Condensed, HybridBlock
from ecodiffuse.discrete.fem.numbering import LagrangeDofMap, MeshNumbering, facets_of_cells
from ecodiffuse.discrete.fem.points import CellPoints, lagrange
from ecodiffuse.discrete.fem.raviart_thomas import HybridElement, hybrid_element
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.discrete.reconstruction import Block, Equilibrated, FacetSystem, Residuals
from ecodiffuse.model.growth import Values


class FluxReconstruction:
    """The multipliers on the facets, which join the cells' fluxes. See `Reconstruction`."""

    def __init__(
        self, dofmap: LagrangeDofMap, blocks: Sequence[HybridBlock], coarse: Sequence[tuple[Block, Values]],
        *, complete: bool,
    ) -> None:  # fmt: skip
        self.dofmap, self.blocks, self.coarse, self.complete = dofmap, blocks, coarse, complete
        self.comm, self.element = dofmap.comm, blocks[0].element
        self.facets = facets = _number_facets(dofmap.domain, self.element)
        self.components = facets.cell_components()
        labels, count = self.components.labels, self.components.count
        self.facet_components = Groups(labels[facets.homes[0][: facets.owned]], count, self.comm)
        cells = np.concatenate([block.cells for block in blocks])
        self.facet_dofs, self._in_block_order = facets.dofs[cells], Groups(labels[cells], count, self.comm)

    @staticmethod
    def bytes_a_cell(shape: str, degree: int) -> int:
        """About how much memory a reconstruction takes, with its quadrature and a solve."""
        fluxes, unknowns = hybrid_element(shape, degree - 1).gradient.shape
        return 8 * (fluxes * (4 * unknowns + lagrange(shape, degree).dim) + 20 * fluxes)

    def condense(self, D: float, residuals: Sequence[Residuals]) -> FacetSystem:
        with self.comm.shared_errors():
            parts = [Condensed(block, D, own) for block, own in zip(self.blocks, residuals, strict=True)]

        def recover(multipliers: Floats, unsolved: Floats) -> Iterator[Equilibrated]:
            local = np.column_stack([self.facets.scatter_forward(own) for own in multipliers])
            return (part.finish(local[self.facets.dofs[part.block.cells]], unsolved) for part in parts)

        sums = np.concatenate([part.sums for part in parts]).T
        return FacetSystem(
            np.concatenate([part.matrices for part in parts]),
            self._assemble([part.image for part in parts]),
            [self._assemble([part.loads[..., k] for part in parts]) for k in range(len(sums))],
            [self._in_block_order.sum(own) for own in sums],
            recover,
        )

    def _assemble(self, by_block: list[Floats]) -> Floats:
        by_cell = np.concatenate(by_block).ravel()
        local = np.bincount(self.facet_dofs.ravel(), by_cell, self.facets.local).astype(float)
        return self.facets.scatter_reverse(local)

    @cached_property
    def trace(self) -> sparse.csr_array:
        cells, places = (home[: self.facets.owned] for home in self.facets.homes)
        table = CellPoints(cells, self.element.facet_nodes[None]).tabulate(self.dofmap.element)[0][places]
        starts = np.arange(len(cells) + 1) * table.shape[1]
        columns = self.dofmap.dofs[cells].ravel()
        trace = sparse.csr_array((table.ravel(), columns, starts), (len(cells), self.dofmap.local))
        trace.eliminate_zeros()
        return trace


def _number_facets(domain: Domain, element: HybridElement) -> MeshNumbering:
    topology, dimension, (index_map, facets) = domain.mesh.topology, domain.dimension, facets_of_cells(domain)
    count, nodes = facets.shape[1], len(element.facet_weights)
    dofs = facets[..., None] * nodes
    if nodes > 1:
        # The cells that share a facet must list its nodes alike. They all know its corners' global numbers,
        # so they sort the nodes by a function that has unrelated values at the corners, in that order.
        vertices = topology.index_map(0).local_to_global(topology.connectivity(dimension, 0).array)
        corners = vertices.reshape(-1, len(domain.corners))[:, element.facet_corners]
        heights = np.array([0, 1, np.pi, np.e**2])[corners.argsort().argsort()] @ element.facet_weights.T
        dofs = dofs + heights.argsort().argsort()
    return MeshNumbering(domain, index_map, dofs.reshape(-1, count * nodes), nodes)
