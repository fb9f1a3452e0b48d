"""Findings in plain sentences."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from ecodiffuse.estimation.decision import NEGLIGIBLE, STOPPED
from ecodiffuse.results import invasion, optimum
from ecodiffuse.results.persistence import (
    are_surely_empty,
    coexistence,
    doubtful_survival,
    empty_rows,
    extinction,
    persistence,
)
from ecodiffuse.results.phrases import counted, listed, of_counted, percent, rate_text, rows_text, span
from ecodiffuse.studies.census import total_column
from ecodiffuse.studies.findings import Curve, Findings, History, InvasionTable, OptimumTable

_PATTERNS = {
    "gain": "exceeds capacity",
    "loss": "is below capacity",
    "gain-then-loss": "falls from above capacity to below",
    "loss-then-gain": "rises from below capacity to above",
    "alternating": "crosses capacity more than once",
    "neutral": "equals capacity",
    "undecided": "is not decided against capacity",
}
_MOST_OTHERS = 4
"""A sentence about a run in time follows at most this many species beside the one that counts."""


def label(parameters: Mapping[str, float]) -> str:
    """Name a member of a family by its parameters, as in `p = 2, q = 0.5`."""
    return ", ".join(f"{name} = {value:g}" for name, value in parameters.items())


def headed[T](findings: Findings, columns: Mapping[str, T]) -> dict[str, T]:
    """The columns as a reader sees them. A community's `total` appears once, under its species' name."""
    own = total_column(counted(findings)) if findings.totals else None
    return {
        own if own and name == "total" else name: values for name, values in columns.items() if name != own
    }


def capacity_heading(findings: Findings) -> str:
    """What `capacity` is called beside its value. If the model changes in time, it is the last."""
    changes = isinstance(findings, History) and findings.capacities is not None
    return of_counted(findings, "final capacity" if changes else "capacity")


def final_totals(findings: Findings) -> dict[str, float]:
    """The total in the last row, or that of each species, by its heading."""
    of_species = {f"final total of {name}": own[-1] for name, own in findings.totals.items()}
    return of_species or {"final total": findings.total[-1]}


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
        return f"The run is unfinished: its last row is at D = {rate_text(curve.D[-1])}."
    if curve.totals:
        comparison = _comparison(curve) if curve.max.any() else ""
        return " ".join(filter(None, [coexistence(curve), comparison, doubtful_survival(curve)]))
    if curve.is_open and curve.capacity > 0:
        comparison = _comparison(curve) if curve.max.any() else ""
        return " ".join(filter(None, [comparison, persistence(curve), doubtful_survival(curve)]))
    if curve.pattern == "neutral" or not curve.signs:
        return _comparison(curve)
    if curve.critical_D is None:
        return f"{_comparison(curve)} {empty_rows(curve)}".rstrip()
    return f"{_comparison(curve)} {extinction(curve)}"


def _comparison(curve: Curve) -> str:
    """Say where the total is above and below capacity, as far as that is decided."""
    total = of_counted(curve, "total")
    if curve.pattern == "neutral":
        if curve.capacity == 0 and not curve.totals:
            return "The habitat has no source: the population dies out at every D."
        every = "every D" if curve.verdict[0] == "equal" else "every positive D"
        return (
            f"The {total} equals capacity at {every if len(curve.D) > 1 else f'D = {rate_text(curve.D[0])}'}."
        )
    if not curve.signs:
        if not curve.D.any():
            return f"Without dispersal the {total} is {curve.total[0]:.8g}."
        return (
            f"The difference between the {total} and capacity is within its error, so its sign is undecided."
        )
    D = np.append(curve.D, [peak.D for peak in curve.peaks])
    excess = np.append(curve.excess, [peak.total - curve.capacity for peak in curve.peaks])
    clauses: list[str] = []
    for sign, (low, high) in zip(curve.signs, pairwise([0.0, *curve.crossings, np.inf]), strict=True):
        sizes, size = np.where((low < D) & (high > D), sign * excess, 0), ""
        if sign > 0 or len(curve.signs) == 1:
            size = f", by {_amount(curve, D[sizes.argmax()], sizes.max(initial=0))}"
        verb = "exceeds" if sign > 0 else "is below"
        clauses.append(f"{verb} {'it' if clauses else 'capacity'} {span(curve, low, high)}{size}")
    text = f"The {total} {listed(clauses)}."
    if curve.crossings and _has_gaps(curve):
        text += " In parts of that range the sign is undecided."
    return text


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


def caveats(findings: Findings) -> list[str]:
    """What a reader must know before trusting the finding, and what would settle it."""
    if isinstance(findings, InvasionTable):
        return invasion.caveats(findings)
    if isinstance(findings, OptimumTable):
        return optimum.caveats(findings)
    return _caveats_of_sweep(findings) if isinstance(findings, Curve) else []


def _caveats_of_sweep(curve: Curve) -> list[str]:
    if curve.error is None:
        return ["No error was estimated, so each verdict is only the sign of the excess."]
    open_rows = np.array(curve.verdict) == "undecided"
    if not open_rows.any():
        return []
    where = rows_text(curve.D[open_rows])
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
    start, end = history.total[[0, -1]]
    text = f"The {of_counted(history, 'total')} goes from {start:.6g} to {end:.6g} by t = {history.t[-1]:.4g}"
    if 0 < history.capacity < np.inf and len(history.totals) < 2:  # among rivals, the start may decide it
        whole = "capacity" if history.capacities is None else "the capacity at that time"
        text += f", which is {100 * end / history.capacity:.4g}% of {whole}"
    others = [f"{name} goes from {own[0]:.4g} to {own[-1]:.4g}" for name, own in history.totals.items()][1:]
    if 0 < len(others) <= _MOST_OTHERS:
        text += f". Meanwhile {listed(others)}"
    return text + (". That is the steady state." if history.steady_at is not None else ".")


def greatest_yield(findings: Findings) -> str:
    """The greatest yield among the rows, with its D or t. It is empty if nothing is harvested."""
    if findings.yield_ is None or not isinstance(findings, Curve | History):
        return ""
    row = findings.yield_.argmax()
    where = f"D = {findings.D[row]:.4g}" if isinstance(findings, Curve) else f"t = {findings.t[row]:.4g}"
    return f"{findings.yield_[row]:.7g}" + f" at {where}" * bool(findings.yield_.any())


def family(members: Sequence[Findings]) -> str:
    """Say how many members show each pattern, and in how many the population dies out."""
    if tables := [member for member in members if isinstance(member, InvasionTable)]:
        return invasion.family(tables)
    if optima := [member for member in members if isinstance(member, OptimumTable)]:
        return optimum.family(optima)
    curves = [member for member in members if isinstance(member, Curve) and (member.is_open or member.totals)]
    mortal = [curve for curve in curves if curve.thresholds or not curve.max.all()]
    always = sum(not (curve.thresholds or curve.max.any()) for curve in mortal)
    counts = {"at every D that was tried": always, "at some D": len(mortal) - always}
    clauses = [f"{where} in {count:,} member{'s' * (count > 1)}" for where, count in counts.items() if count]
    if not clauses:
        return _patterns(members)
    start = "The" if all(map(are_surely_empty, mortal)) else "On these cells the"
    return f"{_patterns(members)} {start} {of_counted(members[0], 'population')} dies out {listed(clauses)}."


def _patterns(members: Sequence[Findings]) -> str:
    patterns = Counter(member.pattern for member in members if isinstance(member, Curve)).most_common()
    if not patterns:
        return f"The family has {len(members):,} member{'s' * (len(members) > 1)}."
    total = of_counted(members[0], "total")
    if len(patterns) == 1:
        return f"In every member of the family, the {total} {_PATTERNS[patterns[0][0]]}."
    clauses = [f"{_PATTERNS[pattern]} in {count:,}" for pattern, count in patterns]
    first, _, rest = listed(clauses).partition("capacity")
    return f"Of {len(members):,} members, the {total} {first}capacity{rest.replace('capacity', 'it')}."
