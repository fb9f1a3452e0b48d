"""This rank's cells, with their true shape."""

from functools import cached_property
from itertools import combinations

import dolfinx
import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.fem.points import CellPoints, Nodal, lagrange
from ecodiffuse.habitat.mesh import DIMENSION, Frame


def straight_geometry(mesh: dolfinx.mesh.Mesh, axes: int) -> Nodal:
    """Of a mesh of our own. It may not know its number of coordinates, since `uniform_refine` makes it 3."""
    x = np.ascontiguousarray(mesh.geometry.x[:, :axes].T)
    return Nodal(x, np.array(mesh.geometry.dofmaps[0]), lagrange(mesh.topology.cell_name(), 1))


class Domain:
    """DOLFINx's `mesh` has straight cells and no ghosts, and `geometry` has the curves.

    `connected` says that the mesh is known to be one connected component. `source` is a user's DOLFINx mesh
    that has the same cells in the same order.
    """

    def __init__(
        self, mesh: dolfinx.mesh.Mesh, geometry: Nodal, frame: Frame, comm: Communicator,
        *, connected: bool, source: dolfinx.mesh.Mesh | None = None,
    ) -> None:  # fmt: skip
        self.mesh, self.geometry, self.frame, self.comm = mesh, geometry, frame, comm
        self.connected, self.source = connected, source
        x = geometry.values
        self.bounds: Floats = np.array(
            [comm.min(x.min(1, initial=np.inf)), comm.max(x.max(1, initial=-np.inf))]
        )
        """The least and the greatest coordinates on any rank."""

    @property
    def shape(self) -> str:
        return self.mesh.topology.cell_name()

    @property
    def dimension(self) -> int:
        return DIMENSION[self.shape]

    @property
    def axes(self) -> int:
        """The number of coordinates."""
        return len(self.geometry.values)

    @property
    def corners(self) -> Floats:
        """Of the reference cell."""
        return lagrange(self.shape, 1).points

    @property
    def simplicial(self) -> bool:
        return len(self.corners) == self.dimension + 1

    @property
    def affine(self) -> bool:
        return self.geometry.element.dim == self.dimension + 1

    @property
    def cells(self) -> Ints:
        return np.arange(len(self.geometry.index))

    @cached_property
    def centres(self) -> Floats:
        """A row of coordinates for each cell."""
        return self.geometry(CellPoints(self.cells, self.corners.mean(axis=0)[None, None]))[..., 0].T

    @cached_property
    def volumes(self) -> Floats:
        exactness = 1 if self.affine else 2 * self.geometry.element.degree + 2
        return self.measures(CellPoints.gauss(self.cells, self.shape, exactness)).sum(axis=1)

    @cached_property
    def widths(self) -> Floats:
        """The greatest distance between the corners of each cell."""
        x, index, squares = self.geometry.values, self.geometry.index, np.zeros(len(self.cells))
        for i, j in combinations(range(len(self.corners)), 2):
            squares = np.maximum(squares, sum((axis[index[:, i]] - axis[index[:, j]]) ** 2 for axis in x))
        return np.sqrt(squares)

    @cached_property
    def slender(self) -> bool:
        """Whether over one cell in twenty is stretched more than tenfold, judging by a sample."""
        cells = self.cells[:: len(self.cells) // 2000 + 1]
        tangents = self.geometry.gradient(CellPoints(cells, self.corners.mean(axis=0)[None, None]))[..., 0]
        stretches = np.linalg.svdvals(tangents.transpose(2, 0, 1))
        stretched, counted = self.comm.sum([(stretches[:, 0] > 10 * stretches[:, -1]).sum(), len(cells)])
        return bool(stretched > 0.05 * counted)

    def _tangents(self, batch: CellPoints) -> Floats:
        """The Jacobian J of the cells' maps, as (reference axes, coordinates, cells, points).

        Affine cells give one point for all, here and in what follows from J.
        """
        return self.geometry.gradient(
            CellPoints(batch.cells, self.corners[None, :1]) if self.affine else batch
        )

    def inverse_jacobians(self, batch: CellPoints) -> tuple[Floats, Floats]:
        """The gradient of each reference coordinate, in the form of J, and the volume factor |J|."""
        tangents = self._tangents(batch)
        # These come from cross products, since JᵀJ would lose thin cells to rounding.
        if self.dimension == 1:
            dual = tangents
        elif self.dimension == 3:
            dual = np.array([np.cross(tangents[i - 2], tangents[i - 1], axis=0) for i in range(3)])
        elif tangents.shape[1] == 2:
            a, b = tangents
            dual = np.array([[b[1], -b[0]], [-a[1], a[0]]])
        else:
            a, b = tangents
            normal = np.cross(a, b, axis=0)
            dual = np.array([np.cross(b, normal, axis=0), np.cross(normal, a, axis=0)])
        return dual / (dual[0] * tangents[0]).sum(axis=0), _volumes(tangents)

    def inverse_metric(self, batch: CellPoints) -> Floats:
        """JᵀJ/|J|, as (i, j, cells, points)."""
        tangents = self._tangents(batch)
        return np.einsum("ikcq,jkcq->ijcq", tangents, tangents) / self.jacobians(batch)

    def jacobians(self, batch: CellPoints) -> Floats:
        """|J|, as (cells, points)."""
        return self._affine_jacobians[batch.cells] if self.affine else self._jacobians(batch)

    def measures(self, batch: CellPoints) -> Floats:
        """The measure that each point of a quadrature stands for."""
        return self.jacobians(batch) * batch.weights

    def _jacobians(self, batch: CellPoints) -> Floats:
        return np.concatenate([_volumes(self._tangents(chunk)) for chunk in batch.chunks()])

    @cached_property
    def _affine_jacobians(self) -> Floats:
        return self._jacobians(CellPoints(self.cells, self.corners[None]))


def _volumes(tangents: Floats) -> Floats:
    """The length, area or volume that the tangents span."""
    if len(tangents) == 1:
        return np.sqrt((tangents[0] ** 2).sum(axis=0))
    if len(tangents) == 2:
        a, b = tangents
        return np.sqrt(sum((a[i] * b[j] - a[j] * b[i]) ** 2 for i, j in combinations(range(len(a)), 2)))
    return abs((np.cross(tangents[1], tangents[2], axis=0) * tangents[0]).sum(axis=0))
