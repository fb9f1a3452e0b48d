import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from ecodiffuse.solvers.backends import algebra_for

LOGISTIC, INERT = ed.PearlVerhulst(r=1, K=1), ed.Verhulst(r=0, alpha=0)
HABITATS = [ed.patches(9, "chain"), ed.Interval(9, 9)]


@pytest.mark.parametrize("habitat", HABITATS)
def test_the_order_in_time_is_at_least_three(habitat):
    def miss(steps):
        with Problem(habitat, LOGISTIC, 1).discretised({}) as discrete:
            start = np.full((1, discrete.equation.space.unknowns), 0.1)
            # So loose a tolerance leaves the steps to the output times.
            *_, (_, end) = algebra_for(discrete.equation).integrate(
                discrete.equation, np.ones(1), start, np.linspace(0, 2, steps + 1).tolist(), 0.1
            )
        return abs(end[0, 0] - 1 / (1 + 9 * np.exp(-2)))

    assert np.log2(miss(16) / miss(32)) > 2.8


@pytest.mark.parametrize("habitat", HABITATS)
@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_the_error_follows_the_tolerance(habitat, tolerance):
    result = ed.evolve(habitat, LOGISTIC, 1, initial=0.01, end=10, outputs=6, tolerance=tolerance)
    assert list(result.t) == [0, 2, 4, 6, 8, 10]
    assert result.total == approx(9 / (1 + 99 * np.exp(-result.t)), rel=10 * tolerance)


def test_the_front_runs_at_the_speed_of_the_exact_wave():
    result = ed.evolve(
        ed.Interval(120, 240),
        LOGISTIC,
        1,
        initial="(1 + exp((x - 50)/sqrt(6)))**-2",
        end=10,
        outputs=3,
        degree=2,
    )
    assert np.diff(result.total) / 5 == approx(5 / 6**0.5, rel=1e-5)


@pytest.mark.parametrize("D", [0, 1e-2, 1e12])
@pytest.mark.parametrize(
    ("habitat", "x", "degree"),
    [(ed.patches(9), "i/9", None), (ed.Disc(1, 0.3), "x", 1), (ed.Disc(1, 0.3), "x", 2)],
)
def test_without_growth_the_total_is_conserved(habitat, x, degree, D):
    result = ed.evolve(
        habitat,
        INERT,
        D,
        initial=f"{x} > 0.4",
        preference=f"2 + {x}",
        mobility=f"2 - {x}",
        end=5,
        outputs=3,
        degree=degree,
        tolerance=1e-4,
    )
    assert result.total == approx(np.full(3, result.total[0]), rel=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_nothing_grows_ahead_of_a_front(degree):
    result = ed.evolve(
        ed.Interval(300, 600 // degree),
        LOGISTIC,
        1,
        initial="x < 2",
        end=80,
        outputs=9,
        degree=degree,
        tolerance=1e-4,
    )
    assert 140 < result.total[-1] < 170
    assert result.min.min() >= (-1e-12 if degree == 1 else -0.1)


@pytest.mark.slow
@pytest.mark.parametrize("habitat", HABITATS)
@pytest.mark.parametrize(
    ("law", "options"),
    [
        (lambda x: ed.Monod(f"2 + {x}", 1, 1), {"preference": "K**0.5"}),
        (lambda x: ed.MacArthur(1, f"2 + {x}", 1, 1, 1, 0.5), {"resource_ratio": 0.5}),
    ],
)
def test_a_run_stops_at_the_state_that_a_sweep_finds(habitat, law, options):
    law = law("i" if habitat is HABITATS[0] else "x")
    result = ed.evolve(habitat, law, 0.3, end=1e5, stop_at_steady=True, **options)
    assert result.t[-1] == result.steady_at < 1e3
    assert result.total[-1] == approx(ed.sweep(habitat, law, 0.3, **options).total[0], rel=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("habitat", HABITATS)
def test_a_batch_culture_turns_its_substrate_into_consumers(habitat):
    start = {"R": "1 + i" if habitat is HABITATS[0] else "1 + x", "N": 0.1}
    result = ed.evolve(
        habitat, ed.Batch(rho=1, epsilon=0.5), 1, initial=start, resource_ratio=3, end=30, outputs=7
    )
    assert result.total + 0.5 * result.resource_total == approx(np.full(7, result.capacity), rel=1e-8)
    assert result.resource_total[-1] < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("habitat", HABITATS)
def test_an_allee_effect_decides_by_the_start(habitat):
    totals = [
        ed.evolve(habitat, ed.Custom("(1 - u)*(u - 0.2)"), 1, initial=u, end=200).total[-1]
        for u in (0.1, 0.3)
    ]
    assert totals == approx([0, 9], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("habitat", HABITATS)
def test_a_blow_up_is_reported_with_its_time(habitat):
    with pytest.raises(ed.SolveError, match=r"ended at t = (1|0\.999|1\.000).*F stays positive"):
        ed.evolve(habitat, ed.Custom("u"), 1, initial=1, end=2, tolerance=1e-4)


@pytest.mark.parametrize("outputs", [2, 7])
def test_a_few_who_cross_a_sink_found_a_patch_on_time(outputs):
    r, start = np.r_[1, -np.ones(18), 1], np.eye(20)[0]
    laplacian = np.eye(20, k=1) + np.eye(20, k=-1) - np.diag(np.r_[1, np.full(18, 2), 1])
    exact = solve_ivp(
        lambda _, u: u * (r - u) + 0.1 * laplacian @ u, (0, 60), start, "DOP853", rtol=1e-10, atol=1e-60
    )
    result = ed.evolve(
        ed.patches(20, "chain"), ed.Verhulst(r, 1), 0.1, initial=start, end=60, outputs=outputs
    )
    assert result.total[-1] == approx(exact.y[:, -1].sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("D", "degree", "warned"), [(0, 2, True), (1e-4, 1, True), (0, 1, False), (0.1, 2, False)]
)
def test_a_front_that_the_cells_cannot_carry_is_noted(D, degree, warned):
    result = ed.evolve(
        ed.Interval(1, 10), LOGISTIC, D, initial="x < 0.3", end=5, degree=degree, tolerance=1e-3
    )
    assert any("thinner than the cells" in note for note in result.notes) == warned


def test_growth_from_next_to_nothing_is_no_blow_up():
    assert ed.evolve(ed.patches(1), LOGISTIC, 0, initial=1e-120, end=400, tolerance=1e-3).total[-1] == approx(
        1
    )


def test_a_resource_recovers_on_time_from_a_crash_of_many_orders():
    def logarithms(_, y):
        return [1 - np.exp(y[0]) / 25 - np.exp(y[1]), np.exp(y[0]) - 1]

    exact = solve_ivp(logarithms, (0, 30), np.log([25, 0.1]), "LSODA", rtol=1e-10, atol=1e-10)
    result = ed.evolve(
        ed.Interval(1, 4), ed.MacArthur(1, 25, 1, 1, 1, 1), 1, end=30, outputs=2, tolerance=1e-4
    )
    assert result.total[-1] == approx(np.exp(exact.y[1, -1]), rel=0.03)


@pytest.mark.slow
def test_patches_follow_a_boom_and_bust():
    """The resource falls below 1e-80, and the second boom comes on time."""

    def logarithms(_, y):
        return [1 - np.exp(y[0]) / 200 - np.exp(y[1]), np.exp(y[0]) - 1]

    result = ed.evolve(ed.patches(2), ed.MacArthur(1, 200, 1, 1, 1, 1), 1, end=220, outputs=45)
    exact = solve_ivp(logarithms, (0, 220), np.log([200, 0.1]), "LSODA", result.t, rtol=1e-11, atol=1e-11).y
    assert exact[0].min() < np.log(1e-80) and np.diff(exact[1, 1:]).max() > 100
    assert np.log(np.array([result.resource_total, result.total]) / 2) == approx(exact, abs=0.05)
