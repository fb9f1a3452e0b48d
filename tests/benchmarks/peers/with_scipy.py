"""SciPy: solve_ivp with the exact Jacobian, run to equilibrium at each D from the one before."""

import numpy as np
import problem
from scipy import sparse
from scipy.integrate import solve_ivp


def network(case):
    """The graph Laplacian, and the names that formulas may use."""
    if n := case["habitat"].get("patches"):
        i = np.arange(n)
        links, names = sparse.coo_array((np.full(n, 0.5), (i, (i + 1) % n))), {"i": i + 1}
    else:
        points, edges = problem.arrays(case).values()
        links = sparse.coo_array((np.ones(len(edges)), edges.T), shape=(len(points),) * 2)
        names = {"x": points[:, 0], "y": points[:, 1]}
    links = links + links.T
    functions = {"exp": np.exp, "cos": np.cos, "pi": np.pi, "where": np.where}
    return (sparse.diags_array(links.sum(axis=1)) - links).tocsc(), names | functions


def equilibrium(dispersal, growth, slope, u):
    large = sparse.issparse(dispersal)
    diagonal = sparse.diags_array if large else np.diag

    def change(_, u):
        return growth(u) - dispersal @ u

    def settled(t, u):
        return np.abs(change(t, u)).max() - 1e-7

    settled.terminal = True
    # The path does not matter, only its end, so the steps may be rough.
    return solve_ivp(
        change,
        (0, 1e4),
        u,
        method="BDF" if large else "LSODA",
        jac=lambda _, u: diagonal(slope(u)) - dispersal,
        events=settled if large else None,  # on a few patches, looking for it costs more than it saves
        rtol=1e-3,
    ).y[:, -1]


def sweep(case):
    laplacian, names = network(case)
    if laplacian.shape[0] <= 200:
        laplacian = laplacian.toarray()
    totals = []
    for member in problem.members(case):
        u, growth, slope = problem.reaction(case, **names, **member)
        for D in problem.rates(case):
            u = equilibrium(D * laplacian, growth, slope, u)
            totals.append(u.sum())
    return totals, len(u)


if __name__ == "__main__":
    case, folder = problem.arguments()
    problem.save(folder, *sweep(case))
