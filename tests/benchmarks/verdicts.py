"""Holds the error estimate against much finer solutions, on seeded random habitats, and prints a table.

A row is covered if its error is at least its miss. Sharpness is the largest error of a sweep over its largest
miss. Rows are left out where the reference is not five times more accurate than the error under test.
"""

import argparse
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import ecodiffuse as ed

D = np.geomspace(1e-5, 10, 7)
MESHES = {1: {"coarse": (5, 20), "fine": (60, 400)}, 2: {"coarse": (4, 10), "fine": (20, 40)}}


def landscape(rng, dimension, jumping):
    """A formula between about 1/5 and 5."""
    axes, terms = "xy"[:dimension], []
    for _ in range(rng.integers(1, 4)):
        distance = " + ".join(f"({axis} - {rng.uniform():.4f})**2" for axis in axes)
        phase = (
            " + ".join(f"{rng.uniform(-9, 9):.4f}*{axis}" for axis in axes) + f" + {rng.uniform(0, 6):.3f}"
        )
        size = rng.uniform(0.06, 0.35) ** 2
        shapes = (
            [f"({distance} < {size:.5f})", f"(sin({phase}) > 0)"]
            if jumping
            else [f"exp(-({distance})/{size:.5f})", f"sin({phase})"]
        )
        terms.append(f"{rng.choice([-1, 1]) * rng.uniform(0.1, 0.9):.3f}*{rng.choice(shapes)}")
    return f"exp({' + '.join(terms)})"


def problem(rng, dimension, jumping):
    K, other = (landscape(rng, dimension, jumping) for _ in range(2))
    laws = [
        ed.PearlVerhulst(r=f"K**{rng.uniform(0, 2):.2f}", K=K),
        ed.PearlVerhulst(r=other, K=K),
        ed.Verhulst(r=K, alpha=1),
        ed.Verhulst(r=f"{K} - 0.9", alpha=other),
        ed.Monod(r=f"q*(a + {K})", a=0.5, q=other),
    ]
    extra = rng.choice(["", "", "", "mobility", "preference"])
    return laws[rng.integers(len(laws))], {str(extra): landscape(rng, dimension, jumping)} if extra else {}


def trials(seed, dimension, kind):
    """For each mesh and degree: its name, the result, the reference, and the rows known well enough."""
    jumping = kind == "jumping"
    rng = np.random.default_rng([seed, dimension, jumping])
    law, options = problem(rng, dimension, jumping)
    shape = ed.Interval if dimension == 1 else ed.Rectangle
    finest = (
        {"degree": 4, "tolerance": 1e-9}
        if dimension == 1
        else {"degree": 3, "tolerance": 1e-4 if jumping else 1e-6}
    )
    reference = ed.sweep(shape(1, 1000 if dimension == 1 else 24), law, D, fields=False, **finest, **options)
    for name, cells in MESHES[dimension].items():
        for degree in (1, int(rng.integers(2, 5))):
            mesh = shape(1, int(rng.integers(*cells)))
            result = ed.sweep(mesh, law, D, degree=degree, fields=False, **options)
            yield name, result, reference, reference.error < result.error / 5


def judged(seed, dimension, kind):
    """For each sweep: its mesh, which rows are decided, wrong and covered, and its sharpness."""
    sweeps = []
    for mesh, result, reference, known in trials(seed, dimension, kind):
        miss, verdict = abs(result.excess - reference.excess), np.array(result.verdict)
        wrong = verdict == np.where(reference.excess > 0, "below", "above")
        wrong &= abs(reference.excess) > reference.error
        covered = miss <= result.error + reference.error
        rows = np.array([verdict != "undecided", wrong, covered]).T[known | wrong | ~covered]
        sharpness = [result.error.max() / miss.max()] if miss.max() > 3 * reference.error.max() else []
        sweeps.append((mesh, rows, sharpness))
        for k in np.flatnonzero(~covered | ((result.error == result.error.max()) & (sum(sharpness) > 30))):
            where = f"{kind} seed {seed}, {result.unknowns} unknowns of degree {result.degree}, D = {D[k]:g}"
            print(f"{where}: miss {miss[k]:.1e}, error {result.error[k]:.1e}", file=sys.stderr)
    return sweeps


def study(pool, count, dimension, kind):
    """Prints a line for each kind of mesh, and returns the number of wrong verdicts."""
    rows, sharpness = defaultdict(list), defaultdict(list)
    for sweeps in pool.map(partial(judged, dimension=dimension, kind=kind), range(count)):
        for mesh, counted, sharp in sweeps:
            rows[mesh] += [*counted]
            sharpness[mesh] += sharp
    name = f"{count} {kind} {'intervals' if dimension == 1 else 'squares'}"
    for mesh, table in rows.items():
        decided, wrong, covered = np.sum(table, axis=0)
        spread = (f"{value:.1f}" for value in np.percentile(sharpness[mesh] or [np.nan], [50, 90, 100]))
        cells = name, mesh, len(table), decided, wrong, f"{covered / len(table):.1%}", *spread
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    return sum(row[1] for table in rows.values() for row in table)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=120, help="smooth intervals, and as many jumping ones")
    parser.add_argument("--squares", type=int, default=20, help="likewise for squares")
    options = parser.parse_args()
    print("| habitats | mesh | rows | decided | wrong verdicts | covered | sharpness: median | 90% | most |")
    print("| --- " * 9 + "|")
    counts = {1: options.lines, 2: options.squares}
    with ProcessPoolExecutor() as pool:
        studies = [(counts[d], d, kind) for d in counts if counts[d] for kind in ("smooth", "jumping")]
        return int(sum(study(pool, *each) for each in studies) > 0)


if __name__ == "__main__":
    sys.exit(main())
