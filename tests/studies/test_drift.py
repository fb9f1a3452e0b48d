"""Directed networks whose states span more than the range of a double, against decimal arithmetic."""

from contextlib import contextmanager

import numpy as np
import pytest
from pytest import approx

import drifting
import ecodiffuse as ed
from drifting import branching, divide, habitat, lattice, river
from ecodiffuse.api.problem import Problem
from ecodiffuse.solvers.monotone import MonotoneNewton
from ecodiffuse.solvers.steady import SteadyStateSolver


def rising(n):
    return 1 + np.arange(n) / n


def into_a_sink(n):
    return np.append(np.ones(n - 1), -5)


def sinks_at_the_head(n):
    return np.where(np.arange(n) < n // 2, -3.0, 1)


@contextmanager
def steady(links, growth):
    r = growth(1 + max(map(max, links)))
    with Problem(habitat(links), ed.Verhulst(r, 1), [1]).discretised({}) as discrete:
        yield SteadyStateSolver(discrete.equation), r


def complete(n):
    rng = np.random.default_rng(0)
    return {(i, j): rng.random() for i in range(n) for j in range(n) if i != j}


@pytest.mark.parametrize(
    "links",
    [
        river(400, 0.1),
        divide(60, 0.2),
        branching(300, 1e-3, np.random.default_rng(1)),
        river(100, 0.01) | {(99, 0): 1e-9},
        lattice(divide(30, 0.1), 12, 0.3),
        complete(40),
    ],
    ids=["river", "divide", "branching", "cycle", "lattice", "complete"],
)
def test_the_mixed_total(links):
    with steady(links, rising) as (solver, r):
        assert solver.mixed_total[0] == approx(drifting.mixed_total(links, r), rel=1e-12)


def test_basins_share_the_population_across_a_valley_that_underflows():
    # Each basin falls fourfold a patch from its end, to 1e-900 at the divide. The first holds 4/5 of the
    # population, so the total is (Σδ)²/Σδ² = (5/3)²/(17/15).
    with steady(divide(3000, 0.25), np.ones) as (solver, _):
        assert solver.mixed_total[0] == approx(125 / 51, rel=1e-13)


@pytest.mark.parametrize(
    ("links", "growth"),
    [
        (river(60, 0.1), into_a_sink),
        (river(1000, 1e-3), into_a_sink),
        (branching(200, 0.01, np.random.default_rng(2)), into_a_sink),
        (river(80, 0.01) | {(79, 0): 1e-30}, into_a_sink),
        ({link: rate for link, rate in river(90, 0.05).items() if link != (50, 49)}, into_a_sink),
        (divide(60, 0.1), sinks_at_the_head),
        (lattice(divide(24, 0.1), 10, 0.3), sinks_at_the_head),
        (complete(40), sinks_at_the_head),
    ],
    ids=["river", "long", "branching", "cycle", "reducible", "divide", "lattice", "complete"],
)
def test_the_critical_D_lies_within_its_error(links, growth):
    with steady(links, growth) as (solver, r):
        critical, error = solver.critical_D[0], solver.critical_D_error[0]
    assert error < 1e-9 * critical
    assert drifting.persists(links, r, critical - error)
    assert not drifting.persists(links, r, critical + error)


def test_R0_of_a_cycle_with_one_source():
    # A newborn has 3/D young on each visit to the source, and survives a lap with chance (D/(D + 1))⁴.
    with steady({(k, (k + 1) % 5): 1 for k in range(5)}, np.ones) as (solver, _):
        R0 = solver.algebra.reproduction_number(np.array([3.0, 0, 0, 0, 0]), np.array([0.0, 1, 1, 1, 1]))
        assert R0(np.array([2.0]), np.array([True]))[0] == approx(1.5 / (1 - (2 / 3) ** 4), rel=1e-14)


def barrier(n):
    """A source at the head, a stretch that thins its young to 1e-360, and one that multiplies them again."""
    return np.r_[3, np.full(60, -1e6), np.full(n - 61, 1 - 2**-10)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("links", "growth", "D"),
    [
        (river(300, 0.1), rising, 3),
        (river(300, 1e-3), rising, 1.5),
        (river(200, 0.1), into_a_sink, 2.137),
        (river(200, 1e-12), barrier, 1),
        (divide(60, 0.2), rising, 1e20),
        (lattice(river(40, 0.01), 8, 0.3), rising, 2),
    ],
    ids=["front", "strong", "near extinction", "barrier", "divide", "lattice"],
)
def test_the_steady_total(links, growth, D):
    with steady(links, growth) as (solver, r):
        alive = np.ones((1, 1), dtype=bool)
        root = MonotoneNewton(solver.newton)(np.array([float(D)]), alive, solver.ceiling, None)
        solution = solver._accept(np.array([float(D)]), root, keep=False)
    assert solution.total[0] == approx(drifting.total(links, r, D), rel=1e-12, abs=solution.noise[0])
    assert solution.noise[0] < 1e-9 * len(r)


def test_a_family_of_rivers_has_a_critical_D_for_each_member():
    links, law = river(30, 0.05), ed.Verhulst("where(i == 30, -5, s)", 1)
    for member in ed.sweep(habitat(links), law, 0.1, parameters={"s": [0.5, 1, 2]}, fields=False).members:
        r = np.append(np.full(29, member.parameters["s"]), -5)
        assert drifting.persists(links, r, member.critical_D * (1 - 1e-11))
        assert not drifting.persists(links, r, member.critical_D * (1 + 1e-11))


def test_a_sweep_of_a_long_river_gives_its_totals():
    links, r, D = river(400, 0.1), rising(400), [0.1, 3, 1e4]
    result = ed.sweep(habitat(links), ed.Verhulst(r, 1), D, fields=False)
    assert result.mixed_total == approx(drifting.mixed_total(links, r), rel=1e-12)
    assert result.total[:2] == approx([drifting.total(links, r, d) for d in D[:2]], rel=1e-9)
    assert result.total[2] == approx(result.mixed_total, rel=1e-3)
