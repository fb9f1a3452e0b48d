"""Holds ecodiffuse's verdicts and errors against independent references, on seeded awkward habitats.

A row's miss is the distance of its excess from the reference's. The row is covered if miss ≤ error + doubt,
where the doubt is that of the reference. Its sharpness, error / miss, counts if the doubt is under a fifth
of the miss. A claim of extinction is false at a D where the reference persists, if D is above
critical_D + critical_D_error, or if a decided row's total is 0 and its error does not reach the reference's.

An open habitat persists where its growth rate is positive, since too little dispersal can be fatal too.
There a growth rate that is negative by more than its error is also a claim of extinction. Growth rates and
thresholds must be covered like rows. A threshold is missed if none is given between two rows whose growth
rates have decided, opposite signs.

Prints a Markdown table, and then each failure. The exit status is 1 if there is one.
"""

import argparse
import contextlib
import signal
import sys
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import product
from cache import reference
from discretisation import NotConverged
from habitats import FAMILIES, draw, names
from open_comparisons import compare_growth_rates, compare_thresholds, decided_signs

from model import OpenHabitat

# A miss is known well enough for its sharpness if it is this many times the doubt.
KNOWN = 5
# The verdict `equal` claims that the excess and its error are each under 1e-11 of capacity.
EQUAL = 2e-11
COLUMNS = [
    *("family", "habitats", "rows", "failed sweeps", "wrong verdicts", "rows not covered", "decided"),
    *("rows for sharpness", "median sharpness", "90th percentile"),
    *("critical D", "critical D not covered", "false extinctions"),
    *("growth rates", "growth rates not covered", "wrong signs"),
    *("thresholds", "thresholds not covered", "thresholds missed", "seconds"),
]


@dataclass
class Tally:
    counts: Counter = field(default_factory=Counter)
    sharpness: list = field(default_factory=list)
    failures: list = field(default_factory=list)

    def add(self, other):
        self.counts.update(other.counts)
        self.sharpness += other.sharpness
        self.failures += other.failures

    def record(self, line, faults):
        """Counts the faults that are present, and returns the line."""
        found = [fault for fault, present in faults.items() if present]
        self.counts.update(found)
        if found:
            self.failures.append(f"{line} ({', '.join(found)})")
        return line

    def cells(self, family):
        median, high = np.percentile(self.sharpness or [np.nan], [50, 90])
        derived = {
            "family": family,
            "decided": f"{self.counts['decided'] / max(self.counts['rows'], 1):.1%}",
            "rows for sharpness": len(self.sharpness),
            "median sharpness": f"{median:.1f}",
            "90th percentile": f"{high:.1f}",
            "seconds": f"{self.counts['seconds']:.1f}",
        }
        return [derived.get(column, self.counts[column]) for column in COLUMNS]


@contextlib.contextmanager
def time_limit(seconds):
    def stop(*_):
        raise TimeoutError(f"stopped after {seconds} seconds")

    signal.signal(signal.SIGALRM, stop)
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)


def claimed_critical_D(result):
    """The product's critical D and its error. One that it does not give is infinite."""
    if result.critical_D is None:
        return np.inf, 0.0
    return result.critical_D, np.inf if result.critical_D_error is None else result.critical_D_error


def compare_rows(result, exact, tally, declining=False):
    """Counts the rows, and returns a line for each. `declining` marks decided negative growth rates."""
    errors = np.zeros(len(result.D)) if result.error is None else result.error
    doomed = declining | (sum(claimed_critical_D(result)) < np.asarray(result.D))
    lines = []
    for k, (D, error, verdict) in enumerate(zip(result.D, errors, result.verdict, strict=True)):
        excess, doubt = exact.excess[k], exact.doubt[k]
        miss = abs(result.excess[k] - excess)
        wrong = {
            "above": excess < -doubt,
            "below": excess > doubt,
            "equal": abs(excess) > doubt + EQUAL * exact.capacity,
            "undecided": False,
        }[verdict]
        least_total = exact.capacity + excess - doubt
        called_empty = verdict != "undecided" and result.total[k] == 0 and error < least_total
        faults = {
            "wrong verdicts": wrong,
            "rows not covered": not miss <= error + doubt,
            "false extinctions": exact.persists(k, D) and (doomed[k] or called_empty),
        }
        tally.counts.update(rows=1, decided=int(verdict != "undecided"))
        if miss > KNOWN * doubt:
            tally.sharpness.append(error / miss)
        line = (
            f"D = {D:g}: {verdict}, {result.excess[k]:.6e} ± {error:.1e} "
            f"against {excess:.6e} ± {doubt:.1e}, a miss of {miss:.1e}"
        )
        lines.append(tally.record(line, faults))
    return lines


def compare_critical_D(result, exact, tally):
    """Counts the critical D if either side has one, and returns its line."""
    critical, error = claimed_critical_D(result)
    if critical == exact.critical_D == np.inf:
        return []
    doubt = exact.critical_D_doubt
    line = f"critical D: {critical:.6e} ± {error:.1e} against {exact.critical_D:.6e} ± {doubt:.1e}"
    tally.counts["critical D"] += 1
    if not abs(critical - exact.critical_D) <= error + doubt:
        tally.counts["critical D not covered"] += 1
        tally.failures.append(f"{line} (not covered)")
    return [line]


def compare(habitat, result, exact, tally):
    """Counts every claim of the result, and returns their lines."""
    if not isinstance(habitat, OpenHabitat):
        return compare_rows(result, exact, tally) + compare_critical_D(result, exact, tally)
    return [
        *compare_rows(result, exact, tally, declining=decided_signs(result) < 0),
        *compare_growth_rates(result, exact, tally),
        *compare_thresholds(result, exact, tally),
    ]


def trial(name, options):
    """The tally of one habitat."""
    habitat, mesh = draw(name, options.seed)
    try:
        exact = reference(habitat, options.cache)
    except NotConverged as failure:
        return Tally(failures=[f"{name} is left out, as it has no reference: {failure}"])
    tally, lines = Tally(Counter(habitats=1)), []
    start = time.perf_counter()
    try:
        with time_limit(options.limit):
            result = product.sweep(habitat, mesh, **({"decide": True} if options.decide else {}))
    except Exception as failure:  # every habitat is valid, so any exception is the product's failure
        tally.counts["failed sweeps"] += 1
        tally.failures.append(f"the sweep failed: {type(failure).__name__}: {failure}")
    else:
        lines = compare(habitat, result, exact, tally)
    tally.counts["seconds"] = time.perf_counter() - start
    if options.only:
        openings = [product.open_options(habitat, mesh)] if isinstance(habitat, OpenHabitat) else []
        print(name, mesh, habitat.law, habitat.coefficients, *openings, *lines, sep="\n  ", file=sys.stderr)
    if tally.failures:
        rerun = f"--only {name} --seed {options.seed}{' --decide' * options.decide}"
        tally.failures = ["\n  ".join([f"{rerun}: {mesh}", *tally.failures])]
    return tally


def parse_options():
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"families:\n  {', '.join(FAMILIES)}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--family", nargs="+", action="extend", help="such as source-2d, or a part: source, 2d, open, closed")
    add("--only", nargs="+", action="extend", metavar="NAME", help="such as road-2d-3; shows every row")
    add("--seed", type=int, default=0, help="another seed draws other habitats (0)")
    add("--decide", action="store_true", help="refine until the verdicts are decided")
    add(
        "--cache",
        type=Path,
        metavar="DIR",
        help="keep the references there; empty it if their method changes",
    )
    add("--references", action="store_true", help="only fill the cache, and print each largest doubt")
    add("--limit", type=int, default=300, metavar="SECONDS", help="a sweep fails after this long (300)")
    options = parser.parse_args()

    options.habitats = {}
    for family in FAMILIES:
        parts = {family, *family.split("-"), "open" if family.startswith("open-") else "closed"}
        if not options.family or parts & set(options.family):
            chosen = [name for name in names(family) if not options.only or name in options.only]
            options.habitats |= {family: chosen} if chosen else {}
    if not options.habitats:
        parser.error("no habitat has that name or family; --help lists the families")
    return options


def fill_cache(options):
    for chosen in options.habitats.values():
        for name in chosen:
            start = time.process_time()
            try:
                exact = reference(draw(name, options.seed)[0], options.cache)
            except NotConverged as failure:
                print(f"{name}: {failure}", flush=True)
                continue
            doubt, seconds = max(exact.doubt) / exact.capacity, time.process_time() - start
            print(f"{name}: doubt {doubt:.1e} of capacity, {seconds:.1f} s", flush=True)


def show(cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    options = parse_options()
    if options.references:
        return fill_cache(options)
    show(COLUMNS)
    show(["---"] * len(COLUMNS))
    overall = Tally()
    for family, chosen in options.habitats.items():
        tally = Tally()
        for name in chosen:
            tally.add(trial(name, options))
        show(tally.cells(family))
        overall.add(tally)
    show(overall.cells("all"))
    print("", *overall.failures, sep="\n")
    return int(bool(overall.failures))


if __name__ == "__main__":
    sys.exit(main())
