"""Holds the growth rates and the thresholds of a sweep against the reference's."""

from itertools import pairwise

import numpy as np


def decided_signs(result):
    """The sign of each growth rate that exceeds its error, and else 0."""
    return np.where(abs(result.growth_rate) > result.growth_rate_error, np.sign(result.growth_rate), 0)


def compare_growth_rates(result, exact, tally):
    """Counts the growth rates, and yields a line for each."""
    for k, sign in enumerate(decided_signs(result)):
        rate, error = result.growth_rate[k], result.growth_rate_error[k]
        expected, doubt = exact.growth_rate[k], exact.growth_rate_doubt[k]
        miss = abs(rate - expected)
        line = (
            f"D = {result.D[k]:g}: growth rate {rate:.6e} ± {error:.1e} "
            f"against {expected:.6e} ± {doubt:.1e}, a miss of {miss:.1e}"
        )
        faults = {
            "growth rates not covered": not miss <= error + doubt,
            "wrong signs": sign * expected < -doubt,
        }
        tally.counts["growth rates"] += 1
        yield tally.record(line, faults)


def compare_thresholds(result, exact, tally):
    """Counts the thresholds, and yields a line for each. One that is given no error has an infinite one."""
    known = list(zip(exact.thresholds, exact.threshold_doubts, strict=True))
    against = ", ".join(f"{D:.6e} ± {doubt:.1e}" for D, doubt in known) or "none"
    for D, stated in zip(result.thresholds, result.threshold_errors, strict=True):
        error = np.inf if stated is None else stated
        covered = any(abs(D - expected) <= error + doubt for expected, doubt in known)
        # The reference knows nothing of thresholds beyond the ends of the sweep.
        reaches_out = D - error < min(result.D) or D + error > max(result.D)
        tally.counts["thresholds"] += 1
        line = f"threshold: {D:.6e} ± {error:.1e} against {against}"
        yield tally.record(line, {"thresholds not covered": not (covered or reaches_out)})

    decided = [(D, sign) for D, sign in zip(result.D, decided_signs(result), strict=True) if sign]
    for (low, before), (high, after) in pairwise(decided):
        if before != after and not any(low <= D <= high for D in result.thresholds):
            line = f"threshold: none between {low:g} and {high:g}, against {against}"
            yield tally.record(line, {"thresholds missed": True})
