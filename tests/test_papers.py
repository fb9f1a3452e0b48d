"""The shipped cases of the source papers give the papers' numbers."""

from functools import cache
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import ecodiffuse
from ecodiffuse.studies.two_patches import TwoPatches

PAPERS = Path(__file__).parents[1] / "cases" / "papers"


@cache
def swept(name):
    return ecodiffuse.read_case(PAPERS / f"{name}.toml").sweep()


def members(name, parameter):
    return {member.parameters[parameter]: member for member in swept(name).members}


def printed(text):
    """A number to within one unit of its last digit: the tables sometimes truncate."""
    return approx(float(text), abs=10.0 ** -len(text.partition(".")[2]))


def signs(values):
    return "".join(sign for sign, _ in groupby("+" if value > 0 else "-" for value in values))


# DeAngelis, Ni and Zhang 2016


def capacity_and_limit(law, gamma, total):
    """`total(p)` sums s**p over the patches, or integrates it along the line."""
    return {
        "verhulst": (100 * total(gamma - 1), 500 * total(gamma) / total(1)),
        "pearl-verhulst": (10 * total(1), 50 * total(gamma) / total(gamma - 1)),
        "monod": (1000 * total(gamma - 1) - 500, 5000 * total(gamma) / total(1) - 500),
    }[law]


@pytest.mark.slow
@pytest.mark.parametrize("law", ["verhulst", "pearl-verhulst", "monod"])
@pytest.mark.parametrize(
    ("space", "total", "accuracy"),
    [
        ("ring", lambda p: sum(i**p for i in range(1, 6)), 1e-10),
        ("line", lambda p: (5.5 ** (p + 1) - 0.5 ** (p + 1)) / (p + 1), 1e-6),
    ],
    ids=["ring", "line"],
)
def test_figures_1_to_3_turn_from_loss_to_gain_at_gamma_one(law, space, total, accuracy):
    if space == "line":
        pytest.importorskip("mpi4py.MPI")
        pytest.importorskip("dolfinx")
    family = members(f"{space}-{law}", "gamma")
    assert list(family) == approx(np.linspace(0.7, 1.5, 9))
    for gamma, result in family.items():
        capacity, limit = capacity_and_limit(law, gamma, total)
        assert (result.capacity, result.mixed_total) == approx((capacity, limit), rel=accuracy)
        assert result.total[0] == approx(capacity, rel=0.01)
        assert result.total[-1] == approx(limit, rel=0.01)
        if gamma == 1:
            assert result.mixed_total == approx(result.capacity, rel=accuracy)
        else:
            assert np.sign(result.excess[-1]) == np.sign(gamma - 1)


# Arditi, Lobry and Sari 2015


def test_figure_1_has_three_domains():
    family = swept("two-patches-pattern-map").members
    assert len(family) == 400
    for result in family:
        r1, r2 = result.parameters["r1"], result.parameters["r2"]
        assert result.pattern == ("loss" if r2 <= r1 else "gain" if r2 / 2 >= r1 else "gain-then-loss"), (
            r1,
            r2,
        )


@pytest.mark.parametrize(
    ("pattern", "slope", "limit", "crossings"),
    [("gain", 0.75, 5 / 3, []), ("loss", -0.375, 1.5, []), ("gain-then-loss", 0.5, 1.8, [1.2])],
)
def test_figure_2_and_table_1(pattern, slope, limit, crossings):
    result = swept(f"two-patches-{pattern}")
    assert result.pattern == pattern
    assert (result.slope_at_zero, result.mixed_total) == approx((slope, limit))
    assert list(result.crossings) == approx(crossings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "row"),
    [
        # σ₁, σ₂, M₁, M₂; the reduced and the full slope; the reduced and the full limit; M₁ + M₂
        ("gains-more", "0.500 1.000 0.500 1.000 0.500 2.750 1.500 1.500 1.500"),
        ("changes-order", "1.300 2.700 0.464 2.531 0.824 2.158 2.069 2.705 2.995"),
        ("gains-where-reduced-loses", "1.500 0.200 0.750 1.875 -4.875 -4.500 1.614 3.148 2.625"),
        ("loses-where-reduced-gains", "0.250 1.250 0.333 1.111 2.489 2.322 1.600 1.067 1.444"),
        ("opposite-slopes", "0.540 0.600 0.225 6.000 1.07 -5.68 0.91 0.66 6.225"),
    ],
)
def test_table_3(name, row):
    *reduced, reduced_slope, slope, reduced_limit, limit, capacity = row.split()
    result = swept(f"consumer-{name}")
    assert result.capacity == printed(capacity)
    assert result.slope_at_zero == printed(slope)
    assert result.mixed_total == printed(limit)

    logistic = TwoPatches(r=np.array(reduced[:2], float), K=np.array(reduced[2:], float))
    assert logistic.slope_at_zero == approx(float(reduced_slope), rel=2e-3)
    assert logistic.mixed_total == approx(float(reduced_limit), rel=5e-3)
    first_slope = (result.reduced_total[0] - result.capacity) / result.D[0]
    assert first_slope == approx(float(reduced_slope), rel=0.03)
    assert result.reduced_total[-1] == approx(float(reduced_limit), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "full", "reduced"),
    [
        ("gains-more", "+", "+"),
        ("changes-order", "+-", "+-"),
        ("gains-where-reduced-loses", "-+", "-"),
        ("loses-where-reduced-gains", "+-", "+"),
        ("opposite-slopes", "-+-", "+-"),
    ],
)
def test_figures_3_to_5_can_disagree_with_the_reduced_model_in_sign(name, full, reduced):
    result = swept(f"consumer-{name}")
    assert signs(result.excess) == full
    assert signs(result.reduced_total - result.capacity) == reduced


def test_figure_3_orders_the_full_and_the_reduced_total():
    a, b = swept("consumer-gains-more"), swept("consumer-changes-order")
    assert signs(a.total - a.reduced_total) == "+"
    assert signs(b.total - b.reduced_total) == "+-+"


def test_figure_6a_is_its_reduced_model():
    result = swept("consumer-matches-reduced")
    assert result.total == approx(result.reduced_total, rel=1e-8)


@pytest.mark.parametrize(("conversion", "critical"), [(0.1, 0.0516), (1, 0.516)])
def test_figure_6b_parts_from_its_reduced_model_where_the_resource_dies_out(conversion, critical):
    result = members("consumer-exhausts-resource", "conversion")[conversion]
    alive = critical > result.D
    resource = np.array([result.field(D, name="R")[0] for D in result.D])
    assert (resource[alive] > 1e-3).all()
    assert resource[~alive] == approx(0, abs=1e-9)
    assert result.total[alive] == approx(result.reduced_total[alive], rel=1e-8)
    assert (result.total[~alive] > result.reduced_total[~alive]).all()


def test_batch_reactors_conserve_what_their_reduced_model_gains():
    result = swept("batch-reactors")
    assert result.total == approx(5, rel=1e-7)
    assert (result.reduced_total > 5).all()


# Arditi, Lobry and Sari 2018; Ramos-Jiliberto and Moisset de Espanés 2017


@pytest.mark.parametrize(("asymmetry", "pattern"), [(0.3, "gain-then-loss"), (1, "gain"), (2, "loss")])
def test_asymmetry_chooses_the_regime(asymmetry, pattern):
    result = members("asymmetry-three-regimes", "asymmetry")[asymmetry]
    exact = TwoPatches(r=(1, 2), K=(1.4, 2), preference=(1, asymmetry))
    assert result.pattern == exact.pattern == pattern
    assert list(result.crossings) == approx([exact.crossing] if exact.crossing else [])
    assert (result.slope_at_zero, result.mixed_total) == approx((exact.slope_at_zero, exact.mixed_total))


@pytest.mark.parametrize(("asymmetry", "turn"), [(0.2, "-"), (8, "+")])
def test_equilibria_follow_the_ellipse_from_isolation_to_perfect_mixing(asymmetry, turn):
    result = members("asymmetry-phase-plane", "asymmetry")[asymmetry]
    r, K = np.array([1, 2]), np.array([1.4, 2])
    u = np.array([result.field(D) for D in result.D])
    assert (r * u * (1 - u / K)).sum(axis=1) == approx(0, abs=1e-9)
    assert u[0] == approx(K, rel=0.01)
    assert u[-1, 1] / u[-1, 0] == approx(asymmetry, rel=0.01)
    assert signs(np.diff(u[:, 1] / u[:, 0])) == turn


def test_balanced_dispersal_keeps_each_patch_at_capacity():
    result = swept("balanced-dispersal")
    assert result.pattern == "neutral"
    for D in result.D:
        assert result.field(D) == approx([1.4, 2], rel=1e-10)
