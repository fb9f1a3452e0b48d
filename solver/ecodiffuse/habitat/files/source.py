"""This module offers a mesh file as a habitat."""

import os
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import overload

from ecodiffuse import machine
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.files import formats
from ecodiffuse.habitat.files.memory import MeshObject, mesh_object
from ecodiffuse.habitat.foreign import MeshioMesh, VtkDataSet, crs_text
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.habitat.paths import local_file


@dataclass(frozen=True)
class MeshFile:
    """This mesh is read when it is first needed, by the ranks that need it."""

    path: Path
    flatten: bool = False
    crs: str | None = None
    unit: str | None = None
    refine: int = 0

    @property
    def files(self) -> tuple[Path, ...]:
        """List every file that the mesh is read from."""
        with concerning(self.path), formats.reading(self.path) as reader:
            others = reader.companions(self.path) if hasattr(reader, "companions") else []
        return tuple(dict.fromkeys([self.path, *others]))

    def share(self, rank: int, ranks: int) -> Mesh | None:
        with concerning(self.path):
            mesh = self._slab(rank, ranks) or (self._whole() if rank == 0 else None)
        return mesh and replace(mesh, refine=self.refine)

    def _slab(self, rank: int, ranks: int) -> Mesh | None:
        if ranks == 1 or self.crs or self.unit:  # a projection is chosen from all the points at once
            return None
        with formats.reading(self.path) as reader:
            return reader.slab(self.path, rank, ranks, self.flatten) if hasattr(reader, "slab") else None

    def _whole(self) -> Mesh:
        from ecodiffuse.habitat.files.assembly import assemble
        from ecodiffuse.habitat.landscape.projection import project

        with formats.reading(self.path) as reader:
            size = 3 * self.path.stat().st_size
            machine.require_memory(size, "reading the file", "Use XDMF, on several nodes.")
            draft = reader.read(self.path)
        return project(assemble(draft, self.flatten), self.crs, self.unit)


def require_refinements(refine: object) -> None:
    if not isinstance(refine, Integral) or int(refine) < 0:
        raise InputError(f"refine is {refine!r}. Give a whole number, 0 or more.")


@overload
def read_mesh(
    path: str | os.PathLike[str],
    *,
    flatten: bool = False,
    crs: str | None = None,
    unit: str | None = None,
    refine: int = 0,
) -> MeshFile: ...
@overload
def read_mesh(
    path: MeshioMesh | VtkDataSet,
    *,
    flatten: bool = False,
    crs: str | None = None,
    unit: str | None = None,
    refine: int = 0,
) -> MeshObject: ...
def read_mesh(
    path: str | os.PathLike[str] | MeshioMesh | VtkDataSet,
    *,
    flatten: bool = False,
    crs: str | None = None,
    unit: str | None = None,
    refine: int = 0,
) -> MeshFile | MeshObject:
    """Use the mesh in a file as a habitat.

    The file is read when the mesh is first needed, so a fault inside it is reported then. Only the cells of
    the highest dimension count. The file's groups become regions, and its arrays with one number for each
    point or cell can serve as coefficients.

    Args:
        path: A local file in Gmsh, XDMF, VTK, Medit, Abaqus, Exodus II, MED, STL, PLY or OBJ format, or in
            one of several further formats that meshio reads. Its first bytes decide the format, and its
            extension does if they say nothing. It may also be a `meshio.Mesh` or a PyVista data set, which is
            copied. Those are habitats as they are, and need this function only for its other arguments.
        flatten: Whether to drop z. Use it when z is a depth or a height and the habitat is the flat map.
        crs: The coordinate system of x and y, such as "EPSG:4326". The mesh is then projected so that areas
            are true. This needs the `gis` extra.
        unit: The unit of length after projection, "m" or "km". Without `crs`, the file is taken to be in
            metres. Without either, the coordinates stay as they are.
        refine: How many times to halve every edge.

    Returns:
        The habitat, which can be given to `sweep`, `evolve` and the other studies.

    Raises:
        InputError: If `path` is not a local file, or `refine` is not a whole number of 0 or more.

    Example:
        >>> import meshio
        >>> import ecodiffuse as ed
        >>> corners = [[0.0, 0, 0], [4, 0, 0], [0, 3, 0]]
        >>> meshio.write_points_cells("plot.vtu", corners, {"triangle": [[0, 1, 2]]})
        >>> plot = ed.read_mesh("plot.vtu", refine=1)
        >>> round(ed.sweep(plot, ed.PearlVerhulst(r=1, K=10), 0.1).capacity, 6)
        60.0
    """
    if not isinstance(path, str | os.PathLike):
        if (source := mesh_object(path)) is None:
            raise InputError(
                "read_mesh takes a path, a meshio mesh or a PyVista data set, and this is of type "
                f"{type(path).__name__}. For arrays of points and cells, use Mesh."
            )
        require_refinements(refine)
        return replace(source, flatten=flatten, crs=crs_text(crs), unit=unit, refine=refine)
    with concerning(path):
        local_file(Path(path))
        require_refinements(refine)
    return MeshFile(Path(path), flatten, crs_text(crs), unit, refine)
