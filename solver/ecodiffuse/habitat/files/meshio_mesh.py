"""This module makes a draft of a `meshio.Mesh`, and copies all that it takes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files import given
from ecodiffuse.habitat.files.cell_names import is_known, named_block
from ecodiffuse.habitat.files.draft import Draft, NodeSet, named_regions, regions_in, unreadable
from ecodiffuse.habitat.files.vectors import is_vector
from ecodiffuse.habitat.mesh import Region

if TYPE_CHECKING:
    import meshio

_PHYSICAL, _ELEMENTARY = "gmsh:physical", "gmsh:geometrical"


def draft_of(mesh: meshio.Mesh) -> Draft:
    """The rows count through all the blocks of cells, in meshio's order."""
    draft = Draft(given.point_table(mesh.points))
    top, rows = max((block.dim for block in mesh.cells if len(block)), default=0), []
    for block in mesh.cells:
        rows.append(draft.count + np.arange(len(block)))
        draft.count += len(block)
        if len(block) and is_known(block.type):
            nodes = given.cell_table(block.data, len(draft.points))
            draft.blocks.append(named_block(block.type, draft.points, nodes, rows[-1]))
        elif block.type == "vertex":
            with suppress(InputError):
                draft.vertices.append((given.cell_table(block.data, len(draft.points))[:, 0], rows[-1]))
        elif len(block) and block.dim == top > 0:
            raise unreadable(f"'{block.type}'")
    for name, values in mesh.point_data.items():
        if given.scalars(values) is not None:
            draft.point_data[name] = given.data_column(values, len(draft.points), f"'{name}'", "point")
        elif is_vector(vector := given.copied(values), len(draft.points)):
            draft.point_vectors[name] = vector
    for name, parts in mesh.cell_data.items():
        _require_one_for_each_block(f"the cell data '{name}'", len(parts), len(rows))
        filled = [(part, len(own)) for part, own in zip(parts, rows, strict=True) if len(own)]
        if filled and all(given.scalars(part) is not None for part, _ in filled):
            columns = [given.data_column(part, count, f"'{name}'", "cell") for part, count in filled]
            draft.cell_data[name] = np.concatenate(columns)
        elif filled and all(is_vector(given.copied(part), count) for part, count in filled):
            with suppress(ValueError):  # the blocks may disagree about the number of components
                draft.cell_vectors[name] = np.concatenate([given.copied(part) for part, _ in filled])
    dimensions = np.repeat([block.dim for block in mesh.cells], [len(own) for own in rows])
    sets = named_regions(_sets(mesh, draft, rows))
    for dimension in np.unique(dimensions)[::-1]:
        draft.regions += _regions(draft, dimensions == dimension, sets, _names(mesh.field_data, dimension))
    draft.node_sets = [NodeSet(own.name, None, own.cells) for own in named_regions(_point_sets(mesh, draft))]
    return draft


def _regions(draft: Draft, chosen: np.ndarray, sets: list[Region], names: Mapping[int, str]) -> list[Region]:
    """Return the regions among the chosen cells. Gmsh numbers the groups of each dimension apart."""
    rows = np.flatnonzero(chosen)
    data = {name: values[rows] for name, values in draft.cell_data.items()}
    if _ELEMENTARY in data and not np.any(data.get(_PHYSICAL, 0)):
        data, names = {_ELEMENTARY: data[_ELEMENTARY]}, {}
    tagged = [
        Region(names.get(region.number or 0), region.number, rows[region.cells])
        for region in regions_in(data)
        if region.number or _PHYSICAL not in data
    ]
    # Where groups overlap, a set has all its cells, but the array has only one number for each cell.
    numbers = {name: number for number, name in names.items()}
    listed = [
        replace(region, number=numbers.get(str(region.name)), cells=region.cells[chosen[region.cells]])
        for region in sets
        if chosen[region.cells].any()
    ]
    return [region for region in tagged if region.name not in {other.name for other in listed}] + listed


def _names(field_data: Mapping[str, object], dimension: int) -> dict[int, str]:
    """meshio keeps the name of a group as the key of its number and its dimension."""
    pairs = {name: given.copied(value) for name, value in field_data.items()}
    return {
        int(pair[0]): name
        for name, pair in pairs.items()
        if pair.shape == (2,) and pair.dtype.kind in "iu" and pair[1] == dimension
    }


def _sets(mesh: meshio.Mesh, draft: Draft, rows: Sequence[Ints]) -> Iterator[tuple[str, Ints]]:
    """Yield the cell sets, and the groups of a MED file, which lists them for each tag."""
    for name, parts in mesh.cell_sets.items():
        if not str(name).startswith("gmsh:"):  # those are not cells
            subject = f"the cell set '{name}'"
            _require_one_for_each_block(subject, len(parts), len(rows))
            for part, own in zip(parts, rows, strict=True):
                if part is not None:
                    yield str(name), own[given.chosen_cells(part, len(own), subject)]
    if "cell_tags" in draft.cell_data:
        for tag, groups in getattr(mesh, "cell_tags", {}).items():
            yield from ((name, np.flatnonzero(draft.cell_data["cell_tags"] == tag)) for name in groups)


def _point_sets(mesh: meshio.Mesh, draft: Draft) -> Iterator[tuple[str, Ints]]:
    """Yield the point sets that are sound, and the groups of nodes of a MED file."""
    for name, points in mesh.point_sets.items():
        with suppress(InputError):
            yield str(name), given.chosen_cells(points, len(draft.points), name)
    if "point_tags" in draft.point_data:
        for tag, groups in getattr(mesh, "point_tags", {}).items():
            yield from ((name, np.flatnonzero(draft.point_data["point_tags"] == tag)) for name in groups)


def _require_one_for_each_block(subject: str, parts: int, blocks: int) -> None:
    if parts != blocks:
        raise InputError(
            f"{subject} has {parts} entries, and there are {blocks} blocks of cells. "
            "Give a list with one array for each block."
        )
