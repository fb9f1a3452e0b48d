"""The total against time."""

import numpy as np
from matplotlib.axes import Axes

from ecodiffuse.report.pictures.curve import symbols
from ecodiffuse.report.pictures.numerals import number
from ecodiffuse.report.pictures.style import GREEN, GREY, INK, PURPLE, Sheet
from ecodiffuse.studies.findings import History


def history_figure(history: History) -> Sheet:
    figure = Sheet(7.2, 4.4)
    draw_history(axes := figure.subplots(), history)
    figure.legend_below(axes, columns=4)
    return figure


def draw_history(axes: Axes, history: History) -> None:
    total, whole = symbols(history)
    dots = "o" if len(history.t) <= 60 else ""
    label = "total" if history.resource_total is None else "consumer"
    axes.plot(history.t, history.total, color=INK, lw=1.6, marker=dots, ms=3, label=label, zorder=3)
    if history.resource_total is not None:
        axes.plot(history.t, history.resource_total, color=GREEN, lw=1.6, marker=dots, ms=3, label="resource")
    if np.isfinite(history.capacity):
        label = f"capacity {whole} = {number(history.capacity, 6)}"
        axes.axhline(history.capacity, color=GREY, lw=1, label=label)
    if history.steady_at is not None:
        label = f"steady at t = {number(history.steady_at)}"
        axes.axvline(history.steady_at, color=PURPLE, lw=1, ls="-.", label=label)
    low, high = axes.get_ylim()
    if high - low < 1e-9 * high:  # a conserved total differs only by rounding
        axes.set_ylim(0.9 * high, 1.1 * high)
    axes.set_xlabel("time t" + f", with D = {number(history.D)}" * bool(np.isfinite(history.D)))
    axes.set_ylabel(f"total population {total}")
