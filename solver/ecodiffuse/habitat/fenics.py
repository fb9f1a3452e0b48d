"""A user's DOLFINx objects, recognised without loading DOLFINx. `discrete.fem.importing` reads them."""

from typing import Literal, Protocol

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.foreign import is_a

type Kind = Literal["Mesh", "Function", "Constant", "MeshTags", "expression"]

_CLASSES: dict[Kind, tuple[str, str]] = {
    "Mesh": ("dolfinx.mesh", "Mesh"),
    "MeshTags": ("dolfinx.mesh", "MeshTags"),
    "Function": ("dolfinx.fem", "Function"),
    "Constant": ("dolfinx.fem", "Constant"),
    "expression": ("ufl.core.expr", "Expr"),
}


class DolfinxMesh(Protocol):
    """A ``dolfinx.mesh.Mesh``."""

    @property
    def comm(self) -> object: ...

    @property
    def topology(self) -> object: ...


class MeshTags(Protocol):
    """A ``dolfinx.mesh.MeshTags``."""

    @property
    def indices(self) -> Ints: ...

    @property
    def values(self) -> Ints: ...


def dolfinx_kind(value: object) -> Kind | None:
    return next((kind for kind, (module, name) in _CLASSES.items() if is_a(value, module, name)), None)


def as_list(value: object) -> list[float] | None:
    """The components of a vector Constant, or None for anything else."""
    is_vector = dolfinx_kind(value) == "Constant" and np.ndim(given := getattr(value, "value", 0)) == 1
    return [float(component) for component in np.real(np.asarray(given))] if is_vector else None


def constant_value(constant: object) -> Floats:
    value = np.asarray(getattr(constant, "value", None))
    if value.size != 1 or value.dtype.kind != "f":
        raise InputError("the Constant must hold one real number.")
    return value.astype(float).reshape(())
