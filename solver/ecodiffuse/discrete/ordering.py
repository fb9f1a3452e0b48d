"""The order in which a rank stores its unknowns."""

import numpy as np

from ecodiffuse.arrays import Ints


def interleaved(owned: int, local: int) -> Ints:
    """A permutation that parts consecutive owned unknowns but keeps them near. It is its own inverse.

    A Gauss-Seidel sweep is faster if no row must wait for the one just before it.
    """
    order, whole = np.arange(local, dtype=np.int32), owned // 64 * 64
    order[:whole] = order[:whole].reshape(-1, 8, 8).swapaxes(1, 2).ravel()
    return order
