"""A habitat of patches joined by links."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.habitat.mesh import Frame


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

    def __len__(self) -> int:
        return len(self.ids)
