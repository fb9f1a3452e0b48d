"""Values from pandas, whose index may name the patches in another order than the network's."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import Ints
from ecodiffuse.errors import InputError

if TYPE_CHECKING:
    from pandas import Index


def index_of(values: object) -> "Index | None":
    """The index of a pandas Series, or None. The `index` of a list is a method, and does not count."""
    index = getattr(values, "index", None)
    return None if callable(index) else index


def rows_of(ids: Sequence[str], index: "Index | None", count: int) -> Ints:
    """The row that holds each patch's value: by id, if the index has the ids, and else in order."""
    if index is not None and (rows := _by_id(ids, index)) is not None:
        return rows
    if count != len(ids):
        raise InputError(f"there are {count} values for {len(ids)} patches.")
    return np.arange(count)


def _by_id(ids: Sequence[str], index: "Index") -> Ints | None:
    """The row of each id in the index, or None if the index is not meant as ids."""
    labels, count = [str(label) for label in index], len(index)
    rows = {label: row for row, label in enumerate(labels)}
    missing = [name for name in ids if name not in rows]
    if not missing and len(rows) == len(labels):
        # pandas's own numbering may be meant as ids or only as the order. A name shows that it is ids.
        if index.name is not None or labels != [str(row) for row in range(count)]:
            return np.array([rows[name] for name in ids])
        if labels != list(ids) and count == len(ids):
            warnings.warn(
                "the values are taken in the order of the graph's nodes, which is not 0, 1, 2, … "
                "If their index holds the nodes, give it a name: table.rename_axis('id').",
                stacklevel=2,
            )
    elif len(missing) < len(ids) and index.dtype.kind not in "iu":
        fault = f"lacks '{missing[0]}'" if missing else "names one twice"
        raise InputError(f"the index names patches, but {fault}. Give one value for each patch.")
    return None
