import meshio
import numpy as np
import pytest

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.assembly import assemble
from ecodiffuse.habitat.files.draft import Draft, fitted
from ecodiffuse.habitat.files.layouts import ROUND
from ecodiffuse.habitat.files.splitting import polygons
from ecodiffuse.habitat.quality import cautions, survey
from habitat.files.samples import (
    grid,
    measure,
    read,
    refusal,
    surface_area,
)


def assembled(points, flatten=False, **cells):
    draft = Draft(np.array(points, float))
    for shape, nodes in cells.items():
        draft.add(fitted(shape, len(nodes[0])), np.array(nodes))
    return assemble(draft, flatten)


@pytest.mark.parametrize(
    ("end", "columns"), [((2, 1, 7), 1), ((2, 1, 7 + 1e-15), 1), ((2, 2, 7), 2), ((2, 1, 7.001), 3)]
)
def test_last_coordinates_that_do_not_vary_are_dropped(end, columns):
    assert assembled([(0, 1, 7), end], interval=[[0, 1]]).points.shape[1] == columns


def test_flatten():
    slope = [(0, 0, 0), (1, 0, 5), (0, 1, 0)]
    assert measure(assembled(slope, True, triangle=[[0, 1, 2]])) == 0.5
    with pytest.raises(InputError, match="solids"):
        assembled(ROUND["tetrahedron"], True, tetrahedron=[[0, 1, 2, 3]])
    with pytest.raises(InputError, match=r"no cell has any area\. Leave out `flatten`"):
        assembled([(0, 0, 0), (1, 0, 0), (0, 0, 1)], True, triangle=[[0, 1, 2]])


def test_degrees_are_projected(tmp_path):
    geod = pytest.importorskip("pyproj").Geod(ellps="WGS84")
    points, _, triangles = grid()
    points = points / 10 + [-83, 60, 0]
    points[3, 2] = -20
    meshio.write(path := tmp_path / "a.vtu", meshio.Mesh(points, [("triangle", triangles)]))
    mesh = read(path, flatten=True, crs="EPSG:4326", unit="km")
    area = sum(geod.polygon_area_perimeter(*points[cell, :2].T)[0] for cell in triangles)
    assert (measure(mesh), mesh.frame.unit, cautions(mesh)) == (pytest.approx(area / 1e6, rel=1e-5), "km", ())
    assert "flatten" in refusal(path, crs="EPSG:4326")


@pytest.mark.parametrize("start", range(4))
def test_a_dart_is_cut_along_its_inner_diagonal(start):
    mesh = assembled([(0, 0), (4, 0), (1, 1), (0, 4)], quadrilateral=[np.roll(range(4), start)])
    assert (mesh.shape, measure(mesh)) == ("triangle", 4)


def test_a_quadrilateral_with_crossed_sides_is_refused():
    with pytest.raises(InputError, match=r"sides of the cell at \(0.5, 0.5\) cross"):
        assembled(ROUND["quadrilateral"], quadrilateral=[[0, 1, 3, 2]])


def test_polygons_of_any_outline_are_filled():
    rng = np.random.default_rng(0)
    angles, radii = np.linspace(0, 2 * np.pi, 12, endpoint=False), rng.uniform(0.1, 1, (50, 12))
    points = (radii[..., None] * np.column_stack([np.cos(angles), np.sin(angles)])).reshape(-1, 2)
    block = polygons(points, np.arange(600).reshape(50, 12), np.arange(50))
    area = (radii * np.roll(radii, 1, axis=1)).sum() * np.sin(angles[1]) / 2
    assert measure(assemble(Draft(points, [block], count=50))) == pytest.approx(area)


def test_cells_that_repeat_corners_are_the_smaller_shapes():
    assert measure(assembled(ROUND["triangle"], quadrilateral=[[0, 1, 2, 2]])) == 0.5
    mesh = assembled(ROUND["wedge"], hexahedron=[[0, 1, 2, 2, 3, 4, 5, 5]])
    assert (len(mesh.cells), measure(mesh), cautions(mesh)) == (3, 0.5, ())


@pytest.mark.parametrize("seed", range(5))
def test_splitting_conforms_however_the_points_are_numbered(seed):
    points = np.indices((4, 3, 3)).reshape(3, -1).T
    cubes = (np.indices((3, 2, 2)).reshape(3, -1).T[:, None] + ROUND["hexahedron"]) @ [9, 3, 1]
    order = np.random.default_rng(seed).permutation(len(points))
    cubes = np.argsort(order)[cubes]
    wedges = cubes[4:8, [0, 1, 2, 4, 5, 6, 0, 2, 3, 4, 6, 7]].reshape(-1, 6)
    mesh = assembled(points[order], hexahedron=np.delete(cubes, range(4, 8), axis=0), wedge=wedges)
    assert (measure(mesh), surface_area(mesh)) == pytest.approx((12, 32))


def test_straight_cells_join_curved_ones():
    points = [(0, 0), (1, 0), (0, 1), (0.5, -0.3), (0.5, 0.5), (0, 0.5), (1, 1)]
    draft = Draft(np.array(points, float))
    draft.add(fitted("triangle", 6), np.array([range(6)]))
    draft.add(fitted("triangle", 3), np.array([[1, 6, 2]]))
    assert survey(assemble(draft)).pieces == pytest.approx([1 + 2 / 3 * 0.3])


def test_a_flat_cell_is_left_out_with_a_warning():
    points, _, triangles = grid()
    mesh = assembled(points, triangle=[*triangles, [0, 1, 2], [3, 3, 4]])
    assert len(mesh.cells) == 16
    assert "left out: 2 cells, the first at (0, 0.5)" in cautions(mesh)[0]


def test_a_line_of_no_length_does_not_cut_the_habitat():
    mesh = assembled([[0], [1], [1], [3]], interval=[[0, 1], [1, 2], [2, 3]])
    assert survey(mesh).pieces == pytest.approx([3])


def test_nodes_without_cells_are_refused():
    with pytest.raises(InputError, match="3 nodes and no cells"):
        assembled(ROUND["triangle"])
