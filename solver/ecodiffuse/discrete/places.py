"""The cells, pixels or patches of a habitat, in each of which a design has one value."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.communicator import Communicator
from ecodiffuse.habitat.design import Design
from ecodiffuse.habitat.sites import describe_point, hash_combine
from ecodiffuse.model.growth import Values

PLACE = "#place"
"""Among the coefficients of a problem with designs: the number of the place that each point lies in."""
_BINS = np.pi * 1e6
"""Along each axis. It is irrational, so that no centre of a regular grid lies on the border of two bins."""


def places_of(values: Values) -> Ints:
    return values[PLACE].astype(int)


class Places(NamedTuple):
    """This rank's."""

    volumes: Floats
    centres: Floats
    """A row of coordinates for each. Patches have none, and go by their ids."""
    ids: Sequence[str] = ()

    @property
    def addresses(self) -> Floats:
        """Coordinates that identify each place in a checkpoint."""
        return np.arange(len(self.ids), dtype=float)[:, None] if self.ids else self.centres

    def describe(self, place: int) -> str:
        return f"in patch {self.ids[place]}" if self.ids else describe_point(self.centres[place])

    def noise(self, seed: int, comm: Communicator) -> Floats:
        """A number from -1 to 1 for each place. It is a hash of the address, so that ranks do not matter."""
        hashed: Ints = np.full(len(self.volumes), seed, dtype=np.uint64)
        for coordinate in self.addresses.T:
            low, high = comm.min(coordinate.min(initial=np.inf)), comm.max(coordinate.max(initial=-np.inf))
            hashed = hash_combine(hashed, np.rint(_BINS * (coordinate - low) / (high - low or 1)) + 0.0)
        return hash_combine(hashed, hashed >> np.uint64(32)) / 2.0**63 - 1

    def design(self, values: Floats) -> Design:
        return Design(values, self.centres, self.ids)

    def whole_design(self, values: Floats, comm: Communicator) -> Design:
        """With the places of all ranks, in an order that does not depend on how many there are."""
        if self.ids:
            return self.design(values)
        values, centres = (np.concatenate(comm.allgather(own)) for own in (values, self.centres))
        order = np.lexsort(centres.T)
        return Design(values[order], centres[order])

    def values_of(self, whole: Design) -> Floats:
        """The inverse of that."""
        return whole.values if self.ids else whole.values[whole._nearest(self.centres)[0]]


class Designs(Protocol):
    """The whole design of each row of an optimisation."""

    def __getitem__(self, row: int, /) -> Design: ...
