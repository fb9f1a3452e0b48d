"""This module checks and copies the arrays of a mesh that a user holds in Python."""

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError


def copied(value: object) -> np.ndarray:
    """Copy an array, with NaN where numbers are masked. Rows of unequal length give an array of no shape."""
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biuf" and np.ma.is_masked(value):
        return np.where(value.mask, np.nan, value.data)
    try:
        return np.array(value)
    except ValueError:
        return np.array(None)


def point_table(value: object) -> Floats:
    points = copied(value)
    points = points[:, None] if points.ndim == 1 else points
    if points.dtype.kind not in "iuf" or points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        advice = " Transpose the array." * (points.ndim == 2 and len(points) <= 3 < points.shape[1])
        raise InputError(
            f"points must have a row of 1, 2 or 3 numbers for each point, but {_form(points)}.{advice}"
        )
    return points.astype(float, copy=False)


def cell_table(value: object, points: int) -> Ints:
    cells = copied(value)
    if cells.dtype.kind not in "iuf" or cells.ndim != 2:
        raise InputError(
            f"cells must have a row of point numbers for each cell, all of one length, but {_form(cells)}."
        )
    return _indices(cells, points, "a cell", "point")


def chosen_cells(value: object, count: int, subject: str) -> Ints:
    """Return the cells that a list of their numbers, or a mask, chooses."""
    chosen = copied(sorted(value) if isinstance(value, set | frozenset) else value)
    if chosen.dtype.kind == "b" and chosen.shape == (count,):
        return np.flatnonzero(chosen)
    if chosen.dtype.kind not in "iuf" or chosen.ndim != 1:
        raise InputError(
            f"{subject} must list the numbers of its cells, or be true or false for each of the {count} "
            f"cells, but {_form(chosen)}."
        )
    return _indices(chosen, count, subject, "cell")


def scalars(value: object) -> np.ndarray | None:
    """Copy an array with one number in each row. For any other, return None."""
    values = copied(value)
    if values.dtype.kind not in "biuf" or not values.ndim or values.shape[1:] not in ((), (1,)):
        return None
    return values.astype(float).ravel() if values.dtype.kind == "b" else values.ravel()


def data_column(value: object, count: int, subject: str, noun: str) -> np.ndarray:
    values = scalars(value)
    if values is None or len(values) != count:
        vector = " A vector has a row of 2 or 3 numbers for each." * (copied(value).ndim > 1)
        raise InputError(
            f"{subject} must have one number for each of the {count} {noun}s, but {_form(copied(value))}."
            f"{vector}"
        )
    return values


def facet_tables(value: object, widths: set[int], points: int, subject: str) -> list[Ints]:
    """Return a table for each number of corners that the facets have, which must be among the `widths`."""
    tables = [table := copied(value)]
    if table.shape[:1] == (0,):
        raise InputError(f"{subject} has no facets. Give at least one, or leave it out.")
    if widths == {1} and table.ndim < 2:
        tables = [table.reshape(-1, 1)]
    elif not table.ndim and isinstance(value, list | tuple):  # triangles and quadrilaterals together
        rows = list(map(copied, value))
        tables = [copied([row for row in rows if row.shape == s]) for s in {row.shape for row in rows}]
    for table in tables:
        if table.dtype.kind not in "iuf" or table.ndim != 2 or table.shape[1] not in widths:
            corners = " or ".join(map(str, sorted(widths)))
            form = (
                f"have a row with the {corners} corners of each facet" if max(widths) > 1 else "list points"
            )
            raise InputError(f"{subject} must {form}, as numbers of points, but {_form(table)}.")
    return [_indices(table, points, subject, "point") for table in tables]


def _indices(numbers: np.ndarray, count: int, subject: str, noun: str) -> Ints:
    sound = (numbers >= 0) & (numbers < count) & (numbers == np.floor(numbers))
    if not sound.all():
        from_one = numbers.min() >= 1 and numbers.max() == count
        raise InputError(
            f"{subject} names {noun} {numbers[~sound][0]}, but the {noun}s are numbered from 0 to "
            f"{count - 1}. {'If yours count from 1, subtract 1.' if from_one else 'Correct the number.'}"
        )
    return numbers.astype(np.int64, copy=False)


def _form(array: np.ndarray) -> str:
    if not array.ndim:
        return "this is not a regular array"
    return f"this has the shape {array.shape}" if array.dtype.kind in "biuf" else "this does not hold numbers"
