"""Many bracketed roots at once.

SciPy's `elementwise.find_root` does this too, but importing it would take half of a two-patch run.
"""

from collections.abc import Callable

import numpy as np

from ecodiffuse.arrays import Floats


def find_roots(
    f: Callable[[Floats], Floats], a: Floats, b: Floats, fa: Floats, fb: Floats,
    width: float = 0.0, guess: Floats | None = None,
) -> Floats:  # fmt: skip
    """Points within `width` of where f changes sign between a and b, by Chandrupatla's method.

    Where fa and fb have the same sign, the end with the smaller value is returned.
    """
    c, fc = a, fa
    with np.errstate(all="ignore"):
        t = np.clip(np.nan_to_num(fa / (fa - fb), nan=0.5), 0.1, 0.9)
        if guess is not None:
            t = np.clip(np.nan_to_num((guess - a) / (b - a), nan=0.5), 1e-3, 1 - 1e-3)
    for _ in range(200):
        enough = width + 5e-16 * abs(a)
        searching = (np.sign(fa) * np.sign(fb) < 0) & (abs(b - a) > enough)
        if not searching.any():
            break
        x = np.where(searching, a + t * (b - a), a)
        fx = np.where(searching, f(x), fa)
        kept = np.sign(fx) == np.sign(fa)
        c, fc = np.where(kept, a, b), np.where(kept, fa, fb)
        b, fb = np.where(kept, b, a), np.where(kept, fb, fa)
        a, fa = x, fx
        with np.errstate(all="ignore"):
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            t = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            margin = np.fmin(0.5, 0.5 * enough / abs(b - a))
            t = np.clip(np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), t, 0.5), margin, 1 - margin)
    return np.where(abs(fa) <= abs(fb), a, b)
