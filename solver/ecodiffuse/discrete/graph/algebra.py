"""Jacobians, factors and eigenvalues of graph Laplacians: dense stacks when small, sparse when not."""

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.discrete.space import Breakdown, Inverse
from ecodiffuse.errors import SolveError

DENSE_EIGENVALUES = 100


def dense_jacobian(laplacians: Floats, D: Floats, c: Floats) -> Floats:
    members, n, species = *laplacians.shape[:2], len(D)
    matrix, patch = np.zeros((members, species, n, species, n)), np.arange(n)
    for i in range(species):
        matrix[:, i, :, i, :] = D[i, :, None, None] * laplacians
        for j in range(species):
            matrix[:, i, patch, j, patch] += c[i, j].reshape(members, n)
    return matrix.reshape(members, species * n, species * n)


def sparse_jacobian(laplacian: sparse.sparray, D: Floats, c: Floats) -> sparse.sparray:
    blocks = [[sparse.diags_array(entry) for entry in row] for row in c]
    for i, rate in enumerate(D):
        blocks[i][i] = blocks[i][i] + rate * laplacian
    return sparse.block_array(blocks, format="csc")


def invert(matrix: Floats | sparse.sparray, *, symmetric: bool) -> Inverse:
    if sparse.issparse(matrix):
        from scipy.sparse.linalg import splu

        ordering = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        try:
            factors = splu(matrix, **(ordering if symmetric else {}))
        except RuntimeError:
            raise Breakdown("the Jacobian is singular") from None
        return lambda b: factors.solve(b.ravel()).reshape(b.shape)

    def solve(b: Floats) -> Floats:
        stacked = b.reshape(len(b), len(matrix), -1).swapaxes(0, 1)
        try:
            x = np.linalg.solve(matrix, stacked.reshape(len(matrix), -1, 1))
        except np.linalg.LinAlgError:
            raise Breakdown("the Jacobian is singular") from None
        return x.reshape(stacked.shape).swapaxes(0, 1).reshape(b.shape)

    return solve


class Reproduction:
    """The top eigenvalue of (D A + loss)⁻¹ gain in each piece, for a symmetric A.

    Small pieces of one size go together.
    """

    def __init__(self, laplacian: sparse.sparray, labels: Ints, gain: Floats, loss: Floats) -> None:
        self.laplacian, self.gain, self.loss = laplacian.tocsr(), gain, loss
        self.order, self.sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
        self.starts = np.cumsum(self.sizes) - self.sizes

    def __call__(self, D: Floats, wanted: Mask) -> Floats:
        result = np.ones(len(D))
        for size in np.unique(self.sizes[wanted]):
            pieces = np.flatnonzero(wanted & (self.sizes == size))
            patches = self.order[self.starts[pieces, None] + np.arange(size)]
            if size <= DENSE_EIGENVALUES:
                result[pieces] = self._dense(D[pieces], patches)
            else:
                result[pieces] = [self._sparse(*pair) for pair in zip(D[pieces], patches, strict=True)]
        return result

    def _dense(self, D: Floats, patches: Ints) -> Floats:
        """Elimination without a subtraction (Grassmann, Taksar and Heyman), so that no weak link is lost."""
        rows, columns = np.broadcast_arrays(patches[:, :, None], patches[:, None, :])
        links = -D[:, None, None] * self.laplacian[rows.ravel(), columns.ravel()].reshape(rows.shape)
        leaks = self.loss[patches]
        x, pivots = self.gain[rows] * np.eye(size := patches.shape[1]), np.empty(patches.shape)
        for k in range(size):
            rest = slice(k + 1, None)
            pivots[:, k] = leaks[:, k] + links[:, rest, k].sum(axis=1)
            onward = links[:, rest, k, None] / pivots[:, k, None, None]
            leaks[:, rest] += links[:, k, rest] * (leaks[:, k] / pivots[:, k])[:, None]
            links[:, rest, rest] += onward * links[:, None, k, rest]
            x[:, rest] += onward * x[:, None, k]
        for k in reversed(range(size)):
            x[:, k] = (x[:, k] + (links[:, None, k, k + 1 :] @ x[:, k + 1 :])[:, 0]) / pivots[:, k, None]
        return np.linalg.eigvals(x).real.max(axis=1)

    def _sparse(self, D: float, patches: Ints) -> float:
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        matrix = D * self.laplacian[patches][:, patches] + sparse.diags_array(self.loss[patches])
        solve, gain = invert(matrix.tocsc(), symmetric=True), self.gain[patches]
        operator = LinearOperator(matrix.shape, lambda x: solve(gain * x.ravel()), dtype=float)
        try:
            return float(
                eigs(operator, 1, which="LR", v0=np.ones(len(gain)), tol=1e-11, maxiter=20)[0][0].real
            )
        except ArpackError:  # the top of the spectrum is crowded
            return _noda(matrix, gain, float(solve(gain).max()) * (1 + 1e-9))


def _noda(matrix: sparse.sparray, gain: Floats, bound: float) -> float:
    """Inverse iteration whose shift falls to the Perron root from an upper bound."""
    x = np.ones(len(gain))
    for _ in range(200):
        # With T = matrix⁻¹ gain, (bound - T) y = x is (bound·matrix - gain)(bound·y - x) = gain·x.
        y = (
            x + invert((bound * matrix - sparse.diags_array(gain)).tocsc(), symmetric=True)(gain * x)
        ) / bound
        fall = (x / y).min()
        if fall < 1e-12 * bound:
            return bound
        bound, x = bound - fall * (1 - 1e-6), np.maximum(y / y.max(), 1e-290)
    raise SolveError("the principal eigenvalue, which gives the critical D, did not converge.")
