"""Steady states on meshes."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.solvers import linear
from ecodiffuse.solvers.conjugate_gradients import PreconditionerFailure
from ecodiffuse.solvers.petsc import preconditioners
from ecodiffuse.solvers.steady import SteadyStateSolver

LINE = ed.Interval(1, 64)
HILLS = ed.PearlVerhulst(r="K**1.5", K="2 + cos(pi*x)*cos(pi*y)")
REFUGE = ed.Verhulst(r="where(x < 0.25, 1, -1)", alpha=1)


def refuge_critical_D(length=1):
    """Where a cosine in the source meets a hyperbolic cosine in the sink."""
    return brentq(lambda k: np.tan(k / 4) - np.tanh(k * (length - 0.25)), 0.1, 3.2) ** -2


@pytest.mark.parametrize(
    ("law", "capacity", "mixed"),
    [
        (ed.Verhulst(r="(1 + x)**2", alpha="1 + x"), 1.5, 14 / 9),
        (ed.PearlVerhulst(r=1, K="1 + x"), 1.5, 1 / np.log(2)),
        (ed.Monod(r="(1 + x)**2", a=0.5, q="1 + x"), 1, 14 / 9 - 0.5),
        (ed.Custom("log((1 + x)/u)"), 1.5, 4 / np.e),
        (ed.Custom("1 - (u/(1 + x))**2"), 1.5, 2**0.5),
    ],
)
def test_each_law_runs_from_capacity_to_its_mixed_limit(law, capacity, mixed):
    result = ed.sweep(LINE, law, [0, 1e-12, 1e12], degree=3)
    assert result.total == approx([capacity, capacity, mixed], rel=1e-9)
    assert (result.capacity, result.mixed_total) == approx((capacity, mixed), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length", "density", "rate"), [(1e6, 1e-9, 1e-8), (1e-6, 1e12, 1e5), (1e-7, 1e-30, 1e-9)]
)
@pytest.mark.parametrize("sinks", [False, True])
def test_units_change_nothing(length, density, rate, sinks):
    def swept(L, U, R):
        law = ed.Verhulst(
            r=f"{R}*({0.1 - 0.3 * sinks} + cos(pi*x/{L})**3 + {1 - sinks})", alpha=f"{R / U}*(1 + y/{L})"
        )
        return ed.sweep(ed.Rectangle(L, 8), law, np.array([1e-3, 0.03, 1e9]) * R * L**2, degree=2)

    plain, scaled = swept(1, 1, 1), swept(length, density, rate)
    assert scaled.total / (density * length**2) == approx(plain.total, rel=1e-9)
    assert scaled.error / (density * length**2) == approx(plain.error, rel=0.1, abs=1e-10)
    assert scaled.pattern == plain.pattern
    if sinks:
        assert scaled.critical_D / (rate * length**2) == approx(plain.critical_D, rel=1e-8)


def test_the_slope_at_zero_is_the_integral_of_the_gradients():
    result = ed.sweep(LINE, ed.Verhulst(r="exp(x)", alpha=1), 0, degree=3)
    assert result.slope_at_zero == approx(1, rel=1e-8)
    assert ed.sweep(LINE, REFUGE, 0).slope_at_zero is None


def test_the_population_dies_out_just_above_the_critical_D():
    critical = refuge_critical_D()
    result = ed.sweep(LINE, REFUGE, critical * np.array([0.9999, 1.0001]), degree=2)
    assert abs(result.critical_D - critical) <= result.critical_D_error < 1e-6 * critical
    assert result.total[0] > 0 == result.total[1] == result.mixed_total


def test_each_piece_lives_or_dies_on_its_own():
    x = np.concatenate([np.linspace(0, 1, 41), np.linspace(0, 2, 81)])[:, None]
    cells = np.delete(np.arange(121)[:, None] + [0, 1], 40, axis=0)
    D = [0.01, (refuge_critical_D(1) + refuge_critical_D(2)) / 2, 1]
    both = ed.sweep(Mesh(x, cells, "interval"), REFUGE, D, degree=2)
    short, long = (ed.sweep(ed.Interval(n, 40 * n), REFUGE, D, degree=2) for n in (1, 2))
    assert short.total[1] > 0 == long.total[1]
    assert both.total == approx(short.total + long.total, rel=1e-8)
    assert both.critical_D == approx(short.critical_D)


def test_a_distant_source_is_not_lost():
    law = ed.Verhulst(r="where(x < 1, 1, where(x > 99, 0.5, -50))", alpha=1)
    result = ed.sweep(ed.Interval(100, 4000), law, np.geomspace(1e-3, 1, 13))
    assert result.field(result.D[4])[result.to_pyvista(result.D[4]).points[:, 0] > 99.5].min() > 0.4


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize(
    "law",
    [
        ed.PearlVerhulst(r="K", K="where(x < 0.47, 1e4, 1)"),
        ed.Monod(r="where(x < 0.47, 100, 0)", a=0.01, q=1),
    ],
)
def test_huge_jumps_and_thin_layers_give_no_negative_density(law, degree):
    result = ed.sweep(ed.Interval(1, 10), law, np.geomspace(1e-9, 1e3, 7), degree=degree)
    assert result.total == approx(np.full(7, result.capacity), rel=0.25)
    assert min(result.field(D).min() for D in result.D) >= 0


def test_balanced_dispersal_is_neutral_even_across_a_jump():
    law = ed.Monod(r="where(x + y < 0.7, 5, 2 + x)", a=1, q=1)
    result = ed.sweep(ed.Rectangle(1, 5), law, [0, 1e-3, 1, 1e12], preference="K")
    assert (result.pattern, set(result.verdict), result.crossings, result.peaks) == (
        "neutral",
        {"equal"},
        (),
        (),
    )


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (ed.Verhulst(1, "x"), "infinite"),
        (ed.PearlVerhulst(0, 1), "zero throughout"),
        (ed.Custom("(1 - u)*(u - 0.2)"), "Allee"),
    ],
)
def test_a_law_without_one_answer_is_refused(law, cause):
    with pytest.raises(ed.InputError, match=cause):
        ed.sweep(LINE, law, 1)


def test_multigrid_and_its_fallback_agree_with_factorisation(monkeypatch):
    def totals():
        return ed.sweep(ed.Rectangle(1, 50), HILLS, [*np.geomspace(1e-3, 1, 13), 1e12], estimate=False).total

    factored = totals()
    monkeypatch.setitem(preconditioners.MOST_FACTORED, 2, 100)
    assert totals() == approx(factored, rel=5e-8)

    set_up, tried = preconditioners.MatrixInverse.__call__, []

    def failing(self, matrix):
        tried.append(self.kind)
        if self.kind != "cholesky":
            raise PreconditionerFailure("no multigrid today")
        return set_up(self, matrix)

    monkeypatch.setattr(preconditioners.MatrixInverse, "__call__", failing)
    assert totals() == approx(factored, rel=5e-8)
    assert {"gamg", "cholesky"} <= set(tried)


def test_a_solve_that_cannot_converge_is_never_reported(monkeypatch):
    monkeypatch.setattr(linear, "MAX_ITERATIONS", 0)
    with pytest.raises(ed.SolveError, match="no steady state"):
        ed.sweep(ed.Rectangle(1, 4), HILLS, 10)


@pytest.mark.slow
def test_many_meshes_in_one_process_do_not_exhaust_communicators():
    totals = {
        round(ed.sweep(ed.Interval(1, 2), ed.Verhulst(1, 1), 1, estimate=False).total[0], 12)
        for _ in range(300)
    }
    assert totals == {1}


def test_a_source_that_was_overwhelmed_recovers_at_a_lower_D():
    law = ed.Verhulst(r="where(x < 1, 1, where(x > 9.9, 0.5, -50))", alpha=1)
    with Problem(ed.Interval(10, 400), law, 1).discretised({}) as discrete:
        falling = SteadyStateSolver(discrete.equation)
        falling.solve(0.1)
        assert falling.solve(1e-5).total == approx(
            SteadyStateSolver(discrete.equation).solve(1e-5).total, rel=1e-10
        )


@pytest.mark.slow
def test_the_estimate_finds_a_source_between_the_nodes_beside_a_living_one():
    law = ed.Verhulst(r="where(x < 0.1, 5, 600*exp(-((x - 0.925)/0.004)**2) - 100)", alpha=1)
    coarse, fine = (ed.sweep(ed.Interval(1, n), law, 1e-3, degree=p) for n, p in ((20, 1), (2000, 3)))
    assert abs(coarse.excess - fine.excess) < coarse.error
