"""The MPI rank of this process and the memory that it may use, found without starting MPI."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ecodiffuse.errors import InputError, TooLarge

_ROOT = Path("/")
_MPI_RANK = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
_MIB = 2**20  # the unit of Slurm's variables
_TIME_TO_REPORT = 5  # seconds, which is more than ranks usually differ in starting


class _Launch(NamedTuple):
    """The place of this process among those that were started together."""

    rank: int = 0
    size: int = 1
    on_node: int = 1
    by_srun: bool = False


def _number(*names: str, default: int = 0) -> int:
    """The first of these environment variables that holds a whole number."""
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), default)


def _in_interactive_shell() -> bool:
    """Whether this is the shell of `srun --pty`. Steps started from it inherit the port, but no terminal."""
    if "SLURM_PTY_PORT" in os.environ:
        with suppress(OSError), (_ROOT / "dev/tty").open("rb"):
            return True
    return False


def _srun_step() -> _Launch | None:
    """This process as a task of srun, if it is one. SLURM_NTASKS says only what the job may start."""
    size = _number("SLURM_STEP_NUM_TASKS")
    if not size or _in_interactive_shell():
        return None
    layout = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    tasks = [int(count) for count, nodes in layout for _ in range(int(nodes or 1))]  # from "2(x3),1"
    node = _number("SLURM_NODEID")
    on_node = tasks[node] if node < len(tasks) else 1
    # A batch script that was submitted from a step inherits that step's layout, but has its own task list.
    if (listed := os.environ.get("SLURM_GTIDS")) and len(listed.split(",")) < on_node:
        return None
    return _Launch(_number("SLURM_PROCID"), size, on_node, by_srun=True)


def _launch() -> _Launch:
    on_node = _number("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")
    # Only mpiexec sets those. Under it, Slurm's variables describe its proxies and not the ranks.
    known = _Launch(on_node=on_node) if on_node else _srun_step() or _Launch()
    return known._replace(
        rank=_number(*_MPI_RANK, default=known.rank),
        size=_number("OMPI_COMM_WORLD_SIZE", "PMI_SIZE") or known.size,
    )


def rank() -> int:
    """The MPI rank, as the launcher states it. Asking does not start MPI."""
    return _launch().rank


def leads() -> bool:
    """Whether this is rank 0 of its MPI world. So is each task that srun starts without an MPI plugin."""
    return not _number(*_MPI_RANK)


def ranks() -> int:
    """The number of MPI ranks, as the launcher states it."""
    return _launch().size


def require_one_mpi(size: int) -> None:
    """Raise InputError if MPI's world, of `size` ranks, lacks some of those that the launcher started."""
    launch = _launch()
    if size >= launch.size:  # a larger world comes from a launcher that we do not know, and works
        return
    if launch.rank:  # only rank 0 prints, and the launcher may kill it as soon as another rank fails
        time.sleep(_TIME_TO_REPORT)
    if launch.by_srun:
        raise InputError(
            f"srun started {launch.size} tasks, but MPI sees only {size}, so they would run separately. "
            "Use `srun --mpi=pmi2`, or the plugin in `srun --mpi=list` that suits your MPI library."
        )
    raise InputError(
        f"mpiexec started {launch.size} ranks, but MPI sees only {size}: "
        "this mpiexec belongs to another MPI than DOLFINx does. Use the one beside `ecodiffuse`."
    )


def _cgroup_limits() -> Iterator[tuple[Path, int]]:
    """The control groups that limit this process's memory, ancestors included, each with its bytes."""
    with suppress(OSError, ValueError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            file = "memory.limit_in_bytes" if controllers else "memory.max"  # cgroup v1, or v2
            group = Path(path.lstrip("/"))
            for level in (group, *group.parents):
                with suppress(OSError, ValueError):
                    yield level, int((_ROOT / "sys/fs/cgroup" / controllers / level / file).read_text())


def memory() -> float:
    """Bytes that one rank may use: its share of the machine, or of the job's allowance."""
    launch = _launch()
    shared = [
        _number("SLURM_MEM_PER_NODE") * _MIB,
        _number("SLURM_MEM_PER_CPU") * _number("SLURM_CPUS_ON_NODE") * _MIB,
    ]
    with suppress(AttributeError, ValueError, OSError):
        shared.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    shares = [limit / launch.on_node for limit in shared if limit > 0]
    for group, limit in _cgroup_limits():
        for_one_task = launch.by_srun and any(re.fullmatch(r"task_\d+", part) for part in group.parts)
        shares.append(limit if for_one_task else limit / launch.on_node)
    return min(shares, default=float("inf"))


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise TooLarge if `size` bytes would not fit on this rank. The message names `what` and `remedy`."""
    if size > (available := memory()):
        raise TooLarge(
            f"{what} would need about {size / 1e9:.3g} GB of memory, "
            f"and there is {available / 1e9:.3g} GB. {remedy}"
        )
