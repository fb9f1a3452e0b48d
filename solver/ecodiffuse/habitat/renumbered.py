"""A mesh that remembers how the user numbered its points and cells."""

from dataclasses import dataclass, field, fields
from typing import Literal, Protocol, Self

from ecodiffuse.arrays import Floats
from ecodiffuse.habitat.mesh import Mesh


class Numbering(Protocol):
    def placed(self, values: Floats) -> tuple[Literal["cell", "point"], Floats]:
        """Take a value for each of the user's points or cells, and give one for each of the mesh's."""


@dataclass(frozen=True, eq=False)
class RenumberedMesh(Mesh):
    """Its points and cells may be fewer or more than the user gave, whose arrays go by `numbering`."""

    numbering: Numbering = field(kw_only=True)

    @classmethod
    def of(cls, mesh: Mesh, numbering: Numbering) -> Self:
        return cls(**{own.name: getattr(mesh, own.name) for own in fields(mesh)}, numbering=numbering)
