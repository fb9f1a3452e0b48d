"""PETSc's matrices and preconditioners, behind plain arrays. Options come from PETSC_OPTIONS."""

import gc
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.space import Inverse, Method, Unfit

if TYPE_CHECKING:
    from ecodiffuse.discrete.fem.space import FemSpace

MOST_FACTORED = {1: np.inf, 2: 60_000, 3: 8_000}
"""By dimension: the unknowns, at degree 1, above which multigrid beats a factorisation."""
_MOST_WITHOUT_MUMPS = {1: np.inf, 2: 300_000, 3: 10_000}
"""PETSc's own factors solve four times as fast as MUMPS's, but large ones take longer to make."""
_HEAVY_WEIGHT = 15
_ALWAYS_FACTORED = 2_000
_MOST_RANKS_FOR_W = 32
"""A W-cycle saves iterations, but on many ranks its visits to the coarse levels are all latency."""
_GAMG: dict[str, Any] = {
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
_GAMG_FOR_SLENDER: dict[str, Any] = {
    "pc_gamg_threshold": 0.05,
    "pc_gamg_threshold_scale": 1,
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_agg_nsmooths": 0,
    "pc_mg_cycle_type": "v",
}
# BoomerAMG's own choices make dense coarse levels in three dimensions, and cycles 2 to 4 times as dear.
_HYPRE: dict[str, Any] = {
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_agg_nl": 1,
    "pc_hypre_boomeramg_agg_num_paths": 2,
    "pc_hypre_boomeramg_no_CF": True,
    "pc_hypre_boomeramg_relax_type_down": "SOR/Jacobi",
    "pc_hypre_boomeramg_relax_type_up": "backward-SOR/Jacobi",
}


def pivot_shift(kind: str) -> float:
    """Of the diagonal, relative. Just above the rounding, it keeps the pivots from vanishing at a huge D."""
    return 2e-14 if kind in ("cholesky", "lu") else 1e-12


class Matrix:
    """D[i] A + c[i, j] as a PETSc matrix whose pattern never changes. Species are interleaved."""

    def __init__(self, space: "FemSpace", species: int) -> None:
        self.space, layout = space, space.layout
        pattern = abs(space.stiffness) + sparse.eye_array(layout.local)
        if space.degree > 1:
            pattern = pattern + abs(
                space.samples.matrix(space.weights * np.linspace(1, 2, len(space.weights)))
            )
        pattern = pattern.tocoo()
        self.places, self.diagonal = pattern.coords, np.flatnonzero(pattern.row == pattern.col)
        self.dispersal = self._entries(space.stiffness)
        numbers = layout.global_numbers() * species
        rows, columns = (numbers.astype(PETSc.IntType)[index] for index in self.places)
        blocks = list(np.ndindex(species, species))
        self.mat = PETSc.Mat().create(space.comm.mpi)
        self.mat.setSizes(((layout.owned * species, None),) * 2)
        self.mat.setType("aij")
        self.mat.setPreallocationCOO(
            *(np.concatenate([k + b[n] for b in blocks]) for n, k in enumerate((rows, columns)))
        )
        if species == 1:
            self.mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self.mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)

    def _entries(self, matrix: sparse.csr_array) -> Floats:
        return matrix[self.places] if len(self.places[0]) else np.zeros(0)

    def fill(self, D: Floats, c: Floats, shift: float = pivot_shift("lu")) -> Any:
        space, blocks = self.space, []
        for i, j in np.ndindex(c.shape[:2]):
            entries = self.dispersal * (D[i].item() if i == j else 0.0)
            entries[self.diagonal] *= 1 + shift
            if space.degree == 1:
                entries[self.diagonal] += space.samples.load(space.weights * c[i, j])
            else:
                entries += self._entries(space.samples.matrix(space.weights * c[i, j]))
            blocks.append(entries)
        self.mat.setValuesCOO(np.concatenate(blocks))
        return self.mat


@contextmanager
def configured(pc: Any, kind: str, domain: Domain, large: bool = False) -> Iterator[None]:
    """Make pc a "cholesky", an "lu", "gamg" or "hypre". Its first set-up must come within the block."""
    pc.setType(kind)
    ranks = domain.comm.size
    if kind in ("cholesky", "lu"):
        if PETSc.Sys.hasExternalPackage("mumps") and (ranks > 1 or large):
            pc.setFactorSolverType("mumps")
        elif ranks > 1:
            pc.setType("redundant")
        else:
            pc.setFactorOrdering("nd")
    options = PETSc.Options(pc.getOptionsPrefix())
    defaults: dict[str, Any] = {"mat_mumps_icntl_14": 100, "pc_factor_zeropivot": 1e-300}
    defaults |= {"gamg": _GAMG, "hypre": _HYPRE}.get(kind, {})
    if kind == "gamg" and ranks <= _MOST_RANKS_FOR_W:
        defaults["pc_mg_cycle_type"] = "w"
    if kind == "gamg" and domain.slender:
        defaults |= _GAMG_FOR_SLENDER
    unset = [name for name in defaults if not options.hasName(name)]
    for name in unset:
        options[name] = defaults[name]
    try:
        pc.setFromOptions()
        yield
    finally:  # options are global, and the next mesh may need others
        for name in unset:
            del options[name]


def normalise(mat: PETSc.Mat) -> float:
    """Scale the matrix to norm 1, since PETSc's and MUMPS's thresholds are absolute. Return the factor."""
    scale = 1 / (mat.norm(PETSc.NormType.INFINITY) or 1)
    mat.scale(scale)
    return scale


class MatrixInverse:
    """A PETSc preconditioner for one matrix, whose entries may change.

    It is `heavy` if it has dense blocks, or if each factorisation serves only a few solves.
    """

    def __init__(self, kind: str, domain: Domain, unknowns: int, *, heavy: bool) -> None:
        self.kind, self.domain = kind, domain
        self.large = unknowns * (_HEAVY_WEIGHT if heavy else 1) > _MOST_WITHOUT_MUMPS[domain.dimension]
        self.pc: PETSc.PC | None = None

    def __call__(self, mat: PETSc.Mat) -> Inverse:
        """The matrix must have been normalised."""
        settings: AbstractContextManager[None] = nullcontext()
        if self.pc is None:
            self.pc = PETSc.PC().create(self.domain.comm.mpi)
            self.pc.setOperators(mat)
            self.vectors = mat.createVecs()
            settings = configured(self.pc, self.kind, self.domain, self.large)
        pc, (x, y) = self.pc, self.vectors
        try:
            pc.setReusePreconditioner(False)
            with settings:
                pc.setUp()
            pc.setReusePreconditioner(True)
        except PETSc.Error as error:
            self.pc = None
            raise Unfit(f"PETSc's {self.kind} failed (error {error.ierr})") from None

        def solve(b: Floats) -> Floats:
            x.array_w[:] = b
            pc.apply(x, y)
            return y.array_r

        return solve


class Preconditioner:
    def __init__(self, space: "FemSpace", kind: str, species: int = 1) -> None:
        self.space, self.kind, self.species = space, kind, species
        self.invert = MatrixInverse(kind, space.domain, space.unknowns, heavy=species > 1 or space.degree > 1)

    def prepare(self, D: Floats, c: Floats) -> Inverse:
        """The inverse of one species' matrix. Multigrid needs it to be positive definite."""
        factored = self.kind == "cholesky"
        solve = self.factor(D[None], (c if factored else np.maximum(c, -0.1 * c))[None, None])
        return lambda b: solve(b[None])[0]

    def factor(self, D: Floats, c: Floats) -> Inverse:
        mat = self.space.matrix(self.species).fill(D, c, pivot_shift(self.kind))
        scale, solve = normalise(mat), self.invert(mat)
        return lambda b: scale * solve(b.T.ravel()).reshape(-1, len(b)).T


def methods(space: "FemSpace", local: bool) -> list[Method]:
    unknowns, dimension = space.unknowns, space.dimension
    reach = 12 if unknowns > _ALWAYS_FACTORED else 1
    direct = Method("Cholesky", Preconditioner(space, "cholesky").prepare, reach, patience=20)
    # Multigrid suffers from a high degree, and would seed empty regions in a time step.
    if unknowns <= MOST_FACTORED[dimension] * space.degree**2 * (20 if local and dimension == 2 else 1):
        return [] if local else [direct]
    # Far below the error of the mesh, which at degree 1 is about the square of its cells' relative width.
    accuracy = min(5e-8, 0.03 * unknowns ** (-2 / dimension)) if space.degree == 1 else 1e-10
    kinds = ["hypre", "gamg"] if PETSc.Sys.hasExternalPackage("hypre") else ["gamg"]
    multigrid = [
        Method(k, Preconditioner(space, k).prepare, reach=3, patience=40, accuracy=accuracy) for k in kinds
    ]
    return [*multigrid, direct]


def release(comm: Communicator) -> None:
    """Free PETSc's objects that are no longer in use. All ranks must ask together.

    Left to Python's collector, which runs at different times on each rank, PETSc can hang as it finalises.
    """
    if comm.size > 1:
        gc.collect()
        PETSc.garbage_cleanup(comm.mpi)


def index_set(space: "FemSpace", rows: Ints) -> Any:
    return PETSc.IS().createGeneral((rows + space.layout.first).astype(PETSc.IntType), space.comm.mpi)
