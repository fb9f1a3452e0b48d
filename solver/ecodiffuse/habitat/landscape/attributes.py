"""The attribute columns of a vector file, as data on the cells of its mesh."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape.features import Layer
from ecodiffuse.habitat.landscape.projection import source_crs, to_map
from ecodiffuse.habitat.mesh import Frame, Mesh

_MAX_COLUMNS_NAMED = 40
"""A message names no more columns than this, so that it stays readable."""


def numeric_columns(layer: Layer) -> dict[str, Floats]:
    """The columns that the file stores as numbers. NaN marks a missing value."""
    return {
        name: values.astype(float) for name, values in layer.columns.items() if values.dtype.kind in "biuf"
    }


def numeric_column(layer: Layer, name: str) -> Floats:
    """The column that a field names, even if its numbers are stored as text. NaN marks a missing value."""
    heading = _heading(layer, name)
    values = np.full(len(layer.shapes), np.nan)
    for shape, value in enumerate(layer.columns[heading].tolist()):
        try:
            if value is not None and str(value).strip():
                values[shape] = float(value)
        except (TypeError, ValueError):
            raise InputError(
                f"a field needs numbers, but the column '{heading}' holds {value!r:.40} for feature "
                f'{layer.numbers[shape]}. Correct it, or set region_by = "{heading}" and give the '
                "coefficient a value for each of its regions, without `field`."
            ) from None
    return values


def _heading(layer: Layer, name: str) -> str:
    if name in layer.columns:
        return name
    alike = [heading for heading in layer.columns if heading.casefold() == name.casefold()]
    if len(alike) > 1:
        raise InputError(
            f"the field '{name}' could be the column {' or '.join(alike)}. Spell it as one of them."
        )
    if not alike:
        headings = list(layer.columns)
        listed = ", ".join(headings[:_MAX_COLUMNS_NAMED]) + ", …" * (len(headings) > _MAX_COLUMNS_NAMED)
        remedy = f"Choose from: {listed}." if headings else "It has no columns at all. Add one in a GIS."
        raise InputError(f"it has no column '{name}' to use as a field. {remedy}")
    return alike[0]


def representatives(columns: Iterable[Floats]) -> list[int]:
    """For each shape, the first that equals it in all these columns. A missing value equals no other."""
    first: dict[tuple[float, ...], int] = {}
    return [first.setdefault(row, shape) for shape, row in enumerate(zip(*columns, strict=True))]


def incidence(rows_of: Mapping[int, Ints], rows: int, columns: int) -> csr_array:
    """A matrix that is true in the given rows of each column."""
    row = np.concatenate(list(rows_of.values()))
    column = np.repeat(list(rows_of), [len(found) for found in rows_of.values()])
    return csr_array((np.ones(len(row), bool), (row, column)), shape=(rows, columns))


def place_in_file(point: Floats, frame: Frame) -> str:
    """A point of the habitat in the file's own coordinates, by which a GIS can find it."""
    x, y = to_map(point[None], frame, source_crs(frame))[0]
    return f"({x:.8g}, {y:.8g})"


@dataclass(frozen=True, eq=False)
class Cover:
    """Which shapes of a layer lie on each cell of its mesh. Every cell has at least one."""

    mesh: Mesh
    layer: Layer
    shapes: csr_array
    """Not zero for each cell and each shape that lies on it."""

    def agreed(self, column: Floats) -> Floats:
        """The value on each cell, or NaN where it is missing or the shapes disagree."""
        least, most = self._range(column)
        return np.where(least == most, least, np.nan)

    def field(self, name: str, column: Floats) -> Floats:
        """The value on each cell, which must have exactly one."""
        least, most = self._range(column)
        if np.isnan(least).any():
            shapes = np.unique(self.shapes.indices)
            empty = np.unique(self.layer.numbers[shapes[np.isnan(column[shapes])]])
            others = f" and {len(empty) - 1:,} more" * (len(empty) > 1)
            raise InputError(
                f"the field '{name}' has no value for feature {empty[0]}{others}, as at "
                f"{self._place(np.isnan(least).argmax())}. Fill it in, or leave it out with select."
            )
        if (least != most).any():
            cell = (least != most).argmax()
            raise InputError(
                f"features overlap at {self._place(cell)} and disagree in the field '{name}', which is both "
                f"{least[cell]:.15g} and {most[cell]:.15g} there. Remove the overlap in a GIS, or leave one "
                "of them out with select."
            )
        return least

    def _range(self, column: Floats) -> tuple[Floats, Floats]:
        values, starts = column[self.shapes.indices], self.shapes.indptr[:-1]
        with np.errstate(invalid="ignore"):
            return np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)

    def _place(self, cell: np.intp) -> str:
        return place_in_file(self.mesh.points[self.mesh.cells[cell]].mean(axis=0), self.mesh.frame)
