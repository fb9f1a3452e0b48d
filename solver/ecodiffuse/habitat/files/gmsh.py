"""This module reads Gmsh's MSH format, versions 2 and 4, as text or binary.

VTK has no reader of this format. meshio fails on partitioned meshes, on files saved with `Mesh.SaveAll` in
which some entities are in no group, and on the views that Gmsh appends to a mesh.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from pathlib import Path

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import CellBlock, Draft, groups, regions_in
from ecodiffuse.habitat.files.gmsh_cells import gmsh_layout
from ecodiffuse.habitat.files.gmsh_partitions import Partitions
from ecodiffuse.habitat.files.parts import only_a_part
from ecodiffuse.habitat.files.stream import Stream, content, cut_short, decoded, numbers
from ecodiffuse.habitat.files.vectors import COMPONENTS
from ecodiffuse.habitat.labels import find, positions
from ecodiffuse.habitat.mesh import Region

_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
_RESAVE = "Open the file in Gmsh and save it as version 4.1 or 2.2."
_PERIODIC = (
    "The file marks some boundaries as periodic, but they are not joined here: nothing disperses from one to "
    "its twin. If the habitat should wrap around, mesh it as a closed curve or surface, such as a ring or a "
    "cylinder. If not, remove the Periodic commands in Gmsh."
)


def read(path: Path) -> Draft:
    parser = _GmshParser(content(path))
    draft = parser.read()
    if partition := parser.partitions.lone(draft.dimension, path.stem):
        remedy = "In Gmsh, save the mesh in one file, with Mesh.PartitionSplitMeshFiles = 0."
        draft.notes += (only_a_part(f"partition {partition}", remedy),)
    return draft


def _node_count(kind: int) -> int:
    return len(gmsh_layout(kind) or [0])


class _GmshParser:
    def __init__(self, data: bytes) -> None:
        self.data, self.at, self.section = data, 0, ""
        self.version, self.binary, self.endian, self.size = 0, False, "<", "u8"
        self.early = False  # version 4.0
        self.again = False  # a view that was appended brings a header and the mesh once more
        self.draft = Draft(np.empty((0, 3)))
        self.node_labels: Ints = np.empty(0, int)
        self.cell_labels: list[tuple[Ints, Ints]] = []
        # Groups and entities go by their dimension and number.
        self.names: dict[tuple[int, int], str] = {}
        self.entities: dict[tuple[int, int], tuple[int, Ints]] = {}
        self.cuts: set[tuple[int, int]] = set()  # between partitions, with the groups of what they cut
        self.physical: dict[tuple[int, int], list[Ints]] = defaultdict(list)
        self.elementary: list[tuple[int, Ints | int, Ints]] = []
        self.partitions = Partitions()

    def read(self) -> Draft:
        while section := _SECTION.search(self.data, self.at):
            self.section, self.at = section[1].decode(), section.end()
            match self.section, self.version:
                case "NOD", _:
                    raise InputError(f"version 1 of Gmsh's format is not read. {_RESAVE}")
                case "ParametricNodes", _:
                    raise InputError("the nodes are parametric. Save the mesh with Mesh.SaveParametric = 0.")
                case "MeshFormat", _:
                    self.header()
                case "PhysicalNames", _:
                    for dimension, number, name in re.findall(rb'(\d) +(-?\d+) +"(.*)"', self.text()):
                        self.names[int(dimension), int(number)] = decoded(name)
                case "Entities" | "PartitionedEntities", 4:
                    self.entities_4()
                case "Nodes" | "Elements", _ if self.again:
                    pass
                case "Nodes", _:
                    self.nodes_4() if self.version == 4 else self.nodes_2()
                case "Elements", _:
                    self.elements_4() if self.version == 4 else self.elements_2()
                case "NodeData" | "ElementData", _:
                    self.field()
                case "Periodic", _ if self.text().strip(b"0\0 \t\r\n"):  # more than a count of zero
                    self.draft.notes = (_PERIODIC,)
            self.at = self.end() + len(f"$End{self.section}")
        if not self.cell_labels and self.section != "Elements":
            raise cut_short("the part before $Elements")
        top = self.draft.dimension
        self.draft.regions = self.regions(top) + self.regions(top - 1)
        return self.draft

    def end(self) -> int:
        if (end := self.data.find(f"$End{self.section}".encode(), self.at)) < 0:
            raise cut_short(f"${self.section}")
        return end

    def text(self) -> bytes:
        start, self.at = self.at, self.end()
        return self.data[start : self.at]

    def line(self) -> bytes:
        start, self.at = self.at, self.data.find(b"\n", self.at) + 1
        if not self.at:
            raise cut_short(f"${self.section}")
        return self.data[start : self.at].strip()

    @contextmanager
    def stream(self, kind: type = float) -> Iterator[Stream]:
        where = f"${self.section}"
        values = (
            np.frombuffer(self.data, np.uint8, offset=self.at)
            if self.binary
            else numbers(self.text(), where, kind)
        )
        yield (stream := Stream(values, where, self.endian))
        stream.finish()
        self.at += stream.at if self.binary else 0

    def header(self) -> None:
        self.end()
        version, binary, size = self.line().split()[:3]
        self.again = bool(self.cell_labels)
        self.early = float(version) == 4
        if not (2 <= float(version) < 3 or float(version) in (4, 4.1)):
            raise InputError(f"version {float(version):.1f} of Gmsh's format is not read. {_RESAVE}")
        self.version, self.binary, self.size = int(float(version)), binary == b"1", f"u{int(size)}"
        self.endian = ">" if self.data[self.at : self.at + 4] == b"\0\0\0\1" else "<"

    def add_nodes(self, labels: list[Ints], points: list[Floats]) -> None:
        self.node_labels = np.concatenate([self.node_labels, *labels])
        self.draft.points = np.concatenate([self.draft.points, *points])

    def count(self) -> int:
        if not (line := self.line()).isdigit():
            raise InputError(
                f"${self.section} is empty, or lacks its count. Generate the mesh, and save it again."
            )
        return int(line)

    def nodes_2(self) -> None:
        count = self.count()
        with self.stream() as stream:
            labels, points = stream.table(count, ("i4", 1), ("f8", 3))
        self.add_nodes([labels[:, 0]], [points])

    def blocks_4(self, stream: Stream) -> Iterator[tuple[int, int, int, int]]:
        """Yield the header of each block: its entity's dimension and number, a type, and a count."""
        for _ in range(stream.take(2 if self.early else 4, self.size)[0]):
            dimension, entity, kind = stream.take(3, "i4")[[1, 0, 2] if self.early else [0, 1, 2]].tolist()
            yield dimension, entity, kind, stream.one(self.size)

    def nodes_4(self) -> None:
        labels, points = [], []
        with self.stream() as stream:
            for dimension, _, parametric, count in self.blocks_4(stream):
                place = ("f8", 3 + dimension * parametric)
                if self.early:
                    numbered, x = stream.table(count, ("i4", 1), place)
                else:
                    numbered, (x,) = stream.take(count, self.size), stream.table(count, place)
                labels.append(numbered.ravel())
                points.append(x[:, :3])
        self.add_nodes(labels, points)

    def entities_4(self) -> None:
        """Read the groups of each entity. Entities that a partition made stand in for their parents."""
        partitioned = self.section == "PartitionedEntities"
        with self.stream() as stream:
            if partitioned:
                stream.one(self.size)
                stream.take(2 * stream.one(self.size), "i4")
            for dimension, count in enumerate(stream.take(4, self.size)):
                for _ in range(count):
                    number = parent = stream.one("i4")
                    if partitioned:
                        parent_dimension, parent = stream.take(2, "i4").tolist()
                        if parent_dimension > dimension:
                            self.cuts.add((dimension, number))
                        partitions = stream.take(stream.one(self.size), "i4")
                    stream.take(6 if dimension or self.early else 3, "f8")
                    self.entities[dimension, number] = parent, stream.take(stream.one(self.size), "i4")
                    if partitioned:
                        grouped = len(self.entities[dimension, number][1]) > 0
                        self.partitions.add_entity(dimension, number, partitions, grouped)
                    if dimension:
                        stream.take(stream.one(self.size), "i4")

    def elements_4(self) -> None:
        blocks = defaultdict(list)
        with self.stream(int) as stream:
            for dimension, entity, kind, count in self.blocks_4(stream):
                (table,) = stream.table(count, ("i4" if self.early else self.size, 1 + _node_count(kind)))
                rows = self.draft.count + np.arange(count)
                self.draft.count += count
                blocks[kind].append((table, rows))
                if (dimension, entity) in self.cuts:
                    continue
                parent, physical = self.entities.get((dimension, entity), (entity, []))
                self.elementary.append((dimension, parent, rows))
                if count:
                    self.partitions.add_cells_4(dimension, entity)
                for number in physical:  # a minus sign only turns the cells over
                    self.physical[dimension, abs(int(number))].append(rows)
        for kind, parts in blocks.items():
            table, rows = map(np.concatenate, zip(*parts, strict=True))
            self.add_cells(kind, table[:, 0], table[:, 1:], rows)

    def elements_2(self) -> None:
        count = self.count()
        for kind, tags, table, rows in self.binary_2(count) if self.binary else self.text_2(count):
            rows = rows + self.draft.count
            self.add_cells(kind, table[:, 0], table[:, -_node_count(kind) :], rows)
            if tags:
                layout, nodes = gmsh_layout(kind), _node_count(kind)
                dimension = layout.dimension if layout else 0
                physical, *others = table[:, -nodes - tags : -nodes].T
                for number, chosen in groups(physical).items():
                    self.physical[dimension, abs(number)].append(rows[chosen])
                self.elementary += [(dimension, entities, rows) for entities in others[:1]]
                self.partitions.add_cells_2(dimension, others[1:])
        self.draft.count += count

    def text_2(self, count: int) -> list[tuple[int, int, Ints, Ints]]:
        def describe(at: int) -> tuple[tuple[int, int], int, list[int]]:
            kind, tags = int(stream.values[at + 1]), int(stream.values[at + 2])
            return (kind, tags), 3 + tags + _node_count(kind), [1, 2]

        with self.stream(int) as stream:
            return [(*key, *found) for key, found in stream.records(count, describe).items()]

    def binary_2(self, count: int) -> list[tuple[int, int, Ints, Ints]]:
        """A header precedes each batch of cells, and Gmsh itself writes batches of one."""

        def describe(at: int) -> tuple[tuple[int, int, int], int, list[int]]:
            kind, batch, tags = (int(stream.values[at + k]) for k in range(3))
            return (kind, batch, tags), 3 + batch * (1 + tags + _node_count(kind)), [0, 1, 2]

        values = np.frombuffer(self.data, f"{self.endian}i4", (self.end() - self.at) // 4, self.at)
        stream = Stream(values, "$Elements")
        records = stream.records(None, describe)
        sizes = np.zeros(sum(len(rows) for _, rows in records.values()), int)
        for (_, batch, _), (_, rows) in records.items():
            sizes[rows] = batch
        if sizes.sum() != count:
            raise cut_short("$Elements")
        self.at, starts = self.at + values.nbytes, np.cumsum(sizes) - sizes
        return [
            (
                kind,
                tags,
                table[:, 3:].reshape(len(rows) * batch, -1),
                (starts[rows, None] + np.arange(batch)).ravel(),
            )
            for (kind, batch, tags), (table, rows) in records.items()
            if batch
        ]

    def add_cells(self, kind: int, labels: Ints, nodes: Ints, rows: Ints) -> None:
        self.cell_labels.append((labels, rows))
        if layout := gmsh_layout(kind):
            self.draft.blocks.append(CellBlock(layout, positions(self.node_labels, nodes.astype(int)), rows))
        else:
            self.draft.vertices.append((find(self.node_labels, nodes[:, 0].astype(int), "node"), rows))

    def field(self) -> None:
        """Read point or cell data. Later time steps overwrite earlier ones."""
        strings, _, integers = ([self.line() for _ in range(self.count())] for _ in range(3))
        components, count = map(int, integers[1:3])
        if not len(self.node_labels):
            return
        name, draft = decoded(strings[0].strip(b'"')) if strings else self.section, self.draft
        on_nodes = self.section == "NodeData"
        if components == 1:
            self.values(draft.point_data if on_nodes else draft.cell_data, name, count, ())
        elif components in COMPONENTS:
            with suppress(ValueError):  # the mesh is of use without a damaged vector
                self.values(
                    draft.point_vectors if on_nodes else draft.cell_vectors, name, count, (components,)
                )

    def values(self, data: dict[str, Floats], name: str, count: int, shape: tuple[int, ...]) -> None:
        with self.stream() as stream:
            wanted, values = stream.table(count, ("i4", 1), ("f8", prod(shape)))
        if self.section == "NodeData":
            labels, rows = self.node_labels, np.arange(len(self.node_labels))
        else:
            labels, rows = map(np.concatenate, zip(*self.cell_labels, strict=True))
        found = find(labels, wanted[:, 0], "element")
        laid = data.setdefault(name, np.full((len(rows), *shape), np.nan))
        laid[rows[found[found >= 0]]] = values[found >= 0].reshape(-1, *shape)

    def regions(self, dimension: int) -> list[Region]:
        """Return the physical groups of one dimension or, if it has none, its entities by number."""
        if any(own == dimension and number for own, number in [*self.physical, *self.names]):
            return [
                Region(self.names.get((dimension, number)) or None, number, np.concatenate(rows))
                for (own, number), rows in sorted(self.physical.items())
                if own == dimension and number
            ]
        entities = np.full(self.draft.count, np.nan)
        for own, entity, rows in self.elementary:
            if own == dimension:
                entities[rows] = entity
        numbered = regions_in({"entity": entities}, {"entity": np.dtype(int)})
        return [region for region in numbered if region.number]
