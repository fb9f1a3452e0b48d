"""Verdicts and patterns: what the numbers of a sweep allow one to say."""

from math import isfinite

import numpy as np
from numpy.typing import NDArray

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.studies.census import YIELD, totals_in_table
from ecodiffuse.studies.findings import Curve
from ecodiffuse.studies.landmarks import Landmarks
from ecodiffuse.studies.openness import losses_in_table
from ecodiffuse.studies.sensitivity import SENSITIVITY

ROUNDING = 1e-11
"""As a fraction of capacity: an error up to this is called rounding."""
_PATTERNS = {(1,): "gain", (-1,): "loss", (1, -1): "gain-then-loss", (-1, 1): "loss-then-gain"}

type Columns = dict[str, NDArray]
"""The columns of a sweep, each as (rows, members). An error that was not estimated is NaN."""


def verdicts(excess: Floats, error: Floats, noise: Floats, capacity: Floats) -> NDArray[np.str_]:
    """Without an estimate the verdict is the sign, unless even that is noise."""
    uncertainty = np.fmax(error, noise)
    unclear = np.where(uncertainty <= ROUNDING * capacity, "equal", "undecided")
    return np.where(abs(excess) > uncertainty, np.where(excess > 0, "above", "below"), unclear)


def curves(
    table: Columns, landmarks: list[Landmarks], limits: dict[str, Floats],
    problem: DiscreteProblem, notes: tuple[str, ...],
) -> list[Curve]:  # fmt: skip
    """One for each member."""
    space = problem.equation.space
    D, estimated = table["D"][:, 0], not np.isnan(table["error"]).any()
    level = (table["verdict"][D > 0] if D.any() else table["verdict"]) == "equal"
    found, rate_errors = [], table.get("growth_rate_error", np.array(np.nan))
    for k, marks in enumerate(landmarks):
        unsigned = "neutral" if level[:, k].all() else "undecided"
        numbers = {name: float(values[k]) for name, values in limits.items() if isfinite(values[k])}
        curve = Curve(
            unknowns=space.unknowns // space.components.members.count,
            degree=space.degree,
            model=space.model,
            notes=notes,
            D=D,
            total=table["total"][:, k],
            excess=table["excess"][:, k],
            min=table["min"][:, k],
            max=table["max"][:, k],
            reduced_total=table["reduced_total"][:, k] if "reduced_total" in table else None,
            measure=numbers["measure"],
            capacity=numbers["capacity"],
            mixed_total=numbers.get("mixed_total"),
            reduced_mixed_total=numbers.get("reduced_mixed_total"),
            slope_at_zero=numbers.get("slope_at_zero"),
            critical_D=numbers.get("critical_D"),
            critical_D_error=numbers.get("critical_D_error"),
            growth_rate=table["growth_rate"][:, k] if "growth_rate" in table else None,
            growth_rate_error=None if np.isnan(rate_errors).any() else rate_errors[:, k],
            sensitivity=table[SENSITIVITY][:, k] if SENSITIVITY in table else None,
            thresholds=tuple(marks.thresholds),
            threshold_errors=tuple(
                error if estimated and isfinite(error) else None for error in marks.threshold_errors
            ),
            is_open=problem.equation.is_open,
            boundaries=problem.boundaries,
            loss={entry: rates[:, k] for entry, rates in losses_in_table(table).items()},
            totals={name: own[:, k] for name, own in totals_in_table(table).items()},
            yield_=table[YIELD][:, k] if YIELD in table else None,
            error=table["error"][:, k] if estimated else None,
            verdict=tuple(table["verdict"][:, k].tolist()),
            crossings=tuple(marks.crossings),
            crossing_errors=tuple(error if estimated else None for error in marks.crossing_errors),
            undecided_crossings=tuple(marks.undecided_crossings),
            peaks=tuple(marks.peaks),
            signs=tuple(marks.signs),
            pattern=_PATTERNS.get(tuple(marks.signs), "alternating" if marks.signs else unsigned),
        )
        found.append(curve)
    return found
