"""An axis of D that is divided into cells, one round each rate."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.report.pictures.numerals import label_decades, number

ROOM_FOR_TICK = 36
"""The width of a tick's label, in points. Its height is a third of that."""
MOST_TICKED = 8
"""So few rates each have a tick, if there is room."""
GAP = 0.05
"""Between the cell of D = 0 and the others, as a share of their whole length."""


class RateCells:
    """The axis is logarithmic down to `lowest`. Below that it is linear, and has the cell of D = 0."""

    def __init__(self, rates: Floats) -> None:
        self.rates = np.unique(rates)
        logs = np.log10(self.rates[self.rates > 0]) if self.rates.any() else np.zeros(1)
        padded = np.pad(logs, 1, "reflect", reflect_type="odd") if len(logs) > 1 else logs + np.arange(-1, 2)
        edges = (padded[1:] + padded[:-1]) / 2
        self.lowest = float(10 ** edges[0])
        half = np.ptp(edges) / len(logs) / 2
        self._skip = half + GAP * np.ptp(edges)
        """How far D = 0 is below `lowest`, in decades of the axis."""
        round_zero = self._inverse(edges[0] - self._skip + np.array([-half, half]))
        self.borders = np.r_[round_zero[: 2 * (self.rates[0] == 0)], 10**edges if self.rates.any() else []]

    def cell_of(self, D: Floats) -> Ints:
        return self.borders.searchsorted(D) - 1

    def centre_of(self, D: Floats) -> Floats:
        """The middle of the cell of each rate, which is the rate itself if they are evenly spaced."""
        places, cells = self._forward(self.borders), self.cell_of(D)
        return self._inverse((places[cells] + places[cells + 1]) / 2)

    @property
    def narrowest(self) -> float:
        """The share of the axis that the narrowest cell takes."""
        places = self._forward(self.borders)
        return float(np.diff(places)[self.cell_of(self.rates)].min() / np.ptp(places))

    def lay_out(self, axes: Axes, name: Literal["x", "y"], length: float) -> None:
        """Set the scale, the limits and the ticks of an axis that is about `length` points long."""
        axis, set_scale = (axes.xaxis, axes.set_xscale) if name == "x" else (axes.yaxis, axes.set_yscale)
        set_scale("function", functions=(self._forward, self._inverse))
        places = self._forward(self.rates)
        spacing = np.diff(places).min(initial=np.inf) / np.ptp(self._forward(self.borders))
        fits = length * spacing >= ROOM_FOR_TICK / (1 if name == "x" else 3)
        if len(self.rates) < 3 or (fits and len(self.rates) <= MOST_TICKED):
            axis.set_ticks(self.rates, [number(D) for D in self.rates])
            axis.set_minor_locator(NullLocator())
        else:
            moving = self.rates[self.rates > 0]
            label_decades(axis, moving[0], moving[-1], most=int(length // ROOM_FOR_TICK))
            axis.set_ticks([*self.rates[self.rates == 0], *axis.get_ticklocs()])
        axes.set(**{f"{name}lim": self.borders[[0, -1]]})

    def _forward(self, D: Floats) -> Floats:
        below = np.minimum(D, self.lowest) / self.lowest - 1
        return np.log10(np.maximum(D, self.lowest)) + self._skip * below

    def _inverse(self, place: Floats) -> Floats:
        edge = np.log10(self.lowest)
        return 10 ** np.maximum(place, edge) * (1 + np.minimum(place - edge, 0) / self._skip)
