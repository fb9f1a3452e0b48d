"""Networks from node and edge tables."""

import os
from collections.abc import Mapping

from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.tables.gaps import without_gaps
from ecodiffuse.habitat.tables.kernel import Kernel

__all__ = ["read_network"]


def read_network(
    nodes: str | os.PathLike[str] | None = None,
    edges: str | os.PathLike[str] | None = None,
    *,
    directed: bool = False,
    kernel: Kernel | None = None,
    cutoff: float | None = None,
    parameters: Mapping[str, float] | None = None,
    distances: str | os.PathLike[str] | None = None,
    id: str | None = None,
    sheet: str | int | None = None,
    layer: str | None = None,
    crs: str | None = None,
    unit: str | None = None,
    drop_incomplete: bool = False,
) -> Network:
    """Read a habitat of patches from tables of nodes, of edges or of distances.

    A table is a workbook, or a text file such as CSV in any usual encoding and with any usual separator and
    decimal mark. Each individual moves along a link at D times the rate of that link.

    Args:
        nodes: The table of patches, with a header and one row for each patch, or a GIS file of points or
            polygons. It needs ids if there is an edge table, and ``x`` and ``y`` if distances are to be
            computed. Formulas can name any column of numbers; the heading ``area (ha)`` becomes ``area_ha``.
            Polygons give their centroids and their ``area``. Without this table, the patches are those that
            the other tables name.
        edges: The table of links, with the columns ``from``, ``to`` and ``rate``, or ``source``, ``target``
            and ``weight``. Without a column of rates or a kernel, every rate is 1. A flow runs from ``from``
            to ``to``, and can take its rate from any other column.
        directed: Whether a link may have another rate than the link back. Each row of ``edges`` is then a
            link one way only.
        kernel: The rate of a link as a function of its length, given as a formula in ``d`` or as a Python
            function. Without ``edges`` it links every pair of patches. With ``edges``, which must then have
            no rates, it applies to the listed links, and their column ``distance`` is used if there is one.
            With ``directed``, it can use any column of the two patches, as in ``from_area`` and ``to_area``.
            A function takes these as further arguments of those names.
        cutoff: The greatest length of a link that the kernel makes. Give one if there are more than a few
            thousand patches.
        parameters: Numbers that the kernel's formula may name.
        distances: A square table that gives the kernel its ``d``, from the patch of each row to that of each
            column. It may have labels, and only one triangle. ``Inf`` means that there is no link.
        id: The heading of the column of ids. By default it is ``id``, or else a column such as ``patch``,
            ``site`` or ``node_id`` whose values are distinct.
        sheet: The name of the sheet in the first table that is a workbook, or its number, counted from 1.
        layer: The layer of a GIS file that has several.
        crs: The coordinate system of the patches, such as ``"EPSG:4326"`` for the columns ``lon`` and
            ``lat``. Distances between degrees are geodesic, and ``x`` and ``y`` become projected coordinates.
            It overrides the system of a GIS file, and needs the ``gis`` extra.
        unit: ``"m"`` or ``"km"``: the unit of ``x`` and ``y``, and of the distances and areas that come
            from them. Without ``crs``, the table's coordinates are taken to be metres.
        drop_incomplete: Whether to leave out the rows that are empty or ``NA`` in a column that is used.
            Those that the links need are dropped at once, and those that a model needs when its study starts.

    Returns:
        The habitat, for ``sweep`` or ``evolve``.

    Raises:
        InputError: If a table cannot be read, is ambiguous or names an unknown patch, or a rate is negative.
            The message gives the file and the row.

    Example:
        >>> from pathlib import Path
        >>> import ecodiffuse as ed
        >>> rows = ["id,x,y,area (ha)", "pond,0,0,2.5", "fen,120,40,6", "lake,300,0,1.5"]
        >>> with Path("patches.csv").open("w") as file:
        ...     print(*rows, sep="\\n", file=file)
        >>> wetlands = ed.read_network("patches.csv", kernel="exp(-d/100)", cutoff=200)
        >>> ed.sweep(wetlands, ed.PearlVerhulst(r=0.5, K="20 * area_ha"), D=1).capacity
        200.0
    """
    from ecodiffuse.habitat.tables.reader import NetworkReader

    reader = NetworkReader(
        nodes=nodes, edges=edges, distances=distances, directed=directed, kernel=kernel, cutoff=cutoff,
        id=id, sheet=sheet, layer=layer, crs=crs, unit=unit, drop_incomplete=drop_incomplete,
    )  # fmt: skip
    network = reader.read(parameters or {})
    return without_gaps(network, network.gaps)
