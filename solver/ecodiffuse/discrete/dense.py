"""Operators whose matrices are so full that they are kept as arrays."""

from typing import Protocol, runtime_checkable

from ecodiffuse.arrays import Floats

_LEAST_SIZE = 500
"""Below this many unknowns, sparse methods take little time even on a full matrix."""
_LEAST_FILL = 0.15
"""From this share of the entries on, dense products are faster, and sparse factors would fill in anyway."""


@runtime_checkable
class Dense(Protocol):
    """An operator that has its matrix as an array."""

    array: Floats


def is_nearly_full(size: int, entries: int) -> bool:
    """Whether a square matrix with so many entries that are not zero is best treated as dense."""
    return size >= _LEAST_SIZE and entries >= _LEAST_FILL * size**2
