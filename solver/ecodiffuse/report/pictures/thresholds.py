"""Where the population dies out, on an axis of D."""

import numpy as np
from matplotlib.axes import Axes

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.numerals import number
from ecodiffuse.report.pictures.style import PURPLE
from ecodiffuse.results import persistence
from ecodiffuse.results.phrases import counted
from ecodiffuse.studies.findings import Curve


def through_thresholds(curve: Curve, D: Floats, y: Floats) -> tuple[Floats, Floats]:
    """These totals or growth rates in order of D, with the zero that they have at each threshold."""
    zeros = list(curve.thresholds)
    if not curve.is_open and curve.critical_D and curve.D[0] < curve.critical_D < curve.D[-1]:
        zeros = [curve.critical_D]
    D, y = np.append(D, zeros), np.append(y, np.zeros(len(zeros)))
    order = np.lexsort((y, D))
    return D[order], y[order]


def draw_thresholds(axes: Axes, curve: Curve) -> None:
    """Draw a line at each threshold. In an open habitat, also hatch where the population is extinct."""
    if not curve.is_open:
        if curve.critical_D:
            _draw_line(axes, curve.critical_D, "above", sure=persistence.is_extinction_sure(curve))
        return
    moving = curve.D[curve.D > 0]
    if not len(moving) or np.isnan(curve.measure):  # an unfinished run has not looked for thresholds
        return
    empty = persistence.stretches(curve, curve.thresholds, persisting=False)
    for threshold in persistence.thresholds(curve):
        side = "above" if any(low == threshold.D for low, _ in empty) else "below"
        _draw_line(axes, threshold.D, side, sure=persistence.is_sure(curve, threshold))
    for span in empty:
        low, high = np.clip(span, moving[0], moving[-1])
        if low < high:
            label = f"no {counted(curve)}" if curve.totals else "extinct"
            axes.axvspan(low, high, fc="none", ec=PURPLE, alpha=0.3, hatch="//", lw=0, label=label, zorder=0)


def _draw_line(axes: Axes, D: float, side: str, *, sure: bool) -> None:
    label = f"extinct {side} D = {number(D, 4)}{' on these cells' * (not sure)}"
    axes.axvline(D, color=PURPLE, lw=1, ls="-.", label=label)
