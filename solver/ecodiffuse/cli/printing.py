"""Results on the terminal."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ecodiffuse.report import sensitivity
from ecodiffuse.results import invasion, optimum, wording
from ecodiffuse.results.losses import losses
from ecodiffuse.results.phrases import counted
from ecodiffuse.results.result import FamilyData, InvasionData, Member, OptimizationData, StudyData, SweepData
from ecodiffuse.results.tables import Cell, Columns, columns_of
from ecodiffuse.studies.census import YIELD, total_column
from ecodiffuse.studies.findings import Trial
from ecodiffuse.studies.openness import loss_column
from ecodiffuse.timing import Stopwatch

_WIDTH = 100
_MOST_ROWS = 12
_MOST_NOTES = 8
_MOST_RATES = 31
"""Along each side of the matrix of verdicts."""
_FORMATS = {
    "D": ".4g",
    "t": ".4g",
    "excess": "+.3e",
    "error": ".1e",
    "growth_rate": ".6g",
    "growth_rate_error": ".1e",
    "loss": ".4g",
    "min": ".4g",
    "max": ".4g",
    "seconds": ".2f",
    "sensitivity": ".6g",
    **optimum.FORMATS,
}
_RASTERS = {"u": "density", "sensitivity": "sensitivity", "best": "best design"}
_FILES = {
    "report.html": "everything, in a browser",
    "curve.png": "the total against D",
    "growth.png": "the growth rate against D",
    "history.png": "the total against time",
    "invasion.png": "the pairwise invasibility plot",
    "optimum.png": "what the best design gains",
    "sensitivity.png": "the sensitivity against D",
    "species.png": "the total of each species",
    "yield.png": "the yield of the harvest",
    "sweep.csv": "the table",
    "invasion.csv": "the table",
    "history.csv": "the table",
    "optimize.csv": "the table",
    "designs": "the best design for each D, for other cases",
    "designs-1": "the first member's design for each D",
    "patches.csv": "each patch",
    "theorems.json": "the theorems",
    "fields.pvd": "the fields, for ParaView",
    "fields-1.pvd": "the first member's fields, for ParaView",
    **{f"{stem}.tif": f"the {what}, for a GIS" for stem, what in _RASTERS.items()},
    **{f"{stem}-1.tif": f"the first member's {what}, for a GIS" for stem, what in _RASTERS.items()},
}


def print_table(columns: Columns, most: int = _MOST_ROWS, optional: Sequence[str] = ()) -> None:
    """Print aligned columns. If there are more than `most` rows, print only evenly spaced ones.

    While the table is too wide, the `optional` columns are left out, from the last to the first.
    """
    count = len(next(iter(columns.values())))
    rows = _evenly_spaced(count, most)
    shown = []
    for name, values in columns.items():
        form = _FORMATS.get(re.sub(r"_\d+$", "", name), ".8g")
        cells = [format(v, form) if isinstance(v, float) else str(v or "") for v in (values[k] for k in rows)]
        width, align = max(map(len, [name, *cells])), "<" if isinstance(values[0], str) else ">"
        shown += [[f"{cell:{align}{width}}" for cell in (name, *cells)]] if any(cells) else []
    for name in reversed(optional):
        if sum(len(column[0]) + 2 for column in shown) > _WIDTH:
            shown = [column for column in shown if column[0].strip() != name]
    print("\n" + "\n".join("  " + "  ".join(line).rstrip() for line in zip(*shown, strict=True)))
    if len(rows) < count:
        print(f"  ({len(rows)} of {count:,} rows)")


def _evenly_spaced(count: int, most: int) -> list[int]:
    return sorted({*range(0, count, max(1, int(np.ceil((count - 1) / (most - 1))))), count - 1})


def _print_verdicts(table: InvasionData) -> None:
    """Print a matrix that is laid out like the pairwise invasibility plot."""
    residents, invaders = np.unique(table.D), np.unique(table.invader_D)
    across, up = (_evenly_spaced(len(rates), _MOST_RATES) for rates in (residents, invaders))
    signs = np.reshape([invasion.SIGNS[verdict] for verdict in table.verdict], (len(residents), -1))
    labels = [f"{residents[k]:.4g}" for k in across]
    margin, room = 12, max(map(len, labels)) + 2
    width = min(room, (_WIDTH - margin - room) // len(across))
    stride = -(-room // width)
    print(f"\n{'invader D':>{margin}}")
    for row in reversed(up):
        cells = "".join(f"{sign:{width}}" for sign in signs[across, row])
        print(f"{invaders[row]:>{margin}.4g}  {cells}".rstrip())
    ruler = "".join(f"{label:{width * stride}}" for label in labels[::stride])
    print(f"{'resident D':>{margin}}  {ruler}".rstrip())
    key = ", ".join(f"{sign} {verdict}" for verdict, sign in invasion.SIGNS.items())
    shown = len(across) * len(up)
    print(f"\n  ({key}{f'; {shown:,} of {signs.size:,} pairs' * (shown < signs.size)})")


def paragraph(text: str, indent: str = "") -> None:
    lines = textwrap.wrap(text, _WIDTH - len(indent), break_on_hyphens=False, break_long_words=False)
    print("\n".join(indent + line for line in lines))


def show(result: StudyData, directory: Path) -> None:
    members = result._members
    if isinstance(result, InvasionData):
        _print_verdicts(result)
    else:
        print_table(_overview(result), optional=_optional_columns(members[0]))
    for member in members:
        _show_trials(member._trials, member.parameters)
    print()
    if model := wording.model(members[0]):
        paragraph(model)
    if isinstance(result, SweepData):
        mixed = result.mixed_total
        limit = "" if mixed is None else f" Under perfect mixing the total is {mixed:.8g}."
        subject = (
            f"The capacity of {counted(result)}, its total without dispersal,"
            if result.totals
            else "Capacity"
        )
        paragraph(f"{subject} is {result.capacity:.8g}.{limit}")
    paragraph(str(result))
    if len(members) == 1 and (most := wording.greatest_yield(members[0])):
        paragraph(f"The greatest yield among the rows is {most}.")
    if lost := losses(members):
        paragraph(lost)
    if explained := sensitivity.meaning(members[0]):
        paragraph(explained)
    for note in _notes(members)[:_MOST_NOTES]:
        paragraph(f"Note: {note}")
    present = {directory / name: purpose for name, purpose in _FILES.items() if (directory / name).exists()}
    width = max((len(str(path)) for path in present), default=0)
    print("\nOpen:\n" + "\n".join(f"  {path!s:{width}}  {purpose}" for path, purpose in present.items()))


def _notes(members: Sequence[Member]) -> list[str]:
    if tables := [member for member in members if isinstance(member, OptimizationData)]:
        return optimum.notes(tables, [wording.label(table.parameters) for table in tables])
    notes = [note for member in members for note in member.notes]
    notes += [note for member in members for note in wording.caveats(member)]
    return list(dict.fromkeys(notes))


def _optional_columns(member: Member) -> list[str]:
    """Those that a narrow table can do without, with the most useful first."""
    lost = [loss_column(entry) for entry in member.loss]
    if not isinstance(member, OptimizationData):
        return lost
    return ["error", "total", YIELD, *map(total_column, member.totals), *lost]


def _omitted_columns(member: Member) -> tuple[str, ...]:
    if isinstance(member, OptimizationData):
        same_as_best = (member.goal, *[total_column(counted(member))] * (member.goal == "total"))
        return ("min", "max", *same_as_best, *["spread"] * (member.starts == 1))
    return ("capacity", "min", "max") if isinstance(member, SweepData) else ()


def _overview(result: StudyData) -> Columns:
    if not isinstance(result, FamilyData):
        omitted = _omitted_columns(result._members[0])
        columns = wording.headed(result._members[0], result._members[0]._columns)
        return {name: values for name, values in columns.items() if name not in omitted}
    members = result._members
    columns = {name: [member.parameters[name] for member in members] for name in result.parameters}
    if rows := [invasion.overview(member) for member in members if isinstance(member, InvasionData)]:
        return columns | columns_of(rows)
    if optima := [optimum.overview(member) for member in members if isinstance(member, OptimizationData)]:
        return columns | columns_of(optima)
    columns[wording.capacity_heading(members[0])] = [member.capacity for member in members]
    columns["greatest yield"] = [wording.greatest_yield(member) for member in members]
    if not isinstance(members[0], SweepData):
        return columns | columns_of([wording.final_totals(member) for member in members])
    columns |= {name: [getattr(member, name) for member in members] for name in ("mixed_total", "pattern")}
    curves = [member for member in members if isinstance(member, SweepData)]
    columns["sensitivity"] = [sensitivity.range_over_rows(curve) for curve in curves]
    if any(curve.is_open for curve in curves):
        columns["thresholds"] = [", ".join(f"{D:.4g}" for D in curve.thresholds) for curve in curves]
    return columns


def _show_trials(trials: Sequence[Trial], parameters: Mapping[str, float]) -> None:
    if trials and parameters:
        print(f"\nWith {wording.label(parameters)}:")
    for trial in sorted(trials, key=lambda trial: trial.outcome == "not applicable"):
        if trial.outcome == "not applicable":
            paragraph(f"not applicable: {trial.name}. {trial.reason}")
            continue
        print(f"\n{trial.outcome.upper()}: {trial.name}")
        error = "" if trial.error is None else f" (error {trial.error:.1e})"
        for line in (trial.reason, f"Predicted: {trial.predicted}", f"Computed: {trial.computed}{error}"):
            paragraph(line, "    ")


def show_timing(watch: Stopwatch) -> None:
    stages = sorted(watch.seconds, key=watch.seconds.__getitem__, reverse=True)
    total = sum(watch.seconds.values())
    columns: dict[str, Sequence[Cell]] = {
        "stage": stages,
        "seconds": [watch.seconds[name] for name in stages],
        "share": [f"{watch.seconds[name] / total:4.0%}" for name in stages],
        "calls": [watch.calls[name] for name in stages],
    }
    print_table(columns, most=100)
