"""Seeded habitats that are awkward for a mesh, each with the mesh on which the product is to solve it."""

import zlib
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import open_habitats

from model import NO_DATA, Habitat

# By dimension: the range of cells a side at degree 1, the narrowest feature, and the rates of dispersal.
CELLS = {1: (4, 400), 2: (3, 64), 3: (2, 14)}
NARROWEST = {1: 5e-4, 2: 6e-3, 3: 5e-2}
RATES = {1: (1e-6, 3, 7), 2: (1e-5, 3, 7), 3: (3e-4, 1, 5)}


@dataclass(frozen=True)
class Mesh:
    shape: str
    """interval, triangles, quadrilaterals, tetrahedra, disc, or pixels for a raster's own mesh."""
    cells: int
    """Along a side, or along the disc's radius."""
    degree: int
    jitter: float = 0
    """How far the inner vertices are moved at random, in cells."""


def rounded(value):
    return float(f"{value:.5g}")


class Sketch:
    """Draws the parts of a habitat as formulas, and notes where the reference's grid must fit them."""

    def __init__(self, rng, dimension, cell_size):
        self.rng, self.dimension, self.cell_size = rng, dimension, cell_size
        self.axes = "xyz"[:dimension]
        self.jumps, self.knots = ([], [], []), ([], [], [])
        self.element_size = {1: 0.05, 2: 0.2, 3: 0.25}[dimension]

    def uniform(self, low, high):
        return rounded(self.rng.uniform(low, high))

    def log_uniform(self, low, high):
        return rounded(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def choice(self, *options):
        return options[self.rng.integers(len(options))]

    def narrow(self):
        """A width from a thirtieth of a cell to two cells."""
        width = self.log_uniform(1 / 30, 2) * self.cell_size
        return rounded(np.clip(width, NARROWEST[self.dimension], 0.2))

    def rates(self, low=None, high=None):
        default_low, default_high, count = RATES[self.dimension]
        D = np.geomspace(low or default_low, high or default_high, count) * self.log_uniform(1, 3)
        return tuple(map(rounded, D))

    def phase(self, wavenumber):
        """That of a plane wave in a random direction."""
        direction = self.rng.normal(size=self.dimension)
        vector = wavenumber * direction / np.linalg.norm(direction)
        self.element_size = min(self.element_size, rounded((1 if self.dimension == 1 else 2.5) / wavenumber))
        terms = (f"{k:.5g}*{axis}" for k, axis in zip(vector, self.axes, strict=True))
        return f"{' + '.join(terms)} + {self.uniform(0, 6)}"

    def smooth(self):
        """A gentle positive formula, between about 1/4 and 4."""
        waves = (f"{self.uniform(0.2, 0.7)}*sin({self.phase(self.uniform(2, 8))})" for _ in range(2))
        return f"exp({' + '.join(waves)})"

    def band(self, axis, width):
        """1 in a band across the axis, and else 0."""
        start = self.uniform(0.05, 0.95 - width)
        end = round(start + width, 10)
        self.jumps[axis].extend([start, end])
        return f"({self.axes[axis]} > {start})*({self.axes[axis]} < {end})"

    def step(self, axis):
        self.jumps[axis].append(position := self.uniform(0.15, 0.85))
        return f"({self.axes[axis]} {self.choice('<', '>')} {position})"

    def block(self):
        """1 in a box, which may reach the boundary, and else 0."""
        return "*".join(
            self.band(k, self.uniform(0.1, 0.5)) if self.rng.random() < 0.5 else self.step(k)
            for k in range(self.dimension)
        )

    def ridge(self, axis, width, sharpest=0.5):
        """A Gaussian across the axis. The elements at its top are `sharpest` of its width."""
        centre = self.uniform(0.15, 0.85)
        offsets = width * np.r_[sharpest * 3.0 ** np.arange(-np.log(sharpest) / np.log(3)), 1.3, 2.4, 4, 7]
        self.knots[axis].extend(np.round(centre + np.r_[-offsets, 0, offsets], 10).tolist())
        return f"exp(-(({self.axes[axis]} - {centre})/{width})**2)"

    def habitat(self, law, coefficients, D=None, **more):
        jumps, knots = (tuple(map(tuple, each)) for each in (self.jumps, self.knots))
        D = D or self.rates()
        return Habitat(self.dimension, law, coefficients, D, jumps, knots, self.element_size, **more)

    def with_capacity(self, K, steepest=1.6, D=None, **dispersal):
        """A habitat of capacity K under one of the three laws. `steepest` caps the power of K in r."""
        power = self.uniform(0, steepest)
        law, coefficients = self.choice(
            ("logistic", {"K": K, "r": f"K**{power}"}),
            ("logistic", {"K": K, "r": f"K**{min(power, 1)}*{self.smooth()}"}),
            ("verhulst", {"r": f"({K})**{power}", "alpha": f"r/({K})"}),
            ("verhulst", {"r": K, "alpha": 1}),
            ("monod", {"a": self.log_uniform(0.2, 3), "q": self.smooth(), "r": f"q*(a + {K})"}),
        )
        return self.habitat(law, coefficients | dispersal, D)


def smooth(s):
    """Tame coefficients, sometimes with a tame mobility."""
    return s.with_capacity(s.smooth(), **s.choice({}, {}, {"mobility": s.smooth()}))


def source(s):
    """A narrow source in a sink, with rates on both sides of the critical D."""
    width, sink = s.narrow(), s.log_uniform(0.05, 10 if s.dimension < 3 else 2)
    if s.dimension == 1 and s.rng.random() < 0.4:
        inside = s.ridge(0, width)
    else:
        inside = "*".join(s.band(k, width) for k in range(s.dimension))
    # The critical D is of the order of width² / sink on a line, and of width² / 10 in more dimensions.
    critical = width**2 * (0.3 / sink if s.dimension == 1 else 0.1)
    D = s.rates(critical / (1000 if s.dimension < 3 else 30), 3 * critical)
    if s.rng.random() < 0.3:
        return s.habitat("monod", {"a": 1, "q": sink, "r": f"q*0.3 + (1 + 0.7*q)*{inside}"}, D)
    return s.habitat("verhulst", {"r": f"(1 + {sink})*{inside} - {sink}", "alpha": s.choice(1, "1 + x")}, D)


def barrier(s):
    """A smooth dip or a thin wall in the mobility. In two dimensions a wall may stop short of a side."""
    width, least = s.narrow(), s.log_uniform(1e-5 if s.dimension == 1 else 1e-4, 0.03)
    if s.rng.random() < 0.45:
        mobility = f"1 - {1 - least:.10g}*{s.ridge(0, width, np.sqrt(least))}"
    else:
        wall = s.band(0, width) + (f"*{s.step(1)}" if s.dimension > 1 and s.rng.random() < 0.6 else "")
        mobility = f"where({wall}, {least}, 1)"
    K = s.choice(f"1 + {s.uniform(1, 5)}*x", s.smooth())
    return s.with_capacity(K, D=s.rates(1e-4 if s.dimension == 1 else 1e-3, 10), mobility=mobility)


def waves(s):
    """Waves about as short as the cells or shorter, at times with whole periods in each cell."""
    periods = s.choice(s.log_uniform(0.4, 5), s.log_uniform(0.4, 5), 1, 2) / s.cell_size
    wavenumber = 2 * np.pi * min(periods, 150 if s.dimension == 1 else 7)
    wave = f"{s.uniform(0.3, 0.95)}*cos({s.phase(wavenumber)})"
    if s.rng.random() < 0.25:
        return s.with_capacity(s.smooth(), mobility=f"1 + {wave}")
    if s.dimension == 1 and s.rng.random() < 0.25:
        return s.habitat("verhulst", {"r": f"{s.uniform(-0.2, 0.2)} + {wave}", "alpha": 1})
    return s.with_capacity(f"1 + {wave}")


def contrast(s):
    """A capacity that varies up to 10,000-fold: by a jump, exponentially, or in a narrow peak."""
    ratio, form = s.log_uniform(30, 1e4), s.choice("jump", "exponential", "peak")
    if form == "jump":
        K = f"where({s.block()}, {ratio}, 1)"
    elif form == "exponential":
        K = f"exp({np.log(ratio) / s.dimension:.4g}*({' + '.join(s.axes)}))"
    else:
        width = s.narrow()
        K = f"1 + {ratio}*{'*'.join(s.ridge(k, width) for k in range(s.dimension))}"
    return s.with_capacity(K, steepest=1)


def jumps(s):
    """Moderate jumps that cut cells: in the capacity, to a sink, or in the mobility too."""
    block, form = s.block(), s.choice("capacity", "capacity", "sink", "mobility")
    if form == "sink":
        return s.habitat("verhulst", {"r": f"where({block}, 1, -{s.log_uniform(0.05, 3)})", "alpha": 1})
    K = f"where({block}, {s.log_uniform(1.5, 10)}, 1)*{s.choice(1, s.smooth())}"
    if form == "mobility":
        spread = 100 if s.dimension < 3 else 10
        return s.with_capacity(K, mobility=f"where({block}, {s.log_uniform(1 / spread, spread)}, 1)")
    return s.with_capacity(K)


def preference(s):
    """A preference that jumps, has a narrow peak, or all but balances the dispersal."""
    K, form = s.smooth(), s.choice("jump", "peak", "balanced")
    if form == "jump":
        return s.with_capacity(K, preference=f"where({s.block()}, {s.log_uniform(0.05, 20)}, 1)")
    if form == "peak":
        return s.with_capacity(K, preference=f"1 + {s.log_uniform(1, 30)}*{s.ridge(0, s.narrow())}")
    return s.with_capacity(K, preference=f"({K})**{s.uniform(0.8, 1.2)}")


def pixel_rates(s, pixels, least_mobility):
    """From a D whose thinnest layer is about a thirtieth of a pixel, or an eighth if there are many."""
    low = (1 / (30 if pixels <= 12 else 8) / pixels) ** 2 / least_mobility
    return s.rates(low, max(3, 300 * low))


def checkerboard(s):
    """A checkerboard of mobility, on the lines of the mesh or off them."""
    pixels, ratio = s.choice(2, 2, 3, 4, 5), s.log_uniform(5, 1e4)
    mobility = f"where((floor({pixels}*x) + floor({pixels}*y)) % 2 == 0, {ratio}, 1)"
    K = s.choice(f"1 + {s.uniform(1, 4)}*x", s.smooth())
    habitat = s.with_capacity(K, D=s.rates(1e-4, 1), mobility=mobility)
    return replace(habitat, pixels=pixels)


def raster(s, cover, K, mobility=None):
    """The habitat with these values for the classes 1, 2, … of the cover."""
    power, K = s.uniform(0.2, 1.3), np.array(K)
    r = (abs(K) / K.max()) ** power
    law, tables = s.choice(
        ("logistic", {"K": K, "r": r}),
        ("verhulst", {"r": r, "alpha": r / K}),
        ("monod", {"a": np.ones(len(K)), "q": r, "r": r * (1 + K)}),
    )
    if K.min() < 0:
        law, tables = "verhulst", {"r": np.sign(K) * r, "alpha": r / abs(K)}
    if mobility:
        tables["mobility"] = mobility
    coefficients = {name: dict(enumerate(map(rounded, values), 1)) for name, values in tables.items()}
    D = pixel_rates(s, len(cover), min(mobility or [1]))
    return s.habitat(law, coefficients, D, pixels=len(cover), cover=tuple(map(tuple, cover.tolist())))


def road(s):
    """A slanting road, one pixel wide, that is a barrier or a corridor between two kinds of land."""
    pixels = int(s.rng.integers(6, 13))
    i, j = np.indices((pixels, pixels))
    side = j - np.floor(s.choice(1, 1, s.uniform(0.4, 1)) * i) - s.rng.integers(-1, 3)
    cover = np.select([side < 0, side > 0], [1, 2], 3)
    mobility = s.choice(s.log_uniform(1e-6, 1e-2), s.log_uniform(1e-4, 0.1), s.log_uniform(10, 1e3))
    return raster(s, cover, [1, s.uniform(2, 6), s.uniform(0.3, 2)], [1, 1, mobility])


def cover(s):
    """Land cover in four classes: plain, with two mobilities, with a sink, or with pixels that lack data."""
    pixels = s.choice(6, 8, 10, 12, 16, 20)
    noise = s.rng.normal(size=(pixels + 1, pixels + 1))
    field = noise[1:, 1:] + noise[:-1, 1:] + noise[1:, :-1] + noise[:-1, :-1]
    classes = 1 + np.digitize(field, np.quantile(field, [0.25, 0.5, 0.75]))
    K = [s.log_uniform(0.1, 1), s.uniform(1, 4), s.uniform(4, 8), 10]
    form = s.choice("plain", "mobility", "sink", "gaps")
    if form == "mobility":
        return raster(s, classes, K, s.rng.permutation([1, 1, *[s.log_uniform(1e-3, 0.2)] * 2]).tolist())
    if form == "sink":
        K[:3] = [-s.uniform(2, 15) for _ in range(3)]
    if form == "gaps":
        classes[s.rng.random(classes.shape) < 0.2] = NO_DATA
    return raster(s, classes, K)


def any_of(kinds, s):
    return s.choice(*kinds)(s)


def disc(s):
    """Rings on a disc, whose curved jumps no cell follows."""
    return replace(any_of([source, barrier, contrast, jumps], s), radial=True)


# For each family: what draws it, how many coordinates it varies in, the mesh's dimension, and how many.
FAMILIES = {
    "smooth-1d": (smooth, 1, 1, 15),
    "source-1d": (source, 1, 1, 25),
    "barrier-1d": (barrier, 1, 1, 25),
    "waves-1d": (waves, 1, 1, 25),
    "contrast-1d": (contrast, 1, 1, 25),
    "jumps-1d": (jumps, 1, 1, 20),
    "preference-1d": (preference, 1, 1, 15),
    "smooth-2d": (smooth, 2, 2, 10),
    "source-2d": (source, 2, 2, 12),
    "barrier-2d": (barrier, 2, 2, 12),
    "waves-2d": (waves, 2, 2, 8),
    "contrast-2d": (contrast, 2, 2, 10),
    "jumps-2d": (jumps, 2, 2, 12),
    "preference-2d": (preference, 2, 2, 8),
    "disc-2d": (disc, 1, 2, 12),
    "checkerboard-2d": (checkerboard, 2, 2, 10),
    "road-2d": (road, 2, 2, 10),
    "cover-2d": (cover, 2, 2, 16),
    "smooth-3d": (smooth, 3, 3, 4),
    "source-3d": (source, 3, 3, 4),
    "jumps-3d": (jumps, 3, 3, 6),
    "slabs-3d": (partial(any_of, [source, barrier, waves, contrast, preference]), 1, 3, 12),
    "columns-3d": (partial(any_of, [source, barrier, checkerboard]), 2, 3, 4),
    "open-hostile-1d": (open_habitats.hostile, 1, 1, 7),
    "open-critical-1d": (open_habitats.critical_size, 1, 1, 4),
    "open-leaky-1d": (open_habitats.leaky, 1, 1, 8),
    "open-pile-1d": (open_habitats.pile, 1, 1, 6),
    "open-river-1d": (open_habitats.river, 1, 1, 9),
    "open-washout-1d": (open_habitats.washout, 1, 1, 5),
    "open-long-1d": (open_habitats.long_river, 1, 1, 4),
    "open-converging-1d": (open_habitats.converging, 1, 1, 7),
    "open-weak-1d": (open_habitats.weak_drift, 1, 1, 5),
    "open-hostile-2d": (open_habitats.hostile, 2, 2, 3),
    "open-critical-2d": (open_habitats.critical_size, 2, 2, 1),
    "open-leaky-2d": (open_habitats.leaky, 2, 2, 3),
    "open-shear-2d": (open_habitats.shear, 2, 2, 5),
    "open-eddies-2d": (open_habitats.eddies, 2, 2, 4),
    "open-pile-2d": (open_habitats.pile, 2, 2, 2),
    "open-converging-2d": (open_habitats.converging, 2, 2, 2),
    "open-weak-2d": (open_habitats.weak_drift, 2, 2, 1),
    "open-river-3d": (open_habitats.river, 1, 3, 1),
    "open-hostile-3d": (open_habitats.hostile, 2, 3, 1),
    "open-leaky-3d": (open_habitats.leaky, 2, 3, 1),
    "open-shear-3d": (open_habitats.shear, 2, 3, 1),
}


def names(family):
    return [f"{family}-{number}" for number in range(FAMILIES[family][-1])]


def draw(name, seed):
    """The habitat and the mesh of that name. They do not depend on which others are drawn."""
    kind, varying, dimension, _ = FAMILIES[name.rpartition("-")[0]]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    degree = int(rng.choice([1, 2, 3], p=[0.5, 0.25, 0.25]))
    fewest, most = CELLS[dimension]
    most /= degree * (2 if kind is disc else 1)
    cells = round(np.exp(rng.uniform(np.log(fewest), np.log(most))))
    sketch = Sketch(rng, varying, 1 / cells)
    habitat = kind(sketch)

    if habitat.radial:
        return habitat, Mesh("disc", cells, degree)
    if dimension != 2:
        return habitat, Mesh("interval" if dimension == 1 else "tetrahedra", cells, degree)
    if habitat.cover and (NO_DATA in np.ravel(habitat.cover) or rng.random() < 0.5):
        return habitat, Mesh("pixels", habitat.pixels * sketch.choice(1, 1, 2), degree)
    shape = sketch.choice("triangles", "triangles", "quadrilaterals")
    if habitat.pixels and rng.random() < 0.5:
        return habitat, Mesh(shape, habitat.pixels * -(-cells // habitat.pixels), degree)
    return habitat, Mesh(shape, cells, degree, sketch.choice(0, 0, 0.2))
