"""The total against time."""

import numpy as np
from matplotlib.axes import Axes

from ecodiffuse.report.pictures.curve import symbols, total_label
from ecodiffuse.report.pictures.numerals import number
from ecodiffuse.report.pictures.species import draw_species
from ecodiffuse.report.pictures.style import GREEN, GREY, INK, PURPLE, Sheet, widen_if_level
from ecodiffuse.results.phrases import of_counted
from ecodiffuse.studies.findings import History


def history_figure(history: History) -> Sheet:
    figure = Sheet(7.2, 4.4)
    draw_history(axes := figure.subplots(), history)
    figure.legend_below(axes, columns=4)
    return figure


def draw_history(axes: Axes, history: History) -> None:
    if history.totals:
        draw_species(axes, history.t, history)
    else:
        _draw_total(axes, history)
    _draw_capacity(axes, history)
    if history.steady_at is not None:
        label = f"steady at t = {number(history.steady_at)}"
        axes.axvline(history.steady_at, color=PURPLE, lw=1, ls="-.", label=label)
    widen_if_level(axes)
    axes.set_xlabel("time t" + f", with D = {number(history.D)}" * bool(np.isfinite(history.D)))


def _draw_total(axes: Axes, history: History) -> None:
    dots = "o" if len(history.t) <= 60 else ""
    label = "total" if history.resource_total is None else "consumer"
    axes.plot(history.t, history.total, color=INK, lw=1.6, marker=dots, ms=3, label=label, zorder=3)
    if history.resource_total is not None:
        axes.plot(history.t, history.resource_total, color=GREEN, lw=1.6, marker=dots, ms=3, label="resource")
    axes.set_ylabel(total_label(history))


def _draw_capacity(axes: Axes, history: History) -> None:
    name = of_counted(history, "capacity") if history.totals else f"capacity {symbols(history)[1]}"
    if history.capacities is not None:
        if np.isfinite(history.capacities).any():
            axes.plot(history.t, history.capacities, color=GREY, lw=1, label=f"{name} at each time")
    elif np.isfinite(history.capacity):
        axes.axhline(history.capacity, color=GREY, lw=1, label=f"{name} = {number(history.capacity, 6)}")
