"""Where individuals leave an open habitat, in plain sentences."""

from collections.abc import Sequence

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.results.phrases import listed, of_counted, rate_text
from ecodiffuse.studies.findings import Curve, Findings, History, OptimumTable

_NOTABLE_TURN = 0.1
"""A loss is said to peak or dip if it passes its values at both ends by this share of the greatest."""
_MOST_EXITS = 4
_LONGEST_LABEL = 60


def boundary_name(findings: Findings, entry: int) -> str:
    """Name an entry of the boundary on one line, as in `boundary 1 (outflow, right)`."""
    if entry > len(findings.boundaries):  # an unfinished run has only the numbers
        return f"boundary {entry}"
    kind, words, _ = findings.boundaries[entry - 1]
    words = " ".join("".join(c if c.isprintable() else " " for c in words).split())
    words = words if len(words) <= _LONGEST_LABEL else f"{words[: _LONGEST_LABEL - 1]}…"
    return f"boundary {entry} ({kind}, {words})"


def loss_shares(findings: Findings) -> Floats:
    """As (entries, rows): each entry's share of what leaves the habitat. It is NaN where nothing does."""
    rates = np.maximum(list(findings.loss.values()), 0)
    totals = rates.sum(axis=0)
    return rates / np.where(totals > 0, totals, np.nan)


def share(fraction: float) -> str:
    """A percentage that is 0% or 100% only if it is exactly so."""
    if 0 < fraction < 0.01 or 0.99 < fraction < 1:
        return "under 1%" if fraction < 0.5 else "over 99%"
    return f"{fraction:.0%}"


def losses(members: Sequence[Findings]) -> str:
    """Say through which boundaries individuals leave, and how that changes. It is empty if all are closed."""
    first = members[0]
    if not first.loss:
        return ""
    individuals = of_counted(first, "individuals")
    shares = np.hstack([loss_shares(member) for member in members])
    rows = np.isfinite(shares[0])
    if not rows.any():
        return f"No {individuals} leave the habitat in any row."
    used = {entry: own for entry, own in zip(first.loss, shares[:, rows], strict=True) if own.any()}
    moments = _moments(first, rows) if len(members) == 1 else []
    if len(used) == 1:
        (entry,) = used
        text = f"{of_counted(first, 'Individuals')} leave only through {boundary_name(first, entry)}"
        if not moments:
            return f"{text}."
        rates = first.loss[entry][rows]
        trend = _trend(rates / rates.max(), list(map(rate_text, rates)), moments)
        return f"{text}. The loss per unit time is {trend}."
    entries = sorted(used, key=lambda entry: -used[entry].mean())
    clauses = [
        f"{boundary_name(first, entry)} takes {_trend(used[entry], list(map(share, used[entry])), moments)}"
        for entry in entries[:_MOST_EXITS]
    ]
    clauses += ["the rest leave elsewhere"] * (len(entries) > _MOST_EXITS)
    scope = "Of" if moments else "Over the family, of"
    return f"{scope} the {individuals} that leave, {'; '.join(clauses)}."


def _moments(findings: Findings, rows: Mask) -> list[str]:
    if isinstance(findings, History):
        return [f"t = {t:.4g}" for t in findings.t[rows]]
    assert isinstance(findings, Curve | OptimumTable)
    return [f"D = {rate_text(D)}" for D in findings.D[rows]]


def _trend(values: Floats, texts: Sequence[str], moments: Sequence[str]) -> str:
    """The first and the last value, with any notable turn between them. Without moments, only the range.

    The values are shares of the greatest, and `texts` has the words for each.
    """
    least, most = int(values.argmin()), int(values.argmax())
    if texts[least] == texts[most] and len(moments) != 1:
        return texts[0]
    if not moments:
        return f"from {texts[least]} to {texts[most]}"
    ends = values[[0, -1]]
    turns = {most: values[most] - ends.max(), least: ends.min() - values[least]}
    rows = {0, len(values) - 1, *(row for row, size in turns.items() if size > _NOTABLE_TURN)}
    return listed([f"{texts[row]} at {moments[row]}" for row in sorted(rows)], " and ")
