"""NGSolve: warm-started Newton with a hand-written Jacobian; sparse Cholesky in 2D and CG in 3D."""

from itertools import permutations

import netgen.meshing
import ngsolve as ng
import numpy as np
import problem
from ngsolve.krylovspace import CGSolver


def simplices(cells):
    """The unit square or cube, each of its cells cut along the main diagonal."""
    shape = np.add(cells, 1)
    points = np.indices(shape).reshape(len(cells), -1).T / cells
    index = np.arange(len(points)).reshape(shape)
    corners = index[(slice(-1),) * len(cells)].reshape(-1, 1)
    paths = permutations(np.array(index.strides) // index.itemsize)
    return points, np.stack([corners + np.cumsum([0, *path]) for path in paths], 1).reshape(
        -1, len(cells) + 1
    )


def build_mesh(case):
    if "mesh" in case["habitat"]:
        points, cells, regions = problem.arrays(case).values()
    else:
        points, cells = simplices(case["habitat"]["cells"])
        regions = np.zeros(len(cells), int)
    dim = points.shape[1]
    mesh = netgen.meshing.Mesh(dim=dim)
    mesh.AddPoints(np.ascontiguousarray(points))
    for region in range(regions.max() + 1):
        index = mesh.AddRegion(f"region{region}", dim=dim)
        mesh.AddElements(dim=dim, index=index, data=cells[regions == region].astype(np.int32), base=0)
    return ng.Mesh(mesh)


def sweep(case):
    mesh, degree = build_mesh(case), case["accuracy"]["degree"]
    space = ng.H1(mesh, order=degree)
    trial, test = space.TnT()
    u = ng.GridFunction(space)
    K, growth, slope = problem.reaction(case, ng.CF, x=ng.x, y=ng.y, z=ng.z, exp=ng.exp)
    u.Set(K)

    stiffness = ng.BilinearForm(ng.grad(trial) * ng.grad(test) * ng.dx, symmetric=True).Assemble().mat
    weights = ng.LinearForm(test * ng.dx).Assemble().vec
    source = ng.LinearForm(growth(u).Compile() * test * ng.dx)
    jacobian = ng.BilinearForm((-slope(u)).Compile() * trial * test * ng.dx, symmetric=True)
    residual, step = u.vec.CreateVector(), u.vec.CreateVector()
    inverse, totals = None, []
    for D in problem.rates(case):
        for _ in range(50):
            residual.data = source.Assemble().vec - D * stiffness * u.vec
            matrix = jacobian.Assemble().mat
            matrix.AsVector().data += D * stiffness.AsVector()
            if mesh.dim == 3:
                inverse = CGSolver(matrix, matrix.CreateSmoother(GS=True), tol=1e-3, maxiter=5000)
            elif inverse is None:
                inverse = matrix.Inverse(inverse="sparsecholesky")
            else:
                inverse.Update()  # keeps the ordering
            step.data = inverse * residual
            u.vec.data += step
            if step.Norm() < problem.last_step(case) * u.vec.Norm():
                break
        else:
            raise RuntimeError(f"Newton did not converge at D = {D}")
        totals.append(weights.InnerProduct(u.vec))
    return totals, space.ndof


if __name__ == "__main__":
    case, folder = problem.arguments()
    problem.save(folder, *sweep(case))
