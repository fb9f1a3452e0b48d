"""Finite volumes on a raster's pixels: Newton's method, and CG with PyAMG's classical multigrid.

It solves the lattice of pixels, not the continuum, and estimates no error.
"""

import numpy as np
import problem
import pyamg
from scipy import sparse
from scipy.sparse.linalg import cg


def diffusion(mobility, width):
    """-div(m grad u) on square cells, with the harmonic mean of m between neighbours."""
    index = np.arange(mobility.size, dtype=np.int32).reshape(mobility.shape)
    first = np.r_[index[:-1].ravel(), index[:, :-1].ravel()]
    second = np.r_[index[1:].ravel(), index[:, 1:].ravel()]
    resistance = width**2 / (2 * mobility.ravel())
    links = sparse.csr_array(
        (1 / (resistance[first] + resistance[second]), (first, second)), shape=(index.size,) * 2
    )
    links = links + links.T
    return (sparse.diags_array(links.sum(axis=1)) - links).tocsr()


def sweep(case, cells=1):
    """The totals and the number of unknowns, with that many cells along a pixel's side."""
    arrays = problem.arrays(case)
    cover, width = arrays["cover"].repeat(cells, 0).repeat(cells, 1), arrays["pixel_size"] / cells

    def by_class(values):
        return np.array(values, float)[cover.ravel()]

    u, growth, slope = problem.reaction(case, by_class)
    mobility = by_class(list(case["dispersal"]["mobility"]["classes"].values()))
    operator = diffusion(mobility.reshape(cover.shape), width)

    def newton(D, u):
        # F(u) - (uF)' = -u F' is positive, which makes this an M-matrix where the Jacobian may not be one.
        crowding = sparse.diags_array(growth(u) / u - slope(u))
        multigrid = pyamg.ruge_stuben_solver((D * operator + crowding).tocsr()).aspreconditioner()
        for _ in range(30):
            jacobian = (D * operator - sparse.diags_array(slope(u))).tocsr()
            step, _ = cg(jacobian, growth(u) - D * (operator @ u), rtol=1e-3, M=multigrid)
            u = u + step
            if np.abs(step).mean() < 1e-4:
                return u
        raise RuntimeError(f"Newton's method did not converge at D = {D:g}.")

    totals = []
    for D in problem.rates(case):
        u = newton(D, u)
        totals.append(width**2 * u.sum())
    return totals, len(u)


if __name__ == "__main__":
    case, folder = problem.arguments()
    problem.save(folder, *sweep(case))
