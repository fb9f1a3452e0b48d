"""This module reads the sets of elements, the sets of nodes and the surfaces of an Abaqus file."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ecodiffuse.arrays import Ints
from ecodiffuse.habitat.files.abaqus_cards import Card
from ecodiffuse.habitat.files.boundaries import facet_sets_of, side_tables
from ecodiffuse.habitat.files.draft import Draft
from ecodiffuse.habitat.files.stream import decoded
from ecodiffuse.habitat.labels import find
from ecodiffuse.habitat.mesh import Region


@dataclass
class Scope:
    """The labels that a part or an instance gives to its nodes or to its elements, and its sets of them.

    The sets hold the draft's points or rows, which count on from `first`. Names of sets ignore case.
    """

    noun: str
    labels: Ints = field(default_factory=lambda: np.empty(0, int))
    first: int = 0
    sets: dict[str, Ints] = field(default_factory=dict)
    instances: Mapping[str, "Scope"] = field(default_factory=dict)
    """The scopes that this one can refer to, by their names in upper case."""

    def extend(self, name: str, members: Ints) -> None:
        self.sets[name] = np.concatenate([self.sets.get(name, members[:0]), members])

    def read(self, card: Card) -> None:
        """Add the members that an *ELSET or an *NSET lists."""
        owner = self.instances[card.options["INSTANCE"].upper()] if "INSTANCE" in card.options else self
        name = card.options[card.keyword]
        if "GENERATE" in card.options:
            members = owner._generated(card)
        elif re.search(rb"[^\d\s,]", card.body):
            members = owner.named(re.split("[,\n]", decoded(card.body)))
        else:
            members = owner._labelled(card.numbers(int).astype(int))
        self.extend(name, members)

    def named(self, words: Iterable[str]) -> Ints:
        """Look up labels and sets. They may be those of an instance, such as Part-1.forest."""
        labels, members, foreign = [], [], defaultdict(list)
        for word in (word.strip(' \t"') for word in words):
            prefix, _, rest = word.partition(".")
            if rest and prefix.upper() in self.instances:
                foreign[prefix.upper()].append(rest)
            elif word.isdigit():
                labels.append(int(word))
            else:
                members += [rows for name, rows in self.sets.items() if name.upper() == word.upper()]
        members += [self.instances[prefix].named(rests) for prefix, rests in foreign.items()]
        return np.concatenate([self._labelled(np.array(labels, int)), *members])

    def _labelled(self, labels: Ints) -> Ints:
        found = find(self.labels, labels, self.noun)
        return self.first + found[found >= 0]

    def _generated(self, card: Card) -> Ints:
        inside = np.zeros(len(self.labels), bool)
        for first, last, step, *_ in ([*line, 1] for line in card.lines()):
            in_step = (self.labels - first) % max(step, 1) == 0
            inside |= (first <= self.labels) & (self.labels <= last) & in_step
        return self.first + np.flatnonzero(inside)


def surface_entries(card: Card) -> list[tuple[str, str]]:
    """Each line of a *SURFACE has a label or a set, and may go on with a face or a weight."""
    lines = ([*line.split(","), ""] for line in decoded(card.body).splitlines() if line.strip())
    return [(member, face.strip().upper()) for member, face, *_ in lines]


def surface_facets(draft: Draft, card: Card, elements: Scope) -> list[Ints]:
    """Return the corners of the faces of a *SURFACE. An element without a face stands for all of its own."""
    by_face = defaultdict(list)
    for member, face in surface_entries(card):
        by_face[face].append(member)
    tables = []
    for face, members in by_face.items():
        rows = elements.named(members)
        if side := re.fullmatch(r"(?:S|E|END)(\d)", face):
            tables += side_tables(draft, rows, int(side[1]) - 1)
            continue
        if face in ("", "EDGE"):
            tables += side_tables(draft, rows, None)
        # A shell on the face of a solid, or a beam on the edge of a plane cell, is itself the facet.
        tables += [table for own in facet_sets_of(draft, [Region(None, None, rows)]) for table in own.tables]
    return tables
