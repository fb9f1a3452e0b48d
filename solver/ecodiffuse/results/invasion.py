"""Who invades, and where the evolution of dispersal leads, in plain sentences."""

from collections import Counter

import numpy as np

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


def outcome(table: InvasionTable) -> str:
    if np.isnan(table.measure):
        return f"The run is unfinished: its last row is at D = {rate_text(table.D[-1])}."
    return evolution(table) if table.competition == 1 else f"{_of_competitor(table)} {evolution(table)}"


def _of_competitor(table: InvasionTable) -> str:
    counts = Counter(table.verdict)
    start = f"An invader that feels {table.competition:g} times the resident"
    words = {"invades": "invades", "fails": "fails", "neutral": "is neutral", "undecided": "is undecided"}
    if len(counts) == 1:
        return f"{start} {words[table.verdict[0]]} at every pair of rates that was tried."
    clauses = [f"{word} at {counts[name]:,}" for name, word in words.items() if counts[name]]
    return f"{start} {listed(clauses)} of the {len(table.verdict):,} pairs of rates."


def evolution(table: InvasionTable) -> str:
    """Where small mutations of the resident's rate of dispersal lead."""
    if not table.total.any():
        return "The resident dies out at every D that was tried."
    if table.selection is None:
        return "The direction of selection on dispersal is undecided."
    if table.selection == 0:
        return "No rate of dispersal has an advantage over another, so evolution leads nowhere."
    if not table.singular_D:
        word, D = "faster" if table.selection > 0 else "slower", table.D[(table.D > 0) & (table.total > 0)]
        where = (
            f"at D = {rate_text(D[0])}" if D.size and D[0] == D[-1] else "throughout the range that was tried"
        )
        return f"Evolution leads to ever {word} dispersal: a slightly {word} mutant invades {where}."
    singular = zip(table.singular_D, table.singular_errors, table.singular_kinds, strict=True)
    return f"Evolution leads {listed([_singular(*own) for own in singular])}."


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
