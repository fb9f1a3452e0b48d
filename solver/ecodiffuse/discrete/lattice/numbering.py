"""Unknowns that the ranks own in consecutive runs."""

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.ordering import interleaved
from ecodiffuse.discrete.protocols import Numbering


class ContiguousNumbering(Numbering):
    """This rank owns the pixels with the numbers in `owned`. The ghosts are others, in rising order.

    The k-th pixel that it owns is the unknown `order[k]`, and the other way round.
    """

    def __init__(self, comm: Communicator, owned: range, ghosts: Ints) -> None:
        self.comm, self.first, self.ghosts = comm, owned.start, ghosts
        self.owned, self.local = len(owned), len(owned) + len(ghosts)
        self.order = interleaved(self.owned, self.owned)
        by_owner = np.split(ghosts, np.searchsorted(ghosts, comm.allgather(owned.stop)[:-1]))
        asked = comm.mpi.alltoall(by_owner)
        self._shared = self.order[np.concatenate(asked) - self.first]
        """The owned unknowns that are ghosts elsewhere, rank by rank."""
        self._shared_counts, self._ghost_counts = [len(own) for own in asked], [len(own) for own in by_owner]

    def global_numbers(self) -> Ints:
        return self.scatter_forward(self.first + np.arange(self.owned, dtype=float)).astype(np.int64)

    def local_numbers(self, numbers: Ints) -> Ints:
        """Of the pixels with these numbers."""
        local = numbers - self.first
        foreign = (local < 0) | (local >= self.owned)
        local[~foreign] = self.order[local[~foreign]]
        local[foreign] = self.owned + np.searchsorted(self.ghosts, numbers[foreign])
        return local

    def scatter_forward(self, owned: Floats) -> Floats:
        if self.comm.size == 1:
            return owned
        local = np.concatenate([owned, np.empty(len(self.ghosts))])
        sent = [owned[self._shared].astype(float), self._shared_counts]
        self.comm.mpi.Alltoallv(sent, [local[self.owned :], self._ghost_counts])
        return local

    def scatter_reverse(self, local: Floats) -> Floats:
        if self.comm.size == 1:
            return local
        received = np.empty(len(self._shared))
        sent = [local[self.owned :].astype(float), self._ghost_counts]
        self.comm.mpi.Alltoallv(sent, [received, self._shared_counts])
        np.add.at(local, self._shared, received)
        return local[: self.owned]
