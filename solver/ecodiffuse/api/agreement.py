"""The check that all ranks of a study were given the same inputs."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from hashlib import sha256
from numbers import Real
from os import PathLike

import numpy as np

from ecodiffuse import machine
from ecodiffuse.api.problem import ranks_of_study
from ecodiffuse.communicator import Communicator
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.fenics import constant_value, dolfinx_kind
from ecodiffuse.model.growth import Law

_DEEPEST = 12
"""No input of ours is nested so deeply, but a user's own law might refer to itself."""


@contextmanager
def together(habitat: object, mpi: object) -> Iterator[Communicator | None]:
    """Gives the user's communicator, if any. An argument that one rank refuses is refused by all."""
    given = None if mpi is None else Communicator.of(mpi)
    several = given or machine.ranks() > 1
    with (ranks_of_study(habitat, given) if several else Communicator()).shared_errors():
        yield given


def require_agreement(comm: Communicator, inputs: Mapping[str, object]) -> None:
    """Raise an InputError on every rank, unless all have the same value for each of these arguments."""
    if comm.size == 1:
        return
    first, *others = comm.allgather({name: _digest(value, 0) for name, value in inputs.items()})
    for rank, digests in enumerate(others, 1):
        for name in (name for name in first if digests.get(name) != first[name]):
            raise InputError(
                f"{name}: ranks 0 and {rank} were given different values, but solve one problem together. "
                "Give them the same, or give each a study of its own with comm=MPI.COMM_SELF."
            )


def _digest(value: object, depth: int) -> bytes:
    """A hash of the data in a value. Functions and distributed objects count only by their kind."""
    if dolfinx_kind(value) == "Constant":
        value = constant_value(value)
    parts: Sequence[object]
    if isinstance(value, Real) and not isinstance(value, bool):
        return repr(float(value)).encode()
    if value is None or isinstance(value, str | bytes | bool | PathLike):
        return ascii(str(value)).encode()
    if dolfinx_kind(value) or depth > _DEEPEST:
        parts = ()
    elif is_dataclass(value):
        parts = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, Law):
        parts = [value.coefficients()]
    elif isinstance(value, Mapping):
        parts = list(value.items())
    elif isinstance(value, list | tuple):
        parts = value
    elif hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind != "O":
            return sha256(array.tobytes()).digest()
        parts = array.ravel().tolist()
    else:
        parts = [getattr(value, "wkb", None)]  # of a Shapely geometry
    inner = b",".join(_digest(part, depth + 1) for part in parts)
    return sha256(type(value).__name__.encode() + inner).digest()
