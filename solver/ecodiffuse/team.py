"""The processes that share a problem. A team of one never starts MPI."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ecodiffuse.errors import InputError, SolveError


class Team:
    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    @classmethod
    def world(cls) -> "Team":
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            raise InputError(
                "a mesh needs DOLFINx 0.11 with mpi4py, which are not installed. "
                "On this platform, get them from conda-forge (fenics-dolfinx) or Spack."
            ) from None
        return cls(MPI.COMM_WORLD)

    def _reduce(self, value: Any, operation: str) -> Any:
        if self.size == 1:
            return value
        from mpi4py import MPI

        result = np.array(value, dtype=float)
        self.comm.Allreduce(MPI.IN_PLACE, result, getattr(MPI, operation))
        return result[()]

    def sum(self, value: Any) -> Any:
        return self._reduce(value, "SUM")

    def max(self, value: Any) -> Any:
        return self._reduce(value, "MAX")

    def min(self, value: Any) -> Any:
        return self._reduce(value, "MIN")

    def any(self, value: Any) -> bool:
        return bool(self.max(np.any(value)))

    def gather[T](self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return [value] if self.size == 1 else self.comm.allgather(value)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on all ranks a fault that any one meets. The block itself must not communicate."""
        fault: Exception | None = None
        try:
            yield
        except (InputError, SolveError, OSError) as error:
            fault = error
        if first := next((error for error in self.gather(fault) if error), None):
            raise first
