"""The total of each species of a community, against D or against time."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.family import draw_members, sample
from ecodiffuse.report.pictures.numerals import number
from ecodiffuse.report.pictures.rates import lay_out_rows
from ecodiffuse.report.pictures.style import (
    DASHED,
    GAIN,
    GREEN,
    INK,
    LOSS,
    MOST_SPECIES,
    PURPLE,
    SKY,
    YELLOW,
    Sheet,
)
from ecodiffuse.results.result import FamilyData, Member, StudyData
from ecodiffuse.studies.findings import Findings

MOST_MARKED = 40
WIDE_RANGE = 50
"""The axis is logarithmic if the greatest total of one species is this many times that of another."""
_COLOURS = (INK, GAIN, LOSS, GREEN, PURPLE, YELLOW, SKY)
_MARKERS = "os^Dv"
_LINES = ("-", DASHED, "-.", ":")


def species_figure(result: StudyData) -> Sheet:
    if isinstance(result, FamilyData):
        return _family_figure(result)
    (member,) = result._members
    figure = Sheet(7.2, 4.4)
    lay_out_rows(axes := figure.subplots(), member)
    draw_species(axes, member._axis, member)
    figure.legend_below(axes, columns=4)
    return figure


def draw_species(axes: Axes, x: Floats, findings: Findings) -> None:
    """Each species has its own colour, dashes and marker, so that one line does not hide another."""
    looks = zip(cycle(_COLOURS), cycle(_MARKERS), cycle(_LINES))
    for k, ((name, totals), (colour, marker, line)) in enumerate(
        zip(findings.totals.items(), looks, strict=False)
    ):
        label = f"total of {name}" if k < MOST_SPECIES else ""
        dots = marker if len(x) <= MOST_MARKED else ""
        axes.plot(x, totals, color=colour, ls=line, lw=1.6, marker=dots, ms=3.6, label=label, zorder=3)
        _mark_unbounded(axes, x, totals, colour, name)
    if len(findings.totals) > MOST_SPECIES:
        axes.set_title(f"The key names the first {MOST_SPECIES} of the {len(findings.totals)} species")
    axes.set_ylabel("total of each species")
    peaks = np.array([totals[np.isfinite(totals)].max(initial=0) for totals in findings.totals.values()])
    if peaks.any() and peaks.max() > WIDE_RANGE * (least := peaks[peaks > 0].min()):
        knee = 10 ** np.floor(np.log10(max(least, 1e-9 * peaks.max())))
        axes.set_yscale("symlog", linthresh=knee)
        axes.yaxis.set_major_formatter(lambda value, _: number(value))
        axes.set(
            ylabel=f"total of each species\n(log scale above {number(knee)})",
            ylim=(-0.1 * knee, 2 * peaks.max()),
        )
    else:
        axes.axhline(0, lw=0)  # a species that dies out is seen to reach zero


def _mark_unbounded(axes: Axes, x: Floats, totals: Floats, colour: ColorType, name: str) -> None:
    if (rows := np.isinf(totals)).any():
        (marks,) = axes.plot(x[rows], np.ones(rows.sum()), "^", transform=axes.get_xaxis_transform())
        marks.set(color=colour, mfc="white", clip_on=False, label=f"{name} piles up without bound")


def _family_figure(family: FamilyData[Member]) -> Sheet:
    """A panel for each species, with a line for each member."""
    members = sample(family.members)
    names = list(members[0].totals)[:MOST_SPECIES]
    columns = 2 if len(names) == 4 else min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = Sheet(max(7.2, 3.4 * columns), 2.9 * rows + 1)
    panels = [figure.add_subplot(rows, columns, k + 1) for k in range(len(names))]
    for axes, name in zip(panels, names, strict=True):
        lay_out_rows(axes, members[0])
        totals = [member.totals[name] for member in members]
        lines = [np.column_stack([member._axis, member.totals[name]]) for member in members]
        draw_members(axes, family, members, lines)
        _mark_unbounded(axes, np.concatenate(lines)[:, 0], np.concatenate(totals), INK, name)
        axes.set_title(f"total of {name}")
    figure.legend_below(*panels, columns=4)
    return figure
