"""Maps in SVG. The page has hundreds, and Matplotlib would take a tenth of a second over each."""

from functools import cache, lru_cache
from io import BytesIO

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from PIL import Image

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.maps.atlas import Map
from ecodiffuse.report.pictures.maps.charts import Chart, Patches, Picture, Profile
from ecodiffuse.report.pictures.numerals import number
from ecodiffuse.report.pictures.page.markup import TEMPLATES, inline

_CLEAR = 255
"""The index of the transparent colour, which is the last of a picture's 256."""


class Panels:
    """The maps of one chart. Lengths are in the units of the SVG, from the top left of the axes."""

    def __init__(self, chart: Chart, maps: list[Map]) -> None:
        self.chart, self._macros = chart, TEMPLATES.get_template("panels.svg").module
        self._scales = {shown.colours for shown in maps}
        self.width = min(440, 1110 // len(maps) - 70)
        self.height = round(self.width / chart.aspect)
        if self.height > 360:
            self.width, self.height = round(360 * chart.aspect), 360

    def shared(self) -> str:
        """What is the same in every map, and is therefore in the page once."""
        chart = self.chart
        shadow, links, arrows = "", "", {}
        if isinstance(chart, Picture):
            arrows = {name: (18 * direction * [1, -1]).round(1) for name, direction in chart.arrows.items()}
            if chart.shadow is not None:
                opacity = (chart.shadow * 64).astype(np.uint8)
                shadow = _png(opacity, bytes(3 * 64), bytes(range(0, 256, 4)))
        if isinstance(chart, Patches):
            ends = self._place(chart.links.reshape(-1, 2)).reshape(-1, 4)
            links = "".join("M{} {}L{} {}".format(*link) for link in ends)
        ramp = np.arange(_CLEAR, dtype=np.uint8)[None]
        bars = {name: _png(ramp, _palette(name).tobytes(), _CLEAR) for name in sorted(self._scales)}
        return self._render("shared", bars=bars, shadow=shadow, links=links, arrows=arrows)

    def draw(self, shown: Map) -> str:
        chart = self.chart
        if isinstance(chart, Profile):
            return self._profile(chart, shown)
        palette = _palette(shown.colours)
        levels = (shown.values - shown.low) * ((_CLEAR - 1) / (shown.high - shown.low)) + 0.5
        shades = np.fmin(levels, _CLEAR).astype(np.uint8)
        picture, discs, captions, radius = "", [], [], 0.0
        if isinstance(chart, Patches):
            radius = round(chart.radius * self.width / float(np.ptp(chart.box[:, 0])), 1)
            labels = [f"{name}: {number(v)}" for name, v in zip(chart.names, shown.values, strict=True)]
            fills = [bytes(colour).hex() for colour in palette[shades]]
            discs = list(zip(self._place(chart.points).tolist(), fills, labels, strict=True))
            captions = [(self._place(centre), labels[patch]) for patch, centre in chart.captions.items()]
        else:
            picture = _png(shades, palette.tobytes() + b"\xff" * 3, _CLEAR)
        return self._render(
            "map",
            shown=shown,
            picture=picture,
            discs=discs,
            captions=captions,
            radius=radius,
            ticks=[_ticks(*ends) for ends in chart.box.T] if chart.labels else [],
            bar_ticks=_ticks(shown.low, shown.high),
        )

    def _profile(self, chart: Profile, shown: Map) -> str:
        margin = 0.04 * (shown.high - shown.low)
        box = np.column_stack([chart.box, [shown.low - margin, shown.high + margin]])

        def path(values: Floats | None, *, closed: bool = False) -> str:
            if values is None:
                return ""
            points = self._place(np.column_stack([chart.x, values]), box)
            pieces = (p[np.isfinite(p[:, 0])] for p in np.split(points, np.flatnonzero(np.isnan(chart.x))))
            # A closed path starts and ends at zero, which is half way up.
            return "".join(
                f"M{f'{piece[0, 0]} {self.height / 2} ' * closed}{' '.join(map(str, piece.ravel().tolist()))}"
                + f"V{self.height / 2}" * closed
                for piece in pieces
                if len(piece)
            )

        signed = shown.name == "u - K"
        line, capacity = path(shown.values, closed=signed), path(shown.capacity)
        ticks = [_ticks(*ends) for ends in box.T]
        return self._render("profile", shown=shown, line=line, capacity=capacity, signed=signed, ticks=ticks)

    def _place(self, points: Floats, box: Floats | None = None) -> Floats:
        low, high = self.chart.box if box is None else box
        return (((points - low) / (high - low) * [1, -1] + [0, 1]) * [self.width, self.height]).round(1)

    def _render(self, macro: str, **content: object) -> str:
        return str(getattr(self._macros, macro)(self, **content))


@cache
def _palette(name: str) -> NDArray[np.uint8]:
    return colormaps[name](np.linspace(0, 1, _CLEAR), bytes=True)[:, :3]


@lru_cache
def _ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Each tick's place, as a fraction of the way from `low` to `high`, and its label."""
    values = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
    along = ((values - low) / (high - low)).round(4)
    return [(at, number(value, 9)) for at, value in zip(along, values, strict=True) if 0 <= at <= 1]


def _png(indices: NDArray[np.uint8], palette: bytes, transparency: int | bytes) -> str:
    image = Image.fromarray(indices)
    image.putpalette(palette)
    with BytesIO() as buffer:
        image.save(buffer, "png", transparency=transparency, compress_level=4)
        return inline(buffer.getvalue())
