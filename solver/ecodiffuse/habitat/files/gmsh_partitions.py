"""This module tells a file with one of Gmsh's partitions from a file with all of them.

A file whose cells are all in one partition may still be whole, since Gmsh saves only the cells that are in
physical groups. So it counts as a part only if something else speaks of the other partitions.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Ints


class _Entity(NamedTuple):
    partition: int
    is_in_group: bool


class Partitions:
    """The partitions that a file has cells of, and those that it only mentions, for each dimension."""

    def __init__(self) -> None:
        self.entities: dict[int, dict[int, _Entity]] = defaultdict(dict)
        self.held: dict[int, set[int]] = defaultdict(set)
        self.saves_all = False
        self.has_ghosts = False

    def add_entity(self, dimension: int, number: int, partitions: Ints, is_in_group: bool) -> None:
        """In version 4, each file lists the entities of all the partitions."""
        if len(partitions) == 1:  # the others are the cuts between partitions
            self.entities[dimension][number] = _Entity(int(partitions[0]), is_in_group)

    def add_cells_4(self, dimension: int, number: int) -> None:
        if entity := self.entities[dimension].get(number):  # ghost cells have an entity that is not listed
            self.held[dimension].add(entity.partition)
            self.saves_all |= not entity.is_in_group

    def add_cells_2(self, dimension: int, tags: Sequence[Ints]) -> None:
        """The tags are a count, the cell's partition, and minus each partition in which it is a ghost."""
        if len(tags) > 1:
            self.held[dimension].update(np.unique(tags[1][tags[0] > 0]).tolist())
            self.has_ghosts |= any((ghosts < 0).any() for ghosts in tags[2:])

    def lone(self, dimension: int, stem: str) -> int | None:
        """Return the file's partition, if the others are in other files. Gmsh names them NAME_1.msh, ..."""
        if len(self.held[dimension]) != 1:
            return None
        (own,) = self.held[dimension]
        named = stem.endswith(f"_{own}")
        if entities := self.entities[dimension].values():
            saved = {entity.partition for entity in entities if entity.is_in_group or self.saves_all or named}
            return own if saved != {own} else None
        return own if self.has_ghosts or named else None
