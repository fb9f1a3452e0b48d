"""From a mesh as it was read to cells spread over the ranks, and on to finer cells."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import dolfinx
import numpy as np

from ecodiffuse import machine
from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.corners import CORE_RADIUS
from ecodiffuse.discrete.fem.creation import bisect, create, fetch
from ecodiffuse.discrete.fem.designs import with_designs
from ecodiffuse.discrete.fem.domain import Domain, straight_geometry
from ecodiffuse.discrete.fem.fences import cut_open
from ecodiffuse.discrete.fem.importing import adopt
from ecodiffuse.discrete.fem.points import CellPoints, Nodal, facet_corners, inset, lagrange
from ecodiffuse.discrete.fem.selection import inherited, named_facets, select
from ecodiffuse.discrete.fem.velocity import by_components, with_direction
from ecodiffuse.discrete.reconstruction import CORE
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.coefficients import Attachment, FunctionCoefficient
from ecodiffuse.habitat.fenics import DolfinxMesh
from ecodiffuse.habitat.mesh import Mesh, MeshSource
from ecodiffuse.habitat.quality import cautions
from ecodiffuse.habitat.sites import Sites
from ecodiffuse.timing import stage

_MOST_GRADED = 1000
"""Cells at cores. Grading more would add some 200,000 unknowns at degree 4."""


def distribute(
    source: MeshSource | DolfinxMesh, given: Coefficients, comm: Communicator
) -> tuple[MeshCoefficients, tuple[str, ...]]:
    """The coefficients on this rank's cells, and warnings about the mesh."""
    if isinstance(source, dolfinx.mesh.Mesh):
        coefficients, warnings = with_direction(adopt(source, given, comm)), tuple[str, ...]()
    else:
        coefficients, warnings = _read(cast(MeshSource, source), given, comm)
    _require_same_functions(coefficients)
    coefficients, on_designs = with_designs(coefficients, is_finest=True)
    coefficients, on_selection = select(coefficients)
    return cut_open(coefficients), (*warnings, *on_designs, *on_selection)


def _read(
    source: MeshSource, given: Coefficients, comm: Communicator
) -> tuple[MeshCoefficients, tuple[str, ...]]:
    with stage("reading the mesh"), comm.shared_errors():
        part = source.share(comm.rank, comm.size)
    if components := comm.allgather(part and by_components(given, part))[0]:
        given = Coefficients(given.model.with_velocities(components.get))
    with stage("reading the mesh"), comm.shared_errors():
        attached = {} if part is None else given.attach(part)
        entries = given.model.boundaries
        named = named_facets(part, entries) if part and entries else None
    outline = comm.allgather(part and _emptied(part))[0]
    assert outline
    in_one_part = sum(comm.allgather(part is not None)) == 1
    warnings = comm.allgather(cautions(part) if part and in_one_part and not part.compact else ())[0]
    part = part or outline
    cells = comm.sum(len(part.cells)) * 2.0 ** (part.dimension * min(part.refine, 100))
    with comm.shared_errors():
        machine.require_memory(450 * cells / comm.size, f"habitat.refine: {cells:.3g} cells", "Refine less.")

    coefficients = with_direction(_spread(part, attached, given, comm))
    if entries:
        nothing = np.zeros((0, len(facet_corners(part.shape)), len(entries)), dtype=np.int8)
        rows = np.array(coefficients.domain.mesh.topology.original_cell_index)
        coefficients = replace(coefficients, facets=fetch(comm, nothing if named is None else named, rows))
    for _ in range(part.refine):
        coefficients, on_designs = with_designs(coefficients, is_finest=False)
        coefficients, warnings = refine(coefficients), (*warnings, *on_designs)
    return coefficients, warnings


def _require_same_functions(coefficients: MeshCoefficients) -> None:
    """Python functions cannot be compared between ranks, but their values at shared vertices can."""
    domain, comm, given = coefficients.domain, coefficients.domain.comm, coefficients.given
    functions = {key: part for key, part in given.parts.items() if isinstance(part, FunctionCoefficient)}
    if comm.size == 1 or not functions:
        return
    vertices, geometry = domain.mesh.topology.index_map(0), straight_geometry(domain.mesh, domain.axes)
    x = np.empty((len(geometry.values), vertices.size_local + vertices.num_ghosts))
    x[:, domain.mesh.topology.connectivity(domain.dimension, 0).array] = geometry.values[
        :, geometry.index.ravel()
    ]
    shared = dolfinx.la.vector(vertices)
    for key, function in functions.items():
        with comm.shared_errors(), concerning(given.key(key)), np.errstate(all="ignore"):
            shared.array[:] = function(key, Sites.at(x, lambda _: np.empty(0), {}))
        own = shared.array[vertices.size_local :].copy()
        shared.scatter_forward()
        differ = ~np.isclose(own, shared.array[vertices.size_local :], rtol=1e-9, atol=0, equal_nan=True)
        if comm.any(differ):
            raise InputError(
                f"{given.key(key)}: the function has different values at one place on different ranks. "
                "Give them the same function, or give each a study of its own with comm=MPI.COMM_SELF."
            )


@stage("DOLFINx mesh")
def _spread(
    part: Mesh, attached: Mapping[str, Attachment], given: Coefficients, comm: Communicator
) -> MeshCoefficients:
    """Each rank's part of the mesh goes, with the data that is attached to it, where DOLFINx puts it."""
    kinds = comm.allgather({key: kind for key, (kind, _) in attached.items()})[0]
    mesh = create(part, comm)
    rows, element = np.array(mesh.topology.original_cell_index), lagrange(part.shape, part.order)
    geometry = straight_geometry(mesh, part.points.shape[1])
    if part.order > 1 or "point" in kinds.values():
        nodes = fetch(comm, part.cells, rows)

    def nodal(values: Floats) -> Nodal:
        fetched = fetch(comm, values, nodes.ravel()).reshape(*nodes.shape, values.shape[1])
        return Nodal.by_cell(np.moveaxis(fetched, 2, 0), element)

    data: dict[str, Floats | Nodal] = {}
    for key, kind in kinds.items():
        values = np.asarray(attached[key][1] if attached else [], dtype=float)
        data[key] = nodal(values[:, None]) if kind == "point" else fetch(comm, values, rows)
    geometry = nodal(part.points) if part.order > 1 else geometry
    return MeshCoefficients(Domain(mesh, geometry, part.frame, comm, connected=part.compact), given, data)


def _emptied(mesh: Mesh) -> Mesh:
    return Mesh(
        mesh.points[:0],
        mesh.cells[:0],
        mesh.shape,
        mesh.order,
        frame=mesh.frame,
        refine=mesh.refine,
        compact=mesh.compact,
    )


@stage("refinement")
def refine(coefficients: MeshCoefficients, marked: Mask | None = None) -> MeshCoefficients:
    """Split the marked cells, or all. Children stay on their rank, and inherit its curves, data and boundary.

    DOLFINx splits quadrilaterals and hexahedra only all at once.
    """
    domain = coefficients.domain
    mesh, dimension = domain.mesh, domain.dimension
    for entities in range(1, dimension):
        mesh.topology.create_entities(entities)
    if dimension == 1 and domain.comm.size > 1:
        fine, parents = bisect(mesh, domain.cells if marked is None else np.flatnonzero(marked), domain.comm)
    elif dimension == 1 or (domain.simplicial and marked is not None):
        edges = None if marked is None else np.flatnonzero(marked).astype(np.int32)
        if dimension > 1:
            mesh.topology.create_connectivity(dimension, 1)
            edges = dolfinx.mesh.compute_incident_entities(mesh.topology, edges, dimension, 1)
        fine, parents, _ = dolfinx.mesh.refine(mesh, edges, None)
    else:
        fine, parents = dolfinx.mesh.uniform_refine(mesh), np.repeat(domain.cells, 2**dimension)
    # The parents are listed in the order in which the children were made, not in their final order.
    made = np.array(fine.topology.original_cell_index)
    parents = parents[made - made.min(initial=np.iinfo(made.dtype).max)]
    straight = straight_geometry(fine, domain.axes)

    curved = [f for f in [domain.geometry, *coefficients.attached.values()] if isinstance(f, Nodal)]
    curved = curved[domain.geometry.element.degree == 1 :]
    corners = (
        _corners_in_parents(straight_geometry(mesh, domain.axes), straight, parents)
        if curved
        else np.empty(0)
    )

    def inherit(data: Nodal) -> Nodal:
        nodes = CellPoints(parents, data.element.points[None]).tabulate(straight.element) @ corners
        values = [data(chunk) for chunk in CellPoints(parents, nodes).chunks()]
        return Nodal.by_cell(np.concatenate(values, axis=1), data.element)

    geometry = inherit(domain.geometry) if domain.geometry.element.degree > 1 else straight
    attached = {
        key: inherit(data) if isinstance(data, Nodal) else data[parents]
        for key, data in coefficients.attached.items()
    }
    finer = Domain(fine, geometry, domain.frame, domain.comm, connected=domain.connected)
    if (facets := coefficients.facets) is not None:
        facets = facets[parents]
        edge = np.flatnonzero(facets.any(axis=tuple(range(1, facets.ndim))))
        children = replace(straight, index=straight.index[edge])
        in_parents = _corners_in_parents(straight_geometry(mesh, domain.axes), children, parents[edge])
        facets[edge] = inherited(domain.shape, facets[edge], in_parents)
    return replace(coefficients, domain=finer, attached=attached, facets=facets)


def with_cores(coefficients: MeshCoefficients) -> MeshCoefficients:
    """With a core in each singular corner of a mobility raster, and the cells graded toward the cores.

    Such a corner spreads its error evenly over all distances, so error indicators would be slow to find it.
    """
    raster = coefficients.mobility_raster
    if coefficients.cores or not raster or coefficients.domain.dimension != 2:
        return coefficients
    coefficients, comm = replace(coefficients, cores=True), coefficients.domain.comm
    while (domain := coefficients.domain).simplicial:
        with comm.shared_errors():
            corners = CellPoints(domain.cells, inset(domain.corners)[None])
            inside = coefficients.evaluate(corners)[0][CORE].reshape(corners.shape) > 0
        marked = inside.any(axis=1) & ~inside.all(axis=1)
        if marked.any():
            marked &= domain.widths > CORE_RADIUS * coefficients.rasters[raster].pixel_size
        if not 0 < comm.sum(marked.sum()) <= _MOST_GRADED:
            break
        coefficients = refine(coefficients, marked)
    return coefficients


def _corners_in_parents(coarse: Nodal, fine: Nodal, parents: Ints) -> Floats:
    """Reference coordinates. Each corner of a child is a node of its parent's quadratic element."""
    lattice = lagrange(coarse.element.cell_type.name, 2).points
    nearest, start = [], 0
    for chunk in CellPoints(parents, lattice[None]).chunks():
        children = fine.values[:, fine.index[start : start + len(chunk.cells)]]
        nearest.append(((children[..., None] - coarse(chunk)[:, :, None]) ** 2).sum(axis=0).argmin(axis=2))
        start += len(chunk.cells)
    return lattice[np.concatenate(nearest)]
