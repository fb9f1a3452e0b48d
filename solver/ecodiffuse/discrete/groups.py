"""Sums and extremes over labelled groups across all ranks, and the connected components of a habitat."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.communicator import Communicator


class Groups:
    """`labels` gives the group of each item on this rank. Every rank gets the results for all groups."""

    def __init__(self, labels: Ints, count: int, comm: Communicator | None = None) -> None:
        self.labels, self.count, self.comm = labels, count, comm or Communicator()

    def sum(self, values: Floats, weights: Floats | None = None) -> Floats:
        if self.count == 1:
            return self.comm.sum(np.array([values.sum() if weights is None else values @ weights]))
        terms = values if weights is None else values * weights
        return self.comm.sum(np.bincount(self.labels, terms, self.count).astype(float))

    def max(self, values: Floats) -> Floats:
        if self.count == 1:
            return self.comm.max(np.array([values.max(initial=-np.inf)]))
        most = np.full(self.count, -np.inf)
        np.maximum.at(most, self.labels, values)
        return self.comm.max(most)

    def min(self, values: Floats) -> Floats:
        if self.count == 1:
            return self.comm.min(np.array([values.min(initial=np.inf)]))
        return -self.max(-values)

    def expand[T: np.generic](self, values: NDArray[T]) -> NDArray[T]:
        """Each group's value at its items. With one group it is a single number, which broadcasts."""
        return values[0] if self.count == 1 else values[self.labels]


class Components(Groups):
    """The connected components of a habitat, as groups of its unknowns.

    On a directed network they are strongly connected, and `feeds[j, i]` is positive if a link leads from
    component j to component i. Several independent problems, the members of a family, may lie side by side.
    D and every total then have one entry for each member.
    """

    def __init__(
        self, of_unknowns: Ints, of_points: Ints, members: Groups, comm: Communicator,
        feeds: sparse.csr_array | None = None,
    ) -> None:  # fmt: skip
        count = len(members.labels)
        super().__init__(of_unknowns, count, comm)
        self.of_points = Groups(of_points, count, comm)
        """The same components, as groups of the quadrature points."""
        self.members = members
        """The members, as groups of the components."""
        self._feeds = sparse.csr_array((count, count)) if feeds is None else feeds
        self.closed: Mask = np.diff(self._feeds.indptr) == 0
        """The components that no link leaves."""

    def per_unknown[T: np.generic](self, by_member: NDArray[T]) -> NDArray[T]:
        """Each member's value at its unknowns. With one member it is a single number, which broadcasts."""
        return by_member[0] if self.members.count == 1 else self.expand(self.members.expand(by_member))

    def fed_by(self, chosen: Mask) -> Mask:
        """The components into which a link leads from one of those chosen."""
        return chosen.astype(float) @ self._feeds > 0

    def downstream(self, values: Floats) -> Floats:
        """For each component, the greatest value among the components that reach it, itself included."""
        feeds = self._feeds
        if not feeds.nnz:
            return values
        result, seen = values.copy(), np.zeros(len(values), dtype=bool)
        for origin in np.argsort(-values):
            stack = [origin]
            while stack:
                if not seen[component := stack.pop()]:
                    seen[component], result[component] = True, values[origin]
                    stack.extend(feeds.indices[feeds.indptr[component] : feeds.indptr[component + 1]])
        return result


def sum_over_ranks(comm: Communicator, keys: Ints, values: Floats) -> Floats:
    """For each key, the sum of the values that all ranks have for it. Both have a column for each key."""
    keepers = keys[0] % comm.size
    parcels = comm.mpi.alltoall([(keys[:, keepers == k], values[:, keepers == k]) for k in range(comm.size)])
    theirs, parts = (np.hstack(own) for own in zip(*parcels, strict=True))
    _, which = np.unique(theirs, axis=1, return_inverse=True)
    sums = np.array([np.bincount(which.ravel(), row)[which.ravel()] for row in parts])
    answers = comm.mpi.alltoall(np.split(sums, np.cumsum([own.shape[1] for own, _ in parcels])[:-1], axis=1))
    result = np.empty_like(values)
    result[:, np.argsort(keepers, kind="stable")] = np.hstack(answers)
    return result
