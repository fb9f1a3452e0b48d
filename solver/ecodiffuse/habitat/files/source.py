"""A mesh file as a habitat."""

import os
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path

from ecodiffuse import machine
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.files import formats
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.habitat.paths import local_file


@dataclass(frozen=True)
class MeshFile:
    """A mesh that is read when it is first needed, by the ranks that need it."""

    path: Path
    flatten: bool = False
    crs: str | None = None
    unit: str | None = None
    refine: int = 0

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that the mesh is read from."""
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


def read_mesh(
    path: str | os.PathLike[str],
    *,
    flatten: bool = False,
    crs: str | None = None,
    unit: str | None = None,
    refine: int = 0,
) -> MeshFile:
    """The habitat in a mesh file.

    `flatten` drops z. `crs` names the coordinate system of x and y, which are then projected to true
    lengths in `unit` ("m" or "km"). `refine` halves every edge that many times.
    """
    with concerning(path):
        local_file(Path(path))
        if not isinstance(refine, Integral) or refine < 0:
            raise InputError(f"refine is {refine!r}. Give a whole number, 0 or more.")
    return MeshFile(Path(path), flatten, crs, unit, refine)
