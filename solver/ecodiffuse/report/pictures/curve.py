"""The total against D."""

import numpy as np
from matplotlib.axes import Axes

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.callouts import Callouts
from ecodiffuse.report.pictures.numerals import label_decades, number
from ecodiffuse.report.pictures.rates import lay_out_rates
from ecodiffuse.report.pictures.style import (
    DASHED,
    GAIN,
    GREEN,
    GREY,
    INK,
    LOSS,
    PALE,
    PURPLE,
    Sheet,
    shade_sign,
    spread,
)
from ecodiffuse.report.pictures.thresholds import draw_thresholds, through_thresholds
from ecodiffuse.results.phrases import counted, of_counted
from ecodiffuse.studies.findings import Curve, Findings

MOST_DOTS = 100
_VERDICTS = {"above": GAIN, "below": LOSS, "equal": INK}


def curve_figure(curve: Curve) -> Sheet:
    """The total against D. Unless the curve is flat, a second panel compares the excess with its error."""
    if len(curve.D) < 3 or curve.capacity == 0 or set(curve.verdict) == {"equal"} or not curve.excess.any():
        figure = Sheet(7.2, 4.4)
        draw_curve(figure.subplots(), curve)
    else:
        figure = Sheet(7.2, 5.6)
        upper, lower = figure.subplots(2, sharex=True, height_ratios=[3, 1.15])
        draw_curve(upper, curve)
        draw_margin(lower, curve)
        lower.set_xlabel(upper.get_xlabel())
        upper.set_xlabel("")
    figure.legend_below(*figure.axes)
    return figure


def symbols(findings: Findings) -> tuple[str, str]:
    """The symbols for the total and the capacity: sums on patches, and integrals on a mesh."""
    sign = "Σ" if findings.model == "patches" and findings.unknowns else "∫"
    return f"{sign}{counted(findings)}", f"{sign}K"


def total_label(findings: Findings) -> str:
    return of_counted(findings, "total") if findings.totals else f"total population {symbols(findings)[0]}"


def draw_curve(axes: Axes, curve: Curve) -> None:
    capacity, (total, whole) = curve.capacity, symbols(curve)
    low, high = _window(curve)
    # Ticks cannot tell totals apart that differ in the sixth digit, so then the excess is shown.
    base = capacity if high - low < 1e-4 * capacity else 0.0
    axes.set_ylim(low - base, high - base)
    axes.set_ylabel(f"excess {total} − {whole}" if base else total_label(curve))
    if base:
        axes.yaxis.set_major_formatter(lambda value, _: number(value))
    landmarks = [*curve.crossings, *curve.undecided_crossings, *(peak.D for peak in curve.peaks)]
    lay_out_rates(axes, [*curve.D, *landmarks])

    D, y = _path(curve)
    y, level, rows = y - base, capacity - base, curve.total - base
    two_species = curve.reduced_total is not None
    axes.plot(
        D, y, color=INK, lw=1.6, label="full model" if two_species else of_counted(curve, "total"), zorder=3
    )
    if curve.reduced_total is not None:
        axes.plot(curve.D, curve.reduced_total - base, color=PURPLE, lw=1.6, ls=DASHED, zorder=3.5)
        axes.lines[-1].set_label("reduced logistic model")
    shade_sign(axes, D, y, level)
    if curve.error is not None and curve.error.max() > 1e-3 * (high - low):
        error = np.interp(D, curve.D, curve.error)
        axes.fill_between(D, y - error, y + error, color=GREY, alpha=0.35, lw=0, label="estimated error")
    _draw_rows(axes, curve, rows)

    axes.axhline(level, color=GREY, lw=1, label=f"capacity {whole} = {number(capacity, 6)}")
    if (mixed := curve.mixed_total) is not None:
        label = f"mixed limit = {number(mixed, 6)}" + ("" if low <= mixed <= high else " (off the scale)")
        axes.axhline(mixed - base, color=GREEN, lw=1.3, ls=(0, (1, 1.6)), label=label)
    _draw_landmarks(axes, curve, base)


def draw_margin(axes: Axes, curve: Curve) -> None:
    """Draw the size of the excess and its error on a logarithmic scale, where even a tiny gain shows."""
    size = 100 * abs(curve.excess) / curve.capacity
    error = 0 * size if curve.error is None else 100 * curve.error / curve.capacity
    shown = (size > 0) & ((np.array(curve.verdict) != "equal") | (size == size.max()))
    high = 3 * max(size.max(), error.max())
    low = max(min(size[shown].min(), max(error.max(), size[shown].min() / 100)) / 10, high * 1e-14)
    low = low if error.max() > 2 * low else size[shown].min() / 3
    axes.set_yscale("log")
    axes.set_ylim(low, high)
    label_decades(axes.yaxis, low, high, most=4)
    axes.set_ylabel("|excess|, % of\ncapacity")
    if error.max() > low:
        floor = np.maximum(error, low)
        axes.fill_between(curve.D, low, floor, color=GREY, alpha=0.35, lw=0, label="estimated error")
    size = np.where(shown, size, np.nan)
    axes.plot(curve.D, size, color=PALE, lw=1.2)
    _draw_rows(axes, curve, size)


def _window(curve: Curve) -> tuple[float, float]:
    """The range of totals to show. Neither a distant limit nor a wide error may flatten the curve."""
    reduced = curve.total if curve.reduced_total is None else curve.reduced_total
    totals = np.r_[curve.total, reduced, [peak.total for peak in curve.peaks], curve.capacity]
    low, high = np.nanmin(totals), np.nanmax(totals)
    reach = high - low
    if reach <= 1e-12 * high or (set(curve.verdict) == {"equal"} and reach < 1e-6 * high):
        return (0.9 * high, 1.1 * high) if high else (-0.05, 1.0)
    if curve.error is not None:
        allowed = reach * (0.5 if curve.signs else 20)
        low = min(low, max((curve.total - curve.error).min(), low - allowed, 0))
        high = max(high, min((curve.total + curve.error).max(), high + allowed))
    if curve.mixed_total is not None and low - 2 * reach < curve.mixed_total < high + 2 * reach:
        low, high = min(low, curve.mixed_total), max(high, curve.mixed_total)
    return low - 0.06 * (high - low), high + 0.12 * (high - low)


def _path(curve: Curve) -> tuple[Floats, Floats]:
    """The D and total of each row, and of each peak, crossing and extinction found between the rows."""
    known = [*zip(curve.D, curve.total, strict=True), *curve.peaks]
    known += [(D, curve.capacity) for D in (*curve.crossings, *curve.undecided_crossings)]
    return through_thresholds(curve, *np.array(known).T)


def _draw_rows(axes: Axes, curve: Curve, y: Floats) -> None:
    verdicts, dotted = np.array(curve.verdict), spread(len(y), MOST_DOTS)
    for verdict, colour in _VERDICTS.items():
        if len(rows := dotted[verdicts[dotted] == verdict]):
            label = f"{verdict} {'to ' * (verdict == 'equal')}capacity"
            axes.plot(curve.D[rows], y[rows], "o", ms=3.6, color=colour, label=label, zorder=4)
    if len(rows := np.flatnonzero(verdicts == "undecided")):
        rows = rows[spread(len(rows), MOST_DOTS)]
        mark_undecided(axes, curve.D[rows], y[rows])


def mark_undecided(axes: Axes, D: Floats, y: Floats) -> None:
    axes.plot(D, y, label="undecided", ls="", marker="o", ms=5, mfc="white", mec=GREY, zorder=4)


def _draw_landmarks(axes: Axes, curve: Curve, base: float) -> None:
    level = curve.capacity - base
    if doubtful := curve.undecided_crossings:
        axes.plot(doubtful, [level] * len(doubtful), "x", color=GREY, label="undecided crossing", zorder=5)
    draw_thresholds(axes, curve)
    marks = [("peak", "^", D, total - base) for D, total in curve.peaks]
    marks += [("crossing", "D", D, level) for D in curve.crossings]
    callouts = Callouts(axes)
    for name, marker, D, y in marks:
        (mark,) = axes.plot(D, y, marker, ms=6.5, mfc="white", mec=INK, mew=1.3, zorder=5)
        if not callouts.add(f"{name}, D = {number(D)}", D, y):
            mark.set_label(name)
