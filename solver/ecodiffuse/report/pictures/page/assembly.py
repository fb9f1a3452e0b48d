"""Fills the templates of report.html and of a notebook's view of a result."""

from collections import Counter
from collections.abc import Mapping, Sequence

from ecodiffuse.report import sensitivity
from ecodiffuse.report.pictures.maps.charts import Profile
from ecodiffuse.report.pictures.numerals import setting
from ecodiffuse.report.pictures.page.case import as_toml, design_entry
from ecodiffuse.report.pictures.page.markup import TEMPLATES
from ecodiffuse.report.pictures.page.plate import Plate
from ecodiffuse.report.pictures.page.slides import Slides
from ecodiffuse.report.pictures.page.tables import key_figures, loss_table, table
from ecodiffuse.report.pictures.style import MOST_SPECIES
from ecodiffuse.results import optimum, wording
from ecodiffuse.results.designs import folder_name
from ecodiffuse.results.losses import boundary_name, losses
from ecodiffuse.results.phrases import counted
from ecodiffuse.results.result import (
    EvolutionData,
    FamilyData,
    InvasionData,
    OptimizationData,
    StudyData,
    SweepData,
)
from ecodiffuse.results.tables import TABLE

MOST_ROWS = 200
MOST_LOSS_ROWS = 9
MOST_NOTES = 8
LONGEST_CASE = 500_000
_MAIN = ("curve", "history", "invasion", "optimum")
_MORE_NOTES = "There are more notes than these."
_OUTCOMES = ("contradicted", "confirmed", "undecided", "not applicable")


def report(
    result: StudyData,
    plates: Mapping[str, Plate],
    slides: Slides | None,
    omitted: Sequence[str],
    openings: Plate | None = None,
    shift: Plate | None = None,
) -> str:
    """`openings` is the map of the boundaries and the flow. `shift` shows a changing habitat over time."""
    first, origin = result._members[0], result._origin
    trials = [(trial, member) for member in result._members for trial in member._trials]
    trials.sort(key=lambda pair: _OUTCOMES.index(pair[0].outcome))
    case = as_toml(origin.case) if origin.case else None
    main_name = next((name for name in _MAIN if name in plates), "")
    main = plates.get(main_name)
    of_invasion = isinstance(first, InvasionData)
    return TEMPLATES.get_template("report.html").render(
        name=origin.name,
        finding=str(result),
        notes=[*_notes(result), *omitted],
        key_figures=key_figures(result),
        main=main,
        main_name=main_name,
        plates={name: plate for name, plate in plates.items() if plate is not main},
        slides=slides,
        cursor_plate=main if _has_one_axis(result) else None,
        openings=openings,
        shift=shift,
        changes=isinstance(first, EvolutionData) and first.capacities is not None,
        of_invasion=of_invasion,
        species=list(first.totals),
        counted=counted(first),
        most_species=MOST_SPECIES,
        losses=losses(result._members),
        loss_table=loss_table(result, MOST_LOSS_ROWS),
        exits=[boundary_name(first, entry) for entry in first.loss],
        axis=first._names[0],
        table=table(result, MOST_ROWS),
        meshed=first.degree is not None,
        table_file=TABLE[first._study],
        outcomes=Counter(trial.outcome for trial, _ in trials),
        trials=[(trial, setting(member.parameters)) for trial, member in trials[:MOST_ROWS]],
        case=case if case and len(case) <= LONGEST_CASE else None,
        from_file=bool(case),
        command="theorems" if trials else first._study,
        versions=origin.versions,
        sensitivity_to=first.sensitivity_to if isinstance(first, SweepData) else None,
        sensitivity=sensitivity.meaning(first),
        on_line=slides is not None and isinstance(slides.atlas[0].chart, Profile),
        **_of_optimum(result),
    )


def _has_one_axis(result: StudyData) -> bool:
    """Whether the main figure has one axis of D or t, on which the slider can be marked."""
    first = result._members[0]
    if isinstance(first, OptimizationData):
        return len(first.D) > 1
    return not isinstance(first, InvasionData) or len(result._members) == 1


def _of_optimum(result: StudyData) -> dict[str, object]:
    first, is_family = result._members[0], isinstance(result, FamilyData)
    if not isinstance(first, OptimizationData):
        return {"optimum": None}
    row = optimum.most_gaining_row(first)
    path = f"DIR/{folder_name(0 if is_family else None)}/{row + 1}.csv"
    example = {
        "where": setting({**first.parameters, "D": first.D[row]}),
        "line": design_entry(first.vary.rpartition(".")[2], path),
    }
    goal = optimum.goal_name(first)
    return {
        "optimum": first,
        "is_family": is_family,
        "goal": goal,
        "finest": optimum.FINEST,
        "example": example,
    }


def excerpt(result: StudyData, plate: Plate | None) -> str:
    return TEMPLATES.get_template("notebook.html").render(
        finding=str(result),
        losses=losses(result._members),
        notes=_notes(result),
        plate=plate,
        table=table(result, 9),
    )


def _notes(result: StudyData) -> list[str]:
    if tables := [member for member in result._members if isinstance(member, OptimizationData)]:
        found = optimum.notes(tables, [setting(table.parameters) for table in tables])
        return found[:MOST_NOTES] + [_MORE_NOTES] * (len(found) > MOST_NOTES)
    notes: dict[str, None] = {}
    for member in result._members:
        caveats = wording.caveats(member)
        own = (
            member.parameters
            and isinstance(member, SweepData | InvasionData)
            and "undecided" in member.verdict
        )
        where = f"With {setting(member.parameters)}: " if own else ""
        notes |= dict.fromkeys([*member.notes, *(where + caveat for caveat in caveats)])
        if len(notes) > MOST_NOTES:
            return [*list(notes)[:MOST_NOTES], _MORE_NOTES]
    return list(notes)
