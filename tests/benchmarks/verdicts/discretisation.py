"""The steady state and the critical D of a discrete habitat, whichever method made it."""

import functools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

NEWTON_TOLERANCE = 1e-12
MAX_ITERATIONS = 80
# A Jacobian is kept for as long as each step is at most this fraction of the last.
CONTRACTION = 0.2
# A total under this fraction of capacity is taken for u = 0.
EXTINCT = 1e-9
# A state counts as positive if it falls below zero by less than this fraction of its height.
UNDERSHOOT = 1e-3


class NotConverged(RuntimeError):
    pass


def factorise(matrix):
    """The function that solves with a sparse matrix of symmetric pattern, without pivoting."""
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve


class Discretisation:
    """D A v = Σ w u F(u), where A = Gᵀ diag(conductance) G and the sum is over each unknown's points.

    Quadrature point k has the weight w[k], and u = γ v[nodes[k]] there.
    """

    newton_tolerance, newton_iterations = NEWTON_TOLERANCE, MAX_ITERATIONS

    def __init__(self, gradient, conductance, nodes, weights, coefficients):
        self.gradient, self.conductance = gradient.tocsr(), conductance
        self.nodes, self.weights, self.coefficients = nodes, weights, coefficients
        self.unknowns = gradient.shape[1]
        self.capacity = weights @ np.maximum(coefficients.K, 0)

    @functools.cached_property
    def stiffness(self):
        return (self.gradient.T @ sparse.diags_array(self.conductance) @ self.gradient).tocsr()

    def assemble(self, values):
        return np.bincount(self.nodes, self.weights * values, self.unknowns)

    def density(self, v):
        return self.coefficients.preference * v[self.nodes]

    def total(self, v):
        return self.weights @ self.density(v)

    def outflow(self, D, v):
        """D A v. A is applied by its factors, whose rounding neither makes nor destroys individuals."""
        return D * (self.gradient.T @ (self.conductance * (self.gradient @ v)))

    def solver(self, D, diagonal, tolerance):
        """The function that solves with D A + diag(diagonal), at least to the relative tolerance."""
        return factorise(D * self.stiffness + sparse.diags_array(diagonal))

    def steady_state(self, D, guess=None):
        """The greatest steady state v. Where it is not zero, it is the only positive one."""
        if guess is not None and self.total(guess) > EXTINCT * self.capacity:
            try:
                v = self.newton(D, guess)
                if self.total(v) > EXTINCT * self.capacity and v.min() > -UNDERSHOOT * v.max():
                    return v
            except NotConverged:
                pass
        # u F(u) is concave, so from a supersolution Newton's iterates fall to the greatest steady state.
        return self.newton(D, np.full(self.unknowns, self.coefficients.supersolution))

    def newton(self, D, v):
        c, solve, last_size = self.coefficients, None, np.inf
        for _ in range(self.newton_iterations):
            u = self.density(v)
            residual = self.assemble(c.growth(u)) - self.outflow(D, v)
            step = solve(residual) if solve else None
            if step is None or self.total(abs(step)) > CONTRACTION * last_size:
                solve = self.solver(D, self.assemble(-c.preference * c.slope(u)), 1e-3)
                step = solve(residual)
            v, last_size = v + step, self.total(abs(step))
            if last_size < self.newton_tolerance * max(self.capacity, self.total(v)):
                return v
        raise NotConverged(f"Newton's method did not converge at D = {D:g}.")

    def critical_D(self, D):
        """The greatest ∫γ F(0) v² / ∫m |∇v|² on a connected habitat, sought from the guess D.

        With F₊ and F₋ the positive and negative parts of γ F(0), the principal eigenvector of
        F₊ v = R₀ (D A + F₋) v gives a quotient that is the next D. It converges quadratically from below.
        """
        invasion = self.assemble(self.coefficients.preference * self.coefficients.slope(0))
        if invasion.sum() >= 0:
            return np.inf
        root_gain, loss = np.sqrt(np.maximum(invasion, 0)), np.maximum(-invasion, 0)
        if not root_gain.any():
            return 0.0
        scaled = root_gain
        for _ in range(MAX_ITERATIONS):
            solve = self.solver(D, loss, 1e-7)
            next_generation = LinearOperator(
                self.stiffness.shape, lambda y, solve=solve: root_gain * solve(root_gain * y), dtype=float
            )
            scaled = eigsh(next_generation, 1, which="LA", v0=scaled, ncv=5, tol=1e-6)[1][:, 0]
            v = solve(root_gain * scaled)
            quotient = (invasion @ v**2) / (self.conductance @ (self.gradient @ v) ** 2)
            if abs(quotient - D) < 1e-5 * D:
                return quotient
            D = max(quotient, D / 10)
        raise NotConverged("The critical D did not converge.")
