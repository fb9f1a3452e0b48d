"""The closed form for an even river with a closed source (Speirs and Gurney; Lou and Lutscher)."""

import numpy as np
from scipy.optimize import brentq


def critical_length(D, speed, r, mouth):
    """The least length at which a population persists, if the mouth loses `mouth` times speed times u."""
    s = np.sqrt(4 * D * r - speed**2)
    return 2 * D / s * np.arctan2(speed * s, 2 * D * r / mouth - speed**2)


def washout_speed(D, r, mouth):
    """The speed above which a river of unit length is empty. A hostile mouth is an infinite `mouth`."""
    fastest = 2 * np.sqrt(D * r)
    return brentq(lambda q: critical_length(D, q, r, mouth) - 1, 1e-9 * fastest, (1 - 1e-12) * fastest)
