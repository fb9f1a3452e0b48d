"""The cases of cases/contests: who wins, what a supply allows, and who keeps up with the climate."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

import ecodiffuse
from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.invasion import GrowthScale, draw_invasion
from ecodiffuse.report.pictures.style import (
    DASHED,
    DENSITY,
    GAIN,
    GREEN,
    GREY,
    INK,
    LOSS,
    PALE,
    PURPLE,
    Sheet,
)

CASES = Path(__file__).resolve().parents[2] / "cases" / "contests"
COLOURS = (INK, GREEN, PURPLE)
RATE = "dispersal rate D (km² per year)"


def case(name: str) -> ecodiffuse.Case:
    return ecodiffuse.read_case(CASES / f"{name}.toml")


def profile(result: ecodiffuse.Evolution | ecodiffuse.Invasion, at: float, name: str = "u") -> Floats:
    """The places along a line, and a field there, as two rows."""
    x = result.to_pyvista(at).points[:, 0]
    return np.array([x, result.field(at, name)])[:, x.argsort()]


def draw_plot(sheet: Sheet, axes: Axes, table: ecodiffuse.Invasion, title: str) -> None:
    scale = GrowthScale([table])
    draw_invasion(axes, table, scale)
    scale.draw_bar(sheet, [axes])
    axes.set_title(title)


def slower_wins() -> Sheet:
    course, sheet = case("slower-wins").evolve(), Sheet(12, 3.8)
    totals, places, plot = sheet.subplots(1, 3)
    moment = 48
    places.fill_between(*profile(course, 0, "fast"), color=PALE, lw=0, label="food")  # it starts at the food
    for name, colour in (("slow", GAIN), ("fast", LOSS)):
        totals.plot(course.t, course.totals[name], color=colour, lw=1.8, label=f"the {name} species")
        places.plot(*profile(course, moment, name), color=colour, lw=1.8)
    totals.set(title="a. The slow species takes over", xlabel="time (years)", ylabel="total")
    places.set(title=f"b. Where each lives after {moment} years", xlabel="position (km)", ylabel="density")
    draw_plot(sheet, plot, case("slower-invades").invade(), "c. Every slower mutant invades")
    sheet.legend_below(totals, places)
    return sheet


def river_middling() -> Sheet:
    table, sheet = case("river-middling").invade(), Sheet(12, 3.8)
    places, totals, plot = sheet.subplots(1, 3)
    (best,), rates = table.singular_D, np.unique(table.D)
    for D, colour in zip(rates[[0, 6, 10]], COLOURS, strict=True):
        places.plot(*profile(table, D), color=colour, lw=1.8, label=f"residents with D = {D:.2g}")
    places.set(title="a. The residents", xlabel="distance from the source (km)", ylabel="animals per km")
    totals.plot(table.D, table.total, "o-", color=GREY, ms=3.6)
    totals.axvline(best, color=INK, lw=0.8, ls=":", label=f"evolution leads to D = {best:.3g}")
    totals.set(title="b. Their total", xscale="log", xlabel=RATE, ylabel="total (animals)")
    totals.xaxis.set_major_formatter("{x:g}")
    draw_plot(sheet, plot, table, "c. Who invades whom")
    sheet.legend_below(places, totals, columns=4)
    return sheet


def supplied_resource() -> Sheet:
    sheet = Sheet(12, 3.8)
    supplies, fed, logistic = sheet.subplots(1, 3)
    logistic.sharey(fed)
    patches = np.arange(1, 9)
    for axes, name in ((fed, "supplied-resource"), (logistic, "supplied-logistic")):
        members = case(name).sweep().members
        for member, colour in zip(members, COLOURS, strict=True):
            axes.plot(member.D, member.total, color=colour, lw=1.8)
            axes.axhline(member.capacity, color=colour, lw=0.8, ls=DASHED)
        axes.set(xscale="log", xlabel="dispersal rate D", ylabel="total")
        axes.xaxis.set_major_formatter("{x:g}")
    for member, colour in zip(members, COLOURS, strict=True):
        contrast = member.parameters["contrast"]
        label = f"contrast {contrast:g}" if contrast else "even supply"
        supplies.plot(patches, member.field(member.D[0], "K"), "o-", color=colour, ms=4, label=label)
    supplies.plot([], [], color=GREY, lw=0.8, ls=DASHED, label="total without dispersal")
    supplies.set(title="a. Three supplies with the same mean", xlabel="patch", ylabel="supply")
    fed.set_title("b. A supplied resource: even is best")
    logistic.set_title("c. The logistic model: even is worst")
    sheet.legend_below(supplies, columns=4)
    return sheet


def shifting_climate() -> Sheet:
    courses, sheet = case("shifting-climate").evolve().members, Sheet(12, 3.8)
    *charts, totals = sheet.subplots(1, 3)
    words = ("a. The population keeps up", "b. It is left behind")
    for axes, course, title in zip(charts, courses[1:], words, strict=True):
        (x, _), t = profile(course, 0), course.t
        u, K = (np.array([profile(course, own, name)[1] for own in t]).T for name in ("u", "K"))
        picture = axes.pcolormesh(t, x, u, cmap=DENSITY, vmin=0, vmax=100, shading="gouraud")
        good = [x[own > 0][[0, -1]] for own in K.T]
        axes.plot(t, good, color="white", lw=0.9, ls=DASHED)
        axes.set(title=f"{title} at {course.parameters['shift']:g} km a year", xlabel="time (years)")
        axes.set_ylabel("distance north (km)")
    sheet.colorbar(picture, ax=charts, label="density", aspect=30, pad=0.02)
    for course, colour in zip(courses, COLOURS, strict=True):
        label = f"shift of {course.parameters['shift']:g} km a year"
        totals.plot(course.t, course.total, color=colour, lw=1.8, label=label)
    totals.set(title="c. The total", xlabel="time (years)", ylabel="total")
    sheet.legend_below(totals)
    return sheet


FIGURES: dict[str, Callable[[], Sheet]] = {
    "slower-wins": slower_wins,
    "river-middling": river_middling,
    "supplied-resource": supplied_resource,
    "shifting-climate": shifting_climate,
}
