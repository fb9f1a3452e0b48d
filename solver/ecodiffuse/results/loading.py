"""Reading a directory of results, whether or not its run finished."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import TypedDict

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.problem import BoundaryPart
from ecodiffuse.discrete.protocols import ModelKind
from ecodiffuse.errors import InputError
from ecodiffuse.results.designs import StoredDesigns, folder_name
from ecodiffuse.results.fields import StoredFields
from ecodiffuse.results.result import (
    EvolutionData,
    InvasionData,
    Member,
    OptimizationData,
    Origin,
    ResolvedCase,
    SweepData,
)
from ecodiffuse.results.summary import (
    FORMAT,
    SUMMARY,
    THEOREMS,
    MemberEntry,
    Summary,
    collection_name,
    read_summary,
)
from ecodiffuse.results.tables import TABLE, Columns, columns_of, read_rows
from ecodiffuse.studies.census import YIELD, totals_in_table
from ecodiffuse.studies.findings import Peak, SingularKind, Trial
from ecodiffuse.studies.openness import losses_in_table
from ecodiffuse.studies.sensitivity import SENSITIVITY


def read_members(directory: Path) -> list[Member]:
    """The members of the result in a directory. Their fields are read only when they are used."""
    if (summary := read_summary(directory)) is None:
        raise InputError(
            f"{directory}: there is no {SUMMARY} of ecodiffuse here. Name a directory of results."
        )
    if summary["format"] != FORMAT:
        raise InputError(
            f"{directory}: these results have format {summary['format']}. Upgrade ecodiffuse to open them."
        )
    try:
        return _members(directory.absolute(), summary)
    except FileNotFoundError as error:
        cause = (
            "is missing"
            if summary["finished"]
            else "has not been written: the run ended before its first row"
        )
        raise InputError(f"{directory}: {Path(error.filename).name} {cause}.") from None
    except (ValueError, LookupError, TypeError, SyntaxError) as error:
        raise InputError(
            f"{directory}: the results have been edited or damaged ({error}). Run the case again."
        ) from None


def _members(directory: Path, summary: Summary) -> list[Member]:
    study, listed = summary["study"], summary.get("parameters", {})
    names = list(listed)
    origin = Origin(summary["case"], summary["versions"], summary["name"], summary["fingerprint"])
    trials = _trials(directory / THEOREMS)
    members: list[Member] = []
    if not (rows := read_rows(directory, study, listed)):
        (directory / TABLE[study]).stat()  # it may be missing
    for k, values in enumerate(product(*listed.values())):
        if values not in rows and not summary["finished"]:
            continue
        parameters, columns = dict(zip(names, values, strict=True)), columns_of(rows[values])
        if summary["finished"]:
            entry = summary["members"][k] if names else summary
        else:
            entry = _unfinished_entry(columns, summary["case"] or {})
        own_trials = tuple(trial for owner, trial in trials if owner == parameters)
        readers: Mapping[str, Callable[[Columns, MemberEntry], Member]] = {
            "sweep": partial(_sweep, theorems=own_trials),
            "evolve": _evolution,
            "invade": _invasion,
            "optimize": partial(_optimization, designs=directory / folder_name(k if names else None)),
        }
        member = readers[study](columns, entry)
        collection = directory / collection_name(k if names else None)
        fields = StoredFields(collection) if collection.exists() else None
        members.append(replace(member, parameters=parameters, _fields=fields, _origin=origin))
    if not members:
        raise ValueError(f"{TABLE[study]} has no rows")
    return members


def _trials(path: Path) -> Sequence[tuple[Mapping[str, float], Trial]]:
    """Each theorem that was tested, after the parameters of the member that it was tested on."""
    entries = json.loads(path.read_bytes())["theorems"] if path.exists() else []
    return [(entry.pop("parameters", {}), Trial(**entry)) for entry in entries]


def _unfinished_entry(columns: Columns, case: ResolvedCase) -> MemberEntry:
    """What stands in for the keys that a run writes only at its end."""
    plan, sensitivity = case.get("optimize", {}), case.get("output", {}).get("sensitivity")
    return MemberEntry(
        measure=np.nan,
        capacity=float(_numbers(columns, "capacity")[-1]) if "capacity" in columns else np.nan,
        unknowns=0,
        degree=None,
        notes=["The run is unfinished. Continue it with --resume."],
        mixed_total=None,
        reduced_mixed_total=None,
        slope_at_zero=None,
        crossings=[],
        crossing_errors=[],
        undecided_crossings=[],
        peaks=[],
        signs=[],
        pattern="undecided",
        critical_D=None,
        critical_D_error=None,
        D=np.nan,
        steady_at=None,
        competition=np.nan,
        selection=None,
        singular_D=[],
        singular_errors=[],
        singular_kinds=[],
        sensitivity_to=str(sensitivity) if sensitivity else None,
        vary=str(plan.get("vary")),
        goal=str(plan.get("goal")),
        mean=None,
        starts=int(str(plan.get("starts", 0))),
    )


class _Common(TypedDict):
    """The arguments that every kind of member takes."""

    total: Floats
    min: Floats
    max: Floats
    measure: float
    capacity: float
    unknowns: int
    degree: int | None
    model: ModelKind
    notes: tuple[str, ...]
    is_open: bool
    boundaries: tuple[BoundaryPart, ...]
    loss: dict[int, Floats]
    totals: dict[str, Floats]
    yield_: Floats | None


def _common(columns: Columns, entry: MemberEntry) -> _Common:
    return _Common(
        total=_numbers(columns, "total"),
        min=_numbers(columns, "min"),
        max=_numbers(columns, "max"),
        measure=entry["measure"],
        capacity=np.inf if entry["capacity"] is None else entry["capacity"],
        unknowns=entry["unknowns"],
        degree=entry["degree"],
        model=entry.get("model", "continuum" if entry["degree"] else "patches"),
        notes=tuple(entry["notes"]),
        is_open=entry.get("is_open", False),
        boundaries=tuple(BoundaryPart(**part) for part in entry.get("boundaries", ())),
        loss={number: np.array(rates, dtype=float) for number, rates in losses_in_table(columns).items()},
        totals={name: np.array(own, dtype=float) for name, own in totals_in_table(columns).items()},
        yield_=_optional_numbers(columns, YIELD),
    )


def _sweep(columns: Columns, entry: MemberEntry, theorems: tuple[Trial, ...]) -> SweepData:
    return SweepData(
        **_common(columns, entry),
        D=_numbers(columns, "D"),
        excess=_numbers(columns, "excess"),
        error=_optional_numbers(columns, "error"),
        verdict=tuple(map(str, columns["verdict"])),
        reduced_total=_optional_numbers(columns, "reduced_total"),
        mixed_total=entry["mixed_total"],
        reduced_mixed_total=entry["reduced_mixed_total"],
        slope_at_zero=entry["slope_at_zero"],
        crossings=tuple(entry["crossings"]),
        crossing_errors=tuple(entry["crossing_errors"]),
        undecided_crossings=tuple(entry["undecided_crossings"]),
        peaks=tuple(Peak(**peak) for peak in entry["peaks"]),
        signs=tuple(entry["signs"]),
        pattern=entry["pattern"],
        critical_D=entry["critical_D"],
        critical_D_error=entry["critical_D_error"],
        growth_rate=_optional_numbers(columns, "growth_rate"),
        growth_rate_error=_optional_numbers(columns, "growth_rate_error"),
        thresholds=tuple(entry.get("thresholds", ())),
        threshold_errors=tuple(entry.get("threshold_errors", ())),
        sensitivity=_optional_numbers(columns, SENSITIVITY),
        sensitivity_to=entry.get("sensitivity_to"),
        theorems=theorems,
    )


def _evolution(columns: Columns, entry: MemberEntry) -> EvolutionData:
    return EvolutionData(
        **_common(columns, entry),
        t=_numbers(columns, "t"),
        resource_total=_optional_numbers(columns, "resource_total"),
        capacities=_optional_numbers(columns, "capacity"),
        D=entry["D"],
        steady_at=entry["steady_at"],
    )


def _invasion(columns: Columns, entry: MemberEntry) -> InvasionData:
    return InvasionData(
        **_common(columns, entry),
        D=_numbers(columns, "D"),
        invader_D=_numbers(columns, "invader_D"),
        growth_rate=_numbers(columns, "growth_rate"),
        error=_optional_numbers(columns, "error"),
        verdict=tuple(map(str, columns["verdict"])),
        competition=entry["competition"],
        selection=entry["selection"],
        singular_D=tuple(entry["singular_D"]),
        singular_errors=tuple(entry["singular_errors"]),
        singular_kinds=tuple(
            SingularKind(bool(own["attracts"]), own["invadable"]) for own in entry["singular_kinds"]
        ),
    )


def _optimization(columns: Columns, entry: MemberEntry, designs: Path) -> OptimizationData:
    return OptimizationData(
        **_common(columns, entry),
        D=_numbers(columns, "D"),
        start=_numbers(columns, "start"),
        best=_numbers(columns, "best"),
        error=_optional_numbers(columns, "error"),
        gain=_numbers(columns, "gain"),
        gain_error=_optional_numbers(columns, "gain_error"),
        spread=_numbers(columns, "spread"),
        fragment_width=_numbers(columns, "fragment_width"),
        vary=entry["vary"],
        goal=entry["goal"],
        mean=entry["mean"],
        starts=entry["starts"],
        _designs=StoredDesigns(designs),
    )


def _numbers(columns: Columns, name: str) -> Floats:
    return np.array(columns[name], dtype=float)


def _optional_numbers(columns: Columns, name: str) -> Floats | None:
    """None if the column is absent or has an empty cell."""
    return None if name not in columns or None in columns[name] else _numbers(columns, name)
