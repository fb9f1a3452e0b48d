"""Verdicts and patterns: what the numbers of a sweep allow one to say."""

from math import isfinite
from typing import Any

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.studies.findings import Curve
from ecodiffuse.studies.landmarks import Landmarks

ROUNDING = 1e-11
"""As a fraction of capacity: an error up to this is called rounding."""
_PATTERNS = {(1,): "gain", (-1,): "loss", (1, -1): "gain-then-loss", (-1, 1): "loss-then-gain"}

type Table = dict[str, Any]
"""The columns of a sweep, each as (rows, members). An error that was not estimated is NaN."""


def verdicts(excess: Floats, error: Floats, noise: Floats, capacity: Floats) -> Any:
    """Without an estimate the verdict is the sign, unless even that is noise."""
    doubt = np.fmax(error, noise)
    unclear = np.where(doubt <= ROUNDING * capacity, "equal", "undecided")
    return np.where(abs(excess) > doubt, np.where(excess > 0, "above", "below"), unclear)


def curves(
    table: Table, landmarks: list[Landmarks], limits: dict[str, Floats], shared: dict[str, Any]
) -> list[Curve]:
    """One for each member."""
    D, estimated = table["D"][:, 0], not np.isnan(table["error"]).any()
    columns = [name for name in ("total", "excess", "min", "max", "reduced_total") if name in table]
    numbers = {name: _or_none(values) for name, values in limits.items()}
    level = (table["verdict"][D > 0] if D.any() else table["verdict"]) == "equal"
    found = []
    for k, marks in enumerate(landmarks):
        unsigned = "neutral" if level[:, k].all() else "undecided"
        curve = Curve(
            **shared,
            **{name: table[name][:, k] for name in columns},
            **{name: values[k] for name, values in numbers.items()},
            D=D,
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


def _or_none(values: Floats) -> list[Any]:
    return [value if isfinite(value) else None for value in values.tolist()]
