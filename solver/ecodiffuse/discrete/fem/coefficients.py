"""The coefficients of a model, at any points of this rank's cells."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.coefficients import Coefficients, join
from ecodiffuse.discrete.fem.basis import CellChunk
from ecodiffuse.discrete.fem.corners import homogenised
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.points import CellPoints, Nodal
from ecodiffuse.discrete.movers import Mover
from ecodiffuse.discrete.problem import of_kind
from ecodiffuse.discrete.reconstruction import CORE
from ecodiffuse.errors import concerning
from ecodiffuse.habitat.coefficients import RasterCoefficient, SampledRaster
from ecodiffuse.habitat.sites import Sites, sampled_at
from ecodiffuse.model.derivatives import derivative_of
from ecodiffuse.model.equation import SPEED, VELOCITY
from ecodiffuse.model.growth import Values

DRAWN = ("#drawn.x", "#drawn.y", "#drawn.z")
"""Among the attached data, on lines with a single velocity: the direction in which each cell was drawn."""


@dataclass(frozen=True, eq=False)
class MeshCoefficients:
    """Each point also gets a signature, which is equal at two points that no jump parts."""

    domain: Domain
    given: Coefficients
    attached: Mapping[str, Floats | Nodal]
    """The cell and point data that the coefficients ask for."""
    cores: bool = False
    """Where pixels of a mobility raster touch at a corner, a core stands in for the singularity."""
    facets: Ints | None = None
    """As (cells, facets): the number of the boundary's entry that selects each, or 0. See `selection.py`."""
    mover: Mover | None = None
    """The species whose preference, mobility and velocity go by those plain names."""

    def seen_by(self, mover: Mover, given: Coefficients) -> "MeshCoefficients":
        """`given` may be those of another time."""
        seen = replace(self, given=given, mover=mover)
        vars(seen).update(rasters=self.rasters)
        return seen

    @property
    def continuous(self) -> bool:
        """Whether the coefficients are sure not to jump."""
        parts = self.given.only(*self.given.named).parts
        stepped = any(not isinstance(self.attached[key], Nodal) for key in parts if key in self.attached)
        return not stepped and all(part.continuous for part in parts.values())

    @property
    def has_mobility(self) -> bool:
        return bool(self.mover.mobility) if self.mover else "mobility" in self.given.named

    @cached_property
    def hostile_facets(self) -> Ints | None:
        """`facets`, with 0 for those that are not hostile. None if no entry is."""
        entries = self.given.model.boundaries
        if self.facets is None or all(entry.kind != "hostile" for entry in entries):
            return None
        return self.facets * of_kind(entries, self.facets, "hostile")

    @cached_property
    def rasters(self) -> dict[str, SampledRaster]:
        # Rank 0 alone shows warnings, so it looks at the pixels of the whole habitat.
        samplers, points = {}, self.domain.geometry.values.T if self.domain.comm.rank else self.domain.bounds
        for key, part in self.given.parts.items():
            if isinstance(part, RasterCoefficient) and len(self.domain.cells):
                with concerning(self.given.key(key)):
                    samplers[key] = part.sampler(self.domain.frame, points)
        return samplers

    def evaluate(self, batch: CellPoints) -> tuple[dict[str, Floats], Ints]:
        """The coefficients at the batch's points, row after row, and their signatures."""
        chunks = [self._evaluate(chunk) for chunk in batch.chunks()]
        return join([values for values, _ in chunks]), np.concatenate([signature for _, signature in chunks])

    def on(self, chunk: CellChunk) -> dict[str, Floats]:
        """The coefficients at all quadrature points of these cells."""
        return join([self.evaluate(batch)[0] for batch in chunk.batches])

    def on_edge(self, name: str, batch: CellPoints, x: Floats | None = None) -> dict[str, Floats]:
        """A coefficient at points on the border of their cells, as it is just within, or else at `x`."""
        within = batch.drawn_in(self.domain.corners)
        inside = self._coordinates(within)
        rasters = {key: partial(sampled_at, raster, inside.T) for key, raster in self.rasters.items()}
        sites = Sites.at(inside if x is None else x, partial(self._attached, within), rasters)
        return self.given.only(name).values(sites)

    def velocity(self, batch: CellPoints, values: Values) -> Floats:
        """As (coordinates, points), given the coefficients there. It is 0 in a fence."""
        if SPEED in values:
            tangents = np.broadcast_to(
                self.domain.geometry.gradient(batch)[0], (self.domain.axes, *batch.shape)
            )
            drawn = np.array(
                [np.asarray(self.attached[key])[batch.cells, None] for key in DRAWN[: len(tangents)]]
            )
            unit = tangents * np.sign((tangents * drawn).sum(axis=0)) / np.linalg.norm(tangents, axis=0)
            velocity = values[SPEED] * unit.reshape(len(unit), -1)
        else:
            velocity = np.array([values[name] for name in VELOCITY[: self.domain.axes]])
        return velocity * (values["mobility"] > 0) if "mobility" in values else velocity

    def flow_derivative(self, batch: CellPoints, values: Values) -> Floats:
        """That of preference times velocity, by the coefficient that is varied."""
        none = np.zeros(batch.size)
        changes = {
            name: values.get(derivative_of(name), none) for name in (SPEED, *VELOCITY) if name in values
        }
        of_preference = self.velocity(batch, values) * values.get(derivative_of("preference"), 0.0)
        return of_preference + self.velocity(batch, {**values, **changes}) * values["preference"]

    @cached_property
    def mobility_raster(self) -> str | None:
        """The key of the raster that the mobility comes from, if there is just one."""
        parts = self.given.only("mobility").parts
        keys = [key for key, part in parts.items() if isinstance(part, RasterCoefficient)]
        return keys[0] if len(keys) == 1 else None

    def _coordinates(self, batch: CellPoints) -> Floats:
        x = self.domain.geometry(batch).reshape(len(self.domain.geometry.values), -1)
        if self.domain.geometry.element.degree == 1:  # sqrt(1 - x) must not meet x = 1 + 2e-16
            x = np.clip(x, *self.domain.bounds[..., None])
        return x

    def _attached(self, batch: CellPoints, key: str) -> Floats:
        data = self.attached[key]
        return (
            data(batch).ravel() if isinstance(data, Nodal) else np.repeat(data[batch.cells], batch.shape[1])
        )

    def _evaluate(self, batch: CellPoints) -> tuple[dict[str, Floats], Ints]:
        x = self._coordinates(batch)

        def attached(key: str) -> Floats:
            values = self._attached(batch, key)
            if not isinstance(self.attached[key], Nodal):
                stepped.append(values)
            return values

        def given_pixels(chosen: Ints, pixels: Floats) -> Floats:
            there = Sites.at(x[:, chosen], lambda key: attached(key)[chosen], {raster: lambda _: pixels})
            return self.given.only("mobility").values(there)["mobility"]

        stepped: list[Floats] = []
        sites = Sites.at(x, attached, self.rasters)
        values = self.given.evaluate(sites)
        for steps in stepped:  # not in `attached`, whose reference to the sites would keep them alive
            sites.branch(steps)
        if self.cores and (raster := self.mobility_raster or ""):
            values[CORE] = np.zeros(0)
            if sites.count:
                values["mobility"], values[CORE] = homogenised(
                    self.rasters[raster], x.T, values["mobility"], given_pixels
                )
            sites.branch(values[CORE] > 0)
        values = self.mover.seen(values) if self.mover else values
        return values, np.broadcast_to(sites.signature, sites.count)
