"""DOLFINx's mesh, from the cells that each rank was given."""

import basix.ufl
import dolfinx
import numpy as np
import ufl
from numpy.typing import NDArray

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.communicator import Communicator
from ecodiffuse.habitat.mesh import CORNERS, Mesh

# Slabs of a grid are as good as a partitioner's parts only while they are thick.
_MOST_SLABS = 8


def create(part: Mesh, comm: Communicator) -> dolfinx.mesh.Mesh:
    """With straight cells and no ghosts."""
    if (
        comm.size == 1
        or (part.compact and comm.size <= _MOST_SLABS)
        or comm.sum(len(part.cells)) < 8 * comm.size
    ):
        return in_place(part, comm, reorder=not part.compact and comm.size == 1)
    links = 2 if part.compact or part.dimension == 3 else None  # lines and surfaces may branch
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.none, links)
    return dolfinx.mesh.create_mesh(comm.mpi, part.corners, _element(part), part.points, partitioner, links)


def part_of(mesh: dolfinx.mesh.Mesh, axes: int) -> Mesh:
    """This rank's cells, without ghosts, and its own vertices. The cells number the vertices of all ranks."""
    topology = mesh.topology
    vertices, shape = topology.index_map(0), topology.cell_name()
    local = topology.connectivity(topology.dim, 0).array.reshape(-1, CORNERS[shape])
    x = np.empty((vertices.size_local + vertices.num_ghosts, axes))
    x[local] = mesh.geometry.x[mesh.geometry.dofmaps[0][:, : CORNERS[shape]], :axes]
    owned = local[: topology.index_map(topology.dim).size_local]
    return Mesh(x[: vertices.size_local], vertices.local_to_global(owned.ravel()).reshape(owned.shape), shape)


def bisect(mesh: dolfinx.mesh.Mesh, marked: Ints, comm: Communicator) -> tuple[dolfinx.mesh.Mesh, Ints]:
    """Halve the marked intervals. Returns the new mesh, and the parent of each cell in the order made.

    DOLFINx's own refinement assumes that a vertex with two cells on one rank has none elsewhere, so it cuts
    apart a junction that ranks share.
    """
    coarse = part_of(mesh, mesh.geometry.dim)
    middles = mesh.geometry.x[mesh.geometry.dofmaps[0][marked], : mesh.geometry.dim].mean(axis=1)
    points = np.vstack([coarse.points, middles])

    # Each rank numbers its midpoints after its own vertices, which shifts the numbers of all later ranks.
    old_stops, added = np.cumsum(comm.allgather((len(coarse.points), len(marked))), axis=0).T
    shifts = np.append(0, added)
    cells = coarse.cells + shifts[np.searchsorted(old_stops, coarse.cells, side="right")]
    midpoints = old_stops[comm.rank] + shifts[comm.rank] + np.arange(len(marked))
    second_halves = np.column_stack([midpoints, cells[marked, 1]])
    cells[marked, 1] = midpoints
    part = Mesh(points, np.vstack([cells, second_halves]), "interval")
    return in_place(part, comm), np.append(np.arange(len(cells)), marked)


def _element(part: Mesh) -> ufl.Mesh:
    return ufl.Mesh(basix.ufl.element("P", part.shape, 1, shape=(part.points.shape[1],)))


def in_place(part: Mesh, comm: Communicator, *, reorder: bool = False) -> dolfinx.mesh.Mesh:
    """Cells that need not move need no dual graph either, which is most of the cost of `create_mesh`."""
    element = _element(part)
    rows: Ints = np.arange(len(part.cells))
    if reorder:
        rows = _along_a_curve(part.points[part.cells[:, 0]])
    corners = part.corners[rows]
    lowest = corners.min() if corners.size else 0
    used = lowest + np.flatnonzero(np.bincount((corners - lowest).ravel()))

    owners = _least(comm, len(part.points), used, np.full(len(used), comm.rank))
    mine = owners == comm.rank
    first = sum(comm.allgather(int(mine.sum()))[: comm.rank])
    numbers = _least(comm, len(part.points), used, np.where(mine, first + np.cumsum(mine) - 1, 2**62))
    vertices = dolfinx.common.IndexMap(
        comm.mpi, int(mine.sum()), numbers[~mine], owners[~mine].astype(np.int32), 1
    )
    used = np.concatenate([used[mine], used[~mine]])
    local = np.zeros(used.max(initial=lowest) - lowest + 1, dtype=np.int32)
    local[used - lowest] = np.arange(len(used))
    cells = local[corners - lowest]

    topology = dolfinx.cpp.mesh.Topology(
        dolfinx.mesh.to_type(part.shape),
        vertices,
        dolfinx.common.IndexMap(comm.mpi, len(cells)),
        dolfinx.graph.adjacencylist(cells)._cpp_object,
        rows + sum(comm.allgather(len(rows))[: comm.rank]),
    )
    shape_map = dolfinx.fem.coordinate_element(element.ufl_coordinate_element().basix_element)
    points = np.ascontiguousarray(fetch(comm, part.points, used), dtype=float)
    geometry = dolfinx.mesh.create_geometry(vertices, cells, shape_map, points, used.astype(np.int64))
    return dolfinx.mesh.Mesh(dolfinx.cpp.mesh.Mesh_float64(comm.mpi, topology, geometry._cpp_object), element)


def _along_a_curve(points: Floats) -> Ints:
    """Morton's order, so that neighbours in space are neighbours in memory."""
    bits, dimension = 10, points.shape[1]
    if dimension == 1:
        return np.argsort(points[:, 0])
    spread = sum((np.arange(2**bits) >> bit & 1) << dimension * bit for bit in range(bits))
    low = points.min(axis=0)
    steps = ((points - low) * ((2**bits - 1) / ((points - low).max() or 1))).astype(np.intp)
    return np.argsort(
        sum(np.take(spread, steps[:, axis]) << axis for axis in range(dimension)), kind="stable"
    )


def _requests(comm: Communicator, size: int, rows: Ints) -> tuple[Ints, list[Ints]]:
    """Where rising rows part between the ranks' slabs, and the rows of this one that each rank asks for."""
    starts = np.cumsum([0, *comm.allgather(size)])
    cuts = np.searchsorted(rows, starts[1:-1])
    return cuts, [asked - starts[comm.rank] for asked in comm.mpi.alltoall(np.split(rows, cuts))]


def fetch[T: np.generic](comm: Communicator, slab: NDArray[T], rows: Ints) -> NDArray[T]:
    """Rows of an array of which each rank holds a consecutive slab."""
    if comm.size == 1:
        return slab[rows]
    wanted, where = np.unique(rows, return_inverse=True)
    requests = _requests(comm, len(slab), wanted)[1]
    return np.concatenate(comm.mpi.alltoall([slab[asked] for asked in requests]))[where]


def _least(comm: Communicator, size: int, rows: Ints, values: Ints) -> Ints:
    """For each of these rising rows, the least value that any rank gives it."""
    if comm.size == 1:
        return values
    (cuts, requests), least = _requests(comm, size, rows), np.full(size, 2**62)
    for asked, given in zip(requests, comm.mpi.alltoall(np.split(values, cuts)), strict=True):
        least[asked] = np.minimum(least[asked], given)
    return np.concatenate(comm.mpi.alltoall([least[asked] for asked in requests]))
