"""Dispersal on a network: the graph Laplacian."""

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.protocols import Discretisation, Operator


class SparseOperator(Operator):
    """A matrix on one process."""

    def __init__(self, space: Discretisation, matrix: sparse.csr_array) -> None:
        self.space, self.numbering, self.components = space, space.numbering, space.components
        self._matrix, self._diagonal = matrix, matrix.diagonal()
        self.symmetric = (matrix != matrix.T).nnz == 0

    @property
    def diagonal(self) -> Floats:
        return self._diagonal

    def matrix(self) -> sparse.csr_array:
        return self._matrix

    def transpose(self) -> Operator:
        return self if self.symmetric else SparseOperator(self.space, self._matrix.T.tocsr())

    def apply_local(self, local: Floats) -> Floats:
        return self._matrix @ local


class GraphLaplacian(SparseOperator):
    """(A v)[i] is the flow out of patch i less the flow into it. Link k carries rates[k] v[sources[k]]."""

    def __init__(self, space: Discretisation, sources: Ints, targets: Ints, rates: Floats) -> None:
        self.sources, self.targets, self.rates = sources, targets, rates
        links = sparse.csr_array((rates, (targets, sources)), shape=(space.unknowns,) * 2)
        super().__init__(space, (sparse.diags_array(links.sum(axis=0)) - links).tocsr())
        labels = self.components.labels
        self._between = np.flatnonzero(labels[sources] != labels[targets])

    def apply(self, v: Floats) -> Floats:
        if not self.symmetric:
            return self.apply_local(v)
        # From differences, so that a level v has no flow at all.
        return np.bincount(self.sources, self.rates * (v[self.sources] - v[self.targets]), len(v))

    def removal(self, v: Floats) -> Floats:
        """Only the links between components count."""
        links, labels, count = self._between, self.components.labels, self.components.count
        if not len(links):
            return np.zeros(count)
        sources, targets = self.sources[links], self.targets[links]
        flows = self.rates[links] * v[sources]
        return np.bincount(labels[sources], flows, count) - np.bincount(labels[targets], flows, count)
