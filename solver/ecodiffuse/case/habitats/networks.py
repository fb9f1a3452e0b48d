"""The [habitat] tables of patches."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ecodiffuse.api.problem import VaryingNetwork
from ecodiffuse.api.types import Habitat
from ecodiffuse.case.habitats.table import HabitatTable, Locate
from ecodiffuse.case.schema import Entry
from ecodiffuse.errors import concerning
from ecodiffuse.habitat.landscape.access import with_sidecars
from ecodiffuse.habitat.patches import patches
from ecodiffuse.model.formula import Formula


class PatchesTable(HabitatTable):
    patches: int
    topology: str = "ring"

    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat:
        with concerning("habitat.patches" if self.topology == "ring" else "habitat"):
            return patches(self.patches, self.topology)


class NetworkTable(HabitatTable):
    nodes: str | None = None
    edges: str | None = None
    directed: bool = False
    kernel: str | float | None = None
    cutoff: float | None = None
    distances: str | None = None
    id: str | None = None
    sheet: str | int | None = None
    layer: str | None = None
    crs: str | None = None
    unit: str | None = None
    drop_incomplete: bool | None = None

    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat | VaryingNetwork:
        from ecodiffuse.habitat.tables.reader import NetworkReader

        nodes, edges, distances = (
            None if name is None else locate(name) for name in (self.nodes, self.edges, self.distances)
        )
        if nodes and nodes.suffix.lower() == ".shp":
            for sidecar in with_sidecars(nodes)[1:]:
                locate(str(Path(str(self.nodes)).with_suffix(sidecar.suffix)))
        kernel = None if self.kernel is None else str(self.kernel)
        # Unlike read_network, it leaves gaps to the study, which counts them together with the model's.
        reader = NetworkReader(
            nodes=nodes, edges=edges, distances=distances, directed=self.directed, kernel=kernel,
            cutoff=self.cutoff, id=self.id, sheet=self.sheet, layer=self.layer, crs=self.crs, unit=self.unit,
            drop_incomplete=bool(self.drop_incomplete),
        )  # fmt: skip
        with concerning("habitat.kernel"):
            named = Formula.parse(kernel).names if kernel else []
        single = {name: float(v) for name, v in parameters.items() if isinstance(v, int | float | np.number)}
        if any(name in parameters and name not in single for name in named):
            return VaryingNetwork(reader.read)
        return reader.read(single)
