"""Maps in Matplotlib."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from matplotlib.ticker import MaxNLocator

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.maps.charts import Chart, Patches, Picture, Profile
from ecodiffuse.report.pictures.maps.legend import Legend
from ecodiffuse.report.pictures.maps.openings import Openings
from ecodiffuse.report.pictures.maps.scales import Scale
from ecodiffuse.report.pictures.maps.series import Map, Series
from ecodiffuse.report.pictures.maps.symbols import draw_symbols
from ecodiffuse.report.pictures.numerals import number, setting
from ecodiffuse.report.pictures.style import GREY, INK, PALE, Sheet, shade_sign

USUAL, ENLARGED = (2.9, 4), (4.5, 5.8)
"""The greatest width and height of a map, in inches. Enlarged, each pixel of a fine picture gets a dot."""
MOST_ABREAST = 5
UNIT_WIDTH = 34
"""The most characters in a line of the unit of a map."""
_GROUND = "#e9edf1"
"""The colour of the habitat under its boundaries and its flow."""
_BACKING = {"facecolor": "white", "linewidth": 0, "pad": 0.3, "alpha": 0.85}


def figure(series: Series) -> Sheet:
    """The maps of the most representative frame, side by side."""
    chart, maps = series.chart, series.maps(frame := series.telling)
    width, tallest = ENLARGED if chart.detailed or series.abreast else USUAL
    height = float(np.clip(width / chart.aspect, 1, tallest))
    count = len(maps) + bool(series.openings)
    rows = -(-len(maps) // series.abreast) if series.abreast else -(-count // MOST_ABREAST)
    columns = -(-count // rows)
    margin = 0.3 + 0.2 * chart.detailed + 0.35 * any(shown.unit for shown in maps)
    sheet = Sheet((width + 0.6) * columns, (height + 1.2) * rows + margin)
    grid = sheet.add_gridspec(rows, columns)
    places = [divmod(k, series.abreast or columns) for k in range(len(maps))]
    places += [(0, columns - 1) if series.abreast else divmod(len(maps), columns)] * bool(series.openings)
    panels = [sheet.add_subplot(grid[place]) for place in places]
    first_on: dict[Scale, Axes] = {}
    for axes, shown in zip(panels, maps, strict=False):
        if isinstance(chart, Profile) and first_on.setdefault(shown.scale, axes) is not axes:
            axes.sharey(first_on[shown.scale])
        draw_map(axes, chart, shown)
    if series.openings:
        draw_openings(panels[-1], chart, series.openings)
        _add_key(sheet, panels[-1], "outside lower right")
    moment = ", ".join(filter(None, [setting(series.member.parameters), series.headline(frame)]))
    sheet.suptitle(f"{moment}. {chart.remark}".removesuffix(". "), fontsize=10, wrap=True)
    return sheet


def openings_figure(series: Series) -> Sheet:
    """The map of the boundaries and the flow by itself."""
    assert series.openings
    chart, (width, _), (_, tallest) = series.chart, ENLARGED, USUAL
    height = 0.9 if isinstance(chart, Profile) else float(np.clip(width / chart.aspect, 1, tallest))
    sheet = Sheet(width + 0.9, height + 1.2)
    draw_openings(axes := sheet.subplots(), chart, series.openings)
    axes.set_title(setting(series.member.parameters))
    _add_key(sheet, axes, "outside lower center")
    return sheet


def draw_openings(axes: Axes, chart: Chart, openings: Openings) -> None:
    """Draw the habitat in a plain colour, with its boundaries by kind and the arrows of its flow."""
    _label(axes, chart, openings.title)
    if isinstance(chart, Profile):
        axes.plot(chart.x, 0 * chart.x, color=_GROUND, lw=16, solid_capstyle="butt")
        axes.set(ylim=(-1, 1), yticks=[])
        axes.spines["left"].set_visible(False)
    else:
        if isinstance(chart, Patches):
            # The last strokes are two for each arrowhead, and the arrows of the flow take their place.
            bare = replace(chart, links=chart.links[: len(chart.links) - 2 * len(openings.arrows)])
            _draw_patches(axes, bare, np.tile(to_rgba(_GROUND), (len(chart.points), 1)), chart.names)
        elif isinstance(chart, Picture):
            plain = ScalarMappable(Normalize(0, 1), ListedColormap([_GROUND]))
            _draw_picture(axes, chart, np.where(openings.inside, 0.0, np.nan), plain)
        _frame(axes, chart)
    draw_symbols(axes, openings)


def _add_key(sheet: Sheet, axes: Axes, place: Literal["outside lower center", "outside lower right"]) -> None:
    handles = axes.get_legend_handles_labels()[0]
    sheet.legend(handles=handles, loc=place, ncols=len(handles) if len(handles) < 5 else 3, columnspacing=1.2)


def draw_map(axes: Axes, chart: Chart, shown: Map) -> None:
    _label(axes, chart, shown.title)
    if isinstance(chart, Profile):
        _draw_profile(axes, chart, shown)
        return
    scale = ScalarMappable(Normalize(0, 1), colormaps[shown.colours])
    fractions = shown.scale.fractions(shown.values)
    if isinstance(chart, Patches):
        texts = [f"{name}: {number(value)}" for name, value in zip(chart.names, shown.values, strict=True)]
        _draw_patches(axes, chart, scale.to_rgba(fractions), texts)
    elif isinstance(chart, Picture):
        _draw_picture(axes, chart, fractions, scale)
    _frame(axes, chart)
    bar = axes.figure.colorbar(scale, ax=axes, location="bottom", shrink=0.8, aspect=28, pad=0.03)
    ticks = shown.scale.ticks(4)
    bar.set_ticks([at for at, _ in ticks], labels=[label for _, label in ticks])
    bar.set_label(textwrap.fill(shown.unit, UNIT_WIDTH), size=8.5)
    bar.ax.spines[:].set_visible(False)


def _label(axes: Axes, chart: Chart, title: str) -> None:
    axes.set_title(title)
    for axis, label in zip((axes.xaxis, axes.yaxis), chart.labels, strict=False):
        axis.set_label_text(label)
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def _frame(axes: Axes, chart: Chart) -> None:
    if chart.legend:
        _draw_legend(axes, chart.legend)
    width, height = chart.box[1] - chart.box[0]
    axes.set(xlim=chart.box[:, 0], ylim=chart.box[:, 1], aspect=width / height / chart.aspect)
    if not chart.labels:
        axes.set_axis_off()


def _draw_profile(axes: Axes, chart: Profile, shown: Map) -> None:
    if shown.capacity is not None:
        axes.plot(chart.x, shown.capacity, color=GREY, lw=1.1, ls="--")
    axes.plot(chart.x, shown.scale.bounded(shown.values), color=INK, lw=1.5)
    axes.yaxis.set_major_formatter(lambda value, _: number(value, 7))
    axes.set_ylabel(textwrap.fill(shown.unit, UNIT_WIDTH), size=8.5)
    if shown.is_signed:
        axes.axhline(0, color=GREY, lw=0.8)
        axes.set_ylim(1.05 * shown.scale.low, 1.05 * shown.scale.high)
        shade_sign(axes, chart.x, shown.values, 0, alpha=0.3)


def _draw_patches(axes: Axes, chart: Patches, colours: Floats, texts: Sequence[str]) -> None:
    width = 1.1 if len(chart.links) < 50 else 0.6
    axes.add_collection(LineCollection(list(chart.links), colors=GREY, alpha=0.6, lw=width))
    _draw_discs(axes, chart.points[chart.order], chart.radii[chart.order], colours[chart.order])
    for patch, (x, y) in chart.captions.items():
        axes.text(x, y, texts[patch], ha="center", va="center", size=8, in_layout=False, bbox=_BACKING)


def _draw_discs(axes: Axes, centres: Floats, radii: Floats, colours: Floats | str) -> None:
    discs = EllipseCollection(
        2 * radii, 2 * radii, 0, units="xy", offsets=centres, offset_transform=axes.transData, zorder=3
    )
    discs.set(facecolor=colours, edgecolor=GREY, linewidth=0.5)
    axes.add_collection(discs)


def _draw_legend(axes: Axes, legend: Legend) -> None:
    if legend.bar:
        left, right, y = legend.bar
        axes.plot([left, right], [y, y], color=INK, lw=2, solid_capstyle="butt")
    if legend.discs:
        discs = np.array(legend.discs)
        _draw_discs(axes, discs[:, :2], discs[:, 2], PALE)
    for x, y, text in legend.texts:
        axes.text(x, y, text, va="center_baseline", size=8, in_layout=False)


def _draw_picture(axes: Axes, chart: Picture, fractions: Floats, scale: ScalarMappable) -> None:
    fractions = chart.paint(fractions, np.nan)
    colours = scale.to_rgba(fractions, bytes=True)
    colours[np.isnan(fractions)] = 255
    if chart.shadow is not None:
        colours[..., :3] = colours[..., :3] * (1 - chart.shadow[..., None])
    (left, bottom), (right, top) = chart.box
    interpolation = "none" if chart.crisp else "bilinear"
    axes.imshow(colours, extent=(left, right, bottom, top), interpolation=interpolation)
    length = 0.07 * chart.box.max()
    for name, direction in chart.arrows.items():
        axes.plot(*np.outer(direction, [0, length]), color=GREY, lw=1, clip_on=False, in_layout=False)
        x, y = 1.35 * length * direction
        axes.text(x, y, name, ha="center", va="center", size=8, in_layout=False)
