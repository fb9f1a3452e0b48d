"""Holds the error estimate against much finer solutions, on seeded random habitats, and prints a table.

A row is covered if its error is at least its miss. Sharpness is the largest error of a sweep over its largest
miss. Rows are left out where the reference is not five times more accurate than the error under test.
"""

import argparse
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import ecodiffuse as ed
from ecodiffuse.studies import sweep


class Kind(NamedTuple):
    dimension: int
    habitats: int
    meshes: dict
    """The range of cells along a side."""
    per_decade: int = 1
    """With more than one D a decade, rows share their estimates as they would on a large mesh."""


KINDS = {
    "intervals": Kind(1, 120, {"coarse": (5, 20), "fine": (60, 400)}),
    "squares": Kind(2, 20, {"coarse": (4, 10), "fine": (20, 40)}),
    "cubes": Kind(3, 12, {"coarse": (3, 7), "fine": (10, 16)}),
    "shared": Kind(1, 60, {"fine": (60, 400)}, per_decade=4),
}
SHAPES = {1: ed.Interval, 2: ed.Rectangle, 3: ed.Box}


def landscape(rng, dimension, jumping):
    """A formula between about 1/5 and 5."""
    axes, terms = "xyz"[:dimension], []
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


def trials(seed, kind, jumping):
    """For each mesh and degree: its name, the result, the reference, and the rows known well enough."""
    # No mesh of a cube resolves its layers, so its jumps are those of a square, drawn out along z.
    varying = min(kind.dimension, 2) if jumping else kind.dimension
    rng = np.random.default_rng([seed, varying, jumping])
    law, options = problem(rng, varying, jumping)
    D = np.geomspace(1e-5, 10, 6 * kind.per_decade + 1)
    solve = partial(ed.sweep, growth=law, D=D, fields=False, **options)
    cells, finest = {
        1: (1000, {"degree": 4, "tolerance": 1e-9}),
        2: (24, {"degree": 3, "tolerance": 1e-4 if jumping else 1e-6}),
        3: (10, {"degree": 3}),
    }[varying]
    reference = solve(SHAPES[varying](1, cells), **finest)
    for name, cells in kind.meshes.items():
        for degree in (1, int(rng.integers(2, 5 if kind.dimension < 3 else 3))):
            with patch.object(sweep, "EVERY_ROW", 0 if kind.per_decade > 1 else sweep.EVERY_ROW):
                result = solve(SHAPES[kind.dimension](1, int(rng.integers(*cells))), degree=degree)
            yield name, result, reference, reference.error < result.error / 5


def judged(seed, kind, jumping):
    """For each sweep: its mesh, which rows are decided, wrong and covered, and its sharpness."""
    sweeps = []
    for mesh, result, reference, known in trials(seed, kind, jumping):
        miss, verdict = abs(result.excess - reference.excess), np.array(result.verdict)
        wrong = verdict == np.where(reference.excess > 0, "below", "above")
        wrong &= abs(reference.excess) > reference.error
        covered = miss <= result.error + reference.error
        rows = np.array([verdict != "undecided", wrong, covered]).T[known | wrong | ~covered]
        sharpness = [result.error.max() / miss.max()] if miss.max() > 3 * reference.error.max() else []
        sweeps.append((mesh, rows, sharpness))
        for k in np.flatnonzero(~covered | ((result.error == result.error.max()) & (sum(sharpness) > 30))):
            where = f"seed {seed}, {result.unknowns} unknowns of degree {result.degree}, D = {result.D[k]:g}"
            print(f"{where}: miss {miss[k]:.1e}, error {result.error[k]:.1e}", file=sys.stderr)
    return sweeps


def study(pool, name, count, jumping):
    """Prints a line for each kind of mesh, and returns the number of wrong verdicts."""
    rows, sharpness = defaultdict(list), defaultdict(list)
    for sweeps in pool.map(partial(judged, kind=KINDS[name], jumping=jumping), range(count)):
        for mesh, counted, sharp in sweeps:
            rows[mesh] += [*counted]
            sharpness[mesh] += sharp
    name = f"{count} {'jumping' if jumping else 'smooth'} {name}"
    for mesh, table in rows.items():
        decided, wrong, covered = np.sum(table, axis=0)
        spread = (f"{value:.1f}" for value in np.percentile(sharpness[mesh] or [np.nan], [50, 90, 100]))
        cells = name, mesh, len(table), decided, wrong, f"{covered / len(table):.1%}", *spread
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    return sum(row[1] for table in rows.values() for row in table)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=[*KINDS], help=f"of {', '.join(KINDS)}; all by default")
    parser.add_argument("--count", type=int, help="smooth habitats of each kind, and as many jumping ones")
    options = parser.parse_args()
    print("| habitats | mesh | rows | decided | wrong verdicts | covered | sharpness: median | 90% | most |")
    print("| --- " * 9 + "|")
    studies = [(k, options.count or KINDS[k].habitats, j) for k in options.kinds for j in (False, True)]
    with ProcessPoolExecutor() as pool:
        return int(sum(study(pool, *each) for each in studies) > 0)


if __name__ == "__main__":
    sys.exit(main())
