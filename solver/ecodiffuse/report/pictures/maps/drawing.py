"""Maps in Matplotlib."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.maps.atlas import Map, Series
from ecodiffuse.report.pictures.maps.charts import Chart, Patches, Picture, Profile
from ecodiffuse.report.pictures.maps.legend import Legend
from ecodiffuse.report.pictures.numerals import number, setting
from ecodiffuse.report.pictures.style import GREY, INK, PALE, Sheet, shade_sign

USUAL, ENLARGED = (2.9, 4), (4.5, 5.8)
"""The greatest width and height of a map, in inches. Enlarged, each pixel of a fine picture gets a dot."""
_BACKING = {"facecolor": "white", "linewidth": 0, "pad": 0.3, "alpha": 0.85}


def figure(series: Series) -> Sheet:
    """The maps of the most representative frame, side by side."""
    chart, maps = series.chart, series.maps(frame := series.telling)
    width, tallest = ENLARGED if chart.detailed else USUAL
    height = float(np.clip(width / chart.aspect, 1, tallest))
    sheet = Sheet((width + 0.6) * len(maps), height + 1.5 + 0.2 * chart.detailed)
    for axes, shown in zip(sheet.subplots(1, len(maps), squeeze=False)[0], maps, strict=True):
        draw_map(axes, chart, shown)
    moment = ", ".join(filter(None, [setting(series.member.parameters), series.moment(frame)]))
    sheet.suptitle(f"{moment}. {chart.remark}".removesuffix(". "), fontsize=10)
    return sheet


def draw_map(axes: Axes, chart: Chart, shown: Map) -> None:
    axes.set_title(shown.title)
    for axis, label in zip((axes.xaxis, axes.yaxis), chart.labels, strict=False):
        axis.set_label_text(label)
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    if isinstance(chart, Profile):
        _draw_profile(axes, chart, shown)
        return
    scale = ScalarMappable(Normalize(0, 1), colormaps[shown.colours])
    if isinstance(chart, Patches):
        _draw_patches(axes, chart, shown, scale)
    elif isinstance(chart, Picture):
        _draw_picture(axes, chart, shown, scale)
    if chart.legend:
        _draw_legend(axes, chart.legend)
    width, height = chart.box[1] - chart.box[0]
    axes.set(xlim=chart.box[:, 0], ylim=chart.box[:, 1], aspect=width / height / chart.aspect)
    if not chart.labels:
        axes.set_axis_off()
    bar = axes.figure.colorbar(scale, ax=axes, location="bottom", shrink=0.8, aspect=28, pad=0.03)
    ticks = shown.scale.ticks(4)
    bar.set_ticks([at for at, _ in ticks], labels=[label for _, label in ticks])
    bar.ax.spines[:].set_visible(False)


def _draw_profile(axes: Axes, chart: Profile, shown: Map) -> None:
    if shown.capacity is not None:
        axes.plot(chart.x, shown.capacity, color=GREY, lw=1.1, ls="--")
    axes.plot(chart.x, shown.values, color=INK, lw=1.5)
    axes.yaxis.set_major_formatter(lambda value, _: number(value, 7))
    if shown.name == "u - K":
        axes.axhline(0, color=GREY, lw=0.8)
        axes.set_ylim(1.05 * shown.scale.low, 1.05 * shown.scale.high)
        shade_sign(axes, chart.x, shown.values, 0, alpha=0.3)


def _draw_patches(axes: Axes, chart: Patches, shown: Map, scale: ScalarMappable) -> None:
    width = 1.1 if len(chart.links) < 50 else 0.6
    axes.add_collection(LineCollection(list(chart.links), colors=GREY, alpha=0.6, lw=width))
    colours = scale.to_rgba(shown.scale.fractions(shown.values))
    _draw_discs(axes, chart.points[chart.order], chart.radii[chart.order], colours[chart.order])
    for patch, (x, y) in chart.captions.items():
        text = f"{chart.names[patch]}: {number(shown.values[patch])}"
        axes.text(x, y, text, ha="center", va="center", size=8, in_layout=False, bbox=_BACKING)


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


def _draw_picture(axes: Axes, chart: Picture, shown: Map, scale: ScalarMappable) -> None:
    fractions = chart.paint(shown.scale.fractions(shown.values), np.nan)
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
