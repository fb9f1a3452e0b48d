"""The parts of a new case that come from rasters: a lattice, and layers."""

import keyword
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.case.drafts import units
from ecodiffuse.case.drafts.draft import (
    MOST_CLASSES,
    PLACEHOLDERS,
    Capacity,
    Draft,
    Line,
    Table,
    placeholders,
    rising,
)
from ecodiffuse.case.drafts.roles import first_layer
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.landscape import RasterHabitat

_MOST_SURVEYED = 30_000_000
"""Pixels. Of a larger raster, only so many from its middle rows are searched for classes."""


def lattice_draft(path: Path, clip: Path | None) -> Draft:
    variable, layer = _variables(path)[0], first_layer(clip, "Polygon") if clip else None
    pixels = RasterHabitat(path, variable=variable, lattice=True, clip=clip, layer=layer)._read(ranks=1)
    unit = units.choose_unit(pixels.bounds, pixels.frame)
    size = pixels.pixel_size / (1000 if unit == "km" else 1)
    lines = [Line("raster", path), *([Line("variable", variable)] if variable else [])]
    lines += [Line("clip", clip, "Only pixels whose centres are inside it count.")] if clip else []
    lines += [Line("layer", layer)] if layer else []
    lines += [Line("lattice", True, "Each pixel is a patch. Without this, the model is continuous.")]
    about = (
        f"The habitat has {len(pixels):,} pixels with data, each {size:.4g} {unit or 'units'} wide. "
        'To leave some out, add a condition such as keep = "K > 1".'
    )
    habitat = Table("habitat", [*lines, *units.unit_lines(unit)], about)
    return Draft(habitat, Capacity(""), units.measure(unit, 2), unit or units.NO_UNIT)


def with_layers(draft: Draft, paths: Sequence[Path]) -> Draft:
    """The draft with a layer for each raster. The first gives K."""
    tables: list[Table] = []
    capacities: list[Capacity] = []
    for name, (path, variable) in _named(paths):
        lines = [Line("raster", path), *([Line("variable", variable)] if variable else [])]
        with concerning(path):
            values = _values(path, variable)
        codes, counts = np.unique(values, return_counts=True)
        if len(codes) <= min(MOST_CLASSES, len(values) - 1) and (codes % 1 == 0).all():
            shares = {
                f"{code:.0f}": f"{100 * n / len(values):.2g}%" for code, n in zip(codes, counts, strict=True)
            }
            about = f"The value of each class, and its share of the raster. {PLACEHOLDERS}"
            lines.append(Line("default", 1, "For any other class, and where there are no data."))
            tables += [
                Table(f"layers.{name}", lines),
                Table(f"layers.{name}.classes", placeholders(shares), about),
            ]
            capacities.append(Capacity("It may be any formula in the layers.", name))
        else:
            least, median, most = np.quantile(values, [0, 0.5, 1])
            lines.append(
                Line("default", float(f"{median:.4g}"), "Where there are no data. This is the median.")
            )
            tables.append(Table(f"layers.{name}", lines, f"Its values go from {least:.6g} to {most:.6g}."))
            about = "This formula is a placeholder. Replace it with your own."
            capacities.append(Capacity(about, rising(name, least, most)))
    return replace(draft, layers=tables, capacity=capacities[0]) if capacities else draft


def _named(paths: Sequence[Path]) -> Iterator[tuple[str, tuple[Path, str | None]]]:
    """Each grid, under a name that formulas can use. Short names might be those of coefficients."""
    taken = {"mobility", "preference"}
    for path in paths:
        for variable in _variables(path):
            name = re.sub(r"[^a-z0-9]+", "_", (variable or path.stem).lower()).strip("_")
            name = name if len(name) > 2 and name[0].isalpha() else f"layer_{name}"
            while name in taken or keyword.iskeyword(name):
                name += "_"
            taken.add(name)
            yield name, (path, variable)


def _variables(path: Path) -> Sequence[str | None]:
    from ecodiffuse.habitat.landscape.netcdf import grid_names, is_netcdf

    with concerning(path):
        return (grid_names(path) if is_netcdf(path) else []) or [None]


def _values(path: Path, variable: str | None) -> Floats:
    from ecodiffuse.habitat.landscape.grid import read_band, read_grid

    grid = read_grid(path, variable)
    skipped = max(0, grid.height - _MOST_SURVEYED // grid.width - 1) // 2
    values = read_band(path, 1, grid, (range(skipped, grid.height - skipped), range(grid.width)))
    if not len(values := values[np.isfinite(values)]):
        raise InputError("no pixel was found to hold data. Check its nodata value.")
    return values
