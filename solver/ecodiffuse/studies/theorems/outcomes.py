"""Rules that the checks share for turning a number and its error into an outcome."""

from collections.abc import Iterable

import numpy as np

from ecodiffuse.studies.theorems.evidence import Outcome, agreement

EPSILON = float(np.finfo(float).eps)
NEARLY_EVEN = 4e-12
"""A coefficient counts as constant within 1e-12, and a few such can move the total by this fraction."""


def positivity(margin: float, error: float) -> Outcome:
    """Of the claim that a number is positive. To refute it takes the same margin as an equality."""
    if margin > error:
        return "confirmed"
    return "contradicted" if agreement(margin, error, 0) == "contradicted" else "undecided"


def all_of(outcomes: Iterable[Outcome]) -> Outcome:
    """Of a statement whose every part must be confirmed."""
    found = set(outcomes)
    return "contradicted" if "contradicted" in found else "undecided" if "undecided" in found else "confirmed"
