"""The derivative of a goal by a coefficient at each place: Taylor tests, and references of our own."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_banded

import ecodiffuse as ed
from ecodiffuse.api.problem import Problem
from ecodiffuse.studies.objective import Objective
from ecodiffuse.studies.sweep import Accuracy

HOSTILE = [{"kind": "hostile"}]
HILL = ed.Verhulst(r="1 + x/2 + 0.4*sin(5*x)", alpha="1 + 0.3*cos(3*x)")
STEPS = 0.004 / 2.0 ** np.arange(3)
GOALS = ["total", "growth_rate", "yield"]


def grid(rows, columns):
    """Where square pixels lie, so that the habitat is 1 wide."""
    return (1 / columns, 0, 0, 0, -1 / columns, rows / columns)


def pixels(rows=4, columns=5, *, hole=True, lattice=True):
    data = np.ones((rows, columns))
    data[1, 2] = np.nan if hole else 1
    return ed.RasterHabitat(data, transform=grid(rows, columns), lattice=lattice)


def quadrilaterals(n=3):
    """None of them is a parallelogram."""
    x, y = (own.ravel() for own in np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2))
    points = np.c_[x + 0.3 * x * (1 - x) * y, y + 0.3 * y * (1 - y) * x]
    corners = np.arange((n + 1) ** 2).reshape(n + 1, -1)[:-1, :-1].ravel()
    return ed.Mesh(points, corners[:, None] + [0, 1, n + 2, n + 1], "quadrilateral")


def links(count=6, *, directed):
    rates = np.random.default_rng(3).uniform(0.5, 3, (count, count))
    rates *= abs(np.subtract.outer(range(count), range(count))) % (count - 1) <= 1
    np.fill_diagonal(rates, 0)
    return rates if directed else rates + rates.T


def network(count=6, *, directed):
    return ed.network(links(count, directed=directed), columns={"x": np.linspace(0.05, 0.95, count)})


HABITATS = {
    "line": (ed.Interval(1, 9), 1),
    "line, degree 2": (ed.Interval(1, 5), 2),
    "triangles": (ed.Rectangle(1, 4), 1),
    "triangles, degree 2": (ed.Rectangle(1, 2), 2),
    "quadrilaterals, degree 2": (quadrilaterals(), 2),
    "tetrahedra": (ed.Box(1, 2), 1),
    "disc, degree 2": (ed.Disc(1, 0.7), 2),
    "sphere, degree 2": (ed.Sphere(1, 0.9), 2),
    "lattice": (pixels(), None),
    "network": (network(directed=False), None),
    "directed network": (network(directed=True), None),
}


def require_second_order(place, vary, goal="total", D=0.05, growth=HILL, steps=STEPS, **model):
    """In a direction that differs from place to place, and has both signs."""
    habitat, degree = HABITATS[place] if isinstance(place, str) else place
    problem = Problem(habitat, growth, D, accuracy=Accuracy(degree=degree), **model)
    problem, name = problem.varying(vary, "optimize.vary")
    with problem.discretised({}) as discrete:
        design = discrete.means(name)
        objective = Objective(discrete.with_designs({name: design}, varied=name), goal)
        direction = np.random.default_rng(1).uniform(-0.6, 1, len(design)) * abs(design)
        at = objective(design, D)
        changes = np.array([objective(design + h * direction, D).value for h in steps]) - at.value
    gains = at.gradient * objective.volumes * direction
    remainders, scale = changes - steps * gains.sum(), abs(gains).sum()
    assert scale > 1e-6 * abs(at.value), "the coefficient must matter"
    # Of a remainder e h + a h² + b h³ this leaves e, which is the error of the slope.
    assert abs(remainders / steps @ [1 / 3, -2, 8 / 3]) < 2e-5 * scale
    assert abs(remainders[-1]) < abs(remainders[0]) / 10 + 1e-5 * steps[-1] * scale


LAYER = {"p": "1 + 0.4*sin(4*x)"}
THROUGH_A_LAYER = {
    "growth": ed.Verhulst("2 + p*x", "1 + p**2/3"),
    "layers": LAYER,
    "harvest": "0.2*p**2",
    "preference": "p",
    "mobility": "1/p + p**2",
}
EDGES = [
    {"where": "x > 0.7", "kind": "leaky", "leak": "0.2*p", "permeability": "p**2"},
    {"where": "x < 0.11", "kind": "hostile"},
]
OUTFLOW = [{"where": "x > 0.7", "kind": "outflow"}]
FLOWS = {
    "line": "0.3*p",
    "line, degree 2": "0.3*p",
    "triangles": ["0.3*p", "0.2*p*x"],
    "quadrilaterals, degree 2": ["0.3*p", "0.2*p*x"],
    "tetrahedra": ["0.3*p", "0.2*p*x", "0.1*p"],
    "lattice": ["0.3*p", "0.2*p*x"],
    "directed network": 0.3,
}


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("place", HABITATS)
def test_a_layer_that_reaches_growth_movement_and_the_edge(place, goal):
    require_second_order(place, "p", goal, boundary=None if "sphere" in place else EDGES, **THROUGH_A_LAYER)


@pytest.mark.parametrize(
    ("goal", "D", "boundary"),
    [
        ("total", 0.05, None),
        ("total", 0.002, OUTFLOW),
        ("growth_rate", 0.002, OUTFLOW),
        ("yield", 0.05, OUTFLOW),
    ],
)
@pytest.mark.parametrize("place", FLOWS)
def test_a_layer_that_reaches_a_flow(place, goal, D, boundary):
    """Upwinding has kinks, so the steps are short. At the small D the cells' Péclet numbers are over 15."""
    flow = {"velocity": FLOWS[place], "boundary": boundary}
    require_second_order(place, "p", goal, D, steps=STEPS / 20, **flow, **THROUGH_A_LAYER)


CONSUMER = ed.MacArthur(r="1 + x", K="2 + x", a="1 + x/3", b=1.1, q="1 - x/4", epsilon=0.8)
MONOD = ed.Monod(r="3 + x", a="1 + x", q=0.8)
CAPACITY = ed.PearlVerhulst(r="K**0.7", K="2 + cos(3*x)")
CHEMOSTAT = {
    "growth": None,
    "species": {
        "N": {"F": "R - 0.5 - N/5", "mobility": "1 + x", "preference": "2 - x"},
        "R": {"F": "-1 - N", "supply": "1 + x", "speed": 2},
    },
    "initial": {"N": 1, "R": 1},
}
OF_ONE_SPECIES = {
    "r": ("r", {}),
    "alpha": ("alpha", {}),
    "r of Pearl and Verhulst": ("r", {"growth": CAPACITY}),
    "K that r follows": ("K", {"growth": CAPACITY, "preference": "sqrt(K)"}),
    "alpha in the capacity": ("alpha", {"preference": "K", "mobility": "1 + K"}),
    **{f"{name} of Monod": (name, {"growth": MONOD}) for name in ("r", "a", "q")},
    "custom": ("p", {"growth": ed.Custom("p**2*exp(-u) - p*u**2"), "layers": LAYER}),
    "harvest": ("harvest", {}),
    "mobility": ("mobility", {"mobility": "1 + x"}),
    "preference": ("preference", {"preference": "2 - x"}),
}
OF_SEVERAL_SPECIES = {
    **{name: (name, {"growth": CONSUMER}) for name in ("r", "K", "a", "b", "q", "epsilon")},
    "a resource that moves": ("mobility", {"growth": CONSUMER, "resource_ratio": 2, "mobility": "1 + x"}),
    **{name: (f"species.{name}", CHEMOSTAT) for name in ("R.supply", "N.mobility", "N.preference")},
}
KINDS = ["line", "lattice", "directed network"]


@pytest.mark.parametrize("name", OF_ONE_SPECIES)
@pytest.mark.parametrize("place", KINDS)
def test_each_coefficient_of_one_species(place, name):
    vary, model = OF_ONE_SPECIES[name]
    for goal in GOALS:
        # A scarce population does not feel crowding.
        if (name, goal) != ("alpha", "growth_rate"):
            require_second_order(place, vary, goal, harvest="0.1 + 0.2*x", **model)


@pytest.mark.parametrize("name", OF_SEVERAL_SPECIES)
@pytest.mark.parametrize("place", ["line", "directed network"])
def test_each_coefficient_of_several_species(place, name):
    vary, model = OF_SEVERAL_SPECIES[name]
    require_second_order(place, vary, **model)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(
    ("place", "vary", "model"),
    [
        ("line", "velocity", {"velocity": "0.1 + x/5"}),
        ("triangles, degree 2", "velocity.y", {"velocity": [0.1, "0.1 + x/5"]}),
        ("lattice", "velocity.x", {"velocity": ["0.1 + x/5", 0.1], "boundary": OUTFLOW}),
        ("network", "leak", {"boundary": [{"kind": "leaky", "leak": "0.1 + x/5"}]}),
        ("directed network", "permeability", {"boundary": [{"kind": "leaky", "permeability": "1 + x"}]}),
    ],
)
def test_velocities_and_leaks(place, vary, model, goal):
    require_second_order(place, vary, goal, harvest=0.2, **model)


@pytest.mark.parametrize("goal", ["total", "yield"])
@pytest.mark.parametrize("place", ["line, degree 2", "triangles", "lattice", "directed network"])
def test_a_preference_in_u(place, goal):
    """On a mesh, a design cannot enter the preference itself."""
    preference = "1 + u" if HABITATS[place][1] else "1 + p*u"
    require_second_order(place, "p", goal, **THROUGH_A_LAYER | {"preference": preference})


@pytest.mark.parametrize("goal", GOALS)
def test_formulas_in_regions_and_in_classes(goal):
    cover = np.arange(20).reshape(4, 5) % 3
    classes = ed.Raster(cover, classes={0: "p**2", 1: "2 - p"}, default="exp(p/2)", transform=grid(4, 5))
    for lattice in (True, False):
        place = pixels(lattice=lattice), None
        require_second_order(place, "p", goal, growth=ed.Verhulst(classes, 1), layers=LAYER, harvest=0.1)
    regions = ed.Regions({1: "p**2", 2: 1.5, 5: "2 - p"}, default="exp(p/2)")
    require_second_order("network", "p", goal, growth=ed.Verhulst(regions, 1), layers=LAYER, harvest=0.1)


@pytest.mark.parametrize("place", KINDS)
@pytest.mark.parametrize(
    "model",
    [
        {"growth": ed.Verhulst("2*p - 4*x", 1)},
        {
            "growth": ed.Verhulst("p*where(x < 0.5, 1, -1)", 1),
            "mobility": "p*where(abs(x - 0.55) < 0.1, 0, 1)",
        },
        {"growth": ed.Verhulst("-p", 1)},
    ],
    ids=["a sink", "a fence before an empty part", "extinct"],
)
def test_where_nothing_lives(place, model):
    require_second_order(place, "p", layers=LAYER, **model)


def patch_total(D, rates, r=1.0, alpha=1.0, harvest=0.0, preference=1.0, leak=0.0):
    """By Newton's method in complex numbers, so that a tiny imaginary step gives a derivative."""
    movement = D * (rates.T - np.diag(rates.sum(axis=1))) / preference
    u = np.full(len(rates), 50.0 + 0j)
    for _ in range(60):
        per_head = r - harvest - leak - alpha * u
        u -= np.linalg.solve(movement + np.diag(per_head - alpha * u), movement @ u + u * per_head)
    return u.sum()


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("name", ["r", "alpha", "harvest", "preference", "leak"])
def test_the_field_on_patches_is_the_derivative_by_each_patch(name, directed):
    random, rates = np.random.default_rng(5), links(directed=directed)
    own = {key: random.uniform(1, 2, 6) for key in ("alpha", "preference")}
    own |= {key: random.uniform(0.1, 0.2, 6) for key in ("harvest", "leak")}
    own["r"] = np.array([2, 1, -1, 3, 0.5, 1.5])
    given = {key: values.tolist() for key, values in own.items()}
    result = ed.sweep(
        ed.network(rates), ed.Verhulst(given["r"], given["alpha"]), [0, 0.01, 1, 100], sensitivity=name,
        harvest=given["harvest"], preference=given["preference"],
        boundary=[{"kind": "leaky", "leak": given["leak"]}],
    )  # fmt: skip
    for D, whole in zip(result.D, result.sensitivity, strict=True):
        exact = [patch_total(D, rates, **own | {name: own[name] + 1e-20j * e}).imag * 1e20 for e in np.eye(6)]
        assert result.field(D, "sensitivity") == approx(exact, rel=1e-7, abs=1e-9)
        assert whole == approx(sum(exact), rel=1e-7, abs=1e-9)


def line_total(D, r, alpha, mobility, velocity, leak=(0, 0)):
    """Finite volumes on the unit interval, in complex numbers. Each coefficient has a value in each."""
    n = len(r)
    conductance = 2 * D * n**2 / (1 / mobility[1:] + 1 / mobility[:-1])
    flow = n * (velocity[1:] + velocity[:-1]) / 4
    right, left = conductance + flow, conductance - flow
    leaving = np.r_[right, n * leak[1]] + np.r_[n * leak[0], left]
    u = np.full(n, 20.0 + 0j)
    for _ in range(16):
        change = u * (r - alpha * u - leaving) + np.r_[0, right * u[:-1]] + np.r_[left * u[1:], 0]
        u -= solve_banded(
            (1, 1), np.array([np.r_[0, left], r - 2 * alpha * u - leaving, np.r_[right, 0]]), change
        )
    return u.mean()


LINE = {"r": "1 + sin(5*x)", "alpha": "1 + x", "mobility": "2 - x", "velocity": "0.1*cos(2*x)"}


@pytest.mark.parametrize("name", LINE)
@pytest.mark.parametrize("place", ["line", "strip", "lattice"])
def test_the_field_agrees_with_finite_volumes(place, name):
    n, D, cells = 1000, 0.03, np.array([112, 312, 512, 712, 912])
    x = (np.arange(n) + 0.5) / n
    own = {key: eval(formula, vars(np) | {"x": x}) for key, formula in LINE.items()}
    exact = [line_total(D, **own | {name: own[name] + 1e-20j * (x == x[i])}).imag * 1e20 * n for i in cells]
    habitat, degree = {
        "line": (ed.Interval(1, 40), 3),
        "strip": (ed.Rectangle([1, 0.1], [40, 2]), 2),
        "lattice": (ed.RasterHabitat(np.ones((2, 200)), transform=grid(2, 200), lattice=True), None),
    }[place]
    result = ed.sweep(
        habitat, ed.Verhulst(LINE["r"], LINE["alpha"]), D, mobility=LINE["mobility"], degree=degree,
        velocity=LINE["velocity"] if place == "line" else [LINE["velocity"], 0], estimate=False,
        sensitivity=name + ".x" * (name == "velocity" and place != "line"),
    )  # fmt: skip
    if place == "lattice":
        found = result.field(D, "sensitivity")[cells // 5]
    else:
        at = result.to_pyvista(D).points[:, 0]
        order = at.argsort()
        found = np.interp(x[cells], at[order], result.field(D, "sensitivity")[order])
    assert found == approx(exact, abs=0.01 * abs(np.array(exact)).max())


def test_the_column_of_a_leak_agrees_with_finite_volumes():
    n, D = 4000, 0.03
    own = {key: eval(formula, vars(np) | {"x": (np.arange(n) + 0.5) / n}) for key, formula in LINE.items()}
    exact = line_total(D, **own, leak=(0, 0.15 + 1e-20j)).imag * 1e20
    for name, edge, factor in ("leak", {"leak": 0.15}, 1), ("permeability", {"permeability": 5}, D):
        result = ed.sweep(
            ed.Interval(1, 30), ed.Verhulst(LINE["r"], LINE["alpha"]), D, degree=3, sensitivity=name,
            mobility=LINE["mobility"], velocity=LINE["velocity"],
            boundary=[{"on": "right", "kind": "leaky"} | edge],
        )  # fmt: skip
        assert result.sensitivity == approx([factor * exact], rel=2e-3)


def differences(habitat, D, step=1e-5, **model):
    """The sweep with its sensitivity to the layer p, and central differences of the total."""
    model = {"growth": None, "estimate": False} | model
    up, down = (ed.sweep(habitat, D=D, layers={"p": f"{LAYER['p']} + {h}"}, **model) for h in (step, -step))
    return ed.sweep(habitat, D=D, layers=LAYER, sensitivity="p", **model), (up.total - down.total) / (
        2 * step
    )


COLUMNS = {
    "sinks": {"growth": ed.Verhulst("p - 1.1", 1)},
    "balanced": {"growth": ed.Verhulst("1 + x", "p"), "preference": "K"},
    "a preference in u": {"growth": HILL, "preference": "1 + p*u"},
    "a leak": {"growth": HILL, "boundary": [EDGES[0]]},
    "a consumer": {"growth": ed.MacArthur("p", "1.1*p", 1, 1, 1, 0.8)},
}


@pytest.mark.parametrize("name", COLUMNS)
@pytest.mark.parametrize("place", KINDS)
def test_the_column_from_no_dispersal_to_fast(place, name):
    result, expected = differences(HABITATS[place][0], [0, 1e-9, 0.1, 1e4], **COLUMNS[name])
    assert result.sensitivity == approx(expected, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("place", ["triangles", "lattice", "network"])
@pytest.mark.parametrize("model", [{"boundary": EDGES[:1]}, {"mobility": "p"}], ids=["leak", "mobility"])
def test_the_column_is_the_integral_of_the_field(place, model):
    habitat = ed.Rectangle(1, 12) if place == "triangles" else HABITATS[place][0]
    result = ed.sweep(habitat, HILL, 0.05, layers=LAYER, sensitivity="p", estimate=False, **model)
    if place == "triangles":
        assert result.to_pyvista(0.05).integrate_data()["sensitivity"] == approx(result.sensitivity, rel=0.03)
    else:
        assert result.field(0.05, "sensitivity").mean() * result.measure == approx(result.sensitivity[0])


@pytest.mark.parametrize("place", KINDS)
def test_mobility_everywhere_acts_as_D_does(place):
    habitat, D, h = HABITATS[place][0], 0.05, 1e-5
    down, up = ed.sweep(habitat, HILL, [D * (1 - h), D * (1 + h)], estimate=False).total
    assert ed.sweep(habitat, HILL, D, sensitivity="mobility").sensitivity == approx(
        [(up - down) / (2 * h)], rel=1e-5
    )


def test_the_limits_of_no_dispersal_and_of_perfect_mixing():
    """Alone, u = max(r, 0)/alpha. Mixed, u = ∫r/∫alpha."""
    r, alpha = np.array([2, -1, 1, 3]), np.array([1, 2, 4, 3])
    growth = ed.Verhulst(r.tolist(), alpha.tolist())
    result = ed.sweep(ed.patches(4), growth, [0, 1e-100, 1e12, 1e100], sensitivity="r")
    for D, exact in zip(result.D, [(r > 0) / alpha] * 2 + [np.full(4, 0.4)] * 2, strict=True):
        assert result.field(D, "sensitivity") == approx(exact, abs=1e-9)


@pytest.mark.parametrize(("D", "accuracy"), [(1e8, 1e-5), (1e12, 1e-3)])
def test_fast_dispersal_on_a_directed_network(D, accuracy):
    """The population is shared out as w, with a total of Σ r w / Σ alpha w²."""
    rates = links(directed=True)
    w = abs(np.linalg.svd(rates.T - np.diag(rates.sum(axis=1)))[2][-1])
    w /= w.sum()
    result = ed.sweep(ed.network(rates), ed.Verhulst([1, 2, 3, 1, 2, 3], 1), D, sensitivity="r")
    assert result.field(D, "sensitivity") == approx(w / (w @ w), rel=accuracy)


def test_a_sensitivity_that_rounding_would_swamp_is_refused():
    with pytest.raises(ed.SolveError, match="rounding"):
        ed.sweep(network(directed=True), HILL, 1e20, sensitivity="r")


@pytest.mark.parametrize("place", ["line", "lattice", "network"])
def test_fast_dispersal_of_several_species(place):
    """Mixed, N = 2 supply - 1."""
    species = {"N": {"F": "R - 0.5"}, "R": {"F": "-1 - N", "supply": "1 + x"}}
    result = ed.sweep(
        HABITATS[place][0], D=[1e4, 1e12], species=species, initial={"N": 1, "R": 1}, sensitivity="supply"
    )
    assert result.sensitivity == approx([2 * result.measure] * 2, rel=1e-5)


def test_an_extinct_population_gains_nothing():
    result = ed.sweep(ed.Interval(1, 10), ed.Verhulst(1, 1), [0.01, 1], boundary=HOSTILE, sensitivity="r")
    assert result.sensitivity[0] > 0.5
    assert (result.total[1], result.sensitivity[1], abs(result.field(1, "sensitivity")).max()) == (0, 0, 0)


def test_each_component_has_its_own_sensitivity():
    pairs = ed.network(np.kron(np.eye(3), [[0, 1], [1, 0]]))
    growth = ed.Verhulst([1, 1, -1, -1, 2, 2], [2, 2, 1, 1, 4, 4])
    result = ed.sweep(pairs, growth, [0.1, 1e12], sensitivity="r")
    for D in result.D:
        assert result.field(D, "sensitivity") == approx([0.5, 0.5, 0, 0, 0.25, 0.25], abs=1e-9)


def test_every_member_of_a_large_family_has_its_sensitivity():
    a = np.linspace(1, 2, 70)
    family = ed.sweep(ed.patches(2), ed.Verhulst("a", 2), 1, parameters={"a": a}, sensitivity="alpha")
    assert [member.sensitivity[0] for member in family.members] == approx(-a / 2)


@pytest.mark.parametrize(
    ("place", "model"),
    [
        ("triangles", {}),
        ("line", {"tolerance": 1e-6}),
        ("line", {"decide": True, "velocity": 0.1, "boundary": OUTFLOW, "growth_rate": True}),
        ("lattice", {"boundary": HOSTILE}),
        ("directed network", {"preference": "1 + u"}),
    ],
)
def test_asking_for_a_sensitivity_changes_nothing_else(place, model):
    plain, asked = (
        ed.sweep(HABITATS[place][0], HILL, [0.003, 0.03, 1], sensitivity=name, **model)
        for name in (None, "r")
    )
    assert plain.sensitivity is None
    assert asked.total == approx(plain.total, rel=1e-11)
    assert asked.error == approx(plain.error, rel=1e-4, abs=1e-12)
    assert (asked.verdict, asked.unknowns, str(asked)) == (plain.verdict, plain.unknowns, str(plain))


@pytest.mark.slow
@pytest.mark.parametrize("velocity", [0, 0.05])
def test_the_iterative_solvers_give_the_field_of_a_single_row_of_pixels(velocity):
    n, rates = 260, [0.01, 0.02, 0.03]
    x = (np.arange(n) + 0.5) / n
    own = {key: eval(formula, vars(np) | {"x": x}) for key, formula in LINE.items()}
    own["velocity"] = np.full(n, velocity)
    result = ed.sweep(
        ed.RasterHabitat(np.ones((n, n)), transform=grid(n, n), lattice=True),
        ed.Verhulst(LINE["r"], LINE["alpha"]), rates, mobility=LINE["mobility"], sensitivity="r",
        velocity=[velocity, 0] if velocity else None,
    )  # fmt: skip
    assert result.unknowns > 60_000
    for D in rates:
        steps = [own["r"] + 1e-20j * (x == x[i]) for i in range(0, n, 37)]
        exact = [line_total(D, **own | {"r": r}).imag * 1e20 * n for r in steps]
        assert abs(result.field(D, "sensitivity").reshape(n, n)[:, ::37] / exact - 1).max() < 2e-4


def test_a_step_that_the_derivative_cannot_follow_is_noted():
    growth = ed.Verhulst("where(p > 1, 2, 1)", 1)
    result = ed.sweep(ed.Interval(1, 10), growth, 0.1, layers=LAYER, sensitivity="p", estimate=False)
    assert any("step" in note and "growth.r" in note for note in result.notes)


@pytest.mark.parametrize(
    ("name", "model", "message"),
    [
        ("alfa", {}, "output.sensitivity: .*'alpha'"),
        (["r", "alpha"], {}, "output.sensitivity: give the name"),
        ("a", {"parameters": {"a": 1}}, "output.sensitivity: 'a' is a parameter"),
        ("p", {"layers": LAYER}, "output.sensitivity: .*no formula uses"),
        ("velocity", {"velocity": 0.1}, "output.sensitivity: .*edges"),
        ("rho", {"growth": ed.Batch(1, 1), "initial": {"R": 1, "N": 0.1}}, "output.sensitivity: .*steady"),
        ("p", {"growth": ed.Verhulst("1 + sqrt(p)", 1), "layers": {"p": 0}}, "growth.r: .*derivative by p"),
    ],
)
def test_what_has_no_sensitivity_is_refused(name, model, message):
    with pytest.raises(ed.InputError, match=message):
        ed.sweep(network(directed=True), D=1, sensitivity=name, **{"growth": HILL} | model)
