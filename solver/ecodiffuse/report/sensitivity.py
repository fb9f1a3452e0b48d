"""The column of sensitivities, as the terminal and the page put it into words."""

from ecodiffuse.results.phrases import of_counted
from ecodiffuse.studies.findings import Curve, Findings


def meaning(findings: Findings) -> str:
    """It is empty if no sensitivity was asked for."""
    if not isinstance(findings, Curve) or findings.sensitivity_to is None:
        return ""
    total, name = of_counted(findings, "total"), findings.sensitivity_to
    return f"The sensitivity is what the {total} gains for each unit of {name} that is added everywhere."


def range_over_rows(curve: Curve) -> str:
    """A member's cell in the table of its family."""
    if curve.sensitivity is None:
        return ""
    ends = (f"{value:.4g}" for value in (curve.sensitivity.min(), curve.sensitivity.max()))
    return " to ".join(dict.fromkeys(ends))
