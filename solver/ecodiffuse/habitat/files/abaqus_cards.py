"""This module cuts the text of an Abaqus file, and of those that it includes, into cards."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.files.stream import content, decoded, numbers
from ecodiffuse.habitat.paths import local_file
from ecodiffuse.text import locate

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


def expanded(path: Path, files: list[Path], depth: int = 0) -> bytes:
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
        return (b"" if keyword == "INCLUDE" else line[0]) + expanded(other, files, depth + 1)

    return re.sub(rb"\n[ \t]*\*(.*)", include, re.sub(rb"\n[ \t]*\*\*.*", b"", text))


def _keyword(line: bytes) -> tuple[str, dict[str, str]]:
    keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', decoded(line)) or [""]
    pairs = (option.partition("=") for option in options)
    return " ".join(keyword.upper().split()), {k.strip().upper(): v.strip().strip('"') for k, _, v in pairs}


def cards_of(text: bytes) -> list[Card]:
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
