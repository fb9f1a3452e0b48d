"""FiPy: warm-started Newton for a sweep, and in time exact growth split from Crank-Nicolson diffusion."""

import fipy
import numpy as np
import problem
from fipy.meshes.mesh2D import Mesh2D

case, folder = problem.arguments()
if "mesh" in case["habitat"]:
    points, cells, regions = problem.arrays(case).values()
    sides = np.sort(cells[:, [[0, 1], [1, 2], [2, 0]]], axis=2) @ [len(points), 1]
    faces, cell_faces = np.unique(sides, return_inverse=True)
    mesh = Mesh2D(points.T, np.array(np.divmod(faces, len(points))), cell_faces.T)
else:
    cells = case["habitat"]["cells"]
    spacing = {f"d{axis}": 1 / n for axis, n in zip("xyz", cells, strict=False)}
    counts = {f"n{axis}": n for axis, n in zip("xyz", cells, strict=False)}
    mesh = (fipy.Grid2D if len(cells) == 2 else fipy.Grid3D)(**spacing, **counts)

names = dict(zip("xyz", mesh.cellCenters.value, strict=False), exp=np.exp)
K, growth, slope = problem.reaction(case, lambda values: np.array(values)[regions], **names)
u, inertia, source = (fipy.CellVariable(mesh, value=K) for _ in range(3))
diffusivity, volumes = fipy.Variable(1.0), np.asarray(mesh.cellVolumes)

# inertia (u' - u) = diffusivity Δu' + source is Newton's step when inertia = -slope.
# ImplicitSourceTerm would not be: it turns explicit wherever the slope is positive.
equation = fipy.TransientTerm(inertia) == fipy.DiffusionTerm(diffusivity) + source


def sweep():
    solver = (fipy.LinearLUSolver if mesh.dim == 2 else fipy.LinearPCGSolver)(
        tolerance=1e-3, criterion="initial"
    )
    for diffusivity.value in problem.rates(case):
        for _ in range(50):
            before = u.value.copy()
            inertia.value, source.value = -slope(before), growth(before)
            equation.solve(u, dt=1.0, solver=solver)
            if np.linalg.norm(u.value - before) < problem.last_step(case) * np.linalg.norm(before):
                break
        else:
            raise RuntimeError(f"Newton did not converge at D = {diffusivity.value}")
        yield volumes @ u.value


def evolve():
    solver = fipy.LinearPCGSolver(tolerance=1e-5, criterion="initial")
    c = problem.coefficients(case["growth"] | case["initial"], **names)
    diffusivity.value, source.value, u.value = case["dispersal"]["D"], 0.0, c["u"]
    inertia.value = 1.0
    yield volumes @ u.value
    for steps in problem.steps(case, case["time"]["steps"]):
        for dt in steps:
            u.value = grown = problem.logistic(u.value, c["r"], K, dt / 2)
            equation.solve(u, dt=dt / 2, solver=solver)  # half an implicit step, doubled, is Crank-Nicolson's
            u.value = problem.logistic(2 * u.value - grown, c["r"], K, dt / 2)
        yield volumes @ u.value


problem.save(folder, list(evolve() if "time" in case else sweep()), mesh.numberOfCells)
