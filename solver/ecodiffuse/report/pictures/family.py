"""A family: its curves, its limits against one parameter, and its patterns over two."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.typing import ColorType

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures import style
from ecodiffuse.report.pictures.curve import mark_undecided, symbols, total_label
from ecodiffuse.report.pictures.numerals import label_decades, number, setting
from ecodiffuse.report.pictures.rates import lay_out_rows
from ecodiffuse.report.pictures.style import DASHED, GAIN, GREEN, GREY, INK, LOSS, PURPLE, Sheet
from ecodiffuse.report.pictures.thresholds import through_thresholds
from ecodiffuse.results.phrases import of_counted
from ecodiffuse.results.result import EvolutionData, FamilyData, Member, SweepData

MOST_NAMED = 12
MOST_CURVES = 150
FEWEST_JOINED = 5
PATTERNS = {
    "gain": GAIN,
    "gain-then-loss": style.YELLOW,
    "loss": LOSS,
    "loss-then-gain": style.SKY,
    "alternating": PURPLE,
    "neutral": GREEN,
    "undecided": style.PALE,
}
# The palest end of viridis is too faint for a line.
_SHADES = ListedColormap(colormaps[style.DENSITY](np.linspace(0, 0.9, 256)))


def varying(family: FamilyData[Member]) -> dict[str, Floats]:
    """The sorted values of each parameter that has several."""
    return {name: np.sort(values) for name, values in family.parameters.items() if len(values) > 1}


def curves_figure(family: FamilyData[Member]) -> Sheet:
    figure = Sheet(7.2, 4.6)
    capacities = np.array([member.capacity for member in family.members])
    sweeps = isinstance(family.members[0], SweepData)
    reach = max(abs(member.total - member.capacity).max() for member in family.members)
    relative = sweeps and capacities.min() > 0 and np.ptp(capacities) > 1e-4 * reach + 1e-9 * capacities.max()
    draw_curves(axes := figure.subplots(), family, relative=relative)
    figure.legend_below(axes, columns=4 if len(varying(family)) < 2 else 3)
    return figure


def draw_curves(axes: Axes, family: FamilyData[Member], *, relative: bool) -> None:
    """Draw each member's total. With `relative`, draw its excess as a percentage of its own capacity."""
    members = sample(family.members)
    _, whole = symbols(members[0])

    lines = [_line(member, relative) for member in members]
    for member, colour in zip(members, draw_members(axes, family, members, lines), strict=False):
        if isinstance(member, SweepData):
            _draw_details(axes, member, relative, colour)
        elif isinstance(member, EvolutionData) and member.capacities is not None:
            axes.plot(member.t, member.capacities, color=colour, lw=0.8, ls=DASHED)
            axes.plot([], [], color=GREY, lw=0.8, ls=DASHED, label=f"capacity {whole} at each time")

    constant = [m for m in members if not isinstance(m, EvolutionData) or m.capacities is None]
    levels = {0.0 if relative else float(f"{m.capacity:.9g}") for m in constant if np.isfinite(m.capacity)}
    for level in levels if len(levels) <= MOST_NAMED else ():
        axes.axhline(
            level, color=GREY, lw=1 if len(levels) == 1 else 0.5, label=f"capacity {whole}", zorder=1
        )
    axes.set_ylabel(
        f"{of_counted(members[0], 'excess')}, % of capacity" if relative else total_label(members[0])
    )
    lay_out_rows(axes, members[0])


def sample[M: Member](members: Sequence[M]) -> list[M]:
    """As many members as can be drawn."""
    # Steps of the golden ratio sample a grid of members evenly, whatever the length of its rows.
    picks = np.sort(np.argsort(np.arange(len(members)) * 0.6180339887 % 1)[:MOST_CURVES])
    return [members[k] for k in picks]


def draw_members(
    axes: Axes, family: FamilyData[Member], members: Sequence[Member], lines: list[Floats]
) -> list[ColorType]:
    """Draw a line for each member. Return their colours, or none if they are too many to take details."""
    if len(members) > MOST_NAMED:
        _draw_crowd(axes, family, members, lines)
        return []
    colours: list[ColorType] = [_SHADES(shade) for shade in np.linspace(0, 1, len(members))]
    for member, line, colour in zip(members, lines, colours, strict=True):
        dots, label = "o" if len(member._axis) < 8 else "", setting(member.parameters)
        axes.plot(*line.T, color=colour, lw=1.6, marker=dots, ms=3.5, label=label)
    return colours


def _line(member: Member, relative: bool) -> Floats:
    x, totals = member._axis, member.total
    if isinstance(member, SweepData) and member.is_open:
        x, totals = through_thresholds(member, x, totals)
    return np.column_stack([x, _height(member, totals, relative)])


def _height(member: Member, totals: Floats, relative: bool) -> Floats:
    return 100 * (totals / member.capacity - 1) if relative else totals


def _draw_details(axes: Axes, member: SweepData, relative: bool, colour: ColorType) -> None:
    """Add to a member's curve its error band, its undecided rows and its reduced model."""
    D, total = member.D, member.total
    if member.error is not None:
        x, y = _line(member, relative).T
        error = np.interp(x, D, member.error) * (100 / member.capacity if relative else 1)
        axes.fill_between(x, y - error, y + error, color=colour, alpha=0.25, lw=0)
    if (rows := np.array(member.verdict) == "undecided").any():
        mark_undecided(axes, D[rows], _height(member, total[rows], relative))
    if member.reduced_total is not None:
        axes.plot(D, _height(member, member.reduced_total, relative), color=colour, lw=1.2, ls=DASHED)
        axes.plot([], [], color=GREY, lw=1.2, ls=DASHED, label="reduced logistic model")


def _draw_crowd(
    axes: Axes, family: FamilyData[Member], members: Sequence[Member], lines: list[Floats]
) -> None:
    """Colour the curves by the first parameter, when there are too many for a legend."""
    name, values = next(iter(varying(family).items()))
    scale = ScalarMappable((LogNorm if _is_geometric(values) else Normalize)(values[0], values[-1]), _SHADES)
    colours = scale.to_rgba(np.array([member.parameters[name] for member in members]))
    axes.add_collection(LineCollection(lines, colors=colours, lw=0.8))
    if len(lines[0]) == 1:
        axes.scatter([x for ((x, _),) in lines], [y for ((_, y),) in lines], s=10, c=colours)
    axes.autoscale_view()
    bar = axes.figure.colorbar(scale, ax=axes, label=name, aspect=30)
    if _is_geometric(values):
        label_decades(bar.ax.yaxis, values[0], values[-1])
    if len(members) < len(family.members):
        axes.set_title(f"{len(members)} of the {len(family.members):,} members")


def limits_figure(family: FamilyData[SweepData]) -> Sheet:
    figure = Sheet(7.2, 4.6)
    draw_limits(axes := figure.subplots(), family)
    figure.legend_below(axes)
    return figure


def draw_limits(axes: Axes, family: FamilyData[SweepData]) -> None:
    ((name, x),) = varying(family).items()
    members = sorted(family.members, key=lambda member: member.parameters[name])
    capacity, mixed, reduced = np.array(
        [(m.capacity, m.mixed_total, m.reduced_mixed_total) for m in members], float
    ).T
    _, whole = symbols(members[0])
    # A line through very few members would claim a sign between them.
    joined = len(x) >= FEWEST_JOINED
    plot = partial(axes.plot, marker="o" * (len(x) <= 40), ms=3.6 if joined else 6, lw=1.6 * joined)
    plot(x, mixed, color=INK, label="mixed limit, D → ∞", zorder=3)
    plot(x, capacity, color=GREY, label=f"capacity {whole}")
    if np.isfinite(reduced).any():
        plot(x, reduced, color=PURPLE, ls="--", label="mixed limit of the reduced model")
    if joined:
        style.shade_sign(axes, x, mixed, capacity)
    else:
        colours = np.where(mixed > capacity, GAIN, LOSS).tolist()
        axes.vlines(x, capacity, mixed, colors=colours, lw=2, zorder=1)
    low, high = axes.get_ylim()
    # Equal limits that differ only by the error of the members' meshes must not fill the axes.
    if high - low < 1e-5 * high and np.allclose(mixed, capacity, rtol=1e-12, atol=0):
        axes.set_ylim(0.9 * low, 1.1 * high)
    axes.set_ylabel(total_label(members[0]))
    lay_out_parameter(axes, name, x)


def lay_out_parameter(axes: Axes, name: str, values: Floats) -> None:
    axes.set_xlabel(name)
    if _is_geometric(values):
        axes.set_xscale("log")
        label_decades(axes.xaxis, values[0], values[-1])


def patterns_figure(family: FamilyData[SweepData]) -> Sheet:
    figure = Sheet(5.8, 5.2)
    draw_patterns(axes := figure.subplots(), family)
    figure.legend_below(axes, columns=4)
    return figure


def draw_patterns(axes: Axes, family: FamilyData[SweepData]) -> None:
    (across, x), (up, y) = varying(family).items()
    codes, order = np.full((len(y), len(x)), np.nan), list(PATTERNS)
    for member in family.members:
        cell = y.searchsorted(member.parameters[up]), x.searchsorted(member.parameters[across])
        codes[cell] = order.index(member.pattern)
    colours = ListedColormap(list(PATTERNS.values()))
    squares = axes.pcolormesh(_borders(x), _borders(y), codes, cmap=colours, clim=(0, len(order)))
    squares.set(rasterized=True, edgecolor="white", linewidth=1.5 * (max(codes.shape) <= MOST_NAMED))
    for code, (pattern, colour) in enumerate(PATTERNS.items()):
        if code in codes:
            axes.plot([], [], "s", ms=9, color=colour, label=pattern)
    axes.set(xlabel=across, ylabel=up)
    for axis, scale, values in ((axes.xaxis, axes.set_xscale, x), (axes.yaxis, axes.set_yscale, y)):
        if _is_geometric(values):
            scale("log")
            label_decades(axis, values[0], values[-1])
        if len(values) < 7:
            axis.set_ticks(values, [number(value, 6) for value in values])


def _is_geometric(values: Floats) -> bool:
    """Whether the values are spaced more evenly on a logarithmic scale."""
    if values[0] <= 0 or len(values) < 3 or values[-1] < 8 * values[0]:
        return False
    steps, ratios = np.diff(values), np.diff(np.log(values))
    return bool(ratios.std() / ratios.mean() < steps.std() / steps.mean())


def _borders(values: Floats) -> Floats:
    x = np.log(values) if _is_geometric(values) else values
    x = np.pad(x, 1, "reflect", reflect_type="odd")
    borders = (x[1:] + x[:-1]) / 2
    return np.exp(borders) if _is_geometric(values) else borders
