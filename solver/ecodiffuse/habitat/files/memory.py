"""This module offers a mesh that is already in memory as a habitat."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.foreign import is_a
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.habitat.renumbered import RenumberedMesh

if TYPE_CHECKING:
    from ecodiffuse.habitat.files.draft import Draft

_VTK = "vtkmodules.vtkCommonDataModel"
_USE_A_FIELD = 'Store them with the mesh as point data or cell data, and use Field("name").'


@dataclass(frozen=True, eq=False)
class MeshObject:
    """The draft is a private copy that never changes. It is assembled as a file's is."""

    name: str
    """What messages call it."""
    draft: "Draft" = field(repr=False)
    flatten: bool = False
    crs: str | None = None
    unit: str | None = None
    refine: int = 0

    def share(self, rank: int, ranks: int) -> Mesh | None:
        from ecodiffuse.habitat.files.assembly import assemble
        from ecodiffuse.habitat.landscape.projection import project

        if rank != 0:
            return None
        with concerning(self.name):
            mesh = project(assemble(self.draft, self.flatten), self.crs, self.unit)
        return RenumberedMesh.of(replace(mesh, refine=self.refine), self)

    def placed(self, values: Floats) -> tuple[Literal["cell", "point"], Floats]:
        """Send the values through the assembly as data, so that they follow whatever it does to the mesh."""
        from ecodiffuse.habitat.files.assembly import assemble
        from ecodiffuse.habitat.files.draft import Draft

        on_cells = self._on_rows(values)
        point_data, cell_data = ({"": values}, {}) if on_cells is None else ({}, {"": on_cells})
        draft = Draft(
            self.draft.points,
            self.draft.blocks,
            [],
            point_data,
            cell_data,
            self.draft.count,
            self.draft.loose,
        )
        mesh = assemble(draft, self.flatten)
        if on_cells is None:
            return "point", mesh.point_data.get("", np.full(len(mesh.points), np.nan))
        return "cell", mesh.cell_data.get("", np.full(len(mesh.cells), np.nan))

    def _on_rows(self, values: Floats) -> Floats | None:
        """The values on the rows of the draft, or None if they belong to its points."""
        from ecodiffuse.habitat.files.assembly import copies

        points, cells = len(self.draft.points), self.draft.count
        solid = np.unique(np.concatenate([block.rows for block in self.draft.top()]))
        if len(values) == points and points in (cells, len(solid)):
            raise InputError(
                f"the mesh has {points} points and as many cells, so the values could be for either. "
                f"{_USE_A_FIELD}"
            )
        if len(values) == points:
            return None
        if len(values) not in (cells, len(solid)):
            part = f", of which {len(solid)} make up the habitat" * (len(solid) < cells)
            raise InputError(
                f"there are {len(values)} values, but the mesh has {points} points and {cells} cells{part}. "
                "Give one value for each, or a formula."
            )
        on_rows = np.full(cells, np.nan)
        on_rows[slice(None) if len(values) == cells else solid] = values
        pairs = copies(self.draft)
        if (differ := np.ptp(on_rows[pairs], axis=1) > 0).any():
            first, second = pairs[differ.argmax()]
            raise InputError(
                f"cells {first} and {second} (counted from 0) are the same cell, but have the values "
                f"{on_rows[first]:.15g} and {on_rows[second]:.15g}. Give both the same value, or remove one."
            )
        return on_rows


def mesh_object(value: object) -> MeshObject | None:
    """Copy a meshio mesh or a data set of PyVista or VTK. For anything else, return None."""
    if is_a(value, _VTK, "vtkCompositeDataSet"):
        raise InputError(
            f"a {type(value).__name__} holds several meshes. Give one of them, or join them with "
            "its method combine(merge_points=True)."
        )
    from_meshio = is_a(value, "meshio", "Mesh")
    if not (from_meshio or is_a(value, _VTK, "vtkDataSet")):
        return None
    from ecodiffuse.habitat.files import meshio_mesh, vtk_readers

    name = "the meshio mesh" if from_meshio else f"the {type(value).__name__}"
    with concerning(name):
        return MeshObject(name, (meshio_mesh if from_meshio else vtk_readers).draft_of(value))
