"""Names for the kinds of array that pass between the layers."""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.floating]
type Ints = NDArray[np.integer]
type Mask = NDArray[np.bool_]

TINY = 1e-300
"""Added to a divisor that may be zero. It is far below any quantity, whatever the units."""
