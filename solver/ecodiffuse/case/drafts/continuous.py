"""New cases for a mesh, an outline or a network of lines."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ecodiffuse.case.drafts import units
from ecodiffuse.case.drafts.draft import (
    MOST_CLASSES,
    PLACEHOLDERS,
    Capacity,
    Draft,
    Line,
    Table,
    describe_columns,
    likely_capacities,
    placeholders,
    rising,
    rounded,
)
from ecodiffuse.case.drafts.roles import first_layer, layers_of
from ecodiffuse.errors import concerning
from ecodiffuse.habitat.files import read_mesh
from ecodiffuse.habitat.files.vectors import vector_components
from ecodiffuse.habitat.landscape.access import library
from ecodiffuse.habitat.mesh import Mesh, Region

_CELLS_OF_AN_OUTLINE = 3000
_CELLS_OF_LINES = 2000
"""Few enough for a first run to take seconds."""
_FROM_A_FIELD = "It is taken from the first field that could be one. Check that this is what you mean."


def mesh_drafts(path: Path) -> Iterator[Draft]:
    """The best first: K by region, from a field, and by a formula."""
    mesh = read_mesh(path).share(0, 1)
    assert mesh
    data = {**mesh.point_data, **mesh.cell_data}
    regions = f"Its regions are {', '.join(region.label for region in mesh.regions)}." * bool(mesh.regions)
    about = f"The mesh has {len(mesh.cells):,} cells. {regions} {describe_columns(data)}"
    habitat = Table("habitat", [Line("mesh", path)], " ".join(about.split()))
    of_vectors = {key for keys in vector_components(data, mesh.points.shape[1]).values() for key in keys}
    scalars = {name: values for name, values in data.items() if name not in of_vectors}
    capacities = [Capacity(_FROM_A_FIELD, {"field": name}) for name in likely_capacities(scalars)[:1]]
    if len(apart := _without_overlaps(mesh)) > (
        sum(len(region.cells) for region in apart) == len(mesh.cells)
    ):
        shares = {region.label: f"{len(region.cells):,} cells" for region in apart}
        capacities.insert(0, Capacity(PLACEHOLDERS, regions=placeholders(shares)))
    axis = int(np.ptp(mesh.points, axis=0).argmax())
    for capacity in [*capacities, _along("xyz"[axis], *np.quantile(mesh.points[:, axis], [0, 1]))]:
        yield Draft(habitat, capacity, units.measure(None, mesh.dimension), units.NO_UNIT)


def vector_drafts(key: str, path: Path) -> Iterator[Draft]:
    """The best first: K from a column of numbers, by a column of words, and by a formula."""
    from ecodiffuse.habitat.landscape.attributes import numeric_columns
    from ecodiffuse.habitat.landscape.features import LINES, POLYGONS, read_layer
    from ecodiffuse.habitat.landscape.projection import choose_frame, georeferenced_crs, to_habitat

    shapely, kind = library("shapely"), POLYGONS if key == "outline" else LINES
    with concerning(path):
        layer = read_layer(path, name := first_layer(path, kind.name), None, kind)
        crs, vertices = georeferenced_crs(layer.crs), shapely.get_coordinates(layer.shapes)
        frame = choose_frame(vertices, crs, None)
        unit = units.choose_unit(to_habitat(vertices, crs, frame), frame)
        frame = choose_frame(vertices, crs, unit)
    shapes = shapely.transform(layer.shapes, lambda points: to_habitat(points, crs, frame))
    if kind is POLYGONS:
        size = (total := shapely.area(shapes).sum()) ** 0.5 / (_CELLS_OF_AN_OUTLINE * 3**0.5 / 4) ** 0.5
    else:
        size = (total := shapely.length(shapes).sum()) / _CELLS_OF_LINES
    lines = [
        Line(key, path),
        *units.unit_lines(unit),
        Line("cell_size", rounded(size), "A smaller D needs smaller cells."),
    ]
    lines += [Line("layer", name, f"The layers are {', '.join(layers_of(path, kind.name))}.")] if name else []

    numbers, measure = numeric_columns(layer), units.measure(unit, kind.dimension)
    words = [column for column in layer.columns if column not in numbers]
    extent = f"{total:.4g} {measure}" if unit else f"{total:.4g} in the file's own units"
    about = f"Its {len(shapes):,} {kind.noun}(s) measure {extent}. {describe_columns(numbers)}"
    about += f" Its columns of words, for region_by, are {', '.join(words)}." * bool(words)

    def draft(capacity: Capacity, more: Sequence[Line] = ()) -> Draft:
        return Draft(Table("habitat", [*lines, *more], about), capacity, measure, unit or units.NO_UNIT)

    for column in likely_capacities(numbers)[:1]:
        yield draft(Capacity(_FROM_A_FIELD, {"field": column}))
    classes = {column: Counter(filter(None, layer.regions(column))) for column in words}
    for column in sorted(
        (c for c in words if 1 < len(classes[c]) <= MOST_CLASSES), key=lambda c: len(classes[c])
    )[:1]:
        shares = {name: f"{count:,} {kind.noun}(s)" for name, count in classes[column].items()}
        yield draft(Capacity(PLACEHOLDERS, regions=placeholders(shares)), [Line("region_by", column)])
    west, _, east, _ = shapely.total_bounds(shapes)
    yield draft(_along("x", west, east))


def _along(axis: str, least: float, most: float) -> Capacity:
    return Capacity("This gradient is a placeholder. Replace it with your own.", rising(axis, least, most))


def _without_overlaps(mesh: Mesh) -> list[Region]:
    """Regions that overlap cannot have different values, so the larger is left out."""
    taken, apart = np.zeros(len(mesh.cells), dtype=bool), []
    for region in sorted(mesh.regions, key=lambda region: len(region.cells)):
        if not taken[region.cells].any():
            taken[region.cells] = True
            apart.append(region)
    return apart
