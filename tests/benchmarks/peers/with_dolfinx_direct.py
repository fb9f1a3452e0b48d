"""DOLFINx at a high degree, which cannot be lumped: a warm-started NonlinearProblem with MUMPS."""

from mpi4py import MPI  # isort: skip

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

degree = case["accuracy"]["degree"]
domain = mesh.create_unit_square(MPI.COMM_WORLD, *case["habitat"]["cells"])
space = fem.functionspace(domain, ("Lagrange", degree))
coordinates = dict(zip("xyz", ufl.SpatialCoordinate(domain), strict=False))
K, growth, _ = problem.reaction(case, exp=ufl.exp, **coordinates)
u, test, D = fem.Function(space), ufl.TestFunction(space), fem.Constant(domain, 1.0)
u.interpolate(fem.Expression(K, space.element.interpolation_points))

dx = ufl.dx(metadata={"quadrature_degree": 2 * degree})
steady = NonlinearProblem(
    (D * ufl.inner(ufl.grad(u), ufl.grad(test)) - growth(u) * test) * dx,
    u,
    petsc_options_prefix="steady_",
    petsc_options=NEWTON | DIRECT,
)
weights = fem.assemble_vector(fem.form(test * dx)).array
totals = []
for D.value in problem.rates(case):
    steady.solve()
    totals.append(weights @ u.x.array)
problem.save(folder, totals, len(weights))
