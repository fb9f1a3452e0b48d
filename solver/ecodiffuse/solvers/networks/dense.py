"""Linear algebra for networks in which most pairs of patches are linked."""

from functools import cached_property

import numpy as np
from scipy import linalg

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.discrete.protocols import LinearMap
from ecodiffuse.errors import Breakdown
from ecodiffuse.solvers.algebra import Factors
from ecodiffuse.solvers.networks.directed import SAFE_RANGE, DirectedLaplacian
from ecodiffuse.solvers.networks.elimination import ROUNDING

_GMRES_TOLERANCE = 1e-8
"""Of the preconditioned residual. The next of Newton's steps removes what this leaves."""
_MOST_ITERATIONS = 30
"""With thousands of patches, a new factorisation costs about three times as much as these."""
_SINGLE_FLOOR = 1e-12
"""Taken from each entry, it is below the rounding, but keeps products out of the slow subnormal range."""


def single_precision_inverse(matrix: Floats) -> LinearMap | None:
    """A preconditioner that costs half as much as the inverse, or None unless it is positive definite."""
    if not (matrix.diagonal() > 0).all():
        return None
    scales, solve = matrix.diagonal() ** -0.5, linalg.blas.strsv
    scaled = np.multiply(matrix, scales[:, None], out=np.empty(matrix.shape, np.float32), casting="same_kind")
    scaled *= scales
    scaled -= _SINGLE_FLOOR
    upper, failure = linalg.lapack.spotrf(scaled.T, clean=False, overwrite_a=True)

    def inverse(b: Floats) -> Floats:
        right = scales * b.ravel()
        size = abs(right).max() or 1.0
        return (size * scales * solve(upper, solve(upper, right / size, trans=1))).reshape(b.shape)

    return None if failure else inverse


def dense_inverse(matrix: Floats, *, symmetric: bool) -> LinearMap:
    """By Cholesky's method if the matrix is positive definite, and else by LU."""
    if symmetric:
        upper, failure = linalg.lapack.dpotrf(matrix.T, clean=False)
        if not failure:
            solve = linalg.blas.dtrsv
            return lambda b: solve(upper, solve(upper, b.ravel(), trans=1)).reshape(b.shape)
    # LAPACK reads the array as its transpose.
    factors, pivots, failure = linalg.lapack.dgetrf(matrix.T)
    if failure:
        raise Breakdown("the Jacobian is singular")
    return lambda b: linalg.lapack.dgetrs(factors, pivots, b.ravel(), trans=1)[0].reshape(b.shape)


def gmres(apply: LinearMap, precondition: LinearMap, b: Floats) -> Floats | None:
    """The solution, or None if it takes too many iterations.

    SciPy's version also tests the residual itself, which rounding keeps large when D is.
    """
    basis, hessenberg = (
        np.empty((_MOST_ITERATIONS + 1, b.size)),
        np.zeros((_MOST_ITERATIONS + 1, _MOST_ITERATIONS)),
    )
    start = precondition(b).ravel()
    if not (size := linalg.norm(start, check_finite=False)):
        return np.zeros_like(b)
    basis[0] = start / size
    for k in range(1, _MOST_ITERATIONS + 1):
        w = precondition(apply(basis[k - 1].reshape(b.shape))).ravel()
        for _ in range(2):  # classical Gram-Schmidt needs a second pass
            along = basis[:k] @ w
            w, hessenberg[:k, k - 1] = w - along @ basis[:k], hessenberg[:k, k - 1] + along
        hessenberg[k, k - 1] = length = np.linalg.norm(w)
        if not np.isfinite(length):
            return None
        q, r = np.linalg.qr(hessenberg[: k + 1, :k], mode="complete")
        if abs(q[0, k]) < _GMRES_TOLERANCE and r.diagonal().all():
            return size * (linalg.solve_triangular(r[:k], q[0, :k]) @ basis[:k]).reshape(b.shape)
        if not length:
            return None
        basis[k] = w / length
    return None


class DenseElimination:
    """LU factors of A + c by the method of Grassmann, Taksar and Heyman, in Toledo's recursive order.

    Each pivot is the sum of what leaves its patch, so the rounding of A's diagonal plays no part.
    """

    def __init__(self, links: Floats, c: Floats) -> None:
        """links[i, j] is the rate from j to i. Two more rows hold the losses and the gains."""
        n = len(c)
        self._work = np.empty((n + 2, n), order="F")
        self._work[:n], self._work[n], self._work[n + 1] = -links, -np.maximum(c, 0), np.maximum(-c, 0)
        self.pinned: Mask = np.zeros(n, dtype=bool)
        self.rounding: Floats = np.zeros(n)
        with np.errstate(all="ignore"):
            self._eliminate(0, n)
        self.lu = np.asfortranarray(self._work[:n])
        del self._work

    def _eliminate(self, start: int, stop: int) -> None:
        work, middle = self._work, (start + stop) // 2
        if stop - start > 1:
            left, right = slice(start, middle), slice(middle, stop)
            self._eliminate(start, middle)
            work[left, right] = linalg.blas.dtrsm(1.0, work[left, left], work[left, right], lower=1, diag=1)
            work[middle:, right] -= (work[left, right].T @ work[middle:, left].T).T
            self._eliminate(middle, stop)
            return
        below = work[stop:, start]
        pivot, self.rounding[start] = -float(below.sum()), ROUNDING * below[-1]
        if not pivot > 0:  # whatever enters such a patch is lost
            self.pinned[start], pivot, below[:], below[-2] = True, 1.0, 0, -1
        work[start, start] = pivot
        below /= pivot

    def solve(self, b: Floats, prescribed: Floats | None = None) -> Floats:
        if self.pinned.any():
            raise Breakdown("the Jacobian is not an M-matrix")
        return linalg.blas.dtrsv(self.lu, linalg.blas.dtrsv(self.lu, b, lower=1, diag=1))

    def null_vector(self) -> Floats:
        """The x with A x = 0 that is 1 in the pinned patches, of which each closed block has one."""
        return linalg.blas.dtrsv(self.lu, self.pinned.astype(float))


class DenseDirectedLaplacian(DirectedLaplacian):
    """Where a drift takes the numbers beyond the range of a double, it falls back on the sparse methods."""

    @cached_property
    def _array(self) -> Floats:
        return self.links.toarray(order="F")

    @cached_property
    def _mixed(self) -> Floats | None:
        """The stationary state, if it is within range."""
        factors = DenseElimination(self._array, np.zeros(self.size))
        x = factors.null_vector()
        if not ((x > 1 / SAFE_RANGE) & (x < SAFE_RANGE)).all():
            return None
        return x / self.blocks.expand(self.blocks.sum(x))

    def error(self, D: Floats, c: Floats) -> Floats:
        return super().error(D, c) if self._mixed is None else np.full(self.blocks.count, ROUNDING)

    def factor(self, D: Floats, c: Floats, *, pinning: bool = False) -> Factors:
        if pinning or self._mixed is None:
            return super().factor(D, c, pinning=pinning)
        return DenseElimination(self._array * D, c)

    def stationary(self) -> Floats:
        return super().stationary() if self._mixed is None else self._mixed
