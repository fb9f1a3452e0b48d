"""Numbers as the page prints them."""

from collections import Counter
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from ecodiffuse.report.pictures.numerals import number, uncertain, with_error
from ecodiffuse.report.pictures.style import spread
from ecodiffuse.report.sensitivity import range_over_rows
from ecodiffuse.results import invasion, optimum
from ecodiffuse.results.losses import loss_shares, share
from ecodiffuse.results.persistence import survivors, thresholds
from ecodiffuse.results.phrases import of_counted
from ecodiffuse.results.result import (
    EvolutionData,
    FamilyData,
    InvasionData,
    Member,
    OptimizationData,
    StudyData,
    SweepData,
)
from ecodiffuse.results.tables import Cell
from ecodiffuse.results.wording import capacity_heading, error_at, final_totals, greatest_yield, headed

_FORMATS = {
    "D": ".4g",
    "invader_D": ".4g",
    "t": ".5g",
    "excess": "+.3e",
    "error": ".1e",
    "min": ".5g",
    "max": ".5g",
    "growth_rate": ".6g",
    "growth_rate_error": ".1e",
    "sensitivity": ".6g",
    **optimum.FORMATS,
}


class PrintedTable(NamedTuple):
    names: list[str]
    rows: list[list[str]]
    length: int
    """How many rows there were before some were left out."""


def table(result: StudyData, most: int) -> PrintedTable:
    """The rows of a single result, or the members of a family."""
    if isinstance(result, FamilyData):
        count = len(result._members)
        members = [result._members[k] for k in spread(count, most)]
        rows = [{**member.parameters, **_outcome(member)} for member in members]
    else:
        (member,) = result._members
        columns, count = headed(member, member._columns), len(member.total)
        rows = [{name: values[k] for name, values in columns.items()} for k in spread(count, most)]
    for row in rows:
        row |= {name: "∞" for name, value in row.items() if value == inf and "capacity" not in name}
    cells = {name: [_cell(row[name], _FORMATS.get(name, ".8g")) for row in rows] for name in rows[0]}
    cells = {name: column for name, column in cells.items() if any(column)}
    return PrintedTable(list(cells), [list(row) for row in zip(*cells.values(), strict=True)], count)


def loss_table(result: StudyData, most: int) -> PrintedTable | None:
    """The loss through each boundary, with its share if there are several, in the rows that have any."""
    members, first = result._members, result._members[0]
    places = [
        (member, row)
        for member in members
        for row in range(len(member.total))
        if any(rates[row] > 0 for rates in member.loss.values())
    ]
    if not places:
        return None
    axis = first._names[0]
    rows = []
    for member, row in (places[k] for k in spread(len(places), most)):
        cells = [_cell(value, ".6g") for value in member.parameters.values()]
        cells.append(_cell(member._axis[row], _FORMATS[axis]))
        for rates, fraction in zip(member.loss.values(), loss_shares(member)[:, row], strict=True):
            shared = len(member.loss) > 1 and isfinite(fraction)
            cells.append(_cell(rates[row], ".4g") + (f" ({share(fraction)})" if shared else ""))
        rows.append(cells)
    names = [*first.parameters, axis, *(f"boundary {entry}" for entry in first.loss)]
    return PrintedTable(names, rows, len(places))


def key_figures(result: StudyData) -> dict[str, str]:
    if isinstance(result, FamilyData):
        return {}
    (member,) = result._members
    figures = _of_invasion(member) if isinstance(member, InvasionData) else {}
    if isinstance(member, OptimizationData):
        figures |= _of_optimum(member)
    else:
        figures[capacity_heading(member)] = _cell(member.capacity, ".7g")
    if isinstance(member, SweepData):
        errors = member.crossing_errors or [None] * len(member.crossings)
        crossings = [uncertain(*crossing) for crossing in zip(member.crossings, errors, strict=True)]
        figures |= {
            of_counted(member, "mixed limit"): _cell(member.mixed_total, ".7g"),
            "reduced model's mixed limit": _cell(member.reduced_mixed_total, ".7g"),
            "slope at D = 0": _cell(member.slope_at_zero, ".5g"),
            f"crossing{'s' * (len(crossings) > 1)}": "\n".join(f"D = {crossing}" for crossing in crossings),
            of_counted(member, f"peak{'s' * (len(member.peaks) > 1)}"): "\n".join(
                f"{uncertain(y, error_at(member, D), 7)} at D = {D:.4g}" for D, y in member.peaks
            ),
            **_limits_of_persistence(member),
        }
    elif isinstance(member, EvolutionData):
        figures |= {"D": _cell(member.D, ".6g"), "steady at t": _cell(member.steady_at, ".5g")}
        figures |= {
            name: _cell(total, ".7g") for name, total in final_totals(member).items() if member.totals
        }
    figures["greatest yield in the table"] = greatest_yield(member)
    if member.unknowns:
        figures["patches" if member.model == "patches" else "size of the habitat"] = f"{member.measure:,.7g}"
    if member.model == "lattice":
        figures["pixels of the lattice"] = f"{member.unknowns:,}"
    if member.degree is not None:
        figures[f"unknowns, degree {member.degree}"] = f"{member.unknowns:,}"
    return {name: text for name, text in figures.items() if text}


def _of_invasion(table: InvasionData) -> dict[str, str]:
    singular = [f"D = {uncertain(own.D, own.error)}: {own.name}" for own in invasion.singular_rates(table)]
    none = "none in this range" if table.selection else ""
    counts = Counter(table.verdict)
    return {
        f"singular rate{'s' * (len(singular) != 1)}": "\n".join(singular) or none,
        "verdicts": "\n".join(
            f"{verdict}: {counts[verdict]:,}" for verdict in invasion.SIGNS if counts[verdict]
        ),
        "competition": _cell(table.competition, "g") if table.competition != 1 else "",
    }


def _of_optimum(table: OptimizationData) -> dict[str, str]:
    row, goal = optimum.most_gaining_row(table), optimum.goal_name(table)
    error, gain_error = (None if own is None else own[row] for own in (table.error, table.gain_error))
    several = len(table.D) > 1
    there = " there" * several
    gain = with_error(table.gain[row], gain_error) + f"\nat D = {table.D[row]:.4g}" * several
    widths = table.fragment_width[np.isfinite(table.fragment_width)]
    cells = "pixels" if table.model == "lattice" else "cells"
    return {
        "greatest gain" if several else "gain": gain,
        f"{goal} with the start{there}": _cell(table.start[row], ".6g"),
        f"best {goal} found{there}": uncertain(table.best[row], error, 6),
        f"spread of the starts{there}": number(table.spread[row], 2) if table.starts != 1 else "",
        "starts at each D": f"up to {table.starts:,}" if table.starts > 1 else "1",
        f"budget: the mean of {table.vary}": _cell(table.mean, ".6g"),
        f"{'finest ' * several}fragments": f"about {number(float(widths.min()), 2)} {cells} wide"
        if len(widths)
        else "",
    }


def _limits_of_persistence(member: SweepData) -> dict[str, str]:
    critical = {"critical D": uncertain(member.critical_D, member.critical_D_error)}
    if not member.is_open:
        return critical
    found = [f"D = {uncertain(*threshold)}" for threshold in thresholds(member)]
    outside = member.critical_D and not member.D[0] < member.critical_D <= member.D[-1]
    return {f"threshold{'s' * (len(found) > 1)}": "\n".join(found)} | (critical if outside else {})


def _outcome(member: Member) -> dict[str, Cell]:
    if isinstance(member, InvasionData):
        return {**invasion.overview(member)}
    if isinstance(member, OptimizationData):
        return {**optimum.overview(member)}
    harvest = {"greatest yield": greatest_yield(member)}
    if not isinstance(member, SweepData):
        return {capacity_heading(member): member.capacity, **final_totals(member), **harvest}
    outcomes = dict.fromkeys(survivors(member, row) for row in range(len(member.D)) if member.totals)
    return {
        "capacity": member.capacity,
        "mixed_total": member.mixed_total,
        "pattern": member.pattern,
        "crossings": ", ".join(f"{D:.5g}" for D in member.crossings),
        "thresholds": ", ".join(f"{D:.5g}" for D in member.thresholds if member.is_open),
        "critical_D": member.critical_D,
        "sensitivity": range_over_rows(member),
        "species, as D rises": "; ".join(outcomes),
        **harvest,
    }


def _cell(value: Cell, form: str) -> str:
    if isinstance(value, str):
        return value
    return format(value, form) if value is not None and isfinite(value) else ""
