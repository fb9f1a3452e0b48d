"""This module reads Abaqus and CalculiX input files, with their includes, parts and placed instances.

Element sets and instances are regions. VTK has no reader of this format. meshio keeps only the nodes of the
last part, does not place instances, and refuses many element types, among them the CPS6 that Gmsh writes.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.files.draft import Draft, fitted, named_regions, unreadable
from ecodiffuse.habitat.files.stream import content, cut_short, decoded, numbers, unfinished, whole
from ecodiffuse.habitat.labels import find, positions
from ecodiffuse.habitat.paths import local_file
from ecodiffuse.text import locate

_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_NO_EXTENT = r"MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|GAP|HEATCAP|JOINT"
_DEEPEST = 20


@dataclass
class Card:
    """A card is a keyword line and the data lines under it."""

    keyword: str
    options: dict[str, str]
    body: bytes

    def numbers(self, kind: type = float) -> Floats:
        return numbers(self.body.replace(b",", b" "), f"*{self.keyword}", kind)

    def lines(self) -> list[Floats]:
        return [replace(self, body=line).numbers() for line in self.body.splitlines() if line.strip(b", \t")]


@dataclass
class PartInstance:
    """A part, or a placed copy of one, labels its own nodes and elements. Names of sets ignore case."""

    cards: list[Card] = field(default_factory=list)
    placement: list[Floats] = field(default_factory=list)
    labels: Ints = field(default_factory=lambda: np.empty(0, int))
    first: int = 0
    sets: dict[str, Ints] = field(default_factory=dict)


def companions(path: Path) -> list[Path]:
    files: list[Path] = []
    _expanded(path, files)
    return files


def read(path: Path) -> Draft:
    instances = _instances(_cards(text := _expanded(path, [])))
    draft = Draft(np.empty((0, 3)), notes=unfinished(text))
    members: list[tuple[str, Ints]] = []
    for name, part in instances.items():
        _add_cells(draft, part)
        if name:
            members.append((name, np.arange(part.first, draft.count)))
    lookup = {name.upper(): part for name, part in instances.items()}
    for part in instances.values():
        members += _sets(part, lookup)
    spelling = {name.upper(): name for name, _ in reversed(members)}
    draft.regions = named_regions((spelling[name.upper()], rows) for name, rows in members)
    return draft


def _expanded(path: Path, files: list[Path], depth: int = 0) -> bytes:
    """Return the text without comments, and with included files in their places."""
    if depth > _DEEPEST or len(files) > 10_000:
        raise InputError("the files include each other without end. Remove an *INCLUDE.")
    text = b"\n" + content(path).replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    def include(line: re.Match[bytes]) -> bytes:
        keyword, options = _keyword(line[1])
        if "INPUT" not in options or keyword not in ("INCLUDE", "NODE", "ELEMENT"):
            return line[0]
        files.append(other := locate(options["INPUT"], path.parent))
        with concerning(f"it includes {other}"):
            local_file(other)
        return (b"" if keyword == "INCLUDE" else line[0]) + _expanded(other, files, depth + 1)

    return re.sub(rb"\n[ \t]*\*(.*)", include, re.sub(rb"\n[ \t]*\*\*.*", b"", text))


def _keyword(line: bytes) -> tuple[str, dict[str, str]]:
    keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', decoded(line)) or [""]
    pairs = (option.partition("=") for option in options)
    return " ".join(keyword.upper().split()), {k.strip().upper(): v.strip().strip('"') for k, _, v in pairs}


def _cards(text: bytes) -> list[Card]:
    # A keyword line that ends in a comma goes on, unless numbers or another keyword follow.
    _, *pieces = re.split(rb"\n[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z]))*.*)", text)
    cards = [Card(*_keyword(line), body) for line, body in zip(pieces[::2], pieces[1::2], strict=True)]
    keywords = {card.keyword for card in cards}
    if "NODE" not in keywords:
        raise InputError("there is no *NODE, so this is not an Abaqus mesh. Save it as Gmsh, VTU or XDMF.")
    if generated := keywords & {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"}:
        raise InputError(
            f"*{min(generated)} is not read. Export the mesh with every node and element listed."
        )
    for card in cards:
        if card.options.get("SYSTEM", "R").upper() != "R" or (card.keyword == "SYSTEM" and card.body.strip()):
            raise InputError("local coordinate systems are not read. Export the mesh in global coordinates.")
    return cards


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
    table = np.concatenate(
        [np.empty((0, 4)), *(_nodes(card) for card in part.cards if card.keyword == "NODE")]
    )
    labels, offset, part.first = whole(table[:, 0], "*NODE"), len(draft.points), draft.count
    draft.points = np.concatenate([draft.points, _placed(table[:, 1:], part.placement)])
    for card, shape, elements in _elements(part):
        nodes = offset + positions(labels, elements[:, 1:])
        if shape == "interval" and nodes.shape[1] == 3:
            # Abaqus puts the middle node second, but meshio leaves it last.
            a, b, c = draft.points[nodes.T]
            nodes = nodes[:, [0, 2, 1]] if np.linalg.norm(a - c) > np.linalg.norm(a - b) else nodes
        rows = draft.add(fitted(shape, nodes.shape[1]), nodes)
        part.labels = np.concatenate([part.labels, elements[:, 0]])
        if name := card.options.get("ELSET"):
            part.sets[name] = np.concatenate([part.sets.get(name, rows[:0]), rows])


def _sets(part: PartInstance, instances: dict[str, PartInstance]) -> list[tuple[str, Ints]]:
    def rows_of(word: str, owner: PartInstance) -> Ints:
        """Look up another set, or an element or a set of an instance, such as Part-1.forest."""
        prefix, _, rest = word.partition(".")
        if rest and prefix.upper() in instances:
            return rows_of(rest, instances[prefix.upper()])
        if word.isdigit():
            return labelled(np.array([int(word)]), owner)
        return np.concatenate(
            [np.empty(0, int), *(r for n, r in owner.sets.items() if n.upper() == word.upper())]
        )

    def labelled(labels: Ints, owner: PartInstance) -> Ints:
        found = find(owner.labels, labels, "element")
        return owner.first + found[found >= 0]

    for card in (card for card in part.cards if card.keyword == "ELSET"):
        owner = instances[card.options["INSTANCE"].upper()] if "INSTANCE" in card.options else part
        name = card.options["ELSET"]
        rows = [part.sets.get(name, np.empty(0, int))]
        if "GENERATE" in card.options:
            for first, last, step, *_ in ([*line, 1] for line in card.lines()):
                inside = (
                    (first <= owner.labels)
                    & (owner.labels <= last)
                    & ((owner.labels - first) % max(step, 1) == 0)
                )
                rows.append(owner.first + np.flatnonzero(inside))
        elif re.search(rb"[^\d\s,]", card.body):
            rows += [rows_of(word.strip(' \t"'), owner) for word in re.split("[,\n]", decoded(card.body))]
        else:
            rows.append(labelled(card.numbers(int).astype(int), owner))
        part.sets[name] = np.concatenate(rows)
    return list(part.sets.items())
