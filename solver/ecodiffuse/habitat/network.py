"""A habitat of patches joined by links."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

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
        )
