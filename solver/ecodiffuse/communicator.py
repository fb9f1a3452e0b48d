"""Reductions over the MPI ranks that share a problem. On one process they never start MPI."""

import pickle
import sys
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

_FROM_RANK = "This was raised on MPI rank"


class Communicator:
    """An MPI communicator, or without one a single process. Every method is collective."""

    def __init__(self, mpi: "Intracomm" = None, owner: object = None) -> None:
        self.mpi, self._owner = mpi, owner
        """The owner is an object that frees `mpi` when it goes, and so must be kept."""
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

    @classmethod
    def of(cls, mpi: object) -> "Communicator":
        """From what a user gave as `comm`."""
        module = sys.modules.get("mpi4py.MPI")
        if module is None or not isinstance(mpi, module.Intracomm) or mpi == module.COMM_NULL:
            raise InputError(f"comm: give a communicator of mpi4py, such as MPI.COMM_SELF, not {mpi!r:.60}.")
        return cls(mpi)

    @classmethod
    def borrowed(cls, mpi: "Intracomm", owner: object) -> "Communicator":
        """That of a DOLFINx mesh. One of MPI's own takes its place if it has the same ranks."""
        from mpi4py import MPI

        standard = (cls(own) for own in (MPI.COMM_SELF, MPI.COMM_WORLD))
        return next((own for own in standard if own.has_ranks_of(mpi)), cls(mpi, owner))

    def has_ranks_of(self, mpi: "Intracomm") -> bool:
        from mpi4py import MPI

        return self.mpi.Compare(mpi) in (MPI.IDENT, MPI.CONGRUENT)

    @contextmanager
    def split(self, groups: int) -> Iterator[tuple[int, "Communicator"]]:
        """The number and the communicator of this rank's group. Groups are runs of about as many ranks."""
        group = self.rank * groups // self.size
        if groups == 1:
            yield group, self
            return
        mpi = self.mpi.Split(group, self.rank)
        try:
            yield group, Communicator(mpi)
        finally:
            mpi.Free()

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
        if self.size == 1:
            yield
            return
        try:
            yield
        except Exception as error:
            first = next(fault for fault in self.allgather((self.rank, _portable(error))) if fault)
            if first[0] == self.rank:
                _from_rank(self.rank, error)
                raise
            raise _from_rank(*first) from None
        faults: list[tuple[int, Exception] | None] = self.allgather(None)
        for fault in filter(None, faults):
            raise _from_rank(*fault)


def _portable(error: Exception) -> Exception:
    """The error, or a stand-in if it cannot be sent to another process."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def _from_rank(rank: int, error: Exception) -> Exception:
    if not _was_shared(error):
        error.add_note(f"{_FROM_RANK} {rank}.")
    return error


def _was_shared(error: Exception) -> bool:
    return any(note.startswith(_FROM_RANK) for note in getattr(error, "__notes__", ()))


def is_on_every_rank(error: Exception) -> bool:
    """Whether all ranks that solve a problem have raised this, so that none still waits for another."""
    return isinstance(error, InputError | SolveError) or _was_shared(error)
