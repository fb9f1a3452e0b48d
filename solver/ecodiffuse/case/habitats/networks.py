"""The [habitat] tables of patches."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ecodiffuse.api.problem import VaryingNetwork
from ecodiffuse.api.types import Habitat
from ecodiffuse.case.habitats.table import HabitatTable, Locate
from ecodiffuse.case.schema import Entry
from ecodiffuse.errors import concerning
from ecodiffuse.habitat.patches import patches
from ecodiffuse.habitat.tables import read_network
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

    def build(self, locate: Locate, parameters: Mapping[str, Entry]) -> Habitat | VaryingNetwork:
        files = [locate(name) if name is not None else None for name in (self.nodes, self.edges)]
        kernel = None if self.kernel is None else str(self.kernel)
        read = partial(read_network, *files, directed=self.directed, kernel=kernel, cutoff=self.cutoff)
        with concerning("habitat.kernel"):
            named = Formula.parse(kernel).names if kernel else []
        single = {name: float(v) for name, v in parameters.items() if isinstance(v, int | float | np.number)}
        if any(name in parameters and name not in single for name in named):
            return VaryingNetwork(lambda member: read(parameters=member))
        return read(parameters=single)
