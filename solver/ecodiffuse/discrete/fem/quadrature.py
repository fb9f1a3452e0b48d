"""The quadrature of growth, with the maps between its points and the local unknowns.

The forms `growth` and `multiplication` are applied in every iteration of every solve, so here they are
written as matrix products. tests/benchmarks/assembly.py measures that against DOLFINx: it is several times as
fast above degree 1, and about a hundred times where growth is lumped. It also serves cut cells, which a
compiled form cannot. tests/discrete/test_forms.py holds both to the UFL forms.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.coefficients import join
from ecodiffuse.discrete.fem import forms
from ecodiffuse.discrete.fem.basis import Basis, CellChunk, chunks_of
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.compiled import CompiledMatrix, compiled_matrix
from ecodiffuse.discrete.fem.evaluated import from_cell_matrices
from ecodiffuse.discrete.fem.numbering import LagrangeDofMap
from ecodiffuse.discrete.fem.points import CellPoints, inset
from ecodiffuse.discrete.fem.subdivision import Subdivision
from ecodiffuse.habitat.sites import hash_combine
from ecodiffuse.model.derivatives import is_derivative


class LagrangeBlock:
    """A chunk of cells, with its shape functions at its quadrature points."""

    def __init__(self, dofmap: LagrangeDofMap, chunk: CellChunk) -> None:
        self.chunk, self.cells, self.lagrange = chunk, chunk.cells, dofmap.element
        self.basis = Basis.on(chunk, lambda batch: batch.tabulate(dofmap.element))
        self.dofs = np.ascontiguousarray(dofmap.dofs[chunk.cells].T, dtype=np.intp)
        """As (shape functions, cells)."""
        self.weights: Floats = np.concatenate(
            [dofmap.domain.measures(batch).ravel() for batch in chunk.batches]
        )

    def nodes(self, local: Floats) -> Floats:
        return local.take(self.dofs, mode="wrap")  # the default mode is slower, for checking each index

    def add(self, total: Floats, nodes: Floats) -> None:
        np.add.at(total, self.dofs.ravel(), nodes.ravel())

    def at_points(self, nodes: Floats) -> Floats:
        return self.basis.at_points(nodes)

    def integrals(self, values: Floats) -> Floats:
        return self.basis.by_cell(values * self.weights)

    def least(self, values: Floats) -> Floats:
        """In each cell."""
        least = np.full(len(self.cells), np.inf)
        np.minimum.at(least, self.expand(np.arange(len(self.cells))), values)
        return least

    def expand[T: np.generic](self, by_cell: NDArray[T]) -> NDArray[T]:
        return self.basis.expand(by_cell)


def cell_chunks(dofmap: LagrangeDofMap, subdivision: Subdivision, exactness: int) -> Iterator[CellChunk]:
    """The whole cells come first, in their order."""
    whole = CellPoints.gauss(subdivision.whole, dofmap.domain.shape, exactness)
    return chunks_of([whole, *subdivision.composite], subdivision.cut)


class Consistent:
    """Gauss rules on the cells or their parts. `weighted` values include the weights."""

    def __init__(self, dofmap: LagrangeDofMap, subdivision: Subdivision, exactness: int) -> None:
        self.dofmap, self.exactness = dofmap, exactness
        self.whole = CellPoints.gauss(subdivision.whole, dofmap.domain.shape, exactness)
        self.blocks = [LagrangeBlock(dofmap, chunk) for chunk in cell_chunks(dofmap, subdivision, exactness)]
        ends = [0, *accumulate(len(block.weights) for block in self.blocks)]
        self.parts = list(zip(self.blocks, map(slice, ends, ends[1:]), strict=True))
        """Each block, with the place of its points among all."""
        self.cells = np.concatenate([block.expand(block.cells.astype(np.int32)) for block in self.blocks])
        self.weights = np.concatenate([block.weights for block in self.blocks])
        for block, span in self.parts:  # views, so that nothing is stored twice
            block.weights = self.weights[span]

    def at_points(self, v: Floats) -> Floats:
        values = np.empty(len(self.weights))
        for block, span in self.parts:
            values[span] = block.at_points(block.nodes(v))
        return values

    def load(self, weighted: Floats, power: int = 1) -> Floats:
        """∫ f φ, with this power of each shape function φ."""
        total = np.zeros(self.dofmap.local)
        for block, span in self.parts:
            block.add(total, block.basis.load(weighted[span], power))
        return total

    def multiply(self, weighted: Floats, v: Floats) -> Floats:
        """∫ c v φ, a block at a time so that the values stay in the processor's cache."""
        total = np.zeros(self.dofmap.local)
        for block, span in self.parts:
            block.add(total, block.basis.load(block.at_points(block.nodes(v)) * weighted[span]))
        return total

    @cached_property
    def _compiled(self) -> CompiledMatrix | None:
        cells = self.whole.cells
        return compiled_matrix(forms.multiplication, self.dofmap, cells, self.exactness, has_coefficient=True)

    def matrix(self, c: Floats) -> sparse.csr_array:
        """Of ∫ c v φ. DOLFINx assembles the whole cells, and the others use the tables that they hold."""
        matrices, done = [], 0
        if self._compiled:
            matrices.append(self._compiled(c[: (done := self.whole.size)]))
        if rest := [(block, span) for block, span in self.parts if span.start >= done]:
            cells = np.concatenate([block.cells for block, _ in rest])
            entries = np.concatenate([block.basis.matrices(c[span] * block.weights) for block, span in rest])
            matrices.append(from_cell_matrices(self.dofmap, cells, entries))
        return sum(matrices[1:], matrices[0])


@dataclass(frozen=True)
class Lumped:
    """Degree 1: each point takes the value of one unknown, so growth adds only to the diagonal.

    An unknown has one point for each set of coefficients around it, so a jump stays a jump.
    """

    dofmap: LagrangeDofMap
    dofs: Ints | None
    """The unknown of each point, or None where the points are the local unknowns themselves."""
    weights: Floats

    @classmethod
    def at_nodes(cls, dofmap: LagrangeDofMap) -> "Lumped":
        """The vertex rule."""
        return cls(dofmap, None, dofmap.add_up(shares(dofmap, dofmap.domain.cells)))

    @classmethod
    def fitted(
        cls, dofmap: LagrangeDofMap, subdivision: Subdivision, coefficients: MeshCoefficients
    ) -> tuple["Lumped", dict[str, Floats]]:
        """The rule for coefficients that jump, and their values at its points."""
        domain, parts = dofmap.domain, []
        for chunk in CellPoints(subdivision.whole, inset(domain.corners)[None]).chunks():
            dofs, weights = dofmap.dofs[chunk.cells].ravel(), shares(dofmap, chunk.cells).ravel()
            parts.append(merge(dofs, weights, *coefficients.evaluate(chunk))[:4])
        for chunk in (chunk for batch in subdivision.batches for chunk in batch.chunks()):
            weights = domain.measures(chunk)[..., None] * chunk.tabulate(dofmap.element)
            dofs, width = np.broadcast_to(dofmap.dofs[chunk.cells, None], weights.shape), dofmap.element.dim
            values, signature = coefficients.evaluate(chunk)
            values = {name: np.repeat(value, width) for name, value in values.items()}
            parts.append(merge(dofs.ravel(), weights.ravel(), values, np.repeat(signature, width))[:4])
        all_dofs, all_weights, all_values, signatures = zip(*parts, strict=True)
        dofs, weights, values, *_ = merge(
            np.concatenate(all_dofs),
            np.concatenate(all_weights),
            join(list(all_values)),
            np.concatenate(signatures),
        )
        return cls(dofmap, dofs, weights), values

    @cached_property
    def cells(self) -> Ints:
        return self.dofmap.homes[0][slice(None) if self.dofs is None else self.dofs]

    def at_points(self, v: Floats) -> Floats:
        return v if self.dofs is None else v[self.dofs]

    def load(self, weighted: Floats) -> Floats:
        if self.dofs is None:
            return weighted
        return np.bincount(self.dofs, weighted, self.dofmap.local).astype(float, copy=False)


def shares(dofmap: LagrangeDofMap, cells: Ints) -> Floats:
    """The integral of each shape function of degree 1 over each cell."""
    domain = dofmap.domain
    batch = CellPoints.gauss(
        cells, domain.shape, 1 if domain.affine else 2 * domain.geometry.element.degree + 2
    )
    return domain.measures(batch) @ batch.tabulate(dofmap.element)[0]


def side_of(values: dict[str, Floats], signature: Ints) -> Ints:
    """A hash that is the same at points on one side of every jump, if their values agree to five digits."""
    key = signature
    for name, value in values.items():
        if value.strides != (0,) and not is_derivative(name):
            key = hash_combine(key, (value.view(np.uint64) + np.uint64(2**35)) >> np.uint64(36))
    return key


def merge(
    dofs: Ints, weights: Floats, values: dict[str, Floats], signature: Ints
) -> tuple[Ints, Floats, dict[str, Floats], Ints, Ints]:
    """Pool the points of an unknown that lie on one side of every jump and agree to five digits.

    The last result tells where each point went.
    """
    # The unknown goes into the leading bits, so that points come out in its order.
    key = dofs.astype(np.uint64) << np.uint64(33) | side_of(values, signature) >> np.uint64(31)
    _, first, pool = np.unique(key, return_index=True, return_inverse=True)
    total = np.bincount(pool, weights, len(first)).astype(float, copy=False)
    pooled = {}
    for name, value in values.items():
        pooled[name] = (
            value[first] + np.bincount(pool, weights * (value - value[first][pool]), len(first)) / total
        )
    return dofs[first].astype(np.intp), total, pooled, signature[first], pool
