"""The shape of a sampled curve."""

import numpy as np

from ecodiffuse.arrays import Floats


def find_turns(values: list[float], noise: float) -> list[tuple[int, int]]:
    """The index and sense (1 for a maximum) of each turn that the noise cannot have made."""
    turns, sense, extreme = [], 0, 0
    for k, value in enumerate(values):
        change = value - values[extreme]
        if change * sense > 0:
            extreme = k
        elif abs(change) > 4 * noise:
            depth = abs(change) + abs(values[extreme - 1] - values[extreme])
            if sense > 0 or (sense < 0 and 0 < values[extreme] < depth):
                turns.append((extreme, sense))
            sense, extreme = 1 if change > 0 else -1, k
    return turns


def find_lobes(signs: list[int]) -> list[list[int]]:
    """The indices in each run of one sign, leaving out the zeros."""
    lobes: list[list[int]] = []
    last = 0
    for k, sign in enumerate(signs):
        if sign and sign != last:
            lobes.append([k])
            last = sign
        elif sign:
            lobes[-1].append(k)
    return lobes


def local_polynomial(x: Floats, y: Floats, at: float, points: int) -> np.polynomial.Polynomial | None:
    """The polynomial through so many of the nearest points, unless they are too few or too far apart."""
    distinct = np.flatnonzero(np.diff(x, prepend=-np.inf) > 0.02)
    near = distinct[np.argsort(abs(x[distinct] - at))[:points]]
    if len(near) < 4 or np.ptp(x[near]) > 8:
        return None
    return np.polynomial.Polynomial.fit(x[near], y[near], len(near) - 1)


def interpolated(x: Floats, y: Floats, a: float, b: float, *, turn: bool) -> Floats | None:
    """A first guess at the root or turn between a and b."""
    if (polynomial := local_polynomial(x, y, (a + b) / 2, points=9)) is None:
        return None
    roots = polynomial.deriv(int(turn)).roots()
    inside = roots[(roots.imag == 0) & (a < roots.real) & (roots.real < b)].real
    return inside if len(inside) == 1 else None
