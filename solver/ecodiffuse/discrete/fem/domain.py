"""This rank's cells: their true shape, and the coefficients on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.fem.batch import Batch, Nodal, lagrange
from ecodiffuse.discrete.fem.corners import homogenised
from ecodiffuse.discrete.model import Model
from ecodiffuse.discrete.reconstruction import CORE
from ecodiffuse.errors import concerning
from ecodiffuse.habitat.coefficients import Mapped, Sites
from ecodiffuse.habitat.mesh import DIMENSION, Frame


@dataclass(frozen=True, eq=False)
class Domain:
    mesh: Any
    """DOLFINx's mesh, with straight cells and no ghosts. `geometry` has the curves."""
    geometry: Nodal
    attached: Mapping[str, Floats | Nodal]
    """Cell and point data."""
    model: Model
    frame: Frame
    comm: Communicator
    connected: bool = False
    """It is known to be one piece."""
    cores: bool = False
    """Where pixels of a mobility raster touch at a corner, a core stands in for the singularity."""

    @property
    def shape(self) -> str:
        return self.mesh.topology.cell_name()

    @property
    def dimension(self) -> int:
        return DIMENSION[self.shape]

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

    @property
    def continuous(self) -> bool:
        """Whether the coefficients are sure not to jump."""
        stepped = any(not isinstance(data, Nodal) for data in self.attached.values())
        return not stepped and all(part.continuous for part in self.model.parts.values())

    @cached_property
    def bounds(self) -> Floats:
        x = self.geometry.values
        return np.array([self.comm.min(x.min(1, initial=np.inf)), self.comm.max(x.max(1, initial=-np.inf))])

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
        tangents = self.geometry.gradient(Batch(cells, self.corners.mean(axis=0)[None, None]))[..., 0]
        stretches = np.linalg.svdvals(tangents.transpose(2, 0, 1))
        stretched, counted = self.comm.sum([(stretches[:, 0] > 10 * stretches[:, -1]).sum(), len(cells)])
        return bool(stretched > 0.05 * counted)

    @cached_property
    def rasters(self) -> dict[str, Any]:
        samplers = {}
        for key, part in self.model.parts.items():
            if isinstance(part, Mapped) and len(self.cells):
                with concerning(self.model.key(key)):
                    samplers[key] = part.sampler(self.frame, self.geometry.values.T)
        return samplers

    def evaluate(self, batch: Batch) -> tuple[dict[str, Floats], Ints]:
        """The coefficients at the batch's points, row after row, and their signatures."""
        chunks = [self._evaluate(chunk) for chunk in batch.chunks()]
        return join([values for values, _ in chunks]), np.concatenate([signature for _, signature in chunks])

    def _evaluate(self, batch: Batch) -> tuple[dict[str, Floats], Ints]:
        x = self.geometry(batch).reshape(len(self.geometry.values), -1)
        if self.geometry.element.degree == 1:  # sqrt(1 - x) must not meet x = 1 + 2e-16
            x = np.clip(x, *self.bounds[..., None])

        def attached(key: str) -> Floats:
            if isinstance(data := self.attached[key], Nodal):
                return data(batch).ravel()
            stepped.append(np.repeat(data[batch.cells], batch.shape[1]))
            return stepped[-1]

        def describe(site: int) -> str:
            return "at " + ", ".join(
                f"{n} = {value:.6g}" for n, value in zip("xyz", x[:, site], strict=False)
            )

        stepped: list[Floats] = []
        sites = Sites(x.shape[1], dict(zip("xyz", x, strict=False)), attached, describe, self.rasters)
        values = self.model.evaluate(sites)
        for steps in stepped:  # not in `attached`, whose reference to the sites would keep them alive
            sites.branch(steps)
        if self.cores and isinstance(self.model.coefficients.get("mobility"), Mapped):
            values[CORE] = np.zeros(0)
            if sites.count:
                values["mobility"], values[CORE] = homogenised(
                    self.rasters["mobility"], x.T, values["mobility"]
                )
            sites.branch(values[CORE])
        return values, np.broadcast_to(sites.signature, sites.count)

    def metric(self, batch: Batch) -> tuple[Floats, Floats]:
        """The volume factor |J| as (cells, points), and (JᵀJ)⁻¹ |J| as (i, j, cells, points).

        Affine cells give one point for all.
        """
        if self.affine:
            batch = Batch(batch.cells, self.corners[None, :1])
        tangents = self.geometry.gradient(batch)
        if self.dimension == 1:
            volume = np.sqrt((tangents[0] ** 2).sum(axis=0))
            return volume, 1 / volume[None, None]
        # The rows of the adjugate, from cross products, since JᵀJ itself loses thin cells to rounding.
        if self.dimension == 2:
            a, b = tangents
            minors = (a[i] * b[j] - a[j] * b[i] for i, j in combinations(range(len(a)), 2))
            volume, rows = np.sqrt(sum(minor**2 for minor in minors)), np.array([b, -a])
        else:
            rows = np.array([np.cross(tangents[i - 2], tangents[i - 1], axis=0) for i in range(3)])
            volume = abs((rows[0] * tangents[0]).sum(axis=0))
        return volume, np.einsum("ikcq,jkcq->ijcq", rows, rows) / volume

    def inverse_metric(self, batch: Batch) -> Floats:
        """JᵀJ/|J|, in the same form."""
        if self.affine:
            batch = Batch(batch.cells, self.corners[None, :1])
        tangents = self.geometry.gradient(batch)
        return np.einsum("ikcq,jkcq->ijcq", tangents, tangents) / self.jacobians(batch)

    def jacobians(self, batch: Batch) -> Floats:
        """|J|, in the same form."""
        if self.affine:
            return self._volume_factors[batch.cells]
        return np.concatenate([self.metric(chunk)[0] for chunk in batch.chunks()])

    def measures(self, batch: Batch) -> Floats:
        """The measure that each point of a quadrature stands for."""
        return self.jacobians(batch) * batch.weights

    @cached_property
    def _volume_factors(self) -> Floats:
        return np.concatenate([self.metric(c)[0] for c in Batch(self.cells, self.corners[None]).chunks()])


def join(parts: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    """Coefficients end to end. One that is a single number everywhere takes no memory."""
    joined = {}
    for name in parts[0]:
        arrays = [part[name] for part in parts if len(part[name])] or [np.empty(0)]
        constant = all(len(a) and a.strides == (0,) and a[0] == arrays[0][0] for a in arrays)
        joined[name] = (
            np.broadcast_to(arrays[0][0], sum(map(len, arrays))) if constant else np.concatenate(arrays)
        )
    return joined
