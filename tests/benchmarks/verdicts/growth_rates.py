"""The principal eigenvalue at u = 0 of open spectral elements.

In a river the eigenfunction grows exponentially downstream, and rounding moves the eigenvalues of the plain
matrix far. The Liouville transform v = exp(ψ) w takes that growth out, without forming an exponential.
"""

import numpy as np
from discretisation import NotConverged, factorise
from scipy import sparse
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

# No growth rate exceeds the greatest F(0). The first shift lies this far above that.
MARGIN = 1e-3
BISECTION_TOLERANCE = 1e-10
# An eigenfunction counts as positive if it falls below zero by less than this fraction of its height.
SIGN_TOLERANCE = 0.05


def liouville_gauge(level, D):
    """grad ψ. Along each axis it is the least drift in the cross-section, over 2 D."""
    components = []
    for axis, drift in enumerate(level.drift.reshape(-1, *level.point_shape)):
        across = tuple(k for k in range(drift.ndim) if k != axis)
        least = np.clip(0, drift.min(across, keepdims=True), drift.max(across, keepdims=True))
        components.append(np.broadcast_to(least, drift.shape))
    return np.ravel(components) / (2 * D)


def growth_rate(level, D):
    c, gauge = level.coefficients, liouville_gauge(level, D)
    mass, gain = level.assemble(c.preference), level.assemble(c.preference * c.slope(0))
    decay = level.transport(D, gauge) - sparse.diags_array(gain)
    ceiling = c.slope(0).max() + MARGIN
    if len(level.axes) > 1:
        return nearest_eigenvalue(decay, mass, ceiling)
    # On a line the matrix is now symmetric. Its Rayleigh quotient is summed without cancellation.
    w = principal_eigenvector(decay, mass, ceiling)
    dispersal = D * level.conductance @ (level.shifted_gradient(gauge) @ w) ** 2
    return ((gain - level.loss(D)) @ w**2 - dispersal) / (mass @ w**2)


def principal_eigenvector(decay, mass, ceiling):
    """Inverse iteration for a symmetric band matrix, at a shift that is found by bisection.

    decay + shift mass has a Cholesky factor just if the shift is above every eigenvalue.
    """
    lower = sparse.tril(decay).tocoo()
    bands = np.zeros(((lower.row - lower.col).max() + 1, len(mass)))
    bands[lower.row - lower.col, lower.col] = lower.data

    def factor(shift):
        try:
            return cholesky_banded(np.vstack([bands[0] + shift * mass, bands[1:]]), lower=True)
        except LinAlgError:
            return None

    low, high = ceiling - 1, ceiling
    while factor(low) is not None:
        low, high = low - 4 * (high - low), low
    while high - low > BISECTION_TOLERANCE * (1 + abs(high)):
        middle = (low + high) / 2
        low, high = (middle, high) if factor(middle) is None else (low, middle)
    cholesky, w = factor(high), np.ones(len(mass))
    if cholesky is None:
        raise NotConverged("Rounding hides the growth rate.")
    for _ in range(3):
        w = cho_solve_banded((cholesky, True), mass * w)
        w /= abs(w).max()
    return w


def nearest_eigenvalue(decay, mass, ceiling):
    """Shift-and-invert Arnoldi. The principal eigenvalue is the nearest to any real number above it."""
    solve = factorise(decay + sparse.diags_array(ceiling * mass))
    resolvent = LinearOperator(decay.shape, lambda w: solve(mass * w), dtype=float)
    try:
        values, vectors = eigs(resolvent, 1, v0=np.ones(len(mass)), ncv=20, tol=1e-11, maxiter=200)
    except ArpackNoConvergence as failure:
        raise NotConverged("The growth rate did not converge.") from failure
    w = vectors[:, 0] / vectors[abs(vectors).argmax(), 0]
    if values[0].imag or w.real.min() < -SIGN_TOLERANCE:
        raise NotConverged("The eigenfunction is not positive, so it may not be the principal one.")
    return ceiling - 1 / values[0].real
