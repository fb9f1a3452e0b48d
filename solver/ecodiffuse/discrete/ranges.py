"""The check that a coefficient's values are finite and have the right sign."""

from typing import Literal

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.sites import Sites

type Sign = Literal["positive", "non-negative"]


def require_range(name: str, values: Floats, used: list[str], sites: Sites, sign: Sign | None) -> None:
    """`used` has the names in the coefficient's formulas."""
    least, most = values.min(initial=1), values.max(initial=1)
    if not np.isfinite([least, most]).all():
        at = int(np.argmin(np.isfinite(values)))
        for column in used:
            if np.isnan(np.broadcast_to(sites.variables[column], sites.count)[at]):
                raise InputError(
                    f"column '{column}' is empty or not a number {sites.describe(at)}. Fill it in."
                )
        what = "is not a number" if np.isnan(values[at]) else "is infinite"
        raise InputError(
            f"the value {what} {sites.describe(at)}. "
            "Look for a division by zero, an overflow, a root of a negative number or missing data."
        )
    if sign and (least < 0 or (least == 0 and sign == "positive")):
        need = "be positive" if sign == "positive" else "not be negative"
        sinks = " For sinks, use the verhulst law with r < 0." if name in ("r", "K") else ""
        if sinks and sites.rasters:
            sinks += f' To leave such pixels out of a raster habitat, set keep = "{name} > 0".'
        raise InputError(f"it must {need}, but is {least:.6g} {sites.describe(int(values.argmin()))}.{sinks}")


def require_derivative(derivative: Floats, varied: str, sites: Sites) -> None:
    if not np.isfinite(derivative).all():
        at = int(np.isfinite(derivative).argmin())
        raise InputError(
            f"it has no finite derivative by {varied} {sites.describe(at)}. "
            "Look for a root or a power of 0, and keep its argument positive."
        )
