"""The cases of cases/open, drawn against their closed forms."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import brentq
from scipy.special import jn_zeros

import ecodiffuse
from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.style import DASHED, GREY, INK, LOSS, PALE, PURPLE, Sheet

CASES = Path(__file__).resolve().parents[2] / "cases" / "open"
BESSEL_ZERO = jn_zeros(0, 1)[0]
COMPUTED = {"marker": "o", "ms": 4.5, "ls": "", "color": LOSS, "zorder": 3}
THRESHOLD = {"marker": "D", "ms": 5.5, "ls": "", "color": PURPLE, "zorder": 4}

type ClosedForm = Callable[[Floats], Floats]


def swept(name: str, settings: dict[str, object] | None = None) -> ecodiffuse.Result:
    return ecodiffuse.read_case(CASES / f"{name}.toml", {"output.fields": False, **(settings or {})}).sweep()


def three_panels(result: ecodiffuse.Result, growth_rate: ClosedForm, habitat: str) -> tuple[Sheet, Axes]:
    """The total and the growth rate against D, and a third panel that is left empty."""
    sheet = Sheet(12, 3.8)
    totals, rates, sizes = sheet.subplots(1, 3)
    totals.axhline(result.capacity, color=GREY, ls=DASHED, lw=1, label="capacity")
    totals.plot(result.D, result.total, **COMPUTED, label="computed")
    totals.set(title=f"a. The population of {habitat}", ylabel="total (animals)")

    D = np.geomspace(result.D[0], result.D[-1], 200)
    rates.axhline(0, color=GREY, lw=1)
    rates.plot(D, growth_rate(D), color=INK, lw=1.2, label="closed form")
    rates.plot(result.D, result.growth_rate, **COMPUTED)
    rates.set(title="b. Its growth rate when it is scarce", ylabel="growth rate (per year)")

    zeros = np.zeros(len(result.thresholds))
    totals.plot(result.thresholds, zeros, **THRESHOLD, label="computed threshold")
    rates.plot(result.thresholds, zeros, **THRESHOLD)
    for k, threshold in enumerate(result.thresholds):
        side = 1 if k < len(zeros) - 1 else -1  # toward the rates at which the population persists
        place = {"textcoords": "offset points", "ha": "left" if side > 0 else "right", "color": PURPLE}
        rates.annotate(f"{threshold:.4g}", (threshold, 0), (4 * side, -14), **place)
    for axes in sheet.axes:
        axes.set(xscale="log", xlim=(D[0] / 1.15, D[-1] * 1.15), xlabel="dispersal rate D (km² per year)")
        axes.xaxis.set_major_formatter("{x:g}")
    return sheet, sizes


def draw_sizes(
    axes: Axes, D: Floats, least: Floats, found: dict[float, ecodiffuse.Result], top: float
) -> None:
    """The least size that keeps the population, with the thresholds that were found at several sizes."""
    axes.fill_between(D, np.minimum(least, top), top, color=PALE, lw=0)
    axes.plot(D, least, color=INK, lw=1.2)
    for size, result in found.items():
        axes.plot(result.thresholds, np.full(len(result.thresholds), size), **THRESHOLD)
    axes.text(0.5, 0.88, "persists", transform=axes.transAxes, ha="center")
    axes.text(0.85, 0.08, "dies out", transform=axes.transAxes, ha="center")
    axes.set_ylim(0, top)


def critical_size() -> Sheet:
    result = swept("critical-size")
    r, radius = result.case["growth"]["r"], result.case["habitat"]["radius"]
    sheet, axes = three_panels(
        result, lambda D: r - D * (BESSEL_ZERO / radius) ** 2, f"a reserve of radius {radius:g} km"
    )
    quick = {"dispersal.D.count": 3, "accuracy.estimate": False}
    found = {
        size: swept("critical-size", quick | {"habitat.radius": size, "habitat.cell_size": size / 6})
        for size in (0.5, 1, 1.5, 2, 2.5, 3)
    }
    D = np.geomspace(*axes.get_xlim(), 200)
    draw_sizes(axes, D, BESSEL_ZERO * np.sqrt(D / r), found, top=3.6)
    axes.set(title="c. The critical radius", ylabel="radius (km)")
    sheet.legend_below(*sheet.axes, columns=4)
    return sheet


def drift_paradox() -> Sheet:
    result = swept("drift-paradox")
    r, q, length = result.case["growth"]["r"], result.case["dispersal"]["velocity"], result.measure

    def growth_rate(D: float) -> float:
        """A scarce population has the shape exp(qx/2D) sin k(L - x), and the closed source fixes k."""
        k = brentq(lambda k: k * length + np.arctan(2 * D * k / q) - np.pi, 0, np.pi / length)
        return r - q**2 / (4 * D) - D * k**2

    sheet, axes = three_panels(result, np.vectorize(growth_rate), f"a river {length:.3g} km long")
    quick = {"dispersal.D.count": 7, "accuracy.estimate": False}
    found = {size: swept("drift-paradox", quick | {"habitat.size": size}) for size in (5, 7.5, 10, 15, 20)}
    D = q**2 / (4 * r) + np.geomspace(1e-3, axes.get_xlim()[1], 300)
    k = np.sqrt(4 * D * r - q**2) / (2 * D)
    draw_sizes(axes, D, (np.pi - np.arctan(2 * D * k / q)) / k, found, top=24)
    axes.set(title="c. The critical length", ylabel="length of the river (km)")
    sheet.legend_below(*sheet.axes, columns=4)
    return sheet


FIGURES: dict[str, Callable[[], Sheet]] = {"critical-size": critical_size, "drift-paradox": drift_paradox}
