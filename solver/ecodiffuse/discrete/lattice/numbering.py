"""Unknowns that the ranks own in consecutive runs."""

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.protocols import Numbering


class ContiguousNumbering(Numbering):
    """This rank owns the global numbers in `owned`. The ghosts are other numbers, in rising order."""

    def __init__(self, comm: Communicator, owned: range, ghosts: Ints) -> None:
        self.comm, self.first, self.ghosts = comm, owned.start, ghosts
        self.owned, self.local = len(owned), len(owned) + len(ghosts)
        by_owner = np.split(ghosts, np.searchsorted(ghosts, comm.allgather(owned.stop)[:-1]))
        asked = comm.mpi.alltoall(by_owner)
        self._shared = np.concatenate(asked) - self.first
        """The owned unknowns that are ghosts elsewhere, rank by rank."""
        self._shared_counts, self._ghost_counts = [len(own) for own in asked], [len(own) for own in by_owner]

    def global_numbers(self) -> Ints:
        return np.concatenate([self.first + np.arange(self.owned), self.ghosts])

    def local_numbers(self, numbers: Ints) -> Ints:
        """From global ones."""
        local = numbers - self.first
        foreign = (local < 0) | (local >= self.owned)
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
