"""Findings in plain sentences."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.estimation.decision import NEGLIGIBLE, STOPPED
from ecodiffuse.studies.findings import Curve, Findings, History

_PATTERNS = {
    "gain": "exceeds capacity",
    "loss": "is below capacity",
    "gain-then-loss": "falls from above capacity to below",
    "loss-then-gain": "rises from below capacity to above",
    "alternating": "crosses capacity more than once",
    "neutral": "equals capacity",
    "undecided": "is not decided against capacity",
}
_SURE_THRESHOLD = 0.05
"""A threshold is stated without reserve if its error is at most this share of it."""
_SURE_EXTINCTION = 1e-6
"""An empty row is stated without reserve if its error is at most this share of the capacity."""
_NOTABLE_TURN = 0.1
"""A loss is said to peak or dip if it passes its values at both ends by this share of the greatest."""
_MOST_EXITS = 4
_LONGEST_LABEL = 60


class Threshold(NamedTuple):
    """A D at which the population turns from persistence to extinction, or back."""

    D: float
    error: float | None


def percent(fraction: float) -> str:
    return f"{float(f'{100 * abs(fraction):.2g}'):g}%"


def _rate(D: float) -> str:
    """Format a dispersal rate to three digits, with no exponent below a million."""
    return f"{float(f'{D:.3g}'):g}"


def label(parameters: Mapping[str, float]) -> str:
    """Name a member of a family by its parameters, as in `p = 2, q = 0.5`."""
    return ", ".join(f"{name} = {value:g}" for name, value in parameters.items())


def model(findings: Findings) -> str:
    """Say which model was solved."""
    count = f"{findings.unknowns:,}"
    return {
        "continuum": f"The model is the continuum, with {count} unknowns of degree {findings.degree}.",
        "lattice": f"The model is a lattice, in which each of the {count} pixels is a patch.",
        "patches": "",
    }[findings.model]


def finding(curve: Curve) -> str:
    """Say how the total compares with capacity, and where the population persists."""
    if np.isnan(curve.measure):
        return f"The run is unfinished: its last row is at D = {_rate(curve.D[-1])}."
    if curve.is_open and curve.capacity > 0:
        comparison = _comparison(curve) if curve.max.any() else ""
        return " ".join(filter(None, [comparison, _persistence(curve), _doubtful_survival(curve)]))
    if curve.critical_D is None or curve.pattern == "neutral" or not curve.signs:
        return _comparison(curve)
    return f"{_comparison(curve)} {extinction(curve)}"


def _comparison(curve: Curve) -> str:
    """Say where the total is above and below capacity, as far as that is decided."""
    if curve.pattern == "neutral":
        if curve.capacity == 0:
            return "The habitat has no source: the population dies out at every D."
        every = "every D" if curve.verdict[0] == "equal" else "every positive D"
        return f"The total equals capacity at {every if len(curve.D) > 1 else f'D = {_rate(curve.D[0])}'}."
    if not curve.signs:
        if not curve.D.any():
            return f"Without dispersal the total is {curve.total[0]:.8g}."
        return "The difference between the total and capacity is within its error, so its sign is undecided."
    D = np.append(curve.D, [peak.D for peak in curve.peaks])
    excess = np.append(curve.excess, [peak.total - curve.capacity for peak in curve.peaks])
    clauses: list[str] = []
    for sign, (low, high) in zip(curve.signs, pairwise([0.0, *curve.crossings, np.inf]), strict=True):
        sizes, size = np.where((low < D) & (high > D), sign * excess, 0), ""
        if sign > 0 or len(curve.signs) == 1:
            size = f", by {_amount(curve, D[sizes.argmax()], sizes.max(initial=0))}"
        verb = "exceeds" if sign > 0 else "is below"
        clauses.append(f"{verb} {'it' if clauses else 'capacity'} {_span(curve, low, high)}{size}")
    text = f"The total {_listed(clauses)}."
    if curve.crossings and _has_gaps(curve):
        text += " In parts of that range the sign is undecided."
    return text


def thresholds(curve: Curve) -> list[Threshold]:
    """Those within the range of the sweep."""
    errors = curve.threshold_errors or [None] * len(curve.thresholds)
    return [Threshold(*pair) for pair in zip(curve.thresholds, errors, strict=True)]


def stretches(curve: Curve, edges: Sequence[float], *, persisting: bool) -> list[tuple[float, float]]:
    """The intervals of D between these thresholds in which the population persists, or else dies out."""
    starts_alive = bool(curve.max[curve.D > 0][:1].any())
    return list(pairwise([0.0, *edges, np.inf]))[starts_alive != persisting :: 2]


def is_sure(curve: Curve, threshold: Threshold) -> bool:
    """Whether a threshold is known well. On patches or without an estimate, it is taken to be."""
    error = np.inf if threshold.error is None else threshold.error
    return curve.error is None or curve.degree is None or error <= _SURE_THRESHOLD * threshold.D


def is_extinction_sure(curve: Curve) -> bool:
    return is_sure(curve, Threshold(curve.critical_D or 0, curve.critical_D_error))


def _persistence(curve: Curve) -> str:
    """Say where the population of an open habitat persists. It is empty if no limit to that was found."""
    moving, edges = curve.D > 0, thresholds(curve)
    if not edges and not curve.max[moving].any():
        return _no_survivor(curve) if moving.any() or not curve.max.any() else ""
    beyond = (curve.critical_D or 0) > curve.D[-1]
    if beyond and curve.max[-1] > 0:
        edges.append(Threshold(curve.critical_D or 0, curve.critical_D_error))
    if not edges:
        return ""
    spans = stretches(curve, [edge.D for edge in edges], persisting=True)
    if len(edges) == 1 and spans[0][0] == 0 and np.isclose(edges[0].D, curve.critical_D or 0, 1e-4, 0):
        return extinction(curve)
    places = ["at D = 0"] * bool(curve.max[0] > 0 and spans[0][0] > 0)
    where = _listed([*places, *(_span(curve, low, high) for low, high in spans)], " and ")
    again = beyond and curve.max[-1] == 0
    text = f"population persists only {where}{' within the sweep' * bool(again)}"
    doubtful = [edge for edge in edges if not is_sure(curve, edge)]
    text = f"On these cells the {text}, but {_doubt(doubtful)}." if doubtful else f"The {text}."
    return text + _elsewhere(curve) * bool(again)


def _doubtful_survival(curve: Curve) -> str:
    """Name the rows whose population may be there only because the cells are wide."""
    if curve.error is None or curve.degree is None:
        return ""
    D = curve.D[(curve.max > 0) & (curve.total <= curve.error)]
    return (
        f"The population may truly die out {_rows(D)}, where the total is less than its error."
        if len(D)
        else ""
    )


def _rows(D: Floats) -> str:
    if len(D) < 4:
        return f"at D = {', '.join(map(_rate, D))}"
    return f"in {len(D)} rows between D = {_rate(D[0])} and {_rate(D[-1])}"


def _doubt(doubtful: Sequence[Threshold]) -> str:
    clauses = []
    for D, error in doubtful:
        if error is None:
            return "they are too wide to show where it truly does"
        clauses.append(f"the threshold at {_rate(D)} is uncertain by {float(f'{error:.2g}'):g}")
    return _listed(clauses)


def _no_survivor(curve: Curve) -> str:
    """Say that the population is extinct in every row, leaving aside one at D = 0 in which it is not."""
    empty = curve.max == 0
    D = curve.D[empty]
    where = f"at D = {_rate(D[0])}"
    if len(D) > 1:
        every = "every D" if empty.all() else "every positive D"
        where = f"at {every} that was tried, from {_rate(D[0])} to {_rate(D[-1])}"
    if _are_surely_empty(curve):
        return f"The population dies out {where}.{_elsewhere(curve)}"
    return (
        f"On these cells the population dies out {where}, but they are too wide to show that it truly does."
    )


def _are_surely_empty(curve: Curve) -> bool:
    """Whether the errors leave no room for a population in the rows that have none."""
    if curve.error is None or curve.degree is None:
        return True
    doubtful = curve.error > _SURE_EXTINCTION * curve.capacity
    return not doubtful[curve.max == 0].any()


def _elsewhere(curve: Curve) -> str:
    """Say what the search for the critical D or the mixed limit shows of a population outside the sweep."""
    if curve.critical_D:
        subject = "It" if is_extinction_sure(curve) else "On these cells it"
        return f" {subject} persists just below D = {curve.critical_D:.4g}, outside the sweep."
    return " It persists under perfect mixing." if curve.mixed_total else ""


def _listed(clauses: Sequence[str], last: str = ", and ") -> str:
    return last.join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))


def extinction(curve: Curve) -> str:
    assert curve.critical_D is not None
    where = f"above D = {curve.critical_D:.4g}" if curve.critical_D else "at every D"
    if is_extinction_sure(curve):
        return f"The population dies out {where}."
    seen = f"On these cells the population dies out {where}"
    if curve.critical_D_error is None:
        return f"{seen}, but they are too wide to show that it truly does."
    return f"{seen}, but it may truly persist up to D = {curve.critical_D + curve.critical_D_error:.3g}."


def error_at(curve: Curve, D: float) -> float:
    return 0.0 if curve.error is None else float(np.interp(D, curve.D, curve.error))


def _amount(curve: Curve, D: float, most: float) -> str:
    """Word the greatest excess. It is "at most" so much only if the error leaves both its digits certain."""
    amount = percent(most / curve.capacity) if curve.capacity else f"{most:.3g}"
    if error_at(curve, D) > 0.02 * most:
        return f"{'up to ' * (len(curve.D) > 1)}about {amount}"
    return f"{'at most ' * (len(curve.D) > 1)}{amount}"


def _has_gaps(curve: Curve) -> bool:
    """Whether some row is undecided for another reason than a crossing beside it."""
    D = curve.D[np.array(curve.verdict) == "undecided"]
    distances = abs(D[:, None] / curve.crossings - 1).min(axis=1)
    return bool(curve.undecided_crossings or (distances > 0.2).any())


def _span(curve: Curve, low: float, high: float) -> str:
    if low > 0:
        return f"for {_rate(low)} < D < {_rate(high)}" if high < np.inf else f"for D > {_rate(low)}"
    if high < np.inf:
        return f"for D < {_rate(high)}"
    moving = curve.D[(curve.D > 0) & (np.array(curve.verdict) != "equal")]
    if "undecided" in curve.verdict or not len(moving):
        return "wherever that is decided"
    if len(moving) == 1:
        return f"at D = {_rate(moving[0])}"
    if curve.undecided_crossings:
        return "wherever that is decided"
    return f"at every D from {_rate(moving[0])} to {_rate(moving[-1])}"


def caveats(curve: Curve) -> list[str]:
    """What a reader must know before trusting the finding, and what would settle it."""
    if curve.error is None:
        return ["No error was estimated, so each verdict is only the sign of the excess."]
    open_rows = np.array(curve.verdict) == "undecided"
    if not open_rows.any():
        return []
    where = _rows(curve.D[open_rows])
    if curve.degree is None:
        return [
            f"The verdict is undecided {where}: the excess there is too small for the arithmetic to resolve."
        ]
    remedy = "--decide"
    errors = curve.error[open_rows] / (curve.capacity or 1)
    if curve.capacity and errors.max() <= NEGLIGIBLE:  # where --decide stops
        if (needed := np.minimum(abs(curve.excess[open_rows]) / curve.capacity, errors).min() / 3) < 1e-11:
            return [f"The verdict is undecided {where}: the excess there is too small to resolve."]
        remedy = f"--set accuracy.tolerance={10.0 ** np.floor(np.log10(needed)):.0e}"
    elif any(note.startswith(STOPPED) for note in curve.notes):
        return [f"The verdict is undecided {where}."]
    return [f"The verdict is undecided {where}. Try again with {remedy} --overwrite"]


def course(history: History) -> str:
    """Say what the total was at the start and at the end."""
    text = f"The total goes from {history.total[0]:.6g} to {history.total[-1]:.6g} by t = {history.t[-1]:.4g}"
    if 0 < history.capacity < np.inf:
        text += f", which is {100 * history.total[-1] / history.capacity:.4g}% of capacity"
    return text + (". That is the steady state." if history.steady_at is not None else ".")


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
    shares = np.hstack([loss_shares(member) for member in members])
    rows = np.isfinite(shares[0])
    if not rows.any():
        return "No individuals leave the habitat in any row."
    used = {entry: own for entry, own in zip(first.loss, shares[:, rows], strict=True) if own.any()}
    moments = _moments(first, rows) if len(members) == 1 else []
    if len(used) == 1:
        (entry,) = used
        text = f"Individuals leave only through {boundary_name(first, entry)}"
        if not moments:
            return f"{text}."
        rates = first.loss[entry][rows]
        trend = _trend(rates / rates.max(), list(map(_rate, rates)), moments)
        return f"{text}. The loss per unit time is {trend}."
    entries = sorted(used, key=lambda entry: -used[entry].mean())
    clauses = [
        f"{boundary_name(first, entry)} takes {_trend(used[entry], list(map(share, used[entry])), moments)}"
        for entry in entries[:_MOST_EXITS]
    ]
    clauses += ["the rest leave elsewhere"] * (len(entries) > _MOST_EXITS)
    scope = "Of the individuals that leave" if moments else "Over the family, of the individuals that leave"
    return f"{scope}, {'; '.join(clauses)}."


def _moments(findings: Findings, rows: Mask) -> list[str]:
    if isinstance(findings, History):
        return [f"t = {t:.4g}" for t in findings.t[rows]]
    assert isinstance(findings, Curve)
    return [f"D = {_rate(D)}" for D in findings.D[rows]]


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
    return _listed([f"{texts[row]} at {moments[row]}" for row in sorted(rows)], " and ")


def family(members: Sequence[Findings]) -> str:
    """Say how many members show each pattern, and in how many open habitats the population dies out."""
    curves = [member for member in members if isinstance(member, Curve) and member.is_open]
    mortal = [curve for curve in curves if curve.thresholds or not curve.max.all()]
    always = sum(not (curve.thresholds or curve.max.any()) for curve in mortal)
    counts = {"at every D that was tried": always, "at some D": len(mortal) - always}
    clauses = [f"{where} in {count:,} member{'s' * (count > 1)}" for where, count in counts.items() if count]
    if not clauses:
        return _patterns(members)
    start = "The" if all(map(_are_surely_empty, mortal)) else "On these cells the"
    return f"{_patterns(members)} {start} population dies out {_listed(clauses)}."


def _patterns(members: Sequence[Findings]) -> str:
    patterns = Counter(member.pattern for member in members if isinstance(member, Curve)).most_common()
    if not patterns:
        return f"The family has {len(members):,} member{'s' * (len(members) > 1)}."
    if len(patterns) == 1:
        return f"In every member of the family, the total {_PATTERNS[patterns[0][0]]}."
    clauses = [f"{_PATTERNS[pattern]} in {count:,}" for pattern, count in patterns]
    first, _, rest = _listed(clauses).partition("capacity")
    return f"Of {len(members):,} members, the total {first}capacity{rest.replace('capacity', 'it')}."
