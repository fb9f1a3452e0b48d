"""The numbering of unknowns, and the exchange of those that ranks share."""

from functools import cached_property

import basix.ufl
import dolfinx
import numpy as np
from dolfinx.common import IndexMap

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.connectivity import connected_unknowns
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.points import CellPoints, facet_corners, inset, lagrange
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.discrete.ordering import interleaved
from ecodiffuse.discrete.protocols import Numbering


class MeshNumbering(Numbering):
    """A local array has the `owned` unknowns first, then the ghosts that this rank's cells touch.

    Each entity of DOLFINx's index map has `block_size` unknowns. `dofs` lists those of each cell, and
    `order` may renumber them. It puts this rank's `dropped` nodes, which lie on a hostile edge, last.
    """

    def __init__(
        self, domain: Domain, index_map: IndexMap, dofs: Ints, block_size: int = 1, order: Ints | None = None,
        dropped: int = 0,
    ) -> None:  # fmt: skip
        self.domain, self.comm, self._dropped = domain, domain.comm, np.zeros(dropped)
        self._held: int = index_map.size_local * block_size
        """The entries that DOLFINx counts as owned."""
        self.owned: int = self._held - dropped
        self.local: int = self._held + index_map.num_ghosts * block_size
        self.first: int = sum(self.comm.allgather(self.owned)[: self.comm.rank])
        self.dofs: Ints = dofs if order is None else order[dofs]
        self._buffer = None
        if self.comm.size > 1:
            self._buffer = dolfinx.la.vector(index_map, block_size)
            self._buffer.array[self._held :] = 1
            self._buffer.scatter_reverse(dolfinx.la.InsertMode.add)
            slots = np.flatnonzero(self._buffer.array[: self._held])
            shared = slots if order is None else order[slots]
            free = shared < self.owned
            self._slots, self._shared, self._dropped_slots = slots[free], shared[free], slots[~free]

    def global_numbers(self) -> Ints:
        return self.scatter_forward(self.first + np.arange(1.0, self.owned + 1)).astype(np.int64) - 1

    def scatter_forward(self, owned: Floats) -> Floats:
        if self._buffer is None:
            return np.concatenate([owned, self._dropped]) if len(self._dropped) else owned
        self._buffer.array[self._slots], self._buffer.array[self._dropped_slots] = owned[self._shared], 0
        self._buffer.scatter_forward()
        return np.concatenate([owned, self._buffer.array[self._held :], self._dropped])

    def scatter_reverse(self, local: Floats) -> Floats:
        if self._buffer is None:
            return local[: self.owned]
        exchanged, ghosts = self._buffer.array, local[self.owned : self.local - len(self._dropped)]
        exchanged[self._slots], exchanged[self._held :] = local[self._shared], ghosts
        self._buffer.scatter_reverse(dolfinx.la.InsertMode.add)
        local[self._shared] = exchanged[self._slots]
        return local[: self.owned]

    def summed(self, local: Floats) -> Floats:
        """The local vector of the sums over the ranks."""
        return self.scatter_forward(self.scatter_reverse(local))

    def over_sharing_cells(self, by_cell: Floats) -> Floats:
        """Each of these (cells, shape functions) values, summed over all cells that share its unknown."""
        return self.summed(self.add_up(by_cell))[self.dofs]

    def add_up(self, by_cell: Floats) -> Floats:
        """The local sums of (cells, shape functions) values."""
        return np.bincount(self.dofs.ravel(), by_cell.ravel(), self.local).astype(float, copy=False)

    @cached_property
    def homes(self) -> tuple[Ints, Ints]:
        """For each local unknown, a cell that has it, and its place in that cell."""
        home = np.zeros(self.local, dtype=np.int64)
        home[self.dofs.ravel()] = np.arange(self.dofs.size)
        return np.divmod(home, self.dofs.shape[1])

    def cell_components(self) -> Groups:
        """The connected components of the whole mesh. Cells that share an unknown are connected.

        A cell without unknowns, whose nodes are all hostile, counts to the first component.
        """
        comm, joined = self.comm, self.dofs
        has_hostile = comm.any(len(self.hostile))
        if self.domain.connected and not has_hostile:
            return Groups(np.zeros(len(joined), dtype=np.int32), 1, comm)
        if has_hostile:
            free = ~np.isin(joined, self.hostile)
            joined = np.where(free, joined, np.take_along_axis(joined, free.argmax(axis=1)[:, None], axis=1))
        labels, count = connected_unknowns(self, joined)
        if has_hostile:
            filled = Groups(labels[: self.owned], count, comm).sum(np.ones(self.owned)) > 0
            labels, count = ((np.cumsum(filled) - 1) * filled)[labels], int(filled.sum())
        return Groups(labels[joined[:, 0]], count, comm)


def facets_of_cells(domain: Domain) -> tuple[IndexMap, Ints]:
    """DOLFINx's numbering of the facets, and the local number of each facet of each cell."""
    topology, dimension = domain.mesh.topology, domain.dimension
    topology.create_entities(dimension - 1)
    topology.create_connectivity(dimension, dimension - 1)
    numbers = topology.connectivity(dimension, dimension - 1).array
    return topology.index_map(dimension - 1), numbers.reshape(-1, len(facet_corners(domain.shape)))


class LagrangeDofMap(MeshNumbering):
    """The unknowns of continuous Lagrange elements.

    `hostile` has, for each facet of each cell, the number of the entry that makes it hostile, or else 0.
    """

    def __init__(
        self, domain: Domain, degree: int, variant: str = "gll_warped", hostile: Ints | None = None
    ) -> None:
        self.element = lagrange(domain.shape, degree, variant)
        self.ufl_element = basix.ufl.element(
            "P", domain.shape, degree, lagrange_variant=basix.LagrangeVariant[variant]
        )
        self.function_space = dolfinx.fem.functionspace(domain.mesh, self.ufl_element)
        dofmap = self.function_space.dofmap
        index_map, dofs = dofmap.index_map, dofmap.list.reshape(-1, self.element.dim)
        held, local = index_map.size_local, index_map.size_local + index_map.num_ghosts
        killers = np.zeros(local, dtype=int)
        if hostile is not None:
            killers = self.on_facets(MeshNumbering(domain, index_map, dofs), hostile)
        dropped = np.flatnonzero(killers[:held])
        order = interleaved(held - len(dropped) if domain.dimension > 1 else 0, local)
        if len(dropped):
            order[np.append(np.delete(np.arange(local), dropped), dropped)] = order.copy()
        super().__init__(domain, index_map, dofs, order=order, dropped=len(dropped))
        self.hostile, self.killers = order[killers > 0], killers[killers > 0]
        """The hostile nodes, and the number of the entry that makes each so."""
        self._order = order

    def on_facets(self, numbering: MeshNumbering, numbers: Ints) -> Ints:
        """For each local node: the greatest of the numbers that the facets round it have, on any rank."""
        greatest, comm = np.zeros(numbering.local, dtype=int), numbering.comm
        closures = np.array(self.element.entity_closure_dofs[numbering.domain.dimension - 1])
        for number in np.unique(np.concatenate(comm.allgather(np.unique(numbers[numbers > 0])))):
            (cells, facets), marked = np.nonzero(numbers == number), np.zeros(numbering.local)
            marked[numbering.dofs[cells[:, None], closures[facets]]] = 1
            greatest[numbering.summed(marked) > 0] = number
        return greatest

    def node_names(self) -> Ints:
        """A number for each local node, hostile or not, that is the same on all ranks."""
        names, index_map = np.empty(self.local, dtype=np.int64), self.function_space.dofmap.index_map
        names[self._order] = index_map.local_to_global(np.arange(self.local, dtype=np.int32))
        return names

    def nodes(self, inside: bool = False) -> CellPoints:
        """The node of each local unknown, or with `inside` a point just within one of its cells."""
        cells, places = self.homes
        return CellPoints(
            cells, (inset(self.element.points) if inside else self.element.points)[places, None]
        )
