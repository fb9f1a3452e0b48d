"""Functions on cells, at the points of a quadrature."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.fem.points import CHUNK, CellPoints, combine


class CellChunk(NamedTuple):
    """Some cells with all their quadrature points: few enough for the processor's cache."""

    cells: Ints
    batches: list[CellPoints]


def chunks_of(whole: list[CellPoints], cut: list[CellPoints]) -> Iterator[CellChunk]:
    """At least one, though it be empty. A row of `whole` is a cell, and a row of `cut` is a part of one."""
    yield from (CellChunk(chunk.cells, [chunk]) for batch in whole for chunk in batch.chunks())
    if not cut:
        return
    cells = np.concatenate([batch.cells for batch in cut])
    counts = np.bincount(cells, np.concatenate([np.full(*batch.shape) for batch in cut]))
    chunk_of_cell = (counts.cumsum() // CHUNK).astype(int)
    groups: dict[int, list[CellPoints]] = {}
    for batch in cut:
        order = np.argsort(chunk_of_cell[batch.cells], kind="stable")
        numbers, starts = np.unique(chunk_of_cell[batch.cells[order]], return_index=True)
        for number, rows in zip(numbers, np.split(order, starts[1:]), strict=False):
            groups.setdefault(number, []).append(batch[rows])
    for batches in groups.values():
        yield CellChunk(np.unique(np.concatenate([batch.cells for batch in batches])), batches)


class Basis(ABC):
    """Functions on a chunk of cells. `nodes` are their coefficients, as (functions, cells).

    `weighted` values include the weights of the quadrature.
    """

    @staticmethod
    def on(chunk: CellChunk, tabulate: Callable[[CellPoints], Floats]) -> "Basis":
        first, *others = chunk.batches
        return _Whole(tabulate(first)[0]) if first.shared and not others else _Cut(chunk, tabulate)

    @abstractmethod
    def at_points(self, nodes: Floats) -> Floats: ...

    @abstractmethod
    def load(self, weighted: Floats, power: int = 1) -> Floats:
        """The integrals against this power of each function, as (functions, cells)."""

    @abstractmethod
    def matrices(self, weighted: Floats) -> Floats:
        """The integrals against each product of two functions, as (cells, pairs)."""

    @abstractmethod
    def by_cell(self, weighted: Floats) -> Floats: ...

    @abstractmethod
    def expand[T: np.generic](self, by_cell: NDArray[T]) -> NDArray[T]:
        """Each cell's value at its points."""


class _Whole(Basis):
    """One table serves all cells."""

    def __init__(self, table: Floats) -> None:
        self.table, self.points = table, len(table)

    def at_points(self, nodes: Floats) -> Floats:
        return np.dot(nodes.T, self.table.T).ravel()  # unlike @, it is fast for a single function

    def load(self, weighted: Floats, power: int = 1) -> Floats:
        return self.table.T**power @ weighted.reshape(-1, self.points).T

    def matrices(self, weighted: Floats) -> Floats:
        pairs = np.einsum("qi,qj->qij", self.table, self.table).reshape(self.points, -1)
        return weighted.reshape(-1, self.points) @ pairs

    def by_cell(self, weighted: Floats) -> Floats:
        return weighted.reshape(-1, self.points) @ np.ones(self.points)

    def expand[T: np.generic](self, by_cell: NDArray[T]) -> NDArray[T]:
        return np.repeat(by_cell, self.points)


class _Cut(Basis):
    """Each leaf has its own table."""

    def __init__(self, chunk: CellChunk, tabulate: Callable[[CellPoints], Floats]) -> None:
        self.tables = [tabulate(batch) for batch in chunk.batches]
        self.owners = [np.searchsorted(chunk.cells, batch.cells) for batch in chunk.batches]
        self.ends = list(accumulate(batch.shape[0] * batch.shape[1] for batch in chunk.batches))
        self.pooling = pooling(np.concatenate(self.owners), len(chunk.cells))

    def _pool(self, weighted: Floats, by_leaf: Callable[[Floats, Floats], Floats]) -> Floats:
        pairs = zip(np.split(weighted, self.ends[:-1]), self.tables, strict=True)
        return self.pooling @ np.concatenate([by_leaf(w.reshape(t.shape[:2]), t) for w, t in pairs])

    def at_points(self, nodes: Floats) -> Floats:
        by_cell, pairs = np.ascontiguousarray(nodes.T), zip(self.owners, self.tables, strict=True)
        return np.concatenate([combine(by_cell.take(cells, axis=0), table).ravel() for cells, table in pairs])

    def load(self, weighted: Floats, power: int = 1) -> Floats:
        return self._pool(weighted, lambda w, t: combine(w, (t if power == 1 else t**power).swapaxes(1, 2))).T

    def matrices(self, weighted: Floats) -> Floats:
        return self._pool(weighted, lambda w, t: (t.swapaxes(1, 2) * w[:, None] @ t).reshape(len(t), -1))

    def by_cell(self, weighted: Floats) -> Floats:
        return self._pool(weighted, lambda w, t: w @ np.ones(t.shape[1]))

    def expand[T: np.generic](self, by_cell: NDArray[T]) -> NDArray[T]:
        pairs = zip(self.owners, self.tables, strict=True)
        return np.concatenate([np.repeat(by_cell[cells], table.shape[1]) for cells, table in pairs])


def pooling(cells: Ints, count: int) -> sparse.csc_array:
    """The matrix that adds up the rows of each cell."""
    return sparse.csc_array((np.ones(len(cells)), cells, np.arange(len(cells) + 1)), (count, len(cells)))
