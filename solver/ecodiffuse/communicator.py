"""Reductions over the MPI ranks that share a problem. On one process they never start MPI."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from ecodiffuse import machine
from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, SolveError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Communicator:
    """An MPI communicator, or without one a single process. Every method is collective."""

    def __init__(self, mpi: "Intracomm" = None) -> None:
        self.mpi = mpi
        self.rank: int = 0 if mpi is None else mpi.rank
        self.size: int = 1 if mpi is None else mpi.size

    @classmethod
    def world(cls) -> "Communicator":
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            raise InputError(
                "a mesh needs DOLFINx 0.11 with mpi4py, which are not installed. "
                "On this platform, get them from conda-forge (fenics-dolfinx) or Spack."
            ) from None
        machine.require_one_mpi(MPI.COMM_WORLD.size)
        return cls(MPI.COMM_WORLD)

    def _allreduce[T](self, value: T, operation: str) -> T | Floats:
        if self.size == 1:
            return value
        from mpi4py import MPI

        result = np.array(value, dtype=float)
        self.mpi.Allreduce(MPI.IN_PLACE, result, getattr(MPI, operation))
        return result[()]

    @overload
    def sum(self, value: Floats | Sequence[float | np.number]) -> Floats: ...
    @overload
    def sum(self, value: float | np.number) -> float: ...
    def sum(self, value: object) -> object:
        return self._allreduce(value, "SUM")

    @overload
    def max(self, value: Floats) -> Floats: ...
    @overload
    def max(self, value: float | np.number) -> float: ...
    def max(self, value: ArrayLike) -> ArrayLike:
        return self._allreduce(value, "MAX")

    @overload
    def min(self, value: Floats) -> Floats: ...
    @overload
    def min(self, value: float | np.number) -> float: ...
    def min(self, value: ArrayLike) -> ArrayLike:
        return self._allreduce(value, "MIN")

    def any(self, value: ArrayLike) -> bool:
        return bool(self._allreduce(np.any(value), "MAX"))

    def barrier(self) -> None:
        if self.size > 1:
            self.mpi.Barrier()

    def allgather[T](self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return [value] if self.size == 1 else self.mpi.allgather(value)

    @contextmanager
    def shared_errors(self) -> Iterator[None]:
        """Raise on all ranks an error that any one meets. The block itself must not communicate."""
        fault: Exception | None = None
        try:
            yield
        except (InputError, SolveError, OSError) as error:
            fault = error
        if first := next((error for error in self.allgather(fault) if error), None):
            raise first
