"""The density at each D or time, in the parts that the ranks computed."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.view import View
from ecodiffuse.results import vtk


class Snapshot(NamedTuple):
    """The fields at one D or time, on the whole habitat or on one rank's part of it."""

    view: View
    values: Mapping[str, Floats]
    """`u`, `K` and `u - K` at the view's points; with two species also `R` and `N`.

    An open habitat also has `boundary`, and the vectors `flux` and `velocity`, with a row for each point.
    """


def snapshot(view: View, species: Mapping[str, Floats]) -> Snapshot:
    """Add u, K and their difference to the fields of a study. The last of those is u."""
    *_, u = species.values()
    return Snapshot(view, {"u": u, "K": view.capacity, "u - K": u - view.capacity, **species})


class Fields(ABC):
    """The fields of one member. A step is one row of its table."""

    times: list[float]
    """The D or t of each step."""

    @abstractmethod
    def parts(self, step: int) -> Iterator[Snapshot]:
        """Yield each rank's part in turn, so that a large field need never be whole in memory."""

    def share(self, step: int, rank: int) -> Snapshot:
        """This rank's share of a step. Together the ranks have each cell once."""
        view, values = self.whole(step)
        if not rank:
            return Snapshot(view, values)
        empty = replace(view, points=view.points[:0], cells=view.cells[:0], capacity=view.capacity[:0])
        return Snapshot(empty, {name: own[:0] for name, own in values.items()})

    def whole(self, step: int) -> Snapshot:
        """Join the parts of a step into one."""
        views, values = zip(*self.parts(step), strict=True)
        starts = np.cumsum([0, *(len(view.points) for view in views)])
        joined = {name: np.concatenate([v[name] for v in values]) for name in values[0]}
        points = np.concatenate([view.points for view in views])
        cells = np.concatenate([view.cells + start for view, start in zip(views, starts, strict=False)])
        return Snapshot(replace(views[0], points=points, cells=cells, capacity=joined["K"]), joined)


class KeptFields(Fields):
    """Fields that are kept in memory. Under MPI each rank keeps its own part."""

    def __init__(self) -> None:
        self.times, self.steps = [], list[tuple[View, Mapping[str, Floats]]]()

    def parts(self, step: int) -> Iterator[Snapshot]:
        yield snapshot(*self.steps[step])

    def share(self, step: int, rank: int) -> Snapshot:
        return snapshot(*self.steps[step])


class StoredFields(Fields):
    """Fields that are read on demand from the files that a ParaView collection lists."""

    def __init__(self, collection: Path) -> None:
        self.collection = collection
        steps = vtk.read_collection(collection)
        self.times, self._files = [time for time, _ in steps], [name for _, name in steps]

    def parts(self, step: int) -> Iterator[Snapshot]:
        for path in vtk.pieces(self.collection.parent / self._files[step]):
            yield Snapshot(*vtk.read_piece(path))
