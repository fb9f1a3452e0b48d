"""Maps in SVG. The page has hundreds, and Matplotlib would take a tenth of a second over each."""

from functools import cache, cached_property
from io import BytesIO

import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from PIL import Image

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.maps.charts import Chart, Patches, Picture, Profile
from ecodiffuse.report.pictures.maps.legend import Legend
from ecodiffuse.report.pictures.maps.scales import linear_ticks
from ecodiffuse.report.pictures.maps.series import Map
from ecodiffuse.report.pictures.numerals import number
from ecodiffuse.report.pictures.page.markup import TEMPLATES, inline

_CLEAR = 255
"""The index of the transparent colour, which is the last of a picture's 256."""


class Panels:
    """The maps of one chart. Lengths are in the units of the SVG, from the top left of the axes."""

    def __init__(self, chart: Chart, maps: list[Map], abreast: int | None = None) -> None:
        self.chart, self._macros = chart, TEMPLATES.get_template("panels.svg").module
        self._scales = {shown.colours for shown in maps}
        self.width = min(440, 1110 // (abreast or min(len(maps), 4)) - 70)
        self.height = round(self.width / chart.aspect)
        if self.height > 360:
            self.width, self.height = round(360 * chart.aspect), 360

    @cached_property
    def radii(self) -> list[float]:
        """The radii of the patches, in the order in which they are drawn."""
        chart = self.chart
        return [self._length(r) for r in chart.radii[chart.order]] if isinstance(chart, Patches) else []

    @cached_property
    def legend(self) -> Legend:
        """The chart's legend, in the units of the SVG."""
        placed = Legend(np.array([[0.0, 0.0], [self.width, self.height]]))
        if legend := self.chart.legend:
            if legend.bar:
                left, right, y = legend.bar
                placed.bar = (self._point(left, y)[0], *self._point(right, y))
            placed.discs = [(*self._point(x, y), self._length(radius)) for x, y, radius in legend.discs]
            placed.texts = [(*self._point(x, y), text) for x, y, text in legend.texts]
        return placed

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
        levels = shown.scale.fractions(shown.values) * (_CLEAR - 1) + 0.5
        shades = np.fmin(levels, _CLEAR).astype(np.uint8)
        picture, discs, captions = "", [], []
        if isinstance(chart, Patches):
            labels = [f"{name}: {number(v)}" for name, v in zip(chart.names, shown.values, strict=True)]
            fills = [bytes(colour).hex() for colour in palette[shades]]
            centres = self._place(chart.points).tolist()
            discs = [(centres[patch], fills[patch], labels[patch]) for patch in chart.order]
            captions = [(self._place(centre), labels[patch]) for patch, centre in chart.captions.items()]
        elif isinstance(chart, Picture):
            picture = _png(chart.paint(shades, _CLEAR), palette.tobytes() + b"\xff" * 3, _CLEAR)
        return self._render(
            "map",
            shown=shown,
            picture=picture,
            discs=discs,
            captions=captions,
            ticks=[linear_ticks(*ends) for ends in chart.box.T] if chart.labels else [],
            bar_ticks=shown.scale.ticks(5),
        )

    def _profile(self, chart: Profile, shown: Map) -> str:
        low, high = shown.scale.low, shown.scale.high
        margin = 0.04 * (high - low)
        box = np.column_stack([chart.box, [low - margin, high + margin]])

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

        signed = shown.is_signed
        line, capacity = path(shown.scale.bounded(shown.values), closed=signed), path(shown.capacity)
        ticks = [linear_ticks(*ends) for ends in box.T]
        return self._render("profile", shown=shown, line=line, capacity=capacity, signed=signed, ticks=ticks)

    def _place(self, points: Floats, box: Floats | None = None) -> Floats:
        low, high = self.chart.box if box is None else box
        return (((points - low) / (high - low) * [1, -1] + [0, 1]) * [self.width, self.height]).round(1)

    def _point(self, x: float, y: float) -> tuple[float, float]:
        across, down = self._place(np.array([x, y])).tolist()
        return across, down

    def _length(self, length: float) -> float:
        return round(float(length * self.width / np.ptp(self.chart.box[:, 0])), 1)

    def _render(self, macro: str, **content: object) -> str:
        return str(getattr(self._macros, macro)(self, **content))


@cache
def _palette(name: str) -> NDArray[np.uint8]:
    return colormaps[name](np.linspace(0, 1, _CLEAR), bytes=True)[:, :3]


def _png(indices: NDArray[np.uint8], palette: bytes, transparency: int | bytes) -> str:
    image = Image.fromarray(indices)
    image.putpalette(palette)
    with BytesIO() as buffer:
        image.save(buffer, "png", transparency=transparency, compress_level=4)
        return inline(buffer.getvalue())
