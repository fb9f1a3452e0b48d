"""DOLFINx objects go in as they are, and the density comes back as a Function."""

import pickle

import basix.ufl
import numpy as np
import pytest
from mpi4py import MPI
from pytest import approx

import ecodiffuse as ed
from habitat.landscape.maps import ascii_grid

import dolfinx  # isort: skip
import ufl  # isort: skip

SELF, CELLS = MPI.COMM_SELF, dolfinx.mesh.CellType
RISING = ed.PearlVerhulst("K**0.5", "1 + x**2")
MESHES = {
    "interval": lambda: dolfinx.mesh.create_unit_interval(SELF, 6),
    "triangles": lambda: dolfinx.mesh.create_unit_square(SELF, 6, 2),
    "quadrilaterals": lambda: dolfinx.mesh.create_unit_square(SELF, 6, 2, CELLS.quadrilateral),
    "tetrahedra": lambda: dolfinx.mesh.create_unit_cube(SELF, 6, 1, 1),
    "hexahedra": lambda: dolfinx.mesh.create_unit_cube(SELF, 6, 1, 1, CELLS.hexahedron),
}


def function(mesh, element, formula):
    f = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    f.interpolate(formula)
    return f


def integral(u):
    return dolfinx.fem.assemble_scalar(dolfinx.fem.form(u * ufl.dx))


@pytest.fixture(scope="module")
def exact():
    return ed.sweep(ed.Interval(1, 40), RISING, 0.1, degree=4, estimate=False)


@pytest.mark.parametrize("name", MESHES)
def test_a_mesh_and_a_function_give_what_a_formula_gives_on_a_line(name, exact, tmp_path):
    mesh = MESHES[name]()
    law = ed.PearlVerhulst("K**0.5", function(mesh, ("Lagrange", 3), lambda x: 1 + x[0] ** 2))
    result = ed.sweep(mesh, law, 0.1, degree=3, estimate=False, mobility=dolfinx.fem.Constant(mesh, 1.0))
    assert result.total == approx(exact.total, rel=1e-7)
    u = result.to_dolfinx(0.1)
    assert u.function_space.mesh is mesh and not u.function_space.ufl_element().discontinuous
    x = u.function_space.tabulate_dof_coordinates()
    assert u.x.array == approx(exact.evaluate(0.1, x[:, 0]), rel=2e-4)

    points = np.random.default_rng(0).uniform(0, 1, (20, mesh.geometry.dim))
    result.save(tmp_path, report=False)
    for copy in (ed.load_result(tmp_path), pickle.loads(pickle.dumps(result))):
        assert copy.evaluate(0.1, points) == approx(result.evaluate(0.1, points), rel=1e-10)
        assert len(copy.to_dolfinx(0.1).x.array) == len(u.x.array)


def test_a_mesh_that_dolfinx_refined_is_still_flat():
    coarse = MESHES["triangles"]()
    coarse.topology.create_entities(1)
    result = ed.sweep(dolfinx.mesh.uniform_refine(coarse), ed.Verhulst("1 + y", 1), 0, estimate=False)
    assert result.evaluate(0, [[0.3, 0.4]]) == approx([1.4])


def test_tags_and_a_function_that_jumps_are_the_same_regions():
    mesh = MESHES["triangles"]()
    left = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] < 0.51)
    steps = "where(x < 0.5, 5, 1)"
    by_cell = function(mesh, ("DG", 0), lambda x: np.where(x[0] < 0.5, 5.0, 1.0))
    linear = function(mesh, ("DG", 1), by_cell)
    tagged = ed.Regions({7: 5}, default=1, tags=dolfinx.mesh.meshtags(mesh, 2, left, 7))
    first, *others = (ed.sweep(mesh, ed.PearlVerhulst(1, K), 0.1) for K in (steps, tagged, by_cell, linear))
    for result in others:
        assert (result.capacity, result.total) == (approx(3), approx(first.total))
        assert result.error == approx(first.error, rel=0.1)


@pytest.mark.slow
def test_the_function_integrates_to_the_total_on_curved_refined_and_fenced_meshes():
    arc = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    nodes = np.array([[0, 0], [1, 0], [0, 1], [0.7, 0.7], [0, 0.5], [0.5, 0]])
    curved, square = dolfinx.mesh.create_mesh(SELF, np.arange(6)[None], arc, nodes), MESHES["triangles"]()
    for habitat, options, own_mesh in [
        (curved, {}, True),
        (square, {"mobility": "abs(x - 0.5) > 1/6"}, True),
        (square, {"tolerance": 1e-8}, False),
        (ed.Disc(1, 0.5), {}, False),
    ]:
        result = ed.sweep(habitat, RISING, 0.1, degree=2, **options)
        u = result.to_dolfinx(0.1)
        assert (u.function_space.mesh is habitat) == own_mesh
        assert integral(u) == approx(result.total[0], rel=1e-3 if isinstance(habitat, ed.Disc) else 1e-10)
    assert ed.sweep(curved, RISING, 0.1).measure == approx(0.5 + 2 / 3 * 0.4)


def test_points_on_a_sphere_on_a_lattice_and_outside(tmp_path):
    sphere = ed.sweep(ed.Sphere(1, 0.4), ed.Verhulst("2 + z", 1), 0, degree=2, estimate=False)
    assert sphere.evaluate(0, [[0.6, 0, 0.8], [0, 0, 0]]) == approx([2.8, np.nan], rel=1e-3, nan_ok=True)
    path = ascii_grid(tmp_path / "K.asc", [[1, 2], [3, -9999]], cellsize=1)
    lattice = ed.sweep(ed.RasterHabitat(path, lattice=True), ed.Verhulst(ed.Raster(path), 1), 0)
    points = [[0.1, 1.9], [1.2, 1.1], [0.9, 0.9], [1.5, 0.5]]
    assert lattice.evaluate(0, points) == approx([1, 2, 3, np.nan], nan_ok=True)


def test_a_run_in_time_starts_from_the_function_of_another():
    mesh, law = MESHES["interval"](), ed.Verhulst("1 + x", 1)
    options = {"degree": 2, "tolerance": 1e-8, "outputs": 2}
    half = ed.evolve(mesh, law, 0.1, end=1, initial=0.1, **options)
    rest = ed.evolve(mesh, law, 0.1, end=1, initial=half.to_dolfinx(1), **options)
    assert rest.total[-1] == approx(
        ed.evolve(mesh, law, 0.1, end=2, initial=0.1, **options).total[-1], rel=1e-4
    )


def test_what_does_not_fit_is_refused():
    mesh, other = MESHES["triangles"](), MESHES["triangles"]()
    K = function(mesh, ("Lagrange", 1), lambda x: 1 + x[0])
    mesh.topology.create_entities(1)
    facets = dolfinx.mesh.meshtags(mesh, 1, np.array([0], dtype=np.int32), 1)
    for habitat, value, message in [
        (other, K, "growth.r: the Function is on another mesh"),
        (ed.Rectangle(1, 2), K, "needs its own mesh as the habitat"),
        (mesh, 2 * K, "Interpolate it into a Function"),
        (mesh, function(mesh, ("Lagrange", 1, (2,)), lambda x: x[:2]), "real and scalar"),
        (mesh, ed.Regions({1: 2}, tags=facets), "must mark the cells"),
        (mesh, facets, "as in Regions"),
        (mesh, np.ones(24), "Give a Function"),
    ]:
        with pytest.raises(ed.InputError, match=message):
            ed.sweep(habitat, ed.Verhulst(value, 1), 1)
    with pytest.raises(ed.InputError, match="comm: give a communicator"):
        ed.sweep(mesh, RISING, 1, comm=0)
    with pytest.raises(ed.InputError, match="patches have no mesh"):
        ed.sweep(ed.patches(2), ed.Verhulst(1, 1), 1).evaluate(1, [0])
    with pytest.raises(ed.InputError, match="points: give one row of 2"):
        ed.sweep(mesh, RISING, 0).evaluate(0, [[1]])


def test_no_option_of_petsc_is_changed():
    from petsc4py import PETSc

    options = PETSc.Options()
    options["mat_mumps_icntl_14"] = 33
    before = options.getAll()
    ed.sweep(ed.Box(1, 21), ed.Verhulst("x - 0.7", 1), 0.001, estimate=False)
    ed.evolve(ed.Interval(1, 4), RISING, 1, end=1)
    assert options.getAll() == before
    del options["mat_mumps_icntl_14"]
