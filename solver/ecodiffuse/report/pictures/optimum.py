"""What the best design gains over the start."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.family import draw_members, lay_out_parameter, sample, varying
from ecodiffuse.report.pictures.numerals import label_decades, number, with_error
from ecodiffuse.report.pictures.rates import lay_out_rates
from ecodiffuse.report.pictures.style import DASHED, GAIN, GREY, INK, LOSS, Sheet, widen_if_level
from ecodiffuse.results.optimum import goal_name
from ecodiffuse.results.result import FamilyData, Member, OptimizationData, StudyData

MOST_DECADES = 6
"""An error or a spread that is this many decades below the greatest gain is drawn at the foot of the axis."""
_SPREAD, _RANGE = "spread of the starts", "where the starts ended"


class Rows(NamedTuple):
    """The columns of one or more tables. An error that was not estimated is zero."""

    start: Floats
    start_error: Floats
    best: Floats
    error: Floats
    gain: Floats
    gain_error: Floats
    spread: Floats

    @classmethod
    def of(cls, *tables: OptimizationData) -> "Rows":
        columns = []
        for table in tables:
            error = 0 * table.D if table.error is None else table.error
            both = error if table.gain_error is None else table.gain_error
            columns.append(
                [table.start, abs(both - error), table.best, error, table.gain, both, table.spread]
            )
        return cls(*np.concatenate(columns, axis=1))


def optimum_figure(result: StudyData) -> Sheet:
    """Against D. If there is only one D, a family is drawn against its parameter."""
    tables = [member for member in result._members if isinstance(member, OptimizationData)]
    first, parameters = tables[0], varying(result) if isinstance(result, FamilyData) else {}
    if len(tables) == len(first.D) == 1:
        return _one_row(first)
    figure = Sheet(7.2, 5.6)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[3, 1.5])
    upper.set_ylabel(goal_name(first))
    if len(first.D) == len(parameters) == 1:
        ((name, values),) = parameters.items()
        lay_out_parameter(lower, name, values)
        rows = Rows.of(*sorted(tables, key=lambda table: table.parameters[name]))
        _draw_rows(upper, lower, values, rows, first.vary)
        upper.set_title(f"D = {number(first.D[0])}")
    elif isinstance(result, FamilyData):
        lay_out_rates(lower, first.D)
        _draw_family(upper, lower, result, sample(tables))
    else:
        lay_out_rates(lower, first.D)
        _draw_rows(upper, lower, first.D, Rows.of(first), first.vary)
    widen_if_level(upper)
    figure.legend_below(upper, lower)
    return figure


def _draw_rows(upper: Axes, lower: Axes, x: Floats, rows: Rows, vary: str) -> None:
    for y, error, colour, line, label in (
        (rows.best, rows.error, GAIN, "-", f"best {vary} found"),
        (rows.start, rows.start_error, GREY, DASHED, "start"),
    ):
        upper.plot(x, y, marker="o", ms=4, color=colour, lw=1.6, ls=line, label=label, zorder=3)
        upper.errorbar(x, y, error, ls="", color=colour, lw=1, capsize=3 * bool(error.any()))
    upper.fill_between(x, rows.best - rows.spread, rows.best, color=GAIN, alpha=0.2, lw=0, label=_RANGE)
    _draw_sizes(lower, x, rows)


def _draw_sizes(axes: Axes, x: Floats, rows: Rows) -> None:
    """The gain beside what may put it in doubt, on a logarithmic scale, where even a tiny one shows."""
    sizes = np.array([abs(rows.gain), rows.gain_error, rows.spread])
    if not sizes.any():
        axes.plot(x, rows.gain, "o-", ms=4, color=INK, lw=1.4, label="gain")
        axes.set(ylabel="gain", yticks=[0])
        return
    high = 3 * sizes.max()
    low = max(sizes.min(initial=high / 10, where=sizes > 0) / 3, high / 10**MOST_DECADES)
    gain, error, spread = np.maximum(sizes, low)
    axes.set_yscale("log")
    axes.set(ylim=(low, high), ylabel="size (log scale)")
    label_decades(axes.yaxis, low, high, most=4)
    if error.max() > low:
        axes.fill_between(x, low, error, color=GREY, alpha=0.35, lw=0, label="error of the gain")
    axes.plot(x, spread, "s:", ms=3.6, mfc="white", color=GAIN, lw=1, label=_SPREAD, clip_on=False)
    axes.plot(x, gain, "o-", ms=4, color=INK, lw=1.4, label="gain", clip_on=False, zorder=3)
    if (lost := rows.gain < 0).any():
        axes.plot(x[lost], gain[lost], "v", ms=7, color=LOSS, label="a loss", clip_on=False, zorder=4)


def _draw_family(
    upper: Axes, lower: Axes, family: FamilyData[Member], tables: Sequence[OptimizationData]
) -> None:
    colours = draw_members(upper, family, tables, [np.column_stack([t.D, t.best]) for t in tables])
    draw_members(lower, family, tables, [np.column_stack([t.D, t.gain]) for t in tables])
    for table, colour in zip(tables, colours, strict=False):
        D, rows = table.D, Rows.of(table)
        upper.plot(D, rows.start, color=colour, lw=1, ls=DASHED, marker="_")
        upper.errorbar(D, rows.best, rows.error, ls="", color=colour, lw=1)
        lower.errorbar(D, rows.gain, rows.gain_error, ls="", color=colour, lw=1)
        lower.fill_between(D, rows.gain - rows.spread, rows.gain, color=colour, alpha=0.2, lw=0)
    if colours:
        upper.plot([], [], color=GREY, lw=1.6, label=f"best {tables[0].vary} found")
        upper.plot([], [], color=GREY, lw=1, ls=DASHED, label="start")
        lower.fill_between([], [], color=GREY, alpha=0.2, lw=0, label=_RANGE)
    else:
        upper.set_ylabel(f"best {goal_name(tables[0])} found")
    lower.axhline(0, color=GREY, lw=0.8, zorder=1)
    lower.set(ylabel="gain", title="")


def _one_row(table: OptimizationData) -> Sheet:
    """The start above the best, on a scale of the goal."""
    figure = Sheet(7.2, 2.9)
    axes, rows = figure.subplots(), Rows.of(table)
    (start,), (start_error,), (best,), (error,), (gain,), (gain_error,), (spread,) = rows
    for height, value, own_error, colour in ((1, start, start_error, GREY), (0, best, error, GAIN)):
        axes.errorbar(value, height, xerr=own_error, marker="o", ms=7, color=colour, capsize=4, zorder=3)
        text = with_error(value, own_error, 6)
        axes.annotate(text, (value, height), (0, 10), textcoords="offset points", ha="center")
    axes.axvline(start, color=GREY, lw=0.8, ls=DASHED, ymax=0.6)
    axes.barh(0, spread, 0.25, best - spread, color=GAIN, alpha=0.2, label=f"{_SPREAD}: {number(spread, 2)}")
    axes.use_sticky_edges = False
    axes.margins(x=0.2)
    axes.set_yticks([0, 1], [f"best {table.vary}\nfound", "start"])
    axes.set(ylim=(-0.6, 1.7), xlabel=goal_name(table))
    axes.set_title(f"At D = {number(table.D[0])} the gain is {with_error(gain, gain_error)}")
    figure.legend_below(axes)
    return figure
