"""The MPI rank of this process and the memory that it may use, found without starting MPI."""

import os
from contextlib import suppress
from pathlib import Path

from ecodiffuse.errors import TooLarge


def _from_launcher(*names: str) -> int | None:
    """The first of these environment variables that holds a whole number."""
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None)


def rank() -> int:
    """The MPI rank, as the launcher states it. Asking does not start MPI."""
    return _from_launcher("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK") or 0


def ranks() -> int:
    """The number of MPI ranks, as the launcher states it."""
    if "PMIX_RANK" in os.environ:  # PMIx itself exports no size
        return _from_launcher("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS") or 1
    return _from_launcher("PMI_SIZE", "OMPI_COMM_WORLD_SIZE") or 1


def memory() -> float:
    """Bytes that one rank may use: its share of the machine, or of the job's allowance."""
    allowed = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        allowed.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        # The last line is "0::/path" for cgroup v2. The limit of every ancestor applies too.
        membership = Path("/proc/self/cgroup").read_text().strip()
        group = Path(membership.rpartition(":")[2].lstrip("/"))
        for level in (group, *group.parents):
            with suppress(OSError, ValueError):
                allowed.append(int(Path("/sys/fs/cgroup", level, "memory.max").read_text()))
    ranks_on_node = _from_launcher("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE") or 1
    return min(allowed) / ranks_on_node


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise TooLarge if `size` bytes would not fit on this rank. The message names `what` and `remedy`."""
    if size > (available := memory()):
        raise TooLarge(
            f"{what} would need about {size / 1e9:.3g} GB of memory, "
            f"and there is {available / 1e9:.3g} GB. {remedy}"
        )
