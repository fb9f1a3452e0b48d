"""Steady states on patches, against closed forms and against the dynamics."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse
from scipy.integrate import solve_ivp

import ecodiffuse as ed

magnitudes = st.integers(-900, 900).map(lambda k: 10 ** (k / 100))
contrasts = st.integers(-300, 300).map(lambda k: 10 ** (k / 100))


@pytest.mark.slow
@given(magnitudes, magnitudes, contrasts, contrasts, st.just(1) | contrasts)
def test_two_patches_follow_their_closed_forms(r, K, r_ratio, K_ratio, asymmetry):
    exact = ed.TwoPatches([r, r * r_ratio], [K, K * K_ratio], [1, asymmetry])
    D = [0, 1e-8 * r, 1e10 * r]
    result = ed.sweep(
        ed.patches(2), ed.PearlVerhulst(exact.r, exact.K), D, preference=exact.preference, fields=False
    )
    assert result.mixed_total == approx(exact.mixed_total, rel=1e-12, abs=0)
    assert result.total[-1] == approx(exact.mixed_total, rel=1e-4, abs=0)
    assert result.slope_at_zero == approx(exact.slope_at_zero, rel=1e-9, abs=1e-10 * K / r)
    assert result.pattern == exact.pattern
    assert list(result.crossings) == approx([exact.crossing] if exact.crossing else [], rel=1e-6, abs=0)


def test_a_fine_chain_converges_to_the_interval():
    interval = ed.sweep(ed.Interval(1, 40), ed.Monod(r="3 + cos(pi*x)", a=1, q="1 + x"), 0.1, degree=4).total[
        0
    ]
    misses = []
    for n in (20, 40):
        law = ed.Monod(r=f"3 + cos(pi*(i - 0.5)/{n})", a=1, q=f"1 + (i - 0.5)/{n}")
        misses.append(ed.sweep(ed.patches(n, "chain"), law, 0.1 * n**2).total[0] / n - interval)
    assert misses[0] / misses[1] == approx(4, rel=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_random_directed_networks_with_sinks_match_the_dynamics(seed):
    rng = np.random.default_rng(seed)
    n = 70 if seed == 0 else 8
    rates = rng.uniform(0.1, 1, (n, n)) * (rng.random((n, n)) < 1.5 / n) * (1 - np.eye(n))
    r, preference = rng.uniform(-1, 1.2, n), rng.uniform(0.5, 2, n)
    result = ed.sweep(ed.network(rates), ed.Verhulst(r, 1), [0.05, 0.7, 20, 1e12], preference=preference)
    dispersal = (rates.T - np.diag(rates.sum(axis=1))) / preference
    for D in result.D[:3]:
        path = solve_ivp(
            lambda _, u, D=D: u * (r - u) + D * dispersal @ u,
            (0, 1e6),
            np.ones(n),
            "LSODA",
            rtol=1e-10,
            atol=1e-14,
        )
        assert result.field(D) == approx(path.y[:, -1], abs=1e-7)
    assert result.total[-1] == approx(result.mixed_total, rel=1e-9)


def test_a_river_washes_everything_to_its_mouth():
    river = ed.network(np.eye(4, k=1))
    assert ed.sweep(river, ed.PearlVerhulst(r=1, K=[5, 6, 7, 2]), 1e6).mixed_total == approx(2)
    doomed = ed.sweep(river, ed.Verhulst(r=[0.5, 3, 1, -1], alpha=1), [2.99, 3.01])
    assert doomed.critical_D == approx(3)
    assert doomed.total[0] > 0 == doomed.total[1]


def test_a_source_and_a_sink():
    result = ed.sweep(ed.patches(2), ed.Verhulst(r=[1, -3], alpha=1), [0, 1.5 - 1e-7, 1.5, 2])
    assert result.critical_D == approx(1.5, rel=1e-13)
    assert result.total == approx([1, 0, 0, 0], abs=1e-6)
    assert result.total[1] > 0


def test_a_habitat_without_sources_is_empty():
    result = ed.sweep(ed.patches(3), ed.Verhulst(r=-1, alpha=1), [0, 1])
    assert (list(result.total), result.critical_D, result.pattern) == ([0, 0], 0, "neutral")


def test_a_large_network_is_a_ring_of_small_ones():
    law, D = ed.PearlVerhulst(r="K**1.3", K="2 + sin(i*pi/5)"), [*np.geomspace(0.01, 100, 9), 1e12]
    small, large = (ed.sweep(ed.patches(n), law, D, fields=False) for n in (10, 5000))
    assert large.total == approx(500 * small.total, rel=1e-10)
    assert [peak.D for peak in large.peaks] == approx([peak.D for peak in small.peaks], rel=1e-6)


def test_a_large_directed_ring_with_sinks_is_a_ring_of_small_ones():
    law = ed.Verhulst(r="sin(i*pi/5) - 0.2", alpha=1)
    small, large = (
        ed.sweep(ed.network(sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)), law, [0.1, 1])
        for n in (10, 300)
    )
    assert large.total == approx(30 * small.total, rel=1e-10)
    assert large.critical_D == approx(small.critical_D, rel=1e-8)


def test_members_side_by_side_match_members_one_by_one():
    law, D = ed.Verhulst(r="where(i == 1, 1, s)", alpha="where(i == 1, 1, a)"), [0, 1e-2, 1, 100]
    values = {"s": np.linspace(-2, 3, 11), "a": np.geomspace(0.3, 4, 7)}
    family = ed.sweep(ed.patches(2), law, D, parameters=values)
    assert len(family.members) == 77
    for member in family.members[::3]:
        alone = ed.sweep(ed.patches(2), law, D, parameters=member.parameters)
        assert member.total == approx(alone.total, rel=1e-11)
        assert (member.pattern, member.critical_D) == (alone.pattern, approx(alone.critical_D))
        assert [*member.crossings, *np.ravel(member.peaks)] == approx(
            [*alone.crossings, *np.ravel(alone.peaks)]
        )


@pytest.mark.parametrize("weak", [1e-6, 1e-12])
def test_a_weak_link_keeps_its_critical_D(weak):
    # The first two patches are one sink, with r = -1/2, beside the third.
    result = ed.sweep(
        ed.network([[0, 1, 0], [1, 0, weak], [0, weak, 0]]), ed.Verhulst([1, -2, 0.5], 1), 0.9 / weak
    )
    assert result.critical_D == approx(1 / weak + 1, rel=1e-10)
    assert result.total[0] == approx(0.0422, rel=0.01)


def test_an_ill_conditioned_critical_D_has_an_honest_error():
    result = ed.sweep(ed.patches(2), ed.Verhulst([1, -1 - 2**-20], 1), 1)
    assert abs(result.critical_D - (2**20 + 1)) < result.critical_D_error < 0.1
