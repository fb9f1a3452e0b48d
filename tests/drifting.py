"""Directed networks with a strong drift, and u' = u (r - u) - D A u on them in 80-digit decimal arithmetic.

A network is a dict of the rates of its links, keyed by (from, to). The decimals have no limit to their range,
and enough digits for plain Gaussian elimination.
"""

from decimal import Decimal, localcontext
from functools import wraps

from scipy import sparse

import ecodiffuse as ed


def river(n, upstream):
    return {(k, k + 1): 1 for k in range(n - 1)} | {(k + 1, k): upstream for k in range(n - 1)}


def divide(n, uphill):
    """Two rivers that flow apart, the first one link longer."""
    return {(i, j): 1 if (j < i) == (min(i, j) < n // 2) else uphill for i, j in river(n, 1)}


def branching(n, upstream, rng):
    links = {}
    for k in range(n - 1):
        below = min(n - 1, k + int(rng.integers(1, 4)))
        links[k, below], links[below, k] = rng.uniform(0.5, 2), upstream * rng.uniform(0.5, 2)
    return links


def lattice(links, width, sideways):
    """Copies of a network side by side, with a current across them that makes it irreversible."""
    along = {(i * width + k, j * width + k): rate for (i, j), rate in links.items() for k in range(width)}
    rows = range(1 + max(map(max, links)))
    return along | {
        (i * width + k, i * width + (k + 1) % width): sideways for i in rows for k in range(width)
    }


def habitat(links):
    n = 1 + max(map(max, links))
    return ed.network(sparse.coo_array((list(links.values()), tuple(zip(*links, strict=True))), (n, n)))


def precisely(function):
    @wraps(function)
    def wrapped(*arguments):
        with localcontext(prec=80):
            return function(*arguments)

    return wrapped


def _solve(links, D, c, b):
    """x with (D A + c) x = b, or None if a pivot is not positive."""
    n, b = len(c), list(b)
    rows, below = [{i: c[i]} for i in range(n)], [set() for _ in c]
    for (j, i), rate in links.items():
        rows[i][j] = -Decimal(D) * Decimal(rate)
        rows[j][j] -= rows[i][j]
        below[j].add(i)
    for k in range(n):
        if rows[k][k] <= 0:
            return None
        for i in (i for i in below[k] if i > k):
            multiple = rows[i].pop(k) / rows[k][k]
            b[i] -= multiple * b[k]
            for j in rows[k].keys() - {k}:
                rows[i][j] = rows[i].get(j, 0) - multiple * rows[k][j]
                below[j].add(i)
    for k in reversed(range(n)):
        b[k] = (b[k] - sum(entry * b[j] for j, entry in rows[k].items() if j > k)) / rows[k][k]
    return b


@precisely
def persists(links, r, D):
    """D A - r is a nonsingular M-matrix exactly when every scarce population dies out."""
    return _solve(links, D, [-Decimal(x) for x in r], [0] * len(r)) is None


@precisely
def mixed_total(links, r):
    """Of a strongly connected network. A leak in the last patch, fed there, leaves the null vector of A."""
    pin = [Decimal(0)] * (len(r) - 1) + [Decimal(1)]
    shape = _solve(links, 1, pin, pin)
    growth = sum(x * Decimal(rate) for x, rate in zip(shape, r, strict=True))
    return float(max(growth, 0) * sum(shape) / sum(x * x for x in shape))


@precisely
def total(links, r, D):
    """By Newton's method from above."""
    u = [Decimal(10 * len(r))] * len(r)
    while True:
        c = [2 * x - Decimal(rate) for x, rate in zip(u, r, strict=True)]
        old, u = u, _solve(links, D, c, [x * x for x in u])
        if all(abs(x - y) * 10**18 <= y or y < Decimal("1e-9999") for x, y in zip(u, old, strict=True)):
            return float(sum(u))
