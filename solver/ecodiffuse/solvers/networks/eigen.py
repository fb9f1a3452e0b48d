"""The reproduction number of each component of an undirected network."""

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.errors import SolveError
from ecodiffuse.solvers.networks.factors import invert

DENSE_EIGENVALUES = 100
"""Up to this many patches, all eigenvalues of a component are found at once."""


class PerronRoot:
    """The top eigenvalue of (D A + loss)⁻¹ gain in each component, for a symmetric A.

    Small components of one size go together.
    """

    def __init__(self, laplacian: sparse.sparray, labels: Ints, gain: Floats, loss: Floats) -> None:
        self.laplacian, self.gain, self.loss = laplacian.tocsr(), gain, loss
        self.order, self.sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
        self.starts = np.cumsum(self.sizes) - self.sizes

    def __call__(self, D: Floats, wanted: Mask) -> Floats:
        result = np.ones(len(D))
        for size in np.unique(self.sizes[wanted]):
            components = np.flatnonzero(wanted & (self.sizes == size))
            patches = self.order[self.starts[components, None] + np.arange(size)]
            if size <= DENSE_EIGENVALUES:
                result[components] = self._dense(D[components], patches)
            else:
                result[components] = [
                    self._sparse(*pair) for pair in zip(D[components], patches, strict=True)
                ]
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
    """Inverse iteration whose shift falls to the Perron root from an upper bound (Noda 1971)."""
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
