"""Functions on cells, at the points of a quadrature."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.backends.fem.batch import Batch, combine


class _Block(NamedTuple):
    """Few enough samples for the processor's cache. Whole cells share a table; each leaf has its own."""

    cells: Ints
    dofs: Ints
    table: Floats
    span: slice

    def rows(self, values: Floats) -> Floats:
        return values[self.span].reshape(len(self.cells), -1)

    def add(self, total: Floats, rows: Floats, power: int = 1) -> None:
        table = self.table if power == 1 else self.table**power
        np.add.at(total, self.dofs.ravel(), combine(rows, table.swapaxes(1, 2)).ravel())


class Basis:
    """`dofs` numbers each cell's functions, from 0 to `size`. `weighted` values include the quadrature's."""

    def __init__(
        self, dofs: Ints, size: int, batches: list[Batch], tabulate: Callable[[Batch], Floats]
    ) -> None:
        self.dofs, self.size, self.blocks, self.count = dofs, size, list[_Block](), 0
        for chunk in (chunk for batch in batches for chunk in batch.chunks() if len(chunk.cells)):
            span = slice(self.count, self.count + chunk.shape[0] * chunk.shape[1])
            self.blocks.append(_Block(chunk.cells, dofs[chunk.cells].astype(np.intp), tabulate(chunk), span))
            self.count = span.stop

    def sample(self, v: Floats) -> Floats:
        values = np.empty(self.count)
        for block in self.blocks:
            block.rows(values)[:] = combine(v[block.dofs], block.table)
        return values

    def load(self, weighted: Floats, power: int = 1) -> Floats:
        total = np.zeros(self.size)
        for block in self.blocks:
            block.add(total, block.rows(weighted), power)
        return total

    def multiplier(self, weighted: Floats) -> Callable[[Floats], Floats]:
        """The product with `matrix`, which is never formed."""

        def multiply(v: Floats) -> Floats:
            total = np.zeros(self.size)
            for block in self.blocks:
                block.add(total, combine(v[block.dofs], block.table) * block.rows(weighted))
            return total

        return multiply

    def by_cell(self, values: Floats, weights: Floats) -> Floats:
        total = np.zeros(len(self.dofs))
        for block in self.blocks:
            np.add.at(total, block.cells, np.einsum("cq,cq->c", block.rows(values), block.rows(weights)))
        return total

    def matrix(self, weighted: Floats) -> sparse.csr_array:
        width = self.dofs.shape[1]
        entries = np.zeros((len(self.dofs), width**2))
        for block in self.blocks:
            cells, table, weights = block.cells, block.table, block.rows(weighted)
            if len(table) == 1:
                pairs = np.einsum("qi,qj->qij", table[0], table[0]).reshape(-1, width**2)
                by_row = weights @ pairs
            else:
                by_row = (table.swapaxes(1, 2) * weights[:, None] @ table).reshape(len(cells), -1)
            owners, which = np.unique(cells, return_inverse=True)
            pooling = sparse.csr_array((np.ones(len(cells)), (which, np.arange(len(cells)))))
            entries[owners] += pooling @ by_row
        places = np.repeat(self.dofs, width, axis=1).ravel(), np.tile(self.dofs, width).ravel()
        return sparse.csr_array((entries.ravel(), places), (self.size, self.size))
