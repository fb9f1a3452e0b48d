"""Rules that the checks share for turning a number and its error into an outcome."""

from collections.abc import Iterable, Mapping

import numpy as np

from ecodiffuse.studies.theorems.evidence import Outcome, agreement

EPSILON = float(np.finfo(float).eps)
NEARLY_EVEN = 4e-12
"""A coefficient counts as constant within 1e-12, and a few such can move the total by this fraction."""


def finite(error: float) -> float | None:
    """An error as a ruling reports it: None if it is unknown."""
    return float(error) if np.isfinite(error) else None


def positivity(margin: float, error: float) -> Outcome:
    """Of the claim that a number is positive. To refute it takes the same margin as an equality."""
    if margin > error:
        return "confirmed"
    return "contradicted" if agreement(margin, error, 0) == "contradicted" else "undecided"


def over_rows(outcomes: Mapping[float, Outcome], subject: str = "It") -> tuple[Outcome, str]:
    """Of a statement about every D, from the outcome at each. And the same in a sentence."""
    right = list(outcomes.values()).count("confirmed")
    wrong = [D for D, outcome in outcomes.items() if outcome == "contradicted"]
    count = f"{subject} holds in {right} of {len(outcomes)} rows"
    if wrong:
        return "contradicted", f"{count}, and fails at D = {wrong[0]:.4g}."
    if right < len(outcomes):
        count += f"; in {'the others' if right else 'each'} the error is too large to tell"
    return "confirmed" if right else "undecided", f"{count}."


def all_of(outcomes: Iterable[Outcome]) -> Outcome:
    """Of a statement whose every part must be confirmed."""
    found = set(outcomes)
    return "contradicted" if "contradicted" in found else "undecided" if "undecided" in found else "confirmed"
