"""The colour scale suits the values, and its labels stand where their values do."""

import numpy as np
import pytest
from pytest import approx

from ecodiffuse.report.pictures.maps.scales import density_scale, difference_scale

pytestmark = pytest.mark.filterwarnings("error")

DECADES, MODEST = np.geomspace(0.01, 100, 1001), np.linspace(1, 2, 1001)


def test_a_modest_habitat_stays_linear_though_u_vanishes_ahead_of_a_front():
    scale = density_scale([MODEST, np.geomspace(1e-40, 1, 1001)], MODEST)
    assert (scale.name, *scale.fractions(np.array([0.5, 1]))) == ("", 0.25, 0.5)
    assert difference_scale(DECADES, scale).name == ""


def test_decades_are_evenly_spaced():
    scale = density_scale([DECADES, np.ones(1001)], DECADES)
    assert scale.name == "log scale"
    assert scale.ticks(4) == [(0, "0.01"), (0.25, "0.1"), (0.5, "1"), (0.75, "10"), (1, "100")]


@pytest.mark.parametrize("lowest", [0, -3])
def test_zeros_and_sinks_have_a_place_on_a_logarithmic_scale(lowest):
    K = np.r_[DECADES, np.full(500, lowest), np.nan]
    scale = density_scale([K], K)
    bottom, *decades, outside = scale.fractions(np.array([lowest, 0.1, 1, 10, 100, np.nan]))
    assert scale.name == "log scale through 0" and bottom == 0 and np.isnan(outside)
    assert np.diff(decades) == approx(1 - decades[2]) and 1 - decades[2] > 0.1
    assert "0" in dict(scale.ticks(4)).values()


def test_a_few_outliers_leave_the_colours_to_the_rest():
    K = np.r_[MODEST, 0, 1e6, 1e9]
    scale = density_scale([K], K)
    assert scale.name == "quantile scale"
    assert scale.fractions(np.array([0, 1.25, 1.5, 1.75, 1e9])) == approx([0, 0.25, 0.5, 0.75, 1], abs=0.02)
    places, labels = zip(*scale.ticks(4), strict=True)
    assert (labels[0], labels[-1]) == ("0", "10⁹")
    assert scale.fractions(np.array(labels[1:-1], float)) == approx(places[1:-1], abs=1e-4)


@pytest.mark.parametrize("differences", [DECADES, np.r_[MODEST, 1e6]])
def test_gains_and_losses_of_one_size_are_equally_strong(differences):
    scale = difference_scale(differences, density_scale([DECADES], DECADES))
    loss, zero, gain = scale.fractions(np.array([-1.5, 0, 1.5]))
    assert zero == approx(0.5) and gain - zero == approx(zero - loss) and gain > 0.7
    places = np.array([at for at, _ in scale.ticks(4)])
    assert places == approx(1 - places[::-1], abs=2e-4)


def test_rounding_errors_are_not_coloured():
    scale = difference_scale(1e-16 * DECADES, density_scale([DECADES], DECADES))
    assert scale.fractions(1e-16 * DECADES) == approx(0.5, abs=1e-6)


def test_any_mixture_of_extremes_gets_a_scale_that_holds_it():
    random, extremes = np.random.default_rng(0), [-1e4, -1, 0, 1e-200, 1e-9, 1, 1 + 1e-12, 30, 1e12]
    for count in [1, 2, 3, 200] * 50:
        K, u = (random.choice(extremes, count, p=random.dirichlet([0.2] * 9)) for _ in "Ku")
        densities = density_scale([K, abs(u)], K)
        for scale, values in (
            (densities, np.r_[K, abs(u)]),
            (difference_scale(abs(u) - K, densities), abs(u) - K),
        ):
            fractions = scale.fractions(np.sort(values))
            assert (np.diff(np.r_[0, fractions, 1]) > -1e-9).all() and scale.ticks(4)
