"""Fills the templates of report.html and of a notebook's view of a result."""

from collections import Counter
from collections.abc import Mapping, Sequence

from ecodiffuse.report.pictures.numerals import setting
from ecodiffuse.report.pictures.page.case import as_toml
from ecodiffuse.report.pictures.page.markup import TEMPLATES
from ecodiffuse.report.pictures.page.plate import Plate
from ecodiffuse.report.pictures.page.slides import Slides
from ecodiffuse.report.pictures.page.tables import key_figures, loss_table, table
from ecodiffuse.report.pictures.style import MOST_SPECIES
from ecodiffuse.results import wording
from ecodiffuse.results.losses import boundary_name, losses
from ecodiffuse.results.phrases import counted
from ecodiffuse.results.result import EvolutionData, InvasionData, StudyData, SweepData
from ecodiffuse.results.tables import TABLE

MOST_ROWS = 200
MOST_LOSS_ROWS = 9
MOST_NOTES = 8
LONGEST_CASE = 500_000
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
    main = plates.get("curve") or plates.get("history") or plates.get("invasion") or plates.get("optimum")
    of_invasion = isinstance(first, InvasionData)
    return TEMPLATES.get_template("report.html").render(
        name=origin.name,
        finding=str(result),
        notes=[*_notes(result), *omitted],
        key_figures=key_figures(result),
        main=main,
        plates={name: plate for name, plate in plates.items() if plate is not main},
        slides=slides,
        cursor_plate=None if of_invasion and len(result._members) > 1 else main,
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
    )


def excerpt(result: StudyData, plate: Plate | None) -> str:
    return TEMPLATES.get_template("notebook.html").render(
        finding=str(result),
        losses=losses(result._members),
        notes=_notes(result),
        plate=plate,
        table=table(result, 9),
    )


def _notes(result: StudyData) -> list[str]:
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
            return [*list(notes)[:MOST_NOTES], "There are more notes than these."]
    return list(notes)
