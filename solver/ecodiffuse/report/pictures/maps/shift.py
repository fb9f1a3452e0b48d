"""A habitat on a line whose capacity changes, with all its times in one figure."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from ecodiffuse.report.pictures.maps.charts import Profile
from ecodiffuse.report.pictures.maps.series import Series
from ecodiffuse.report.pictures.numerals import setting
from ecodiffuse.report.pictures.style import DENSITY, GREY, Sheet
from ecodiffuse.results.phrases import counted

MOST_PROFILES = 7
"""Up to this many times are drawn as profiles. More are drawn as maps of space and time."""


def shift_figure(series: Series) -> Sheet | None:
    """None unless the habitat is a line, and has a finite capacity that changes."""
    chart = series.chart
    if not (isinstance(chart, Profile) and series.capacity_changes and all("K" in s for s in series.samples)):
        return None
    figure = Sheet(9, 3.8)
    (_draw_profiles if len(series.times) <= MOST_PROFILES else _draw_space_and_time)(figure, series, chart)
    figure.suptitle(setting(series.member.parameters), fontsize=10)
    return figure


def _draw_profiles(figure: Sheet, series: Series, chart: Profile) -> None:
    axes, name = figure.subplots(), counted(series.member)
    colours = colormaps[DENSITY](np.linspace(0, 0.85, len(series.times)))
    for frame, (sample, colour) in enumerate(zip(series.samples, colours, strict=True)):
        axes.plot(chart.x, sample["K"], color=colour, lw=1, ls="--")
        axes.plot(chart.x, sample[name], color=colour, lw=1.8, label=series.moment(frame))
    axes.plot([], [], color=GREY, lw=1, ls="--", label="capacity K at that time")
    axes.set(xlabel=chart.labels[0], ylabel=f"density {name}")
    figure.legend_below(axes, columns=MOST_PROFILES + 1)


def _draw_space_and_time(figure: Sheet, series: Series, chart: Profile) -> None:
    name, known = counted(series.member), np.flatnonzero(np.isfinite(chart.x))
    x = np.interp(np.arange(len(chart.x)), known, chart.x[known])  # the gaps between pieces stay blank
    fields = {key: np.array([sample[key] for sample in series.samples]) for key in ("K", name)}
    norm = Normalize(0, float(np.nanmax(list(fields.values()))) or 1.0)
    panels: list[Axes] = list(figure.subplots(1, 2, sharey=True))
    for axes, (key, values) in zip(panels, fields.items(), strict=True):
        axes.pcolormesh(x, series.times, values, cmap=DENSITY, norm=norm, shading="nearest", rasterized=True)
        axes.set(title="capacity K" if key == "K" else f"density {name}", xlabel=chart.labels[0])
        axes.set_ylim(series.times[0], series.times[-1])
    panels[0].set_ylabel("time t")
    figure.colorbar(ScalarMappable(norm, DENSITY), ax=panels, aspect=30, pad=0.02).ax.spines[:].set_visible(
        False
    )
