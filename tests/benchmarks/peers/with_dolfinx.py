"""DOLFINx as an expert would tune it at degree 1.

The stiffness matrix A is assembled once and the reaction is lumped, so that the Jacobian
D A - diag(w f'(u)) needs no assembly. Newton's method starts from a parabola in log D, and takes rough steps
by CG with GAMG, whose interpolation is kept.
"""

from mpi4py import MPI  # isort: skip

import basix.ufl
import numpy as np
import problem
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

OPTIONS = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-2,
    "ksp_norm_type": "unpreconditioned",
    "ksp_error_if_not_converged": True,
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": True,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
# A step leaves about ksp_rtol of itself, so this gives an error like that of the mesh.
LAST_STEP = 1e-4
RATES_PER_SETUP = 3


def create_mesh(case):
    """The mesh, and the region of each cell if it has regions."""
    if "mesh" in case["habitat"]:
        points, cells, regions = problem.arrays(case).values()
        geometry = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
        domain = mesh.create_mesh(MPI.COMM_WORLD, cells, geometry, points)
        return domain, regions[domain.topology.original_cell_index]
    cells = case["habitat"]["cells"]
    create = mesh.create_unit_square if len(cells) == 2 else mesh.create_unit_cube
    return create(MPI.COMM_WORLD, *cells), None


def lumped_reaction(case, space, regions):
    """The weights w, the start K, and the functions w f(u) and w f'(u), where f(u) = u F(u)."""
    test = ufl.TestFunction(space)
    if regions is None:
        weights = fem.assemble_vector(fem.form(test * ufl.dx)).array
        coordinates = dict(zip("xyz", space.tabulate_dof_coordinates().T, strict=True))
        K, growth, slope = problem.reaction(case, exp=np.exp, **coordinates)
        return weights, K, lambda u: weights * growth(u), lambda u: weights * slope(u)

    # A vertex on a border has a share of its weight in each region that it touches.
    indicator = fem.Function(fem.functionspace(space.mesh, ("DG", 0)))
    form, shares = fem.form(indicator * test * ufl.dx), []
    for region in range(regions.max() + 1):
        indicator.x.array[:] = regions == region
        shares.append(fem.assemble_vector(form).array)
    region, vertex = np.nonzero(shares)
    share = np.array(shares)[region, vertex]
    K, growth, slope = problem.reaction(case, lambda values: np.array(values)[region])

    def lump(values):
        return np.bincount(vertex, share * values)

    return lump(1), lump(K) / lump(1), lambda u: lump(growth(u[vertex])), lambda u: lump(slope(u[vertex]))


def sweep(case):
    domain, regions = create_mesh(case)
    space = fem.functionspace(domain, ("Lagrange", 1))
    weights, K, growth, slope = lumped_reaction(case, space, regions)
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    stiffness = assemble_matrix(fem.form(ufl.dot(ufl.grad(trial), ufl.grad(test)) * ufl.dx))
    stiffness.assemble()
    jacobian = stiffness.copy()
    jacobian.setOption(PETSc.Mat.Option.SPD, True)
    state, residual, diagonal, step = (stiffness.createVecRight() for _ in range(4))

    for name, value in OPTIONS.items():
        PETSc.Options().setValue(name, value)
    solver = PETSc.KSP().create()
    solver.setOperators(jacobian)
    solver.setFromOptions()

    def newton(D, u, set_up):
        for iteration in range(30):
            state.array[:] = u
            stiffness.mult(state, residual)
            residual.array[:] = growth(u) - D * residual.array
            diagonal.array[:] = -slope(u)
            stiffness.copy(jacobian, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            jacobian.scale(D)
            jacobian.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
            solver.getPC().setReusePreconditioner(iteration > 0 or not set_up)
            solver.solve(residual, step)
            u = u + step.array
            if step.norm(PETSc.NormType.INFINITY) < LAST_STEP:
                return u
        raise RuntimeError(f"Newton's method did not converge at D = {D:g}.")

    start, latest, totals = K, [], []
    for k, D in enumerate(problem.rates(case)):
        u = newton(D, start, set_up=k % RATES_PER_SETUP == 0)
        totals.append(weights @ u)
        latest = [u, *latest[:2]]
        # The rates are evenly spaced in log D, so the parabola gives u₊ = 3 (u - u₋) + u₋₋.
        start = 3 * (u - latest[1]) + latest[2] if len(latest) == 3 else u
    return totals, len(weights)


if __name__ == "__main__":
    case, folder = problem.arguments()
    problem.save(folder, *sweep(case))
