"""The jobs. Each takes `quick`, and lists its runs; the first is the one that the others are divided by."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import habitats
import numpy as np
import references

PRODUCT = "ecodiffuse"
DEFAULT_RUN = "default run"
HILLS = "0.2 + exp(-((x-0.3)**2 + (y-0.6)**2)/0.02) + 0.6*exp(-((x-0.75)**2 + (y-0.25)**2)/0.01)"
HILLS_3D = HILLS.replace("**2)/0.02", "**2 + (z-0.4)**2)/0.04").replace("**2)/0.01", "**2 + (z-0.7)**2)/0.02")
LOGISTIC = {"law": "pearl-verhulst", "K": HILLS, "r": "K**1.5"}
PATCHY = LOGISTIC | {"K": {"regions": dict(zip(habitats.REGIONS, [0.5, 0.25, 0.8, 1.2], strict=True))}}
MONOD = {"law": "monod", "a": 0.5, "q": "1 + x", "r": f"q*(a + {HILLS})"}
MESH_TOOLS = [PRODUCT, "ngsolve", "dolfinx", "fipy"]


@dataclass
class Run:
    tool: str
    cases: list[dict]  # ever finer: the first to meet the job's target counts
    note: str = ""
    ranks: int = 1
    flags: tuple[str, ...] = ()


@dataclass
class Job:
    runs: list[Run]
    reference: Callable[[dict], Iterable[float]] | None = references.smooth
    target: float = np.inf


def case(habitat, growth=LOGISTIC, *, count=41, **accuracy):
    return {
        "habitat": habitat,
        "growth": growth,
        "dispersal": {"D": {"from": 1e-4, "to": 10, "count": count}},
        "accuracy": ({"degree": 1} if {"shape", "mesh"} & set(habitat) else {})
        | {"estimate": False}
        | accuracy,
        "output": {"fields": False, "report": False},
    }


def as_default(bare):
    """With the estimate, the fields and the report."""
    return {name: table for name, table in bare.items() if name not in ("accuracy", "output")}


def grid(n, dim=2):
    return {"shape": "rectangle" if dim == 2 else "box", "size": [1] * dim, "cells": [n] * dim}


def smallest(case):
    """The same equations on a tiny mesh."""
    cells = case["habitat"].get("cells")
    return case | {"habitat": grid(8, len(cells)) if cells else habitats.patchy_square(0.06)}


def race(tools, same_case, reference=references.smooth):
    return Job([Run(tool, [same_case]) for tool in tools], reference)


def patchy_reference(case):
    return references.jumping(case, habitats.patchy_square(0.06, border_size=0.02))


def square(quick):
    """Two hills on 512 x 512 cells, at 41 values of D: bare, and with the estimate and all outputs."""
    bare = case(grid(32 if quick else 512))
    default = as_default(bare)
    peers = [Run(tool, [bare]) for tool in MESH_TOOLS if tool != PRODUCT]
    return Job([Run(PRODUCT, [bare], "bare"), Run(PRODUCT, [default], DEFAULT_RUN), *peers])


def patchy(quick):
    """A habitat with jumps, on an unstructured mesh of as many points."""
    return race(MESH_TOOLS, case(habitats.patchy_square(0.03 if quick else 0.0021), PATCHY), patchy_reference)


def monod(quick):
    """The square, with Monod growth."""
    return race(MESH_TOOLS, case(grid(32 if quick else 512), MONOD))


def precise(quick):
    """The square to 1e-8, each tool at its best degree. FiPy, of second order, would need 1e8 cells."""
    degrees = {PRODUCT: [4], "ngsolve": [4, 6, 8], "dolfinx_direct": [4, 6]}
    runs = [
        Run(tool, [case(grid(n // p), degree=p) for n in (32, 48, 56, 64, 80, 96, 128, 192)], f"degree {p}")
        for tool in degrees
        for p in degrees[tool]
    ]
    return Job(runs, target=1e-5 if quick else 1e-8)


def box(quick):
    """A box of 48³ cells, which the peers can finish."""
    return race(MESH_TOOLS, case(grid(10 if quick else 48, 3), LOGISTIC | {"K": HILLS_3D}))


def channel_case(n, *, flows=True, count=41):
    """A channel of 4n x n cells whose current is slow at the banks. Its cells' Péclet number reaches 1.2."""
    still = case(
        {"shape": "rectangle", "size": [4, 1], "cells": [4 * n, n]},
        LOGISTIC | {"r": "1 + y", "K": "2 + sin(x)"},
    )
    still["dispersal"] = {"D": {"from": 1e-3, "to": 100, "count": count}}
    current = {"dispersal": still["dispersal"] | {"velocity": ["2.4*y*(1 - y)", 0]}}
    return still | current | {"boundary": [{"on": "right", "kind": "outflow"}]} if flows else still


def channel(quick):
    """A channel of 251,251 unknowns with a current and without one: bare, and as default runs."""
    runs = []
    for flows in (False, True):
        bare, water = channel_case(10 if quick else 250, flows=flows), "current" if flows else "still"
        default = as_default(bare)
        runs += [Run(PRODUCT, [bare], f"{water}, bare"), Run(PRODUCT, [default], f"{water}, {DEFAULT_RUN}")]
    return Job(runs, reference=None)


def land_cover_case(pixels):
    # Rock, grass, scrub and three kinds of forest.
    habitat, raster = habitats.land_cover(pixels, shares=[0.08, 0.02, 0.3, 0.1, 0.45, 0.05])

    def by_class(*values):
        return {"raster": raster, "classes": dict(enumerate(values, 1))}

    return {
        "habitat": habitat,
        "growth": LOGISTIC | {"K": by_class(0.5, 1, 3, 8, 10, 9), "r": "0.1 * K**0.7"},
        "dispersal": {
            "D": {"from": 1e-4, "to": 100, "count": 13},
            "mobility": by_class(0.2, 1, 1, 0.5, 0.5, 0.5),
        },
    }


def landscape(quick):
    """Land cover on 600,625 pixels, at 13 values of D: a default run, and one that decides its verdicts."""
    default = land_cover_case(40 if quick else 775)
    runs = [
        Run(PRODUCT, [default], DEFAULT_RUN),
        Run(PRODUCT, [default], "--decide", flags=("--decide",)),
        Run("pyamg", [default]),
    ]
    return Job(runs, references.pixels)


def lattice_case(pixels):
    meshed = land_cover_case(pixels)
    habitat = {"raster": meshed["growth"]["K"]["raster"], "lattice": True, "unit": "km"}
    return meshed | {"habitat": habitat, "output": {"fields": False, "report": False}}


def lattice(quick):
    """The same pixels as a lattice: bare, and with the fields, the GeoTIFF and the report."""
    bare = lattice_case(40 if quick else 775)
    runs = [
        Run(PRODUCT, [bare], "bare"),
        Run(PRODUCT, [bare | {"output": {}}], DEFAULT_RUN),
        Run("pyamg", [bare]),
    ]
    return Job(runs, references.lattice)


def lattice_scaling(quick):
    """Lattices of 0.6 and of 6 million pixels."""
    sides = (40, 126) if quick else (775, 2451)
    return Job([Run(PRODUCT, [lattice_case(n)], f"{n} x {n}") for n in sides], reference=None)


def million(quick):
    """A box with a million unknowns, for its memory."""
    return race([PRODUCT], case(grid(16 if quick else 99, 3), LOGISTIC | {"K": HILLS_3D}))


def scaling(quick):
    """The square with 0.26 and with 2.6 million unknowns."""
    return Job([Run(PRODUCT, [case(grid(n))], f"{n} x {n}") for n in ((32, 103) if quick else (512, 1621))])


def ranks(quick):
    """Two ranks against one, at a million unknowns."""
    cases = [case(grid(64 if quick else 1000))]
    return Job([Run(PRODUCT, cases, "2 ranks", ranks=2), Run(PRODUCT, cases, "1 rank")])


def families(quick):
    """A family of 16 networks of 30,000 patches each, on two ranks against one."""
    growth, exponents = LOGISTIC | {"r": "K**gamma"}, {"gamma": np.linspace(0.1, 2, 16).tolist()}
    cases = [{"parameters": exponents} | case(habitats.planar_network(500 if quick else 30_000), growth)]
    return Job([Run(PRODUCT, cases, "2 ranks", ranks=2), Run(PRODUCT, cases, "1 rank")], reference=None)


def network(quick):
    """A planar network of 100,000 patches."""
    return race(
        [PRODUCT, "scipy"], case(habitats.planar_network(500 if quick else 100_000)), references.patches
    )


def kernel(quick):
    """5,000 patches whose areas span four decades, all linked by a kernel: bare, and with all outputs."""
    habitat = habitats.scattered_patches(500 if quick else 5000)
    bare = case(habitat, LOGISTIC | {"K": "area", "r": "area**0.5"})
    default = as_default(bare)
    runs = [Run(PRODUCT, [bare], "bare"), Run(PRODUCT, [default], DEFAULT_RUN), Run("scipy_dense", [bare])]
    return Job(runs, references.all_pairs)


def patch_family(patches, growth, **parameters):
    family = (
        {"parameters": {name: values.tolist() for name, values in parameters.items()}} if parameters else {}
    )
    return race(
        [PRODUCT, "scipy"], family | case({"patches": patches}, LOGISTIC | growth), references.patches
    )


def ring_family(count):
    return patch_family(10, {"K": "2 + cos(pi*i/5)", "r": "K**gamma"}, gamma=np.linspace(0, 2, count))


def pair(quick):
    """Two patches: the cost of the process itself."""
    return patch_family(2, {"K": "i"})


def ring(quick):
    """A ring of 10 patches."""
    return patch_family(10, {"K": "2 + cos(pi*i/5)"})


def rings(quick):
    """A family of 200 such rings."""
    return ring_family(5 if quick else 200)


def thousands(quick):
    """A family of 2,000, so that starting Python is not most of the time."""
    return ring_family(10 if quick else 2000)


def regimes(quick):
    """The 100 x 100 map of two patches, over the second one's K and r."""
    values = np.geomspace(0.2, 5, 4 if quick else 100)
    return patch_family(2, {"K": "where(i < 2, 1, K2)", "r": "where(i < 2, 1, r2)"}, K2=values, r2=values)


def adaptive(quick):
    """Adaptive against uniform refinement to an error of 1e-6, on the habitat with jumps."""
    coarse, target = habitats.patchy_square(0.06), 1e-4 if quick else 1e-6
    runs = [Run(PRODUCT, [case(coarse, PATCHY, count=6) | {"accuracy": {"tolerance": target}}], "adaptive")]
    for degree, levels in {1: (4, 5, 6), 2: (2, 3, 4), 4: (0, 1, 2)}.items():
        ladder = [
            case(coarse | {"refine": max(k - 3 * quick, 0)}, PATCHY, count=6, degree=degree) for k in levels
        ]
        runs.append(Run(PRODUCT, ladder, f"uniform, degree {degree}"))
    return Job(runs, patchy_reference, target)


def with_and_without(habitat, growth):
    estimated = Run(PRODUCT, [case(habitat, growth, estimate=True)], "with the estimate")
    return Job([Run(PRODUCT, [case(habitat, growth)]), estimated])


def estimate(quick):
    """The square without and with the error estimate."""
    return with_and_without(grid(32 if quick else 512), LOGISTIC)


def estimate3d(quick):
    """The box without and with it."""
    return with_and_without(grid(10 if quick else 48, 3), LOGISTIC | {"K": HILLS_3D})


def estimate_ball(quick):
    """A box whose cells a curved jump cuts, without and with it."""
    K = "0.3 + ((x - 0.4)**2 + (y - 0.55)**2 + (z - 0.45)**2 < 0.06)"
    return with_and_without(grid(12 if quick else 32, 3), LOGISTIC | {"K": K})


def invade(D, end, target, steps_per_cell):
    """Every tool takes finer cells and steps together, until its totals are right to the target."""

    def at(n, degree=1, **steps):
        growth = {"law": "pearl-verhulst", "K": HILLS, "r": "1 + K"}
        return case(grid(n // degree), growth, degree=degree) | {
            "dispersal": {"D": D},
            "initial": {"u": "0.2*exp(-(x**2 + y**2)/0.02)"},
            "time": {"end": end, "outputs": 6, "tolerance": target * min(0.3, (32 / n) ** 2)} | steps,
        }

    sizes = [round(16 * 2 ** (k / 2)) for k in range(11)]
    runs = [
        Run(PRODUCT, [at(n, 2) for n in sizes], "degree 2"),
        Run("pypde", [at(n) for n in sizes]),
        Run("fipy", [at(n, steps=round(steps_per_cell * n)) for n in sizes]),
    ]
    return Job(runs, references.invasion, target)


def invasion(quick):
    """A front crosses the square at D = 0.003, to 1e-4."""
    return invade(0.003, 10, 1e-2 if quick else 1e-4, steps_per_cell=0.25)


def stiff(quick):
    """The same start at D = 1, to 1e-6, which takes about as many cells."""
    return invade(1, 5, 1e-3 if quick else 1e-6, steps_per_cell=1.5)


def competitors_case(n, felt_by_u=0.5, felt_by_v=0.7):
    alone = case(grid(n), {"law": "verhulst", "r": "m", "alpha": 1}) | {"layers": {"m": HILLS}}
    species = {"u": {"F": f"m - u - {felt_by_u}*v"}, "v": {"F": f"m - {felt_by_v}*u - v", "speed": 5}}
    pair = {name: table for name, table in alone.items() if name != "growth"}
    return alone, pair | {"species": species, "initial": {"u": 0.1, "v": 0.1}}


def competitors(quick):
    """One species on 251,001 points, then two that coexist and two of which the slower wins."""
    n = 50 if quick else 500
    alone, pair = competitors_case(n)
    runs = [
        Run(PRODUCT, [alone], "one species"),
        Run(PRODUCT, [pair], "coexistence"),
        Run(PRODUCT, [competitors_case(n, 1, 1)[1]], "exclusion"),
        Run(PRODUCT, [competitors_case(2 * n)[1]], "coexistence, 4 times the points"),
        Run(PRODUCT, [as_default(alone)], DEFAULT_RUN),
        Run(PRODUCT, [as_default(pair)], f"coexistence, {DEFAULT_RUN}"),
    ]
    return Job(runs, reference=None)


def invasibility(quick):
    """A sweep of 21 residents on 100,489 unknowns, and their table of invasions: bare and by default."""
    bare = case(grid(50 if quick else 316), count=21)
    runs = [
        Run(PRODUCT, [bare], "sweep"),
        Run(PRODUCT, [bare | {"invasion": {}}], "invade"),
        Run(PRODUCT, [as_default(bare)], DEFAULT_RUN),
        Run(PRODUCT, [as_default(bare) | {"invasion": {}}], f"invade, {DEFAULT_RUN}"),
    ]
    return Job(runs, reference=None)


def sensitivity(quick):
    """The square and the channel, without a sensitivity and with it: bare, with fields, and by default."""
    bare = case(grid(50 if quick else 512))
    moving = bare | {"dispersal": bare["dispersal"] | {"mobility": "1 + x"}}
    runs = []
    kinds = {"bare": dict, "fields": lambda own: own | {"output": {"report": False}}, DEFAULT_RUN: as_default}
    for kind, made in kinds.items():
        for name, alone in (("K", bare), ("mobility", moving), ("r", channel_case(25 if quick else 250))):
            tables = made(alone)
            asking = tables | {"output": tables.get("output", {}) | {"sensitivity": name}}
            runs += [
                Run(PRODUCT, [tables], f"{kind}, without that to {name}"),
                Run(PRODUCT, [asking], "with it"),
            ]
    return Job(runs, reference=None)


JOBS = {
    job.__name__: job
    for job in (
        *(
            square,
            patchy,
            monod,
            precise,
            box,
            channel,
            landscape,
            lattice,
            lattice_scaling,
            million,
            scaling,
            ranks,
            families,
        ),
        *(network, kernel, pair, ring, rings, thousands, regimes),
        *(
            adaptive,
            estimate,
            estimate3d,
            estimate_ball,
            invasion,
            stiff,
            competitors,
            invasibility,
            sensitivity,
        ),
    )
}
