"""Dispersal on a network: the graph Laplacian."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.operators import Assembled, Movement
from ecodiffuse.discrete.protocols import Discretisation, Operator

_MOST_CANCELLATION = 100
"""A net flow that is at least one part in this of the outflow is right to 13 digits in a plain product."""


class GraphLaplacian(Movement):
    """(A v)[i] is the flow out of patch i less the flow into it. Link k carries rates[k] v[sources[k]].

    `exits` are the rates at which the patches lose individuals to the outside.
    """

    def __init__(
        self, space: Discretisation, sources: Ints, targets: Ints, rates: Floats, exits: Floats | None = None
    ) -> None:
        self.sources, self.targets, self.rates = sources, targets, rates
        self.conserves, self.losses = exits is None, np.zeros(space.unknowns) if exits is None else exits
        self._assemble(space)
        labels = self.components.labels
        self._between = np.flatnonzero(labels[sources] != labels[targets])

    def _assemble(self, space: Discretisation) -> None:
        links = sparse.csr_array((self.rates, (self.targets, self.sources)), shape=(space.unknowns,) * 2)
        matrix = (sparse.diags_array(links.sum(axis=0) + self.losses) - links).tocsr()
        Assembled.__init__(self, space, matrix, symmetric=(links != links.T).nnz == 0)

    def apply(self, v: Floats) -> Floats:
        if not self.symmetric:
            return self.apply_local(v)
        # From differences, so that a level v has no flow at all.
        outflow = np.bincount(self.sources, self.rates * (v[self.sources] - v[self.targets]), len(v))
        return outflow if self.conserves else outflow + self.losses * v

    def removal(self, v: Floats) -> Floats:
        """Only the exits and the links between components count."""
        links, labels, count = self._between, self.components.labels, self.components.count
        if not len(links):
            return super().removal(v)
        sources, targets = self.sources[links], self.targets[links]
        flows = self.rates[links] * v[sources]
        passed_on = np.bincount(labels[sources], flows, count) - np.bincount(labels[targets], flows, count)
        return super().removal(v) + passed_on


class DenseLaplacian(GraphLaplacian):
    """The same for a nearly full matrix, which is kept as an `array` and multiplied by BLAS."""

    def _assemble(self, space: Discretisation) -> None:
        self.space, self.numbering, self.components = space, space.numbering, space.components
        self.array = np.zeros((space.unknowns,) * 2)
        self.array[self.targets, self.sources] = -self.rates
        self._diagonal = self.losses - self.array.sum(axis=0)
        np.fill_diagonal(self.array, self._diagonal)
        self.symmetric = np.array_equal(self.array, self.array.T)

    @cached_property
    def _sparse(self) -> sparse.csr_array:
        return sparse.csr_array(self.array)

    def matrix(self) -> sparse.csr_array:
        return self._sparse

    def transpose(self) -> Operator:
        return self if self.symmetric else Assembled(self.space, self._sparse.T.tocsr(), symmetric=False)

    def apply_local(self, local: Floats) -> Floats:
        from scipy.linalg.blas import dsymv

        # The product is bound by memory, and the symmetric one reads only half of the array.
        return dsymv(1.0, self.array.T, local) if self.symmetric else self.array @ local

    def apply(self, v: Floats) -> Floats:
        if not self.symmetric:
            return self.apply_local(v)
        # A level has no flow. Taking it away first leaves few rows that have to be summed from differences.
        varying = v - (level := np.median(v))
        result = self.apply_local(varying) + level * self.losses
        for row in np.flatnonzero(self.diagonal * abs(varying) > _MOST_CANCELLATION * abs(result)).tolist():
            result[row] = self.array[row] @ (v - v[row]) + self.losses[row] * v[row]
        return result
