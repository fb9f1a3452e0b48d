"""Rings, chains and complete graphs of patches."""

from numbers import Integral

import numpy as np

from ecodiffuse.errors import InputError, suggest
from ecodiffuse.habitat.network import Edges, Network
from ecodiffuse.machine import require_memory

TOPOLOGIES = ("ring", "chain", "complete")
# Rough sizes for the check on memory. They include the matrices that the solver builds.
BYTES_PER_PATCH = 300
BYTES_PER_LINK = 100
_MAX_COUNTED = 10**100
"""A larger count is cut to this for the check on memory, so that its square is still a finite float."""


def patches(count: int, topology: str = "ring") -> Network:
    """Make a habitat of patches that are linked in a ring, in a chain, or all to all.

    The patches are numbered from 1, and formulas know that number as ``i``. Two patches exchange
    individuals at the rate D under every topology. A flow runs from each patch of a chain or a ring to the
    next.

    Args:
        count: The number of patches.
        topology: How they are linked. On a ``"ring"``, individuals leave a patch at the rate D, half of
            them to each side. A ``"chain"`` is a row whose ends are not joined, and ``"complete"`` links
            every pair. In those two, each link has the rate D.

    Returns:
        The habitat, for ``sweep`` or ``evolve``.

    Raises:
        InputError: If the count is not a positive whole number, the topology is unknown, or the links would
            not fit in memory.

    Example:
        >>> import ecodiffuse as ed
        >>> result = ed.sweep(ed.patches(5, "chain"), ed.Verhulst(r="i", alpha=1), D=1)
        >>> result.capacity, result.verdict
        (15.0, ('above',))
    """
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise InputError(f"the number of patches must be a whole number, 1 or more, not {count!r}.")
    kind = str(topology).strip().lower()
    if kind not in TOPOLOGIES:
        raise InputError(f"there is no topology '{topology}'. {suggest(kind, TOPOLOGIES)}")
    size = float(min(count, _MAX_COUNTED))
    links = size * (size - 1 if kind == "complete" else 2)
    require_memory(BYTES_PER_PATCH * size + BYTES_PER_LINK * links, f"{size:,.12g} patches", "Use fewer.")

    if kind == "complete":
        left, right = np.triu_indices(count, 1)
        rate, edges = 1.0, None
    else:
        closed = kind == "ring" and count > 2  # the two sides of a ring of two are one link
        left = np.arange(count if closed else count - 1)
        right = (left + 1) % count
        rate, edges = 0.5 if closed else 1.0, Edges(left, right)
    ids = [str(number) for number in range(1, count + 1)]
    sources, targets = np.append(left, right), np.append(right, left)
    return Network(ids, sources, targets, np.full(len(sources), rate), edges=edges)
