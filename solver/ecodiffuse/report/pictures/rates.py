"""The axis of D: logarithmic, with a place for D = 0 and with long empty stretches cut out."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.numerals import label_decades, round_values
from ecodiffuse.report.pictures.style import GREY
from ecodiffuse.results.result import EvolutionData, Member

LONG_GAP = 3.5
"""A stretch of more decades than this without a row is cut out, if the other rows lie much closer."""


def lay_out_rows(axes: Axes, member: Member) -> None:
    """Lay out the axis along which a member's rows run: D, or else time."""
    if isinstance(member, EvolutionData):
        axes.set_xlabel("time t")
    else:
        lay_out_rates(axes, member._axis)


def lay_out_rates(axes: Axes, rates: Iterable[float]) -> None:
    D = np.unique(list(rates))
    moving = D[D > 0] if D.any() else np.ones(1)
    logs = np.log10(moving)
    gaps = np.diff(logs)
    cut = gaps > max(LONG_GAP, 3 * np.quantile(gaps, 0.25)) if len(gaps) else np.zeros(0, bool)
    span = gaps[~cut].sum() or 1.0
    margin, skip = span / 30, span / 8
    axes.set_xlabel("dispersal rate D")
    if D[0] > 0 and not cut.any():
        axes.set_xscale("log")
        label_decades(axes.xaxis, moving[0], moving[-1])
        axes.set_xlim(moving[0] / 10**margin, moving[-1] * 10**margin)
        return

    places = np.cumsum([0, *np.where(cut, skip, gaps)])
    knots = np.r_[logs[0] - margin, logs, logs[-1] + margin], np.r_[-margin, places, places[-1] + margin]
    edge = 10 ** knots[0][0]

    # Below `edge` the scale is linear, so that it reaches zero.
    def forward(D: Floats) -> Floats:
        return np.interp(np.log10(np.maximum(D, edge)), *knots) + skip * (np.minimum(D, edge) / edge - 1)

    def inverse(place: Floats) -> Floats:
        return 10 ** np.interp(place, *knots[::-1]) * (1 + np.minimum(place + margin, 0) / skip)

    axes.set_xscale("function", functions=(forward, inverse))
    label_decades(axes.xaxis, moving[0], moving[-1])
    runs = np.split(moving, np.flatnonzero(cut) + 1) if D.any() else []
    ticks = [tick for run in runs for tick in round_values(run[0], run[-1], 7)]
    axes.set_xticks([0.0] * int(D[0] == 0) + ticks)
    axes.set_xlim(*inverse(forward(D[[0, -1]]) + np.array([-margin, margin])))
    breaks = inverse(np.r_[places[1:][cut], [-margin] * int(D[0] == 0 and D.any())] - skip / 2)
    slash = partial(axes.plot, marker=(2, 0, -20), markersize=9, transform=axes.get_xaxis_transform())
    for colour, width in ((GREY, 5), ("white", 3)):
        slash(breaks, 0 * breaks, ls="", mec=colour, mew=width, clip_on=False, zorder=5)
