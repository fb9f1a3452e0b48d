"""SciPy on a full network: Newton's method from the last state, with CG and a reused Cholesky factor."""

import numpy as np
import problem
from scipy.linalg import blas, cholesky
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial.distance import cdist


class Jacobian:
    """D times the Laplacian plus a diagonal. The preconditioner is Jacobi's, until CG first stalls."""

    def __init__(self, laplacian):
        self.laplacian, self.factor = laplacian, None

    def solve(self, D, decay, b):
        def multiply(v):
            return blas.dsymv(D, self.laplacian.T, v) + decay * v

        def precondition(v):
            if self.factor is None:
                return v / (D * self.laplacian.diagonal() + decay)
            return blas.dtrsv(self.factor, blas.dtrsv(self.factor, v, trans=1))

        A, M = (LinearOperator(self.laplacian.shape, f, dtype=float) for f in (multiply, precondition))
        x, stalled = cg(A, b, rtol=1e-4, maxiter=25, M=M)
        if not stalled:
            return x
        self.factor = cholesky((D * self.laplacian + np.diag(decay)).T, overwrite_a=True, check_finite=False)
        return precondition(b)


def sweep(case, last_step=1e-5):
    points, area = problem.arrays(case).values()
    laplacian = -eval(case["habitat"]["kernel"], {"exp": np.exp, "d": cdist(points, points)})
    np.fill_diagonal(laplacian, 0)
    np.fill_diagonal(laplacian, -laplacian.sum(axis=0))
    (u, growth, slope), jacobian, totals = problem.reaction(case, area=area), Jacobian(laplacian), []
    for D in problem.rates(case):
        step = u
        while np.abs(step).sum() > last_step * u.sum():
            step = jacobian.solve(D, -slope(u), growth(u) - blas.dsymv(D, laplacian.T, u))
            u = u + step
        totals.append(u.sum())
    return totals, len(u)


if __name__ == "__main__":
    case, folder = problem.arguments()
    problem.save(folder, *sweep(case))
