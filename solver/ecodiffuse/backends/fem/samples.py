"""The samples at which growth is summed, and the maps between them and the local unknowns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.backends.fem.batch import Batch, gauss, inset
from ecodiffuse.backends.fem.domain import join
from ecodiffuse.backends.fem.layout import Layout
from ecodiffuse.backends.fem.sampling import Sampling
from ecodiffuse.habitat.coefficients import mingle


class Basis:
    """Functions on cells at a quadrature. Whole cells share one table; each leaf of a cut one has its own."""

    def __init__(
        self, dofs: Ints, size: int, batches: list[Batch], tabulate: Callable[[Batch], Floats]
    ) -> None:
        self.dofs, self.size, self.table = dofs, size, tabulate(batches[0])[0]
        self.whole, self.whole_dofs = batches[0].cells, dofs[batches[0].cells].astype(np.intp)
        self.split = len(self.whole) * len(self.table)
        chunks = [chunk for batch in batches[1:] for chunk in batch.chunks() if len(chunk.cells)]
        self.leaves = [(chunk.cells, dofs[chunk.cells].astype(np.intp), tabulate(chunk)) for chunk in chunks]
        self.starts = self.split + np.cumsum([0, *(np.prod(chunk.shape) for chunk in chunks)])

    def _by_leaf(self, weighted: Floats) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        for (cells, dofs, table), (start, end) in zip(self.leaves, pairwise(self.starts), strict=True):
            yield cells, dofs, table, weighted[start:end].reshape(table.shape[:2])

    def sample(self, v: Floats) -> Floats:
        whole = (v[self.whole_dofs] @ self.table.T).ravel()
        cut = [np.einsum("lqk,lk->lq", table, v[dofs]).ravel() for _, dofs, table in self.leaves]
        return np.concatenate([whole, *cut]) if cut else whole

    def load(self, weighted: Floats, power: int = 1) -> Floats:
        by_cell = weighted[: self.split].reshape(-1, len(self.table)) @ self.table**power
        total = np.bincount(self.whole_dofs.ravel(), by_cell.ravel(), self.size).astype(float, copy=False)
        for _, dofs, table, weights in self._by_leaf(weighted):
            by_leaf = np.einsum("lq,lqk->lk", weights, table if power == 1 else table**power)
            np.add.at(total, dofs.ravel(), by_leaf.ravel())
        return total

    def matrix(self, weighted: Floats) -> sparse.csr_array:
        width = self.dofs.shape[1]
        pairs = np.einsum("qi,qj->qij", self.table, self.table).reshape(len(self.table), -1)
        entries = np.zeros((len(self.dofs), width**2))
        entries[self.whole] = weighted[: self.split].reshape(-1, len(self.table)) @ pairs
        for cells, _, table, weights in self._by_leaf(weighted):
            by_leaf = (table.swapaxes(1, 2) * weights[:, None] @ table).reshape(len(cells), -1)
            owners, which = np.unique(cells, return_inverse=True)
            entries[owners] += (
                sparse.csr_array((np.ones(len(cells)), (which, np.arange(len(cells))))) @ by_leaf
            )
        places = np.repeat(self.dofs, width, axis=1).ravel(), np.tile(self.dofs, width).ravel()
        return sparse.csr_array((entries.ravel(), places), (self.size, self.size))


class Consistent:
    """Samples at the points of a quadrature."""

    def __init__(self, layout: Layout, sampling: Sampling, degree: int) -> None:
        domain = layout.domain
        points, weights = gauss(domain.shape, degree)
        self.batches = [Batch(sampling.whole, points[None], weights[None]), *sampling.batches]
        self.cells = np.concatenate([np.repeat(b.cells.astype(np.int32), b.shape[1]) for b in self.batches])
        self.weights = np.concatenate([domain.measures(batch).ravel() for batch in self.batches])
        self.values = join([domain.evaluate(batch)[0] for batch in self.batches])
        basis = Basis(layout.dofs, layout.local, self.batches, lambda batch: batch.tabulate(layout.element))
        self.sample, self.load, self.matrix = basis.sample, basis.load, basis.matrix


@dataclass(frozen=True)
class Lumped:
    """Degree 1: each sample takes the value of one unknown, so growth adds only to the diagonal.

    An unknown has one sample for each set of coefficients around it, so a jump stays a jump.
    """

    layout: Layout
    dofs: Ints | None
    """None where the samples are the local unknowns themselves."""
    weights: Floats
    values: dict[str, Floats]

    @classmethod
    def at_nodes(cls, layout: Layout, values: dict[str, Floats]) -> "Lumped":
        return cls(layout, None, layout.scatter(shares(layout, layout.domain.cells)), values)

    @classmethod
    def over(cls, layout: Layout, sampling: Sampling) -> "Lumped":
        domain, parts = layout.domain, []
        for chunk in Batch(sampling.whole, inset(domain.corners)[None]).chunks():
            dofs, weights = layout.dofs[chunk.cells].ravel(), shares(layout, chunk.cells).ravel()
            parts.append(merge(dofs, weights, *domain.evaluate(chunk))[:4])
        for chunk in (chunk for batch in sampling.batches for chunk in batch.chunks()):
            weights = domain.measures(chunk)[..., None] * chunk.tabulate(layout.element)
            dofs, width = np.broadcast_to(layout.dofs[chunk.cells, None], weights.shape), layout.element.dim
            values, signature = domain.evaluate(chunk)
            values = {name: np.repeat(value, width) for name, value in values.items()}
            parts.append(merge(dofs.ravel(), weights.ravel(), values, np.repeat(signature, width))[:4])
        all_dofs, all_weights, all_values, signatures = zip(*parts, strict=True)
        pooled = merge(
            np.concatenate(all_dofs),
            np.concatenate(all_weights),
            join(list(all_values)),
            np.concatenate(signatures),
        )
        return cls(layout, *pooled[:3])

    @cached_property
    def cells(self) -> Ints:
        return self.layout.homes[0][slice(None) if self.dofs is None else self.dofs]

    def sample(self, v: Floats) -> Floats:
        return v if self.dofs is None else v[self.dofs]

    def load(self, weighted: Floats, power: int = 1) -> Floats:
        return (
            weighted
            if self.dofs is None
            else np.bincount(self.dofs, weighted, self.layout.local).astype(float, copy=False)
        )

    def matrix(self, weighted: Floats) -> sparse.csr_array:
        return sparse.diags_array(self.load(weighted), format="csr")


def shares(layout: Layout, cells: Ints) -> Floats:
    """The integral of each shape function of degree 1 over each cell."""
    domain = layout.domain
    points, weights = gauss(domain.shape, 1 if domain.affine else 2 * domain.geometry.element.degree + 2)
    batch = Batch(cells, points[None], weights[None])
    return domain.measures(batch) @ batch.tabulate(layout.element)[0]


def merge(
    dofs: Ints, weights: Floats, values: dict[str, Floats], signature: Ints
) -> tuple[Ints, Floats, dict[str, Floats], Ints, Ints]:
    """Pool the samples of an unknown that lie on one side of every jump and agree to five digits.

    The last result tells where each sample went.
    """
    key = signature
    for value in values.values():
        if value.strides != (0,):
            key = mingle(key, (value.view(np.uint64) + np.uint64(2**35)) >> np.uint64(36))
    # The unknown goes into the leading bits, so that samples come out in its order.
    key = dofs.astype(np.uint64) << np.uint64(33) | key >> np.uint64(31)
    _, first, pool = np.unique(key, return_index=True, return_inverse=True)
    total = np.bincount(pool, weights, len(first)).astype(float, copy=False)
    pooled = {}
    for name, value in values.items():
        pooled[name] = (
            value[first] + np.bincount(pool, weights * (value - value[first][pool]), len(first)) / total
        )
    return dofs[first].astype(np.intp), total, pooled, signature[first], pool
