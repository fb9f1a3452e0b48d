"""A raster whose pixels are patches, against a solver that is written pixel by pixel."""

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from pytest import approx
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

import ecodiffuse as ed
from ecodiffuse import machine
from habitat.landscape.maps import EAST, NORTH, UTM, ascii_grid, geotiff, plot, vector, zone_area
from running import run, summary, write_case

OBLONG = rasterio.Affine(100, 0, EAST, 0, -50, NORTH)
AREA = 100 * 50


def laplacian(inside, mobility):
    """The rate of change by dispersal at D = 1, on oblong pixels."""
    number = {place: k for k, place in enumerate(zip(*np.nonzero(inside), strict=True))}
    matrix = sparse.dok_array((len(number),) * 2)
    for here, i in number.items():
        for down, right, distance in [(0, 1, 100), (0, -1, 100), (1, 0, 50), (-1, 0, 50)]:
            there = here[0] + down, here[1] + right
            if there in number and mobility[here] and mobility[there]:
                rate = 2 / (1 / mobility[here] + 1 / mobility[there]) / distance**2
                matrix[i, number[there]] += rate
                matrix[i, i] -= rate
    return matrix.tocsc()


def steady(L, r, D):
    """Of u' = D L u + u (r - u), by Newton's method from above."""
    u = np.full(len(r), r.max())
    for _ in range(60):
        jacobian = (D * L + sparse.diags_array(r - 2 * u)).tocsc()
        u -= (
            step := splu(jacobian, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve(
                D * (L @ u) + u * (r - u)
            )
        )
        if abs(step).max() < 1e-7:  # the next would be its square
            break
    return u


def landscape(folder, shape=(9, 12), seed=0):
    """Classes 1 to 4 with gaps, of which class 3 is slow to cross and class 4 is a fence."""
    cover = np.random.default_rng(seed).choice(5, shape, p=[0.1, 0.4, 0.25, 0.15, 0.1]).astype("uint8")
    return cover, geotiff(folder / "cover.tif", cover, OBLONG, nodata=0)


GROWTH, MOBILITY = np.array([0, 2, 0.5, 1, 3]), np.array([1, 1, 1, 0.01, 0])


def by_class(path, values):
    return ed.Raster(path, classes=dict(enumerate(values.tolist())))


def sweep(path, D, r=GROWTH, **options):
    habitat, law = ed.RasterHabitat(path, lattice=True), ed.Verhulst(by_class(path, r), 1)
    return ed.sweep(habitat, law, D, mobility=by_class(path, MOBILITY), **options)


def test_a_sweep_solves_the_finite_volumes_of_the_pixels(tmp_path):
    cover, path = landscape(tmp_path)
    L, r = laplacian(cover > 0, MOBILITY[cover]), GROWTH[cover[cover > 0]]
    result = sweep(path, [0, 1e3, 1e5])
    assert (result.model, result.degree, result.measure) == ("lattice", None, approx(len(r) * AREA))
    for D, total, error in zip(result.D[1:], result.total[1:], result.error[1:], strict=True):
        assert result.field(D) == approx(u := steady(L, r, D), rel=1e-10)
        assert abs(total - u.sum() * AREA) <= error < 1e-10 * total
    assert result.verdict == ("equal", "above", "above")
    assert result.mixed_total == approx(sweep(path, 1e16).total[0], rel=1e-8)
    assert result.slope_at_zero == approx((L @ r / r).sum() * AREA)


@pytest.mark.slow
def test_multigrid_gives_errors_that_hold_and_meets_a_tolerance(tmp_path):
    cover, path = landscape(tmp_path, (270, 280))
    L, r = laplacian(cover > 0, MOBILITY[cover]), GROWTH[cover[cover > 0]]
    rates = [1e2, 1e4, 1e6, 1e8]
    exact = np.array([steady(L, r, D).sum() * AREA for D in rates])
    usual, close = sweep(path, rates), sweep(path, rates, tolerance=1e-9)
    assert (abs(usual.total - exact) <= usual.error).all() and (usual.error < 2e-5 * exact).all()
    assert (abs(close.total - exact) <= close.error).all() and (close.error < 1e-9 * close.capacity).all()


@pytest.mark.slow
def test_a_large_lattice_decides_a_tiny_excess(tmp_path):
    path = geotiff(tmp_path / "K.tif", np.random.default_rng(0).uniform(1, 3, (250, 250)), OBLONG)
    habitat, law = ed.RasterHabitat(path, lattice=True), ed.Verhulst(ed.Raster(path), 1)
    assert ed.sweep(habitat, law, [1e-4, 1e7]).verdict == ("above", "above")  # by Lou's inequality
    assert ed.sweep(habitat, law, [1e3, 1e6], preference="K").verdict == ("equal", "equal")


def test_the_critical_rate_is_where_the_principal_eigenvalue_is_zero(tmp_path):
    cover, path = landscape(tmp_path, seed=3)
    rates = np.array([0, -1, -2, 0.8, -1])
    L, r = laplacian(cover > 0, np.ones(cover.shape)).toarray(), rates[cover[cover > 0]]
    exact = brentq(lambda D: np.linalg.eigvalsh(D * L + np.diag(r))[-1], 1, 1e6, rtol=1e-14)
    law = ed.Verhulst(by_class(path, rates), 1)
    result = ed.sweep(ed.RasterHabitat(path, lattice=True), law, [exact / 2, exact * 2])
    assert abs(result.critical_D - exact) <= result.critical_D_error < 1e-6 * exact
    assert result.total[0] > 0 == result.total[1]


def test_a_run_in_time_follows_the_equations_of_the_pixels(tmp_path):
    cover, path = landscape(tmp_path)
    L, r = laplacian(cover > 0, MOBILITY[cover]), GROWTH[cover[cover > 0]]
    exact = solve_ivp(lambda _, u: 1e4 * (L @ u) + u * (r - u), [0, 2], 0.1 + 0 * r, rtol=1e-10, atol=1e-12)
    habitat, law = ed.RasterHabitat(path, lattice=True), ed.Verhulst(by_class(path, GROWTH), 1)
    course = ed.evolve(habitat, law, 1e4, end=2, initial=0.1, mobility=by_class(path, MOBILITY))
    assert course.field(2) == approx(exact.y[:, -1], rel=1e-4)


def test_no_theorem_is_contradicted(tmp_path):
    path = geotiff(tmp_path / "K.tif", np.random.default_rng(0).uniform(1, 3, (5, 6)), OBLONG)
    habitat, law = ed.RasterHabitat(path, lattice=True), ed.Verhulst(ed.Raster(path), 1)
    trials = ed.sweep(habitat, law, np.geomspace(10, 1e6, 6), theorems=True, mobility="1 + r").theorems
    outcomes = [trial.outcome for trial in trials]
    assert set(outcomes) == {"confirmed", "not applicable"} and outcomes.count("confirmed") >= 5


def test_two_species_are_those_of_a_chain_of_patches(tmp_path):
    path = ascii_grid(tmp_path / "K.asc", [[2, 5, 3]], cellsize=1)
    lattice, chain = (
        ed.sweep(habitat, ed.MacArthur(1, K, 1, 1, 1, 0.5), [0.3], resource_ratio=2)
        for habitat, K in [
            (ed.RasterHabitat(path, lattice=True), ed.Raster(path)),
            (ed.patches(3, "chain"), [2, 5, 3]),
        ]
    )
    assert lattice.field(0.3) == approx(chain.field(0.3), rel=1e-9)


def test_pixels_in_degrees_have_their_true_area_and_join_round_a_pole(tmp_path):
    values = np.ones((4, 36))
    values[:, :18] = 3
    path = geotiff(tmp_path / "K.tif", values, rasterio.Affine(10, 0, -180, 0, -2, 90), "EPSG:4326")
    result = ed.sweep(ed.RasterHabitat(path, "km", lattice=True), ed.Verhulst(ed.Raster(path), 1), 1e4)
    assert result.measure == approx(zone_area(360, 82, 90), rel=2e-3)
    u = result.field(1e4).reshape(4, 36)
    assert u[:, :18] == approx(u[:, 17::-1], rel=1e-5)  # both edges of the rich half lose alike


@pytest.mark.parametrize("lattice", [True, False])
def test_clip_and_keep_choose_the_pixels(tmp_path, lattice):
    cover, path = landscape(tmp_path)
    park = plot(130, -340, 880, -60) - plot(420, -210, 610, -140)
    to_degrees = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform
    in_degrees = shapely.transform(park, to_degrees, interleaved=False)
    outline = vector(
        tmp_path / "parks.gpkg", [in_degrees, shapely.box(0, 0, 1, 1)], "EPSG:4326", name=["A", "B"]
    )
    rows, columns = np.indices(cover.shape) + 0.5
    inside = shapely.contains_xy(park, EAST + 100 * columns, NORTH - 50 * rows)
    habitat = ed.RasterHabitat(path, lattice=lattice, clip=outline, select={"name": "A"}, keep="K > least")
    law = ed.PearlVerhulst(1, "cover - 1")
    options = {"layers": {"cover": ed.Raster(path)}, "parameters": {"least": [0, 1]}, "estimate": False}
    for least, member in enumerate(ed.sweep(habitat, law, 0, **options).members):
        kept = cover[inside & (cover > 1 + least)]
        assert (member.measure, member.capacity) == (
            approx(len(kept) * AREA),
            approx((kept - 1).sum() * AREA),
        )


def test_a_finer_raster_is_averaged_after_its_classes_have_values(tmp_path):
    coarse = ascii_grid(tmp_path / "coarse.asc", [[1, 1]], cellsize=3)
    fine = ascii_grid(tmp_path / "fine.asc", [[1, 9, 1, 1, 1, 1]] * 3, cellsize=1)
    quality, open_ground = (ed.Raster(fine, classes={1: 1, 9: value}) for value in (4, 0))
    habitat, law = ed.RasterHabitat(coarse, lattice=True), ed.PearlVerhulst(1, "q**2")
    result = ed.sweep(habitat, law, 1e6, layers={"q": quality}, mobility=open_ground)
    assert result.field(1e6) == approx([(1 + 16 + 1) / 3, 1])


@pytest.mark.parametrize("column", [4, 14])
def test_a_fence_is_found_in_a_raster_whose_pixels_do_not_divide_the_lattices(tmp_path, column):
    coarse = ascii_grid(tmp_path / "coarse.asc", np.ones((3, 6)), cellsize=100)
    side = ed.Raster(ascii_grid(tmp_path / "fine.asc", [np.sign(np.arange(20) - column)] * 10, cellsize=30))
    habitat, law = ed.RasterHabitat(coarse, lattice=True), ed.PearlVerhulst(1, "3 + side")
    assert ed.sweep(habitat, law, 1e9, layers={"side": side}, mobility="side != 0").verdict == ("equal",)


@pytest.mark.parametrize(("lattice", "capacity"), [(True, 2 * 5e4), (False, 5e4)])
def test_a_shore_within_a_pixel_needs_no_values_beyond_it(tmp_path, lattice, capacity):
    coarse = ascii_grid(tmp_path / "coarse.asc", np.ones((1, 3)), cellsize=100)
    fine = ascii_grid(tmp_path / "fine.asc", [[41] * 6 + [11] * 4] * 4, cellsize=30)
    habitat = ed.RasterHabitat(coarse, lattice=lattice, keep="cover != 11")
    law = ed.PearlVerhulst(1, ed.Raster(fine, classes={41: 5}))
    result = ed.sweep(habitat, law, 0, layers={"cover": ed.Raster(fine)}, estimate=False)
    assert result.capacity == approx(capacity)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_the_files_hold_each_pixel_on_any_number_of_ranks(tmp_path, ranks):
    cover, path = landscape(tmp_path)
    r, mobility = ({"raster": path.name, "classes": dict(enumerate(v.tolist()))} for v in (GROWTH, MOBILITY))
    case = write_case(
        tmp_path,
        habitat={"raster": path.name, "lattice": True},
        growth={"law": "verhulst", "r": r, "alpha": 1},
        dispersal={"D": [1e3, 1e5], "mobility": mobility},
    )
    said = run("sweep", case, "-o", tmp_path / "out", ranks=ranks).stdout
    assert "The model is a lattice" in said and summary(tmp_path / "out")["model"] == "lattice"
    u = steady(laplacian(cover > 0, MOBILITY[cover]), GROWTH[cover[cover > 0]], 1e5)
    with rasterio.open(tmp_path / "out/u.tif") as file:
        assert (file.transform, file.shape, file.crs) == (OBLONG, cover.shape, UTM)
        image = file.read(2)
    assert image[cover > 0] == approx(u, rel=1e-6) and np.isnan(image[cover == 0]).all()
    result = ed.load_result(tmp_path / "out")
    assert result.field(1e5) == approx(u, rel=1e-9) and not (tmp_path / "out/patches.csv").exists()
    import pyvista

    for grid in (result.to_pyvista(1e5), pyvista.get_reader(tmp_path / "out/fields.pvd").read()[0]):
        assert grid.integrate_data().cell_data["K"][0] == approx(result.capacity)


@pytest.mark.slow
def test_more_ranks_than_pixels_follow_a_run_in_time(tmp_path):
    ascii_grid(tmp_path / "K.asc", [[1, 3]], cellsize=1)
    growth = {"law": "verhulst", "r": {"raster": "K.asc"}, "alpha": 1}
    habitat = {"raster": "K.asc", "lattice": True}
    case = write_case(tmp_path, habitat=habitat, growth=growth, dispersal={"D": 1}, time={"end": 2})
    run("evolve", case, "-o", tmp_path / "out", ranks=3)
    patches = ed.evolve(ed.patches(2), ed.Verhulst([1, 3], 1), 1, end=2)
    assert ed.load_result(tmp_path / "out").total == approx(patches.total, rel=1e-4)


@pytest.mark.parametrize(
    ("habitat", "options", "message"),
    [
        ({"refine": 1}, {}, "Remove refine, or lattice"),
        ({}, {"degree": 2}, "a lattice has no finite elements"),
        ({"keep": "x < 0"}, {}, "habitat.keep: it holds in none"),
        ({"keep": "covr > 1"}, {"layers": {"cover": 1}}, "habitat.keep: 'covr' is not known.*cover"),
        ({"select": {"name": "A"}}, {}, "Add clip"),
        ({}, {"mobility": ed.Field("a")}, "dispersal.mobility: a raster has no regions or fields"),
        ({}, {"mobility": "-1"}, "must not be negative"),
    ],
)
def test_what_cannot_be_is_refused_by_name(tmp_path, habitat, options, message):
    path = landscape(tmp_path)[1]
    with pytest.raises(ed.InputError, match=message):
        ed.sweep(ed.RasterHabitat(path, lattice=True, **habitat), ed.Verhulst(1, 1), 1, **options)


def test_an_outline_that_misses_the_raster_is_refused(tmp_path):
    path, outline = landscape(tmp_path)[1], vector(tmp_path / "far.gpkg", [plot(9e3, 9e3, 1e4, 1e4)])
    with pytest.raises(ed.InputError, match="no pixel with data has its centre inside"):
        ed.sweep(ed.RasterHabitat(path, lattice=True, clip=outline), ed.Verhulst(1, 1), 1)


def test_a_raster_too_large_for_the_machine_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 1e9)
    path = tmp_path / "huge.tif"
    for side, fault in [(200_000, "200,000 × 200,000 pixels"), (8000, "a lattice of 4,2.* pixels or more")]:
        rasterio.open(
            path, "w", "GTiff", side, side, 1, UTM, OBLONG, "uint8", tiled=True, sparse_ok=True
        ).close()
        with pytest.raises(ed.InputError, match=f"{fault} would need.*clip"):
            ed.sweep(ed.RasterHabitat(path, lattice=True), ed.Verhulst(1, 1), 1)
