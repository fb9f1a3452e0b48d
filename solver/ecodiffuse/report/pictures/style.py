"""What all the figures share: colours, lettering and the way that they are saved."""

import warnings
from collections.abc import Sequence
from io import BytesIO

import numpy as np
from matplotlib import RcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecodiffuse.arrays import Floats, Ints

# From Okabe and Ito's palette, which the colour-blind can tell apart.
GAIN, LOSS, GREEN, PURPLE, YELLOW, SKY = "#d55e00", "#0072b2", "#009e73", "#b05f94", "#f0c05a", "#8fcbec"
INK, GREY, PALE = "#1f2933", "#7b8794", "#d5dae0"
DENSITY, DIFFERENCE, OTHER = "viridis", "RdBu_r", "cividis"
DASHED = (0, (4, 2))
DPI = 150
MOST_SPECIES = 12
"""So many species of a community have a name in the key, a panel or a map."""

_SETTINGS = {
    "text.parse_math": False,  # users' text stays text
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], INK),
    **dict.fromkeys(["xtick.color", "ytick.color"], GREY),
    **dict.fromkeys(["figure.facecolor", "axes.facecolor"], "white"),
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "savefig.bbox": "standard",
    "pdf.fonttype": 42,  # journals refuse Type 3
    "svg.hashsalt": "ecodiffuse",
}
SETTINGS = RcParams(_SETTINGS)


class Sheet(Figure):
    """A figure that shows itself in a notebook without pyplot."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__((width, height), layout="constrained")

    def legend_below(self, *axes: Axes, columns: int = 3, first: Sequence[Artist] = ()) -> None:
        entries = {entry.get_label(): entry for a in axes for entry in a.get_legend_handles_labels()[0]}
        self.legend(handles=[*first, *entries.values()], loc="outside lower center", ncols=columns)

    def _repr_png_(self) -> bytes:
        return encode(self, "png", dpi=100)


def encode(figure: Figure, kind: str, dpi: int = DPI) -> bytes:
    """The contents of a png, pdf or svg file. It holds no date, so the same figure gives the same bytes."""
    with warnings.catch_warnings(), BytesIO() as buffer:
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if kind == "png":
            figure.savefig(buffer, format=kind, dpi=dpi, pil_kwargs={"compress_level": 3})
        else:
            date = {"pdf": "CreationDate", "svg": "Date"}[kind]
            figure.savefig(buffer, format=kind, dpi=300, metadata={date: None})
        return buffer.getvalue()


def shade_sign(axes: Axes, x: Floats, y: Floats, level: Floats | float, alpha: float = 0.11) -> None:
    """Tint the gains and the losses."""
    for side, colour in ((y >= level, GAIN), (y <= level, LOSS)):
        axes.fill_between(x, y, level, side.tolist(), interpolate=True, color=colour, alpha=alpha, lw=0)


def widen_if_level(axes: Axes) -> None:
    """Keep values that differ only by rounding from filling the axes."""
    low, high = axes.get_ylim()
    if high - low < 1e-9 * abs(high):
        axes.set_ylim(high - 0.1 * abs(high), high + 0.1 * abs(high))


def spread(count: int, most: int) -> Ints:
    """At most `most` evenly spaced indices below `count`, including the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
