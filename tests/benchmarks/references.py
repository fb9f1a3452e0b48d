"""Totals far more accurate than any timed run's, by methods that share nothing with the product."""

import functools

import numpy as np
import problem
import with_scipy
import with_scipy_dense
from numpy.polynomial.legendre import Legendre
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu


class Spectral:
    """One Gauss-Lobatto element on the unit square or cube, and the eigenvectors of its Laplacian."""

    def __init__(self, degree, dim):
        polynomial = Legendre.basis(degree, domain=[0, 1])
        x = np.r_[0, polynomial.deriv().roots().real, 1]
        values = polynomial(x)
        weights = 1 / (degree * (degree + 1) * values**2)
        derivative = values[:, None] / values / (x[:, None] - x + np.eye(len(x)))
        derivative -= np.diag(derivative.sum(axis=1))
        root = np.sqrt(weights)
        _, singular, vectors = np.linalg.svd(root[:, None] * derivative / root)
        self.to_modes, self.from_modes = vectors * root, (vectors / root).T
        self.eigenvalues = functools.reduce(np.add.outer, [singular**2] * dim)
        self.weights = functools.reduce(np.multiply.outer, [weights] * dim)
        self.names = dict(zip("xyz", np.meshgrid(*[x] * dim, indexing="ij"), strict=False), exp=np.exp)

    def transform(self, matrix, u):
        u = u.reshape(self.weights.shape)
        for _ in range(u.ndim):
            u = np.tensordot(u, matrix, (0, 1))
        return u


def solve(apply, precondition, b):
    operator, inverse = (LinearOperator((b.size,) * 2, f, dtype=float) for f in (apply, precondition))
    return cg(operator, b.ravel(), rtol=1e-4, M=inverse)[0].reshape(b.shape)


def newton(step_from, u):
    for _ in range(50):
        step = step_from(u)
        u = u + step
        if np.abs(step).max() < 1e-8 * np.abs(u).max():
            return u
    raise RuntimeError("The reference did not converge.")


def smooth(case):
    """Newton's method on the spectral element, where diffusion is diagonal."""
    dim = len(case["habitat"]["cells"])
    element = Spectral(96 if dim == 2 else 40, dim)
    modes, values = (functools.partial(element.transform, m) for m in (element.to_modes, element.from_modes))
    u, growth, slope = problem.reaction(case, **element.names)

    def step_from(diffusion, u):
        decay = -slope(u)
        jacobian = lambda v: diffusion.ravel() * v + modes(decay * values(v)).ravel()  # noqa: E731
        diagonal = diffusion.ravel() + np.sum(element.weights * decay)
        return values(solve(jacobian, lambda v: v / diagonal, modes(growth(u)) - diffusion * modes(u)))

    for D in problem.rates(case):
        u = newton(functools.partial(step_from, D * element.eigenvalues), u)
        yield np.sum(element.weights * u)


def invasion(case):
    """Strang splitting of exact diffusion and exact logistic growth, extrapolated to a step of zero."""
    element, D = Spectral(96, 2), case["dispersal"]["D"]
    c = problem.coefficients(case["growth"] | case["initial"], **element.names)

    def totals(count):
        u = c["u"]
        yield np.sum(element.weights * u)
        for steps in problem.steps(case, count):
            for dt in steps:
                modes = element.transform(element.to_modes, problem.logistic(u, c["r"], c["K"], dt / 2))
                spread = element.transform(element.from_modes, np.exp(-D * element.eigenvalues * dt) * modes)
                u = problem.logistic(spread, c["r"], c["K"], dt / 2)
            yield np.sum(element.weights * u)

    return (4 * np.array(list(totals(1000))) - list(totals(500))) / 3


def patches(case):
    """Newton's method on all members of the family at once, as the pieces of one network."""
    laplacian, names = with_scipy.network(case)
    members = problem.members(case)
    columns = {name: np.array([[member[name]] for member in members]) for name in members[0]}
    K, growth, slope = problem.reaction(case, **names, **columns)
    u = K * np.ones((len(members), laplacian.shape[0]))
    laplacian = sparse.kron(sparse.eye_array(len(members)), laplacian, format="csc")

    def jacobian(D, u):
        return (D * laplacian - sparse.diags_array(slope(u).ravel())).tocsc()

    def step_from(D, factor, u):
        residual = growth(u) - D * (laplacian @ u.ravel()).reshape(u.shape)
        return solve(jacobian(D, u).dot, factor.solve, residual)

    totals = []
    for D in problem.rates(case):
        factor = splu(jacobian(D, u), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        u = newton(functools.partial(step_from, D, factor), u)
        totals.append(u.sum(axis=1))
    return np.transpose(totals).ravel()


def all_pairs(case):
    """The dense peer, taken to a far smaller last step."""
    return with_scipy_dense.sweep(case, last_step=1e-10)[0]


def jumping(case, graded_mesh):
    """NGSolve at degree 5, on a mesh of the same polygons that is fine along their borders."""
    import with_ngsolve

    return with_ngsolve.sweep(case | {"habitat": graded_mesh, "accuracy": {"degree": 5}})[0]


def lattice(case):
    """Finite volumes with one cell for each pixel."""
    import with_pyamg

    return with_pyamg.sweep(case)[0]


def pixels(case):
    """Finite volumes with one and with two cells along a pixel's side, extrapolated at second order."""
    import with_pyamg

    coarse, fine = (np.array(with_pyamg.sweep(case, cells)[0]) for cells in (1, 2))
    return (4 * fine - coarse) / 3
