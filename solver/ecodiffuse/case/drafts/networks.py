"""New cases for tables of patches, of links and of distances."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.case.drafts import units
from ecodiffuse.case.drafts.draft import (
    Capacity,
    Draft,
    Line,
    Table,
    describe_columns,
    likely_capacities,
    rounded,
)
from ecodiffuse.case.drafts.roles import first_layer
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.links import find_column
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.tables import read_network
from ecodiffuse.habitat.tables.edges import edge_sheet, is_edge_header
from ecodiffuse.habitat.tables.files import kind_of, read_tables
from ecodiffuse.habitat.tables.positions import LATITUDE, LONGITUDE
from ecodiffuse.habitat.tables.square import read_square

_MOST_WITHOUT_CUTOFF = 1000
"""Patches. Linking all pairs of more than these makes a first run slow."""
_CUTOFF = 10
"""In multiples of the kernel's scale. There the rate has fallen to 5e-5."""


def network_drafts(files: Mapping[str, Path]) -> Iterator[Draft]:
    """Links that are the same both ways come first, and then directed ones."""
    lines, patches = [Line(key, path) for key, path in files.items()], None
    if "nodes" in files:
        patches, keys = _patches(files["nodes"])
        lines += keys
    lines += _kernel(files, patches)
    columns = patches.columns if patches else {}
    about = f"There are {len(patches):,} patches. {describe_columns(columns)}" if patches else ""

    capacity = Capacity("This formula in the patch's number i is a placeholder. Replace it.", "1 + i % 5")
    needed = [*_points(patches).T] if patches and files.keys() == {"nodes"} else []
    for name in likely_capacities(columns)[:1]:
        capacity = Capacity("It may be any formula in the columns. Check that this is what you mean.", name)
        needed.append(columns[name])
    if gaps := int(np.sum(np.isnan(needed).any(axis=0))):
        lines.append(Line("drop_incomplete", True, f"{gaps:,} rows lack a value that is needed."))
    yield Draft(Table("habitat", lines, about), capacity, "patch", None)
    directed = Line("directed", True, "Some links differ from the links back.")
    yield Draft(Table("habitat", [*lines, directed], about), capacity, "patch", None)


def _patches(path: Path) -> tuple[Network, list[Line]]:
    """The unlinked patches, and the keys that place them."""
    layer = first_layer(path, "Point") if kind_of(path) == "map" else None

    def read(crs: str | None = None, unit: str | None = None) -> Network:
        with warnings.catch_warnings(action="ignore"):  # that nothing is linked
            return read_network(path, layer=layer, crs=crs, unit=unit)

    patches, crs = read(), None
    in_degrees = all(
        any(find_column(name, patches.columns) for name in axis) for axis in (LONGITUDE, LATITUDE)
    )
    if in_degrees and "x" not in patches.columns:
        patches = read(crs := "EPSG:4326")
    unit = units.choose_unit(_points(patches), patches.frame) if patches.frame.crs else None
    lines = [Line("layer", layer)] if layer else []
    lines += [Line("crs", crs, "Longitude and latitude.")] if crs else []
    return read(crs, unit) if unit else patches, [*lines, *units.unit_lines(unit)]


def _points(patches: Network) -> Floats:
    east, north = (
        next((patches.columns[found] for name in axis if (found := find_column(name, patches.columns))), None)
        for axis in (("x", "easting"), ("y", "northing"))
    )
    if east is None or north is None:
        raise InputError(
            "the patches have no columns x and y, or lon and lat, so nothing says how they are linked. "
            "Add those, or give a table of links or of distances too."
        )
    return np.column_stack([east, north])


def _kernel(files: Mapping[str, Path], patches: Network | None) -> list[Line]:
    """It falls off over the usual distance between neighbours. Links that have rates need none."""
    if "distances" in files:
        table = read_tables({"distances": (files["distances"], lambda _: False)}, None)["distances"]
        values = read_square(table, len(patches) if patches else None).values
        nearest = np.where(values > 0, values, np.inf).min(axis=1)
    elif "edges" in files:
        sheet = edge_sheet(read_tables({"edges": (files["edges"], is_edge_header)}, None)["edges"])
        if (column := sheet.find("distance")) is None or sheet.find("rate", "weight") is not None:
            return []
        nearest = sheet.numbers(column)
    else:
        from scipy.spatial import KDTree

        assert patches
        with concerning(files["nodes"]):
            points = _points(patches)
        points = points[np.isfinite(points).all(axis=1)]
        nearest = KDTree(points).query(points, 2)[0][:, 1]
    known = nearest[(nearest > 0) & (nearest < np.inf)]
    scale = rounded(2 * float(np.median(known))) if len(known) else 1.0
    lines = [Line("kernel", f"exp(-d/{scale:g})", "The rate of a link of length d. Put in your own scale.")]
    if len(nearest) > _MOST_WITHOUT_CUTOFF and "edges" not in files:
        lines.append(Line("cutoff", _CUTOFF * scale, "Patches that are farther apart are not linked."))
    return lines
