"""The coefficients in the patches, from the columns that they name."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.coefficients import Attachment, Field, FunctionCoefficient, RasterCoefficient, Regions
from ecodiffuse.habitat.design import Design
from ecodiffuse.habitat.links import find_column
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.sites import Sites
from ecodiffuse.habitat.tables.gaps import empty_cells, incomplete, without_gaps

_OF_THE_EQUATION = {"D", "t", "u"}
"""These never stand for a heading in the other letter case, such as d or T."""


def in_patches(
    coefficients: Coefficients, network: Network, copies: int
) -> tuple[Network, dict[str, Floats]]:
    """The patches that take part, and the value of each coefficient in each patch of each copy."""
    used = _UsedColumns(coefficients, network)
    if not (network.drop_incomplete or network.gaps):
        try:
            return network, used.evaluate(network, used.attach(network), copies)
        except InputError:  # a gap is no fault until it spoils a value, as its branch may not be taken
            if network.origin is None or not used.are_gaps_at_fault(copies):
                raise
    return used.without_gaps(network, copies)


class _UsedColumns:
    """The columns that the coefficients mean, in whatever letter case they write them."""

    def __init__(self, coefficients: Coefficients, network: Network) -> None:
        self.coefficients, self.network = coefficients, network
        self.variables = self._variables()
        """The column that each name in a formula stands for."""
        names = coefficients.field_names
        self.fields = {name: column for name in names if (column := find_column(name, network.columns))}

    def _variables(self) -> dict[str, str]:
        coefficients, columns = self.coefficients, self.network.columns
        law, found = coefficients.model.law, {}
        taken = {"i", *_OF_THE_EQUATION, *coefficients.model.parameters, *law.species}
        for key, part in coefficients.parts.items():
            owner = key.partition("/")[0]
            owner = coefficients.owners.get(owner, owner)
            for name in part.names():
                # A coefficient cannot mean itself, nor can one of the law's mean the capacity that it sets.
                is_coefficient = name in coefficients.named and name != owner
                is_capacity = name == "K" and owner not in law.coefficients()
                column = find_column(name, columns)
                if column and not is_coefficient and (column == name or not (name in taken or is_capacity)):
                    found[name] = column
        return found

    def gaps(self) -> dict[str, Mask]:
        """For each column that the links or the coefficients use, the patches that have no value there."""
        network, parts = self.network, self.coefficients.parts.values()
        columns = list(self.variables.values())
        columns += [self.fields[p.name] for p in parts if isinstance(p, Field) and p.name in self.fields]
        if any(isinstance(part, RasterCoefficient | FunctionCoefficient) for part in parts):
            columns += ["x", "y"]
        gaps = {name: empty_cells(network.labels[name]) for name in columns if name in network.labels}
        for part in parts:
            if isinstance(part, Regions) and part.field in self.fields:
                column = self.fields[part.field]
                cells, listed = network.labels[column], [str(label) for label, _ in part.regions.items()]
                gaps.setdefault(column, empty_cells(cells) & ~np.isin(cells, listed))  # NA may be a region
            if isinstance(part, Design) and network.drop_incomplete and (rows := part.attach(network)):
                gaps["the design"] = gaps.get("the design", False) | (rows[1] < 0)
        return {**network.gaps, **gaps}

    def are_gaps_at_fault(self, copies: int) -> bool:
        """Whether there are gaps, and nothing is wrong with the other patches."""
        dropped = incomplete(self.gaps(), len(self.network))
        if dropped.any() and not dropped.all():
            self.without_gaps(replace(self.network, drop_incomplete=True), copies)
        return bool(dropped.any())

    def without_gaps(self, network: Network, copies: int) -> tuple[Network, dict[str, Floats]]:
        gaps = self.gaps()
        rest, kept, attached = without_gaps(network, gaps), ~incomplete(gaps, len(network)), None
        # A list of values has one for every row, and regions may name patches that are dropped.
        with suppress(InputError):
            attached = {key: (kind, values[kept]) for key, (kind, values) in self.attach(network).items()}
        return rest, self.evaluate(rest, self.attach(rest) if attached is None else attached, copies)

    def attach(self, network: Network) -> dict[str, Attachment]:
        for key, part in self.coefficients.parts.items():
            if (
                isinstance(part, RasterCoefficient)
                and network.origin
                and not {"x", "y"} <= network.columns.keys()
            ):
                raise InputError(
                    f"{self.coefficients.key(key)}: a raster needs the columns x and y in the node table. "
                    'For longitude and latitude in degrees, set crs = "EPSG:4326".'
                )
        columns = {name: network.columns[column] for name, column in self.fields.items()}
        labels = {name: network.labels[c] for name, c in self.fields.items() if c in network.labels}
        return self.coefficients.attach(
            replace(network, columns={**network.columns, **columns}, labels={**network.labels, **labels})
        )

    def evaluate(self, network: Network, attached: dict[str, Attachment], copies: int) -> dict[str, Floats]:
        n = len(network)
        columns = {"i": np.arange(1.0, n + 1), **network.columns}
        columns |= {name: network.columns[column] for name, column in self.variables.items()}

        def describe(site: int) -> str:
            origin = f" ({network.origin(site % n)})" if network.origin else ""
            return f"in patch {network.ids[site % n]}{origin}"

        rasters = {
            key: part.sampler(network.frame, np.column_stack([columns["x"], columns["y"]]))
            for key, part in self.coefficients.parts.items()
            if isinstance(part, RasterCoefficient)
        }
        variables = {name: np.tile(column, copies) for name, column in columns.items()}
        sites = Sites(n * copies, variables, lambda key: np.tile(attached[key][1], copies), describe, rasters)
        return self.coefficients.evaluate(sites)
