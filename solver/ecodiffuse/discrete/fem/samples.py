"""The samples at which growth is summed, and the maps between them and the local unknowns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.fem.basis import Basis, Run, runs
from ecodiffuse.discrete.fem.batch import Batch, gauss, inset
from ecodiffuse.discrete.fem.domain import join
from ecodiffuse.discrete.fem.layout import Layout
from ecodiffuse.discrete.fem.sampling import Sampling
from ecodiffuse.habitat.coefficients import mingle
from ecodiffuse.model.growth import Values


class Block:
    """A run of cells with its shape functions, and the coefficients at its quadrature points."""

    def __init__(self, layout: Layout, run: Run) -> None:
        domain, self.run, self.cells = layout.domain, run, run.cells
        self.basis = Basis.on(run, lambda batch: batch.tabulate(layout.element))
        self.dofs = np.ascontiguousarray(layout.dofs[run.cells].T, dtype=np.intp)
        """As (shape functions, cells)."""
        self.weights = np.concatenate([domain.measures(batch).ravel() for batch in run.batches])
        self.values: Values = join([domain.evaluate(batch)[0] for batch in run.batches])

    def nodes(self, local: Floats) -> Floats:
        return local.take(self.dofs, mode="wrap")  # the default mode is slower, for checking each index

    def add(self, total: Floats, nodes: Floats) -> None:
        np.add.at(total, self.dofs.ravel(), nodes.ravel())

    def sample(self, nodes: Floats) -> Floats:
        return self.basis.sample(nodes)

    def integrals(self, values: Floats) -> Floats:
        return self.basis.by_cell(values * self.weights)

    def at_points[T: np.generic](self, by_cell: NDArray[T]) -> NDArray[T]:
        return self.basis.spread(by_cell)


def quadrature_runs(layout: Layout, sampling: Sampling, degree: int) -> Iterator[Run]:
    points, weights = gauss(layout.domain.shape, degree)
    return runs([Batch(sampling.whole, points[None], weights[None]), *sampling.composite], sampling.cut)


class Consistent:
    """Samples at the points of a quadrature. `weighted` values include its weights."""

    def __init__(self, layout: Layout, sampling: Sampling, degree: int) -> None:
        self.layout = layout
        self.blocks = blocks = [Block(layout, run) for run in quadrature_runs(layout, sampling, degree)]
        ends = [0, *accumulate(len(block.weights) for block in blocks)]
        self.parts = list(zip(blocks, map(slice, ends, ends[1:]), strict=True))
        self.cells = np.concatenate([block.at_points(block.cells.astype(np.int32)) for block in blocks])
        self.weights = np.concatenate([block.weights for block in blocks])
        self.values = join([block.values for block in blocks])
        for block, span in self.parts:  # views, so that nothing is stored twice
            block.weights = self.weights[span]
            block.values = {name: values[span] for name, values in self.values.items()}

    def sample(self, v: Floats) -> Floats:
        values = np.empty(len(self.weights))
        for block, span in self.parts:
            values[span] = block.basis.sample(block.nodes(v))
        return values

    def load(self, weighted: Floats, power: int = 1) -> Floats:
        total = np.zeros(self.layout.local)
        for block, span in self.parts:
            block.add(total, block.basis.load(weighted[span], power))
        return total

    def multiplier(self, weighted: Floats) -> Callable[[Floats], Floats]:
        """The product with `matrix`, which is never formed."""

        def multiply(v: Floats) -> Floats:
            total = np.zeros(self.layout.local)
            for block, span in self.parts:
                block.add(total, block.basis.load(block.basis.sample(block.nodes(v)) * weighted[span]))
            return total

        return multiply

    def matrix(self, weighted: Floats) -> sparse.csr_array:
        dofs, width = self.layout.dofs, self.layout.element.dim
        entries = np.empty((len(dofs), width**2))
        for block, span in self.parts:
            entries[block.cells] = block.basis.matrices(weighted[span])
        places = np.repeat(dofs, width, axis=1).ravel(), np.tile(dofs, width).ravel()
        return sparse.csr_array((entries.ravel(), places), (self.layout.local,) * 2)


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

    def multiplier(self, weighted: Floats) -> Callable[[Floats], Floats]:
        return partial(np.multiply, self.load(weighted))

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
