"""This module reads Exodus II. Element blocks and sets are regions, and variables at the last time are data.

meshio drops the names and numbers of blocks, and reads the first time only. VTK crashes on a node that does
not exist. Both read zeros for whatever is missing from the end of a classic NetCDF file.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import Draft, fitted, unreadable
from ecodiffuse.habitat.files.hdf import SIGNATURE, loaded, opened
from ecodiffuse.habitat.files.layouts import VTK_MIDDLES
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
        if part := _part(path, dataset, draft.count):
            draft.notes = (
                only_a_part(part, "Join the files with `epu --auto` from SEACAS, and use the result."),
            )
    return draft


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
    kind, nodes = str(getattr(connectivity, "elem_type", "")).upper(), loaded(connectivity) - 1
    if nodes.ndim == 2 and nodes.shape[1] == 1:  # spheres and circles are points
        draft.count += len(nodes)
        return np.arange(draft.count - len(nodes), draft.count)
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
