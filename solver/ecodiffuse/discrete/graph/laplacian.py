"""Dispersal on a network: the graph Laplacian."""

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.operators import Assembled
from ecodiffuse.discrete.protocols import Discretisation


class GraphLaplacian(Assembled):
    """(A v)[i] is the flow out of patch i less the flow into it. Link k carries rates[k] v[sources[k]]."""

    def __init__(self, space: Discretisation, sources: Ints, targets: Ints, rates: Floats) -> None:
        self.sources, self.targets, self.rates = sources, targets, rates
        links = sparse.csr_array((rates, (targets, sources)), shape=(space.unknowns,) * 2)
        matrix = (sparse.diags_array(links.sum(axis=0)) - links).tocsr()
        super().__init__(space, matrix, symmetric=(links != links.T).nnz == 0)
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
