"""The numbering of unknowns, and the exchange of those that ranks share."""

from functools import cached_property

import basix.ufl
import dolfinx
import numpy as np
from dolfinx.common import IndexMap

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.connectivity import connected_unknowns
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.points import CellPoints, inset, lagrange
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.discrete.ordering import interleaved
from ecodiffuse.discrete.protocols import Numbering


class MeshNumbering(Numbering):
    """A local array has the `owned` unknowns first, then the ghosts that this rank's cells touch.

    Each entity of DOLFINx's index map has `block_size` unknowns. `dofs` lists those of each cell, and
    `order` may renumber the owned ones.
    """

    def __init__(
        self, domain: Domain, index_map: IndexMap, dofs: Ints, block_size: int = 1, order: Ints | None = None
    ) -> None:
        self.domain, self.comm = domain, domain.comm
        self.owned: int = index_map.size_local * block_size
        self.local: int = self.owned + index_map.num_ghosts * block_size
        self.first: int = index_map.local_range[0] * block_size
        self.dofs: Ints = dofs if order is None else order[dofs]
        self._buffer = None
        if self.comm.size > 1:
            self._buffer = dolfinx.la.vector(index_map, block_size)
            self._buffer.array[self.owned :] = 1
            self._buffer.scatter_reverse(dolfinx.la.InsertMode.add)
            self._slots = np.flatnonzero(self._buffer.array[: self.owned])
            self._shared = self._slots if order is None else order[self._slots]

    def global_numbers(self) -> Ints:
        return self.scatter_forward(self.first + np.arange(self.owned, dtype=float)).astype(np.int64)

    def scatter_forward(self, owned: Floats) -> Floats:
        if self._buffer is None:
            return owned
        self._buffer.array[self._slots] = owned[self._shared]
        self._buffer.scatter_forward()
        return np.concatenate([owned, self._buffer.array[self.owned :]])

    def scatter_reverse(self, local: Floats) -> Floats:
        if self._buffer is None:
            return local
        exchanged = self._buffer.array
        exchanged[self._slots], exchanged[self.owned :] = local[self._shared], local[self.owned :]
        self._buffer.scatter_reverse(dolfinx.la.InsertMode.add)
        local[self._shared] = exchanged[self._slots]
        return local[: self.owned]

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
        """The connected components of the whole mesh. Cells that share an unknown are connected."""
        if self.domain.connected:
            return Groups(np.zeros(len(self.dofs), dtype=np.int32), 1, self.comm)
        labels, count = connected_unknowns(self, self.dofs)
        return Groups(labels[self.dofs[:, 0]], count, self.comm)


class LagrangeDofMap(MeshNumbering):
    """The unknowns of continuous Lagrange elements."""

    def __init__(self, domain: Domain, degree: int, variant: str = "gll_warped") -> None:
        self.element = lagrange(domain.shape, degree, variant)
        self.ufl_element = basix.ufl.element(
            "P", domain.shape, degree, lagrange_variant=basix.LagrangeVariant[variant]
        )
        self.function_space = dolfinx.fem.functionspace(domain.mesh, self.ufl_element)
        dofmap = self.function_space.dofmap
        index_map = dofmap.index_map
        owned, local = index_map.size_local, index_map.size_local + index_map.num_ghosts
        order = interleaved(owned if domain.dimension > 1 else 0, local)
        super().__init__(domain, index_map, dofmap.list.reshape(-1, self.element.dim), order=order)

    def nodes(self, inside: bool = False) -> CellPoints:
        """The node of each local unknown, or with `inside` a point just within one of its cells."""
        cells, places = self.homes
        return CellPoints(
            cells, (inset(self.element.points) if inside else self.element.points)[places, None]
        )
