"""This module reads Abaqus and CalculiX input files, with their includes, parts and placed instances.

Element sets and instances are regions, and surfaces and node sets are boundary groups.

VTK has no reader of this format. meshio keeps only the nodes of the last part, does not place instances, and
refuses many element types, among them the CPS6 that Gmsh writes.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.habitat.files.abaqus_cards import Card, cards_of, expanded
from ecodiffuse.habitat.files.abaqus_sets import Scope, surface_entries, surface_facets
from ecodiffuse.habitat.files.draft import Draft, FacetSet, NodeSet, fitted, named_regions, unreadable
from ecodiffuse.habitat.files.formats import DAMAGE
from ecodiffuse.habitat.files.stream import cut_short, numbers, unfinished, whole
from ecodiffuse.habitat.labels import positions
from ecodiffuse.habitat.mesh import Region

_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_NO_EXTENT = r"MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|GAP|HEATCAP|JOINT"


@dataclass
class PartInstance:
    """A part, or a placed copy of one, labels its own nodes and elements."""

    cards: list[Card] = field(default_factory=list)
    placement: list[Floats] = field(default_factory=list)
    nodes: Scope = field(default_factory=lambda: Scope("node"))
    elements: Scope = field(default_factory=lambda: Scope("element"))

    def having(self, keyword: str) -> list[Card]:
        return [card for card in self.cards if card.keyword == keyword]


def companions(path: Path) -> list[Path]:
    files: list[Path] = []
    expanded(path, files)
    return files


def read(path: Path) -> Draft:
    instances = _instances(cards_of(text := expanded(path, [])))
    draft = Draft(np.empty((0, 3)), notes=unfinished(text))
    members: list[tuple[str, Ints]] = []
    for name, part in instances.items():
        _add_cells(draft, part)
        if name:
            members.append((name, np.arange(part.elements.first, draft.count)))
    nodes = {name.upper(): part.nodes for name, part in instances.items()}
    elements = {name.upper(): part.elements for name, part in instances.items()}
    for part in instances.values():
        part.nodes.instances, part.elements.instances = nodes, elements
        for card in part.having("ELSET"):
            part.elements.read(card)
        members += part.elements.sets.items()
    draft.regions = _joined(members)
    _add_boundaries(draft, list(instances.values()))
    return draft


def _joined(members: list[tuple[str, Ints]]) -> list[Region]:
    """Join the sets whose names differ at most in case, under the first spelling."""
    spelling = {name.upper(): name for name, _ in reversed(members)}
    return named_regions((spelling[name.upper()], rows) for name, rows in members)


def _add_boundaries(draft: Draft, parts: list[PartInstance]) -> None:
    """Add the node sets and the surfaces. A card that makes no sense is passed over."""
    node_sets: list[tuple[str, Ints]] = []
    surfaces: dict[str, FacetSet] = {}
    for part in parts:
        for card in part.having("NSET"):
            with suppress(*DAMAGE):
                if "ELSET" in card.options:
                    rows = part.elements.named([card.options["ELSET"]])
                    used = [block.nodes[np.isin(block.rows, rows)].ravel() for block in draft.blocks]
                    part.nodes.extend(card.options["NSET"], np.concatenate(used))
                else:
                    part.nodes.read(card)
        node_sets += part.nodes.sets.items()
        for card in part.having("SURFACE"):
            with suppress(*DAMAGE):
                name, kind = card.options["NAME"], card.options.get("TYPE", "ELEMENT").upper()
                if kind == "NODE":
                    node_sets.append((name, part.nodes.named(member for member, _ in surface_entries(card))))
                elif kind == "ELEMENT":
                    surface = surfaces.setdefault(name.upper(), FacetSet(name, None, []))
                    surface.tables.extend(surface_facets(draft, card, part.elements))
    draft.facet_sets = list(surfaces.values())
    draft.node_sets = [NodeSet(group.name, None, group.cells) for group in _joined(node_sets)]


def _instances(cards: list[Card]) -> dict[str, PartInstance]:
    """Return the placed copies of parts by name, and last, under "", what stands outside them."""
    parts: dict[str, PartInstance] = {}
    instances: dict[str, PartInstance] = {}
    current = outside = PartInstance()
    for card in cards:
        if card.keyword == "PART":
            current = parts[card.options["NAME"]] = PartInstance()
        elif card.keyword == "INSTANCE":
            part = {name.upper(): part for name, part in parts.items()}[card.options["PART"].upper()]
            current = instances[card.options["NAME"]] = PartInstance(list(part.cards), card.lines())
        elif card.keyword in ("END PART", "END INSTANCE"):
            current = outside
        else:
            current.cards.append(card)
    if current is not outside:
        raise cut_short("the last part or instance")
    return (instances or parts) | {"": outside}


def _nodes(card: Card) -> Floats:
    """Return labels and three coordinates. A line may leave out the last ones, or add a normal."""
    values, lines = card.numbers(), card.body.split(b"\n")
    commas = [line.rstrip(b", \t").count(b",") for line in lines if line.strip()]
    if len(set(commas)) == 1 and len(values) == len(commas) * (commas[0] + 1):
        table = values.reshape(len(commas), -1)[:, :4]
        return np.pad(table, [(0, 0), (0, 4 - table.shape[1])])
    rows = [
        [field.strip() or b"0" for field in [*line.split(b","), b"", b"", b""][:4]]
        for line in lines
        if line.strip()
    ]
    return numbers(b" ".join(map(b" ".join, rows)), "*NODE").reshape(len(rows), 4)


def _placed(points: Floats, placement: list[Floats]) -> Floats:
    """Shift the points, and then turn them by an angle in degrees about the axis through two points."""
    for line in placement:
        if len(line) <= 3:
            points = points + np.pad(line, (0, 3 - len(line)))
        else:
            from scipy.spatial.transform import Rotation

            start, axis = line[:3], line[3:6] - line[:3]
            turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * line[6], degrees=True)
            points = start + turn.apply(points - start)
    return points


def _kind(name: str) -> tuple[str, int]:
    """Return the shape and the number of nodes, which the name of an element type spells out."""
    if beam := re.match(r"(?:B|PIPE)[23]([123])", name):
        return "interval", 3 if beam[1] == "2" else 2
    if line := re.match(r"(?:T[23]D|[DA]CC?1D|R2D|RB[23]D)([23])", name):
        return "interval", int(line[1])
    if solid := re.match(r"(?:(?:DC|D|A|E|EM|Q)?C3D|COH3D|F3D|SC)(\d+)", name):
        return _SOLIDS.get(int(solid[1]), "hexahedron"), int(solid[1])
    if face := re.match(r"(?:CPS|CPEG?|[DA]?CG?AX|(?:DC|D|A|EM)C2D|COH2D|(?:SF)?M3D|R3D|STRI|D?S)(\d)", name):
        return "triangle" if face[1] in "36" else "quadrilateral", int(face[1])
    raise unreadable(f"'{name}'")


def _elements(part: PartInstance) -> Iterator[tuple[Card, str, Ints]]:
    for card in part.cards:
        name = card.options.get("TYPE", "").upper()
        if card.keyword == "ELEMENT" and not re.match(_NO_EXTENT, name):
            shape, count = _kind(name)
            values, width = card.numbers(int).astype(int), count + 1
            if shape == "interval":  # a beam may name one more node, for its orientation
                width = max(width, len(card.body.strip().partition(b"\n")[0].replace(b",", b" ").split()))
            if len(values) % width:
                raise cut_short(f"the elements of type {name}")
            yield card, shape, values.reshape(-1, width)[:, : count + 1]


def _add_cells(draft: Draft, part: PartInstance) -> None:
    tables: list[Floats] = [np.empty((0, 4))]
    part.nodes.first = offset = start = len(draft.points)
    part.elements.first = draft.count
    for card in part.having("NODE"):
        tables.append(_nodes(card))
        if name := card.options.get("NSET"):
            part.nodes.extend(name, start + np.arange(len(tables[-1])))
        start += len(tables[-1])
    table = np.concatenate(tables)
    part.nodes.labels = labels = whole(table[:, 0], "*NODE")
    draft.points = np.concatenate([draft.points, _placed(table[:, 1:], part.placement)])
    for card, shape, elements in _elements(part):
        nodes = offset + positions(labels, elements[:, 1:])
        if shape == "interval" and nodes.shape[1] == 3:
            # Abaqus puts the middle node second, but meshio leaves it last.
            a, b, c = draft.points[nodes.T]
            nodes = nodes[:, [0, 2, 1]] if np.linalg.norm(a - c) > np.linalg.norm(a - b) else nodes
        rows = draft.add(fitted(shape, nodes.shape[1]), nodes)
        part.elements.labels = np.concatenate([part.elements.labels, elements[:, 0]])
        if name := card.options.get("ELSET"):
            part.elements.extend(name, rows)
