"""The figures and tables of the source papers, from cases/papers."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path

import numpy as np

import ecodiffuse
from ecodiffuse.report.pictures import family
from ecodiffuse.report.pictures.curve import draw_curve
from ecodiffuse.report.pictures.numerals import number, setting
from ecodiffuse.report.pictures.style import GAIN, GREEN, GREY, INK, LOSS, PALE, Sheet

CASES = Path(__file__).resolve().parents[2] / "cases" / "papers"
LOGISTIC = {"2a": "two-patches-gain", "2b": "two-patches-loss", "2c": "two-patches-gain-then-loss"}
CONSUMERS = {
    "3a": "consumer-gains-more",
    "3b": "consumer-changes-order",
    "4a": "consumer-gains-where-reduced-loses",
    "4b": "consumer-loses-where-reduced-gains",
    "5": "consumer-opposite-slopes",
}


@cache
def swept(name: str, last: float | None = None) -> ecodiffuse.Result | ecodiffuse.Family[ecodiffuse.Result]:
    settings = {"dispersal.D.to": last, "dispersal.D.count": 25} if last else {}
    return ecodiffuse.read_case(CASES / f"{name}.toml", settings).sweep()


def curves(panels: dict[str, ecodiffuse.Result]) -> Sheet:
    sheet = Sheet(min(1.5 + 4.3 * len(panels), 12.5), 3.8)
    for axes, (title, result) in zip(
        sheet.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        draw_curve(axes, result)
        axes.set_title(title)
        for line in axes.lines:  # one legend serves all the panels, so it has no numbers
            line.set_label(line.get_label().split(" = ")[0])
    sheet.legend_below(*sheet.axes, columns=6 if len(panels) > 2 else 3)
    return sheet


def numbered(cases: dict[str, str], figure: str) -> Sheet:
    return curves({f"Figure {key}": swept(name) for key, name in cases.items() if key.startswith(figure)})


def by_member(name: str, prefix: str = "") -> dict[str, ecodiffuse.Result]:
    return {prefix + setting(member.parameters): member for member in swept(name).members}


def ring_and_line(law: str) -> Sheet:
    sheet = Sheet(9.4, 6.2)
    for (a, b), habitat in zip(sheet.subplots(2, 2), ("ring", "line"), strict=True):
        family.draw_limits(a, result := swept(f"{habitat}-{law}"))
        family.draw_curves(b, result, relative=False)
        a.set_title(f"a. On the {habitat}: perfect mixing")
        b.set_title(f"b. On the {habitat}: the total against D")
    sheet.legend_below(*sheet.axes[:2], columns=6)
    return sheet


def pattern_map() -> Sheet:
    finer = dict.fromkeys(["parameters.r1", "parameters.r2"], np.linspace(0.04, 4, 100).tolist())
    result = ecodiffuse.read_case(CASES / "two-patches-pattern-map.toml", finer).sweep()
    sheet = family.patterns_figure(result)
    K = result.case["growth"]["K"]
    for slope, label in ((1, "r2 = r1"), (K[1] / K[0], "r2/K2 = r1/K1")):
        sheet.axes[0].axline((1, slope), slope=slope, color=INK, lw=1)
        sheet.axes[0].text(3.4 / slope, 3.5, label, ha="right", bbox={"color": "white", "pad": 1.5})
    return sheet


def phase_plane() -> Sheet:
    sheet = Sheet(8.2, 4.3)
    panels = by_member("asymmetry-phase-plane")
    for axes, (title, result) in zip(sheet.subplots(1, 2), panels.items(), strict=True):
        r, K = (np.array(result.case["growth"][name]) for name in "rK")
        # Σ r u (1 - u/K) = 0 is Σ (r/K) (u - K/2)² = Σ r K / 4.
        angle = np.linspace(0, 2 * np.pi, 300)[:, None]
        ellipse = K / 2 + np.sqrt(r @ K / 4 * K / r) * np.hstack([np.cos(angle), np.sin(angle)])
        axes.plot(*ellipse.T, color=PALE, lw=3, label="ellipse: no net growth")
        axes.axline(K, slope=-1, color=GREY, lw=1, label="u1 + u2 = K1 + K2")
        axes.axline((0, 0), slope=result.parameters["asymmetry"], color=GREEN, ls=":", label="perfect mixing")
        u = np.array([result.field(D) for D in result.D])
        for rows, colour, label in ((result.excess > 0, GAIN, "gain"), (result.excess < 0, LOSS, "loss")):
            axes.plot(*u[rows].T, "o", ms=3.6, color=colour, label=f"equilibrium with a {label}")
        axes.annotate("D = 0", K, (7, 5), textcoords="offset points")
        axes.annotate("D → ∞", u[-1], (6, -14), textcoords="offset points")
        axes.set(xlim=(0, 2.6), ylim=(0, 2.6), aspect=1, xlabel="u1", ylabel="u2", title=title)
    sheet.legend_below(*sheet.axes)
    return sheet


def table(heading: str, rows: Iterable[tuple[str, str, Iterable[float]]]) -> str:
    lines = [
        f"[{key}](../cases/papers/{name}.toml) | " + " | ".join(number(v, 4) for v in row)
        for key, name, row in rows
    ]
    return "\n".join(f"| {line} |" for line in (heading, "---" + " | ---:" * heading.count("|"), *lines))


def table_1() -> str:
    def row(result: ecodiffuse.Result) -> list[float]:
        r, K = (result.case["growth"][name] for name in "rK")
        return [r[0], K[0], r[1], K[1], result.slope_at_zero, result.mixed_total, result.capacity]

    heading = "Figure | r1 | K1 | r2 | K2 | slope at D = 0 | mixed limit | K1 + K2"
    return table(heading, ((key, name, row(swept(name))) for key, name in LOGISTIC.items()))


def table_3() -> str:
    def row(result: ecodiffuse.Result) -> list[float]:
        given = {name: np.full(2, value) for name, value in result.case["growth"].items() if name != "law"}
        rate, crowding = ecodiffuse.MacArthur(**given).reduced(given)
        reduced = ecodiffuse.TwoPatches(r=rate, K=rate / crowding)
        slopes = reduced.slope_at_zero, result.slope_at_zero
        return [
            *reduced.r,
            *reduced.K,
            *slopes,
            result.reduced_mixed_total,
            result.mixed_total,
            result.capacity,
        ]

    heading = "Figure | σ1 | σ2 | M1 | M2 | reduced slope | full slope | reduced limit | full limit | M1 + M2"
    return table(heading, ((key, name, row(swept(name))) for key, name in CONSUMERS.items()))


FIGURES: dict[str, Callable[[], Sheet]] = {
    "deangelis-1": partial(ring_and_line, "verhulst"),
    "deangelis-2": partial(ring_and_line, "pearl-verhulst"),
    "deangelis-3": partial(ring_and_line, "monod"),
    "arditi-1": pattern_map,
    "arditi-2": partial(numbered, LOGISTIC, "2"),
    "arditi-batch": lambda: curves({"": swept("batch-reactors")}),
    "arditi-3": partial(numbered, CONSUMERS, "3"),
    "arditi-4": partial(numbered, CONSUMERS, "4"),
    "arditi-5": lambda: curves(
        {"Figure 5a": swept(CONSUMERS["5"]), "Figure 5b": swept(CONSUMERS["5"], 0.0023)}
    ),
    "arditi-6": lambda: curves(
        {"Figure 6a": swept("consumer-matches-reduced")}
        | by_member("consumer-exhausts-resource", "Figure 6b, ")
    ),
    "three-regimes": lambda: curves(by_member("asymmetry-three-regimes")),
    "phase-plane": phase_plane,
    "balanced": lambda: curves({"": swept("balanced-dispersal")}),
}
TABLES = {"table 1": table_1, "table 3": table_3}
