"""The contents of summary.json and theorems.json."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from math import isfinite
from pathlib import Path
from typing import NotRequired, TypedDict

from ecodiffuse.discrete.protocols import ModelKind
from ecodiffuse.model.boundary import BoundaryKind
from ecodiffuse.results.result import (
    EvolutionData,
    FamilyData,
    InvasionData,
    Member,
    OptimizationData,
    Origin,
    ResolvedCase,
    StudyData,
    SweepData,
)
from ecodiffuse.results.tables import StudyName
from ecodiffuse.studies.findings import Curve, History, InvasionTable, OptimumTable

FORMAT = 1
SUMMARY, THEOREMS = "summary.json", "theorems.json"
_KEYS = {
    kind._study: [
        f.name
        for f in dataclasses.fields(found)
        if f.name == "capacity" or f.name not in (*kind._names, "loss", "capacities", "totals", "yield_")
    ]
    for kind, found in (
        (SweepData, Curve),
        (EvolutionData, History),
        (InvasionData, InvasionTable),
        (OptimizationData, OptimumTable),
    )
}
"""What the summary holds of each member: its capacity, and whatever is not a column of the table."""

type ListedParameters = Mapping[str, Sequence[float]]
"""The values of each parameter that makes a family."""


class Heading(TypedDict):
    """The keys that summary.json has from the start of a run."""

    format: int
    study: StudyName
    finished: bool
    name: str
    fingerprint: str | None
    case: ResolvedCase | None
    versions: Mapping[str, str]
    parameters: NotRequired[ListedParameters]


class BoundaryEntry(TypedDict):
    kind: BoundaryKind
    label: str
    measure: float


class MemberEntry(TypedDict, total=False):
    """The keys that a finished run adds for each member. A number that is not finite is stored as null."""

    measure: float
    capacity: float | None
    unknowns: int
    degree: int | None
    model: ModelKind
    """Absent from older results, which have no lattices."""
    notes: list[str]
    is_open: bool
    boundaries: list[BoundaryEntry]
    """Both are absent from older results, and so are the thresholds."""
    # Only after a sweep:
    mixed_total: float | None
    reduced_mixed_total: float | None
    slope_at_zero: float | None
    crossings: list[float]
    crossing_errors: list[float | None]
    undecided_crossings: list[float]
    peaks: list[dict[str, float]]
    signs: list[int]
    pattern: str
    critical_D: float | None
    critical_D_error: float | None
    thresholds: list[float]
    threshold_errors: list[float | None]
    sensitivity_to: str | None
    # Only after a run in time:
    D: float
    steady_at: float | None
    # Only after a study of invasion:
    competition: float
    selection: int | None
    singular_D: list[float]
    singular_errors: list[float | None]
    singular_kinds: list[dict[str, bool | None]]
    # Only after an optimisation:
    vary: str
    goal: str
    mean: float | None
    starts: int


class Summary(Heading, MemberEntry):
    """The whole file. A single member's keys stand at the top level, and a family's under `members`."""

    members: NotRequired[list[MemberEntry]]


def collection_name(member: int | None) -> str:
    """The ParaView file of the member with this index, or of a result that is not a family."""
    return "fields.pvd" if member is None else f"fields-{member + 1}.pvd"


def heading(origin: Origin, study: StudyName, parameters: ListedParameters, *, finished: bool) -> Heading:
    head = Heading(
        format=FORMAT,
        study=study,
        finished=finished,
        name=origin.name,
        fingerprint=origin.fingerprint,
        case=origin.case,
        versions=origin.versions,
    )
    if parameters:
        head["parameters"] = parameters
    return head


def summarise(result: StudyData) -> dict[str, object]:
    """The contents of summary.json for a finished run."""
    first = result._members[0]
    if not isinstance(result, FamilyData):
        head = heading(result._origin, first._study, {}, finished=True)
        return {**head, "finding": str(result), **_entry(first, None)}
    members = [{"parameters": m.parameters, **_entry(m, k)} for k, m in enumerate(result._members)]
    head = heading(result._origin, first._study, result.parameters, finished=True)
    return {**head, "finding": str(result), "unknowns": first.unknowns, "members": members}


def _entry(member: Member, index: int | None) -> dict[str, object]:
    values: dict[str, object] = {key: getattr(member, key) for key in _KEYS[member._study]}
    values["boundaries"] = [part._asdict() for part in member.boundaries]
    if isinstance(member, SweepData):
        values["peaks"] = [peak._asdict() for peak in member.peaks]
    if isinstance(member, InvasionData):
        values["singular_kinds"] = [kind._asdict() for kind in member.singular_kinds]
    values = {k: None if isinstance(v, float) and not isfinite(v) else v for k, v in values.items()}
    return values | {"fields": collection_name(index) if member._fields else None}


def list_trials(result: StudyData) -> dict[str, object] | None:
    """The contents of theorems.json, or None if no theorem was tested."""
    trials = [
        ({"parameters": member.parameters} if member.parameters else {}) | dataclasses.asdict(trial)
        for member in result._members
        for trial in member._trials
    ]
    return {"format": FORMAT, "theorems": trials} if trials else None


def read_summary(directory: Path) -> Summary | None:
    """The directory's summary.json, or None if there is none that ecodiffuse wrote."""
    try:
        summary: Summary = json.loads((directory / SUMMARY).read_bytes())
    except (OSError, ValueError):
        return None
    is_ours = isinstance(summary, dict) and {"format", "study", "fingerprint"} <= summary.keys()
    return summary if is_ours else None
