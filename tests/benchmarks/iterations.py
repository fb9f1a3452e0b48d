"""Counts the multigrid cycles of one sweep on 1 to 8 ranks. Counts need no more cores than there are.

Arguments choose the habitats whose names begin with them.
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

sys.path += [str(Path(__file__).resolve().parents[1] / folder) for folder in (".", "benchmarks/peers")]

import habitats
from jobs import HILLS_3D, LOGISTIC, PATCHY, case, channel_case, grid

from running import run, write_case


def cycles(tables, ranks, folder):
    said = run(
        "sweep", write_case(folder, **tables), "-o", folder / "out", "--overwrite", "--timing", ranks=ranks
    )
    return re.search(r"^ +preconditioner .* (\d+)$", said.stdout, re.M)[1]


def main():
    ranks = (1, 2, 4, 8)
    print("| habitat |", " | ".join(f"{n} rank{'s' * (n > 1)}" for n in ranks), "|\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        jobs = {
            "square, 90,601 unknowns": case(grid(300), count=11),
            "patchy, unstructured": case(habitats.patchy_square(0.0036), PATCHY, count=11),
            "box, 68,921 unknowns": case(grid(40, 3), LOGISTIC | {"K": HILLS_3D}, count=11),
            "channel with a current, 251,251 unknowns": channel_case(250),
        }
        for name, tables in (job for job in jobs.items() if job[0].startswith(tuple(sys.argv[1:]) or "")):
            print(f"| {name} |", " | ".join(cycles(tables, n, Path(scratch)) for n in ranks), "|", flush=True)


if __name__ == "__main__":
    main()
