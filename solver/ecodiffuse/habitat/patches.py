"""Rings, chains and complete graphs of patches."""

from numbers import Integral

import numpy as np

from ecodiffuse.errors import InputError, suggest
from ecodiffuse.habitat.network import Network
from ecodiffuse.machine import require_memory

TOPOLOGIES = ("ring", "chain", "complete")
# With what the solver builds from them.
BYTES_A_PATCH = 300
BYTES_A_LINK = 100


def patches(count: int, topology: str = "ring") -> Network:
    """Patches numbered from 1.

    On a ring individuals leave at rate D, half to each side, so two patches exchange at rate D.
    On a chain or a complete graph each link has rate D.
    """
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise InputError(f"the number of patches must be a whole number, 1 or more, not {count!r}.")
    kind = str(topology).strip().lower()
    if kind not in TOPOLOGIES:
        raise InputError(f"there is no topology '{topology}'. {suggest(kind, TOPOLOGIES)}")
    size = float(min(count, 10**100))
    links = size * (size - 1 if kind == "complete" else 2)
    require_memory(BYTES_A_PATCH * size + BYTES_A_LINK * links, f"{size:,.12g} patches", "Use fewer.")

    if kind == "complete":
        left, right = np.triu_indices(count, 1)
        rate = 1.0
    else:
        closed = kind == "ring" and count > 2  # the two sides of a ring of two are one link
        left = np.arange(count if closed else count - 1)
        right = (left + 1) % count
        rate = 0.5 if closed else 1.0
    ids = [str(number) for number in range(1, count + 1)]
    return Network(ids, np.append(left, right), np.append(right, left), np.full(2 * len(left), rate))
