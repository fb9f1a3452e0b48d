"""A habitat of patches joined by links."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.habitat.mesh import Frame


@dataclass(frozen=True, eq=False)
class Edges:
    """The links as the user listed them, which gives a flow its direction: from `origins` to `ends`.

    Unlike a network's links, these may repeat a pair, and may have a rate of 0. None joins a patch to itself.
    """

    origins: Ints
    ends: Ints
    columns: Mapping[str, Floats] = field(default_factory=dict)
    """A number for each edge, by its name in formulas. A cell that is empty or holds text is NaN."""


@dataclass(frozen=True, eq=False)
class Network:
    """Individuals move from patch `sources[k]` to patch `targets[k]` at D times `rates[k]`.

    An undirected link is listed once each way. No pair is listed twice, no patch is linked to itself,
    and every rate is positive.
    """

    ids: Sequence[str]
    sources: Ints
    targets: Ints
    rates: Floats
    columns: Mapping[str, Floats] = field(default_factory=dict)
    """What formulas may name, x and y among them. A cell that is empty or holds text is NaN."""
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The same columns as they were typed, for regions and messages."""
    origin: Callable[[int], str] | None = None
    """Names the file and row that a patch was read from."""
    notes: Sequence[str] = ()
    """Remarks on how the tables were read, which the results repeat."""
    frame: Frame = field(default_factory=Frame)
    """The georeference of the columns x and y."""
    drop_incomplete: bool = False
    """Whether a study leaves out the patches that lack a value in a column which it uses."""
    gaps: Mapping[str, Mask] = field(default_factory=dict)
    """For each column that the links needed, the patches that lack it, and so have no links."""
    edges: Edges | None = None
    """None where nothing says which way a link points, as with a kernel."""

    def __len__(self) -> int:
        return len(self.ids)

    def subset(self, kept: Mask) -> "Network":
        """Return some of the patches, with the links between them. In formulas each keeps its number ``i``.

        Args:
            kept: For each patch, whether it stays.

        Example:
            >>> import numpy as np
            >>> import ecodiffuse as ed
            >>> ed.patches(3, "chain").subset(np.array([False, True, True])).ids
            ['2', '3']
        """
        rows, renumbered, origin = np.flatnonzero(kept).tolist(), np.cumsum(kept) - 1, self.origin
        links = kept[self.sources] & kept[self.targets]
        columns = {"i": np.arange(1.0, len(self) + 1), **self.columns}
        if (edges := self.edges) is not None:
            inner = kept[edges.origins] & kept[edges.ends]
            origins, ends = renumbered[edges.origins[inner]], renumbered[edges.ends[inner]]
            edges = Edges(origins, ends, LazyColumns.of_rows(edges.columns, inner))
        return replace(
            self,
            ids=[self.ids[row] for row in rows],
            sources=renumbered[self.sources[links]],
            targets=renumbered[self.targets[links]],
            rates=self.rates[links],
            columns={name: values[kept] for name, values in columns.items()},
            labels={name: [cells[row] for row in rows] for name, cells in self.labels.items()},
            origin=None if origin is None else lambda patch: origin(rows[patch]),
            gaps={name: empty[kept] for name, empty in self.gaps.items()},
            edges=edges,
        )


@dataclass(frozen=True, eq=False)
class LazyColumns(Mapping[str, Floats]):
    """Each column is read when it is first looked up, so an unused one costs no time and is never refused."""

    readers: Mapping[str, Callable[[], Floats]]

    @classmethod
    def of_rows(cls, columns: Mapping[str, Floats], kept: Mask) -> "LazyColumns":
        """Some rows of other columns."""
        return cls({name: partial(_rows_of, columns, name, kept) for name in columns})

    @cached_property
    def _values(self) -> dict[str, Floats]:
        return {}

    def __getitem__(self, name: str) -> Floats:
        if name not in self._values:
            self._values[name] = self.readers[name]()
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self.readers

    def __iter__(self) -> Iterator[str]:
        return iter(self.readers)

    def __len__(self) -> int:
        return len(self.readers)


def _rows_of(columns: Mapping[str, Floats], name: str, kept: Mask) -> Floats:
    return columns[name][kept]
