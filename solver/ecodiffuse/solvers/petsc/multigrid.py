"""Multigrid for D A + c with a diagonal c, at almost no cost for a new D or c.

GAMG builds its hierarchy once, from the dispersal operator A. Divided by D, the Jacobian differs from A only
on the diagonal. So does each coarse matrix, if its Galerkin product Pᵀ c P is lumped to its row sums.
"""

from petsc4py import PETSc

from ecodiffuse.arrays import Floats


class ShiftedHierarchy:
    """The matrices of a multigrid preconditioner that has been set up, whose diagonals can be raised."""

    def __init__(self, pc: PETSc.PC) -> None:
        finest_first = range(pc.getMGLevels() - 1, -1, -1)
        self._matrices = [pc.getMGSmoother(level).getOperators()[1] for level in finest_first]
        self._diagonals = [matrix.getDiagonal() for matrix in self._matrices]
        self._interpolations = [pc.getMGInterpolation(level) for level in finest_first[:-1]]
        self._row_sums = [P.getRowSum() for P in self._interpolations]
        self._shifts = [diagonal.duplicate() for diagonal in self._diagonals]

    def shift(self, entries: Floats) -> None:
        """Add these to the diagonal that the finest matrix had at first, and their images to the others."""
        self._shifts[0].array_w[:] = entries
        for level, (matrix, shift) in enumerate(zip(self._matrices, self._shifts, strict=True)):
            matrix.setDiagonal(self._diagonals[level] + shift)
            if level < len(self._interpolations):
                coarse = self._shifts[level + 1]
                self._interpolations[level].multTranspose(shift * self._row_sums[level], coarse)
                coarse.abs()  # an interpolation may have negative weights
