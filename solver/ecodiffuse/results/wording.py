"""Findings in plain sentences."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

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
    """Say where the total is above and below capacity, as far as that is decided."""
    if np.isnan(curve.measure):
        return f"The run is unfinished: its last row is at D = {_rate(curve.D[-1])}."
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
    text = f"The total {', '.join(clauses[:-1])}{', and ' * (len(clauses) > 1)}{clauses[-1]}."
    if curve.crossings and _has_gaps(curve):
        text += " In parts of that range the sign is undecided."
    return text if curve.critical_D is None else f"{text} {extinction(curve)}"


def is_extinction_sure(curve: Curve) -> bool:
    """Whether the critical D is known to within 5%. On patches or without an estimate, it is taken to be."""
    error = np.inf if curve.critical_D_error is None else curve.critical_D_error
    return curve.error is None or curve.degree is None or error <= (curve.critical_D or 0) / 20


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
    D, count = curve.D[open_rows], int(open_rows.sum())
    where = (
        f"at D = {', '.join(map(_rate, D))}"
        if count < 4
        else f"in {count} rows between D = {_rate(D[0])} and {_rate(D[-1])}"
    )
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


def family(members: Sequence[Findings]) -> str:
    """Say how many members show each pattern."""
    patterns = Counter(member.pattern for member in members if isinstance(member, Curve)).most_common()
    if not patterns:
        return f"The family has {len(members):,} member{'s' * (len(members) > 1)}."
    if len(patterns) == 1:
        return f"In every member of the family, the total {_PATTERNS[patterns[0][0]]}."
    clauses = [f"{_PATTERNS[pattern]} in {count:,}" for pattern, count in patterns]
    first, _, rest = f"{', '.join(clauses[:-1])}, and {clauses[-1]}".partition("capacity")
    return f"Of {len(members):,} members, the total {first}capacity{rest.replace('capacity', 'it')}."
