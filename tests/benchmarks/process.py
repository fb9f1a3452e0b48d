"""The wall time and peak memory of a whole process, pinned to given cores. Linux only."""

import contextlib
import os
import re
import signal
import subprocess
import threading
import time
from dataclasses import dataclass
from pathlib import Path

THREADS = [
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NGS_NUM_THREADS",
]
# The first two would hold OpenBLAS to a slow kernel, and the third would have every run compile its imports.
UNSET = ["OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "PYTHONDONTWRITEBYTECODE"]
ENVIRONMENT = {key: value for key, value in os.environ.items() if key not in UNSET} | dict.fromkeys(
    THREADS, "1"
)


@dataclass
class Cost:
    seconds: float
    memory: int  # bytes, summed over the ranks
    finished: bool


def high_water_mark(pid):
    """In bytes, summed over a process and its descendants."""
    # Not getrusage, whose peak starts from that of the parent, and covers one rank only.
    process = Path(f"/proc/{pid}")
    own = sum(1024 * int(kB) for kB in re.findall(r"VmHWM:\s*(\d+)", (process / "status").read_text()))
    children = (child for file in process.glob("task/*/children") for child in file.read_text().split())
    return own + sum(map(high_water_mark, children))


def measure(command, cores, limit, log):
    """Runs the command, for at most `limit` seconds. Raises CalledProcessError if it fails."""
    pinned = ["taskset", "--cpu-list", ",".join(map(str, cores)), *command]
    ended, memory = [], 0
    with log.open("w") as output:
        start = time.perf_counter()
        child = subprocess.Popen(
            pinned, env=ENVIRONMENT, stdout=output, stderr=output, start_new_session=True
        )
    waiter = threading.Thread(target=lambda: ended.append((child.wait(), time.perf_counter() - start)))
    waiter.start()
    try:
        while waiter.is_alive() and time.perf_counter() - start < limit:
            with contextlib.suppress(OSError):  # it may end while we look
                memory = max(memory, high_water_mark(child.pid))
            waiter.join(0.05)
    finally:
        if stopped := waiter.is_alive():
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            waiter.join()
    status, seconds = ended[0]
    if status and not stopped:
        raise subprocess.CalledProcessError(status, command, log.read_text())
    return Cost(seconds, memory, finished=not stopped)
