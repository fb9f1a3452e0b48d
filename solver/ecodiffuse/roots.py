"""Root finding for many independent equations at once, each with its own bracket.

SciPy's `elementwise.find_root` does this too, but importing it would take half of a two-patch run.
"""

from collections.abc import Callable

import numpy as np

from ecodiffuse.arrays import Floats

SCAN_FACTORS = np.exp(np.expm1(0.05 * np.arange(1, 86)))
"""The multiples of a known root at which others are sought: 5% apart at first, and out to 1e30."""
_GOLDEN = (5**0.5 - 1) / 2
_GOLDEN_SECTIONS = 40
"""They narrow a bracket to 1e-8, which gives the height of a smooth peak to rounding."""
_MAX_ITERATIONS = 200
"""Only a safeguard: bisection alone reaches the last bit of a bracket's width in 53 steps."""
_RELATIVE_TOLERANCE = 5e-16
"""About two units in the last place. A narrower bracket has hardly a number inside it."""
_SECANT_MARGIN = 0.1
"""The first secant step stays this fraction of the bracket from its ends, as f may be far from linear."""
_GUESS_MARGIN = 1e-3
"""A caller's guess is trusted more, and need only lie inside the bracket."""


def find_roots(
    f: Callable[[Floats], Floats], a: Floats, b: Floats, fa: Floats, fb: Floats,
    width: float = 0.0, guess: Floats | None = None,
) -> Floats:  # fmt: skip
    """Points within `width` of where f changes sign between a and b, by Chandrupatla's method.

    `fa` and `fb` are the values of f at a and b, and `guess` is the first point to try. Where fa and fb have
    the same sign, the end at which f is nearer to zero is returned.
    """
    # a is the newest point, b the other end of the bracket, and c the point that was last dropped.
    # The next point lies at the fraction t of the way from a to b.
    c, fc = a, fa
    with np.errstate(all="ignore"):
        t = np.clip(np.nan_to_num(fa / (fa - fb), nan=0.5), _SECANT_MARGIN, 1 - _SECANT_MARGIN)
        if guess is not None:
            t = np.clip(np.nan_to_num((guess - a) / (b - a), nan=0.5), _GUESS_MARGIN, 1 - _GUESS_MARGIN)
    for _ in range(_MAX_ITERATIONS):
        tolerance = width + _RELATIVE_TOLERANCE * abs(a)
        searching = (np.sign(fa) * np.sign(fb) < 0) & (abs(b - a) > tolerance)
        if not searching.any():
            break
        x = np.where(searching, a + t * (b - a), a)
        fx = np.where(searching, f(x), fa)
        keeps_b = np.sign(fx) == np.sign(fa)
        c, fc = np.where(keeps_b, a, b), np.where(keeps_b, fa, fb)
        b, fb = np.where(keeps_b, b, a), np.where(keeps_b, fb, fa)
        a, fa = x, fx
        with np.errstate(all="ignore"):
            # Interpolate by an inverse quadratic where that is monotone on the bracket, and else bisect.
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            monotone = (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
            from_b = fa / (fb - fa) * fc / (fb - fc)
            from_c = (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            margin = np.fmin(0.5, 0.5 * tolerance / abs(b - a))
            t = np.clip(np.where(monotone, from_b + from_c, 0.5), margin, 1 - margin)
    return np.where(abs(fa) <= abs(fb), a, b)


def greatest_root(f: Callable[[Floats], Floats], root: Floats) -> Floats:
    """The last point at which f falls through zero, given one such point, which is positive.

    The scan is in multiples of `root`, so it does not depend on units. Two roots that are close together
    can lie between its points. So the highest local maximum of f beyond the last change of sign is located
    too, in case f is positive there.
    """
    low = high = before = last = root
    left = right = root
    f_before = f_last = np.zeros_like(root)
    height = np.full_like(root, -np.inf)
    for factor in SCAN_FACTORS:
        fx = f(x := root * factor)
        falls = (f_last > 0) & (fx <= 0)
        low, high = np.where(falls, last, low), np.where(falls, x, high)
        peaks = (f_last > f_before) & (f_last >= fx) & (f_last > height) & (f_last <= 0)
        left, right = np.where(peaks, before, left), np.where(peaks, x, right)
        height = np.where(falls, -np.inf, np.where(peaks, f_last, height))
        before, last, f_before, f_last = last, x, f_last, fx
    if (peaked := height > -np.inf).any():
        top = _maximum(f, left, right)
        positive = peaked & (f(top) > 0)
        low, high = np.where(positive, top, low), np.where(positive, right, high)
    return find_roots(f, low, high, f(low), f(high))


def _maximum(f: Callable[[Floats], Floats], a: Floats, b: Floats) -> Floats:
    """Where f peaks between a and b, by golden-section search. The ends swap so that x is nearer to b."""
    fx = f(x := a + _GOLDEN * (b - a))
    for _ in range(_GOLDEN_SECTIONS):
        fy = f(y := b + _GOLDEN * (a - b))
        better = fy > fx
        a, b = np.where(better, a, b), np.where(better, x, y)
        x, fx = np.where(better, y, x), np.where(better, fy, fx)
    return x
