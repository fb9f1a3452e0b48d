"""Who invades, and where the evolution of dispersal leads, in plain sentences."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.estimation.decision import STOPPED
from ecodiffuse.results.phrases import listed, rate_text
from ecodiffuse.studies.findings import InvasionTable, SingularKind

_DOUBTFUL = 0.05
"""A singular rate is stated without reserve if its error is at most this share of it."""
_ON_ARRIVAL = {
    False: "which no nearby rate can invade",
    True: "which nearby rates can invade, so that the population may branch there",
    None: "though whether nearby rates can invade it is undecided",
}
_KINDS = {
    SingularKind(attracts=True, invadable=False): "stable end point",
    SingularKind(attracts=True, invadable=True): "branching point",
    SingularKind(attracts=True, invadable=None): "attractor of undecided stability",
    SingularKind(attracts=False, invadable=False): "uninvadable repeller",
    SingularKind(attracts=False, invadable=True): "invadable repeller",
    SingularKind(attracts=False, invadable=None): "repeller",
}
SIGNS = {"invades": "+", "fails": "-", "neutral": "0", "undecided": "?"}
"""The character that stands for each verdict in a matrix."""


class SingularRate(NamedTuple):
    D: float
    error: float | None
    kind: SingularKind

    @property
    def name(self) -> str:
        return _KINDS[self.kind]


def singular_rates(table: InvasionTable) -> list[SingularRate]:
    found = zip(table.singular_D, table.singular_errors, table.singular_kinds, strict=True)
    return [SingularRate(*own) for own in found]


def living_rates(table: InvasionTable) -> Floats:
    """The positive rates at which the resident persists. Selection acts only on those."""
    return np.unique(table.D[(table.D > 0) & (table.total > 0)])


def outcome(table: InvasionTable) -> str:
    if np.isnan(table.measure):
        return f"The run is unfinished: its last row is at D = {rate_text(table.D[-1])}."
    if table.competition == 1:
        return evolution(table)
    return f"{_of_competitor(table)} {evolution(table)}"


def _of_competitor(table: InvasionTable) -> str:
    counts = Counter(table.verdict)
    start = f"An invader that feels {table.competition:g} times the resident"
    words = {"invades": "invades", "fails": "fails", "neutral": "is neutral", "undecided": "is undecided"}
    if len(counts) == 1:
        return f"{start} {words[table.verdict[0]]} at every pair of rates that was tried."
    clauses = [f"{word} at {counts[name]:,}" for name, word in words.items() if counts[name]]
    return f"{start} {listed(clauses, ' and ')} of the {len(table.verdict):,} pairs of rates."


def evolution(table: InvasionTable) -> str:
    """Where small mutations of the resident's rate of dispersal lead."""
    if not table.total.any():
        return "The resident dies out at every D that was tried."
    if table.selection is None:
        return "The direction of selection on dispersal is undecided."
    if table.selection == 0:
        return "No rate of dispersal has an advantage over another, so evolution leads nowhere."
    if not table.singular_D:
        word, D = "faster" if table.selection > 0 else "slower", living_rates(table)
        where = (
            "throughout the range that was tried" if table.total.all() else "wherever the resident persists"
        )
        where = f"at D = {rate_text(D[0])}" if len(D) == 1 else where
        return f"Evolution leads to ever {word} dispersal: a slightly {word} mutant invades {where}."
    return f"Evolution leads {listed([_singular(*own) for own in singular_rates(table)])}."


def destination(table: InvasionTable) -> str:
    """Where evolution leads, in a few words that follow "evolution leads"."""
    if np.isnan(table.measure) or (table.selection is None and table.total.any()):
        return "in an undecided direction"
    if not table.selection:
        return "nowhere"
    if not table.singular_kinds:
        return f"to {'faster' if table.selection > 0 else 'slower'} dispersal"
    attracts = any(kind.attracts for kind in table.singular_kinds)
    return f"{'to' if attracts else 'away from'} an intermediate rate"


def overview(table: InvasionTable) -> dict[str, str]:
    """A member's row in the table of its family."""
    counts = Counter(table.verdict)
    return {
        "evolution leads": destination(table),
        "singular_D": ", ".join(f"{D:.4g}" for D in table.singular_D),
        **{verdict: f"{counts[verdict]:,}" for verdict in SIGNS},
    }


def family(tables: Sequence[InvasionTable]) -> str:
    """Say in how many members evolution leads each way."""
    counts = Counter(map(destination, tables)).most_common()
    if len(counts) == 1:
        return f"In every member of the family, evolution leads {counts[0][0]}."
    clauses = [f"{where} in {count:,}" for where, count in counts]
    return f"Of {len(tables):,} members, evolution leads {listed(clauses)}."


def _singular(D: float, error: float | None, kind: SingularKind) -> str:
    rate = f"D = {rate_text(D)}" + (f" (uncertain by {error:.2g})" if error and error > _DOUBTFUL * D else "")
    return f"to {rate}, {_ON_ARRIVAL[kind.invadable]}" if kind.attracts else f"away from {rate}"


def caveats(table: InvasionTable) -> list[str]:
    """What a reader must know before trusting the verdicts, and what would settle them."""
    if table.error is None:
        return ["No error was estimated, so each verdict is only the sign of the growth rate."]
    if not (count := table.verdict.count("undecided")):
        return []
    text = f"The verdict is undecided for {count:,} of the pairs"
    if table.degree is None:
        return [f"{text}: the growth rate there is too small for the arithmetic to resolve."]
    stopped = any(note.startswith(STOPPED) for note in table.notes)
    return [f"{text}." if stopped else f"{text}. Try again with --decide --overwrite"]
