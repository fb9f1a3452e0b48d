"""Finite elements: DOLFINx spreads, numbers and refines the mesh; PETSc and SLEPc solve.

Integrals are summed with NumPy over Basix's elements, not by compiled forms. A jump can then cut through a
cell, a new formula compiles nothing, and no run needs a compiler or a cache on a shared disk.
"""

from mpi4py import MPI  # noqa: F401  (MPI must start before DOLFINx loads)

from ecodiffuse.discrete.fem.petsc import release
from ecodiffuse.discrete.fem.space import FemSpace

__all__ = ["FemSpace", "release"]
