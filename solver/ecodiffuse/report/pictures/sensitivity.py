"""What the total gains for each unit of a coefficient that is added everywhere, against D."""

import numpy as np

from ecodiffuse.report.pictures.curve import MOST_DOTS
from ecodiffuse.report.pictures.family import draw_members, sample
from ecodiffuse.report.pictures.numerals import number
from ecodiffuse.report.pictures.rates import lay_out_rates
from ecodiffuse.report.pictures.style import GREY, INK, Sheet, spread, widen_if_level
from ecodiffuse.results.phrases import of_counted
from ecodiffuse.results.result import FamilyData, StudyData, SweepData


def sensitivity_figure(result: StudyData) -> Sheet:
    figure = Sheet(7.2, 4.4)
    members = sample([m for m in result._members if isinstance(m, SweepData) and m.sensitivity is not None])
    first = members[0]
    lay_out_rates(axes := figure.subplots(), first.D)
    lines = [np.column_stack([m.D, m.sensitivity]) for m in members if m.sensitivity is not None]
    if isinstance(result, FamilyData):
        draw_members(axes, result, members, lines)
    else:
        dots = spread(len(first.D), MOST_DOTS).tolist()
        label = f"sensitivity to {first.sensitivity_to}"
        axes.plot(*lines[0].T, "o-", color=INK, lw=1.6, ms=3.6, markevery=dots, label=label)
    widen_if_level(axes)
    low, high = axes.get_ylim()
    if low < 0 < high:
        axes.axhline(0, color=GREY, lw=1, zorder=1)
    axes.yaxis.set_major_formatter(lambda value, _: number(value, 10))
    axes.set_ylabel(
        f"gain in the {of_counted(first, 'total')}\nper unit of {first.sensitivity_to} added everywhere"
    )
    figure.legend_below(axes, columns=4)
    return figure
