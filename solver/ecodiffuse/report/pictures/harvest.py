"""The yield of a harvest, against D or against time."""

import numpy as np

from ecodiffuse.report.pictures.curve import MOST_DOTS
from ecodiffuse.report.pictures.family import draw_members, sample
from ecodiffuse.report.pictures.numerals import number
from ecodiffuse.report.pictures.rates import lay_out_rows
from ecodiffuse.report.pictures.style import INK, Sheet, spread, widen_if_level
from ecodiffuse.results.result import FamilyData, StudyData


def yield_figure(result: StudyData) -> Sheet:
    figure, members = Sheet(7.2, 4.4), sample(result._members)
    lay_out_rows(axes := figure.subplots(), members[0])
    lines = [np.column_stack([m._axis, m.yield_]) for m in members if m.yield_ is not None]
    if isinstance(result, FamilyData):
        draw_members(axes, result, members, lines)
    else:
        x, y = lines[0].T
        dots = spread(len(x), MOST_DOTS).tolist()
        axes.plot(x, y, "o-", color=INK, lw=1.6, ms=3.6, markevery=dots, label="yield")
        best = y.argmax()
        label = f"greatest in the table: {number(y[best], 4)} at {members[0]._names[0]} = {number(x[best])}"
        axes.plot(x[best], y[best], "^", ms=6.5, mfc="white", mec=INK, mew=1.3, label=label)
    widen_if_level(axes)
    axes.set_ylabel("yield per unit time")
    figure.legend_below(axes)
    return figure
