"""This module reads MED, the format of Salome and Code_Aster. Groups and numbered families are regions.

VTK has no reader of this format. meshio fails on a family without groups, which Gmsh writes for any entity
that is in no physical group, on complete quadratic quadrilaterals and hexahedra, and on a field that covers
only some types of cell.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import Draft, NodeSet, fitted, groups, named_regions, unreadable
from ecodiffuse.habitat.files.formats import DAMAGE
from ecodiffuse.habitat.files.hdf import loaded, opened
from ecodiffuse.habitat.files.layouts import VTK_MIDDLES
from ecodiffuse.habitat.files.stream import decoded
from ecodiffuse.habitat.files.vectors import COMPONENTS
from ecodiffuse.habitat.mesh import Region

if TYPE_CHECKING:
    import h5py

_CELLS = {
    "SE2": ("interval", 2), "SE3": ("interval", 3), "TR3": ("triangle", 3), "TR6": ("triangle", 6),
    "QU4": ("quadrilateral", 4), "QU8": ("quadrilateral", 8), "QU9": ("quadrilateral", 9),
    "TE4": ("tetrahedron", 4), "T10": ("tetrahedron", 10), "HE8": ("hexahedron", 8),
    "H20": ("hexahedron", 20), "H27": ("hexahedron", 27), "PE6": ("wedge", 6), "P15": ("wedge", 15),
    "P18": ("wedge", 18), "PY5": ("pyramid", 5), "P13": ("pyramid", 13),
}  # fmt: skip
_MIDDLES = VTK_MIDDLES | {
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 0123 0154 1265 2376 3047 4567 01234567"
}
_NAME_LENGTH = 80


def read(path: Path) -> Draft:
    with opened(path) as file:
        meshes = list(file.get("ENS_MAA", ()))
        if len(meshes) != 1:
            raise InputError(f"this holds {len(meshes)} MED meshes. Export the habitat's mesh alone.")
        mesh = file["ENS_MAA"][meshes[0]]
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        # Arrays are stored column by column.
        draft = Draft(loaded(step["NOE/COO"]).reshape(int(mesh.attrs.get("ESP", mesh.attrs["DIM"])), -1).T)
        blocks, families = {}, [np.empty(0, int)]
        for kind, cells in step.get("MAI", {}).items():
            if kind == "PO1":
                continue
            if kind not in _CELLS:
                raise unreadable(f"'{kind}'")
            layout = fitted(*_CELLS[kind], _MIDDLES)
            blocks[kind] = rows = draft.add(layout, loaded(cells["NOD"]).reshape(len(layout), -1).T - 1)
            families.append(loaded(cells["FAM"]) if "FAM" in cells else np.zeros(len(rows), int))
        described = mesh.get("FAS") or file.get(f"FAS/{meshes[0]}") or {}
        draft.regions = _regions(groups(np.concatenate(families)), described.get("ELEME", {}))
        draft.node_sets = _node_sets(step, described)
        for name, field in file.get("CHA", {}).items():
            if len(field) and (components := field.attrs.get("NCO")) in (1, *COMPONENTS):
                _add_field(draft, name, field[max(field)], blocks, int(components))
    return draft


def _regions(families: dict[int, Ints], described: h5py.Group) -> list[Region]:
    """Each cell is in one family, and a family lists the groups that its cells are in."""
    names: dict[int, list[str]] = {}
    for family in described.values():
        if "GRO/NOM" in family:
            letters = family["GRO/NOM"][()].tobytes()
            words = (letters[k : k + _NAME_LENGTH] for k in range(0, len(letters), _NAME_LENGTH))
            names[int(family.attrs["NUM"])] = [decoded(word.partition(b"\0")[0]).strip() for word in words]
    members = ((name, rows) for number, rows in families.items() for name in names.get(number, []))
    named = {region.name: region for region in named_regions(members)}
    numbered = []
    for number, rows in reversed(families.items()):
        same = next(
            (name for name in names.get(number, []) if name in named and len(named[name].cells) == len(rows)),
            None,
        )
        if number:
            numbered.append(Region(same and named.pop(same).name, number, rows))
    return [*named.values(), *numbered]


def _node_sets(step: h5py.Group, described: h5py.Group) -> list[NodeSet]:
    """Return the groups of nodes, and those of cells that are a single point."""
    sets = []
    with suppress(*DAMAGE):
        if "NOE/FAM" in step:
            families = _regions(groups(loaded(step["NOE/FAM"])), described.get("NOEUD", {}))
            sets += [NodeSet(family.name, family.number, family.cells) for family in families]
        if "MAI/PO1/FAM" in step:
            nodes = loaded(step["MAI/PO1/NOD"]) - 1
            families = _regions(groups(loaded(step["MAI/PO1/FAM"])), described.get("ELEME", {}))
            sets += [NodeSet(family.name, family.number, nodes[family.cells]) for family in families]
    return sets


def _add_field(draft: Draft, name: str, step: h5py.Group, blocks: dict[str, Ints], components: int) -> None:
    """Add the values that cover all nodes, or all cells of a type, with one number or vector each."""
    shape = () if components == 1 else (components,)
    on_points = draft.point_vectors if shape else draft.point_data
    on_cells = draft.cell_vectors if shape else draft.cell_data
    for support, profiles in step.items():
        if (stored := profiles.get("MED_NO_PROFILE_INTERNAL/CO")) is None:
            continue
        rows = np.arange(len(draft.points)) if support == "NOE" else blocks.get(support.removeprefix("MAI."))
        if rows is not None and len(stored) == components * len(rows):
            values = loaded(stored).reshape(*shape, len(rows)).T
            if support == "NOE":
                on_points[name] = values
            else:
                on_cells.setdefault(name, np.full((draft.count, *shape), np.nan))[rows] = values
