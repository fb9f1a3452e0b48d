"""Names for the kinds of array that pass between the layers."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.floating]
type Ints = NDArray[np.integer]
type Mask = NDArray[np.bool_]

TINY = 1e-300
"""Added to a divisor that may be zero. It is far below any quantity, whatever the units."""


def each(operation: Callable[[Floats], Floats], rows: Floats | Sequence[Floats]) -> Floats:
    """The operation on each row, such as each species of a state. A single row's result is not copied."""
    return operation(rows[0])[None] if len(rows) == 1 else np.array([operation(row) for row in rows])
