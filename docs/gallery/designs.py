"""The cases of cases/designs: where a resource should lie, and where to fish."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import ecodiffuse
from ecodiffuse.report.pictures.style import DENSITY, GAIN, INK, Sheet

CASES = Path(__file__).resolve().parents[2] / "cases" / "designs"


def optimised(name: str) -> ecodiffuse.Optimization:
    found = ecodiffuse.read_case(CASES / f"{name}.toml").optimize()
    assert isinstance(found, ecodiffuse.Optimization)
    return found


def fragments() -> Sheet:
    found, sheet = optimised("fragments"), Sheet(12, 6.2)
    designs, densities = sheet.subplots(2, len(found.D))
    for upper, lower, row in zip(designs, densities, reversed(range(len(found.D))), strict=True):
        D = found.D[row]
        grid = found.to_pyvista(D)
        mesh = *grid.points[:, :2].T, grid.cells.reshape(-1, 4)[:, 1:]
        resource = upper.tripcolor(*mesh, grid["best r"], cmap="Greens", vmin=0, vmax=1)
        density = lower.tripcolor(
            *mesh, grid["u"], shading="gouraud", cmap=DENSITY, vmin=0, vmax=found.max.max()
        )
        upper.set_title(f"D = {D:g}: a gain of {found.gain[row] / found.start[row]:.1%}")
        for axes in (upper, lower):
            axes.set(aspect=1, xticks=[], yticks=[], xlim=(0, 1), ylim=(0, 1))
            axes.spines[:].set_visible(True)
    sheet.colorbar(resource, ax=designs, label="the best r that was found", shrink=0.9)
    sheet.colorbar(density, ax=densities, label="its density u", shrink=0.9)
    return sheet


def reserves() -> Sheet:
    found, sheet = optimised("reserves"), Sheet(12, 3.4)
    for axes, D, gain in zip(sheet.subplots(1, len(found.D)), found.D, found.gain / found.start, strict=True):
        design, x = found.design(D), np.linspace(0, 1, 401)
        axes.fill_between(
            design.centres[:, 0], design.values, step="mid", color=GAIN, alpha=0.4, lw=0, label="harvest"
        )
        axes.plot(x, found.evaluate(D, x), color=INK, lw=1.8, label="density u")
        axes.set(
            title=f"D = {D:g}: {gain:.0%} more than an even harvest of 0.3",
            xlabel="x",
            xlim=(0, 1),
            ylim=(0, 3.1),
        )
    sheet.legend_below(axes)
    return sheet


FIGURES: dict[str, Callable[[], Sheet]] = {"fragments": fragments, "reserves": reserves}
