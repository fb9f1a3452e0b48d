"""Where the population persists, and which species of a community do, in plain sentences."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.results.phrases import listed, of_counted, rate_text, rows_text, span
from ecodiffuse.studies.findings import Curve, Findings

_SURE_THRESHOLD = 0.05
"""A threshold is stated without reserve if its error is at most this share of it."""
_SURE_EXTINCTION = 1e-6
"""An empty row is stated without reserve if its error is at most this share of the capacity."""
_MOST_NAMES = 6
_MOST_OUTCOMES = 4


class Threshold(NamedTuple):
    """A D at which the population turns from persistence to extinction, or back."""

    D: float
    error: float | None


def thresholds(curve: Curve) -> list[Threshold]:
    """Those within the range of the sweep."""
    errors = curve.threshold_errors or [None] * len(curve.thresholds)
    return [Threshold(*pair) for pair in zip(curve.thresholds, errors, strict=True)]


def stretches(curve: Curve, edges: Sequence[float], *, persisting: bool) -> list[tuple[float, float]]:
    """The intervals of D between these thresholds in which the population persists, or else dies out."""
    if not edges and curve.max[curve.D > 0].any():  # rows may be empty where thresholds are not sought
        return [(0.0, np.inf)] * persisting
    starts_alive = bool(curve.max[curve.D > 0][:1].any())
    return list(pairwise([0.0, *edges, np.inf]))[starts_alive != persisting :: 2]


def is_sure(curve: Curve, threshold: Threshold) -> bool:
    """Whether a threshold is known well. On patches or without an estimate, it is taken to be."""
    error = np.inf if threshold.error is None else threshold.error
    return curve.error is None or curve.degree is None or error <= _SURE_THRESHOLD * threshold.D


def is_extinction_sure(curve: Curve) -> bool:
    return is_sure(curve, Threshold(curve.critical_D or 0, curve.critical_D_error))


def persistence(curve: Curve) -> str:
    """Say where the population of an open habitat persists. It is empty if no limit to that was found."""
    moving, edges = curve.D > 0, thresholds(curve)
    if not edges and not curve.max[moving].any():
        return _no_survivor(curve) if moving.any() or not curve.max.any() else ""
    beyond = (curve.critical_D or 0) > curve.D[-1]
    if beyond and curve.max[-1] > 0:
        edges.append(Threshold(curve.critical_D or 0, curve.critical_D_error))
    if not edges:
        return empty_rows(curve)
    spans = stretches(curve, [edge.D for edge in edges], persisting=True)
    if len(edges) == 1 and spans[0][0] == 0 and np.isclose(edges[0].D, curve.critical_D or 0, 1e-4, 0):
        return extinction(curve)
    places = ["at D = 0"] * bool(curve.max[0] > 0 and spans[0][0] > 0)
    where = listed([*places, *(span(curve, low, high) for low, high in spans)], " and ")
    again = beyond and curve.max[-1] == 0
    text = f"population persists only {where}{' within the sweep' * bool(again)}"
    doubtful = [edge for edge in edges if not is_sure(curve, edge)]
    text = f"On these cells the {text}, but {_doubt(doubtful)}." if doubtful else f"The {text}."
    return text + _elsewhere(curve) * bool(again)


def empty_rows(curve: Curve) -> str:
    """Name the rows without a population, for a model whose thresholds are not sought."""
    if not len(D := curve.D[(curve.D > 0) & (curve.max == 0)]):
        return ""
    return f"{'The' if are_surely_empty(curve) else 'On these cells the'} population dies out {rows_text(D)}."


def survivors(findings: Findings, row: int) -> str:
    """Say which species of a community are present in a row of a sweep."""
    present = [name for name, totals in findings.totals.items() if totals[row] > 0]
    count, everyone = len(present), len(present) == len(findings.totals)
    if not present:
        return "no species persists"
    if count == 1:
        return f"{'only ' * (not everyone)}{present[0]} persists"
    if count <= _MOST_NAMES:
        return (
            f"{listed(present, ' and ')} coexist" if everyone else f"only {listed(present, ' and ')} persist"
        )
    return (
        f"all {count} species coexist"
        if everyone
        else f"{count} of the {len(findings.totals)} species persist"
    )


def coexistence(curve: Curve) -> str:
    """Say which species of a community persist, as D rises."""
    runs = groupby(range(len(curve.D)), lambda row: survivors(curve, row))
    outcomes = [(outcome, curve.D[list(rows)]) for outcome, rows in runs]
    if len(outcomes) > _MOST_OUTCOMES:
        return f"The set of species that persist changes {len(outcomes) - 1} times as D rises."
    text = "; ".join(f"{_run_of_rows(curve, D)}, {outcome}" for outcome, D in outcomes)
    if curve.capacity and not are_surely_empty(curve):
        return f"On these cells, {text}."
    return f"{text[0].upper()}{text[1:]}."


def _run_of_rows(curve: Curve, D: Floats) -> str:
    if len(D) == len(curve.D) > 1:
        return "at every D that was tried"
    if not D.any():
        return "without dispersal"
    if len(D) < 3:
        return f"at D = {' and '.join(map(rate_text, D))}"
    return f"from D = {rate_text(D[0])} to {rate_text(D[-1])}"


def doubtful_survival(curve: Curve) -> str:
    """Name the rows whose population may be there only because the cells are wide."""
    if curve.error is None or curve.degree is None:
        return ""
    D = curve.D[(curve.max > 0) & (curve.total <= curve.error)]
    if not len(D):
        return ""
    subject = of_counted(curve, "population")
    return f"The {subject} may truly die out {rows_text(D)}, where the total is less than its error."


def _doubt(doubtful: Sequence[Threshold]) -> str:
    clauses = []
    for D, error in doubtful:
        if error is None:
            return "they are too wide to show where it truly does"
        clauses.append(f"the threshold at {rate_text(D)} is uncertain by {float(f'{error:.2g}'):g}")
    return listed(clauses)


def _no_survivor(curve: Curve) -> str:
    """Say that the population is extinct in every row, leaving aside one at D = 0 in which it is not."""
    empty = curve.max == 0
    D = curve.D[empty]
    where = f"at D = {rate_text(D[0])}"
    if len(D) > 1:
        every = "every D" if empty.all() else "every positive D"
        where = f"at {every} that was tried, from {rate_text(D[0])} to {rate_text(D[-1])}"
    if are_surely_empty(curve):
        return f"The population dies out {where}.{_elsewhere(curve)}"
    return (
        f"On these cells the population dies out {where}, but they are too wide to show that it truly does."
    )


def are_surely_empty(curve: Curve) -> bool:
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


def extinction(curve: Curve) -> str:
    assert curve.critical_D is not None
    where = f"above D = {curve.critical_D:.4g}" if curve.critical_D else "at every D"
    if is_extinction_sure(curve):
        return f"The population dies out {where}."
    seen = f"On these cells the population dies out {where}"
    if curve.critical_D_error is None:
        return f"{seen}, but they are too wide to show that it truly does."
    return f"{seen}, but it may truly persist up to D = {curve.critical_D + curve.critical_D_error:.3g}."
