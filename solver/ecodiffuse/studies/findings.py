"""What the studies find, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.problem import BoundaryPart
from ecodiffuse.discrete.protocols import ModelKind


class Peak(NamedTuple):
    D: float
    total: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    total: Floats
    """∫u in each row. Under a consumer's law it is the consumer's, and in a community the first species'."""
    min: Floats
    max: Floats
    measure: float
    """Length, area, volume or number of patches."""
    capacity: float
    """∫max(K, 0)."""
    unknowns: int
    degree: int | None
    """Of the finite elements. None on patches and lattices."""
    model: ModelKind
    notes: tuple[str, ...] = ()
    is_open: bool = False
    """Whether there is a flow, or individuals can leave."""
    boundaries: tuple[BoundaryPart, ...] = ()
    loss: Mapping[int, Floats] = field(default_factory=dict)
    """By the number of each open entry of the boundary: the rate of loss through it in each row."""
    totals: Mapping[str, Floats] = field(default_factory=dict)
    """By the name of each species of a community, with the one that counts first."""
    yield_: Floats | None = None
    """∫ harvest u in each row."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(Findings):
    """The steady state against D."""

    D: Floats
    excess: Floats
    error: Floats | None
    verdict: tuple[str, ...]
    reduced_total: Floats | None = None
    mixed_total: float | None = None
    reduced_mixed_total: float | None = None
    slope_at_zero: float | None = None
    crossings: tuple[float, ...] = ()
    crossing_errors: tuple[float | None, ...] = ()
    undecided_crossings: tuple[float, ...] = ()
    """Changes of sign that the error could explain."""
    peaks: tuple[Peak, ...] = ()
    signs: tuple[int, ...] = ()
    """Of the excess before, between and after the crossings."""
    pattern: str = "undecided"
    critical_D: float | None = None
    critical_D_error: float | None = None
    growth_rate: Floats | None = None
    growth_rate_error: Floats | None = None
    thresholds: tuple[float, ...] = ()
    threshold_errors: tuple[float | None, ...] = ()
    sensitivity: Floats | None = None
    """What the total gains for each unit of a coefficient that is added everywhere."""
    sensitivity_to: str | None = None
    """The name of that coefficient."""


@dataclass(frozen=True, eq=False, kw_only=True)
class History(Findings):
    """The population against time."""

    t: Floats
    D: float
    resource_total: Floats | None = None
    capacities: Floats | None = None
    """∫max(K, 0) in each row, if the model changes in time. `capacity` is then the last."""
    steady_at: float | None = None
    """The time at which the run stopped by itself."""


class SingularKind(NamedTuple):
    """Of a singular rate of dispersal. None means that the error leaves it open."""

    attracts: bool
    """Whether evolution leads to it (convergence stability)."""
    invadable: bool | None
    """Whether a mutant with a nearby rate can invade it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class InvasionTable(Findings):
    """A row for each pair of rates. The total, `min` and `max` are the resident's."""

    D: Floats
    invader_D: Floats
    growth_rate: Floats
    error: Floats | None
    verdict: tuple[str, ...]
    competition: float = 1.0
    selection: int | None = None
    """At the least D where it is decided: 1 if a slightly faster mutant invades, and -1 if a slower one does.
    It is 0 if all are neutral, and None if it is nowhere decided."""
    singular_D: tuple[float, ...] = ()
    singular_errors: tuple[float | None, ...] = ()
    singular_kinds: tuple[SingularKind, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class OptimumTable(Findings):
    """A row for each D. The total, `min` and `max` are the best design's, and the capacity is the start's."""

    D: Floats
    start: Floats
    best: Floats
    error: Floats | None
    gain: Floats
    gain_error: Floats | None
    spread: Floats
    """How far the goals that the starts reached lie apart."""
    fragment_width: Floats
    """In cells or pixels. It is NaN on patches, and for a level design."""
    vary: str
    goal: str
    mean: float | None
    starts: int


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One statement of the theory, held against the computation."""

    name: str
    statement: str
    outcome: Literal["confirmed", "contradicted", "undecided", "not applicable"]
    reason: str
    """Why the hypotheses hold or fail, or what would decide."""
    predicted: str = ""
    computed: str = ""
    error: float | None = None
