"""The scale bar and the key to the sizes of patches. They stand in rows below a map, and cover none of it."""

from dataclasses import dataclass, field

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures.numerals import number, round_values

LETTER = 0.04
"""The height of the lettering, as a share of the width of a square map."""
LETTER_WIDTH = 0.62
"""The width of a digit, as a share of its height."""
LONGEST_BAR = 0.35
"""The greatest share of a map's width that the scale bar takes."""
METRES = {"m": 1, "km": 1000}


@dataclass(frozen=True)
class Sizes:
    """The radii of patches. A disc's area is proportional to its patch's, if the smallest then still shows.

    Otherwise the radius is a lower power of the area, which takes it from `smallest` to `largest`.
    """

    least: float
    most: float
    smallest: float
    largest: float

    @classmethod
    def of(cls, areas: Floats | None, smallest: float, largest: float) -> "Sizes | None":
        """None if the patches do not differ in area."""
        if areas is None or not (areas > 0).any() or np.nanmin(areas) == np.nanmax(areas):
            return None
        return cls(float(areas[areas > 0].min()), float(np.nanmax(areas)), smallest, largest)

    def radii(self, areas: Floats) -> Floats:
        room, needed = np.log(self.largest / self.smallest), np.log(self.most / self.least)
        power = room / max(needed, 2 * room)
        return np.fmax(self.largest * (areas / self.most) ** power, self.smallest)

    def examples(self) -> Floats:
        """Up to three round areas, for the key."""
        values = round_values(self.least, self.most, 9)
        return np.unique([values[0], values[len(values) // 2], values[-1]])


@dataclass(eq=False)
class Legend:
    """Marks in the habitat's coordinates."""

    box: Floats
    """The lowest and the highest corner of the map with its legend."""
    bar: tuple[float, float, float] | None = None
    """The left end, the right end and the height of the scale bar."""
    discs: list[tuple[float, float, float]] = field(default_factory=list)
    """The x, y and radius of each."""
    texts: list[tuple[float, float, str]] = field(default_factory=list)
    """Each starts at its x, and is centred on its y."""


def legend_below(box: Floats, unit: str | None, sizes: Sizes | None = None, stretch: float = 1.0) -> Legend:
    """The legend of a map on which a length along y is drawn `stretch` times as long as one along x."""
    legend = Legend(box.copy())
    width, height = box[1] - box[0]
    letter = LETTER * max(width, height * stretch)
    left = box[0, 0] + letter

    def new_row(thickness: float) -> float:
        legend.box[0, 1] -= (thickness + letter) / stretch
        return float(legend.box[0, 1] + (thickness + letter) / stretch / 2)

    def write(x: float, y: float, text: str) -> float:
        legend.texts.append((x, y, text))
        return float(x + letter * (LETTER_WIDTH * len(text) + 1))

    if sizes:
        areas = sizes.examples()
        radii = sizes.radii(areas)
        y = new_row(max(2 * radii[-1], letter))
        x = write(left, y, "area")
        for area, radius in zip(areas, radii.tolist(), strict=True):
            legend.discs.append((x + radius, y, radius))
            x = write(x + 2 * radius + letter / 3, y, number(area))
        legend.box[1, 0] = max(x, box[1, 0])
    if unit:
        length, y = _round_down(LONGEST_BAR * width), new_row(letter)
        legend.bar = (left, left + length, y)
        write(left + length + letter / 2, y, _distance(length, unit) + " along x" * (stretch != 1))
    return legend


def _round_down(length: float) -> float:
    decade = 10.0 ** np.floor(np.log10(length))
    return float(max(lead for lead in (1, 2, 5) if lead == 1 or lead * decade <= length) * decade)


def _distance(length: float, unit: str) -> str:
    if unit not in METRES:
        return f"{number(length)} {unit}"
    metres = length * METRES[unit]
    return f"{number(metres / 1000)} km" if round(metres) >= 1000 else f"{number(metres)} m"
