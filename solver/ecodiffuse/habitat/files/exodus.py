"""This module reads Exodus II. Element blocks and sets are regions, and variables at the last time are data.

Side sets and node sets are boundary groups.

meshio drops the names and numbers of blocks, and reads the first time only. VTK crashes on a node that does
not exist. Both read zeros for whatever is missing from the end of a classic NetCDF file.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.boundaries import facet_sets_of, side_tables
from ecodiffuse.habitat.files.draft import Draft, FacetSet, NodeSet, fitted, groups, unreadable
from ecodiffuse.habitat.files.formats import DAMAGE
from ecodiffuse.habitat.files.hdf import SIGNATURE, loaded, opened
from ecodiffuse.habitat.files.layouts import SIDES, VTK_MIDDLES
from ecodiffuse.habitat.files.parts import only_a_part
from ecodiffuse.habitat.files.stream import cut_short, decoded
from ecodiffuse.habitat.mesh import Region

if TYPE_CHECKING:
    from netCDF4 import Dataset, Variable

_SHAPES = {
    "BAR|BEAM|TRUSS|EDGE|LINE|ROD": "interval", "TRI": "triangle", "QUAD|SHELL": "quadrilateral",
    "TET": "tetrahedron", "HEX": "hexahedron", "WEDGE": "wedge", "PYR": "pyramid",
}  # fmt: skip
_MIDDLES = VTK_MIDDLES | {
    "hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0374 1265 0154 3267",
    "wedge": "01 12 20 03 14 25 34 45 53 0143 1254 2035",
}
_SIDES = SIDES | {
    "tetrahedron": "013 123 032 021",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
    "wedge": "0143 1254 0352 021 345",
    "pyramid": "014 124 234 304 0321",
}
_FACES_OF_A_SHELL = 2
"""The first sides of a shell are its top and its bottom. Its edges follow."""


def read(path: Path) -> Draft:
    with _dataset(path) as dataset:
        variables = dataset.variables
        axes = [
            loaded(variables[name]) for name in ("coord", "coordx", "coordy", "coordz") if name in variables
        ]
        if not axes:
            raise InputError("this NetCDF file has no coordinates, so it is not an Exodus mesh, or is empty.")
        draft = Draft(np.vstack(axes).T)
        numbers = loaded(variables["eb_prop1"]).tolist() if "eb_prop1" in variables else []
        names, blocks = _names(variables, "eb_names"), {}
        for k in sorted(int(name[7:]) for name in variables if re.fullmatch(r"connect\d+", name)):
            blocks[k] = rows = _add_block(draft, variables[f"connect{k}"])
            draft.regions.append(Region(names.get(k), numbers[k - 1] if len(numbers) >= k else k, rows))
        for k, name in _names(variables, "els_names").items():
            if f"elem_els{k}" in variables:
                rows = loaded(variables[f"elem_els{k}"]) - 1
                draft.regions.append(Region(name, None, rows[(rows >= 0) & (rows < draft.count)]))
        for k, name in _names(variables, "name_nod_var").items():
            if (values := _latest(variables, f"vals_nod_var{k}")) is not None:
                draft.point_data[name] = values
            elif (values := _latest(variables, "vals_nod_var")) is not None:
                draft.point_data[name] = values[k - 1]
        for k, name in _names(variables, "name_elem_var").items():
            draft.cell_data[name] = np.full(draft.count, np.nan)
            for block, rows in blocks.items():
                if (values := _latest(variables, f"vals_elem_var{k}eb{block}")) is not None:
                    draft.cell_data[name][rows] = values
        draft.point_vectors, draft.cell_vectors = _vectors(draft.point_data), _vectors(draft.cell_data)
        with suppress(*DAMAGE):
            _add_side_sets(draft, variables, blocks)
        with suppress(*DAMAGE):
            sets = _sets(variables, "ns", "node")
            draft.node_sets = [NodeSet(name, number, nodes) for name, number, (nodes,) in sets]
        if part := _part(path, dataset, draft.count):
            draft.notes = (
                only_a_part(part, "Join the files with `epu --auto` from SEACAS, and use the result."),
            )
    return draft


def _vectors(data: dict[str, Floats]) -> dict[str, Floats]:
    """Exodus stores a vector as variables whose names end in x, y and perhaps z."""
    vectors = {}
    for name in data:
        stem, axes = name[:-1], "xyz" if name.endswith("x") else "XYZ"
        if name.endswith(axes[0]) and stem.rstrip("_") and stem + axes[1] in data:
            parts = [data[stem + axis] for axis in axes if stem + axis in data]
            if len({part.shape for part in parts}) == 1:
                vectors[stem.rstrip("_")] = np.column_stack(parts)
    return vectors


def _sets(variables: dict[str, Variable], kind: str, *columns: str) -> Iterator[tuple[str | None, int, Ints]]:
    """Yield the name and the number of each side set or node set, and its columns, counted from 0."""
    names = _names(variables, f"{kind}_names")
    numbers = loaded(variables[f"{kind}_prop1"]).tolist() if f"{kind}_prop1" in variables else []
    keys = (re.fullmatch(rf"{columns[0]}_{kind}(\d+)", name) for name in variables)
    for k in sorted(int(key[1]) for key in keys if key):
        with suppress(*DAMAGE):
            table = np.array([loaded(variables[f"{column}_{kind}{k}"]).ravel() for column in columns], int)
            yield names.get(k), numbers[k - 1] if len(numbers) >= k else k, table - 1


def _add_side_sets(draft: Draft, variables: dict[str, Variable], blocks: dict[int, Ints]) -> None:
    sets = [
        (name, number, table[:, (table[0] >= 0) & (table[0] < draft.count)])
        for name, number, table in _sets(variables, "ss", "elem", "side")
    ]
    if not sets:
        return
    all_rows, all_sides = np.hstack([table for _, _, table in sets])
    first_edge = np.zeros(draft.count, int)
    for k, rows in blocks.items():
        used = all_sides[np.isin(all_rows, rows)]
        if draft.dimension == 2 and _is_shell(_kind(variables[f"connect{k}"]), draft.points, used):
            first_edge[rows] = _FACES_OF_A_SHELL
    # A shell on the face of a solid, or a bar on the edge of a plane cell, is itself the facet.
    faces = [Region(None, k, rows[sides < _FACES_OF_A_SHELL]) for k, (*_, (rows, sides)) in enumerate(sets)]
    whole = {own.number: own.tables for own in facet_sets_of(draft, faces)}
    for k, (name, number, (rows, sides)) in enumerate(sets):
        tables = whole.get(k, [])
        for side, chosen in groups(sides - first_edge[rows]).items():
            tables += side_tables(draft, rows[chosen], side, _SIDES)
        draft.facet_sets.append(FacetSet(name, number, tables))


def _is_shell(kind: str, points: Floats, sides: Ints) -> bool:
    """Say whether the sides of a block, counted from 0, are numbered as those of a shell.

    By the standard, a triangle with three coordinates is a shell. But some programs give a flat mesh a
    constant z, and still number the three edges first.
    """
    if "SHELL" in kind or not kind.startswith("TRI") or points.shape[1] < 3:
        return "SHELL" in kind
    edges_first = len(sides) > 0 and sides.min() < _FACES_OF_A_SHELL and sides.max() < 3
    return not (edges_first and np.ptp(points[:, 2]) == 0)


def _kind(connectivity: Variable) -> str:
    return str(getattr(connectivity, "elem_type", "")).upper()


def _part(path: Path, dataset: Dataset, cells: int) -> str | None:
    """Say which part of a mesh this is. Nemesis counts the whole, and names the parts NAME.COUNT.RANK."""
    if "num_elems_global" in dataset.dimensions:
        whole = len(dataset.dimensions["num_elems_global"])
        return f"{cells:,} of its {whole:,} elements" if cells < whole else None
    if named := re.search(r"\.[a-z][\w-]*\.(\d+)\.(\d+)$", path.name):
        count, rank = map(int, named.groups())
        if count > max(rank, 1):
            return f"by its name, one of {count}"
    return None


@contextmanager
def _dataset(path: Path) -> Iterator[Dataset]:
    import netCDF4

    with path.open("rb") as file:
        start = file.read(8)
    if start == SIGNATURE:
        opened(path).close()  # which names a fault better than NetCDF does
    elif not start.startswith(b"CDF"):
        raise InputError(
            "this is not a NetCDF file, as an Exodus mesh would be. Save it as Gmsh, VTU or XDMF."
        )
    # From a disk, NetCDF gives zeros for whatever is missing from the end of a classic file.
    memory = None if start == SIGNATURE else path.read_bytes()
    try:
        with netCDF4.Dataset(path.absolute(), memory=memory) as dataset:
            dataset.set_auto_mask(False)
            dataset.set_auto_chartostring(False)
            yield dataset
    except (RuntimeError, PermissionError):
        raise cut_short("its arrays") from None


def _add_block(draft: Draft, connectivity: Variable) -> np.ndarray:
    kind, nodes = _kind(connectivity), loaded(connectivity) - 1
    if nodes.ndim == 2 and nodes.shape[1] == 1:  # spheres and circles are points
        return draft.add_vertices(nodes[:, 0])
    shape = next((shape for prefixes, shape in _SHAPES.items() if re.match(prefixes, kind)), None)
    if shape is None:
        raise unreadable(f"'{kind}'")
    if kind.startswith("SHELL"):
        flat = draft.points.shape[1] == 2
        shape = (
            "interval" if flat and nodes.shape[1] < 4 else "triangle" if nodes.shape[1] in (3, 6) else shape
        )
    return draft.add(fitted(shape, nodes.shape[1], _MIDDLES), nodes)


def _names(variables: dict[str, Variable], key: str) -> dict[int, str]:
    """Return the names that are not blank, counted from 1."""
    rows = loaded(variables[key]) if key in variables else np.empty(0)
    names = (decoded(row.tobytes().partition(b"\0")[0]).strip() for row in rows)
    return {k: name for k, name in enumerate(names, 1) if name}


def _latest(variables: dict[str, Variable], key: str) -> np.ndarray | None:
    return np.array(variables[key][-1], float) if key in variables and variables[key].shape[0] else None
