"""The data of a result: what a study found, its fields, and what would reproduce it.

The public `Result`, `Evolution` and `Family` in `api` extend these classes. A name that begins with an
underscore is hidden from their users, and is meant for the code that stores, prints and draws a result.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np

from ecodiffuse import machine
from ecodiffuse.arrays import Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.places import Designs
from ecodiffuse.results import optimum, wording
from ecodiffuse.results.fields import Fields
from ecodiffuse.results.invasion import outcome
from ecodiffuse.results.tables import Cell, StudyName
from ecodiffuse.studies.census import YIELD, total_column
from ecodiffuse.studies.findings import Curve, Findings, History, InvasionTable, OptimumTable, Trial
from ecodiffuse.studies.openness import loss_column

type ResolvedCase = Mapping[str, Mapping[str, object]]
"""The tables of a case file, with their defaults filled in."""


@dataclass(frozen=True)
class Origin:
    """Where a result came from, in enough detail to reproduce it."""

    case: ResolvedCase | None = None
    """None if the study was called from Python, without a case file."""
    versions: Mapping[str, str] = field(default_factory=dict)
    name: str = "ecodiffuse"
    fingerprint: str | None = None
    """A hash of the case and of the files that it reads."""
    files: tuple[Path, ...] = ()
    comm: Communicator = field(default_factory=Communicator)
    """The ranks that each hold a part of the fields."""
    writes: bool = field(default_factory=machine.leads)
    """Whether this process takes part in saving. Of several that hold the whole result, only one does."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StudyData:
    """Everything that one study found: a single member, or a family of them."""

    _origin: Origin = field(default_factory=Origin)

    @property
    def _members(self) -> "tuple[Member, ...]":
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Member(StudyData, Findings):
    """What a study found for one value of each parameter."""

    parameters: Mapping[str, float] = field(default_factory=dict)
    _fields: Fields | None = None
    _designs: Designs | None = None

    _study: ClassVar[StudyName]
    _names: ClassVar[tuple[str, ...]]
    """The columns of the table, beginning with D or t."""

    @property
    def _members(self) -> "tuple[Member, ...]":
        return (self,)

    @property
    def _axis(self) -> Floats:
        """The D or t of each row."""
        raise NotImplementedError

    @property
    def _trials(self) -> tuple[Trial, ...]:
        """The theorems that were tested."""
        return ()

    @property
    def _own_columns(self) -> dict[str, list[Cell]]:
        """Those of this study. A single value is repeated, and a column that does not apply is left out."""
        columns: dict[str, list[Cell]] = {}
        for name in self._names:
            values = getattr(self, name)
            if isinstance(values, np.ndarray | tuple):
                columns[name] = values.tolist() if isinstance(values, np.ndarray) else list(values)
            elif name in ("capacity", "error") or name.removesuffix("_error") in columns:
                columns[name] = [values] * len(self._axis)
        return columns

    @property
    def _columns(self) -> dict[str, list[Cell]]:
        """The table."""
        columns = self._own_columns | {
            total_column(name): list(own.tolist()) for name, own in self.totals.items()
        }
        columns |= {} if self.yield_ is None else {YIELD: list(self.yield_.tolist())}
        return columns | {loss_column(entry): list(rates.tolist()) for entry, rates in self.loss.items()}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SweepData(Member, Curve):
    """The steady state at each D."""

    theorems: tuple[Trial, ...] = ()

    _study = "sweep"
    _names = (
        "D",
        "total",
        "capacity",
        "excess",
        "error",
        "verdict",
        "min",
        "max",
        "reduced_total",
        "growth_rate",
        "growth_rate_error",
        "sensitivity",
    )

    @property
    def _axis(self) -> Floats:
        return self.D

    @property
    def _trials(self) -> tuple[Trial, ...]:
        return self.theorems

    def __str__(self) -> str:
        return wording.finding(self)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EvolutionData(Member, History):
    """The population against time."""

    _study = "evolve"
    _names = ("t", "total", "min", "max", "resource_total")

    @property
    def _axis(self) -> Floats:
        return self.t

    @property
    def _own_columns(self) -> dict[str, list[Cell]]:
        own = super()._own_columns
        return own if self.capacities is None else own | {"capacity": list(self.capacities.tolist())}

    def __str__(self) -> str:
        return wording.course(self)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InvasionData(Member, InvasionTable):
    """The invader's growth rate for each pair of rates."""

    _study = "invade"
    _names = ("D", "invader_D", "growth_rate", "error", "verdict", "total", "min", "max")

    @property
    def _axis(self) -> Floats:
        return self.D

    def __str__(self) -> str:
        return outcome(self)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OptimizationData(Member, OptimumTable):
    """The start and the best design at each D."""

    _study = "optimize"
    _names = (
        "D",
        "start",
        "best",
        "error",
        "gain",
        "gain_error",
        "spread",
        "fragment_width",
        "total",
        "min",
        "max",
    )

    @property
    def _axis(self) -> Floats:
        return self.D

    @property
    def _own_columns(self) -> dict[str, list[Cell]]:
        widths: list[Cell] = [None if np.isnan(width) else width for width in self.fragment_width.tolist()]
        return super()._own_columns | {"fragment_width": widths}

    def __str__(self) -> str:
        return optimum.outcome(self)


@dataclass(frozen=True, eq=False, repr=False)
class FamilyData[M: Member](StudyData):
    """A member for each combination of the listed parameters. The last parameter varies fastest."""

    members: tuple[M, ...]

    @property
    def parameters(self) -> dict[str, list[float]]:
        """The values of each parameter that was given as a list, by its name."""
        names = self.members[0].parameters
        return {
            name: list(dict.fromkeys(member.parameters[name] for member in self.members)) for name in names
        }

    @property
    def _members(self) -> tuple[Member, ...]:
        return self.members

    def __str__(self) -> str:
        return wording.family(self.members)
