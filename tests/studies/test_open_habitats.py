"""Flows and open edges, against closed forms and a solver of boundary value problems."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_bvp
from scipy.optimize import brentq
from scipy.special import jn_zeros

import ecodiffuse as ed

EVEN = ed.Verhulst(r=1, alpha=1)
HOSTILE = {"kind": "hostile"}
OUTFLOW = {"on": "right", "kind": "outflow"}


def river_rate(D, q, L, mouth):
    """With r = 1, a closed source, and a mouth that loses mouth * q * u. Liouville's transform gives it."""
    a, b = q / (2 * D), (mouth - 0.5) * q / D
    k = brentq(lambda k: k * L - np.arctan2(a, k) - np.arctan2(b, k), 1e-12, np.pi / L)
    return 1 - q**2 / (4 * D) - D * k**2


def line_total(D, velocity, growth, left, right, preference=np.ones_like, mobility=np.ones_like):
    """On (0, 1). Each end loses this multiple of u, or is hostile if that is None."""

    def slopes(x, y):
        v, J, _ = y
        u = preference(x) * v
        return np.array([(velocity(x) * u - J) / (D * mobility(x)), u * growth(x, u), u])

    def ends(a, b):
        conditions = [
            v if loss is None else outward * J - loss * preference(np.array(x)) * v
            for (v, J, _), loss, outward, x in ((a, left, -1, 0.0), (b, right, 1, 1.0))
        ]
        return np.array([*conditions, a[2]])

    x = np.linspace(0, 1, 200)
    found = solve_bvp(slopes, ends, x, np.array([3 + 0 * x, 0 * x, x]), tol=1e-9, max_nodes=100_000)
    assert found.success and found.y[2, -1] > 0.05
    return found.y[2, -1]


@pytest.mark.parametrize(
    "boundary, left, right",
    [
        ([], 0, 0),
        ([OUTFLOW], 0, 0.6),
        ([{"kind": "outflow"}], 0, 0.6),
        ([HOSTILE, {"on": "left", "kind": "closed"}], 0, None),
        ([HOSTILE, {"where": "x == 1", "kind": "leaky", "leak": "x/4", "permeability": 2}], None, 0.65),
    ],
)
def test_every_term_together_on_a_line(boundary, left, right):
    exact = line_total(
        0.2, lambda x: 0.3 * (1 + x), lambda x, u: 4 + x - u, left, right, lambda x: 1 + x**2, lambda x: 2 - x
    )
    options = {"velocity": "0.3*(1 + x)", "preference": "1 + x**2", "mobility": "2 - x", "boundary": boundary}
    misses = []
    for cells, degree in ((20, 1), (40, 1), (20, 3)):
        result = ed.sweep(ed.Interval(1, cells), ed.Verhulst("4 + x", 1), 0.2, degree=degree, **options)
        misses.append(abs(result.excess[0] - (exact - 4.5)))
        assert misses[-1] - 1e-8 < result.error[0] < 10 * misses[-1] + 1e-8  # the reference has 9 digits
    assert misses[0] / misses[1] == approx(4, rel=0.2)
    assert misses[2] < 1e-6


@pytest.mark.parametrize("habitat", [ed.Rectangle([1, 0.5], [8, 3]), ed.Box([1, 0.5, 1], [6, 1, 1])])
@pytest.mark.slow
def test_a_flow_along_one_axis_is_that_on_a_line(habitat):
    exact = line_total(0.2, lambda x: 0.5 + 0 * x, lambda x, u: 4 + x - u, 0.3, 0.5)
    boundary = [OUTFLOW, {"on": "left", "kind": "leaky", "leak": 0.3}]
    velocity = [0.5, 0, 0][: habitat.dimension]
    for degree in (1, 2):
        result = ed.sweep(
            habitat, ed.Verhulst("4 + x", 1), 0.2, velocity=velocity, boundary=boundary, degree=degree
        )
        assert abs(result.total[0] - exact / 2) < result.error[0] < 0.02 / degree**4
        assert [part.measure for part in result.boundaries] == approx([0.5, 0.5])


def test_the_critical_size_of_an_interval():
    D = np.array([0, 0.01, 0.1, 0.2, 1e9])
    result = ed.sweep(ed.Interval(1, 30), EVEN, D, boundary=HOSTILE, degree=3, growth_rate=True)
    assert result.growth_rate == approx(1 - D * np.pi**2, rel=1e-7)
    assert (abs(result.growth_rate - (1 - D * np.pi**2)) <= result.growth_rate_error).all()
    assert result.thresholds == (result.critical_D,)
    assert abs(result.critical_D - np.pi**-2) < result.critical_D_error < 1e-6
    assert result.total[[0, 3, 4]] == approx([1, 0, 0], abs=1e-14)
    assert result.mixed_total == 0 and result.slope_at_zero is None


def test_the_critical_size_of_a_disc():
    result = ed.sweep(ed.Disc(2, 1), EVEN, 0.1, boundary={"on": "rim"} | HOSTILE, degree=3, estimate=False)
    assert result.critical_D == approx(4 / jn_zeros(0, 1)[0] ** 2, rel=1e-4)
    assert result.thresholds == ()
    assert result.boundaries[0].measure == approx(4 * np.pi, rel=1e-6)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_river_with_a_hostile_mouth_has_two_thresholds(degree):
    exact = [brentq(lambda D: river_rate(D, 0.5, 3, 1e12), *ends) for ends in ((0.01, 0.3), (0.3, 10))]
    boundary = {"on": "right"} | HOSTILE
    result = ed.sweep(
        ed.Interval(3, 30), EVEN, [0.03, 0.3, 3], velocity=0.5, boundary=boundary, degree=degree
    )
    assert (abs(np.subtract(result.thresholds, exact)) < result.threshold_errors).all()
    assert result.thresholds == approx(exact, rel=0.1 / 30 ** (degree - 1))
    assert result.critical_D == approx(result.thresholds[1], rel=1e-8)
    assert (result.total > 0).tolist() == [False, True, False]


def test_a_narrow_window_of_persistence_between_two_empty_rows():
    peak = max(river_rate(D, 0.5, 3, 1e12) for D in np.geomspace(0.1, 2, 400))
    r = 1 - peak + 1e-4
    options = {"velocity": 0.5, "boundary": {"on": "right"} | HOSTILE, "degree": 3, "growth_rate": True}
    result = ed.sweep(ed.Interval(3, 20), ed.Verhulst(r, 1), [0.11, 5], estimate=False, **options)
    assert [river_rate(D, 0.5, 3, 1e12) - 1 + r for D in result.thresholds] == approx([0, 0], abs=1e-7)
    assert result.thresholds[1] / result.thresholds[0] < 1.1
    assert result.critical_D == approx(result.thresholds[1])


@pytest.mark.parametrize("D, cells, degree", [(0.04, 300, 2), (2e-3, 600, 3), (5e-4, 1500, 3)])
def test_the_growth_rate_is_the_principal_one_however_far_from_normal(D, cells, degree):
    """The eigenfunction spans up to e to the power 1500."""
    options = {"velocity": 0.5, "boundary": OUTFLOW, "degree": degree, "growth_rate": True, "estimate": False}
    result = ed.sweep(ed.Interval(3, cells), EVEN, D, **options)
    assert result.growth_rate[0] == approx(river_rate(D, 0.5, 3, 1), rel=1e-4)


def test_a_small_refuge_upstream_is_not_hidden_by_what_the_flow_amplifies():
    growth = ed.Verhulst("where(x < 1, 2.2, 1.9)", 1)
    options = {"velocity": 1, "boundary": OUTFLOW, "degree": 2, "growth_rate": True, "estimate": False}
    short, long = (ed.sweep(ed.Interval(L, 20 * L), growth, 0.05, **options) for L in (4, 40))
    assert long.growth_rate[0] == approx(short.growth_rate[0], abs=1e-4)
    assert long.growth_rate[0] > 1.9 - 5


@pytest.mark.parametrize("D", [1e-2, 1e-5, 1e-9])
@pytest.mark.parametrize("degree", [1, 2, 4])
def test_a_steep_drift_neither_oscillates_nor_loses_individuals(D, degree):
    course = ed.evolve(
        ed.Interval(1, 20), ed.Verhulst(0, 0), D, velocity="1 + x", initial=1, end=3, outputs=4, degree=degree
    )
    assert course.total == approx(1, rel=1e-10)
    assert course.min.min() > -1e-4 * course.max.max()
    x, u = course.to_pyvista(3).points[:, 0], course.field(3)
    assert np.diff(u[x.argsort()]).min() > -1e-7 * u.max()
    assert any("adds a diffusion" in note for note in course.notes)


def jittered_square(n=12):
    """Many of its triangles are obtuse."""
    mesh = ed.Rectangle(1, n).share(0, 1)
    inner = (mesh.points > 0) & (mesh.points < 1)
    points = mesh.points + inner * np.random.default_rng(1).uniform(-0.3, 0.3, mesh.points.shape) / n
    return ed.Mesh(points, mesh.cells, "triangle")


@pytest.mark.parametrize("D", [1e-3, 1e-7])
def test_a_steep_flow_stays_positive_on_a_poor_mesh(D):
    velocity = ["0.5 - y + 0.3*x", "x - 0.5"]
    course = ed.evolve(
        jittered_square(), ed.Verhulst(0, 0), D, velocity=velocity, initial="x < 0.3", end=1, outputs=3
    )
    assert course.total == approx(0.3, rel=1e-6)
    assert course.min.min() > -1e-6


def test_the_error_counts_numerical_diffusion():
    """Coarse cells mix the habitat into a gain, while in truth the drift strands the population."""
    growth, options = ed.Verhulst("where(x > 0.4, 4, 1)", 1), {"velocity": -0.11}
    coarse = ed.sweep(ed.Interval(1, 7), growth, 3e-4, **options)
    fine = ed.sweep(ed.Interval(1, 1000), growth, 3e-4, degree=3, estimate=False, **options)
    assert coarse.excess[0] > 0 > fine.excess[0]
    assert abs(coarse.excess[0] - fine.excess[0]) < coarse.error[0]
    assert ed.sweep(ed.Interval(1, 7), growth, 3e-4, decide=True, **options).verdict == ("below",)


def test_a_population_that_only_numerical_diffusion_holds_in_a_long_river_is_in_doubt():
    result = ed.sweep(ed.Interval(100, 107), EVEN, 0.24, velocity=1, boundary=OUTFLOW)
    assert result.total[0] > 90  # but 4 D r < q², so in truth it is 0
    assert result.error[0] >= result.total[0]


def test_a_long_river_that_is_washed_out_is_decided():
    result = ed.sweep(ed.Interval(100, 2000), EVEN, 0.1, velocity=1, boundary=OUTFLOW, degree=2)
    assert result.total[0] == 0 and result.verdict == ("below",) and result.error[0] < 1e-6


@pytest.mark.parametrize("degree", [1, 3])
def test_what_grows_is_what_leaves(degree):
    boundary = [HOSTILE, OUTFLOW, {"on": "top", "kind": "leaky", "leak": "x", "permeability": 1}]
    boundary.append({"on": "left", "kind": "closed"})
    options = {"velocity": ["0.3*y", 0], "boundary": boundary, "degree": degree}
    result = ed.sweep(ed.Rectangle(1, 5), ed.Verhulst(3, 1), 0.05, estimate=False, **options)
    assert sorted(result.loss) == [1, 2, 3] and all(rates[0] > 0 for rates in result.loss.values())
    if degree > 1:
        import ufl
        from dolfinx import fem

        u = result.to_dolfinx(0.05)
        assert sum(result.loss.values())[0] == approx(fem.assemble_scalar(fem.form(u * (3 - u) * ufl.dx)))
    # Without growth, the loss is the fall of the total.
    course = ed.evolve(
        ed.Rectangle(1, 5), ed.Verhulst(0, 0), 0.05, initial="y", end=2, outputs=41, tolerance=1e-8, **options
    )
    falls = (course.total[19:-2] - course.total[21:]) / 0.1
    assert sum(course.loss.values())[20:-1] == approx(falls, rel=2e-3)


def test_the_flux_and_the_velocity_are_fields():
    result = ed.sweep(ed.Interval(3, 60), EVEN, 0.5, velocity=0.5, boundary=OUTFLOW, degree=3, estimate=False)
    x, flux = result.to_pyvista(0.5).points[:, 0], result.field(0.5, "flux")[:, 0]
    assert flux[[x.argmin(), x.argmax()]] == approx([0, result.loss[1][0]], abs=1e-6)
    assert result.field(0.5, "velocity") == approx(0.5)
    assert result.field(0.5, "boundary").tolist() == (2.0 * (x == 3)).tolist()


@pytest.mark.parametrize("options", [{"velocity": "0.4*x"}, {}])
def test_the_mixed_limit_is_approached(options):
    boundary = {"on": "right", "kind": "leaky", "leak": 0.3}
    growth = ed.Verhulst("1 + x", 1)
    result = ed.sweep(ed.Interval(1, 20), growth, [1e8, 1e30], boundary=boundary, growth_rate=True, **options)
    assert result.mixed_total == approx(1.2)
    assert result.total == approx(1.2, rel=1e-7) and result.growth_rate == approx(1.2, rel=1e-7)
    assert result.critical_D is None and (result.error < 1e-7).all()


def test_a_rotation_leaves_an_even_population_alone():
    result = ed.sweep(ed.Sphere(1, 0.7), EVEN, 0.1, velocity=["-y", "x", 0], degree=2, estimate=False)
    assert result.min == approx(1, abs=1e-3) and result.max == approx(1, abs=1e-3)


def test_closed_entries_and_a_still_flow_change_nothing():
    growth = ed.Verhulst("1 + x", 1)
    plain = ed.sweep(ed.Interval(1, 10), growth, [0, 0.1])
    same = ed.sweep(ed.Interval(1, 10), growth, [0, 0.1], velocity=0, boundary={"kind": "closed"})
    assert same.total == approx(plain.total, rel=1e-13) and same.slope_at_zero == approx(plain.slope_at_zero)


def test_the_growth_rate_of_a_closed_habitat():
    growth = ed.Verhulst("where(x < 0.25, 1, -1)", 1)

    def mismatch(rate, D=0.05):
        k, m = np.sqrt((1 - rate) / D), np.sqrt((1 + rate) / D)
        return k * np.tan(k / 4) - m * np.tanh(0.75 * m)

    result = ed.sweep(ed.Interval(1, 16), growth, [0, 0.05, 10], degree=3, growth_rate=True)
    assert result.growth_rate[:2] == approx([1, brentq(mismatch, -0.5, 0.9)], rel=1e-7)
    assert result.thresholds == (result.critical_D,)


def test_a_fence_stops_the_flow_and_closes_its_edge():
    options = {"velocity": 0.2, "degree": 2, "estimate": False}
    fenced = ed.sweep(ed.Interval(2, 40), EVEN, 0.1, mobility="x < 1", boundary=OUTFLOW, **options)
    assert fenced.total[0] == approx(
        ed.sweep(ed.Interval(1, 20), EVEN, 0.1, **options).total[0] + 1, rel=1e-9
    )


def test_an_islet_without_an_inner_node_is_empty():
    points = [[0], [1], [2], [3], [4], [9], [10]]
    two = ed.Mesh(points, [[0, 1], [1, 2], [2, 3], [3, 4], [5, 6]], "interval")
    both, one = (ed.sweep(habitat, EVEN, 0.3, boundary=HOSTILE) for habitat in (two, ed.Interval(4, 4)))
    assert both.total == approx(one.total) and both.capacity == approx(5)


def test_a_law_whose_rate_rises_in_a_river():
    exact = line_total(0.3, lambda x: 0.4 + 0 * x, lambda x, u: 1 + 2 * u - u**2, 0, 0.4)
    result = ed.sweep(
        ed.Interval(1, 20), ed.Custom("1 + 2*u - u**2"), 0.3, velocity=0.4, boundary=OUTFLOW, degree=3
    )
    assert result.total[0] == approx(exact, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"velocity": ["2*y*(1 - y)", 0]}, {}], ids=["flow", "still"])
def test_multigrid_agrees_with_a_factorisation(monkeypatch, options):
    boundary = [{"on": "top"} | HOSTILE, {"on": "right", "kind": "leaky", "leak": 0.4}]
    arguments = ed.Rectangle([2, 1], [120, 60]), ed.Verhulst("1 + y", 1), [0.01, 0.1, 3, 1e12]
    options = options | {"boundary": boundary, "growth_rate": True, "estimate": False}
    direct = ed.sweep(*arguments, **options)
    from ecodiffuse.solvers.petsc import algebra  # it needs MPI, which the first sweep has loaded

    monkeypatch.setitem(algebra.MOST_FACTORED, 2, 1000)
    iterative = ed.sweep(*arguments, **options)
    assert iterative.total == approx(direct.total, rel=1e-5)  # the noise that a flow is allowed
    assert (direct.total[2:] == 0).all()
    assert iterative.growth_rate == approx(direct.growth_rate, rel=1e-6)
    assert iterative.thresholds == approx(direct.thresholds, rel=1e-5) and len(direct.thresholds) == 1


@pytest.mark.parametrize(
    "options, message",
    [
        (
            {"boundary": {"on": "outlet"} | HOSTILE},
            "no boundary 'outlet'. Choose from: left, right, bottom, top",
        ),
        ({"boundary": [HOSTILE, {"where": "x > 2"} | HOSTILE]}, "boundary.2: 'where x > 2' selects none"),
        ({"boundary": {"kind": "deadly"}}, "boundary.1.kind: there is no kind"),
        ({"boundary": {"on": "left"}}, "boundary.1.kind: it is missing"),
        ({"boundary": "hostile"}, "boundary: list entries"),
        ({"boundary": HOSTILE | {"leak": 1}}, "only a leaky boundary has one"),
        ({"boundary": {"kind": "leaky", "leak": "x - 0.5"}}, "boundary.1.leak: it must not be negative"),
        ({"boundary": {"kind": "leaky", "leak": "w"}}, "boundary.1.leak: 'w' is not known"),
        ({"boundary": OUTFLOW}, "nothing flows out without a velocity"),
        ({"velocity": 1}, "has 2 coordinates, and this has 1"),
        ({"velocity": [1, 0, 0]}, "has 2 coordinates, and this has 3"),
        ({"velocity": ["sqrt(x - 1)", 0]}, "dispersal.velocity: the value is not a number"),
        ({"velocity": [1, 0], "D": [0, 1]}, "Give a small positive D"),
        (
            {"boundary": HOSTILE, "habitat": ed.Rectangle(1, 1)},
            "every node of the mesh lies on a hostile edge",
        ),
        ({"boundary": HOSTILE, "habitat": ed.Sphere(1, 1)}, "has no edge"),
        ({"growth_rate": True, "growth": ed.MacArthur(1, 2, 1, 1, 1, 1)}, "only a sweep of one species"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ed.InputError, match=message):
        ed.sweep(**{"habitat": ed.Rectangle(1, 3), "growth": EVEN, "D": 1} | options)


@pytest.mark.parametrize(
    "r, mobility",
    [("where(abs(x - 0.53) < 0.005, 11, -0.5)", 1), ("1 + x", "where(x < 0.5256, 1.7, 1)")],
    ids=["source", "mobility"],
)
def test_the_error_of_the_growth_rate_counts_a_jump_within_a_cell(r, mobility):
    options = {
        "mobility": mobility,
        "velocity": 0.1,
        "boundary": {"where": "x == 1"} | HOSTILE,
        "growth_rate": True,
    }
    fitted = ed.Mesh(
        np.unique([*np.arange(41) / 40, 0.5256, 0.535])[:, None], [[k, k + 1] for k in range(42)], "interval"
    )
    exact = ed.sweep(fitted, ed.Verhulst(r, 1), [0.1, 1.5], degree=4, estimate=False, **options)
    result = ed.sweep(ed.Interval(1, 21), ed.Verhulst(r, 1), [0.1, 1.5], degree=2, **options)
    assert (abs(result.growth_rate - exact.growth_rate) < result.growth_rate_error).all()
    assert (result.growth_rate_error < 0.05 * abs(exact.growth_rate)).all()


def test_the_growth_rate_keeps_its_digits_on_very_short_cells():
    hostile = {"kind": "hostile"}
    result = ed.sweep(
        ed.Interval(1, 3000),
        ed.Verhulst(1, 1),
        0.1,
        boundary=hostile,
        degree=4,
        growth_rate=True,
        estimate=False,
    )
    assert result.growth_rate == pytest.approx([1 - 0.1 * np.pi**2], abs=1e-9)
