"""A case in the making, and its text in TOML with comments."""

import json
import os
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import log10
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats

MOST_CLASSES = 64
"""More distinct values than these are taken for measurements, and not for classes."""
PLACEHOLDERS = "These values are placeholders. Replace them with your own."
_ROWS_A_DECADE = 2
_WIDTH = 100

type Value = bool | float | str | Path | Mapping[str, Value]


class Line(NamedTuple):
    key: str
    value: Value
    comment: str = ""


class Table(NamedTuple):
    name: str
    lines: Sequence[Line]
    comment: str = ""


class Capacity(NamedTuple):
    """K as one value, or as a table of regions."""

    comment: str
    value: Value | None = None
    regions: Sequence[Line] = ()


@dataclass(frozen=True)
class Draft:
    habitat: Table
    capacity: Capacity
    measure: str
    """What K counts individuals in, such as "km²" or "patch"."""
    length: str | None
    """The unit of length, or None on patches."""
    layers: Sequence[Table] = ()
    files: Sequence[Path] = field(default=())

    def text(self, folder: Path, least_D: float, greatest_D: float) -> str:
        """Paths are written relative to the folder."""
        growth = [
            Line("law", "logistic", "F = r (1 - u/K). Others are verhulst, monod and custom."),
            Line(
                "r",
                1,
                'The growth rate of a scarce population. Try one that rises with K, as "0.5 * K**0.8".',
            ),
        ]
        about_K = f"K is the carrying capacity, in individuals per {self.measure}. {self.capacity.comment}"
        tables = [self.habitat, *self.layers]
        if self.capacity.value is None:
            tables += [
                Table("growth", growth),
                Table("growth.K", [Line("default", 1, "Everywhere else.")], about_K),
            ]
            tables.append(Table("growth.K.regions", self.capacity.regions))
        else:
            tables.append(Table("growth", [*growth, Line("K", self.capacity.value)], about_K))
        count = round(_ROWS_A_DECADE * log10(greatest_D / least_D)) + 1
        unit = f"is in {self.length}² per unit of time" if self.length else "multiplies the rate of each link"
        about_D = (
            f"D {unit}. At r = 1, this range goes from little exchange to thorough mixing. Scale it with r."
        )
        rates = {"from": least_D, "to": greatest_D, "count": count}
        tables.append(Table("dispersal", [Line("D", rates)], about_D))
        names = ", ".join(path.name for path in self.files)
        heading = _comment(f"A first case for {names}. Run it with `ecodiffuse sweep`, and then edit it.")
        return (
            "\n\n".join(["\n".join(heading), *("\n".join(_lines(table, folder)) for table in tables)]) + "\n"
        )


def rising(name: str, least: float, most: float) -> str:
    """A formula that goes from 1 to 10 as the named quantity goes from its least to its greatest value."""
    if least == most:
        return "1"
    sign = "-" if least >= 0 else "+"
    return f"1 + 9 * max({name} {sign} {abs(least):.9g}, 0) / {most - least:.3g}"


def placeholders(shares: Mapping[str, str]) -> list[Line]:
    """A value and a comment for each class or region. None has the default value, which is 1."""
    return [Line(name, k, comment) for k, (name, comment) in enumerate(shares.items(), 2)]


def describe_columns(columns: Mapping[str, Floats]) -> str:
    """The range of each column that holds numbers."""
    ranges = [
        f"{name} ({np.nanmin(values):.4g} to {np.nanmax(values):.4g})"
        for name, values in columns.items()
        if np.isfinite(values).any()
    ]
    return f"It has these numbers: {', '.join(ranges)}." if ranges else ""


def likely_capacities(columns: Mapping[str, Floats]) -> list[str]:
    """The columns that could be K, with the likeliest names first. They are positive, uneven, and no ids."""
    labels = re.compile(r"(?i)x|y|z|lon.*|lat.*|easting|northing|patch|site|node|(.*[_ ]|f|object)?id")
    likely = re.compile(r"(?i)k$|.*(capacity|quality|area)")
    fitting = [
        name
        for name, values in columns.items()
        if len(known := values[np.isfinite(values)])
        and 0 < known.min() < known.max()
        and not labels.fullmatch(name)
    ]
    return sorted(fitting, key=lambda name: not likely.match(name))


def rounded(number: float) -> float:
    """To two digits."""
    return float(f"{number:.2g}")


def _comment(text: str) -> Iterable[str]:
    return textwrap.wrap(_printable(text), _WIDTH, initial_indent="# ", subsequent_indent="# ")


def _printable(text: str) -> str:
    """Names come from users' files, and a line break in one must not end a comment."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _lines(table: Table, folder: Path) -> Iterator[str]:
    yield from _comment(table.comment)
    yield f"[{table.name}]"
    for key, value, comment in table.lines:
        yield f"{_key(key)} = {_value(value, folder)}{f'  # {_printable(comment)}' if comment else ''}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _string(name)


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def _value(value: Value, folder: Path) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_value(own, folder)}" for key, own in value.items()) + " }"
    if isinstance(value, Path):
        return _string(Path(os.path.relpath(value.parent.resolve(), folder.resolve()), value.name).as_posix())
    if isinstance(value, str):
        return _string(value)
    return str(value).lower() if isinstance(value, bool) else f"{value:.15g}"
