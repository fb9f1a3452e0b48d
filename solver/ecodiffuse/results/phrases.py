"""Numbers, lists and ranges as they stand in a sentence."""

from collections.abc import Sequence

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.studies.findings import Curve, Findings


def counted(findings: Findings) -> str:
    """The name of the field whose total counts. In a community it is that of the first species."""
    return next(iter(findings.totals), "u")


def of_counted(findings: Findings, noun: str) -> str:
    """The noun, followed in a community by the species that it belongs to, as in `total of hare`."""
    return f"{noun} of {counted(findings)}" if findings.totals else noun


def percent(fraction: float) -> str:
    return f"{float(f'{100 * abs(fraction):.2g}'):g}%"


def rate_text(D: float) -> str:
    """Format a dispersal rate to three digits, with no exponent below a million."""
    return f"{float(f'{D:.3g}'):g}"


def rows_text(D: Floats) -> str:
    if len(D) < 4:
        return f"at D = {', '.join(map(rate_text, D))}"
    return f"in {len(D)} rows between D = {rate_text(D[0])} and {rate_text(D[-1])}"


def listed(clauses: Sequence[str], last: str = ", and ") -> str:
    return last.join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))


def span(curve: Curve, low: float, high: float) -> str:
    if low > 0:
        return (
            f"for {rate_text(low)} < D < {rate_text(high)}" if high < np.inf else f"for D > {rate_text(low)}"
        )
    if high < np.inf:
        return f"for D < {rate_text(high)}"
    moving = curve.D[(curve.D > 0) & (np.array(curve.verdict) != "equal")]
    if "undecided" in curve.verdict or not len(moving):
        return "wherever that is decided"
    if len(moving) == 1:
        return f"at D = {rate_text(moving[0])}"
    if curve.undecided_crossings:
        return "wherever that is decided"
    return f"at every D from {rate_text(moving[0])} to {rate_text(moving[-1])}"
