"""Plain DOLFINx: a warm-started NonlinearProblem; MUMPS's Cholesky in 2D and CG with GAMG in 3D."""

from mpi4py import MPI  # isort: skip

import basix.ufl
import numpy as np
import problem
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem

case, folder = problem.arguments()
NEWTON = {
    "snes_linesearch_type": "none",
    "snes_stol": problem.last_step(case),
    "snes_rtol": problem.last_step(case) / 1000,
    "snes_error_if_not_converged": True,
}
DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
MULTIGRID = {"ksp_type": "cg", "ksp_rtol": 1e-3, "pc_type": "gamg", "pc_gamg_reuse_interpolation": True}

degree = case["accuracy"]["degree"]
if "mesh" in case["habitat"]:
    points, cells, regions = problem.arrays(case).values()
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    domain = mesh.create_mesh(MPI.COMM_WORLD, cells, geometry, points)
else:
    cells = case["habitat"]["cells"]
    domain = (mesh.create_unit_square if len(cells) == 2 else mesh.create_unit_cube)(MPI.COMM_WORLD, *cells)


def by_region(values):
    field = fem.Function(fem.functionspace(domain, ("DG", 0)))
    field.x.array[:] = np.array(values)[regions[domain.topology.original_cell_index]]
    return field


space = fem.functionspace(domain, ("Lagrange", degree))
coordinates = dict(zip("xyz", ufl.SpatialCoordinate(domain), strict=False))
K, growth, _ = problem.reaction(case, by_region, exp=ufl.exp, **coordinates)
u, test, D = fem.Function(space), ufl.TestFunction(space), fem.Constant(domain, 1.0)
u.interpolate(fem.Expression(K, space.element.interpolation_points))

dx = ufl.dx(metadata={"quadrature_degree": 2 * degree})
steady = NonlinearProblem(
    (D * ufl.inner(ufl.grad(u), ufl.grad(test)) - growth(u) * test) * dx,
    u,
    petsc_options_prefix="steady_",
    petsc_options=NEWTON | (DIRECT if domain.topology.dim == 2 else MULTIGRID),
)
weights = fem.assemble_vector(fem.form(test * dx)).array
totals = []
for D.value in problem.rates(case):
    steady.solve()
    totals.append(weights @ u.x.array)
problem.save(folder, totals, len(weights))
