"""Times ecodiffuse beside its peers, as whole processes on the same cores, and prints a Markdown table.

The error is the largest relative one in the totals. The time ratio is to the job's first row, and the
next column is the ratio to its default run, which estimates its errors and writes the fields and the report.
"more than" marks a run that was stopped, or whose finest case missed the job's target.
"""

import argparse
import contextlib
import csv
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

PEERS = Path(__file__).resolve().parent / "peers"
sys.path += [str(PEERS), str(PEERS.parents[1])]  # the references use the peers too

from jobs import DEFAULT_RUN, JOBS, PRODUCT, smallest  # noqa: E402
from process import measure  # noqa: E402

from running import toml  # noqa: E402

BIN = Path(sys.executable).parent
TOOLS = [PRODUCT, *sorted(peer.stem.removeprefix("with_") for peer in PEERS.glob("with_*.py"))]
COLUMNS = [
    *("job", "tool", "unknowns", "seconds", "peak MB", "kB an unknown", "error", "decided"),
    *("time ratio", "to a default run"),
]
REPEAT_SECONDS = 60


class Answer(NamedTuple):
    totals: np.ndarray
    unknowns: int
    decided: str  # empty without an estimate


def attempt(run, case, cores, limit):
    """The cost of one process, and its answer if it finished."""
    folder = Path(tempfile.mkdtemp(prefix=f"{run.tool}-", dir=Path.cwd()))
    file, results = folder / "case.toml", folder / "results"
    file.write_text("".join(f"{name} = {toml(table)}\n" for name, table in case.items()))
    if run.tool == PRODUCT:
        study, table = ("evolve", "history.csv") if "time" in case else ("sweep", "sweep.csv")
        study, table = ("invade", "invasion.csv") if "invasion" in case else (study, table)
        command = [BIN / PRODUCT, study, file, "-o", results, *run.flags]
    else:
        command, table = [sys.executable, PEERS / f"with_{run.tool}.py", file, results], "totals.csv"
    if run.ranks > 1:
        command = [
            BIN / "mpiexec" if (BIN / "mpiexec").exists() else "mpiexec",
            "-n",
            str(run.ranks),
            *command,
        ]
    cost = measure(command, cores[: run.ranks], limit, folder / "log.txt")
    if not cost.finished:
        return cost, None
    rows = list(csv.DictReader((results / table).read_text().splitlines()))
    keys = [name for name in [*case.get("parameters", {}), "D"] if name in rows[0]]
    rows.sort(key=lambda row: [float(row[key]) for key in keys])
    decided = [row["verdict"] != "undecided" for row in rows if row.get("error")]
    return cost, Answer(
        np.array([float(row["total"]) for row in rows]),
        json.loads((results / "summary.json").read_text())["unknowns"],
        f"{sum(decided)} of {len(rows)}" if decided else "",
    )


def compete(job, run, reference, options, limit):
    """The least cost, the error and the answer of the first of the run's cases that meets the target."""
    cores = options.cores
    if run.tool.startswith("dolfinx"):  # its forms are compiled once in a user's life, so that is not counted
        attempt(run, smallest(run.cases[0]), cores, math.inf)
    for case in run.cases:
        cost, answer = attempt(run, case, cores, limit)
        if answer is None:
            return cost, None, None
        error = 0 if reference is None else np.abs(answer.totals / reference - 1).max()
        if error <= job.target:
            break
    costs = [cost]
    while len(costs) < options.repeat and sum(cost.seconds for cost in costs) < REPEAT_SECONDS:
        costs.append(attempt(run, case, cores, limit)[0])
    return min(costs, key=lambda cost: cost.seconds), error, answer


def show(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def report(name, options):
    """Prints the job's rows as its runs end, and returns how many failed."""
    job, baseline, default, failures = JOBS[name](options.quick), None, None, 0
    runs = [run for run in job.runs if run.tool in options.tools]
    checked = runs and job.reference and (job.target < math.inf or not options.no_reference)
    reference = np.fromiter(job.reference(runs[0].cases[0]), float) if checked else None
    for run in runs:
        label = ", ".join(filter(None, [run.tool, run.note]))
        limit = math.inf if run is job.runs[0] else options.limit
        if baseline and run.tool != PRODUCT:
            limit = min(limit, options.enough * baseline)
        try:
            cost, error, answer = compete(job, run, reference, options, limit)
        except subprocess.CalledProcessError as failure:
            print(failure.output[-2000:], file=sys.stderr)
            show(name, label, "", "failed", *[""] * (len(COLUMNS) - 4))
            failures += 1
            continue
        if run is job.runs[0]:
            baseline = cost.seconds
        if run.note == DEFAULT_RUN and cost.finished:
            default = cost.seconds
        unknowns = answer.unknowns if answer else 0
        bound = "" if cost.finished and error <= job.target else "more than "
        show(
            name,
            label,
            f"{unknowns:,}" if unknowns else "",
            f"{bound}{cost.seconds:.2f}",
            f"{cost.memory / 1e6:.0f}",
            f"{cost.memory / 1e3 / unknowns:.2f}" if unknowns > 100_000 else "",
            f"{error:.1e}" if answer and checked else "",
            answer.decided if answer else "",
            *(f"{bound}{cost.seconds / seconds:.2f}" if seconds else "" for seconds in (baseline, default)),
        )
    return failures


def main():
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="jobs:\n" + "\n".join(f"  {name:17}{job.__doc__}" for name, job in JOBS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("jobs", nargs="*", metavar="JOB", help="default: all")
    add("--quick", action="store_true", help="small sizes, to see that everything runs")
    add("--tools", type=lambda text: text.split(","), default=TOOLS, help=f"some of {','.join(TOOLS)}")
    add(
        "--limit",
        type=float,
        default=300,
        metavar="SECONDS",
        help="stop all but a job's first row after this long (300)",
    )
    add(
        "--enough",
        type=float,
        default=math.inf,
        metavar="RATIO",
        help="stop a peer once it is this much slower",
    )
    add(
        "--repeat",
        type=int,
        default=1,
        metavar="N",
        help=f"take the fastest of N runs, or of as many as start within {REPEAT_SECONDS} seconds",
    )
    add("--no-reference", action="store_true", help="leave out the error, unless the job has a target")
    add("--keep", type=Path, metavar="DIR", help="keep the cases, results and logs there")
    options = parser.parse_args()
    if unknown := (set(options.jobs) - set(JOBS)) | (set(options.tools) - set(TOOLS)):
        parser.error(f"no job or tool is called {unknown.pop()!r}; --help lists them")
    options.cores = sorted(os.sched_getaffinity(0), reverse=True)

    show(*COLUMNS)
    show(*["---"] * len(COLUMNS))
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.chdir(folder):
            return sum(report(name, options) for name in options.jobs or JOBS) > 0


if __name__ == "__main__":
    sys.exit(main())
