"""A start for a linear solve, by Galerkin's projection on the solutions of the last ones (Fischer 1998)."""

from collections import deque

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.discrete.operators import Diagonal
from ecodiffuse.discrete.protocols import Operator

_NOTHING_NEW = 1e-10
"""A solution that lies this near to the space, against its norm, does not extend it."""
_AT_ONCE = 4096
"""Unknowns. So many of every vector stay in the processor's cache."""


class ReducedBasis:
    """Orthonormal, for one species. At twice the size `kept`, it starts anew from so many solutions."""

    def __init__(self, comm: Communicator, unknowns: int, kept: int) -> None:
        self.comm, self._last = comm, deque[Floats](maxlen=kept)
        self._vectors, self.size = np.empty((2 * kept, unknowns)), 0
        self._projected: dict[Operator, Floats] = {}
        """Qᵀ A Q for the symmetric operators of the last Jacobian, as far as the basis Q then went."""

    def add(self, solution: Floats) -> None:
        self._last.append(solution)
        is_full = self.size == len(self._vectors)
        if is_full:
            self.size, self._projected = 0, {}
        for new in self._last if is_full else [solution]:
            basis, whole = self._vectors[: self.size], self._norm(new)
            for _ in range(2):  # Gram and Schmidt's method, twice
                new = new - self.comm.sum(basis @ new) @ basis
            if (norm := self._norm(new)) > _NOTHING_NEW * whole:
                self._vectors[self.size] = new / norm
                self.size += 1

    def _norm(self, v: Floats) -> float:
        return float(np.sqrt(self.comm.sum(float(v @ v))))

    def solve(self, jacobian: Jacobian, b: Floats) -> Floats:
        """The combination x whose residual b - J x is orthogonal to the basis."""
        basis = self._vectors[: self.size]
        terms = [(factors.item(), own, self._project(own)) for factors, own in jacobian.terms]
        self._projected = {own: projected for _, own, projected in terms if own.symmetric}
        matrix = self._project(jacobian.couplings[0][0]) + sum(factor * own for factor, _, own in terms)
        weights = np.linalg.lstsq(matrix, self.comm.sum(basis @ b))[0]
        return self.comm.allgather(weights)[0] @ basis

    def _project(self, operator: Operator) -> Floats:
        basis, known = self._vectors[: self.size], self._projected.get(operator, np.zeros((0, 0)))
        if isinstance(operator, Diagonal):
            parts = (slice(start, start + _AT_ONCE) for start in range(0, basis.shape[1] or 1, _AT_ONCE))
            sums = [(basis[:, own] * operator.diagonal[own]) @ basis[:, own].T for own in parts]
            return self.comm.sum(np.sum(sums, axis=0))
        projected = np.pad(known, (0, self.size - len(known)))
        for k in range(len(known), self.size):
            projected[:, k] = self.comm.sum(basis @ operator.apply(basis[k]))
            projected[k, : len(known)] = projected[: len(known), k]
        return projected
