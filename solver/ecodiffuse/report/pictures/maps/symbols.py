"""The symbols for boundaries and flow. Each kind has its own shape, so that a grey print can be read."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex, to_rgb
from matplotlib.path import Path

from ecodiffuse.model.boundary import BoundaryKind
from ecodiffuse.report.pictures.maps.openings import Openings, Stretch
from ecodiffuse.report.pictures.numerals import number
from ecodiffuse.report.pictures.style import GAIN, GREEN, GREY, INK, LOSS


class Symbol(NamedTuple):
    colour: str
    marker: str
    filling: str


SYMBOLS: dict[BoundaryKind, Symbol] = {
    "hostile": Symbol(GAIN, "X", GAIN),
    "outflow": Symbol(LOSS, "s", LOSS),
    "leaky": Symbol(GREEN, "o", "white"),
}
_TINT = 0.5
"""Pixels and faces have this share of their colour, so that marks and arrows show on them."""
_ARROW = Path([(-1, 0), (1, 0), (0.4, 0.35), (1, 0), (0.4, -0.35)])


def draw_symbols(axes: Axes, openings: Openings) -> None:
    """Each has a label, for a legend."""
    for kind, stretch in openings.boundaries.items():
        _draw_boundary(axes, kind, stretch)
    if openings.closed:
        axes.plot([], [], color=GREY, lw=1, label="otherwise closed" if openings.boundaries else "closed")
    if len(openings.arrows):
        tails, heads = openings.arrows.transpose(1, 2, 0)
        axes.quiver(
            *tails, *(heads - tails), angles="xy", scale_units="xy", scale=1, units="inches", width=0.012,
            headwidth=4.5, headlength=5, color=INK, zorder=4,
        )  # fmt: skip
        label = "net direction" if openings.speed is None else f"flow, up to {number(openings.speed)}"
        axes.plot([], [], ls="", marker=_ARROW, ms=14, mfc="none", mec=INK, label=label)


def _draw_boundary(axes: Axes, kind: BoundaryKind, stretch: Stretch) -> None:
    (colour, marker, filling), (shapes, marks) = SYMBOLS[kind], stretch
    tint = colour if shapes.shape[1] == 2 else to_hex(1 - _TINT * (1 - np.array(to_rgb(colour))))
    if shapes.shape[1] > 1:
        band = PolyCollection(list(shapes), color=tint, lw=2, joinstyle="round", clip_on=False, zorder=3.5)
        axes.add_collection(band, autolim=False).set_in_layout(False)
    elif len(shapes) > len(marks):
        axes.plot(*shapes[:, 0].T, "s", ms=1.2, mew=0, color=tint, zorder=3.5, rasterized=True)
    label = kind if len(marks) else f"{kind} (out of sight)"
    edge = "white" if filling == colour else colour
    axes.plot(
        *marks.T, marker, ms=7.5, mfc=filling, mec=edge, mew=0.7 if filling == colour else 1.4, label=label,
        clip_on=False, in_layout=False, zorder=5,
    )  # fmt: skip
