"""The coefficients of a model, at any points of this rank's cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.fem.basis import CellChunk
from ecodiffuse.discrete.fem.corners import homogenised
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.points import CellPoints, Nodal
from ecodiffuse.discrete.reconstruction import CORE
from ecodiffuse.errors import concerning
from ecodiffuse.habitat.coefficients import Mapped, SampledRaster, Sites


@dataclass(frozen=True, eq=False)
class MeshCoefficients:
    """Each point also gets a signature, which is equal at two points that no jump parts."""

    domain: Domain
    given: Coefficients
    attached: Mapping[str, Floats | Nodal]
    """The cell and point data that the coefficients ask for."""
    cores: bool = False
    """Where pixels of a mobility raster touch at a corner, a core stands in for the singularity."""

    @property
    def continuous(self) -> bool:
        """Whether the coefficients are sure not to jump."""
        stepped = any(not isinstance(data, Nodal) for data in self.attached.values())
        return not stepped and all(part.continuous for part in self.given.parts.values())

    @property
    def has_mobility(self) -> bool:
        return "mobility" in self.given.named

    @cached_property
    def rasters(self) -> dict[str, SampledRaster]:
        samplers = {}
        for key, part in self.given.parts.items():
            if isinstance(part, Mapped) and len(self.domain.cells):
                with concerning(self.given.key(key)):
                    samplers[key] = part.sampler(self.domain.frame, self.domain.geometry.values.T)
        return samplers

    def evaluate(self, batch: CellPoints) -> tuple[dict[str, Floats], Ints]:
        """The coefficients at the batch's points, row after row, and their signatures."""
        chunks = [self._evaluate(chunk) for chunk in batch.chunks()]
        return join([values for values, _ in chunks]), np.concatenate([signature for _, signature in chunks])

    def on(self, chunk: CellChunk) -> dict[str, Floats]:
        """The coefficients at all quadrature points of these cells."""
        return join([self.evaluate(batch)[0] for batch in chunk.batches])

    def _evaluate(self, batch: CellPoints) -> tuple[dict[str, Floats], Ints]:
        x = self.domain.geometry(batch).reshape(len(self.domain.geometry.values), -1)
        if self.domain.geometry.element.degree == 1:  # sqrt(1 - x) must not meet x = 1 + 2e-16
            x = np.clip(x, *self.domain.bounds[..., None])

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
        values = self.given.evaluate(sites)
        for steps in stepped:  # not in `attached`, whose reference to the sites would keep them alive
            sites.branch(steps)
        if self.cores and isinstance(self.given.named.get("mobility"), Mapped):
            values[CORE] = np.zeros(0)
            if sites.count:
                values["mobility"], values[CORE] = homogenised(
                    self.rasters["mobility"], x.T, values["mobility"]
                )
            sites.branch(values[CORE])
        return values, np.broadcast_to(sites.signature, sites.count)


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
