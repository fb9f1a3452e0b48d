"""A field as a DOLFINx Function, and its values at any points."""

from typing import cast

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.fem import Function
from mpi4py import MPI

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.fem.creation import create, fetch, in_place
from ecodiffuse.discrete.fem.display import subcells
from ecodiffuse.discrete.fem.points import CellPoints, lagrange
from ecodiffuse.discrete.view import MIRROR, View
from ecodiffuse.habitat.mesh import CORNERS, DIMENSION, CellShape, Mesh

_SAME = 1e-11
"""Of the greatest value or coordinate. Two that differ by less are one, and were only rounded differently."""
_REACH = 1e-6
"""Of a cell's width. A point that is no farther outside it counts as inside."""
_REACH_IF_CURVED = 0.1
"""DOLFINx measures the distance to the convex hull of the nodes, beyond which a curved cell bulges."""


def as_function(view: View, values: Floats, comm: Communicator) -> Function:
    """On the user's mesh if the view has it, or else on a new one. The view is this rank's part."""
    comm = Communicator(MPI.COMM_SELF) if comm.mpi is None else comm
    nodes = _nodes_of_elements(view)
    cellwise = values[:, None] if view.on_cells else values[nodes]
    if view.topology and view.topology.source:
        return _function(view.topology.source, cellwise, view.degree, comm)
    x = view.points[nodes]
    mesh = in_place(view.topology.part, comm) if view.topology else create(_joined(view, x, comm), comm)
    rows = np.array(mesh.topology.original_cell_index)
    x, cellwise = fetch(comm, x, rows), fetch(comm, cellwise, rows)
    straight = CellPoints(rows, lagrange(view.shape, view.degree).points[None]).tabulate(
        lagrange(view.shape, 1)
    )[0]
    if comm.any(abs(straight @ x[:, : CORNERS[view.shape]] - x) > _SAME * abs(x).max(initial=0)):
        mesh = _curved(mesh, x, view.degree)
    return _function(mesh, cellwise, 0 if view.on_cells else view.degree, comm)


def _nodes_of_elements(view: View) -> Ints:
    """The points of the view that each element has, in the order of its shape functions."""
    reference = lagrange(view.shape, view.degree).points
    pattern = subcells(reference, view.degree, CORNERS[view.shape] == DIMENSION[view.shape] + 1)
    cells, first = view.cells.reshape(-1, *pattern.shape), np.unique(pattern, return_index=True)[1]
    restored = cells.copy()
    if view.shape in MIRROR and view.degree > 1:
        # A file has its inverted cells mirrored. Which those were depends on the element's own orientation.
        tips = reference[pattern[:, [1, 2, 3 if view.shape == "tetrahedron" else 4]]]
        inverted = np.linalg.det(tips - reference[pattern[:, :1]]) < 0
        for mirrored in (inverted, ~inverted):
            scrambled = (restored.reshape(-1, pattern.size)[:, first][:, pattern] != restored).any(
                axis=(1, 2)
            )
            own = cells[scrambled]
            restored[scrambled] = np.where(mirrored[:, None], own[..., MIRROR[view.shape]], own)
    return restored.reshape(-1, pattern.size)[:, first]


def _joined(view: View, x: Floats, comm: Communicator) -> Mesh:
    """The elements, with one vertex for all corners at one place. Rank 0 holds the vertices."""
    from scipy.spatial import KDTree

    corners = x[:, : CORNERS[view.shape]]
    parts = comm.allgather(corners.reshape(-1, x.shape[2]))
    points, where = np.unique(np.concatenate(parts), axis=0, return_inverse=True)
    pairs = KDTree(points).query_pairs(_SAME * abs(points).max(), output_type="ndarray")
    same = np.arange(len(points))
    np.minimum.at(same, pairs[:, 1], pairs[:, 0])
    used, cells = np.unique(same[where.ravel()], return_inverse=True)
    own = cells[sum(map(len, parts[: comm.rank])) :][: len(parts[comm.rank])].reshape(corners.shape[:2])
    return Mesh(points[used[: 0 if comm.rank else None]], own, cast(CellShape, view.shape))


def _curved(mesh: dolfinx.mesh.Mesh, x: Floats, degree: int) -> dolfinx.mesh.Mesh:
    """The same topology, with these (cells, nodes, coordinates). A function space numbers the nodes."""
    shape, variant = mesh.topology.cell_name(), basix.LagrangeVariant.equispaced
    dofmap = dolfinx.fem.functionspace(
        mesh, basix.ufl.element("P", shape, degree, lagrange_variant=variant)
    ).dofmap
    numbers = dofmap.index_map
    points = np.empty((numbers.size_local + numbers.num_ghosts, x.shape[2]))
    points[dofmap.list] = x
    element = basix.ufl.element("P", shape, degree, lagrange_variant=variant, shape=(x.shape[2],))
    geometry = dolfinx.mesh.create_geometry(
        numbers,
        np.array(dofmap.list),
        dolfinx.fem.coordinate_element(element.basix_element),
        points,
        numbers.local_to_global(np.arange(len(points), dtype=np.int32)),
    )
    curved = dolfinx.cpp.mesh.Mesh_float64(mesh.comm, mesh.topology._cpp_object, geometry._cpp_object)
    return dolfinx.mesh.Mesh(curved, ufl.Mesh(element))


def _function(mesh: dolfinx.mesh.Mesh, cellwise: Floats, degree: int, comm: Communicator) -> Function:
    """In the continuous Lagrange space, unless the values at equally spaced nodes jump between cells."""
    shape, real = mesh.topology.cell_name(), mesh.geometry.x.dtype
    for family in ("Lagrange", "DG") if degree else ("DG",):
        space = dolfinx.fem.functionspace(mesh, (family, degree))
        values = cellwise
        if degree:
            points = CellPoints(np.arange(1), space.element.interpolation_points[None].astype(float))
            values = cellwise @ points.tabulate(lagrange(shape, degree))[0].T
        dofs = space.dofmap.list[: len(cellwise)]
        sums, counts = (dolfinx.la.vector(space.dofmap.index_map) for _ in range(2))
        for vector, terms in ((sums, values), (counts, 1)):
            np.add.at(vector.array, dofs, terms)
            vector.scatter_reverse(dolfinx.la.InsertMode.add)
            vector.scatter_forward()
        means = sums.array / counts.array
        tolerance = max(_SAME, 100 * np.finfo(real).eps) * comm.max(abs(values).max(initial=0))
        if not comm.any(abs(means[dofs] - values) > tolerance):
            break
    function = Function(space, name="u", dtype=real)
    function.x.array[:] = means
    return function


def values_at(function: Function, points: Floats) -> Floats:
    """At this rank's points, wherever their cells are. It is NaN outside the mesh."""
    mesh = function.function_space.mesh
    comm, dimension = Communicator(mesh.comm), mesh.topology.dim
    asked = comm.allgather(points)
    x = np.pad(np.concatenate(asked), [(0, 0), (0, 3 - points.shape[1])]).astype(mesh.geometry.x.dtype)
    owned = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
    values, distances = np.zeros(len(x)), np.full(len(x), np.inf)
    tree = dolfinx.geometry.bb_tree(mesh, dimension, entities=owned)
    if len(owned) and len(x):
        midpoints = dolfinx.geometry.create_midpoint_tree(mesh, dimension, owned)
        cells = dolfinx.geometry.compute_closest_entity(tree, midpoints, mesh, x)
        gaps = np.sqrt(dolfinx.geometry.squared_distance(mesh, dimension, cells, x))
        reach = _REACH if mesh.geometry.cmaps[0].degree == 1 else _REACH_IF_CURVED
        if (near := gaps <= reach * mesh.h(dimension, cells)).any():
            values[near], distances[near] = function.eval(x[near], cells[near]).ravel(), gaps[near]
    # Of the ranks that have a point, the nearest answers, and of those the first.
    nearest = comm.min(distances)
    chosen = comm.min(np.where(distances == nearest, comm.rank, np.inf))
    found = np.where(nearest < np.inf, comm.sum(values * (chosen == comm.rank)), np.nan)
    return found[sum(map(len, asked[: comm.rank])) :][: len(points)]
