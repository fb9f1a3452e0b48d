"""py-pde: adaptive Runge-Kutta steps, or BDF with a sparse Jacobian where diffusion is stiff."""

import numpy as np
import pde
import problem
from scipy import sparse

case, folder = problem.arguments()
n, D, times = case["habitat"]["cells"][0], case["dispersal"]["D"], problem.times(case)
grid = pde.CartesianGrid([(0, 1)] * 2, n)
names = {"x": grid.cell_coords[..., 0], "y": grid.cell_coords[..., 1], "exp": np.exp}
_, growth, slope = problem.reaction(case, **names)
no_flux = grid.get_boundary_conditions({"derivative": 0})


class Invasion(pde.PDEBase):
    # Numba's compilation would take longer than it saves on these grids.
    def evolution_rate(self, state, t=0):
        return D * state.laplace(no_flux, backend="scipy") + growth(state.data)


def jacobian(_, u):
    line = sparse.diags_array(
        [1.0, np.r_[-1, np.full(n - 2, -2.0), -1], 1.0], offsets=[-1, 0, 1], shape=(n, n)
    )
    return D * n**2 * sparse.kronsum(line, line) + sparse.diags_array(slope(u.reshape(n, n)).ravel())


explicit_steps = 4 * D * n**2 * times[-1]
method = {"method": "BDF", "jac": jacobian} if explicit_steps > 5000 else {"method": "RK23"}
tolerance, totals = case["time"]["tolerance"], []
Invasion().solve(
    pde.ScalarField(grid, problem.coefficients(case["initial"], **names)["u"]),
    t_range=times[-1],
    tracker=pde.CallbackTracker(lambda state: totals.append(state.integral), interrupts=times[1]),
    solver="scipy",
    backend="numpy",
    rtol=tolerance,
    atol=tolerance / 100,
    **method,
)
problem.save(folder, totals, n * n)
