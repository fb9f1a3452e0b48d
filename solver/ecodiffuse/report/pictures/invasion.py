"""The pairwise invasibility plot: who invades whom, and below it the direction of selection."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.cells import RateCells
from ecodiffuse.report.pictures.numerals import number, round_values, setting
from ecodiffuse.report.pictures.style import GAIN, GREY, INK, LOSS, PURPLE, Sheet, spread
from ecodiffuse.results.invasion import SIGNS, SingularRate, living_rates, singular_rates
from ecodiffuse.results.result import InvasionData, StudyData
from ecodiffuse.studies.findings import InvasionTable

MOST_PANELS = 9
MOST_DECADES = 4
"""Growth rates that are this many decades below the greatest share the palest shade."""
ROOM_FOR_SIGN = 7
"""The least width of a cell that shows its sign, in points."""
LETTER_SIZE = 8.5
_LUMINANCE = np.array([0.3, 0.59, 0.11])
_UNSIGNED = {"neutral": "#f2f3f0", "undecided": "#9aa3ad"}
_GLYPHS = SIGNS | {"fails": "−"}
_MARKERS = {False: "o", True: "D", None: "s"}
"""By whether a singular rate can be invaded. The marker is filled if evolution leads to it."""
_SHADES = LinearSegmentedColormap.from_list(
    "invasion",
    [(0, "#003f66"), (0.17, LOSS), (0.5, "#bfdff2"), (0.5, "#fbd3b0"), (0.83, GAIN), (1, "#8a3800")],
)


class GrowthScale:
    """The hue shows the sign of a growth rate, and the depth shows its size on a logarithmic scale."""

    def __init__(self, tables: Sequence[InvasionTable]) -> None:
        sizes = np.concatenate([abs(t.growth_rate[~np.isin(t.verdict, list(_UNSIGNED))]) for t in tables])
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        self.is_needed = bool(len(sizes))
        self.high = float(sizes.max()) if len(sizes) else 1.0
        self.low = float(np.clip(sizes.min(initial=self.high), self.high / 10**MOST_DECADES, self.high / 10))

    def places(self, rates: Floats) -> Floats:
        """From -1 to 1. Only a rate of zero is at zero."""
        depths = np.log(np.clip(abs(rates), self.low, self.high) / self.low) / np.log(self.high / self.low)
        return np.sign(rates) * (0.02 + 0.98 * depths)

    def draw_bar(self, figure: Sheet, beside: list[Axes]) -> None:
        bar = figure.colorbar(ScalarMappable(Normalize(-1, 1), _SHADES), ax=beside, aspect=30, pad=0.03)
        sizes = np.array(round_values(1.2 * self.low, self.high, MOST_DECADES))
        rates = np.r_[-sizes[::-1], sizes]
        bar.set_ticks(self.places(rates).tolist(), labels=[_signed(rate) for rate in rates])
        bar.set_label("invader's growth rate (log scale)")
        bar.ax.spines[:].set_visible(False)


def invasion_figure(result: StudyData) -> Sheet:
    """A family has a plot for each of a few evenly spaced members, on one scale."""
    members = [member for member in result._members if isinstance(member, InvasionData)]
    tables = [members[k] for k in spread(len(members), MOST_PANELS)]
    columns = 2 if len(tables) == 4 else min(len(tables), 3)
    rows, side = -(-len(tables) // columns), 4.8 if len(tables) == 1 else 2.8
    figure = Sheet((side + 0.55) * columns + 1.4, (side + 0.9) * rows + 0.7)
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[side, 0.3] * rows)
    scale, plots = GrowthScale(tables), []
    for k, table in enumerate(tables):
        row, column = divmod(k, columns)
        plots.append(axes := figure.add_subplot(grid[2 * row, column]))
        draw_invasion(axes, table, scale, 72 * side)
        draw_selection(strip := figure.add_subplot(grid[2 * row + 1, column], sharex=axes), table)
        axes.tick_params(labelbottom=False)
        axes.set(title=setting(table.parameters), xlabel="")
        if column:
            axes.set_ylabel("")
            strip.set_ylabel("")
    _add_key(figure, tables)
    if scale.is_needed:
        scale.draw_bar(figure, plots)
    if len(tables) < len(members):
        figure.suptitle(f"{len(tables)} of the {len(members):,} members", fontsize=10)
    return figure


def draw_invasion(
    axes: Axes, table: InvasionTable, scale: GrowthScale | None = None, side: float = 200
) -> None:
    """Draw a cell for each pair of rates, on axes that are about `side` points wide and high."""
    across, up = RateCells(table.D), RateCells(table.invader_D)
    across.lay_out(axes, "x", side)
    up.lay_out(axes, "y", side)
    axes.set(xlabel="resident's dispersal rate D", ylabel="invader's dispersal rate")
    places, verdicts = (scale or GrowthScale([table])).places(table.growth_rate), np.array(table.verdict)
    colours = _SHADES((places + 1) / 2)
    for verdict, colour in _UNSIGNED.items():
        colours[verdicts == verdict] = to_rgba(colour)
    painted = np.zeros((len(up.borders) - 1, len(across.borders) - 1, 4))
    painted[up.cell_of(table.invader_D), across.cell_of(table.D)] = colours
    room = side * min(across.narrowest, up.narrowest)
    edges = "white" if room >= ROOM_FOR_SIGN else "none"
    axes.pcolormesh(across.borders, up.borders, painted, edgecolor=edges, lw=0.8, rasterized=True)

    if room >= ROOM_FOR_SIGN:
        centres = np.column_stack([across.centre_of(table.D), up.centre_of(table.invader_D)])
        _label_cells(axes, table, centres, colours, side * np.array([across.narrowest, up.narrowest]))

    low, high = max(across.lowest, up.lowest), min(across.borders[-1], up.borders[-1])
    if low < high:
        axes.plot([low, high], [low, high], color=INK, lw=0.7, label="equal rates")
    for singular in singular_rates(table):
        axes.axvline(singular.D, color=INK, lw=0.8, ls=":")
        if low < singular.D < high:
            _mark(axes, singular, singular.D)


def _label_cells(axes: Axes, table: InvasionTable, centres: Floats, colours: Floats, room: Floats) -> None:
    """Write each growth rate if all fit in a cell that is `room` points wide and high, and else its sign."""
    verdicts, size = np.array(table.verdict), float(room.min(initial=LETTER_SIZE))
    texts = [
        _GLYPHS[verdict] if verdict in _UNSIGNED else _signed(rate)
        for verdict, rate in zip(table.verdict, table.growth_rate, strict=True)
    ]
    is_roomy = (room >= LETTER_SIZE * np.array([0.62 * max(map(len, texts)), 1.5])).all()
    x, y = centres.T
    inks = np.where(colours[:, :3] @ _LUMINANCE < 0.5, "white", INK)
    for verdict, marker in () if is_roomy else (("invades", "+"), ("fails", "_")):
        rows = verdicts == verdict  # a thousand texts would take seconds to draw
        axes.scatter(x[rows], y[rows], (0.55 * size) ** 2, inks[rows].tolist(), marker=marker, lw=0.7)
    for k in np.flatnonzero(is_roomy | np.isin(verdicts, list(_UNSIGNED))):
        backing = {"facecolor": colours[k], "linewidth": 0, "pad": 1} if room.min() > 1.5 * size else None
        label = axes.text(x[k], y[k], texts[k], size=size, color=inks[k], bbox=backing, in_layout=False)
        label.set(ha="center", va="center_baseline")


def draw_selection(axes: Axes, table: InvasionTable) -> None:
    """On the residents' axis, draw arrows that point where evolution leads, and the singular rates."""
    cells, living, singular = RateCells(table.D), living_rates(table), singular_rates(table)
    axes.set(ylim=(-1, 1), yticks=[], xlabel="resident's dispersal rate D")
    axes.set_ylabel("selection", rotation=0, ha="right", va="center", size=8.5)
    axes.spines["left"].set_visible(False)
    if len(empty := np.unique(table.D[table.total == 0])):
        left, right = (cells.borders[cells.cell_of(empty) + side] for side in (0, 1))
        for bar in axes.bar(left, 2, right - left, -1, align="edge", label="resident dies out"):
            bar.set(fc="none", ec=PURPLE, alpha=0.5, hatch="///", lw=0)
    if not (table.selection and len(living)):
        word = "none" if table.selection == 0 else "undecided" * bool(len(living))
        axes.text(0.5, 0.5, word, transform=axes.transAxes, ha="center", va="center", size=8.5, color=GREY)
        return
    first, last = cells.cell_of(living[[0, -1]])
    ends = np.sort([cells.borders[first], *table.singular_D, cells.borders[last + 1]])
    directions = [table.selection, *(-1 if own.kind.attracts else 1 for own in singular)]
    for direction, (start, end) in zip(directions, pairwise(ends), strict=True):
        tail, head = (start, end)[::direction]
        style = {"arrowstyle": "-|>", "color": INK, "lw": 1.4, "shrinkA": 7, "shrinkB": 7}
        axes.annotate("", (head, 0), (tail, 0), arrowprops=style, annotation_clip=False)
    for own in singular:
        _mark(axes, own, 0)


def _mark(axes: Axes, singular: SingularRate, y: float) -> None:
    fill = INK if singular.kind.attracts else "white"
    marker = _MARKERS[singular.kind.invadable]
    axes.plot(singular.D, y, marker, ms=7.5, mfc=fill, mec=INK, mew=1.2, label=singular.name, zorder=5)


def _add_key(figure: Sheet, tables: Sequence[InvasionTable]) -> None:
    colours: dict[str, ColorType] = {"invades": GAIN, "fails": LOSS, **_UNSIGNED}
    present = {verdict for table in tables for verdict in table.verdict}
    swatches = [
        Patch(fc=colour, ec=GREY, lw=0.5, label=f"{verdict} ({_GLYPHS[verdict]})")
        for verdict, colour in colours.items()
        if verdict in present
    ]
    figure.legend_below(*figure.axes, columns=4, first=swatches)


def _signed(rate: float) -> str:
    return "+" * bool(rate > 0) + number(rate, 2)
