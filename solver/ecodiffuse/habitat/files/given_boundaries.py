"""This module checks and copies the boundary groups that a user gives as arrays of facets."""

from collections.abc import Mapping

import numpy as np

from ecodiffuse.arrays import Ints, Mask
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files import given
from ecodiffuse.habitat.files.draft import Draft, FacetSet
from ecodiffuse.habitat.files.facets import marked_points
from ecodiffuse.habitat.files.keys import cell_keys
from ecodiffuse.habitat.files.layouts import sides


def facet_sets(boundaries: object, draft: Draft) -> list[FacetSet]:
    """Unlike a file's, these facets must all be sides of the draft's cells, which are of one type."""
    if not isinstance(boundaries, Mapping):
        raise InputError('boundaries must be a dictionary of facets, such as {"inlet": [[0, 1], [1, 2]]}.')
    (block,) = draft.blocks
    local, sets = sides(block.layout.shape), []
    for label, facets in boundaries.items():
        if isinstance(label, bool) or not isinstance(label, str | int | np.integer) or label == "":
            raise InputError(f"a boundary needs a name or a whole number, but one has the key {label!r}.")
        subject = f"the boundary '{label}'"
        tables = given.facet_tables(facets, set(map(len, local)), len(draft.points), subject)
        sets.append(
            FacetSet(label, None, tables) if isinstance(label, str) else FacetSet(None, int(label), tables)
        )
    marked = marked_points(len(draft.points), *(table for own in sets for table in own.tables))
    known = _keys_of_sides(block.nodes[:, : block.layout.corners], local, marked)
    for label, own in zip(boundaries, sets, strict=True):
        for table in own.tables:
            if (astray := ~np.isin(cell_keys(table), known)).any():
                raise InputError(
                    f"the boundary '{label}' has the facet {table[astray.argmax()].tolist()}, but no cell "
                    "has a side with just these corners. List the corners of one side in each row, counted "
                    "from 0."
                )
    return sets


def _keys_of_sides(corners: Ints, local: list[Ints], marked: Mask) -> Ints:
    is_marked = marked[corners]
    return np.concatenate([cell_keys(corners[is_marked[:, side].all(axis=1)][:, side]) for side in local])
