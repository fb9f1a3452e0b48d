"""D div(mobility ∇u) + u (r - alpha u) = 0 by finite volumes on a tensor grid, with only NumPy and SciPy.

Coefficients are formulas in x and y, taken at the centres of the cells, so their jumps must lie on edges.
"""

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


def graded(cells, toward, least):
    """Even edges on the unit interval, with more that close in geometrically on some of them."""
    offsets = np.geomspace(least, 1 / cells, int(np.log2(1 / cells / least)) + 2)[:-1]
    extra = np.add.outer(toward, np.r_[-offsets, offsets]).ravel()
    return np.sort(np.r_[np.linspace(0, 1, cells + 1), extra[(extra > 0) & (extra < 1)]])


def excess(edges, D, r, alpha="1", mobility="1", inside="1"):
    """At each D: the excess on cells of half the width, and how much the halving changed it."""
    halved = [np.sort(np.r_[x, (x[1:] + x[:-1]) / 2]) for x in edges]
    coarse, fine = (_excess(grid, D, r, alpha, mobility, inside) for grid in (edges, halved))
    return fine, abs(fine - coarse)


def _excess(edges, rates, *formulas):
    centres = np.meshgrid(*((x[1:] + x[:-1]) / 2 for x in edges), indexing="ij")
    widths = [w.ravel() for w in np.meshgrid(*map(np.diff, edges), indexing="ij")]
    names = vars(np) | dict(zip("xy", map(np.ravel, centres), strict=False))
    volume = reduce(np.multiply, widths)
    r, alpha, mobility, inside = (eval(str(formula), names) + 0 * volume for formula in formulas)

    numbers, differences, conductances = np.arange(len(volume)).reshape(centres[0].shape), [], []
    identity = sparse.eye_array(len(volume), format="csr")
    for axis, width in enumerate(widths):
        i, j = (np.delete(numbers, end, axis).ravel() for end in (-1, 0))
        resistance = width**2 / (2 * volume * mobility)
        differences.append(identity[i] - identity[j])
        conductances.append(inside[i] * inside[j] / (resistance[i] + resistance[j]))
    gradient, conductance = sparse.vstack(differences), np.concatenate(conductances)
    dispersal = gradient.T @ sparse.diags_array(conductance) @ gradient

    K, found = np.maximum(r / alpha, 0), []
    for D in rates:
        u = np.full(len(K), K.max())  # Newton's method descends monotonically from here
        for _ in range(200):
            residual = D * (gradient.T @ (conductance * (gradient @ u))) - volume * u * (r - alpha * u)
            jacobian = D * dispersal + sparse.diags_array(volume * (2 * alpha * u - r))
            u -= (step := spsolve(jacobian.tocsc(), residual, permc_spec="MMD_AT_PLUS_A"))
            if abs(step).max() < 1e-10 * K.max():
                break
        else:
            raise AssertionError("the reference did not converge")
        found.append((volume * inside) @ (u - K))
    return np.array(found)
