"""PETSc's factorisations and algebraic multigrid, as maps of plain arrays."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Literal, Protocol

import numpy as np
from petsc4py import PETSc

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.protocols import Discretisation
from ecodiffuse.solvers.conjugate_gradients import PreconditionerFailure
from ecodiffuse.solvers.petsc.matrices import normalise

type Kind = Literal["cholesky", "lu", "gamg", "hypre", "smoothed aggregation", "plain aggregation"]
type Options = dict[str, str | float | bool]

MOST_FACTORED = {1: np.inf, 2: 60_000, 3: 8_000}
"""By dimension: the unknowns, at degree 1, above which multigrid beats a factorisation."""
_MOST_WITHOUT_MUMPS = {1: np.inf, 2: 300_000, 3: 10_000}
"""PETSc's own factors solve four times as fast as MUMPS's, but large ones take longer to make."""
_MOST_REDUNDANT = 5_000
"""Unknowns. Every rank factorises so small a matrix for itself, which is quicker than MUMPS's messages."""
_HEAVY_WEIGHT = 15
"""In that choice, an unknown of a heavy matrix counts as so many."""
_MOST_RANKS_FOR_W = 32
"""A W-cycle saves iterations, but on many ranks its visits to the coarse levels are all latency."""
_GAMG: Options = {
    "pc_gamg_reuse_interpolation": True,
    "pc_gamg_coarse_eq_limit": 1000,
    "pc_gamg_aggressive_coarsening": 2,
    "mg_coarse_sub_pc_factor_zeropivot": 1e-300,
    "pc_gamg_esteig_ksp_type": "cg",
    "pc_gamg_esteig_ksp_max_it": 6,
    # Gauss-Seidel needs no estimate of the spectrum, so a new D costs little.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
    "mg_levels_pc_sor_omega": 1.15,
    "mg_levels_ksp_max_it": 1,
}
# Slender cells must be merged only across their thin side. Smoothing that would make the coarse levels dense.
_GAMG_FOR_SLENDER: Options = {
    "pc_gamg_threshold": 0.05,
    "pc_gamg_threshold_scale": 1,
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_agg_nsmooths": 0,
    "pc_mg_cycle_type": "v",
}
FOR_FLOWS: dict[Kind, Options] = {
    # Its coarse levels are centred schemes, on which Gauss-Seidel would diverge sooner than incomplete LU.
    "smoothed aggregation": {"pc_gamg_coarse_eq_limit": 4000, "mg_levels_pc_type": "bjacobi"},
    # Its coarse levels stay M-matrices at any Péclet number, but it is slower where dispersal dominates.
    "plain aggregation": {
        "pc_gamg_coarse_eq_limit": 4000,
        "pc_gamg_agg_nsmooths": 0,
        "mg_levels_pc_sor_omega": 1,
    },
}
"""The variants of GAMG for a Jacobian with a flow, the best first."""
# BoomerAMG's own choices make dense coarse levels in three dimensions, and cycles 2 to 4 times as dear.
_HYPRE: Options = {
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_agg_nl": 1,
    "pc_hypre_boomeramg_agg_num_paths": 2,
    "pc_hypre_boomeramg_no_CF": True,
    "pc_hypre_boomeramg_relax_type_down": "SOR/Jacobi",
    "pc_hypre_boomeramg_relax_type_up": "backward-SOR/Jacobi",
}


def pivot_shift(kind: Kind) -> float:
    """Of the diagonal, relative. Just above the rounding, it keeps the pivots from vanishing at a huge D."""
    return 2e-14 if kind in ("cholesky", "lu") else 1e-12


@contextmanager
def configured(pc: PETSc.PC, kind: Kind, space: Discretisation, large: bool = False) -> Iterator[None]:
    """Give pc its kind and our defaults, which the user's options override. Set it up within the block."""
    for_flow, kind = FOR_FLOWS.get(kind, {}), "gamg" if kind in FOR_FLOWS else kind
    pc.setType(kind)
    ranks = space.comm.size
    if kind in ("cholesky", "lu"):
        if PETSc.Sys.hasExternalPackage("mumps") and (
            large or (ranks > 1 and space.unknowns > _MOST_REDUNDANT)
        ):
            pc.setFactorSolverType("mumps")
        elif ranks > 1:
            pc.setType("redundant")
        else:
            pc.setFactorOrdering("nd")
    options = PETSc.Options(pc.getOptionsPrefix())
    defaults: Options = {"mat_mumps_icntl_14": 100, "pc_factor_zeropivot": 1e-300}
    if pc.getType() == "redundant":
        defaults |= {"redundant_pc_type": kind, "redundant_pc_factor_zeropivot": 1e-300}
        defaults |= {"redundant_pc_factor_mat_ordering_type": "nd"}
    defaults |= {"gamg": _GAMG, "hypre": _HYPRE}.get(kind, {})
    if kind == "gamg" and space.dimension == 2 and (space.degree or 1) == 1:
        defaults["pc_gamg_aggressive_coarsening"] = 1  # with V-cycles, a tenth quicker than the choice below
    elif kind == "gamg" and ranks <= _MOST_RANKS_FOR_W:
        defaults["pc_mg_cycle_type"] = "w"
    if kind == "gamg" and space.anisotropic:
        defaults |= _GAMG_FOR_SLENDER
    defaults |= for_flow
    unset = [name for name in defaults if not options.hasName(name)]
    for name in unset:
        options[name] = defaults[name]
    try:
        pc.setFromOptions()
        yield
    finally:  # options are global, and the next mesh may need others
        for name in unset:
            del options[name]


class ScaledInverse(Protocol):
    def __call__(self, b: Floats, factor: float = 1.0) -> Floats:
        """The factor times the inverse of the matrix times b."""


class MatrixInverse:
    """A PETSc preconditioner for one matrix, whose entries may change.

    It is `heavy` if it has dense blocks, or if each factorisation serves only a few solves.
    """

    def __init__(self, kind: Kind, space: Discretisation, unknowns: int, *, heavy: bool) -> None:
        self.kind, self.space = kind, space
        self.large = unknowns * (_HEAVY_WEIGHT if heavy else 1) > _MOST_WITHOUT_MUMPS[space.dimension]
        self.pc: PETSc.PC | None = None

    def __call__(self, mat: PETSc.Mat) -> ScaledInverse:
        """Set it up for the present entries. The matrix is scaled in place, by `self.scale`."""
        self.scale = scale = normalise(mat)
        settings: AbstractContextManager[None] = nullcontext()
        if self.pc is None:
            self.pc = PETSc.PC().create(self.space.comm.mpi)
            self.pc.setOperators(mat)
            self.vectors = mat.createVecs()
            settings = configured(self.pc, self.kind, self.space, self.large)
        pc, (x, y) = self.pc, self.vectors
        try:
            pc.setReusePreconditioner(False)
            with settings:
                pc.setUp()
            pc.setReusePreconditioner(True)
        except PETSc.Error as error:
            self.pc = None
            raise PreconditionerFailure(f"PETSc's {self.kind} failed (error {error.ierr})") from None

        def solve(b: Floats, factor: float = 1.0) -> Floats:
            x.array_w[:] = b
            pc.apply(x, y)
            return (factor * scale) * y.array_r

        return solve
