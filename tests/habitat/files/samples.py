"""Small meshes made by other programs, and checks that do not depend on how they were read."""

from collections import Counter
from contextlib import contextmanager
from itertools import combinations

import basix
import numpy as np
import pytest

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.exterior import exterior_measures
from ecodiffuse.habitat.files import read_mesh
from ecodiffuse.habitat.files.geometry import measures


def read(path, **options):
    return read_mesh(path, **options).share(0, 1)


def written(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read(path, **options)
    assert path.name in str(caught.value)
    return str(caught.value)


def measure(mesh):
    return measures(mesh).sum()


def region_measures(mesh):
    return {region.label: measures(mesh)[region.cells].sum() for region in mesh.regions}


def centres(mesh):
    return mesh.points[mesh.corners].mean(axis=1)


def assert_straight(mesh):
    """Every node lies where Basix's element puts it."""
    cell, family = basix.CellType[mesh.shape], basix.ElementFamily.P
    nodes = basix.create_element(family, cell, mesh.order, basix.LagrangeVariant.equispaced).points
    weights = basix.create_element(family, cell, 1).tabulate(0, nodes)[0, :, :, 0]
    np.testing.assert_allclose(mesh.points[mesh.cells], weights @ mesh.points[mesh.corners], atol=1e-8)


def surface_area(mesh):
    """Of the faces that only one tetrahedron has. It is too large if neighbours do not match."""
    faces = Counter(face for cell in np.sort(mesh.corners).tolist() for face in combinations(cell, 3))
    a, b, c = mesh.points[np.array([face for face, count in faces.items() if count == 1]).T]
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def grid(columns=4, rows=2):
    """Points in space, quadrilaterals and triangles of the rectangle [0, 2] × [0, 1]."""
    x, y = np.meshgrid(np.linspace(0, 2, columns + 1), np.linspace(0, 1, rows + 1), indexing="ij")
    first = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    quads = first + np.array([0, rows + 1, rows + 2, 1])
    return (
        np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()]),
        quads,
        quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3),
    )


@contextmanager
def gmsh_session():
    gmsh = pytest.importorskip("gmsh")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh
    finally:
        gmsh.finalize()


def save(gmsh, path, **options):
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.write(str(path))
    return path


def two_squares(gmsh, size=0.4, **groups):
    """[0, 1] × [0, 1] is surface 1, and [1, 2] × [0, 1] is surface 2."""
    squares = [(2, gmsh.model.occ.addRectangle(x, 0, 0, 1, 1)) for x in (0, 1)]
    gmsh.model.occ.fragment(squares, [])
    gmsh.model.occ.synchronize()
    for name, surfaces in groups.items():
        gmsh.model.addPhysicalGroup(2, surfaces, name=name)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(2)


def solid(gmsh, kind, order=1, incomplete=False):
    """A block of 0.5 × 2 × 1. The hybrid has hexahedra and wedges under pyramids and tetrahedra."""
    geo = gmsh.model.geo
    (_, edge) = geo.extrude([(0, geo.addPoint(0, 0, 0))], 0.5, 0, 0, [2])[1]
    _, (_, left), *_ = geo.extrude([(1, edge)], 0, 1, 0, [2], recombine=kind in ("hexahedron", "hybrid"))
    side = geo.extrude([(1, edge)], 0, -1, 0, [2], recombine=kind == "hexahedron")[1]
    raised = geo.extrude(
        [(2, left), side], 0, 0, 0.5 if kind == "hybrid" else 1, [2], recombine=kind != "tetrahedron"
    )
    if kind == "hybrid":
        geo.extrude([raised[0], raised[6]], 0, 0, 0.5)
    geo.synchronize()
    gmsh.model.mesh.generate(3)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    gmsh.model.mesh.setOrder(order)


def gmsh_measure(gmsh, dimension):
    """Gmsh's own integral of 1."""
    total = 0
    for kind in gmsh.model.mesh.getElementTypes(dimension):
        places, weights = gmsh.model.mesh.getIntegrationPoints(kind, "Gauss14")
        total += (
            np.abs(gmsh.model.mesh.getJacobians(kind, places)[1]).reshape(-1, len(weights)) @ weights
        ).sum()
    return total


def boundary_measures(mesh):
    """Of the exterior facets of each group. Every facet must be one that a cell has, and come once."""
    width = {"quadrilateral": 2, "hexahedron": 4}.get(mesh.shape, mesh.dimension)
    known = {facet for cell in np.sort(mesh.corners).tolist() for facet in combinations(cell, width)}
    for group in mesh.boundaries:
        facets = set(map(tuple, np.sort(group.facets).tolist()))
        assert facets <= known
        assert len(facets) == len(group.facets)
    sizes = zip(mesh.boundaries, exterior_measures(mesh), strict=True)
    return {group.label: round(float(own.sum()), 9) for group, own in sizes}


def boundary_centres(mesh):
    """The mean of the corners of each group, which tells the sides of a cell apart."""
    filled = (group for group in mesh.boundaries if len(group.facets))
    return {group.label: mesh.points[np.unique(group.facets)].mean(axis=0).tolist() for group in filled}
