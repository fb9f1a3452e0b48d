"""The distances between patches, from a square table whose rows are where from and columns are where to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.habitat.tables.cells import patch_id
from ecodiffuse.habitat.tables.edges import patches_named
from ecodiffuse.habitat.tables.sheet import Sheet
from ecodiffuse.habitat.tables.square import SquareTable

_SYMMETRY_TOLERANCE = 1e-6
"""Least-cost distances are often summed in single precision, and in another order on the way back."""


@dataclass(frozen=True, eq=False)
class Distances:
    """`matrix[i, j]` is the distance from patch i to patch j: infinite for no link, and NaN if not given."""

    matrix: Floats
    notes: Sequence[str] = ()

    @property
    def absent(self) -> Mask:
        """The patches that have no distance to or from any other."""
        given = ~np.isnan(self.matrix)
        np.fill_diagonal(given, len(given) == 1)
        return ~(given.any(axis=0) | given.any(axis=1))


def ids_in(table: SquareTable) -> list[str]:
    """The patches of a table that stands alone: its labels, or else 1, 2, 3 and so on."""
    rows, columns = table.row_labels or [], table.column_labels or []
    if all(re.fullmatch(r"X\d+", label) for label in columns) and columns != rows:
        columns = [label[1:] for label in columns]
    if not rows or (_is_counting(rows) and columns and not _is_counting(columns)):
        labels = columns
    else:
        labels = columns[:1] + rows if columns[1:] == rows[:-1] and columns[:1] != rows[:1] else rows
    return list(dict.fromkeys(map(patch_id, labels))) or [str(k + 1) for k in range(len(_whole(table)))]


def read_distances(table: SquareTable, ids: Sequence[str], listed_in: str, *, directed: bool) -> Distances:
    """The table in the order of `ids`, with the other triangle filled in if it has only one."""
    sheet, values = table.sheet, _whole(table)
    rows, columns, notes = _axes(table, values, ids, listed_in)
    everywhere = np.ones(values.shape, dtype=bool)
    one_triangle = False
    for triangle in (np.triu(everywhere, 1), np.tril(everywhere, -1)):
        if not (values[triangle] > 0).any() and (values[~triangle] > 0).any():  # it may be padded with zeros
            values, one_triangle = np.where(triangle, np.nan, values), True
    matrix = np.full((len(ids), len(ids)), np.nan)
    matrix[np.ix_(rows, columns)] = values
    np.fill_diagonal(matrix, np.inf)
    if one_triangle or not directed:
        matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if not directed:
        unequal = ~np.isclose(matrix, matrix.T, rtol=_SYMMETRY_TOLERANCE, atol=0, equal_nan=True)
        for i, j in np.argwhere(unequal)[:1]:
            sheet.refuse(
                f"the distance from '{ids[i]}' to '{ids[j]}' is {matrix[i, j]:.8g}, but the distance back is "
                f"{matrix[j, i]:.8g}. Set directed = true, or make the table symmetric."
            )
    return Distances(matrix, notes)


def _whole(table: SquareTable) -> Floats:
    """The values, with the empty row and column that a bare triangle without its diagonal has lost."""
    values = table.values
    if (
        table.row_labels is None
        and table.column_labels is None
        and (np.nan_to_num(values.diagonal(), posinf=0) > 0).any()
    ):
        if np.isnan(values[np.triu_indices(len(values), 1)]).all():
            return np.pad(values, ((1, 0), (0, 1)), constant_values=np.nan)
        if np.isnan(values[np.tril_indices(len(values), -1)]).all():
            return np.pad(values, ((0, 1), (1, 0)), constant_values=np.nan)
    return values


def _axes(
    table: SquareTable, values: Floats, ids: Sequence[str], listed_in: str
) -> tuple[Ints, Ints, list[str]]:
    """The patch of each row and of each column, and a note if that was not plain."""
    sheet, labels = table.sheet, [table.row_labels, table.column_labels]
    rows, columns = (_patches(sheet, names, ids, listed_in) for names in labels)
    if rows is not None and columns is not None:
        # Mere row numbers can look like ids. The zeros on the diagonal show that the orders are the same.
        if (values.diagonal() == 0).all() and (counting := [_is_counting(n or []) for n in labels]).count(
            True
        ) == 1:
            rows = columns = columns if counting[0] else rows
        return rows, columns, []
    if (either := columns if rows is None else rows) is not None:
        return either, either, []
    if len(values) != len(ids):
        sheet.refuse(
            f"it has distances for {len(values)} patches, but {listed_in} has {len(ids)}. "
            "Give a row and a column for each patch, or label them with the ids."
        )
    note = "The labels of the distances only count the rows, which are taken in the order of the patches."
    return np.arange(len(ids)), np.arange(len(ids)), [note] if any(labels) else []


def _patches(sheet: Sheet, labels: list[str] | None, ids: Sequence[str], listed_in: str) -> Ints | None:
    """The patch that each label names, or None if the labels are absent or only count."""
    if labels is None:
        return None
    patches = patches_named(labels, ids)
    if (patches < 0).any():
        patches = np.where(patches < 0, patches_named(labels, [_as_in_r(name) for name in ids]), patches)
    if (patches < 0).any():
        if _is_counting(labels):
            return None
        sheet.refuse(
            f"there is no patch '{labels[patches.argmin()]}' in {listed_in}. "
            "Correct the label, or set id to the column that has these names."
        )
    if (counts := np.bincount(patches)).max() > 1:
        sheet.refuse(
            f"the label '{ids[int(counts.argmax())]}' is repeated. Give each patch one row and one column."
        )
    return patches


def _is_counting(labels: Sequence[str]) -> bool:
    """Whether these are the labels that R or pandas gives to a matrix that has none."""
    plain = [re.sub(r"^[VX]|[\[\],]", "", label) for label in labels]
    return any(plain == [str(k + first) for k in range(len(plain))] for first in (0, 1))


def _as_in_r(name: str) -> str:
    """The heading that R's make.names makes of a name."""
    return "X" * (not name[:1].isalpha()) + re.sub(r"[^\w.]", ".", name)
