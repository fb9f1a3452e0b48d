"""Steady states from hard starts, and the greatest of several. The references use only NumPy and SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from ecodiffuse.errors import Breakdown
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.solvers.bistability import LeastState
from ecodiffuse.solvers.linear import LinearSolver
from ecodiffuse.solvers.steady import SteadyStateSolver
from ecodiffuse.studies.sweep import Accuracy

UNITS = [1e-9, 0.1, 1, 7, 1e12]


def budworm(r, unit=1):
    return ed.Custom(f"({r})*(1 - u/{unit}/10) - u/{unit}/(1 + (u/{unit})**2)")


def budworm_rate(r):
    return lambda u: r * (1 - u / 10) - u / (1 + u**2)


def budworm_roots(r):
    """The real roots of r (1 - u/10)(1 + u²) = u, in rising order."""
    roots = np.roots([-r / 10, r, -r / 10 - 1, r])
    return np.sort(roots[roots.imag == 0].real)


def chain(n):
    return np.eye(n, k=1) + np.eye(n, k=-1)


def settled(rate, links, D, start):
    """Where the dynamics end. links[i, j] is the rate from i to j."""
    dispersal = D * (links.T - np.diag(links.sum(axis=1)))
    start = np.full(len(links), float(start))
    path = solve_ivp(
        lambda _, u: u * rate(u) + dispersal @ u, (0, 1e6), start, "LSODA", rtol=1e-10, atol=1e-14
    )
    return path.y[:, -1]


@pytest.mark.parametrize("unit", UNITS)
def test_a_sweep_follows_the_greatest_state_in_any_unit(unit):
    r, D = np.array([0.45, 0.5]), [0.01, 1]
    result = ed.sweep(ed.patches(2), budworm("0.4 + 0.05*i", unit), D)
    assert result.total / unit == approx([settled(budworm_rate(r), chain(2), d, 10).sum() for d in D], 1e-8)
    assert result.capacity / unit == approx(sum(budworm_roots(each)[-1] for each in r), 1e-12)
    least = unit * settled(budworm_rate(r), chain(2), D[0], 1e-3).sum()
    assert any("another stable state" in note and f"{least:.4g}" in note for note in result.notes)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("gap", [-1e-8, 1e-8, 1e-3])
def test_capacity_sees_two_roots_that_are_about_to_merge(unit, gap):
    u = brentq(lambda u: 2 * u**3 / (u**2 - 1) - 10, 2, 10, xtol=1e-14)
    r = 2 * u**3 / (1 + u**2) ** 2 * (1 + gap)
    assert len(budworm_roots(r)) == (3 if gap > 0 else 1)
    assert ed.sweep(ed.patches(1), budworm(r, unit), 0).capacity / unit == approx(budworm_roots(r)[-1], 1e-9)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_greatest_state_is_found_where_only_some_patches_can_hold_it(seed, directed):
    rng = np.random.default_rng(seed)
    r, links = rng.uniform(0.25, 0.55, 12), chain(12) * (rng.uniform(0.2, 2, (12, 12)) if directed else 1)
    law, D = budworm("+".join(f"{value}*(i == {i})" for i, value in enumerate(r, 1))), [1e-3, 0.03, 0.3, 10]
    with Problem(ed.network(links), law, D).discretised({}) as discrete:
        solver = SteadyStateSolver(discrete.equation)
        for d in D:
            assert solver.solve(d).state[0] == approx(settled(budworm_rate(r), links, d, 10), 1e-7)
            assert LeastState(solver).density(np.array([d])) == approx(
                settled(budworm_rate(r), links, d, 1e-3), 1e-7
            )


def test_a_greater_state_that_appears_at_a_higher_D_is_taken_up():
    """Alone, the first patch has only a low state and the second only a high one. Mixed, they have both."""
    r, D = np.array([0.2, 0.6]), np.geomspace(1e-3, 1e3, 7)
    expected = [settled(budworm_rate(r), chain(2), d, 10).sum() for d in D]
    assert ed.sweep(ed.patches(2), budworm("0.4*i - 0.2"), D).total == approx(expected, 1e-7)


@pytest.mark.parametrize("degree", [1, 3])
def test_a_mesh_follows_the_greatest_state(degree):
    result = ed.sweep(ed.Interval(1, 40), budworm("0.4 + 0.1*x"), [1e-7, 1e7], degree=degree, estimate=False)
    capacity = np.mean([budworm_roots(0.4 + 0.1 * x)[-1] for x in (np.arange(1000) + 0.5) / 1000])
    assert result.total == approx([capacity, budworm_roots(0.45)[-1]], 1e-4)
    assert any("another stable state" in note for note in result.notes)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("r", [0.39, 0.45, 0.55])
def test_the_mixed_total_is_that_of_the_greatest_state(r, unit):
    assert len(budworm_roots(r)) == 3
    result = ed.sweep(ed.patches(2), budworm(f"{r} + 0.3*(i - 1.5)", unit), 0)
    assert result.mixed_total / unit == approx(2 * budworm_roots(r)[-1], 1e-9)


@pytest.mark.parametrize("F", ["(1 + i)*(1 - u)", "(u + 0.1*i)*(i - u)"])
def test_one_stable_state_gives_no_note(F):
    assert not ed.sweep(ed.patches(3), ed.Custom(F), [0, 0.01, 100]).notes


@pytest.mark.parametrize(("start", "root"), [(0.1, 0), (5, -1)])
def test_a_run_stops_at_either_stable_state(start, root):
    result = ed.evolve(ed.patches(2), budworm(0.45), 1, initial=start, end=1e4, stop_at_steady=True)
    assert result.steady_at < 1e3
    assert result.total[-1] == approx(2 * budworm_roots(0.45)[root], 1e-4)


@pytest.mark.parametrize(
    ("law", "rate"),
    [
        (ed.Verhulst("where(i == 3, 50, -1)", 1), lambda u, i: np.where(i == 3, 50, -1) - u),
        (ed.Monod("10**(i - 4)", 1e-3, 1), lambda u, i: 10.0 ** (i - 4) / (1e-3 + u) - 1),
        (ed.Custom("5/(1 + (u/10**i)**8) - 1"), lambda u, i: 5 / (1 + (u / 10.0**i) ** 8) - 1),
        (ed.Custom("20*exp(-u/10**i) - 1"), lambda u, i: 20 * np.exp(-u / 10.0**i) - 1),
    ],
)
@pytest.mark.parametrize("D", [1e-8, 1e-2, 10])
def test_any_start_leads_to_the_steady_state(law, rate, D):
    expected = settled(lambda u: rate(u, np.arange(1, 7)), chain(6), D, 1)
    rng = np.random.default_rng(0)
    with Problem(ed.patches(6, "chain"), law, D).discretised({}) as discrete:
        for start in (None, np.zeros((1, 6)), *(10 ** rng.uniform(-6, 6, (3, 1, 6)))):
            assert SteadyStateSolver(discrete.equation).solve(D, start).state[0] == approx(
                expected, rel=1e-6, abs=1e-10
            )


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_a_rate_that_oscillates_within_the_cells_is_solved_from_cold(degree):
    law = ed.Verhulst("1 + 0.9*sin(200*x)", 1)
    with Problem(ed.Interval(1, 20), law, 1, accuracy=Accuracy(degree, False)).discretised({}) as discrete:
        for D in np.geomspace(1e-8, 1e8, 9):
            solver = SteadyStateSolver(discrete.equation)
            solution = solver.solve(D)
            u, r = solver.density(solution.state)[0], solver.reaction.values["r"]
            if u.min() >= 0:
                assert solver.space.weights @ (u * (r - u)) == approx(0, abs=1e-9)
            assert solution.total == approx(1, abs=0.15)


def test_the_slope_of_the_curve_survives_a_singular_jacobian(monkeypatch):
    def fail(*_):
        monkeypatch.undo()
        raise Breakdown("the Jacobian is singular")

    with Problem(ed.patches(2), ed.Verhulst("i**2", 1), 1).discretised({}) as discrete:
        solver = SteadyStateSolver(discrete.equation)
        solution = solver.solve(0.1)
        monkeypatch.setattr(LinearSolver, "inverse", fail)
        above, below = (
            settled(lambda u: [1, 4] - u, chain(2), 0.1 * np.exp(h), 1).sum() for h in (1e-3, -1e-3)
        )
        assert solver.tangent(solution) == approx((above - below) / 2e-3, 1e-3)


@pytest.mark.parametrize("degree", [1, 2])
def test_an_islet_without_growth_stays_empty(degree):
    x, cells = np.arange(5.0)[:, None], np.array([[0, 1], [1, 2], [3, 4]])
    law = ed.Verhulst("where(x < 2.5, 2, 0)", 1)
    result = ed.sweep(Mesh(x, cells, "interval"), law, [1e-8, 1, 1e8], degree=degree, estimate=False)
    assert result.total == approx([4, 4, 4], 1e-10)


def test_a_population_at_the_brink_of_extinction_is_solved_from_cold():
    law = ed.Custom("where(i == 1, 2, 0)/(1 + u**8) - where(i == 1, 1, 2)")
    with Problem(ed.patches(2), law, 1).discretised({}) as discrete:
        # The determinant (1 - D)(-2 - D) - D² of the linearised equations vanishes at D = 2.
        totals = [
            SteadyStateSolver(discrete.equation).solve(2 * (1 - gap)).total[0] for gap in (1e-4, 1e-13, 1e-15)
        ]
    # With u₂ = D u₁/(2 + D), the first patch needs F(u₁) = 2 D/(2 + D).
    D = 2 * (1 - 1e-4)
    assert totals[0] == approx((2 / (1 + 2 * D / (2 + D)) - 1) ** (1 / 8) * (1 + D / (2 + D)), 1e-9)
    assert 0 <= max(totals[1:]) < 0.05
