"""The growth rate of a scarce population against D."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.curve import MOST_DOTS
from ecodiffuse.report.pictures.family import draw_members, sample
from ecodiffuse.report.pictures.numerals import number
from ecodiffuse.report.pictures.rates import lay_out_rates
from ecodiffuse.report.pictures.style import GREY, INK, PURPLE, Sheet, spread
from ecodiffuse.report.pictures.thresholds import draw_thresholds, through_thresholds
from ecodiffuse.results.result import FamilyData, StudyData, SweepData

DEEPEST_LINEAR = 4
"""The axis is linear unless some rate is farther below zero than this many times the size of the highest."""
MOST_DECADES_LABELLED = 4


def growth_figure(result: StudyData) -> Sheet:
    figure = Sheet(7.2, 4.4)
    axes = figure.subplots()
    members = sample([member for member in result._members if isinstance(member, SweepData)])
    lines = [_line(member) for member in members]
    lay_out_rates(axes, [D for member in members for D in (*member.D, *member.thresholds)])
    limits = axes.get_xlim()
    if isinstance(result, FamilyData):
        for member, colour in zip(members, draw_members(axes, result, members, lines), strict=False):
            _draw_error(axes, member, colour)
        if zeros := [D for member in members for D in member.thresholds]:
            axes.plot(
                zeros, [0] * len(zeros), "D", ms=4.5, mfc="white", mec=PURPLE, label="threshold", zorder=4
            )
    else:
        (member,), (line,) = members, lines
        rows = np.flatnonzero(np.isin(line[:, 0], member.D))
        dots = rows[spread(len(rows), MOST_DOTS)].tolist()
        axes.plot(*line.T, "o-", color=INK, lw=1.6, ms=3.6, markevery=dots, label="growth rate", zorder=3)
        _draw_error(axes, member, GREY)
        draw_thresholds(axes, member)
    axes.axhline(0, color=GREY, lw=1, zorder=1)
    axes.set_xlim(limits)
    _lay_out_growth(axes, np.concatenate(lines)[:, 1], np.concatenate([_error(m) for m in members]))
    figure.legend_below(axes)
    return figure


def _line(member: SweepData) -> Floats:
    """The rows at which the rate is finite, and the thresholds."""
    assert member.growth_rate is not None
    finite = np.isfinite(member.growth_rate)
    return np.column_stack(through_thresholds(member, member.D[finite], member.growth_rate[finite]))


def _error(member: SweepData) -> Floats:
    """At each point of the member's line."""
    D = _line(member)[:, 0]
    return 0 * D if member.growth_rate_error is None else np.interp(D, member.D, member.growth_rate_error)


def _draw_error(axes: Axes, member: SweepData, colour: ColorType) -> None:
    if member.growth_rate_error is None:
        return
    (D, rates), error = _line(member).T, _error(member)
    band = axes.fill_between(D, rates - error, rates + error, color=colour, alpha=0.3, lw=0)
    if len(D) == 1:
        axes.vlines(D, rates - error, rates + error, color=colour, alpha=0.3, lw=6)
    if not member.parameters and (error > 1e-3 * abs(rates)).any(where=rates != 0):
        band.set_label("estimated error")


def _lay_out_growth(axes: Axes, rates: Floats, errors: Floats) -> None:
    """The axis is linear around zero. Far below, it is logarithmic over at most half of its height."""
    nonzero = rates[rates != 0]
    unit = float(abs(nonzero.max())) if len(nonzero) else 1.0
    reach = np.fmin(errors, np.maximum(abs(rates), unit))  # a wide error must not flatten the curve
    low, high = float((rates - reach).min(initial=0)), float((rates + reach).max(initial=0))
    if low >= -DEEPEST_LINEAR * unit:
        margin = 0.06 * (high - low or unit)
        axes.set(ylim=(low - margin, high + margin), ylabel="growth rate when scarce")
        axes.yaxis.set_major_formatter(lambda value, _: number(value, 6))
        return
    knee = -float(f"{unit:.1g}")
    decades = np.log10(low / knee)
    per_decade = min(-knee, (high - knee) / decades)

    def forward(y: Floats) -> Floats:
        return np.maximum(y, knee) - per_decade * np.log10(np.minimum(y, knee) / knee)

    def inverse(place: Floats) -> Floats:
        return np.where(place < knee, knee * 10 ** ((knee - np.minimum(place, knee)) / per_decade), place)

    axes.set_yscale("function", functions=(forward, inverse))
    ends = forward(np.array([low, high]))
    bottom, top = inverse(ends + 0.05 * np.ptp(ends) * np.array([-1, 1]))
    linear = [y for y in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(knee, high) if 0.7 * knee < y <= top]
    powers = np.arange(0, np.log10(bottom / knee), np.ceil(decades / MOST_DECADES_LABELLED))
    axes.set_yticks([*(knee * 10**powers), *linear])
    axes.yaxis.set_major_formatter(lambda value, _: number(value))
    axes.axhline(knee, color=GREY, lw=0.6, ls=":", zorder=1)
    axes.set(ylim=(bottom, top), ylabel=f"growth rate when scarce\n(log scale below {number(knee)})")
