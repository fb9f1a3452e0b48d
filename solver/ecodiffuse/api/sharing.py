"""How the members of a family are shared out among the ranks."""

from collections.abc import Callable, Sequence
from math import ceil
from typing import cast

from ecodiffuse import machine
from ecodiffuse.api.problem import Problem
from ecodiffuse.communicator import Communicator, is_on_every_rank
from ecodiffuse.habitat.fenics import dolfinx_kind
from ecodiffuse.habitat.landscape import RasterHabitat
from ecodiffuse.habitat.mesh import MeshSource

_BYTES_A_CELL = {1: 4_000, 2: 6_000, 3: 4_000}
"""By dimension, at degree 1: a generous figure for a sweep with its error estimate."""
_BYTES_A_PIXEL = 1_500
"""Likewise on a lattice."""


def count_groups(problem: Problem, *, fields_in_memory: bool) -> int:
    """Into how many groups the ranks divide. Each solves members of its own, so more groups are faster."""
    everyone = problem.everyone
    if problem.on_patches:
        return everyone.size
    # A DOLFINx mesh stays where it lies, and a user expects each rank to hold a part of each field.
    if 1 in (everyone.size, len(problem.members)) or fields_in_memory or dolfinx_kind(problem.habitat):
        return 1
    ranks_for_one = ceil(_bytes_for_a_member(problem) / everyone.min(machine.memory()))
    return max(1, min(len(problem.members), everyone.size // max(1, ranks_for_one)))


def _bytes_for_a_member(problem: Problem) -> float:
    comm, source = problem.everyone, problem.mesh_source(problem.model(problem.members[0]))
    degree = problem.accuracy.degree or 1
    if isinstance(problem.habitat, RasterHabitat):
        pixels = len(cast("Sequence[object]", source)) * 4.0 ** min(problem.habitat.refine, 100)
        return pixels * (_BYTES_A_PIXEL if problem.on_lattice else 2 * _BYTES_A_CELL[2] * degree**2)
    with comm.shared_errors():
        part = cast(MeshSource, source).share(comm.rank, comm.size)
    if part is None:
        return comm.sum(0.0)
    finer = (2.0 ** min(part.refine, 100) * degree) ** part.dimension
    return comm.sum(len(part.cells) * finer * _BYTES_A_CELL[part.dimension])


class Alarm:
    """A signal from any rank to all, for which none has to wait until the block ends."""

    def __init__(self, comm: Communicator) -> None:
        self.comm, self._mpi, self._sent = comm, comm.mpi.Dup(), list[Callable[[], object]]()

    def ring(self) -> None:
        self._sent = [self._mpi.isend(None, rank).wait for rank in range(self.comm.size)]

    def has_rung(self) -> bool:
        return bool(self._mpi.iprobe() or self._mpi.iprobe())  # the first call may only fetch the message

    def __enter__(self) -> "Alarm":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None:  # the other ranks are not coming
            return
        for _message in range(int(self.comm.sum(float(bool(self._sent))))):
            self._mpi.recv()
        for wait in self._sent:
            wait()
        self._mpi.Free()


def share_out[T](
    everyone: Communicator, group: Communicator, mine: range, count: int, work: Callable[[int], T]
) -> list[T]:
    """The outcome of each of `count` tasks, on every rank. This rank's group does the tasks in `mine`."""
    if group.size == everyone.size:
        return [work(task) for task in mine]
    done: dict[int, T] = {}
    fault = None
    with Alarm(everyone) as alarm:
        try:
            done |= {task: work(task) for task in mine if not group.any(alarm.has_rung())}
        except Exception as error:
            if group.size > 1 and not is_on_every_rank(error):
                raise
            fault = error
            alarm.ring()
    with everyone.shared_errors():
        if fault:
            raise fault
    for theirs in everyone.allgather({} if group.rank else done):
        done = theirs | done
    return [done[task] for task in range(count)]
