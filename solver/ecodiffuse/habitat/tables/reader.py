"""From the keys that describe a network to the network: which table gives what."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike

from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.landscape.projection import georeferenced_crs
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.tables import linking
from ecodiffuse.habitat.tables.distances import Distances, ids_in, read_distances
from ecodiffuse.habitat.tables.edges import bare_patches, edge_sheet, is_edge_header, named_patches
from ecodiffuse.habitat.tables.files import File, kind_of, read_tables
from ecodiffuse.habitat.tables.gaps import dropped_note, empty_cells, refusal
from ecodiffuse.habitat.tables.kernel import DispersalKernel, Kernel, longest_link
from ecodiffuse.habitat.tables.maps import map_sheet
from ecodiffuse.habitat.tables.nodes import id_column, is_node_header, node_sheet, read_patches
from ecodiffuse.habitat.tables.positions import (
    Positions,
    coordinate_columns,
    read_positions,
    refuse_no_coordinates,
)
from ecodiffuse.habitat.tables.sheet import Sheet, TableText
from ecodiffuse.habitat.tables.square import read_square


@dataclass(frozen=True)
class _Nodes:
    """A node table, with the patches that it lists."""

    sheet: Sheet
    patches: Network
    has_ids: bool
    coordinates: tuple[int, int] | None
    positions: Positions | None


@dataclass(frozen=True, kw_only=True)
class NetworkReader:
    """The arguments are those of `read_network`."""

    nodes: File | None
    edges: File | None
    distances: File | None
    directed: bool
    kernel: Kernel | None
    cutoff: float | None
    id: str | None
    sheet: str | int | None
    layer: str | None
    crs: str | None
    unit: str | None
    drop_incomplete: bool

    def read(self, parameters: Mapping[str, float]) -> Network:
        """The network. A patch that lacks what its links need is left unlinked, and marked in its `gaps`."""
        self._check_keys()
        kernel = (
            None
            if self.kernel is None
            else DispersalKernel(self.kernel, longest_link(self.cutoff), parameters)
        )
        if kernel and kernel.names_of_ends and not self.directed:
            raise InputError(
                f"kernel: with {kernel.names_of_ends[0]}, a link has another rate than the link back. "
                "Set directed = true."
            )
        tables = self._tables()
        nodes = None if self.nodes is None else self._nodes(tables.get("nodes"))
        edge_table, notes = self._edge_table(tables["edges"]) if "edges" in tables else (None, [])
        square = None
        if "distances" in tables:
            square = read_square(tables["distances"], len(nodes.patches) if nodes else None)

        if nodes:
            network, listed_in = nodes.patches, nodes.sheet.path
            if edge_table and not nodes.has_ids:
                nodes.sheet.refuse(
                    f"there is no column 'id' for the links of {self.edges} to name. "
                    "Head one column id, or set id to its heading."
                )
        elif square:
            network, listed_in = bare_patches(ids_in(square)), square.sheet.path
        else:
            assert edge_table
            network, listed_in = named_patches(edge_table), edge_table.path
        network = replace(network, drop_incomplete=self.drop_incomplete, notes=(*network.notes, *notes))

        lengths: Positions | Distances | None = None
        gaps = kernel.gaps(network) if kernel else {}
        if square:
            lengths = read_distances(square, network.ids, listed_in, directed=self.directed)
            gaps[f"the distance in {square.sheet.path}"] = lengths.absent
            network = replace(network, notes=(*network.notes, *lengths.notes))
        elif kernel and not (edge_table and edge_table.find("distance") is not None):
            if nodes is None:
                raise InputError(
                    "kernel: distances need a node table with x and y, or an edge column 'distance'."
                )
            if nodes.coordinates is None:
                refuse_no_coordinates(nodes.sheet, "a kernel")
            lengths = nodes.positions
            gaps |= {(nodes.sheet.header or ())[k]: nodes.sheet.gaps(k) for k in nodes.coordinates}
        network = replace(network, gaps={name: rows for name, rows in gaps.items() if rows.any()})

        if edge_table:
            network = linking.link_listed(
                network, edge_table, listed_in, kernel, lengths, directed=self.directed
            )
        elif kernel and isinstance(lengths, Distances):
            network = linking.link_tabulated(
                network, kernel, lengths, str(self.distances), directed=self.directed
            )
        elif kernel and nodes and nodes.positions:
            network = linking.link_near(network, kernel, nodes.positions, nodes.sheet)
        if len(network) > 1 and not network.rates.size and (self.drop_incomplete or not network.gaps):
            file = self.edges or self.distances or self.nodes
            warnings.warn(f"{file}: no two patches are linked, so dispersal changes nothing.", stacklevel=3)
        return network

    def _check_keys(self) -> None:
        files = self.nodes, self.edges, self.distances
        if not all(isinstance(path, str | PathLike | None) for path in files):
            raise InputError(
                "nodes and edges must be the paths of files, like distances. For tables in pandas, use "
                "network(networkx.from_pandas_edgelist(edges, edge_attr=True), "
                "columns=nodes.set_index('id'))."
            )
        if all(path is None for path in files):
            raise InputError(
                "a network needs a table of nodes, a table of edges, or both, or else distances."
            )
        example = 'Add one, such as kernel = "exp(-d/100)".'
        if self.kernel is None and self.cutoff is not None:
            raise InputError(f"cutoff: there is no kernel to cut off. {example}")
        if self.kernel is None and self.distances is not None:
            raise InputError(f"distances: there is no kernel to turn them into rates. {example}")
        for key in ("id", "layer", "crs", "unit"):
            if self.nodes is None and getattr(self, key) is not None:
                raise InputError(
                    f"{key}: it describes the table of nodes, and there is none. Remove the key."
                )
        if self.layer is not None and kind_of(self.nodes or "") != "map":
            raise InputError(
                f"layer: {self.nodes} is not a GIS file. Remove the key; a workbook takes sheet."
            )

    def _tables(self) -> dict[str, TableText]:
        """The text of every file but a GIS file."""
        files = {
            "nodes": (self.nodes, lambda words: is_node_header(words, self.id) and not is_edge_header(words)),
            "edges": (self.edges, is_edge_header),
            "distances": (self.distances, lambda _: False),
        }
        if self.nodes is not None and kind_of(self.nodes) == "map":
            del files["nodes"]
        return read_tables(
            {key: (file, test) for key, (file, test) in files.items() if file is not None}, self.sheet
        )

    def _nodes(self, table: TableText | None) -> _Nodes:
        coordinates: tuple[int, int] | None
        if table is None:
            (sheet, crs), coordinates = map_sheet(str(self.nodes), self.layer, self.crs, self.unit), (0, 1)
        else:
            with concerning("crs"):
                crs = georeferenced_crs(self.crs)
            sheet = node_sheet(table, self.id)
            coordinates = (
                coordinate_columns(sheet, crs) if crs or self.unit or self.kernel is not None else None
            )
        ids, notes = id_column(sheet, self.id, gaps_allowed=self.drop_incomplete), []
        if ids is not None and self.drop_incomplete and (unnamed := empty_cells(sheet.columns[ids])).any():
            notes.append(dropped_note({"the id": unnamed}, len(unnamed), "rows of the node table"))
            sheet = sheet.subset(~unnamed)
        patches, positions = replace(read_patches(sheet, ids), notes=notes), None
        if coordinates is not None:
            positions = read_positions(sheet, coordinates, crs, self.unit)
            typed = {axis: sheet.columns[column] for axis, column in zip("xy", coordinates, strict=True)}
            columns = {**patches.columns, **dict(zip("xy", positions.points.T, strict=True))}
            patches = replace(
                patches, columns=columns, labels={**patches.labels, **typed}, frame=positions.frame
            )
        elif crs or self.unit:
            refuse_no_coordinates(sheet, "crs" if crs else "unit")
        return _Nodes(sheet, patches, ids is not None, coordinates, positions)

    def _edge_table(self, table: TableText) -> tuple[Sheet, list[str]]:
        """The rows that have the rate or the distance that they need, and a note of any others."""
        sheet = edge_sheet(table)
        name, column = "the rate", sheet.find("rate", "weight")
        if self.kernel is not None:
            if column is not None:
                sheet.refuse(
                    "the table gives rates, and so does the kernel. "
                    "Remove one, or head the column 'distance'."
                )
            name, column = "the distance", sheet.find("distance")
            if column is not None and self.distances is not None:
                sheet.refuse(f"the table gives distances, and so does {self.distances}. Remove one.")
        if column is None or not (empty := sheet.gaps(column, name)).any():
            return sheet, []
        if not self.drop_incomplete:
            raise refusal({name: empty}, len(empty), sheet.where)
        return sheet.subset(~empty), [dropped_note({name: empty}, len(empty), "links")]
